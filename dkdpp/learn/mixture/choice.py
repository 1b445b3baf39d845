"""Choosing the bundles, components, prior and rank for the data, by held-out likelihood.

The search changes one setting at a time. Of all that it has tried, it then takes the simplest that
is as good as the best, within the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from dkdpp.learn.mixture.bundles import LEVELS
from dkdpp.learn.mixture.responsibilities import MAX_MIXTURES
from dkdpp.learn.mixture.trials import NO_BUNDLES, Settings, Trials

FEWEST_SUBSETS = 20
"""With fewer, nothing can be told from noise, and the settings are those of counting."""

_SIZES = (1, 2, 4, 8, 16, 32, 64, 128)
_PRIORS = (0.03, 0.08, 0.2, 0.5, 1.25, 3.0, 8.0)
_RANKS = (2, 4, 8, 16, 32, 64)
_SHRINKAGES = (0.125, 0.5, 2.0, 8.0, 32.0)
_FIRST_RANK, _PROBED_SIZE = 8, 16
_TRIAL_MIXTURES, _SMALLEST_AVERAGED = 4, 8
_MOST_COMPONENTS, _MOST_ENTRIES = 512, 2**23
"""Limits to the chosen model: its components, and its bundles times its components."""
_CLEARLY, _LIKELY = 2.0, 1.0  # Standard errors.
_NEGLIGIBLE = 4e-4  # As a share of the log-likelihood.
_FEW_OCCURRENCES = 5_000
"""In smaller samples repulsion shows clearly only once its rank is tuned, which is quick."""
_MANY_OCCURRENCES, _STRONG_REPULSION = 200_000, 0.25
"""In larger samples repulsion adds minutes to a fit, so it must gain this many nats a subset."""
_WORTHWHILE = 0.01
"""A step that doubles the time of a fit must add this share of the model's gain over counting."""


@dataclass(frozen=True)
class Fixed:
    """What the user has fixed. None leaves a setting to be chosen."""

    components: int | None
    prior: float | None
    rank: int | None
    finds_bundles: bool

    @property
    def leaves_a_choice(self) -> bool:
        return self.finds_bundles or None in (self.components, self.prior, self.rank)

    def allows(self, settings: Settings) -> bool:
        return self.rank in (None, settings.rank) and self.components in (None, settings.size)

    @property
    def simplest(self) -> Settings:
        """The settings nearest to counting."""
        prior = Settings.prior if self.prior is None else self.prior
        return Settings(size=self.components or 1, prior=prior, rank=self.rank or 0)


def choose(trials: Trials, given: Fixed) -> tuple[Settings, tuple[float, float]]:
    """The settings for a model of all the data, and their `Trials.gain` over independent items."""
    search = _SettingsSearch(trials, given)
    best = search.tuned()
    if given.rank != 0:
        best = search.with_repulsion(best)
    best = search.settled(best)
    final = search.averaged(best, MAX_MIXTURES) if best.mixtures > 1 else best
    return final, trials.gain(best, search.counting())


