"""What optimisers minimise: the error of many starts at once, over one or more trajectories.

A start is a *point*: the model's flat parameters, then the first state of each further trajectory.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.circuits.noise import Noise
from qdecast.engine.gradient import NO_PUSHES
from qdecast.engine.recurrence import Rows
from qdecast.errors import QdecastError
from qdecast.model.qde import QDE, batch_at, gradient_of, parameter_indices, simulator_of

Loss: TypeAlias = Callable[[Floats, Floats], Any]
Watch: TypeAlias = Callable[[int, Floats, float], bool]
"""Is told a start's place in its batch, its point and its loss. It answers whether to stop."""

# These are choices, not fitted values. A loss is flat if it moves by less than this share.
_FLAT = 1e-4
# A fit is near exact below this share of the variance of y, or below rounding error.
_NEAR_EXACT, _ROUNDING = 1e-12, 1e-26
# Residuals count as noise if their lag-one autocorrelation is below this, and there are this many.
_WHITE, _FEWEST_FOR_NOISE = 0.3, 30
# A central difference is most exact at about the cube root of the rounding error.
_DIFFERENCE = 6e-6


@dataclass
class Descent:
    """One start's way down."""

    point: Floats
    loss: float
    history: list[float]
    converged: bool = False


@dataclass
class Objective:
    """Each method takes points with one start a row."""

    model: QDE
    trajectories: Sequence[Rows]
    learnt: Ints
    """Among the model's flat parameters."""
    noise: Noise | None = None
    loss: Loss | None = None
    """In place of the mean squared error."""

    def __post_init__(self) -> None:
        self.simulator = simulator_of(self.model, self.noise)
        size, states = len(self.model.parameters), parameter_indices(self.model)["states"].ravel()
        self.places = np.tile(np.arange(size), (len(self.trajectories), 1))
        """For each trajectory, where its model's parameters lie in a point."""
        further = self.places[1:, states]
        self.places[1:, states] = size + np.arange(further.size).reshape(further.shape)
        self.free = np.unique(self.places[:, self.learnt])
        self.targets = [rows.targets[0] for rows in self.trajectories]
        counts = np.array([(~np.isnan(y[1:])).any(axis=1).sum() for y in self.targets])
        self.shares = counts / counts.sum()

    def moved(self, points: Floats, steps: Floats) -> Floats:
        result = points.copy()
        result[:, self.free] += steps
        return result

    def values(self, points: Floats) -> list[Floats]:
        """For each trajectory, as (starts, rows, data)."""
        return [
            batch_at(self.model, points[:, own]).run(self.simulator, rows, len(y)).values
            for own, rows, y in zip(self.places, self.trajectories, self.targets, strict=True)
        ]

    def slopes(self, points: Floats) -> list[Floats]:
        """The derivative of `values` in each trajectory's `learnt` parameters."""
        return [
            batch_at(self.model, points[:, own]).linearise(self.simulator, rows, self.learnt)[1]
            for own, rows in zip(self.places, self.trajectories, strict=True)
        ]

    def residuals(self, points: Floats) -> Floats:
        """y − ŷ at each observation, scaled so that the squares add up to the squared error."""
        each = zip(self.targets, self.values(points), self.shares, strict=True)
        return np.hstack([observed(y, y - values, share) for y, values, share in each])

    def jacobian(self, points: Floats) -> Floats:
        """The derivative of ŷ in the free parameters, in the scale of `residuals`."""
        parts = list(map(observed, self.targets, self.slopes(points), self.shares))
        if len(parts) == 1:
            return parts[0]
        edges = np.cumsum([0, *(part.shape[1] for part in parts)])
        whole = np.zeros((len(points), edges[-1], len(self.free)))
        for part, own, first, last in zip(parts, self.places, edges, edges[1:], strict=False):
            whole[:, first:last, np.searchsorted(self.free, own[self.learnt])] = part
        return whole

    def losses(self, points: Floats) -> Floats:
        if self.loss is None:
            return np.asarray(np.sum(self.residuals(points) ** 2, axis=1))
        each = zip(self.values(points), self.targets, strict=True)
        scores = [[_called(self.loss, run, y)[0] for run in runs] for runs, y in each]
        return np.asarray(self.shares @ scores)

    def loss_and_gradient(self, points: Floats) -> tuple[Floats, Floats]:
        count, size = len(points), len(self.model.parameters)
        compute = gradient_of(self.model, self.noise, count).compute
        losses, gradients = np.zeros(count), np.zeros(points.shape)
        scored = self.scored(points) if self.loss else [(None, NO_PUSHES)] * len(self.targets)
        each = zip(self.places, self.trajectories, self.shares, scored, strict=True)
        for own, ((y,), inputs, segment), share, (score, pushes) in each:
            found = compute(points[:, own].ravel(), y, inputs, segment, pushes)
            losses += share * (found[:, -1] if score is None else score)
            gradients[:, own] += share * found[:, :size]
        return losses, gradients[:, self.free]

    def scored(self, points: Floats) -> Sequence[tuple[Any, Floats]]:
        """For each trajectory: each start's loss, and its gradient in the values."""
        found = []
        for runs, y in zip(self.values(points), self.targets, strict=True):
            pairs = [_differentiated(self.loss or _squared_error, run, y) for run in runs]
            found.append((np.array([pair[0] for pair in pairs]), np.array([p[1] for p in pairs])))
        return found

    def has_settled(self, history: list[float], window: int) -> bool:
        """Whether the last iterations hardly moved the loss, or only within a near-exact fit."""
        recent = history[-window - 1 :]
        spread = max(recent) - min(recent)
        return len(recent) > window and spread <= _FLAT * abs(min(recent)) + self.near_exact

    def fits_noise(self, history: list[float], residuals: Floats, window: int) -> bool:
        """Whether the residuals are noise, and the last iterations gained only what chance would.

        Going on would drift along directions that the data do not fix, to a model whose free run
        can collapse just past them.
        """
        lag, loss, segment = self.model.data, history[-1], self.trajectories[0].segment
        if segment or len(history) <= window or len(residuals) < _FEWEST_FOR_NOISE:
            return False
        rough = abs(residuals[lag:] @ residuals[:-lag]) < _WHITE * loss
        # One more free parameter takes about one residual's share off the loss.
        return bool(rough and history[-window - 1] - loss < 2 * loss / len(residuals))

    @cached_property
    def near_exact(self) -> float:
        """A loss too small to matter. The variance of a constant series is no guide."""
        y = np.concatenate(self.targets)
        seen = y[:, ~np.isnan(y).all(axis=0)]
        return max(_NEAR_EXACT * float(np.nanvar(seen, axis=0).sum()), _ROUNDING)


