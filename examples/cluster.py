"""Learn a model on any Dask cluster.

    python examples/cluster.py                       # starts a small cluster on this machine
    python examples/cluster.py tls://scheduler:8786  # uses one that is running

The scheduler and the workers need the same version of dkdpp as this process. A cluster object of
dask-jobqueue, Dask Gateway or the like goes where the LocalCluster does.
"""

import argparse
from contextlib import ExitStack

import numpy as np
from distributed import Client, LocalCluster

import dkdpp


def synthetic_model() -> dkdpp.KronDPP:
    """A process on 6 × 5 items, in which neighbours on the grid repel."""
    gaps = [np.subtract.outer(np.arange(size), np.arange(size)) for size in (6, 5)]
    return dkdpp.KronDPP([0.6 * 0.8 ** np.abs(gap) for gap in gaps])


def main() -> None:
    parser = argparse.ArgumentParser(description="Learn a model of synthetic data on a cluster.")
    parser.add_argument("scheduler", nargs="?", help="the address of a Dask scheduler")
    cluster = parser.parse_args().scheduler

    truth = synthetic_model()
    training, test = truth.sample(5000, rng=0), truth.sample(1000, rng=1)
    with ExitStack() as stack:
        cluster = cluster or stack.enter_context(
            LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                # Whoever reaches a scheduler can run code on it, so keep this one on loopback.
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
            )
        )
        client = stack.enter_context(Client(cluster))
        # For a long run, add store="model.zarr", resume=True.
        model = dkdpp.fit(training, shape=(6, 5), layout="order", tol=1e-3, rng=0, client=client)
        print(f"{len(model.history)} iterations on {len(client.nthreads())} workers")

    print(f"held-out log-likelihood: {model.log_prob(test).mean():.3f}")
    print(f"that of the true model:  {truth.log_prob(test).mean():.3f}")


if __name__ == "__main__":  # A LocalCluster's workers import this file.
    main()
