"""A group's usual season, growth and errors, for a member too young to show its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import uniform_filter1d

from qdecast.arrays import Complexes, Floats, Ints, bridged
from qdecast.series.panel import Observed

LONGEST_SEASON = 1100
"""In steps. No longer season is lent."""
CYCLES_TO_SEE = 2
"""A series lends a season after so many cycles, and until then borrows it."""
LAGS = np.array([1, 3, 10, 30, 100, 300])
"""The steps over which a member's changes are measured."""

_CYCLES_USED, _HARMONICS = 3, 26
# Without a season, growth is measured over so many rows. Changes are, over at least the second.
_GROWTH_ROWS, _CHANGE_ROWS = 12, 48
# A lone lender's season is doubted by this share of its variance. Set by hand.
_PRIOR_DOUBT = 0.1
# The least that a season leaves of the level, so that a history can be divided by it.
_LEAST_FACTOR = 0.05
# In a series' own size. It keeps one wild member from speaking for its group.
_LARGEST_TRAIT = 10


@dataclass(frozen=True)
class Season:
    """Harmonics of the calendar, as shares of the level or of `Profile.size`."""

    period: float
    amplitudes: Complexes
    doubt: float
    """The variance of the members' own seasons about this one."""

    @property
    def frequencies(self) -> Floats:
        return 2 * np.pi * np.arange(1, len(self.amplitudes) + 1) / self.period

    def at(self, steps: Ints) -> Floats:
        """At these `calendar_steps`."""
        waves = np.exp(1j * np.outer(steps % self.period, self.frequencies))
        return np.asarray((waves @ self.amplitudes).real)


@dataclass(frozen=True)
class Profile:
    size: float | None
    """The members' usual spread. None if they are never negative: then all is relative to level."""
    seasons: tuple[Season, ...]
    growth: float
    """In each step."""
    growth_doubt: float
    changes: Floats
    """The standard deviation of a change that no season explains, over each of the `LAGS`."""

    @property
    def noise(self) -> float:
        """What is new in each row. It counts twice in a change."""
        return float(self.changes[0] / 2**0.5)

    def change_over(self, steps: Floats) -> Floats:
        return np.sqrt(np.interp(steps, LAGS, self.changes**2))

    def seasonal(self, values: Floats, steps: Ints, sign: int = 1) -> Floats:
        """The values with the seasons put in, or with a sign of −1 taken out."""
        for season in self.seasons:
            if self.size is None:
                values = values * np.maximum(1 + season.at(steps), _LEAST_FACTOR) ** sign
            else:
                values = values + sign * self.size * season.at(steps)
        return values

    def lent_to(self, history: Observed) -> Profile:
        """With only the seasons that this history is too short to show, and does not belie."""
        rows = len(history.values) - int(np.isnan(history.values[:, 0]).argmin())
        young = tuple(one for one in self.seasons if rows < CYCLES_TO_SEE * one.period)
        lent, y = replace(self, seasons=young), history.values[:, 0]
        seen = np.flatnonzero(~np.isnan(y))
        if young and len(seen) > 3:
            flat = lent.seasonal(y, calendar_steps(history), -1)[seen]
            if self.size is None:
                flat *= np.abs(y[seen]).sum() / (np.abs(flat).sum() or 1)
            before, after = (_scatter(seen, values) for values in (y[seen], flat))
            # Odds of e³ to 1 overrule the group.
            if (len(seen) - 2) / 2 * np.log(after / before) > 3:
                return replace(self, seasons=())
        return lent


def calendar_steps(history: Observed, first: int = 0, count: int | None = None) -> Ints:
    """Numbers for its rows, which are the same at the same time for all series with one step."""
    timeline, rows = history.timeline, len(history.values)
    rule = "wall_clock" if timeline.rule == "elapsed" else timeline.rule
    common = replace(timeline, rule=rule, origin=0, zone=None, any_day=True)
    start = int(common.locate(timeline.stamps(rows - 1, 1))[0][0]) - rows + 1 + first
    return np.arange(start, start + (rows if count is None else count))


