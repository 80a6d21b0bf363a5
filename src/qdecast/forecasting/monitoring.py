"""Whether a model still fits: its latest values against the forecasts that it had made for them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdecast.arrays import Floats
from qdecast.errors import collected_notices
from qdecast.forecasting.alerts import LEVEL, smallest_margin
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.gaps import hold_inputs

_SCORES = np.array([-1.96, 1.96])

_KEPT = 60
_FEWEST_JUDGED = 5
# The median surprise of the last n values must pass 1 + _LENIENCE / n. Errors come in runs, so
# five values must miss by three times the interval, where sixty need only just miss it.
_LENIENCE = 10
# Or two days in seven, over four weeks, miss by twice the interval.
_PART, _FEWEST_FOR_A_PART, _FAR_OFF = 0.28, 28, 2
# How wide a model's intervals are is measured over this many steps, to even out the time of day.
_WIDTH_STEPS = 48


def watched(before: FittedSeries, after: FittedSeries) -> FittedSeries:
    """`after`, with the surprises of the rows that it has and `before` has not."""
    history, first = after.history, max(before.length, after.length - _KEPT)
    values = before.transform.apply(history.values)[first:]
    if np.isnan(values).all():
        return replace(after, surprises=before.surprises, fitted_margin=before.fitted_margin)
    # Taking the rows in has said all that there is to say about them.
    with collected_notices():
        inputs = hold_inputs(history.inputs, history.name)
        width = _typical_margin(before, inputs)
        fitted_margin = width if before.fitted_margin is None else before.fitted_margin
        origin = before
        if first > before.length:
            origin = before.advanced(history.head(first))
            width = _typical_margin(origin, inputs)
        # Intervals widen as a model goes wrong, which must not hide that it has.
        sizes = _sizes(origin, values, inputs[first:], min(fitted_margin / (width or 1), 1))
    surprises = (*before.surprises, *sizes[np.isfinite(sizes)].tolist())[-_KEPT:]
    return replace(after, surprises=surprises, fitted_margin=fitted_margin)


def misfit(series: FittedSeries) -> str | None:
    """What shows that the model has stopped fitting, if anything does."""
    for count in range(len(series.surprises), _FEWEST_JUDGED - 1, -1):
        latest = np.array(series.surprises[-count:])
        if _mostly_off(latest) or _partly_far_off(latest):
            return (
                f"The model has stopped fitting: {(latest > 1).sum()} of the last {count} values "
                f"lay outside the {LEVEL}% intervals that it was fitted with. Fit it again from "
                "its stored history (--refit, refit=True)."
            )
    return None


def _mostly_off(latest: Floats) -> bool:
    still_off = np.median(latest[-_FEWEST_JUDGED:]) > 1
    return bool(still_off and np.median(latest) > 1 + _LENIENCE / len(latest))


def _partly_far_off(latest: Floats) -> bool:
    """A season that changes its shape may spoil only some days of the week, or hours of the day."""
    halves = np.array_split(latest > _FAR_OFF, 2)
    return len(latest) >= _FEWEST_FOR_A_PART and all(half.mean() >= _PART for half in halves)


def _typical_margin(series: FittedSeries, inputs: Floats) -> float:
    future = inputs[[series.length - 1] * _WIDTH_STEPS]
    return float(abs(series.errors(series.outputs(future), future).quantiles(_SCORES)).mean())


def _sizes(series: FittedSeries, values: Floats, future: Floats, narrowing: float) -> Floats:
    """Each row's error over the margin on that side of it. `values` are transformed."""
    outputs = series.outputs(future)
    (below, above), errors = series.errors(outputs, future).quantiles(_SCORES), values - outputs
    least = smallest_margin(series.transform.apply(series.history.values))
    margins = np.maximum(narrowing * abs(np.where(errors < 0, below, above)), least + 1e-100)
    # A value that rests on a bound agrees with any forecast beyond it.
    errors[series.transform.apply(series.in_units(outputs)) == values] = 0
    return np.asarray(np.fmax.reduce(abs(errors) / margins, axis=1))
