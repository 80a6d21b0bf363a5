"""The scale on which a series is modelled, centred and of unit size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from qdecast.arrays import Floats, Ints, bridged, group_means
from qdecast.distribution.error_laws import whitening_taps
from qdecast.structural import defaults
from qdecast.structural.detection.faults import keeps_a_beat
from qdecast.structural.detection.profile import main_period, median, phases, rests
from qdecast.transforms import Transform

# Over a narrower range than this ratio, every scale is all but a straight line.
_NARROW_RANGE = 1.1
# In mean steps. One shift of level must not decide the scale.
_LARGEST_STEP = 8
_LONGEST_MEMORY, _ROWS_A_LAG = 32, 30
# In cycles of a season.
_OFTEN = 6


@dataclass(frozen=True)
class Scaling:
    """z = (transform(y) − centre) / unit."""

    transform: Transform
    centre: float
    unit: float

    @classmethod
    def of(cls, values: Floats, transform: Transform) -> Scaling:
        """For values that are already transformed."""
        values = values[~np.isnan(values)]
        centre = median(values)
        unit = float(np.abs(values - centre).mean())
        constant = unit <= 4 * np.spacing(abs(centre))
        return cls(transform, centre, (abs(centre) or 1.0) if constant else unit)

    def apply(self, values: Floats) -> Floats:
        """To values that are already transformed."""
        return (values - self.centre) / self.unit


def choose_transform(y: Floats, periods: Sequence[float]) -> Transform:
    """The power of y under which a quick model of the steps between rows makes it likeliest.

    A series that is often zero keeps its own scale, on which the forecast is its mean.
    """
    seen = ~np.isnan(y)
    values = y[seen]
    if values.min() < 0 or values.max() / _NARROW_RANGE <= values.min() or rests(values):
        return Transform.IDENTITY
    y, pairs = y / values.max(), np.flatnonzero(seen[1:] & seen[:-1]) + 1
    pairs = pairs if 2 * len(pairs) > len(values) else np.flatnonzero(seen)[1:]
    # A season that is seen often has the clearest shape, so it goes before a longer one.
    often, twice = (main_period(periods, len(y), cycles) for cycles in (_OFTEN, 2))
    period = often if often > 1 else twice
    # A likelihood comes back to the user's units through the transform's derivative. A zero
    # stands for anything under the least value above it.
    logs = np.log(np.maximum(bridged(y), y[y > 0].min() / 2))
    level = (logs[pairs] + logs[pairs - 1]).mean() / 2
    costs = {
        Transform.IDENTITY: (0.0, 0.0),
        Transform.SQRT: (
            np.log(2) + level / 2,
            max(defaults.SQRT_PENALTY, defaults.SQRT_MARGIN * len(pairs)),
        ),
        Transform.LOG: (level, defaults.LOG_PENALTY),
    }

    def cost(transform: Transform) -> float:
        slope, penalty = costs[transform]
        return float(len(pairs) * (_log_error(transform.apply(y), pairs, period) + slope) + penalty)

    return min((one for one in costs if not one.excludes(values)), key=cost)


def is_running_total(y: Floats) -> bool:
    """Whether it never falls but to start again, though its steps vary enough that it should."""
    steps = np.diff(y)
    falls, rises = steps < 0, steps[steps >= 0]
    restarts = y[1:][falls] < defaults.RETURN_SHARE * y[:-1][falls]
    if (
        np.isnan(y[-1])
        or not restarts.all()
        or len(restarts) > defaults.RESET_SHARE * len(rises)
        or np.count_nonzero(rises) < defaults.FEWEST_RISES
        or len(rises) < max(defaults.FEWEST_SOUND_ROWS, np.count_nonzero(~np.isnan(y)) / 2)
    ):
        return False
    if len(restarts):
        return not keeps_a_beat(np.flatnonzero(falls))
    rises = rises / rises.max()
    chance = len(rises) * log_ndtr(rises.mean() / (rises.std() + 1e-12))
    return bool(chance < np.log(defaults.TOTAL_CHANCE))


def _log_error(values: Floats, rows: Ints, period: float) -> float:
    """The log mean error in the steps to `rows`, after their season and an autoregression."""
    steps = np.diff(bridged(values))[rows - 1]
    # Before the autoregression, which would spread a shift over the rows after it.
    limit = _LARGEST_STEP * np.abs(steps).mean()
    steps = np.clip(steps, -limit, limit)
    phase = phases(rows, period, round(period))
    steps = steps - group_means(phase, steps)[phase]
    if (order := min(len(steps) // _ROWS_A_LAG, _LONGEST_MEMORY)) and steps.any():
        steps = np.convolve(steps, whitening_taps(steps, order))[: len(steps)]
    sizes = np.abs(steps)
    return float(np.log(np.minimum(sizes, _LARGEST_STEP * sizes.mean()).mean() + 1e-300))
