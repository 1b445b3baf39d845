"""The Kronecker determinantal point process: labels in, labels out."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from dkdpp.errors import InputError
from dkdpp.kernels import greedy
from dkdpp.kernels.kronecker.eigenbasis import Eigenbasis
from dkdpp.kernels.kronecker.factors import checked_factors
from dkdpp.kernels.kronecker.grid import shape_of, submatrix
from dkdpp.kernels.kronecker.probabilities import Marginals
from dkdpp.kernels.kronecker.sampling.exact import ExactSampler
from dkdpp.kernels.kronecker.sampling.mcmc import Chain
from dkdpp.kernels.kronecker.statistics import log_dets
from dkdpp.kernels.limits import MAX_DRAWS, check_listable, check_size
from dkdpp.labels import Catalogue, Label
from dkdpp.model import arguments
from dkdpp.model.display import model_html
from dkdpp.model.history import Record, Training
from dkdpp.model.storage import Saved, read_model, write_model
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.cholesky import SingularError, inverse_root


class KronDPP:
    """A determinantal point process whose kernel is L = L_1 ⊗ … ⊗ L_m.

    A subset Y has probability det(L_Y) / det(I + L). No method forms L itself.

    Parameters
    ----------
    factors
        One or more real, symmetric, positive semidefinite matrices. They are copied.
    items
        Distinct labels, by default `range(N)`. Item i sits in cell i of the grid, row-major as in
        `numpy.kron`. With fewer items than cells, L is the kernel on the first cells alone.
    nonempty
        Model P(Y | Y is not empty), in every probability and every draw.

    Attributes
    ----------
    training
        What `fit` recorded about the data and the run; None for a model built from factors.

    Examples
    --------
    >>> similar = [[1.0, 0.9], [0.9, 1.0]]
    >>> model = KronDPP([np.eye(2), similar], ["tea", "coffee", "jam", "honey"])
    >>> np.exp(model.log_prob([["tea", "jam"], ["tea", "coffee"]])).round(3)
    array([0.098, 0.019])
    """

    def __init__(
        self,
        factors: Iterable[ArrayLike],
        items: Iterable[Label] | None = None,
        *,
        nonempty: bool = False,
    ) -> None:
        self._factors = checked_factors(factors)
        cells = math.prod(self.shape)
        self._catalogue = Catalogue(range(cells) if items is None else items)
        if not 0 < len(self._catalogue) <= cells:
            raise InputError(
                f"{len(self._catalogue):,} items do not suit factors with {cells:,} cells. "
                "Give at least one item, and at most one for each cell."
            )
        self._nonempty = bool(nonempty)
        self.training: Training | None = None

    @property
    def factors(self) -> list[Floats]:
        """The factor matrices, read-only."""
        return list(self._factors)

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of the factors."""
        return shape_of(self._factors)

    @property
    def items(self) -> Sequence[Any]:
        """The labels, in the order of their cells."""
        return self._catalogue.labels

    @property
    def nonempty(self) -> bool:
        """Whether the model is conditioned on the subset not being empty."""
        return self._nonempty

    @property
    def history(self) -> list[Record]:
        """A record for each iteration of the fit; empty for a model built from factors."""
        return [] if self.training is None else list(self.training.history)

    def kernel(self, items: Iterable[Label]) -> Floats:
        """The submatrix of L on these items, in this order.

        Examples
        --------
        >>> KronDPP([[[2.0]], [[2.0, 1.0], [1.0, 3.0]]]).kernel([1, 0]).tolist()
        [[6.0, 2.0], [2.0, 4.0]]
        """
        cells = self._catalogue.numbers(arguments.label_list(items, "items"))
        check_listable(len(cells) ** 2, "Ask for fewer items.")
        return submatrix(self._factors, cells, cells)

    def log_prob(self, subsets: Iterable[Iterable[Label]]) -> Floats:
        """The exact log-probability of each subset: −inf if it cannot occur.

        An item repeated in a subset counts once.

        Examples
        --------
        >>> np.exp(KronDPP([np.diag([1.0, 3.0])]).log_prob([[], [1], [0, 1]]))
        array([0.125, 0.375, 0.375])
        """
        offsets, cells = arguments.flat_subsets(self._catalogue, subsets)
        sizes = np.diff(offsets)
        check_size(sizes.max(initial=0))
        result = log_dets(self._factors, offsets, cells) - self._log_normalizer
        result[(sizes < self._nonempty) | (sizes > self._basis.rank)] = -np.inf
        return result

    def marginals(self, given: Iterable[Label] = ()) -> Floats:
        """P(i ∈ Y | given ⊆ Y) for each item i, aligned with `items`.

        Examples
        --------
        >>> model = KronDPP([[[1.0, 0.9], [0.9, 1.0]]])
        >>> model.marginals().round(2), model.marginals(given=[0]).round(2)
        (array([0.37, 0.37]), array([1.  , 0.16]))
        """
        cells = self._given(given)
        return (self._marginals.each(cells) / (1 if len(cells) else self._allowed)).clip(0, 1)

    def inclusion_prob(self, subset: Iterable[Label]) -> float:
        """P(subset ⊆ Y).

        Examples
        --------
        >>> round(KronDPP([np.eye(2), np.eye(3)]).inclusion_prob([0, 5]), 6)
        0.25
        """
        cells = np.array(arguments.distinct_cells(self._catalogue, subset, "subset"), np.int64)
        if not len(cells):
            return 1.0
        if self._first_dependent(cells) is not None:
            return 0.0
        return min(1.0, self._marginals.inclusion(cells) / self._allowed)

    def expected_size(self) -> float:
        """E|Y|, the mean number of items in a draw.

        Examples
        --------
        >>> KronDPP([np.eye(2), np.eye(3)]).expected_size()
        3.0
        """
        return self._marginals.expected_size / self._allowed

    def sample(
        self,
        n: int = 1,
        *,
        k: int | None = None,
        given: Iterable[Label] = (),
        exclude: Iterable[Label] = (),
        method: Literal["exact", "mcmc"] = "exact",
        steps: int | None = None,
        rng: int | np.random.Generator | None = None,
    ) -> list[list[Any]]:
        """Draw n subsets, each a list of labels in the order of `items`.

        Parameters
        ----------
        k
            The size of every draw, given items included. By default the size is random.
        given, exclude
            Items that every draw holds, and items that none does.
        method
            "exact" gives independent draws. "mcmc" gives states of one Markov chain: approximate,
            but with no eigendecomposition and no limit on exclusions.
        steps
            For "mcmc", the moves between draws; by default about 20 s log s for s items a draw.
        rng
            A seed or a generator.

        Examples
        --------
        >>> model = KronDPP([np.eye(2), np.eye(2)], ["a", "b", "c", "d"])
        >>> model.sample(2, k=3, given=["d"], exclude=["b"], rng=0)
        [['a', 'c', 'd'], ['a', 'c', 'd']]
        """
        n, rng = arguments.whole_number(n, "n", most=MAX_DRAWS), arguments.generator(rng)
        request = arguments.request(self._catalogue, k, self._given(given), exclude, self._nonempty)
        if method == "mcmc":
            steps = None if steps is None else arguments.whole_number(steps, "steps", 1)
            draws = Chain(self._factors, len(self._catalogue), request, rng).draws(n, steps)
        elif method != "exact":
            raise InputError(f"Unknown method {method!r:.60}. Use 'exact' or 'mcmc'.")
        elif steps is not None:
            raise InputError("steps applies only to method='mcmc'. Exact draws need none.")
        else:
            draws = self._sampler.draws(request, n, rng)
        return [self._catalogue.take(draw) for draw in draws]

    def complete(self, basket: Iterable[Label], top: int = 10) -> list[tuple[Any, float]]:
        """The `top` items likeliest to complete a basket, as (label, probability), best first.

        The probability of i is P(Y = basket + {i} | basket ⊆ Y, |Y| = |basket| + 1), so all items
        together have 1. Items that cannot complete the basket are never listed.

        Examples
        --------
        >>> KronDPP([np.diag([4.0, 1.0, 3.0])], ["a", "b", "c"]).complete(["a"])
        [('c', 0.75), ('b', 0.25)]
        """
        top = arguments.whole_number(top, "top")
        cells = self._given(arguments.label_list(basket, "basket"), "basket")
        best, chances = greedy.complete(self._factors, len(self._catalogue), cells, top)
        return list(zip(self._catalogue.take(best), chances.tolist(), strict=True))

    def select(
        self,
        k: int,
        *,
        given: Iterable[Label] = (),
        candidates: Iterable[Label] | None = None,
        quality: Mapping[Any, float] | ArrayLike | None = None,
    ) -> list[Any]:
        """A greedy most probable subset of k labels, in order of choice.

        Parameters
        ----------
        k
            The number of labels, given items included.
        given
            Items already chosen. They come first, and need not be candidates.
        candidates
            The items to choose from, by default all. The cost is then independent of the
            catalogue. Ties go to the earlier one; a repeated one counts once, at its best quality.
        quality
            Scores q ≥ 0 that make the kernel diag(q) L diag(q) for this call: a mapping from label
            to score, or a sequence aligned with `candidates` (or else with `items`).

        Examples
        --------
        >>> model = KronDPP([np.eye(2), [[1, 0.9], [0.9, 1]]], ["tea", "coffee", "jam", "honey"])
        >>> model.select(2, candidates=["coffee", "tea", "jam"], quality=[0.9, 0.8, 0.5])
        ['coffee', 'jam']
        """
        k, cells = arguments.whole_number(k, "k"), self._given(given)
        pool, scores = arguments.scored_candidates(self._catalogue, candidates, quality, cells)
        return self._catalogue.take(greedy.select(self._factors, pool, scores, cells, k))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model to a Zarr store at a path or an fsspec URL. `load` has an example.

        An earlier model there is replaced only with `overwrite`, and anything else never.
        """
        saved = Saved(self.factors, self.items, self._nonempty, self.training)
        write_model(path, saved, overwrite=overwrite)

    def __repr__(self) -> str:
        nonempty = ", nonempty" if self._nonempty else ""
        shape = "x".join(map(str, self.shape))
        return f"<KronDPP of {len(self._catalogue):,} items, shape {shape}{nonempty}>"

    def _repr_html_(self) -> str:
        return model_html(self.shape, self.items, self._nonempty, self.training)

    def __getstate__(self) -> dict[str, Any]:
        kept = ("_factors", "_catalogue", "_nonempty", "training")
        return {name: getattr(self, name) for name in kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for factor in self._factors:
            factor.flags.writeable = False

    def _given(self, labels: Iterable[Label], name: str = "given") -> Integers:
        """The cells of items to condition on, which must be able to occur together."""
        cells = np.array(arguments.optional_cells(self._catalogue, labels, name), np.int64)
        position = self._first_dependent(cells)
        if position is not None:
            cause = "duplicates a combination of the items before it" if position else "is zero"
            raise InputError(
                f"The condition is impossible: in the kernel, {self.items[cells[position]]!r:.80} "
                f"{cause}, so it has probability 0. Leave that item out of {name}."
            )
        return cells

    def _first_dependent(self, cells: Integers) -> int | None:
        check_size(len(cells))
        try:
            if len(cells):
                inverse_root(submatrix(self._factors, cells, cells))
        except SingularError as error:
            return error.position
        return None

    @cached_property
    def _basis(self) -> Eigenbasis:
        return Eigenbasis(self._factors, len(self._catalogue))

    @cached_property
    def _marginals(self) -> Marginals:
        return Marginals(self._basis)

    @cached_property
    def _sampler(self) -> ExactSampler:
        return ExactSampler(self._factors, self._basis)

    @cached_property
    def _allowed(self) -> float:
        """The probability under L alone of the subsets that the model allows."""
        return self._marginals.nonempty() if self._nonempty else 1.0

    @cached_property
    def _log_normalizer(self) -> float:
        """log Σ det(L_Y) over the subsets that the model allows."""
        return self._basis.spectrum.log_normalizer + math.log(self._allowed)


def load(path: str | os.PathLike[str]) -> KronDPP:
    """Read the model that `KronDPP.save` or `fit` wrote to a path or an fsspec URL.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     KronDPP([np.eye(2), np.eye(3)]).save(f"{folder}/model.zarr")
    ...     load(f"{folder}/model.zarr")
    <KronDPP of 6 items, shape 2x3>
    """
    saved = read_model(path)
    model = KronDPP(saved.factors, saved.items, nonempty=saved.nonempty)
    model.training = saved.training
    return model