def traits(history: Observed, periods: Sequence[float]) -> Floats:
    """What one member adds to its group's sums, as (relative and absolute, traits, moments).

    The moments of a trait x are 1, Re x, Im x and |x|², or zeros if the member lacks it.
    """
    y = history.values[:, 0]
    first = int(np.isnan(y).argmin())
    y, steps = bridged(y[first:]), calendar_steps(history)[first:]
    signed, lags = y.min() < 0, min(_GROWTH_ROWS, len(y) // 2)
    found: list[Complexes] = []
    smooth, cycle = y, 0
    for period, count in _harmonic_counts(periods):
        if len(y) < CYCLES_TO_SEE * period:
            found.append(np.full(count, np.nan + 0j))
            continue
        lags, span = round(period), round(min(_CYCLES_USED, len(y) // period - 1) * period)
        # A whole number of the shorter cycles, such as 52 weeks, repeats them all.
        cycle = round(period / (cycle or 1)) * (cycle or 1)
        rows = slice(len(y) - span - lags // 2, len(y) - lags // 2)
        rough, smooth = smooth, _centred_mean(y, lags)
        unit = _spread(y) if signed else np.where(smooth[rows] > 0, smooth[rows], np.inf)
        shape = (rough - smooth)[rows] / unit
        turn = np.exp(-2j * np.pi * np.arange(1, count + 1) * (steps[rows.start] % period) / period)
        found.append(turn * (_analysis(period, count, span) @ shape))
    recent, earlier = y[-lags:].mean(), y[-2 * lags : -lags].mean()
    size = _spread(y) if signed else (recent + earlier) / 2
    # Its growth and changes still hold any season that it is too short to show. So they are kept
    # apart by the number of seasons taken out.
    paces = np.full((len(found) + 1, 1 + len(LAGS)), np.nan)
    table = np.zeros((2, 1 + paces.size + sum(map(len, found)), 4))
    if size > 0:
        z = np.log(y) if y.min() > 0 else y / size
        changes = _changes(np.where(np.isnan(history.values[first:, 0]), np.nan, z), cycle)
        shown = sum(not np.isnan(one[0]) for one in found)
        paces[shown] = (recent - earlier) / size / lags, *changes
        values = np.concatenate([paces.ravel(), *found])
        values /= np.maximum(np.nan_to_num(np.abs(values)) / _LARGEST_TRAIT, 1)
        values = np.append(np.log(size), values)
        moments = [~np.isnan(values), values.real, values.imag, np.abs(values) ** 2]
        table[int(signed)] = np.nan_to_num(np.column_stack(moments))
    return table


def typical(sums: Floats, periods: Sequence[float]) -> Profile | None:
    """From the sum of the members' `traits`. None if there was no member to learn from."""
    signed = sums[1, 0, 0] > sums[0, 0, 0]
    counts, real, imaginary, squares = sums[int(signed)].T
    if not counts[0]:
        return None
    divisor = np.maximum(counts, 1)
    means = (real + 1j * imaginary) / divisor
    powers = np.abs(means) ** 2
    variances = np.maximum(squares - counts * powers, 0) / np.maximum(counts - 1, 1)
    variances += _PRIOR_DOUBT * powers / divisor**2
    # What chance alone would leave of unrelated members' traits is taken off.
    believed = means * np.maximum(1 - variances / divisor / (powers + 1e-300), 0)
    seasons, first = [], 1 + (len(_harmonic_counts(periods)) + 1) * (1 + len(LAGS))
    pace = max(row for row in range(1, first, 1 + len(LAGS)) if counts[row])
    changes = np.maximum.accumulate(np.maximum(means[pace + 1 :][: len(LAGS)].real, 1e-6))
    for period, count in _harmonic_counts(periods):
        own = slice(first, first := first + count)
        if powers[own].sum() > 2 * np.sum((variances / divisor)[own]):
            # Part of the members' scatter is only the noise of the few cycles that were used.
            scatter = float(variances[own].sum() / 2)
            noise = changes[0] ** 2 / 2 / _CYCLES_USED * min(2 * count / period, 1)
            seasons.append(Season(period, believed[own], max(scatter - noise, scatter / 4)))
    # A growth is carried far, so it must stand out more.
    sure = powers[pace] > 4 * variances[pace] / divisor[pace]
    growth = float(believed[pace].real * sure), float(variances[pace])
    return Profile(
        float(np.exp(means[0].real)) if signed else None, tuple(seasons), *growth, changes
    )


def _harmonic_counts(periods: Sequence[float]) -> list[tuple[float, int]]:
    """A season has only the harmonics that are slower than the next shorter season."""
    used = [period for period in periods if period <= LONGEST_SEASON]
    return [
        (period, int(np.clip(period / shorter // 2, 1, _HARMONICS)))
        for period, shorter in zip(used, [1, *used], strict=False)
    ]


@lru_cache(64)
def _analysis(period: float, count: int, rows: int) -> Complexes:
    """The matrix that takes so many rows to their harmonics' amplitudes, by least squares."""
    phases = 2 * np.pi * np.outer(np.arange(rows), np.arange(1, count + 1)) / period
    inverse = np.linalg.pinv(np.hstack([np.cos(phases), np.sin(phases), np.ones((rows, 1))]), 1e-3)
    return np.asarray(inverse[:count] - 1j * inverse[count:-1])


def _centred_mean(y: Floats, rows: int) -> Floats:
    origins = (0,) if rows % 2 else (0, -1)
    means = np.mean([uniform_filter1d(y, rows, origin=origin) for origin in origins], axis=0)
    # The filter's running sum leaves dust where all is zero.
    return np.where(np.abs(means) > 1e-9 * np.abs(y).max(), means, 0)


def _changes(z: Floats, cycle: int) -> Floats:
    """Over each of the `LAGS`, or NaN. Subtracting the cycle before doubles their variance."""
    z = (z[cycle:] - z[:-cycle]) / 2**0.5 if cycle else z
    sizes = np.full(len(LAGS), np.nan)
    for number, lag in enumerate(LAGS[len(z) >= 2 * LAGS]):
        changes = (z[lag:] - z[:-lag])[-max(_CHANGE_ROWS, 2 * cycle) :]
        if len(changes := changes[~np.isnan(changes)]) > 1:
            sizes[number] = changes.std()
    return sizes


def _spread(y: Floats) -> float:
    return float(y.std()) or 1.0


def _scatter(rows: Ints, values: Floats) -> float:
    """The sum of squares about a straight line."""
    rows, values = rows - rows.mean(), values - values.mean()
    return float(np.sum((values - rows * (rows @ values) / (rows @ rows)) ** 2)) + 1e-300
