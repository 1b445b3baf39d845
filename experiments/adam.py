"""The baseline that one would write in PyTorch: a two-factor KronDPP under autograd and Adam."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import torch

import dkdpp

WIDTHS = (2, 4, 6, 9, 13, 18, 26, 38, 54, 80)
"""Subsets are stacked by size, padded to these. Padding keeps a minibatch to a few calls."""

BATCH_SIZES, RATES = (512, 2048, 8192), (0.03, 0.1, 0.3)

PATIENCE, GAIN, CUTS, CUT = 3, 1e-3, 3, 0.3
"""The rate is cut when PATIENCE epochs have not added GAIN to the best; the last cut stops Adam."""


@dataclass(frozen=True)
class Epoch:
    seconds: float  # In updates alone, so far.
    log_likelihood: float  # Of all the data, after the epoch.


class Likelihood:
    """The exact log-likelihood of some subsets, on the grid and layout of a model."""

    def __init__(self, model: dkdpp.KronDPP, subsets: Iterable[Iterable[Any]]) -> None:
        height, width = model.shape
        self.spare = height * width - len(model.items)
        assert self.spare < width, "Spare cells must lie in the last row."
        cell = {label: number for number, label in enumerate(model.items)}
        stacks: dict[int, list[list[int]]] = {}
        for subset in subsets:
            row = [cell[label] for label in subset]
            size = next((size for size in WIDTHS if size >= len(row)), len(row))
            stacks.setdefault(size, []).append(row + [-1] * (size - len(row)))
        self.subsets, self.padding = sum(map(len, stacks.values())), max(stacks)
        # Padding points into an identity block that is added to each factor.
        self.stacks = []
        for size, rows in sorted(stacks.items()):
            cells, extra = torch.tensor(rows), torch.arange(size)
            first = torch.where(cells < 0, height + extra, cells // width)
            second = torch.where(cells < 0, width + extra, cells % width)
            self.stacks.append(torch.stack([first, second], dim=1))

    def batches(self, size: int, generator: torch.Generator) -> list[list[torch.Tensor]]:
        """An epoch of shuffled minibatches, each with its share of every stack."""
        count = math.ceil(self.subsets / size)
        batches: list[list[torch.Tensor]] = [[] for _ in range(count)]
        for stack in self.stacks:
            parts = stack[torch.randperm(len(stack), generator=generator)].tensor_split(count)
            for number, part in zip(torch.randperm(count, generator=generator), parts, strict=True):
                if len(part):
                    batches[number].append(part)
        return batches

    def __call__(
        self, roots: list[torch.Tensor], stacks: list[torch.Tensor], count: float
    ) -> torch.Tensor:
        """The mean over `count` subsets in these stacks, for the factors R Rᵀ."""
        factors = [root @ root.T for root in roots]
        padded = [torch.block_diag(factor, torch.eye(self.padding)) for factor in factors]
        total = sum(
            torch.logdet(_blocks(padded[0], stack[:, 0]) * _blocks(padded[1], stack[:, 1])).sum()
            for stack in stacks
        )
        return total / count - self._log_normalizer(factors)

    def _log_normalizer(self, factors: list[torch.Tensor]) -> torch.Tensor:
        if not self.spare:
            return torch.outer(*map(torch.linalg.eigvalsh, factors)).log1p().sum()
        # det(I + L) on the real items is that of the grid times det([(I + L)⁻¹]_spare).
        (d, p), (e, q) = map(torch.linalg.eigh, factors)
        values, spare = torch.outer(d, e), q[-self.spare :]
        corner = (spare * (p[-1] ** 2 @ (1 / (1 + values)))) @ spare.T
        return values.log1p().sum() + torch.logdet(corner)


def _blocks(factor: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
    """factor[y][:, y] for each row y. A flat gather has the quickest backward pass."""
    index = places[:, :, None] * len(factor) + places[:, None, :]
    return factor.flatten().gather(0, index.flatten()).view(index.shape)


def roots_of(model: dkdpp.KronDPP) -> list[torch.Tensor]:
    """Cholesky roots of the factors, brought to one scale so that one learning rate suits both."""
    first, second = (np.linalg.cholesky(factor) for factor in model.factors)
    balance = math.sqrt(second.std() / first.std())
    return [torch.tensor(root, requires_grad=True) for root in (first * balance, second / balance)]


def epochs(
    likelihood: Likelihood, start: dkdpp.KronDPP, batch_size: int, rate: float
) -> Iterator[Epoch]:
    """Run Adam until its stopping rule, at `rate` times the spread of the roots' entries.

    Scoring all the data after each epoch is not timed.
    """
    roots, generator = roots_of(start), torch.Generator().manual_seed(0)
    optimizer = torch.optim.Adam(roots, lr=rate * roots[0].std().item(), maximize=True, fused=True)
    seconds, best, waited, cuts = 0.0, -math.inf, 0, 0
    while cuts < CUTS:
        began = time.perf_counter()
        batches = likelihood.batches(batch_size, generator)
        for batch in batches:
            optimizer.zero_grad()
            likelihood(roots, batch, likelihood.subsets / len(batches)).backward()
            optimizer.step()
        seconds += time.perf_counter() - began
        with torch.no_grad():
            value = likelihood(roots, likelihood.stacks, likelihood.subsets).item()
        yield Epoch(seconds, value)
        best, waited = (value, 0) if value > best + GAIN else (best, waited + 1)
        if waited == PATIENCE:
            optimizer.param_groups[0]["lr"] *= CUT
            waited, cuts = 0, cuts + 1


def search(likelihood: Likelihood, start: dkdpp.KronDPP, seconds: float) -> tuple[int, float]:
    """The batch size and rate that get furthest in this much time each."""

    def reached(setting: tuple[int, float]) -> float:
        for epoch in epochs(likelihood, start, *setting):
            if epoch.seconds >= seconds:
                break
        return epoch.log_likelihood if math.isfinite(epoch.log_likelihood) else -math.inf

    return max(product(BATCH_SIZES, RATES), key=reached)
