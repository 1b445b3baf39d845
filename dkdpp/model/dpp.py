"""The Kronecker determinantal point process: labels in, labels out."""

import math
import os
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dkdpp.errors import InputError
from dkdpp.kron.grid import submatrix
from dkdpp.kron.spectrum import Spectrum
from dkdpp.kron.statistics import log_dets
from dkdpp.labels import Catalogue, Label
from dkdpp.model.display import model_html
from dkdpp.model.factors import checked_factors
from dkdpp.model.history import Training
from dkdpp.model.storage import Saved, read_model, write_model


class KronDPP:
    """A determinantal point process whose kernel L is a Kronecker product of factors."""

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
                f"{len(self._catalogue):,} items do not suit factors with {cells:,} cells; "
                "give at least one item, and at most one for each cell"
            )
        self._nonempty = bool(nonempty)
        self.training: Training | None = None

    @property
    def factors(self) -> list[np.ndarray]:
        """The factor matrices, read-only."""
        return list(self._factors)

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of the factors."""
        return tuple(len(factor) for factor in self._factors)

    @property
    def items(self) -> Sequence[Label]:
        """The labels; item i sits in cell i of the grid, row-major as in `numpy.kron`."""
        return self._catalogue.labels

    @property
    def nonempty(self) -> bool:
        """Whether every probability and draw is conditioned on the subset not being empty."""
        return self._nonempty

    @property
    def history(self) -> list:
        """A record for each iteration of the fit; empty for a model built from factors."""
        return [] if self.training is None else list(self.training.history)

    def kernel(self, items: Iterable[Label]) -> np.ndarray:
        """Return the submatrix of L on these items, in this order."""
        cells = self._cells(items)
        return submatrix(self._factors, cells, cells)

    def log_prob(self, subsets: Iterable[Iterable[Label]]) -> np.ndarray:
        """Return the exact log-probability of each subset."""
        found = [np.unique(self._cells(subset)) for subset in subsets]
        sizes = np.array([len(cells) for cells in found], dtype=np.int64)
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        cells = np.concatenate([np.empty(0, np.int64), *found])
        result = log_dets(self._factors, offsets, cells) - self._log_normalizer
        if self._nonempty:
            result[sizes == 0] = -np.inf
        return result

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model to a Zarr store."""
        saved = Saved(self.factors, self.items, self._nonempty, self.training)
        write_model(path, saved, overwrite=overwrite)

    def __repr__(self) -> str:
        nonempty = ", nonempty" if self._nonempty else ""
        shape = "x".join(map(str, self.shape))
        return f"<KronDPP of {len(self._catalogue):,} items, shape {shape}{nonempty}>"

    def _repr_html_(self) -> str:
        return model_html(self.shape, self.items, self._nonempty, self.training)

    def _cells(self, labels: Iterable[Label]) -> np.ndarray:
        if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
            raise InputError(f"expected a collection of labels, not {labels!r}; put it in a list")
        return self._catalogue.numbers(list(labels))

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self._factors, len(self._catalogue))

    @cached_property
    def _log_normalizer(self) -> float:
        """log of the sum of det(L_Y) over every subset Y that the model allows."""
        total = float(self._spectrum.log_normalizer)
        if not self._nonempty:
            return total
        if total <= 0:
            raise InputError("the kernel is zero, so no subset is non-empty; drop nonempty")
        return total + math.log(-math.expm1(-total))


def load(path: str | os.PathLike[str]) -> KronDPP:
    """Read a model that `KronDPP.save` or `fit` wrote."""
    saved = read_model(path)
    model = KronDPP(saved.factors, saved.items, nonempty=saved.nonempty)
    model.training = saved.training
    return model
