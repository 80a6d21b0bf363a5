"""Rough, robust summaries of a series, for the steps that come before any model is fitted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from qdecast.arrays import Floats, Ints, bridged
from qdecast.structural import defaults

# A median over fewer cycles cannot outvote one that was disturbed.
_MEDIAN_CYCLES = 3
# The standard deviation of a normal law, over its median absolute value.
_NORMAL_MEDIAN = 1.4826
# Where most values are 0, this share of their mean size stands in for the median.
_MEAN_SHARE = 0.1


def main_period(periods: Sequence[float], rows: int, cycles: float = _MEDIAN_CYCLES) -> float:
    """The longest period that these rows hold so many times, or 1 if there is none."""
    return max((period for period in periods if cycles * period <= rows), default=1.0)


def median(values: Floats) -> float:
    """NumPy's own takes ten times as long on a short series."""
    ranked = np.sort(values)
    return float(ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2


def robust_spread(errors: Floats) -> float:
    sizes = np.abs(errors)
    return max(_NORMAL_MEDIAN * median(sizes), _MEAN_SHARE * float(sizes.mean()), 1e-12)


def rests(values: Floats) -> bool:
    """Whether a series spends much of its time on its floor, as rain and slow sales do."""
    seen = values[~np.isnan(values)]
    return bool(np.count_nonzero(seen == seen.min()) > defaults.RESTING_SHARE * len(seen))


def phases(rows: Ints, period: float, bins: int) -> Ints:
    """Which of `bins` equal parts of the season each row falls in."""
    return np.asarray((rows * (bins / period) + 1e-6).astype(np.int64) % bins)


def median_down(table: Floats) -> Floats:
    """The median along the first axis without its NaN, or 0 where there is nothing else."""
    ranked, count = np.sort(table, axis=0), (~np.isnan(table)).sum(axis=0)
    columns = np.arange(table.shape[1])
    middle = ranked[np.maximum(count - 1, 0) // 2, columns] + ranked[count // 2, columns]
    return np.where(count > 0, middle / 2, 0.0)


def seasonal_profile(values: Floats, periods: Sequence[float]) -> Floats:
    """The sum, over the seasons that come round often, of the median shape of each."""
    total, rows = np.zeros(len(values)), np.arange(len(values))
    for period in periods:
        if _MEDIAN_CYCLES * period <= len(values):
            left, bins = values - total, round(period)
            departures = left - uniform_filter1d(bridged(left), bins)
            # Near the ends the mean would cover only part of a cycle.
            departures[: bins // 2] = departures[len(left) - bins // 2 :] = np.nan
            cycle, phase = (rows / period + 1e-9).astype(np.int64), phases(rows, period, bins)
            table = np.full((cycle[-1] + 1, bins), np.nan)
            table[cycle, phase] = departures
            shape = median_down(table)
            total += (shape - shape.mean())[phase]
    return total


def running_median(values: Floats, width: int) -> Floats:
    """Over an odd number of rows near `width`. At each end it is that of the last whole window."""
    half = (min(width, len(values)) - 1) // 2
    medians = median_filter(values, 2 * half + 1)
    medians[:half], medians[len(values) - half :] = medians[half], medians[-half - 1]
    return np.asarray(medians)
