"""Training one channel: from a linear model, by the error of a free run, stopped early."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from qdecast.arrays import Bools, Floats, Ints
from qdecast.identification import defaults
from qdecast.identification.cell import Cell
from qdecast.identification.scales import Scales
from qdecast.training.damping import damped_step, next_damping

_FIRST_DAMPING, _RETRIES = 3e-4, 10
# The share of a step at which its bend is measured, and the largest bend that is trusted.
_PROBE, _LARGEST_BEND = 0.1, 0.5
# A held-out error must fall by this factor to count as better.
_PROGRESS = 0.998
# The ridge of the first readout, as a share of each regressor's variance.
_RIDGE = 1e-3
# A resonance keeps at most this share of its amplitude in a step, and turns by at least this much.
_LARGEST_POLE, _SLOWEST_TURN = 0.995, 0.05


@dataclass(frozen=True)
class Problem:
    scales: Scales
    drives: Floats
    targets: Floats
    """NaN at gaps."""
    shots: int | None = None

    @cached_property
    def folds(self) -> Ints:
        return folds_of(self.targets)

    @cached_property
    def unseen_drives(self) -> Floats:
        """The inputs forwards and backwards, with each one shifted and scaled anew in each block.

        That makes droughts and wet spells which the history lacks, within the range that it has.
        """
        drives, rng, laps = self.drives, np.random.default_rng(0), []
        usual, blocks = np.median(drives, axis=0), np.arange(len(drives)) * defaults.BLOCKS
        for lap in range(defaults.STRESS_LAPS):
            draws = rng.normal(0, defaults.STRESS, (2, defaults.BLOCKS, drives.shape[1]))
            gains, shifts = draws[:, blocks // len(drives)]
            changed = usual + np.exp(gains) * (drives - usual) + shifts * drives.std(axis=0)
            laps.append(changed[:: (-1) ** lap])
        return np.ascontiguousarray(np.vstack(laps).clip(drives.min(axis=0), drives.max(axis=0)))

    def residuals(self, outputs: Floats) -> Floats:
        """On the scale of the loss."""
        return self._judged_targets - self.scales.judged(outputs)[0]

    @cached_property
    def _judged_targets(self) -> Floats:
        return self.scales.judged(self.targets)[0]


def block_edges(targets: Floats) -> Ints:
    """Where each block starts, and the last ends. Blocks hold equally many values."""
    seen = np.flatnonzero(~np.isnan(targets))
    return np.append(seen[np.arange(defaults.BLOCKS) * len(seen) // defaults.BLOCKS], len(targets))


def folds_of(targets: Floats) -> Ints:
    """The fold that holds each row out, or −1. Only the first block shows the first state."""
    blocks = np.searchsorted(block_edges(targets), np.arange(len(targets)), "right") - 1
    # In a regular order, a fold could hold out the same season of every year.
    return np.where(blocks > 0, (blocks + 2 * (blocks // defaults.FOLDS)) % defaults.FOLDS, -1)


def resonance(y: Floats, inputs: Floats) -> complex | None:
    """The pole of a second-order regression on the past and the inputs, if it oscillates."""
    lagged = [y[1:-1], y[:-2], inputs[2:], inputs[1:-1], inputs[:-2], np.ones(len(y) - 2)]
    rows = np.column_stack([y[2:], *lagged])
    rows = rows[np.isfinite(rows).all(axis=1)]
    first, second = np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0][:2]
    pole = complex(first + np.emath.sqrt(first**2 + 4 * second)) / 2
    return pole / max(1, abs(pole) / _LARGEST_POLE) if pole.imag > _SLOWEST_TURN else None


def linear_start(problem: Problem, memory: int, rng: np.random.Generator) -> Floats:
    """Leaky stores of random mixes of the inputs, and the best readout, as a cell's layer.

    If the series resonates, then in most starts two of the stores turn into each other.
    """
    drives, y = problem.drives, problem.targets
    shortest, longest = defaults.LIFETIMES
    lifetimes = shortest * (min(longest, len(y) / 10) / shortest) ** rng.uniform(size=memory)
    onward = np.diag(np.exp(-1 / lifetimes))
    if (pole := resonance(y, drives)) and rng.uniform() < 0.75:
        onward[:2, :2] = [[pole.real, -pole.imag], [pole.imag, pole.real]]
    mix = rng.standard_normal((memory, drives.shape[1])) / drives.std(axis=0)
    poles, modes = np.linalg.eig(onward)
    pushes = np.linalg.solve(modes, mix @ (drives - drives.mean(axis=0)).T)
    stores = (modes @ [lfilter([1], [1, -p], x) for p, x in zip(poles, pushes, strict=True)]).real
    sizes = defaults.FIRST_REACH / abs(stores).max(axis=1, keepdims=True)
    before = np.pad(sizes * stores, ((0, 0), (1, 0)))[:, :-1]
    design = np.column_stack([before.T, drives, np.ones(len(y))])[seen := ~np.isnan(y)]
    ridge = np.diag(np.sqrt(_RIDGE * len(design) * design.var(axis=0)))
    readout = np.linalg.lstsq(np.vstack([design, ridge]), np.pad(y[seen], (0, len(ridge))))[0]
    rows = sizes * np.column_stack([onward / sizes.T, mix, -mix @ drives.mean(axis=0)])
    return np.vstack([rows, readout])


def descend(problem: Problem, cell: Cell, fold: int, rng: np.random.Generator) -> Floats:
    """The parameters of the iteration that did best on the fold, which the loss leaves out.

    The steps are Levenberg-Marquardt's with geodesic acceleration, as in `train`.
    """
    seen = ~np.isnan(problem.targets)
    held, fitted = seen & (problem.folds == fold), seen & (problem.folds != fold)
    parameters = cell.start(linear_start(problem, cell.memory, rng), rng)
    descent = _Descent(problem, cell, fitted, shot_noise(problem, cell, rng), parameters)
    best, least, waited = parameters, descent.error_on(held), 0
    # A run that has turned chaotic has no usable Jacobian, and its descent ends there.
    with suppress(FloatingPointError, np.linalg.LinAlgError), np.errstate(over="raise"):
        for _ in range(defaults.ITERATIONS):
            if waited > defaults.PATIENCE or not descent.step():
                break
            waited += 1
            if (error := descent.error_on(held)) < _PROGRESS * least:
                best, least, waited = descent.parameters, error, 0
    return best


def second_lap(
    problem: Problem, cell: Cell, parameters: Floats, moved: Floats, noise: Floats | None
) -> Floats:
    """The output of a second run through the rows, from the state in which the run `moved` ended.

    A channel can use a slow store as a clock, to fit a trend that the inputs do not explain. That
    goes on drifting after the history, and shows here. The first block is from the first lap.
    """
    again = cell.run(cell.starting_at(parameters, moved[-1, :-1]), problem.drives, noise)
    return np.where(problem.folds < 0, moved[:, -1], again[:, -1])


def shot_noise(problem: Problem, cell: Cell, rng: np.random.Generator) -> Floats | None:
    """One draw of what the shots add to each ⟨Z⟩, at its largest."""
    if problem.shots is None:
        return None
    return rng.normal(0, problem.shots**-0.5, (len(problem.drives), cell.qubits))


class _Descent:
    def __init__(
        self, problem: Problem, cell: Cell, rows: Bools, noise: Floats | None, parameters: Floats
    ) -> None:
        self.problem, self.cell, self.rows, self.noise = problem, cell, rows, noise
        self.parameters, self.damping = parameters, _FIRST_DAMPING
        self.moved, self.residuals = self._run(parameters)

    def error_on(self, rows: Bools) -> float:
        lap = second_lap(self.problem, self.cell, self.parameters, self.moved, self.noise)
        return float(np.mean(self.problem.residuals(lap)[rows] ** 2))

    def step(self) -> bool:
        """Whether a step was found that lowers the loss."""
        rows, residuals = self.rows, self.residuals[self.rows]
        jacobian = self.cell.jacobian(self.parameters, self.problem.drives, self.moved, self.noise)
        jacobian *= (self.problem.scales.judged(self.moved[:, -1])[1] * rows)[:, None]
        normal = jacobian.T @ jacobian

        def solve(wanted: Floats) -> Floats:
            return damped_step(normal, np.where(rows, wanted, 0) @ jacobian, self.damping)

        for _ in range(_RETRIES if np.isfinite(normal).all() else 0):
            velocity = solve(self.residuals)
            _, probed = self._run(self.parameters + _PROBE * velocity)
            bend = solve(((probed - self.residuals) / _PROBE + jacobian @ velocity) / _PROBE)
            trusted = np.linalg.norm(bend) < _LARGEST_BEND * np.linalg.norm(velocity)
            trial = self.parameters + velocity + trusted * bend
            moved, left = self._run(trial)
            better = left[rows] @ left[rows] < residuals @ residuals
            self.damping = float(next_damping(self.damping, better))
            if better:
                self.parameters, self.moved, self.residuals = trial, moved, left
                return True
        return False

    def _run(self, parameters: Floats) -> tuple[Floats, Floats]:
        moved = self.cell.run(parameters, self.problem.drives, self.noise)
        return moved, self.problem.residuals(moved[:, -1])
