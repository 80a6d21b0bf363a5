"""Intervals, sized by the errors that the model made on rows it had not yet seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from qdecast.arrays import Floats, Ints
from qdecast.structural import defaults
from qdecast.structural.detection.profile import main_period, median, phases
from qdecast.structural.filter import impulse_response
from qdecast.structural.selection import PastForecasts, recency_weights
from qdecast.structural.uncertainty import (
    WIDEST_Z95,
    Z80,
    Z95,
    Uncertainty,
    normal_half_width,
    tail_weight,
)

_NORMAL_MEAN, _NORMAL_MEDIAN = (2 / np.pi) ** 0.5, 0.6745
# The spread is worked out at so many horizons, up to so many histories or so many steps.
_POINTS, _HISTORIES, _MOST_STEPS = 14, 4, 1 << 15
# Past errors are pooled over bands of horizons that differ by this factor.
_BAND = 3
# Times with under this share of the usual spread say nothing of the errors' shape.
_CALM = 0.3


@dataclass(frozen=True)
class SeasonalSpread:
    """How the size of errors varies over a season: a factor for each equal part of it."""

    period: float
    factors: tuple[float, ...]

    def __post_init__(self) -> None:
        if self.period < 1 or min(self.factors, default=0) <= 0:
            raise ValueError("a seasonal spread needs a period and positive factors")

    def at(self, rows: Ints) -> Floats:
        return np.array(self.factors)[phases(rows, self.period, len(self.factors))]


@dataclass(frozen=True)
class Departure:
    """A move of the last rows that may or may not go on. The 95% interval holds both levels."""

    size: float
    lifetime: float
    """Of that doubt, in steps."""
    kept: float | None
    """The lifetime of the move in the forecast. None, in older models, widens both sides alike."""

    def widened(self, usual: Floats, steps: Ints, level: float, side: int) -> Floats:
        # The wider the interval, the longer it must allow for a departure that goes on.
        z = normal_half_width(level)
        reach: Floats = abs(self.size) * z * np.exp((1 - steps) / (self.lifetime * max(z**2, 1)))
        if self.kept is None:
            return np.hypot(usual, reach / Z80)
        share = np.exp(-steps / self.kept) if self.kept else 0.0
        return usual + reach / Z95 * (1 - share if side * self.size > 0 else share)

    def after(self, steps: int) -> Departure:
        return replace(self, size=self.size * float(np.exp(-steps / self.lifetime)))


@dataclass(frozen=True)
class Intervals:
    uncertainty: Uncertainty
    seasons: tuple[SeasonalSpread, ...]
    last_row: int
    """Where step 0 lies among the seasons' rows."""
    departure: Departure | None = None

    def half_widths(self, steps: Ints, level: float, side: int = 1) -> Floats:
        """From the forecast to the upper limit, or with a side of −1 to the lower one."""
        usual = self.uncertainty.half_width(steps.astype(float), level)
        usual *= seasonal_factors(self.seasons, self.last_row + steps)
        return self.departure.widened(usual, steps, level, side) if self.departure else usual

    def scaled(self, unit: float) -> Intervals:
        spreads = tuple(unit * spread for spread in self.uncertainty.spreads)
        uncertainty = replace(self.uncertainty, spreads=spreads)
        departure = self.departure and replace(self.departure, size=unit * self.departure.size)
        return replace(self, uncertainty=uncertainty, departure=departure)


def seasonal_factors(seasons: Sequence[SeasonalSpread], rows: Ints) -> Floats:
    factors = np.ones(rows.shape)
    for season in seasons:
        factors *= season.at(rows)
    return factors


