"""One regression for a whole group, blended with each series' own fit as far as that pays.

For each of some horizons, it predicts the change from a series' local level by its last values,
its running means and its earlier seasons. A series contributes only sums of products, split into
earlier and later rows, so the group can be solved and tested without its rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from qdecast.arrays import Floats, Ints, bridged
from qdecast.forecasting.methods.structural import StructuralSeries

KNOTS = np.array([1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450])
"""The horizons that have coefficients of their own. Those between them are interpolated."""

# The numbers below were chosen on flu, FRED, air quality, Saugeen, and samples of hospital, M4
# weekly, M3 and Tourism. None of the variants that were tried moved the mean loss by over 1%.
_LAGS = 4
_LEVEL_LIFETIME, _MEAN_LIFETIMES = 3, (8, 24, 75)
# Of the shortest seasons, each up to so many steps long.
_SEASONS, _LONGEST_SEASON = 2, 400
# Earlier cycles that are averaged, the weight of each against the next, and that of none at all.
_CYCLES, _CYCLE_WEIGHT, _NO_CYCLE = 8, 0.85, 0.3
_ORIGINS, _FIRST_ORIGIN = 800, 3
# The last share of the rows tests the blend.
_HELD_OUT = 0.3
# In rows of average size.
_RIDGE = 3
# The logarithm is taken of a value plus this share of the mean, so that it may be zero.
_OFFSET = 0.03
# With this share of zeros, a series is forecast by its mean, among others of its kind.
_SPARSE_SHARE = 0.25
# In the series' own errors. It bounds a row's leverage, and so the sums.
_LARGEST_TERM = 100
# A series whose errors are below this share of its changes is exact, and has nothing to learn.
_EXACT = 1e-3
# A series' coefficients and weights come from its own rows, and from its group as if that had so
# many. So a long series may differ from its group, and a short one hardly does.
_GROUP_ROWS = 300
# A weight is halved if it is only this many standard errors, and a blend dropped below the second.
_DOUBT, _LEAST_WEIGHT = 1.0, 0.05
# It is halved too if the regression had only so many independent rows for each feature. One lucky
# stretch can pass any test, which cost lone short series of M3 up to 12%.
_ROWS_A_FEATURE = 2


@dataclass(frozen=True)
class Blend:
    """Each array has a row for each of the first knots."""

    coefficients: Floats
    weights: Floats
    """Of the regression. The series' own fit has the rest."""
    narrowing: Floats
    """The blend's error over that of the own fit, on held-out rows."""

    def at(self, steps: Ints) -> Blend:
        """With a row for each step. Past the last knot, its row holds."""
        count = len(self.weights)
        places = np.interp(np.log(steps), np.log(KNOTS[:count]), np.arange(count))
        shares = np.maximum(1 - np.abs(places[:, None] - np.arange(count)), 0)
        return Blend(shares @ self.coefficients, shares @ self.weights, shares @ self.narrowing)

    @property
    def reach(self) -> int:
        return int(KNOTS[len(self.weights) - 1])


