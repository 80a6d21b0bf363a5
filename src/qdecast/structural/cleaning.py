"""A series as the filter sees it: at one level, with no gaps, and its outliers set apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdecast.arrays import Complexes, Floats, bridged
from qdecast.structural import defaults
from qdecast.structural.detection.faults import Disturbance
from qdecast.structural.detection.interventions import find_interventions
from qdecast.structural.detection.profile import (
    main_period,
    median,
    median_down,
    rests,
    robust_spread,
    running_median,
    seasonal_profile,
)
from qdecast.structural.powers import Powers

# A slower wave could have been bent around a shift, and would then hide it.
_QUICK_CYCLES = 6
# However many sinusoids were fitted, the residual is taken to keep this share of its variance.
_LEAST_FREEDOM = 0.3


@dataclass(frozen=True)
class Waves:
    """The fitted seasons and cycles, held fixed: Σ Re(amplitude · exp(rate · row))."""

    rates: Complexes
    amplitudes: Complexes

    @classmethod
    def none(cls) -> Waves:
        return cls(np.zeros(0, np.complex128), np.zeros(0, np.complex128))

    def values(self, length: int, fewest_cycles: float = 0) -> Floats:
        quick = self.rates.imag * length >= 2 * np.pi * fewest_cycles
        if not quick.any():
            return np.zeros(length)
        return Powers(self.rates[quick], length).combine(self.amplitudes[quick])


@dataclass(frozen=True)
class Cleaned:
    z: Floats
    """Without shifts and departures, and with NaN at gaps, spikes and outages."""
    offsets: Floats
    """What the shifts added to each row, measured from the latest level that is believed."""
    departures: Floats
    """What moves that are too new to be believed added to the last rows."""
    events: list[Disturbance]
    filled: Floats
    """z without the excess of its outliers, and with the seasons carried across its gaps."""
    excess: Floats
    resting: bool
    """It often lies on its floor. The other rows are then its sales or showers, and no outliers."""

    @property
    def outlier_rate(self) -> float:
        """The log of the share of an outlier's excess that the next row still has."""
        share = self.excess[1:] @ self.excess[:-1] / (self.excess @ self.excess + 1e-300)
        return float(np.log(max(float(share), 1e-9)))

    def believed(self, trust: Floats) -> Floats:
        """A row for each candidate, with the share of the outliers' excess that it trusts."""
        return self.filled + np.outer(trust, self.excess) if self.excess.any() else self.filled

    def capped(self, waves: Waves, seasons: Sequence[float]) -> Cleaned:
        guide = waves.values(len(self.z))
        excess = outlier_excess(self.z, guide, seasons, len(waves.rates))
        return replace(self, filled=guide + bridged(self.z - guide - excess), excess=excess)


def cleaned(z: Floats, waves: Waves, periods: Sequence[float]) -> Cleaned:
    """No outlier is capped yet. `periods` are those of the seasons that the series may have."""
    length, resting = len(z), rests(z)
    guide = waves.values(length, _QUICK_CYCLES)
    guide += seasonal_profile(
        z - guide, [p for p in periods if _QUICK_CYCLES * p <= length] or periods[:1]
    )
    events, lost = ([], False) if resting else find_interventions(z - guide, periods)
    offsets, departures, excess = np.zeros((3, length))
    for event in events:
        if event.kind == "departure":
            departures[event.first :] += event.size
        elif event.kind == "level shift":
            offsets[: event.first] -= event.size
    steady = np.where(lost, np.nan, z - offsets - departures)
    filled = guide + bridged(steady - guide)
    return Cleaned(steady, offsets, departures, events, filled, excess, resting)


def outlier_excess(z: Floats, waves: Floats, seasons: Sequence[float], sinusoids: int) -> Floats:
    """How far each row lies beyond the usual errors of `waves`, a fit of so many sinusoids.

    Errors are taken from a running level, so that its wander is kept. So is what happens at the
    same time in most neighbouring cycles, since that is a season that has changed.
    """
    residual, seen, rows = z - waves, ~np.isnan(z), len(z)
    if rests(z):
        return np.zeros(rows)
    fewest, most = defaults.LEVEL_ROWS
    season = main_period([period for period in seasons if period <= most], rows)
    width = max(np.clip(seen.sum() * defaults.LEVEL_SHARE, fewest, most), season + 1)
    errors = residual.copy()
    errors[seen] = _off_level(residual[seen], int(width))

    inflated = errors[seen] / max(1 - 2 * sinusoids / seen.sum(), _LEAST_FREEDOM) ** 0.5
    scale = robust_spread(inflated)
    heaviness = max(np.sqrt(np.mean(inflated**2)) / scale, 1)
    cap = scale * max(defaults.NORMAL_CAP / heaviness, defaults.TIGHTEST_CAP)
    habit = _habit(errors, round(main_period(seasons, rows, defaults.HABIT_CYCLES + 1)))
    allowed = np.clip(errors, np.minimum(habit, 0) - cap, np.maximum(habit, 0) + cap)
    return np.where(seen, errors - allowed, 0.0)


def _off_level(values: Floats, width: int) -> Floats:
    """A median lags behind a trend at the ends, so the usual rise is taken out first."""
    lag = max(len(values) // 2, 1)
    flat = values - median(values[lag:] - values[:-lag]) / lag * np.arange(len(values))
    return np.asarray(flat - running_median(flat, width))


def _habit(errors: Floats, period: int) -> Floats:
    """At each row, the median error at the same time in the nearest few cycles."""
    if period < 2:
        return np.zeros(len(errors))
    count, (cycle, phase) = defaults.HABIT_CYCLES, np.divmod(np.arange(len(errors)), period)
    first = np.clip(cycle - count // 2, 0, (len(errors) - 1 - phase) // period + 1 - count)
    return median_down(errors[(first + np.arange(count)[:, None]) * period + phase])
