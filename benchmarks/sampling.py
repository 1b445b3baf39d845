"""The time and memory of draws and queries, on synthetic factors, with BLAS on one thread."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.util import find_spec

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import Row, best_of, measure_process
from dkdpp import KronDPP
from dkdpp.kernels.kronecker.table import ProductTable

ROUNDS = 5
CALLS = 200


def synthetic(
    shape: Sequence[int],
    size: int,
    *,
    ranks: Sequence[int] | None = None,
    skew: float = 0.0,
    n_items: int | None = None,
) -> KronDPP:
    """Wishart factors scaled for about `size` items a draw. Row i of each has weight i^-skew."""
    rng = np.random.default_rng(0)
    roots = [
        rng.normal(size=(side, rank)) * np.arange(1, side + 1)[:, None] ** -skew
        for side, rank in zip(shape, ranks or shape, strict=True)
    ]
    scale = ProductTable([np.linalg.svd(root, compute_uv=False) ** 2 for root in roots]).tilt_for(
        size
    )
    first, *others = (root @ root.T for root in roots)
    return KronDPP([scale * first, *others], None if n_items is None else range(n_items))


def seconds_a_draw(model: KronDPP, **options) -> float:
    """Warm draws, each in a call of its own."""
    draw = partial(model.sample, rng=np.random.default_rng(0), **options)
    draw()
    return best_of(lambda: [draw() for _ in range(CALLS)], ROUNDS) / CALLS


def against_dppy(model: KronDPP) -> Row:
    what = "A warm draw, N = 10⁴, about 50 items, beside DPPy's exact sampler"
    if find_spec("dppy") is None:
        return Row(what, "not measured: install the extra `bench`", "100× faster")
    from dppy.finite_dpps import FiniteDPP

    values, vectors = zip(*map(np.linalg.eigh, model.factors), strict=True)
    # Contiguous eigenvectors, as LAPACK leaves them, are the layout that suits DPPy best.
    eigenpairs = np.kron(*values).clip(min=0), np.kron(*(v.T.copy() for v in vectors)).T
    rival = FiniteDPP("likelihood", L_eig_dec=eigenpairs)
    draw = partial(rival.sample_exact, random_state=np.random.RandomState(0))
    draw()
    theirs = best_of(lambda: [draw() for _ in range(10)], ROUNDS) / 10
    ours = seconds_a_draw(model)
    measured = f"{theirs / ours:.0f}× ({ours * 1e6:.0f} µs against {theirs * 1e3:.1f} ms)"
    return Row(what, measured, "100× faster", theirs >= 100 * ours)


def conditional_rows() -> Iterator[Row]:
    model = synthetic([129, 128], 12, skew=1.0, n_items=16_470)
    marginals = model.marginals()
    history = np.argsort(-marginals)[:300]
    draw = partial(model.sample, k=10, given=[7_077, 9_077], exclude=history, rng=0)
    draw(given=[8_077])
    first, later = best_of(draw, 1), best_of(partial(draw, 20), 1) / 20
    share = marginals[history].sum() / marginals.sum()
    yield Row(
        f"16,470 items, k = 10, 2 given, 300 excluded that carry {share:.0%} of the mass",
        f"first draw {first:.2f} s, then {later * 1e3:.0f} ms each",
    )
    draw = partial(model.sample, k=10, exclude=np.argsort(-marginals)[:3000], rng=0)
    first, later = best_of(draw, 1), best_of(partial(draw, 20), 1) / 20
    yield Row(
        "The same items, k = 10, the 3,000 most probable excluded",
        f"first draw {first:.2f} s, then {later * 1e3:.1f} ms each",
    )
    full, short = (synthetic([100, 100], 300, n_items=n_items) for n_items in (None, 9_920))
    whole, spare = (best_of(partial(m.sample, 5, rng=0), 3) / 5 for m in (full, short))
    yield Row(
        "A draw of about 300 items, 100 × 100, with 80 spare cells against none",
        f"{spare / whole:.1f}× ({spare * 1e3:.0f} ms against {whole * 1e3:.1f} ms)",
    )
    model = synthetic([1000, 1000], 50, n_items=999_500)
    model.sample()
    draw = partial(model.sample, k=10, given=[1, 2_000, 500_000], rng=0)
    yield Row(
        "10⁶ items, 500 spare: first draw with 3 given; marginals; complete; select 10 of 500",
        "; ".join(
            f"{best_of(query, 1) * 1e3:,.0f} ms"
            for query in (
                draw,
                model.marginals,
                partial(model.complete, [1, 2_000, 500_000]),
                partial(model.select, 10, candidates=range(500)),
            )
        ),
    )


def rows() -> Iterator[Row]:
    with threadpool_limits(1):
        small, large = synthetic([100, 100], 50), synthetic([1000, 1000], 50)
        yield against_dppy(small)
        base, grown = seconds_a_draw(small), seconds_a_draw(large)
        yield Row(
            "A warm draw of about 50 items, N = 10⁶ against N = 10⁴",
            f"{grown / base:.2f}× ({grown * 1e6:.0f} µs against {base * 1e6:.0f} µs)",
            "at most 3×",
            grown <= 3 * base,
        )
        batch = best_of(partial(small.sample, CALLS, rng=0), ROUNDS) / CALLS
        yield Row(
            f"N = 10⁴: a draw in a call for {CALLS}; a draw of exactly 50",
            f"{batch * 1e6:.0f} µs; {seconds_a_draw(small, k=50) * 1e6:.0f} µs",
        )
        usage = measure_process([sys.executable, "-m", "benchmarks.sampling"])
        yield Row(
            "Three factors, N = 10⁸: build the model; draw freely, at k = 50 and given an item",
            f"{usage.peak_bytes / 1e9:.2f} GB, {usage.seconds:.1f} s",
            "under 1 GB",
            usage.peak_bytes < 1e9,
        )
        paper = synthetic([100, 500], 1000, ranks=[20, 50])
        size = len(paper.sample(rng=0)[0])
        seconds = best_of(partial(paper.sample, rng=0), 2)
        yield Row(
            "100 × 500, rank 1,000", f"{size:,} items in {seconds:.2f} s", "works", size > 990
        )
        yield from conditional_rows()


if __name__ == "__main__":
    huge = synthetic([500, 500, 400], 50)
    print(huge.sample(rng=0), huge.sample(k=50, rng=0), huge.sample(given=[7], rng=0))
