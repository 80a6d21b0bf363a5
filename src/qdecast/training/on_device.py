"""Training under finite shots or on a device, where every value and derivative is measured."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.noise import Noise
from qdecast.devices.jobs.runner import Runner
from qdecast.devices.planning.allocation import Allocation
from qdecast.devices.rollout import run_steps
from qdecast.devices.workload import Forecast, Task, Workload
from qdecast.engine.recurrence import Record
from qdecast.errors import QdecastError
from qdecast.model.qde import QDE
from qdecast.training.curriculum import Curriculum, Stage, Training
from qdecast.training.levenberg import minimise_measured
from qdecast.training.objective import Descent, Objective, Watch
from qdecast.training.parameter_shift import on_one_group, slopes


def train_on_device(
    curriculum: Curriculum,
    trials: dict[int, Training],
    stage: Stage,
    optimizer: str,
    learning_rate: float,
    device: Any,
    options: Mapping[str, Any],
) -> dict[int, Training]:
    """One run, with one price and one journal, whose jobs hold every start and trajectory."""
    truth, rounds = stage.objective, stage.iterations + 1
    if device is not None and truth.noise:
        raise QdecastError("A device has its own errors. Give device or noise, not both.")
    if optimizer == "bfgs" or (optimizer == "lm" and truth.loss):
        raise QdecastError(
            '"bfgs", which a loss of your own takes by default, needs exact values for its line '
            'search. With shots or a device, choose optimizer="spsa" or "adam".'
        )
    tasks = [
        Task.of(trial.model.replace(states=states), rows.inputs[0], rows.targets[0])
        for trial in trials.values()
        for states, rows in zip(trial.states, truth.trajectories, strict=True)
    ]
    segment = truth.trajectories[0].segment
    work = Workload([Forecast((task,)) for task in tasks], segment, skip_unread=False)
    runs, shifts = {"spsa": (2 * rounds, 0), "adam": (rounds, rounds), "lm": (rounds, rounds - 1)}[
        optimizer
    ]
    # Without the iterations, so that a run can be resumed with more of them.
    details = optimizer, learning_rate, truth.learnt
    chosen = (truth.noise or Noise()) if device is None else device
    with on_one_group(work, chosen, options, "training", runs, shifts, details) as run:
        stage = replace(stage, objective=_Measured(truth, *run))
        if optimizer == "lm":
            stage = replace(stage, minimise=_levenberg)
        return curriculum.descend((trials, [stage]))


class _Measured(Objective):
    """Derivatives are taken at the points of the latest `values`, whose run they build on."""

    def __init__(self, exact: Objective, runner: Runner, allocation: Allocation) -> None:
        super().__init__(exact.model, exact.trajectories, exact.learnt, None, exact.loss)
        self.runner, self.allocation = runner, allocation
        self._latest: tuple[list[QDE], list[Record]]

    def values(self, points: Floats) -> list[Floats]:
        models = [self.model.replace(parameters=p[own]) for p in points for own in self.places]
        self._latest = models, (records := run_steps(self.runner, self.allocation, models=models))
        return self._by_trajectory(self.allocation.work.by_task([one.values for one in records]))

    def slopes(self, points: Floats) -> list[Floats]:
        free = [self.learnt] * len(self.allocation.work.tasks)
        return self._by_trajectory(slopes(self.runner, self.allocation, *self._latest, free))

    def loss_and_gradient(self, points: Floats) -> tuple[Floats, Floats]:
        losses, gradients = np.zeros(len(points)), np.zeros(points.shape)
        each = zip(self.scored(points), self.slopes(points), self.places, self.shares, strict=True)
        for (score, pushes), jacobians, own, share in each:
            losses += share * score
            gradients[:, own[self.learnt]] += share * np.einsum("srd,srdp->sp", pushes, jacobians)
        return losses, gradients[:, self.free]

    def _by_trajectory(self, by_task: Sequence[Floats]) -> list[Floats]:
        count = len(self.targets)
        return [np.array(by_task[k::count])[:, : len(y)] for k, y in enumerate(self.targets)]


def _levenberg(
    objective: Objective, starts: Floats, iterations: int, watch: Watch
) -> list[Descent]:
    return minimise_measured(
        lambda points: list(objective.residuals(np.array(points))),
        lambda points: list(objective.jacobian(np.array(points))),
        list(starts),
        [objective.free] * len(starts),
        iterations,
        watch,
    )
