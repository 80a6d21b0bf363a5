"""The linear map that best follows a two-qubit channel's orbit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdecast.arrays import Floats
from qdecast.errors import QdecastError
from qdecast.limits import MAX_HORIZON
from qdecast.model.checks import whole_number
from qdecast.model.qde import QDE


@dataclass(frozen=True)
class LinearFit:
    """The paper's R = b·[[cos a, γ·sin a], [−γ·sin a, cos a]], which acts on (memory, data).

    R is a rotation by `angle` scaled by `modulus`, so the orbit fixes only those two numbers:
    γ can be chosen freely, and `parameters` gives the a and b that go with it.
    """

    modulus: float
    """Of R's eigenvalues: the paper's β. Below 1 the spiral winds inwards."""
    angle: float
    """The turn in a step: α = arctan(γ·tan a)."""
    start: Floats
    error: float
    """The largest distance between the orbit and the spiral, over the fitted steps."""

    @property
    def centre_gain(self) -> float:
        """The gain μ that makes μ·R a centre. Less gives a stable focus, more an unstable one."""
        return 1 / self.modulus

    def parameters(self, gamma: float) -> tuple[float, float]:
        """The paper's (a, b) for this γ."""
        cosine, sine = np.cos(self.angle), np.sin(self.angle) / gamma
        return float(np.arctan2(sine, cosine)), float(self.modulus * np.hypot(sine, cosine))

    def spiral(self, steps: int) -> Floats:
        """The linear map's orbit from `start`, as (steps + 1, 2)."""
        times = np.arange(whole_number("steps", steps, 0, MAX_HORIZON) + 1)
        path = complex(*self.start[::-1]) * (self.modulus * np.exp(1j * self.angle)) ** times
        return np.column_stack([path.imag, path.real])


def linear_fit(model: QDE, steps: int = 200, *, channel: int = 0) -> LinearFit:
    """Fit a logarithmic spiral to a channel's free run from its `states`, by least squares."""
    from scipy.optimize import least_squares

    whole_number("channel", channel, 0, model.channels - 1)
    orbit = model.run(steps=whole_number("steps", steps, 1, MAX_HORIZON)).states[:, channel]
    if model.qubits != 2 or not orbit[0].any():
        raise QdecastError("A linear fit needs a two-qubit channel whose state is not (0, 0).")

    def misses(guess: Floats) -> Floats:
        return (LinearFit(guess[0], guess[1], orbit[0], 0).spiral(steps) - orbit).ravel()

    path = orbit[:, 1] + 1j * orbit[:, 0]
    turn = np.vdot(path[:-1], path[1:]) / np.vdot(path[:-1], path[:-1])
    best = least_squares(misses, [min(abs(turn), 1), np.angle(turn)], method="lm", xtol=1e-14)
    error = np.linalg.norm(best.fun.reshape(-1, 2), axis=1).max()
    return LinearFit(float(best.x[0]), float(best.x[1]), orbit[0], float(error))
