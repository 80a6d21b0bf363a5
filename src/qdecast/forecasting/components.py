"""History and forecast split into trend, seasons and effects that add up, in the user's units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import exprel

from qdecast.arrays import Floats
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.tables import long_table, times_from_start
from qdecast.transforms import Transform

BOUNDS, REMAINDER = "bounds", "remainder"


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
    fitted = series.transform.invert(np.sum(list(parts.values()), axis=0))
    if series.transform is Transform.LOG:
        parts = _as_terms(parts)
    held = np.clip(fitted, *series.bounds)
    if (abs(held - fitted) > 0).any():
        parts[BOUNDS] = held - fitted
    truth = np.vstack([series.history.values, series.in_units(series.outputs(future))])
    parts[REMAINDER] = truth - np.nan_to_num(held)
    blank = np.r_[np.zeros(series.length, bool), series.blanks(len(future))][:, None]
    rows = series.length + horizon
    return {name: np.where(blank, np.nan, part)[:rows] for name, part in parts.items()}


def _as_terms(logs: dict[str, Floats]) -> dict[str, Floats]:
    """Factors as terms of a sum, whatever their order.

    The trend keeps its own value. What the other factors add to it is shared among them in
    proportion to their logarithms, as in the log-mean Divisia index.
    """
    base = "trend" if "trend" in logs else next(iter(logs))
    trend = Transform.LOG.invert(logs[base])
    weight = trend * exprel(sum(part for name, part in logs.items() if name != base))
    return {name: trend if name == base else weight * part for name, part in logs.items()}
