"""Laws for demand that is often zero, with a given mean and variance at each step.

Cutting a symmetric law off at zero would raise its mean, and would give a rare order no chance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import betainc, ndtr

from qdecast.arrays import Floats

Support: TypeAlias = Literal["real", "counts", "amounts"]
"""Any number; whole numbers from zero up; or any number from zero up, and often exactly zero."""

# The least share of exact zeros in a series of amounts. Set by hand.
_ZERO_SHARE = 0.1
# Counts are tabulated one by one up to here, and then in steps of this ratio.
_EXACT_COUNTS, _COUNT_RATIO = 64, 1.04
# Just above 1, where the negative binomial becomes Poisson's law.
_LEAST_DISPERSION = 1 + 1e-6
# Beyond this, not every whole number is a float, so that every value would look like a count.
_LARGEST_COUNT = 2.0**40


def support_of(values: Floats) -> Support:
    seen = values[~np.isnan(values)]
    if not len(seen) or seen.min() < 0:
        return "real"
    if seen.max() < _LARGEST_COUNT and (seen == np.round(seen)).all():
        return "counts"
    return "amounts" if np.mean(seen == 0) >= _ZERO_SHARE else "real"


@dataclass(frozen=True)
class NegativeBinomial:
    mean: Floats
    variance: Floats

    def at(self, scores: Floats) -> Floats:
        """The count at each normal score. The last axis of `scores` runs over the steps."""
        counts, below = self._table
        # Each step's chances lie in a unit interval of their own, so one search serves all.
        shifts = 2 * np.arange(len(below))
        chances = np.clip(ndtr(scores), 1e-9, 1 - 1e-9) + shifts
        found = np.interp(chances, (below + shifts[:, None]).ravel(), np.tile(counts, len(below)))
        return np.asarray(np.ceil(np.clip(found, 0, counts[-1])))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Some counts from −1 up, and for each step the chance of at most that many."""
        dispersion = np.maximum(self.variance / self.mean, _LEAST_DISPERSION)
        top = float(np.max(self.mean + 7 * np.sqrt(dispersion * self.mean) + 12 * dispersion))
        ratios = np.arange(1, np.log(max(top / _EXACT_COUNTS, 1)) / np.log(_COUNT_RATIO) + 1)
        counts = np.r_[: min(top, _EXACT_COUNTS) + 1, np.ceil(_EXACT_COUNTS * _COUNT_RATIO**ratios)]
        size = self.mean / (dispersion - 1)
        below = betainc(size[:, None], counts + 1, 1 / dispersion[:, None])
        below[:, -1] = 1
        return np.append(-1, counts), np.pad(below, ((0, 0), (1, 0)))


@dataclass(frozen=True)
class CensoredNormal:
    """max(0, a + b·z), with a and b chosen to give the mean and the variance."""

    mean: Floats
    variance: Floats

    def at(self, scores: Floats) -> Floats:
        shifts, means, ratios = _censored_moments()
        shift = np.interp(self.mean / np.sqrt(self.variance), ratios, shifts)
        scale = self.mean / np.exp(np.interp(shift, shifts, np.log(means)))
        return np.asarray(scale * np.maximum(shift + scores, 0))


@cache
def _censored_moments() -> tuple[Floats, Floats, Floats]:
    """For some shifts a: the mean of max(0, a + z), and that mean over the standard deviation."""
    shifts = np.linspace(-4, 8, 481)
    density = np.exp(-(shifts**2) / 2) / np.sqrt(2 * np.pi)
    means = shifts * ndtr(shifts) + density
    return shifts, means, means / np.sqrt(shifts * means + ndtr(shifts) - means**2)
