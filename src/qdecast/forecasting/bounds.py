"""The range that a forecast is held in: the one given, or what the history makes believable."""

from __future__ import annotations

from math import inf, isnan
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from qdecast.arrays import Floats
from qdecast.distribution.error_laws import Capped, Errors
from qdecast.errors import QdecastError, notice
from qdecast.series.panel import Observed
from qdecast.transforms import Transform

# None leaves that side to the data.
GivenBounds: TypeAlias = tuple[float | None, float | None]

# A series rests on zero if this share of its values lie within `_NEAR_ZERO` of its largest from
# zero. A solar plant's nights, with their sensor noise, do; a temperature on its way down doesn't.
_RESTING_SHARE = 0.05
_NEAR_ZERO = 0.01
# Set by hand: wide enough for an epidemic three times the size of any before it.
_RANGES = 3.0


def checked_bounds(bounds: Any) -> GivenBounds:
    try:
        low, high = (None, None) if bounds is None else bounds
        if not all(
            side is None or (isinstance(side, Real) and not isnan(side)) for side in (low, high)
        ):
            raise ValueError
    except (TypeError, ValueError):
        raise QdecastError(
            "bounds must be a lower and an upper number, such as (0, 100), either of which may "
            f"be None, not {bounds!r}."
        ) from None
    if not (-inf if low is None else low) < (inf if high is None else high):
        raise QdecastError(f"The lower bound must lie below the upper one, unlike in {bounds!r}.")
    return None if low is None else float(low), None if high in (None, inf) else float(high)


def bounds_for(values: Floats, given: GivenBounds) -> tuple[float, float]:
    low, high = given[0], inf if given[1] is None else given[1]
    if low is None:
        low = min(_floor(column[~np.isnan(column)]) for column in values.T)
    return low if low < high else -inf, high


def believable(errors: Errors, outputs: Floats, values: Floats, transform: Transform) -> Errors:
    """Errors that reach at most a few of the history's ranges above it and the forecast.

    The inverse of a bent scale could blow a wide interval up beyond all reason. The margin grows
    with the horizon as a random walk's would.
    """
    if not transform.skewed:
        return errors
    low, high, steps = np.nanmin(values), np.nanmax(values), np.arange(1, len(outputs) + 1)
    margin = _RANGES * (high - low) * np.sqrt(1 + steps / len(values))
    top = np.maximum(transform.invert(outputs), high) + margin[:, None]
    return Capped(errors, transform.apply(top) - outputs)


def check_within(observed: Observed, given: GivenBounds, first: int = 0) -> None:
    """Name the values from row `first` on that break the bounds. Refuse a series that most do."""
    low, high = -inf if given[0] is None else given[0], inf if given[1] is None else given[1]
    outside = (observed.values < low) | (observed.values > high)
    if not outside[first:].any():
        return
    row, column = np.argwhere(outside[first:])[0] + (first, 0)
    time = observed.timeline.stamps(int(row), 1).show(0)
    fault = (
        f"{outside[first:].sum():,} value(s) lie outside the bounds {low:g} to {high:g}, the first "
        f"being {observed.values[row, column]:g} at {time}."
    )
    if 2 * outside.sum() > np.isfinite(observed.values).sum():
        raise QdecastError(f"{fault} That is most of them. Check the bounds and the unit.")
    notice(f"In {observed.name!r}, {fault} They are used as they are; the forecast stays inside.")


def _floor(seen: Floats) -> float:
    """What has never been negative is not forecast to be. Noise around a zero does not count."""
    lowest, margin = float(seen.min()), _NEAR_ZERO * seen.max()
    rests = lowest >= -margin and np.mean(seen <= margin) >= _RESTING_SHARE
    return min(lowest, 0.0) if lowest >= 0 or rests else -inf
