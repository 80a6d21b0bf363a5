"""The forecasts that any model has to beat."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from qdecast.arrays import Floats


def seasonal_naive(y: Floats, period: int, horizon: int) -> Floats:
    """Repeat the latest value seen at each point of the period."""
    seen = np.flatnonzero(~np.isnan(y))
    latest = np.full(period, seen[-1])
    phases, firsts = np.unique((seen[::-1] - len(y)) % period, return_index=True)
    latest[phases] = seen[::-1][firsts]
    return np.resize(y[latest], horizon)


def seasonal_error(y: Floats, period: int) -> float:
    """The mean absolute change over one period, which is the scale of MASE."""
    changes = abs(y[period:] - y[:-period])
    changes = changes[~np.isnan(changes)]
    return float(changes.mean()) if len(changes) else np.nan


def best_period(y: Floats, candidates: Iterable[float]) -> int:
    """The candidate that repeats best, of those seen twice; 1 if there is none."""
    errors = {round(p): seasonal_error(y, round(p)) for p in candidates if 2 <= p <= len(y) / 2}
    usable = [period for period, error in errors.items() if not np.isnan(error)]
    return min(usable, key=errors.__getitem__, default=1)