class Design:
    """One series on its group's scale: its logarithm, unless it is signed or sparse."""

    def __init__(self, own: StructuralSeries, periods: Sequence[float]) -> None:
        y = own.history.values[:, 0]
        seen = y[~np.isnan(y)]
        self.own, self.periods = own, seasons_used(periods)
        self.sparse = bool(seen.min() >= 0 and np.mean(seen == 0) >= _SPARSE_SHARE)
        logged = seen.min() >= 0 and not self.sparse
        self.offset = _OFFSET * seen.mean() + (seen == seen.round()).all() if logged else None
        self.z = self.shared(y)
        self.filled = bridged(self.z)
        self.level = _running_mean(self.filled, _LEVEL_LIFETIME)
        self.change = float(np.abs(np.diff(self.filled)).mean())

    def shared(self, values: Floats) -> Floats:
        return values if self.offset is None else np.log(np.maximum(values, 0) + self.offset)

    def sums(self, knots: int) -> Floats:
        """(earlier and later rows, knots, terms, terms), of the products of each row's terms.

        The terms are the features, the own fit's forecast, the truth, and a 1 that counts rows.
        """
        length, steps = len(self.z), KNOTS[:knots]
        origins = np.flatnonzero(~np.isnan(self.z[:-1]))[_FIRST_ORIGIN:][-_ORIGINS:]
        targets, level = origins + steps[:, None], self.level[origins]
        truth = np.append(self.z, np.nan)[np.minimum(targets, length)] - level
        own = self.shared(self.own.transform.invert(self.own.hindcasts(origins, steps).T)) - level
        known = ~np.isnan(truth - own)
        truth, own = np.where(known, truth, 0), np.where(known, own, 0)
        unit = np.abs(truth - own).sum() / max(known.sum(), 1)
        if unit <= _EXACT * self.change or not self.change:
            known, unit = known & False, 1.0
        terms = np.dstack([self.features(origins, steps), own, truth]) / unit
        weights = known * np.exp((origins / length - 1) / 2)
        if not self.sparse:
            # One step of reweighting towards absolute errors, from a forecast that favours neither.
            misses = np.abs(truth - own / 2)
            usual = misses.sum(axis=1) / np.maximum(known.sum(axis=1), 1) + 1e-300
            weights /= np.sqrt(np.maximum(misses / usual[:, None], 1))
        weights /= np.maximum(np.abs(terms).max(axis=2) / _LARGEST_TERM, 1)
        rows = np.dstack([terms * weights[..., None], known])
        later = (targets >= length - _HELD_OUT * min(length, _ORIGINS))[..., None]
        return np.array([(rows * ~later).mT @ rows, (rows * later).mT @ rows])

    def blended(self, blend: Blend, forecast: Floats) -> Floats:
        """From the own fit's forecast to the blend's, both in the user's units."""
        steps = np.arange(1, len(forecast) + 1)
        last = np.flatnonzero(~np.isnan(self.z))[-1:]
        ahead = steps + len(self.z) - 1 - last
        each, own = blend.at(ahead), self.shared(forecast)
        pooled = np.sum(self.features(last, ahead)[:, 0] * each.coefficients, axis=1)
        z = own + each.weights * (self.level[last] + pooled - own)
        if self.offset is None:
            return np.asarray(z)
        # The offset can carry a small forecast below zero.
        return np.asarray(np.maximum(np.exp(z) - self.offset, forecast / 10))

    def features(self, origins: Ints, steps: Ints) -> Floats:
        """(steps, origins, features). Each is made from the rows up to its origin."""
        z, level = self.filled, self.level
        recent = [z[np.maximum(origins - lag, 0)] for lag in range(_LAGS)]
        recent += [_running_mean(z, lifetime)[origins] for lifetime in _MEAN_LIFETIMES]
        columns = [np.full(len(origins), self.change), *(np.array(recent) - level[origins])]
        for period in self.periods:
            columns += self._earlier_cycles(origins, steps, period)
        table = np.empty((len(steps), len(origins), len(columns)))
        for number, column in enumerate(columns):
            table[..., number] = column
        return table

    def _earlier_cycles(self, origins: Ints, steps: Ints, period: float) -> list[Floats]:
        """How the series stood to its level at this time of earlier cycles, and what followed."""
        z, level = self.filled, self.level
        cycles = np.arange(np.clip(len(z) // period, 1, _CYCLES))[:, None]
        back = np.round((np.ceil(steps / period) + cycles) * period).astype(np.int64)
        then = origins - back[..., None]
        weights = (then >= 0) * _CYCLE_WEIGHT ** cycles[..., None]
        then = np.maximum(then, 0)
        target = np.minimum(then + steps[:, None], origins)
        around = (z[np.maximum(target - 1, 0)] + z[np.minimum(target + 1, origins)]) / 2
        rises = [weights * (values - level[then]) for values in (z[target], around, z[then])]
        total = weights.sum(axis=0) + _NO_CYCLE
        return [rises[0][0], *(rise.sum(axis=0) / total for rise in rises)]


def seasons_used(periods: Sequence[float]) -> list[float]:
    return [period for period in periods if period <= _LONGEST_SEASON][:_SEASONS]


def count_features(periods: Sequence[float]) -> int:
    return 1 + _LAGS + len(_MEAN_LIFETIMES) + 4 * len(seasons_used(periods))


@dataclass(frozen=True)
class Regression:
    """A group's, from the sum of its members' `Design.sums`."""

    sums: Floats

    def blend(self, member: Design | None = None) -> Blend | None:
        """For the group, or adapted to a member. None if it gains nothing on the later rows."""
        sums, tests, knots = self.sums, self._tests, self.sums.shape[1]
        rows = tests[3]
        if member and (total := sums[:, 0, -1, -1].sum()):
            own, share = member.sums(knots), _GROUP_ROWS / total
            if not own.any():
                return None
            sums = own + share * sums
            mine = _tested(_coefficients(sums[0]), own[1])
            tests = mine + share * tests
            rows = np.minimum(tests[3] ** 2 / (mine[3] + share**2 * rows + 1e-9), rows)
        gain, size, error, _ = tests
        best = gain / size
        # Errors of forecasts that overlap are not independent.
        doubt = _DOUBT**2 * error / size / np.maximum(rows / KNOTS[:knots] ** 0.5, 1e-9)
        learnt = self.sums[0, :, -1, -1] / KNOTS[:knots]
        trust = learnt / (learnt + _ROWS_A_FEATURE * (sums.shape[-1] - 3))
        weights = np.clip(best**3 / (best**2 + doubt), 0, 1) * trust
        if weights.max() < _LEAST_WEIGHT:
            return None
        left = 1 - (2 * weights * gain - weights**2 * size) / error
        return Blend(_coefficients(sums.sum(axis=0)), weights, np.sqrt(np.clip(left, 0.25, 1)))

    @cached_property
    def _tests(self) -> Floats:
        return _tested(_coefficients(self.sums[0]), self.sums[1])


def _coefficients(sums: Floats) -> Floats:
    count = sums.shape[-1] - 3
    products, rows = sums[:, :count, :count], np.maximum(sums[:, -1, -1], 1)
    ridge = np.trace(products, axis1=1, axis2=2) / count * (_RIDGE / rows + 1e-4) + 1e-9
    solution = np.linalg.solve(
        products + ridge[:, None, None] * np.eye(count), sums[:, :count, -2:-1]
    )
    return np.asarray(solution[..., 0])


def _tested(coefficients: Floats, sums: Floats) -> Floats:
    """Σ d·e, Σ d², Σ e² and the rows, for the own fit's error e and the regression's lead d on it.

    Each knot borrows from its neighbours.
    """
    knots = len(coefficients)
    lead = np.hstack([coefficients, np.tile([-1, 0, 0], (knots, 1))])
    error = np.zeros_like(lead)
    error[:, -3:-1] = -1, 1
    pairs = (lead, error), (lead, lead), (error, error)
    totals = np.array([np.einsum("ki,kij,kj->k", a, sums, b) for a, b in pairs])
    rows = sums[:, -1, -1]
    near = np.exp(-0.5 * ((np.arange(knots)[:, None] - np.arange(knots)) / 2) ** 2)
    return np.vstack([totals @ near + [[0], [1e-9], [1e-9]], rows])


def _running_mean(z: Floats, lifetime: float) -> Floats:
    keep = np.exp(-1 / lifetime)
    return np.asarray(lfilter([1 - keep], [1, -keep], z) / (1 - keep ** np.arange(1, len(z) + 1)))