def size_intervals(
    past: PastForecasts,
    weights: Floats,
    z: Floats,
    seasons: Sequence[float],
    free: Floats,
    skipped: int,
) -> Intervals:
    """For a forecast that starts `skipped` steps after the last row of z.

    The filter's own error variance gives the shape across horizons, and past errors its scale.
    `free` has two rows: the variance of each cycle whose frequency was fitted, and of its estimate.
    """
    length, count = len(z), np.count_nonzero(~np.isnan(z))
    reach = min(_HISTORIES * length, _MOST_STEPS)
    steps = np.unique((reach ** np.linspace(0, 1, _POINTS)).round().astype(np.int64))
    ahead, rates = steps + skipped, past.candidates.rates
    # The forecast's variance sums the squared impulse responses.
    response = impulse_response(rates, weights @ past.gains, min(reach + skipped, 2 * _MOST_STEPS))
    growth = np.cumsum(response**2)

    def expected(horizons: Ints) -> Floats:
        beyond = np.maximum(horizons / len(growth), 1)
        return np.asarray(growth[np.minimum(horizons, len(growth)) - 1] * beyond)

    spreads = seasonal_spreads(z, seasons)
    bands, scales, standard = _calibrate(past, weights, spreads, expected(past.horizons) ** 0.5)
    own = expected(ahead) * np.interp(np.log(ahead), np.log(bands), scales) ** 2

    own += _grown_variance(weights @ past.next_errors, spreads, scales[0])

    # Where the candidates part ways on the level and the trend, none of them can be sure.
    real = rates.imag == 0
    paths = past.states[:, -1, real].real @ np.exp(np.outer(rates[real].real, ahead))
    disagreement = weights @ (paths - weights @ paths) ** 2
    # White noise around steady sinusoids needs no allowance; a level that moves needs it all.
    moving = 1 - 1 / growth[min(length, len(growth)) - 1]
    untested = np.interp(ahead / length, (defaults.TEST_REACH, 1), (0, 1))
    unseen = defaults.UNSEEN_CHANGE * moving * untested
    own *= 1 + (defaults.SELECTION_ROWS / count) ** 2 + unseen
    # Past errors already hold the disagreement, as far ahead as they reach.
    variances = np.maximum(own, disagreement) + _dephasing(free, ahead / length)
    sizes = np.sqrt(np.maximum.accumulate(variances))
    power = np.log((sizes[-1] + 1e-300) / (sizes[-2] + 1e-300)) / np.log(steps[-1] / steps[-2])
    tail = min(tail_weight(standard) + defaults.LEAST_TAIL * moving + 1 / count, 1)
    uncertainty = Uncertainty(
        tuple(map(float, steps)), tuple(sizes.tolist()), min(float(power), 0.5), float(tail)
    )
    return Intervals(uncertainty, spreads, length - 1 + skipped)


