"""How the loss and its gradient concentrate over random angles: the sign of a barren plateau."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Floats
from qdecast.circuits.noise import Noise
from qdecast.errors import QdecastError
from qdecast.model.checks import Mode, numbers, whole_number
from qdecast.model.qde import QDE


@dataclass(frozen=True)
class Variances:
    loss: float
    gradient: Floats
    """For each angle, in the shape of `QDE.angles`."""


def variances(
    model: QDE,
    y: ArrayLike,
    *,
    inputs: ArrayLike | None = None,
    mode: Mode = "free",
    noise: Noise | None = None,
    samples: int = 400,
    seed: int = 0,
) -> Variances:
    """The variances over angles drawn uniformly from [0, 2π), with all else as in `model`."""
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64))
    drawn, slopes, losses, gradients = model.replace(), model.replace(), [], []
    for _ in range(whole_number("samples", samples, 2, 10**7)):
        drawn.angles = rng.uniform(0, 2 * np.pi, model.angles.shape)
        loss, slopes.parameters = model.loss_and_gradient(
            drawn.parameters, y, inputs=inputs, mode=mode, noise=noise
        )
        losses.append(loss)
        gradients.append(slopes.angles)
    return Variances(float(np.var(losses, ddof=1)), np.var(gradients, axis=0, ddof=1))


def decay_rate(qubits: ArrayLike, values: ArrayLike) -> tuple[float, float]:
    """The rate r of values ≈ c·exp(−r·qubits), and the R² of that line through their logarithms.

    >>> np.round(decay_rate([2, 3, 4], np.exp([-1, -1.5, -2])), 6)
    array([0.5, 1. ])
    """
    sizes, heights = numbers("qubits", qubits).ravel(), numbers("values", values).ravel()
    usable = sizes.shape == heights.shape and np.isfinite([sizes, heights]).all()
    if not usable or len(set(sizes)) < 2 or heights.min() <= 0:
        raise QdecastError("A decay rate needs a positive value for each of two or more sizes.")
    (spread, shared), (_, total) = np.cov(sizes, np.log(heights))
    return float(-shared / spread), float(shared**2 / (spread * total)) if total else 1.0
