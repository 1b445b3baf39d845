"""Enough workers for the trees that arguments and sums travel along, and for the shortcut."""

import threading
from functools import partial

import numpy as np
import pytest
from distributed import Client, SchedulerPlugin

import dkdpp
from dkdpp.cluster import graph, shortcut
from dkdpp.cluster.executor import Executor
from dkdpp.cluster.pieces import Pieces, Recipe
from dkdpp.data import shards
from tests.cluster.test_sharing import DATA, assert_nothing_left
from tests.clusters import eventually, local_cluster

TABLE = np.random.default_rng(0).normal(size=(101, 300))
RECIPES = [Recipe(partial(int, i)) for i in range(len(TABLE))]


class Tasks(SchedulerPlugin):
    """Notes the kinds of task in the last graph."""

    def update_graph(self, *_, tasks, **__):
        self.kinds = {key.partition("-")[0].removeprefix("dkdpp_") for key in tasks}


@pytest.fixture(scope="module")
def cluster():
    """Twelve workers in this process, one of them with three threads."""
    with local_cluster(11, processes=False, protocol="tcp://", memory_limit=0) as cluster:
        cluster.new_spec["options"] = cluster.new_spec["options"] | {"nthreads": 3}
        cluster.scale(12)
        eventually(lambda: len(cluster.scheduler.running) == 12)
        cluster.scheduler.add_plugin(Tasks(), name="tasks")
        yield cluster


@pytest.fixture
def crowd(cluster, monkeypatch):
    monkeypatch.setattr(shortcut, "_SHORT_SECONDS", 600)  # However busy the machine is.
    with Client(cluster, set_as_default=False) as client:
        yield client
        assert_nothing_left(client, set())


def present(client):
    """The workers, in the order in which they get their shares."""
    by_address = {worker.address: worker for worker in client.cluster.workers.values()}
    return [by_address[address] for address in sorted(client.nthreads())]


def weighted(pieces, table):
    return sum(table[piece] * 1.1**piece for piece in pieces)


def summed(pieces, function=weighted):
    """Check a pass against one thread's bits, and tell whether it ended by the shortcut."""
    expected = Pieces(Executor(workers=1), RECIPES, "stream", 0, run=2).sum(weighted, TABLE)
    np.testing.assert_array_equal(pieces.sum(function, TABLE), expected)
    return "whole_pass" in pieces.executor.client.cluster.scheduler.plugins["tasks"].kinds


@pytest.mark.parametrize("keeping", ["stream", "hold", "ship"])
@pytest.mark.parametrize("inline", [0, 2**24])
def test_tasks_and_then_the_shortcut_give_the_same_bits(crowd, keeping, inline, monkeypatch):
    monkeypatch.setattr(graph, "_INLINE_BYTES", inline)
    with Pieces(Executor(crowd), RECIPES, keeping, 0, run=2) as pieces:
        assert [summed(pieces) for _ in range(3)] == [False, True, True]


def test_long_passes_stay_tasks_and_no_worker_sends_the_arguments_to_all(crowd, monkeypatch):
    monkeypatch.setattr(shortcut, "_SHORT_SECONDS", 0)
    monkeypatch.setattr(graph, "_INLINE_BYTES", 0)
    workers = present(crowd)
    with Pieces(Executor(crowd), RECIPES, "hold", 0, run=2) as pieces:
        summed(pieces)
        before = [worker.transfer_outgoing_count_total for worker in workers]
        assert not summed(pieces)
    sent = np.subtract([worker.transfer_outgoing_count_total for worker in workers], before)
    assert 1 < sent.max() < len(workers) - 1


@pytest.mark.parametrize("model", ["kronecker", "lowrank", "mixture"])
@pytest.mark.slow
def test_each_model_gets_the_same_bits_as_on_threads(crowd, model, monkeypatch):
    monkeypatch.setattr(shards, "SMALL_WORK", 100)
    options = {"model": model, "rng": 0, "max_iter": 3, "tol": 0, "nonempty": True}
    here, there = (dkdpp.fit(DATA * 5, **options, client=client) for client in (None, crowd))
    np.testing.assert_array_equal(here.log_prob(DATA), there.log_prob(DATA))


TROUBLE = []
"""What the pass meets at piece 70, one entry a pass. The workers share this list."""


def troubled(pieces, table):
    pieces = list(pieces)
    if 70 in pieces and TROUBLE:
        TROUBLE.pop()()
    return weighted(pieces, table)


def test_a_task_s_own_error_comes_through(crowd):
    with Pieces(Executor(crowd), RECIPES, "hold", 0, run=2) as pieces:
        summed(pieces, troubled)
        TROUBLE[:] = [lambda: 1 / 0] * 2
        with pytest.raises(ZeroDivisionError):
            summed(pieces, troubled)
        assert not TROUBLE


def test_a_shortcut_that_hangs_is_given_up(crowd, monkeypatch):
    release = threading.Event()
    with Pieces(Executor(crowd), RECIPES, "hold", 0, run=2) as pieces:
        summed(pieces, troubled)
        TROUBLE[:] = [partial(release.wait, 120)]
        with monkeypatch.context() as patch:
            patch.setattr(shortcut, "_PATIENCE", 1)
            patch.setattr(shortcut.Experience, "fail", lambda _: release.set())
            assert not summed(pieces, troubled)
        assert summed(pieces, troubled)


def test_a_shortcut_that_keeps_failing_is_no_longer_tried(crowd, monkeypatch):
    tries = []
    with Pieces(Executor(crowd), RECIPES, "hold", 0, run=2) as pieces:
        summed(pieces)
        last = present(crowd)[-1]
        monkeypatch.setitem(last.handlers, "dkdpp_sum", lambda **_: tries.append(0) or 1 / 0)
        assert not any(summed(pieces) for _ in range(5))
    assert len(tries) == 3


@pytest.mark.parametrize("rank", [0, 8])
def test_a_worker_that_leaves_during_the_shortcut(crowd, rank):
    """The root of the tree, or the head of a branch."""
    worker = present(crowd)[rank]

    def leave():
        worker.loop.add_callback(worker.close, executor_wait=False)
        eventually(lambda: worker.address not in crowd.cluster.scheduler.workers)

    with Pieces(Executor(crowd), RECIPES, "hold", 0, run=2) as pieces:
        summed(pieces, troubled)
        TROUBLE[:] = [leave]
        summed(pieces, troubled)
        assert not TROUBLE
        summed(pieces, troubled)
        assert summed(pieces, troubled)
