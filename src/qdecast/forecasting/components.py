"""History and forecast split into trend, seasons and effects that add up, in the user's units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.tables import long_table, times_from_start
from qdecast.transforms import Transform

BOUNDS, REMAINDER = "bounds", "remainder"
_SLIGHT = 1e-10


def components_table(series: Sequence[FittedSeries], futures: Sequence[Floats]) -> pd.DataFrame:
    """unique_id, ds and a column for each part. A series has 0 for a part that only others have."""
    split = [components(one, future) for one, future in zip(series, futures, strict=True)]
    names = dict.fromkeys(name for parts in split for name in parts)
    order = sorted(names, key=lambda name: (name == REMAINDER, name == BOUNDS))
    blocks = []
    for parts in split:
        nothing = np.where(np.isnan(list(parts.values())).all(axis=0), np.nan, 0.0)
        blocks.append(np.array([parts.get(name, nothing) for name in order]))
    histories = [one.history for one in series]
    return long_table(histories, times_from_start(histories, blocks), order, blocks)


def components(series: FittedSeries, future: Floats) -> dict[str, Floats]:
    """Each part as (rows, data). They add up to the history, and then to the forecast.

    `bounds` is what holding the sum within the bounds adds, where it adds anything. `remainder` is
    what the parts leave unexplained; at a gap it is NaN, and the others add up to the fitted value.
    """
    horizon = len(future)
    if not horizon:
        # Methods always run at least a step. It is dropped again, so any inputs do.
        future = pd.DataFrame(series.history.inputs).ffill().to_numpy()[-1:]
    parts = {
        f"{name} (input)" if name in ("unique_id", "ds", BOUNDS, REMAINDER) else name: part
        for name, part in series.parts(future).items()
    }
    truth = np.vstack([series.history.values, series.in_units(series.outputs(future))])
    if series.transform is Transform.INCREMENTS:
        parts = _accumulated(parts, truth)
        fitted = np.sum(list(parts.values()), axis=0)
    else:
        fitted = series.transform.invert(np.sum(list(parts.values()), axis=0))
        parts = _as_terms(parts, series.transform) if series.transform.skewed else parts
    held = np.clip(fitted, *series.bounds)
    if (abs(held - fitted) > 0).any():
        parts[BOUNDS] = held - fitted
    parts[REMAINDER] = truth - np.nan_to_num(held)
    blank = np.r_[np.zeros(series.length, bool), series.blanks(len(future))][:, None]
    rows = series.length + horizon
    return {name: np.where(blank, np.nan, part)[:rows] for name, part in parts.items()}


def _as_terms(parts: dict[str, Floats], transform: Transform) -> dict[str, Floats]:
    """Parts on a bent scale as terms of a sum, whatever their order.

    The trend keeps its own value. What the others add to it is shared among them in proportion to
    their sizes on that scale, as in the log-mean Divisia index.
    """
    base = "trend" if "trend" in parts else next(iter(parts))
    others = np.sum([0 * part if name == base else part for name, part in parts.items()], axis=0)
    # Where they cancel, the share is the slope of the inverse.
    others = np.where(abs(others) > _SLIGHT * abs(parts[base]), others, _SLIGHT * parts[base])
    trend = transform.invert(parts[base])
    weight = (transform.invert(parts[base] + others) - trend) / np.where(others, others, 1)
    return {name: trend if name == base else weight * part for name, part in parts.items()}


def _accumulated(steps: dict[str, Floats], totals: Floats) -> dict[str, Floats]:
    """The parts of a running total, from those of its steps. The trend is what the others leave."""
    parts = {name: np.nancumsum(part, axis=0) for name, part in steps.items() if name != "trend"}
    known = pd.DataFrame(totals).interpolate().to_numpy()
    return {"trend": known - sum(parts.values())} | parts
