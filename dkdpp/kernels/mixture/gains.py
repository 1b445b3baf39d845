"""What one more item does to the probability of a subset Y, whose bundles are T.

An item i of a bundle b outside T multiplies it by

    Σ_c P(c | T) w_bc  ·  (1 + u_bᵀ (I + U_Tᵀ U_T)⁻¹ u_b)  ·  P(i alone is b's part)

and an item whose bundle is in T, by Σ_m P(mode m | that bundle's part) · q_im / (1 − q_im).
"""

from itertools import pairwise

import numpy as np

from dkdpp.kernels.base import Candidates
from dkdpp.kernels.mixture.algebra import inverse_forms, softmax
from dkdpp.kernels.mixture.bundles import Bundles, Parts
from dkdpp.kernels.mixture.components import Components
from dkdpp.numeric.arrays import Floats, Integers

_LEAST_LOG = -700.0
"""Every item is possible, so no gain is left to underflow to 0."""


def gain_table(components: Components, bundles: Bundles, parts: Parts) -> Floats:
    """Every item's gain for n baskets, with shape (n, N). It is 0 for their own items."""
    entering = softmax(components.log_scores(parts.offsets, parts.bundles)) @ components.w
    if components.rank:
        forms = inverse_forms(components.u, _grams(components.u, parts))
        forms += 1
        entering *= forms
    table = entering.take(bundles.bundle_of, axis=1)
    table *= bundles.alone
    items, places = bundles.items_of(parts.bundles)
    modes, odds = softmax(parts.log_modes)[places], np.exp(bundles.log_odds[items])
    table[parts.owners[places], items] = np.einsum("im,im->i", modes, odds)
    table[parts.item_owners, parts.items] = 0
    return table


def _grams(u: Floats, parts: Parts) -> Floats:
    """I + U_Tᵀ U_T for each basket."""
    rows, bounds = u[parts.bundles], pairwise(parts.offsets.tolist())
    return np.array([rows[a:b].T @ rows[a:b] for a, b in bounds]) + np.eye(u.shape[1])


class MixtureGains:
    """The `Gains` of a mixture. They are worked out when they are read."""

    def __init__(
        self, components: Components, bundles: Bundles, candidates: Candidates, given: Integers
    ) -> None:
        self._components, self._bundles = components, bundles
        if isinstance(candidates, int):
            self._items, self._rows = np.arange(candidates), bundles.bundle_of
            self._w, self._u, self._log_alone = components.w, components.u, bundles.log_alone
        else:
            own, self._rows = np.unique(bundles.bundle_of[candidates], return_inverse=True)
            self._w, self._u = np.exp(components.log_w[own]).T, components.u[own]
            self._items, self._log_alone = candidates, bundles.log_alone[candidates]
        self.chosen: list[int] = given.tolist()
        parts = bundles.parts(np.array([0, len(given)]), given)
        self._present, self._log_modes = parts.bundles, parts.log_modes
        self._log_scores = components.log_priors + components.log_w[parts.bundles].sum(axis=0)
        rows = components.u[parts.bundles]
        self._gram = np.eye(components.rank) + rows.T @ rows
        self._taken = np.isin(self._items, given)
        self._values: Floats | None = None

    @property
    def values(self) -> Floats:
        if self._values is None:
            logs = self._log_gains()
            logs -= logs.max(initial=np.finfo(np.float64).min)
            self._values = np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)
            self._values[self._taken] = 0
        return self._values

    def add(self, position: int) -> bool:
        item, components = int(self._items[position]), self._components
        bundle = self._bundles.bundle_of[item]
        place = int(np.searchsorted(self._present, bundle))
        if bundle not in self._present[place : place + 1]:
            self._present = np.insert(self._present, place, bundle)
            self._log_modes = np.insert(self._log_modes, place, self._bundles.log_bases[bundle], 0)
            self._log_scores += components.log_w[bundle]
            self._gram += np.outer(components.u[bundle], components.u[bundle])
        self._log_modes[place] += self._bundles.log_odds[item]
        self.chosen.append(item)
        self._taken[position], self._values = True, None
        return True

    def drop_rounding(self) -> None:
        """Nothing cancels here, so no gain is mere rounding."""

    def _log_gains(self) -> Floats:
        entering = softmax(self._log_scores) @ self._w
        if self._components.rank:
            entering *= 1 + inverse_forms(self._u, self._gram[None])[0]
        logs = np.log(entering)[self._rows] + self._log_alone
        owners = self._bundles.bundle_of[self._items]
        (joining,) = np.nonzero(np.isin(owners, self._present) & ~self._taken)
        modes = softmax(self._log_modes[np.searchsorted(self._present, owners[joining])])
        odds = np.exp(self._bundles.log_odds[self._items[joining]])
        logs[joining] = np.log(np.einsum("im,im->i", modes, odds))
        logs[self._taken] = -np.inf
        return logs