class _SettingsSearch:
    def __init__(self, trials: Trials, given: Fixed) -> None:
        self._trials, self._given = trials, given
        found = range(1, len(LEVELS) + 1) if given.finds_bundles else ()
        self._levels = [0, *filter(trials.finds_more, found)]

    def tuned(self) -> Settings:
        """Settings without repulsion. Bundles change how many components the data need."""
        here = replace(self._given.simplest, level=self._levels[-1], rank=0)
        for _ in range(2):
            before = self._best_prior(self._best_size(here, _SIZES[-1], _TRIAL_MIXTURES))
            if (here := self._best_level(before)) == before:
                break
        return here

    def with_repulsion(self, plain: Settings) -> Settings:
        """Settings with repulsion, if the user wants it or it is worthwhile. Otherwise `plain`.

        Without repulsion, components and bundles have had to imitate it, so fewer may serve now.
        """
        trials, given = self._trials, self._given
        single = replace(plain, size=given.components or min(plain.size, _PROBED_SIZE), mixtures=1)
        ranks = sorted({min(rank, trials.bundles_at(0) - 1) for rank in _RANKS})
        rank = given.rank or min(_FIRST_RANK, ranks[-1])
        starts = [replace(given.simplest, rank=rank, shrinkage=0.5), replace(single, rank=rank)]
        here = max(starts, key=trials.score)
        is_promising = self._is_worthwhile(here, single)
        if trials.occurrences > _FEW_OCCURRENCES:
            is_promising &= self._is_clearly_better(here, single)
        if trials.occurrences > _MANY_OCCURRENCES:
            is_promising &= trials.gain(here, single)[0] > _STRONG_REPULSION
        if not (given.rank or is_promising):
            return plain
        here = self._best_level(here)
        if not given.rank:
            here = self._walk(here, "rank", ranks, toll=self._negligible(here))
        here = self._walk(here, "shrinkage", _SHRINKAGES)
        here = self._best_prior(self._best_size(here, max(plain.size, _SMALLEST_AVERAGED), 1))
        return max([here, self.averaged(here, _TRIAL_MIXTURES)], key=trials.score)

    def settled(self, best: Settings) -> Settings:
        """The simplest settings that are as good as the best."""
        trials, given = self._trials, self._given
        if best.mixtures > 1 and not best.rank:  # One mixture is easier to read than an average.
            for size in best.size // 2, best.size:
                trials.score(replace(best, size=size, mixtures=1))
        simplest = given.simplest if given.rank else self._best_prior(given.simplest)
        tried = list(filter(given.allows, trials.scores))
        if not best.rank:  # Repulsion may have been tried, and found not to be worthwhile.
            tried = [settings for settings in tried if not settings.rank]
        best = max([simplest, *tried], key=trials.score)
        if not self._is_clearly_better(best, simplest):
            return simplest
        equals = [settings for settings in tried if not trials.is_better(best, settings, _LIKELY)]
        if best.mixtures > 1:  # Averaging is known to help, so it need not prove itself.
            least = trials.score(best) - self._negligible(best)
            equals = [s for s in equals if s.mixtures > 1 or trials.score(s) > least]
        return min(equals, key=lambda settings: (_complexity(settings), -trials.score(settings)))

    def counting(self) -> Settings:
        """The best that independent items can do."""
        return self._best_prior(replace(self._given.simplest, level=NO_BUNDLES, size=1, rank=0))

    def _best_size(self, here: Settings, largest: int, mixtures: int) -> Settings:
        """Double the components while that is worthwhile. Few of them get a second chance."""
        if self._given.components:
            return here
        best, largest = replace(here, size=1, mixtures=1), min(largest, self._most_components(here))
        for size in (size for size in _SIZES[1:] if size <= largest):
            before, larger = best, self.averaged(replace(here, size=size), mixtures)
            best = max([before, larger], key=self._trials.score)
            if size >= _SMALLEST_AVERAGED and not self._is_worthwhile(larger, before):
                break
        return best

    def _best_prior(self, here: Settings) -> Settings:
        if self._given.prior is not None:
            return here
        return self._walk(here, "prior", _PRIORS)

    def _best_level(self, here: Settings) -> Settings:
        """Try ever fewer bundles, until they are clearly too few."""
        best = here
        for level in reversed(self._levels):
            fewer = replace(here, level=level)
            if level < best.level and self._trials.is_better(best, fewer, _CLEARLY):
                break
            best = max([best, fewer], key=self._trials.score)
        return best

    def _is_clearly_better(self, one: Settings, other: Settings) -> bool:
        gain, error = self._trials.gain(one, other)
        return gain > max(_CLEARLY * error, self._negligible(other))

    def _negligible(self, settings: Settings) -> float:
        return _NEGLIGIBLE * abs(self._trials.score(settings))

    def _is_worthwhile(self, dearer: Settings, cheaper: Settings) -> bool:
        score = self._trials.score
        whole = score(dearer) - score(replace(self._given.simplest, size=1, rank=0))
        return score(dearer) - score(cheaper) > max(_WORTHWHILE * whole, self._negligible(cheaper))

    def averaged(self, here: Settings, mixtures: int) -> Settings:
        """Up to so many mixtures of this size, unless it is small or the user's."""
        if self._given.components or here.size < _SMALLEST_AVERAGED:
            return replace(here, mixtures=1)
        return replace(
            here, mixtures=max(1, min(mixtures, self._most_components(here) // here.size))
        )

    def _most_components(self, here: Settings) -> int:
        return max(1, min(_MOST_COMPONENTS, _MOST_ENTRIES // self._trials.bundles_at(here.level)))

    def _walk(self, here: Settings, name: str, values: Sequence[Any], toll: float = 0) -> Settings:
        """Step along these values of one setting, in whichever direction the score rises.

        A step to a larger value must gain the `toll`, and one to a smaller value may lose it.
        """
        place, best = values.index(getattr(here, name)), here
        for direction, least in (values[place + 1 :], toll), (values[:place][::-1], -toll):
            for value in direction:
                if self._trials.gain(step := replace(here, **{name: value}), best)[0] <= least:
                    break
                best = step
            if best != here:
                break
        return best


def _complexity(settings: Settings) -> tuple[int, ...]:
    """An average of mixtures counts as the most complex, whatever their size."""
    is_average = settings.mixtures > 1
    return is_average, settings.rank, settings.level, 0 if is_average else settings.size
