"""Last rows that all disagree with the model, but are too few to be taken for a new level."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qdecast.arrays import Complexes, Floats
from qdecast.structural import defaults
from qdecast.structural.candidates import Candidates
from qdecast.structural.cleaning import Cleaned, Waves
from qdecast.structural.detection.faults import Disturbance
from qdecast.structural.detection.profile import median
from qdecast.structural.detection.shifts import confirming_rows
from qdecast.structural.filter import run_filter
from qdecast.structural.intervals import Intervals, seasonal_factors

# In a series of unit size: smaller errors come from rounding, and smaller moves are left to the
# local level.
_SMALLEST_ERROR, _SMALLEST_MOVE = 1e-3, 0.25


class Departure(NamedTuple):
    event: Disturbance
    push: float
    """What to add to the forecast. It fades over `lifetime` steps."""
    width: float
    """What an interval needs, to hold both the old level and the new."""
    lifetime: float


def find_departure(
    candidates: Candidates,
    weights: Floats,
    series: Cleaned,
    next_errors: Floats,
    state: Complexes,
    intervals: Intervals,
    periods: Sequence[float],
) -> Departure | None:
    """The earliest surprise, among the last rows, from which the series has not come back."""
    rows = np.flatnonzero(~np.isnan(series.z))
    confirming = confirming_rows(len(rows), periods)
    if len(rows) < 3 * confirming:
        return None
    # The usual error is taken from before those rows, which they cannot have inflated.
    factors = np.maximum(seasonal_factors(intervals.seasons, np.arange(len(series.z))), 1)
    scaled = np.abs(next_errors[rows]) / factors[rows]
    earlier = scaled[len(rows) // 3 : -confirming]
    usual = max(float(np.sqrt(np.mean(earlier**2))) * defaults.DEPARTURE_SCORE, _SMALLEST_ERROR)
    surprises = rows[-confirming:][scaled[-confirming:] > usual]
    if not len(surprises):
        return None

    run = run_filter(candidates, series.believed(candidates.trust), surprises - 1)
    for first, before in zip(surprises, np.tensordot(weights, run.states, 1), strict=True):
        since = rows[rows >= first]
        expected = Waves(candidates.rates, before).values(len(series.z) - first + 1)[1:]
        misses = series.z[since] - expected[since - first]
        size = median(misses)
        spreads = np.interp(
            since - first + 1, intervals.uncertainty.steps, intervals.uncertainty.spreads
        )
        limits = usual * spreads / (spreads[0] or 1) * factors[since]
        if (misses * np.sign(size) > limits / 2).all() and abs(size) > max(
            median(limits), _SMALLEST_MOVE
        ):
            # The longer it has lasted, the more it is believed, and the longer it will last.
            belief = (len(since) - 1) / confirming
            unabsorbed = size - (state.real.sum() - expected[-1])
            lifetime = defaults.DEPARTURE_LIFETIME * (rows[-1] - first + 1) / (1 - belief)
            event = Disturbance("departure", int(first), int(rows[-1]), size)
            return Departure(event, belief * unabsorbed, abs(size), float(lifetime))
    return None
