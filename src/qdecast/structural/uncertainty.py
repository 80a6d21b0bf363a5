"""How far a forecast may be off, at each horizon."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from qdecast.arrays import Floats
from qdecast.errors import QdecastError

Z80 = NormalDist().inv_cdf(0.90)
Z95 = NormalDist().inv_cdf(0.975)
_MAX_TAIL = 0.35
WIDEST_Z95 = Z95 * math.exp(_MAX_TAIL * (Z95**2 - Z80**2) / 2)
"""In spreads, the furthest that a fitted tail can take the 95% interval."""


def normal_half_width(level: float) -> float:
    """Of the standard normal law's central `level` percent interval."""
    return -NormalDist().inv_cdf((100 - level) / 200)


@dataclass(frozen=True)
class Uncertainty:
    """The spread of the forecast's error at a few horizons, in transformed units.

    A spread is the standard deviation of the normal law with the same 80% interval. Variances
    are interpolated between the horizons, and past the last the spread grows as step^growth.
    """

    steps: tuple[float, ...]
    spreads: tuple[float, ...]
    growth: float = 0.5
    tail: float = 0.0
    """How much heavier than normal the tails are (Tukey's h); 0 is the normal law."""

    def __post_init__(self) -> None:
        steps, spreads = np.array(self.steps), np.array(self.spreads)
        if not (
            len(steps) == len(spreads) > 0
            and np.isfinite([steps, spreads]).all()
            and (np.diff(steps, prepend=0) > 0).all()
            and (np.diff(spreads, prepend=0) >= 0).all()
            and 0 <= self.growth <= 2
            and 0 <= self.tail <= 1
        ):
            raise QdecastError(
                "The forecast's uncertainty needs rising steps, a finite spread for each that "
                "never falls, a growth in [0, 2] and a tail in [0, 1]. Fit the model again."
            )

    def half_width(self, steps: Floats, level: float) -> Floats:
        """Half the width of the central `level` percent interval, `steps` ahead."""
        z = normal_half_width(level)
        unit = self.spreads[-1] or 1.0  # keeps the squares of huge or tiny values in range
        inside = np.sqrt(np.interp(steps, self.steps, (np.array(self.spreads) / unit) ** 2))
        beyond = np.maximum(np.asarray(steps) / self.steps[-1], 1) ** self.growth
        return np.asarray(unit * inside * beyond * z * np.exp(self.tail * (z**2 - Z80**2) / 2))

    @classmethod
    def from_errors(cls, errors: Floats) -> Uncertainty:
        """From free-running errors: a row for each origin, a column for each step, NaN at gaps."""
        sizes = np.abs(np.atleast_2d(errors))
        edges = np.unique(np.geomspace(1, sizes.shape[1] + 1, 12).round().astype(int))
        steps, spreads, scaled = [], [], []
        for first, stop in pairwise(edges):
            band = sizes[:, first - 1 : stop - 1]
            band = band[np.isfinite(band)]
            if band.size:
                # The mean absolute error is steadier than a quantile of a few values.
                spread = float(band.mean()) * (np.pi / 2) ** 0.5
                steps.append(float(first + stop - 1) / 2)
                spreads.append(spread)
                scaled.append(band / (spread or 1.0))
        if not steps:
            raise QdecastError("There are no errors to size the intervals by. Give more rows.")
        rising = np.maximum.accumulate(spreads)
        return cls(tuple(steps), tuple(rising.tolist()), 0.5, tail_weight(np.concatenate(scaled)))


def tail_weight(errors: Floats) -> float:
    """The `tail` that gives these errors' ratio of 95% to 80% widths, trusted as they add up."""
    inner, outer = np.quantile(np.abs(errors), [0.80, 0.95])
    if inner == 0:
        return 0.0
    tail = 2 * np.log(outer / inner * Z80 / Z95) / (Z95**2 - Z80**2)
    return float(np.clip(tail, 0, _MAX_TAIL) * len(errors) / (len(errors) + 50))
