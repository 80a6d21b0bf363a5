"""What optimisers minimise: the error of many starts at once, in their free parameters."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.engine.gradient import NO_PUSHES, Gradient
from qdecast.engine.recurrence import Rows
from qdecast.engine.simulator import Simulator
from qdecast.model.qde import QDE, batch_at

# These are choices, not fitted values. A loss is flat if it moves by less than this share.
_FLAT = 1e-4
# A fit is near exact below this share of the variance of y, or below rounding error.
_NEAR_EXACT, _ROUNDING = 1e-12, 1e-26
# Residuals count as noise if their lag-one autocorrelation is below this, and there are this many.
_WHITE, _FEWEST_FOR_NOISE = 0.3, 30


@dataclass(frozen=True)
class Objective:
    """Each method takes flat parameters with one start a row."""

    model: QDE
    simulator: Simulator
    rows: Rows
    free: Ints
    _gradients: dict[int, Gradient] = field(default_factory=dict, init=False)

    def moved(self, parameters: Floats, steps: Floats) -> Floats:
        result = parameters.copy()
        result[:, self.free] += steps
        return result

    def residuals(self, parameters: Floats) -> Floats:
        """y − ŷ at each observation, scaled so that the squares add up to the loss."""
        batch = batch_at(self.model, parameters)
        record = batch.run(self.simulator, self.rows, self.rows.targets.shape[1])
        return observed(self.rows.targets[0], self.rows.targets - record.values)

    def jacobian(self, parameters: Floats) -> Floats:
        """The derivative of ŷ, in the scale of `residuals`."""
        _, found = batch_at(self.model, parameters).linearise(self.simulator, self.rows, self.free)
        return observed(self.rows.targets[0], found)

    def loss_and_gradient(self, parameters: Floats) -> tuple[Floats, Floats]:
        if (count := len(parameters)) not in self._gradients:
            shape = self.model.channels, self.model.data, self.model.rank
            self._gradients[count] = Gradient(self.simulator, count, *shape)
        (targets,), inputs, segment = self.rows
        found = self._gradients[count].compute(
            parameters.ravel(), targets, inputs, segment, NO_PUSHES
        )
        return found[:, -1], found[:, self.free]

    def has_settled(self, history: list[float], window: int) -> bool:
        """Whether the last iterations hardly moved the loss, or only within a near-exact fit."""
        recent = history[-window - 1 :]
        spread = max(recent) - min(recent)
        return len(recent) > window and spread <= _FLAT * min(recent) + self.near_exact

    def fits_noise(self, history: list[float], residuals: Floats, window: int) -> bool:
        """Whether the residuals are noise, and the last iterations gained only what chance would.

        Going on would drift along directions that the data do not fix, to a model whose free run
        can collapse just past them.
        """
        lag, loss = self.model.data, history[-1]
        if self.rows.segment or len(history) <= window or len(residuals) < _FEWEST_FOR_NOISE:
            return False
        rough = abs(residuals[lag:] @ residuals[:-lag]) < _WHITE * loss
        # One more free parameter takes about one residual's share off the loss.
        return bool(rough and history[-window - 1] - loss < 2 * loss / len(residuals))

    @cached_property
    def near_exact(self) -> float:
        """A loss too small to matter. The variance of a constant series is no guide."""
        y = self.rows.targets[0]
        seen = y[:, ~np.isnan(y).all(axis=0)]
        return max(_NEAR_EXACT * float(np.nanvar(seen, axis=0).sum()), _ROUNDING)


def observed(targets: Floats, values: Floats) -> Floats:
    """Each model's values where a target after row 0 is known, scaled as the loss counts them."""
    seen = ~np.isnan(targets)
    seen[0] = False
    return np.asarray(values[:, seen] / np.sqrt(seen.any(axis=1).sum()))


@dataclass
class Descent:
    """One start's way down."""

    parameters: Floats
    history: list[float] = field(default_factory=list)
    status: Literal["converged", "out of iterations"] = "out of iterations"
