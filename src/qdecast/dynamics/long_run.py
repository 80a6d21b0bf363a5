"""Whether a coupled bank stays on the attractor, long after it has lost the orbit."""

from __future__ import annotations

import numpy as np

from qdecast.arrays import Floats
from qdecast.dynamics import defaults
from qdecast.dynamics.tracking import synchronised
from qdecast.model.coupled import CoupledQDE
from qdecast.model.running import run_models


def straying(model: CoupledQDE, rows: Floats) -> float:
    """The most that a part of a long run differs from the rows in mean, spread or speed.

    What the rows' own halves differ by is put down to chance. The run ends once it is far off.
    """
    halves = np.array_split(rows[~np.isnan(rows).any(axis=1)], 2)
    chance = np.minimum(*(_changes(half, np.vstack(halves)) for half in halves))
    steps = int(np.clip(len(rows), defaults.SHORTEST_PART, defaults.LONGEST_PART))
    model, worst = synchronised(model, rows), 0.0
    for _ in range(defaults.LONG_RUN_PARTS):
        record = run_models([model], steps)
        worst = max(worst, float((_changes(record.values[0], rows) - chance).max()))
        if worst > defaults.FAR_STRAYING:
            break
        model = model.replace(states=record.state.T)
    return worst


def in_range(model: CoupledQDE, rows: Floats, steps: int) -> bool:
    """Whether the forecast keeps off ±1, where a run that has blown up is clipped."""
    return bool(abs(run_models([synchronised(model, rows)], steps).values).max() < 1)


def _changes(part: Floats, rows: Floats) -> Floats:
    """Relative ones, as (3, variables). The mean's is in units of the usual swing, 2σ."""
    (mean, spread, speed), usual = _statistics(part), _statistics(rows)
    return np.abs([(mean - usual[0]) / (2 * usual[1]), spread / usual[1] - 1, speed / usual[2] - 1])


def _statistics(rows: Floats) -> tuple[Floats, Floats, Floats]:
    return (
        np.nanmean(rows, axis=0),
        np.nanstd(rows, axis=0),
        np.nanstd(np.diff(rows, axis=0), axis=0),
    )
