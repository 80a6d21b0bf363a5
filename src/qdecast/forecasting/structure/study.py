"""Takes a series apart, under one transform, into lines, a trend and a random remainder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qdecast.arrays import Bools, Floats
from qdecast.forecasting.structure.lines import Found, find_lines, with_companions
from qdecast.forecasting.structure.memory import MemoryFit
from qdecast.forecasting.structure.outliers import winsorised
from qdecast.forecasting.structure.process import Process
from qdecast.forecasting.structure.regression import fit_lines
from qdecast.forecasting.structure.trend import Trend, judge_trend


@dataclass(frozen=True)
class Study:
    """All but `centre` and `scale` is in units of (transform(y) − centre) / scale."""

    transform: Literal["identity", "log"]
    centre: float
    scale: float
    seen: Bools
    clean: Floats
    """The series without its outliers."""
    excess: Floats
    """What was cut from the outliers, up to a limit: it still tells of the next few steps."""
    residual: Floats
    """What the lines and the trend leave of the series, outliers included."""
    found: Found
    trend: Trend
    memory: Process
    cost: float
    """−log likelihood of a row in the user's units, so that transforms can be compared."""


def study(
    y: Floats, transform: Literal["identity", "log"], periods: Sequence[float], day: float | None
) -> Study:
    seen = ~np.isnan(y)
    values = np.log(y) if transform == "log" else y
    centre = float(np.median(values[seen]))
    scale = float(np.abs(values[seen] - centre).mean())
    z = np.where(seen, (values - centre) / scale, 0)

    found = find_lines(z, seen, periods, day)
    clean, cap = winsorised(z, seen, found)
    lines, left = fit_lines(clean, seen.astype(np.float64), found.lines, tune=2)
    trend = judge_trend(lines, left, seen, scale * (transform == "log"))
    lines, _ = fit_lines(
        clean, seen.astype(np.float64), replace(lines, slope=trend.slope), sloped=False
    )
    fitted = lines.values(len(z))
    memory = MemoryFit(clean - fitted, seen, found)
    found = replace(found, lines=lines)
    jacobian = np.log(scale) + (values[seen].mean() if transform == "log" else 0)
    return Study(
        transform=transform,
        centre=centre,
        scale=scale,
        seen=seen,
        clean=clean,
        excess=np.clip(z - clean, -3 * cap, 3 * cap),
        residual=z - fitted,
        found=found if day is None else with_companions(found, day, len(z)),
        trend=trend,
        memory=memory.process(clean - fitted),
        cost=memory.cost(z - fitted) + float(jacobian),
    )
