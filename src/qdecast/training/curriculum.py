"""The curriculum: each start is trained in stages, on ever longer runs without the truth.

The loss of one long free run has many local minima. When the truth is fed back every few rows it
has few, so short segments bring a start near a good minimum before the segments grow.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from qdecast.arrays import Floats
from qdecast.engine.recurrence import Rows
from qdecast.limits import MAX_HORIZON
from qdecast.model.qde import QDE
from qdecast.parallel import parallel_map
from qdecast.progress import track
from qdecast.training.objective import Descent, Objective, Watch

Minimiser: TypeAlias = Callable[[Objective, Floats, int, Watch], list[Descent]]

# These are choices, not fitted values. Each stage's segments are this many times the last one's.
_GROWTH = 3
# As a share of the standard deviation of y.
_INJECTED_NOISE = 0.03
# Two losses that differ by a larger share than this never count as equally good.
_MOST_BY_CHANCE = 0.25
# Equally good starts are compared over this many lengths of the series. One strays if its mean
# squared distance from their median is more than this many times the least such distance.
_LENGTHS_AHEAD, _STRAY = 3, 4


@dataclass(frozen=True)
class Training:
    """The outcome of `train`: its best start, and all of them in `trials`."""

    model: QDE
    """The trained model, with its states at row 0 of y."""
    loss: float
    """Its mean squared error on y, or the `loss` that was given."""
    history: Floats = field(repr=False)
    """The loss before each stage and after each of its iterations."""
    converged: bool
    """Whether the loss stopped falling, or the fit is near exact. If not, more `iterations` may
    lower it. A poor `loss` that has converged is a local minimum: raise `starts`."""
    trials: tuple[Training, ...] = field(default=(), repr=False)
    states: Floats = field(default_factory=partial(np.empty, (0, 0, 0)), repr=False)
    """The state at row 0 of each trajectory, as (trajectories, channels, qubits). The model has the
    first, and `model.replace(states=states[k])` follows trajectory k."""


@dataclass(frozen=True)
class Progress:
    """What a callback of `train` is told after an iteration of one start."""

    start: int
    """Its place in `Training.trials`."""
    segment: int
    """In this stage the truth is fed back every so many rows, or with 0 never."""
    iteration: int
    """Counted from 1, through all the stages."""
    loss: float
    model: QDE


@dataclass(frozen=True)
class Stage:
    objective: Objective
    minimise: Minimiser
    iterations: int


Entrant: TypeAlias = tuple[dict[int, Training], Sequence[Stage]]
"""Numbered trials, and the stages that they are to go through."""


class Curriculum:
    """What all the starts of one training share."""

    def __init__(
        self, truth: Objective, batch_size: int, callback: Callable[[Progress], Any] | None
    ):
        self.truth, self.batch_size, self.callback = truth, batch_size, callback
        self.stopped = False
        self._iterations: dict[int, int] = {}

    def run(self, entries: Sequence[Entrant], n_jobs: int | None) -> dict[int, Training]:
        """Take each entry's trials through its stages. They come back in order."""
        work = [
            (dict(list(trials.items())[first : first + self.batch_size]), stages)
            for trials, stages in entries
            for first in range(0, len(trials), self.batch_size)
        ]
        # In a worker, a callback could neither keep notes nor stop the others.
        batches = parallel_map(self.descend, work, 1 if self.callback else n_jobs, "Training")
        return {number: trial for batch in batches for number, trial in batch.items()}

    def winner(self, trials: Sequence[Training]) -> Training:
        """The lowest loss, unless it leads by chance and its forecast strays from its rivals'.

        Starts that fit noisy data equally well can differ widely once the data end.
        """
        ranked, truth = sorted(trials, key=lambda trial: trial.loss), self.truth
        # Each free parameter can take about one observation's share off the loss by fitting noise.
        count, rows = np.isfinite(np.concatenate(truth.targets)).sum(), truth.trajectories[0]
        chance = min(len(truth.free) / count, _MOST_BY_CHANCE)
        rivals = [trial for trial in ranked if trial.loss <= (1 + chance) * ranked[0].loss]
        if len(rivals) < 3 or rows.segment or rows.inputs.size or truth.loss:
            return ranked[0]
        steps = min(_LENGTHS_AHEAD * rows.targets.shape[1], MAX_HORIZON)
        ahead = np.array([r.model.run(steps=steps, noise=truth.noise).values for r in rivals])
        strays = np.mean((ahead - np.median(ahead, axis=0)).reshape(len(rivals), -1) ** 2, axis=1)
        return rivals[int(np.argmax(strays <= max(_STRAY * strays.min(), ranked[0].loss)))]

    def descend(self, entry: Entrant) -> dict[int, Training]:
        """Once stopped, trials take no more steps, but still get the last stage's loss."""
        trials, stages = entry
        for stage in track(stages, "Segment lengths", len(stages)):
            if self.stopped and stage is not stages[-1]:
                continue
            objective, iterations = stage.objective, 0 if self.stopped else stage.iterations
            points = [np.append(one.model.parameters, one.states[1:]) for one in trials.values()]
            watch = partial(self._watch, list(trials), objective)
            descents = stage.minimise(objective, np.array(points), iterations, watch)
            each = zip(trials.items(), descents, strict=True)
            trials = {n: self._after(trial, descent, objective) for (n, trial), descent in each}
        return trials

    def _watch(
        self, numbers: list[int], objective: Objective, place: int, point: Floats, loss: float
    ) -> bool:
        if self.callback and not self.stopped:
            start, segment = numbers[place], objective.trajectories[0].segment
            count = self._iterations[start] = self._iterations.get(start, 0) + 1
            model = self._models(point, objective)[0]
            self.stopped = bool(self.callback(Progress(start, segment, count, float(loss), model)))
        return self.stopped

    def _models(self, point: Floats, objective: Objective) -> list[QDE]:
        models = [objective.model.replace(parameters=point[own]) for own in objective.places]
        # Keep the state that the truth gave row 0, so that a free run starts from it too.
        fed = objective.trajectories[0].segment
        return list(map(at_first_row, models, self.truth.targets)) if fed else models

    def _after(self, trial: Training, descent: Descent, objective: Objective) -> Training:
        models, history = (
            self._models(descent.point, objective),
            np.r_[trial.history, descent.history],
        )
        exact = objective.loss is None and descent.loss <= objective.near_exact
        states = np.array([model.states for model in models])
        return Training(models[0], descent.loss, history, descent.converged or exact, states=states)


def at_first_row(model: QDE, y: Floats) -> QDE:
    return model.run(y[:1]).end


def untrained(models: Sequence[QDE]) -> Training:
    """From a model for each trajectory. They differ only in their states."""
    return Training(
        models[0], np.inf, np.empty(0), False, states=np.array([m.states for m in models])
    )


def growing_segments(length: int) -> list[int]:
    return [_GROWTH**power for power in range(20) if _GROWTH**power < length - 1]


def with_injected_noise(rows: Rows, rng: np.random.Generator) -> Rows:
    """The rows with a little noise on the truth, for the stages that feed it back.

    Fed only exact values, a model never learns to return to the orbit from beside it, and its
    free run may fly off once it is past the data.
    """
    y = rows.targets[0]
    spread = np.ma.masked_invalid(y).std(axis=0).filled(0)
    noisy = y + _INJECTED_NOISE * spread * rng.standard_normal(y.shape)
    return rows._replace(targets=noisy[None])
