"""Keeps holidays and storms from bending the lasting shape of a series."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qdecast.arrays import Floats
from qdecast.structural import defaults
from qdecast.structural.detection.profile import (
    main_period,
    median,
    median_down,
    rests,
    robust_spread,
    running_median,
)

# However many sinusoids were fitted, the residual is taken to keep this share of its variance.
_LEAST_FREEDOM = 0.3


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