def observed(targets: Floats, values: Floats, share: float = 1.0) -> Floats:
    """Each model's values where a target after row 0 is known, scaled as the loss counts them."""
    seen = ~np.isnan(targets)
    seen[0] = False
    return np.asarray(values[:, seen] / np.sqrt(seen.any(axis=1).sum() / share))


def _squared_error(values: Floats, y: Floats) -> tuple[float, Floats]:
    errors, count = np.nan_to_num(values - y), (~np.isnan(y)).reshape(len(y), -1).any(axis=1).sum()
    return float(np.sum(errors**2) / count), 2 * errors / count


def _called(loss: Loss, values: Floats, y: Floats) -> tuple[float, Floats | None]:
    """A user's loss sees the rows after row 0, in the shape that `QDE.run` gives."""
    rows = (slice(1, None), 0 if y.shape[1] == 1 else slice(None))
    answer = loss(given := values[rows].copy(), y[rows].copy())
    score, slope = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
    try:
        score = float(np.reshape(score, ()))
        slope = None if slope is None else np.array(slope, float).reshape(given.shape)
    except (TypeError, ValueError):
        raise QdecastError(
            "loss(values, y) must return one number, or that and its gradient in the values, "
            f"whose shape is {given.shape}."
        ) from None
    if not np.isfinite(score) or not (slope is None or np.isfinite(slope).all()):
        hint = " y has gaps, so pass over its NaNs, as np.nanmean does." * bool(np.isnan(y).any())
        raise QdecastError(f"The loss and its gradient must be finite, but are not.{hint}")
    return score, slope


def _differentiated(loss: Loss, values: Floats, y: Floats) -> tuple[float, Floats]:
    (score, slope), pushes = _called(loss, values, y), np.zeros(values.shape)
    if slope is not None:
        pushes[1:] = slope.reshape(pushes[1:].shape)
        return score, pushes
    nudged = values.copy()
    for k in range(values.shape[1], values.size):
        for step in (_DIFFERENCE, -_DIFFERENCE):
            nudged.flat[k] = values.flat[k] + step
            pushes.flat[k] += _called(loss, nudged, y)[0] / (2 * step)
        nudged.flat[k] = values.flat[k]
    return score, pushes
