"""Fine-tuning on a device: damped Gauss-Newton steps on Jacobians from parameter shift.

The shifts that give a gradient give the whole Jacobian too, and a device's time is dear, so each
round is made to count.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Floats, Ints
from qdecast.devices.jobs.costs import Cost
from qdecast.devices.jobs.runner import Runner
from qdecast.devices.options import Options
from qdecast.devices.planning.allocation import Allocation
from qdecast.devices.planning.calibration import folded
from qdecast.devices.protocol import Device
from qdecast.devices.providers.registry import open_device
from qdecast.devices.rollout import Planner, run_steps, running
from qdecast.devices.workload import Workload
from qdecast.engine.recurrence import Record
from qdecast.errors import QdecastError
from qdecast.model.checks import Mode, whole_number
from qdecast.model.qde import QDE
from qdecast.training.curriculum import Training
from qdecast.training.fitting import free_parameters
from qdecast.training.levenberg import minimise_measured
from qdecast.training.objective import Descent
from qdecast.training.parameter_shift import jacobians, residuals, shifts_cost, training_workload

LEARN = ("angles", "lecl")


def fine_tune(
    model: QDE,
    y: ArrayLike,
    device: Any,
    *,
    inputs: ArrayLike | None = None,
    mode: Mode = "free",
    learn: Sequence[str] = LEARN,
    iterations: int = 8,
    **options: Any,
) -> Training:
    """Move a copy of `model` so that its run on the device comes closer to y.

    `inputs`, `mode` and `learn` are those of `train`, and the device and the options those of
    `Forecaster.predict`. Run the result with the same `mitigate` as it was tuned with. It has
    `converged` if its last round gained less than a tenth.
    """
    learn = (learn,) if isinstance(learn, str) else tuple(learn)
    work = training_workload(model, y, inputs, mode, skip_unread="readout" not in learn)
    return tune(work, device, Options.of(options), learn, iterations)[0]


def tune(
    work: Workload, device: Any, options: Options, learn: Sequence[str], iterations: int
) -> list[Training]:
    """Tune all of a workload's models at once, so that they share each job."""
    iterations = whole_number("iterations", iterations, 1, 10**6)
    options.refuse_side_by_side("Fine-tuning")
    free = [free_parameters(model, learn) for model in work.models]
    with open_device(device, work.circuits, options) as opened:
        planner = _TuningPlanner(work, opened, options, iterations)
        # Without the iterations, so that a run can be resumed with more of them.
        with running(opened, work, options, planner.purpose("tune", free)) as (runner, allocation):
            layer, models = planner.calibrate(runner, allocation), allocation.work.models
            models = folded(models, allocation, layer) if layer else models
            descents = _descend(runner, allocation, models, free, iterations)
    best = [m.replace(parameters=one.point) for m, one in zip(models, descents, strict=True)]
    best = folded(best, allocation, layer, undo=True) if layer else best
    return [
        Training(model, one.loss, np.array(one.history), one.converged, states=model.states[None])
        for model, one in zip(best, descents, strict=True)
    ]


class _TuningPlanner(Planner):
    """Tuning learns the errors of one group, and leaves the model's channels as they are."""

    def __init__(self, work: Workload, device: Device, options: Options, iterations: int) -> None:
        super().__init__(work, device, options)
        self.alone, self.reshapes, self.iterations = True, False, iterations
        if self.saved and any(len(layout.sites) > 1 for layout in self.saved.allocation.layouts):
            raise QdecastError(
                f"{options.calibration} is a calibration of several groups of qubits, but "
                "fine-tuning belongs to one. Choose a new file."
            )

    def price(self, allocation: Allocation) -> Cost:
        each = allocation.steps_cost(self.device) + shifts_cost(allocation, self.device)
        return super().price(allocation) + each * self.iterations


def _descend(
    runner: Runner, allocation: Allocation, models: list[QDE], free: list[Ints], iterations: int
) -> list[Descent]:
    trials: list[QDE] = []
    records: list[Record] = []

    def measure(points: list[Floats]) -> list[Floats]:
        trials[:] = [m.replace(parameters=p) for m, p in zip(models, points, strict=True)]
        records[:] = run_steps(runner, allocation, models=trials)
        return residuals(allocation.work, records)

    def linearise(points: list[Floats]) -> list[Floats]:
        return jacobians(runner, allocation, trials, records, free)

    starts = [model.parameters for model in models]
    return minimise_measured(measure, linearise, starts, free, iterations, lambda *_: False)
