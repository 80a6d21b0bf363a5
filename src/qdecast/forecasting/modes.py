"""A series described as a level and damped oscillations: the plan that channels are built to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qdecast.arrays import Complexes, Floats
from qdecast.forecasting.structure.powers import Powers


@dataclass(frozen=True)
class Modes:
    """h steps after the last row, transform(y) = intercept + Σ Re(amplitude · eigenvalue^h).

    Each mode becomes one channel. Eigenvalues have modulus at most 1 and an angle in [0, π].
    A mode with a real eigenvalue has a real amplitude and gain. When a new row arrives, the
    amplitudes advance one step and then move by gain × (transform(y) − forecast).
    """

    transform: Literal["identity", "log"]
    intercept: float
    eigenvalues: Complexes
    amplitudes: Complexes
    gains: Complexes
    roles: tuple[Literal["level", "trend", "cycle", "memory"], ...]
    variances: Floats
    """The variance of transform(y) that each mode accounts for over the history."""
    noise: float
    """The standard deviation of transform(y) that the lasting modes leave unexplained."""

    def forecast(self, horizon: int) -> Floats:
        """The ideal values of transform(y) over the next `horizon` steps."""
        alive = self.eigenvalues != 0
        rates = np.log(self.eigenvalues[alive].astype(np.complex128))
        return self.intercept + Powers(rates, horizon, start=1).combine(self.amplitudes[alive])
