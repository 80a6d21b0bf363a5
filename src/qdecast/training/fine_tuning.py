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
from qdecast.errors import QdecastError
from qdecast.model.checks import Mode, whole_number
from qdecast.model.qde import QDE
from qdecast.progress import track
from qdecast.training.curriculum import Training
from qdecast.training.damping import damped_step, next_damping
from qdecast.training.fitting import free_parameters
from qdecast.training.parameter_shift import jacobians, residuals, shifts_cost, training_workload

LEARN = ("angles", "lecl")

_FIRST_DAMPING = 0.1
# A device gets few rounds, so its damping changes faster than the simulator's.
_DAMPING_FACTOR = 10.0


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
            best, losses = _descend(runner, allocation, models, free, iterations)
    best = folded(best, allocation, layer, undo=True) if layer else best
    return [
        Training(model, float(history.min()), history, bool(history[-1] > 0.9 * history[:-1].min()))
        for model, history in zip(best, losses.T, strict=True)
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
    runner: Runner,
    allocation: Allocation,
    models: list[QDE],
    free: list[Ints],
    iterations: int,
) -> tuple[list[QDE], Floats]:
    """The best models met, and the measured loss of each trial as (trials, models)."""
    work, trials, best = allocation.work, list(models), list(models)
    losses, lowest = np.empty((iterations + 1, len(models))), np.full(len(models), np.inf)
    damping = np.full(len(models), _FIRST_DAMPING)
    linearised: dict[int, tuple[Floats, Floats]] = {}
    for trial in track(range(iterations + 1), "Fine-tuning", iterations + 1):
        records = run_steps(runner, allocation, models=trials)
        errors = residuals(work, records)
        losses[trial] = [error @ error for error in errors]
        better = losses[trial] < lowest
        lowest = np.minimum(lowest, losses[trial])
        if trial:
            damping = next_damping(damping, better, _DAMPING_FACTOR, _DAMPING_FACTOR)
        best = [new if won else old for new, old, won in zip(trials, best, better, strict=True)]
        if trial == iterations:
            break
        # After a failed trial the old Jacobians still stand, and cost nothing more.
        if better.any():
            found = jacobians(runner, allocation, trials, records, free)
            linearised |= {i: (found[i], errors[i]) for i, won in enumerate(better) if won}
        trials = [_moved(m, free[i], *linearised[i], damping[i]) for i, m in enumerate(best)]
    return best, losses


def _moved(model: QDE, free: Ints, jacobian: Floats, errors: Floats, damping: float) -> QDE:
    parameters = model.parameters.copy()
    parameters[free] += damped_step(jacobian.T @ jacobian, errors @ jacobian, damping)
    return model.replace(parameters=parameters)