def seasonal_spreads(z: Floats, seasons: Sequence[float]) -> tuple[SeasonalSpread, ...]:
    """From the errors of repeating the last cycle, which are out of sample and need no model."""
    lag = round(main_period(seasons, len(z), defaults.SPREAD_CYCLES))
    if lag < 2:
        return ()
    changes = z[lag:] - z[:-lag]
    rows = np.flatnonzero(~np.isnan(changes))
    if len(rows) < defaults.SPREAD_CYCLES * lag / 2:
        return ()
    sizes, found = np.abs(changes[rows] - np.median(changes[rows])), []
    # A few huge changes would otherwise mark their times for good.
    sizes = np.minimum(sizes, defaults.ERROR_BOUND**2 * sizes.mean())
    for period in seasons:
        if period > len(z) / 2 or not sizes.any():
            continue
        bins = round(period) if period == seasons[0] else round(period / seasons[0])
        bins = max(
            min(bins, defaults.SPREAD_BINS if period <= lag else defaults.LONG_SPREAD_BINS), 2
        )
        phase = phases(rows + lag, period, bins)
        factors = _shrunk_means(
            sizes / sizes.mean(), phase, ((rows + lag) // period).astype(int), bins
        )
        if np.ptp(factors) > 0:
            found.append(SeasonalSpread(period, tuple(factors.tolist())))
            sizes = sizes / factors[phase]
    return tuple(found)


def _shrunk_means(sizes: Floats, phase: Ints, cycle: Ints, bins: int) -> Floats:
    """The mean size in each bin, drawn towards 1 as far as the cycles disagree on it."""
    cells = cycle * bins + phase
    counts = np.bincount(cells, minlength=(cycle[-1] + 1) * bins).reshape(-1, bins)
    table = np.bincount(cells, sizes, counts.size).reshape(-1, bins) / np.maximum(counts, 1)
    cycles = (counts > 0).sum(axis=0)
    if (known := cycles > 1).sum() < 2:
        return np.ones(bins)
    means = table.sum(axis=0) / np.maximum(cycles, 1)
    doubts = ((table - means) ** 2 * (counts > 0)).sum(axis=0)[known] / (cycles * (cycles - 1))[
        known
    ]
    chance = defaults.SPREAD_CAUTION * doubts.mean() + 1e-300
    real = means[known].var() - chance
    if chdtrc(known.sum() - 1, known.sum() * means[known].var() / chance) > defaults.SPREAD_CHANCE:
        return np.ones(bins)
    factors = np.ones(bins)
    factors[known] += (
        (means[known] - 1) * real / (real + doubts.mean() * np.minimum(means[known], 1))
    )
    return np.maximum(factors, defaults.QUIETEST_SHARE)


def _calibrate(
    past: PastForecasts, weights: Floats, seasons: Sequence[SeasonalSpread], expected: Floats
) -> tuple[Floats, Floats, Floats]:
    """Bands of horizons, the scale of past errors in each, and those errors over their scales."""
    first = weights @ past.next_errors
    rows = np.flatnonzero(~np.isnan(first))
    rows = rows[len(rows) // 2 :]
    # Calm times count for little. Over their small factors, the slightest error would look huge.
    factors = seasonal_factors(seasons, rows)
    first = np.abs(first[rows]) / factors
    scale = float(np.average(first, weights=recency_weights(rows) * factors)) / _NORMAL_MEAN
    bands, scales, standard = (
        [1.0],
        [scale],
        [first[factors > _CALM * factors.mean()] / (scale or 1)],
    )

    errors = np.abs(np.tensordot(weights, past.errors, 1)) / expected
    errors /= (factors := seasonal_factors(seasons, past.origins[:, None] + past.horizons))
    recency = recency_weights(past.origins)[:, None] * factors * ~np.isnan(errors)
    band_of = np.ceil(np.log(past.horizons) / np.log(_BAND) - 1e-9)
    for band in np.unique(band_of[1:]):
        own = (band_of == band) & (recency > 0)
        if own.any():
            horizon = float(past.horizons[band_of == band].mean())
            # Errors of forecasts that overlap are not independent.
            independent = min(len(rows) / horizon, own.sum() ** 0.5 * len(past.origins) ** 0.5)
            seen = np.average(errors[own], weights=recency[own]) / _NORMAL_MEAN
            share = independent / (independent + defaults.PRIOR_ERRORS)
            scale = float(np.sqrt(share * seen**2 + (1 - share) * scale**2))
            bands.append(horizon)
            scales.append(scale)
            standard.append(errors[own & (factors > _CALM)] / (seen or 1))
    # The mean error is steadier than a quantile, so the quantile only corrects it, for all bands.
    pooled = np.sort(np.concatenate(standard))
    trusted = len(rows) / (len(rows) + defaults.QUANTILE_ROWS)
    inner, outer = pooled[(np.array([0.8, 0.95]) * len(pooled)).astype(int)]
    shape = 1 + trusted * (max(inner / Z80, outer / WIDEST_Z95) - 1)
    return np.array(bands), shape * np.array(scales), pooled


def _grown_variance(errors: Floats, seasons: Sequence[SeasonalSpread], scale: float) -> float:
    """The variance that `scale` lacks, if the errors have lately grown and stayed large.

    The median keeps a holiday or a storm from counting as such a change.
    """
    rows = np.flatnonzero(~np.isnan(errors))[-defaults.RECENT_ERROR_ROWS :]
    sizes = np.abs(errors[rows]) / np.maximum(seasonal_factors(seasons, rows), 1)
    lately = median(sizes) / _NORMAL_MEDIAN
    return lately**2 - scale**2 if lately > defaults.RECENT_ERROR_RATIO * scale else 0.0


def _dephasing(free: Floats, histories: Floats) -> Floats:
    """The variance from free cycles running out of step, at the Cramér-Rao bound."""
    strengths, errors = free
    phase_variance = 6 * errors / strengths * (histories[:, None] + 0.5) ** 2
    return np.asarray(-2 * np.expm1(-phase_variance / 2) @ strengths)
