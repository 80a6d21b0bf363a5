"""A bare QDE on a device, for studies that need neither dates nor units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Floats
from qdecast.devices.options import Options
from qdecast.devices.planning.allocation import evenly
from qdecast.devices.planning.calibration import fit_on_grid, folded
from qdecast.devices.planning.grids import Grid, around_run
from qdecast.devices.planning.placement import lone_site
from qdecast.devices.providers.registry import open_device
from qdecast.devices.rollout import Purpose, roll_out, running
from qdecast.devices.workload import Forecast, Task, Workload
from qdecast.errors import QdecastError
from qdecast.limits import MAX_HORIZON
from qdecast.model.checks import Mode, as_inputs, as_targets, segment_for, whole_number
from qdecast.model.qde import QDE, Run

_MAX_GRID_STATES = 1_000_000


@dataclass(frozen=True)
class GridErrors:
    """Measured minus ideal ⟨Z⟩, or observables, on a grid. Arrays are (channels, states, ...)."""

    states: Floats
    """With the last qubit's value changing fastest."""
    before: Floats
    """Without the error-cancellation layer."""
    after: Floats
    model: QDE
    """The model with the fitted layer folded into its own, to run with `mitigate=False`."""


def run_on_device(
    model: QDE,
    device: Any,
    *,
    steps: int | None = None,
    inputs: ArrayLike | None = None,
    y: ArrayLike | None = None,
    mode: Mode = "free",
    **options: Any,
) -> Run:
    """`model.run(y, steps=steps, inputs=inputs, mode=mode)`, with each step measured on a device.

    The device and the options are those of `Forecaster.predict`. If the run must stop, the rows
    that it did not reach are NaN, and `end` is at the last one that it did.
    """
    steps = len(model.run(y, steps=steps, inputs=inputs, mode=mode).values) - 1
    segment = 0 if y is None else segment_for(mode, steps + 1)
    outcome = roll_out([_forecast(model, steps, inputs, y)], device, Options.of(options), segment)
    (record,), reached = outcome.records, outcome.reached
    values, states = record.values[0], record.moved.mT.copy()
    last = record.state if reached == steps else record.entering[reached + 1]
    values[reached + 1 :] = states[reached + 1 :] = np.nan
    return Run(values[:, 0] if model.data == 1 else values, states, model.replace(states=last.T))


def grid_errors(
    model: QDE,
    device: Any,
    *,
    steps: int | None = None,
    inputs: ArrayLike | None = None,
    points: int | None = None,
    **options: Any,
) -> GridErrors:
    """Map a device's errors on a grid of states, and fit the layer that cancels them.

    Args:
        model: Whose circuits to run.
        device: As in `Forecaster.predict`.
        steps: Cover only the states that this many steps visit, in place of all of [−1, 1]ⁿ.
        inputs: For those steps, if the model is driven.
        points: Along each axis. By default 5, or fewer past two qubits.
        options: As in `Forecaster.predict`. `shots` is for each state.
    """
    chosen = Options.of(options)
    chosen.refuse("A map of errors", "tolerance", "seconds", "calibration")
    chosen.refuse_side_by_side("A map of errors")
    work = Workload([_forecast(model, 1 if steps is None else steps, inputs)], skip_unread=False)
    if (
        points is not None
        and whole_number("points", points, 2, 10**6) ** model.qubits > _MAX_GRID_STATES
    ):
        raise QdecastError(f"A grid can have {_MAX_GRID_STATES:,} states. Use fewer points.")
    with open_device(device, work.circuits, chosen) as opened:
        shots, ones = chosen.shots or opened.default_shots, np.ones(model.states.shape)
        box = around_run(work, bool(shots))
        low, high = (-ones, ones) if steps is None else (box.low, box.high)
        grid = Grid(low, high, np.full(model.channels, points or 0))
        on_site = partial(evenly, work, shots=shots, grid=grid)
        purpose = Purpose(
            "grid",
            lambda: on_site(lone_site(opened, model.circuit, chosen.groups)),
            lambda allocation: allocation.calibration_cost(opened),
            on_site,
            details=(steps, points),
            version_1=(model.angles, states := grid.states(work)),
        )
        with running(opened, work, chosen, purpose) as (runner, allocation):
            found = fit_on_grid(runner, allocation)
    (corrected,) = folded([model], allocation, found.calibration)
    return GridErrors(states, found.before, found.after, corrected)


def _forecast(
    model: QDE, steps: int, inputs: ArrayLike | None, y: ArrayLike | None = None
) -> Forecast:
    rows, targets = whole_number("steps", steps, 1, MAX_HORIZON) + 1, None
    if y is not None:
        known, targets = as_targets(y, model.data)[:rows], np.full((rows, model.data), np.nan)
        targets[: len(known)] = known
    return Forecast((Task.of(model, as_inputs(inputs, rows, model.qubits), targets),))
