"""The scheduler, the workers and the driver on hosts of their own."""

import pytest

from benchmarks import cluster


def measure(sizes, with_idle):
    try:
        fits, idle = cluster.measure(sizes, with_idle=with_idle)
    except cluster.NoNamespacesError as error:
        pytest.skip(str(error))
    assert all(fit["gap"] <= 1e-9 for fit in fits)
    # The factors must at least have reached both workers, or the counters count nothing.
    assert all(fit["bytes"] > 2 * cluster.MATRIX_BYTES for fit in fits)
    return fits, idle


@pytest.mark.slow
def test_factors_are_the_same_and_traffic_does_not_grow():
    (few, many), _ = measure((10_000, 100_000), with_idle=False)
    assert many["bytes"] <= 1.1 * few["bytes"]


@pytest.mark.slow
def test_only_heartbeats_grow_over_millions_of_subsets():
    (few, *_, many), idle = measure(cluster.SIZES, with_idle=True)
    # They go by the clock, so counting them would make this a test of the machine's speed.
    heartbeats = idle * (many["seconds"] - few["seconds"])
    assert many["bytes"] - heartbeats <= 1.1 * few["bytes"]


def test_the_benchmark_says_when_it_cannot_run(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    (row,) = cluster.rows()
    assert row.measured.startswith("not run")
    assert row.holds is None
