"""The helpers of a pass on threads: when they stay for the next one, and that they do leave."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar

import dask
import dask.threaded
import pytest
from dask.callbacks import Callback

from dkdpp.cluster import crew
from tests.clusters import eventually


def meet(threads, work=int):
    """What the work gives on each of the threads, which must all be at it at once."""
    together, results = threading.Barrier(threads, timeout=30), []

    def step():
        together.wait()
        results.append(work())

    crew.run_together(step, threads)
    return results


@pytest.fixture
def graphs(monkeypatch):
    """An event for each graph that Dask runs, which is set when it ends. No crew is left over."""
    events, get = [], dask.threaded.get

    def watched(*args, **options):
        events.append(ended := threading.Event())
        result = get(*args, **options)
        ended.set()
        return result

    monkeypatch.setattr(dask.threaded, "get", watched)
    monkeypatch.setattr(crew, "_caller", crew._Caller())
    yield events
    if crew._caller.crew:
        crew._caller.crew.dismiss(wait=True)


@pytest.fixture
def patient(monkeypatch):
    """A crew stays however slow the machine is."""
    monkeypatch.setattr(crew, "_PATIENCE", 600)
    monkeypatch.setattr(crew, "_LIFETIME", 600)


@pytest.mark.parametrize("threads", [2, 5])
def test_one_graph_serves_many_passes(graphs, patient, threads):
    seen = {thread for _ in range(20) for thread in meet(threads, threading.current_thread)}
    assert len(seen) == threads
    assert len(graphs) == 1


def test_one_thread_needs_no_graph(graphs):
    assert meet(1, threading.current_thread) == [threading.current_thread()]
    assert not graphs


def test_another_number_of_threads_gets_another_crew(graphs, patient):
    assert [len(set(meet(n, threading.get_ident))) for n in (4, 2, 3)] == [4, 2, 3]
    assert [ended.is_set() for ended in graphs] == [True, True, False]


def test_an_idle_crew_leaves_and_the_next_pass_has_all_its_threads(graphs):
    meet(3)
    assert graphs[0].wait(30)
    assert len(set(meet(3, threading.get_ident))) == 3


def test_every_pass_has_all_its_threads_whenever_it_comes(graphs, monkeypatch):
    monkeypatch.setattr(crew, "_PATIENCE", 0.2)
    for pause in (0, 0.05, 0.1, 0.15, 0.2, 0.25):
        time.sleep(pause)
        assert len(set(meet(3, threading.get_ident))) == 3


def test_each_pass_brings_its_own_context(graphs, patient):
    variable = ContextVar("variable")
    for value in (1, 2):
        variable.set(value)
        assert meet(3, variable.get) == [value] * 3
    assert len(graphs) == 1


def test_a_crew_outlasts_an_error(graphs, patient):
    caller = threading.current_thread()
    with pytest.raises(ZeroDivisionError):
        meet(2, lambda: 1 / (threading.current_thread() is caller))
    assert meet(2) == [0, 0]
    assert len(graphs) == 1


def test_diagnostics_see_each_pass_and_a_waiting_crew_does_not_disturb_them(graphs, patient):
    meet(2)
    finished = []
    with Callback(finish=lambda *_: finished.append(1)):
        registered = set(Callback.active)
        for count in (1, 2):
            meet(2)
            assert len(finished) == count
            assert Callback.active == registered
    assert not Callback.active


def test_a_pool_of_the_user_is_given_back(graphs):
    with ThreadPoolExecutor(1) as pool, dask.config.set(pool=pool):
        assert len(set(meet(2, threading.get_ident))) == 2
        eventually(pool.submit(int).done)


def test_passes_in_a_daemon_thread_do_not_keep_python_from_exiting():
    program = """
import threading
from dkdpp.cluster.crew import run_together
together, begun = threading.Barrier(2), threading.Event()
def passes():
    run_together(together.wait, 2)
    begun.set()
    while True:
        run_together(int, 2)
threading.Thread(target=passes, daemon=True).start()
begun.wait()
"""
    result = subprocess.run([sys.executable, "-c", program], timeout=60, capture_output=True)
    assert result.returncode == 0
