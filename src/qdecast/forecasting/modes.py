"""A series described as a level and damped oscillations: the plan that channels are built to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from qdecast.arrays import Complexes, Floats
from qdecast.forecasting.structure.powers import Powers

Role: TypeAlias = Literal["level", "trend", "cycle", "memory"]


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
    roles: tuple[Role, ...]
    variances: Floats
    """The variance of transform(y) that each mode accounts for over the history."""
    noise: float
    """The standard deviation of transform(y) that the lasting modes leave unexplained."""

    def forecast(self, horizon: int) -> Floats:
        """The ideal values of transform(y) over the next `horizon` steps."""
        alive = self.eigenvalues != 0
        rates = np.log(self.eigenvalues[alive].astype(np.complex128))
        return self.intercept + Powers(rates, horizon, start=1).combine(self.amplitudes[alive])

    def with_trend(self, slope: float, lifetime: float, history: int) -> Modes:
        """With a mode that adds `slope` a step at first, and levels off over `lifetime` steps."""
        eigenvalue = 1 - 1 / np.clip(lifetime, 2, 1e11)
        rise = slope / (1 - eigenvalue)
        return replace(
            self,
            intercept=self.intercept + rise,
            eigenvalues=np.r_[self.eigenvalues, eigenvalue],
            amplitudes=np.r_[self.amplitudes, -rise],
            gains=np.r_[self.gains, 0],
            roles=(*self.roles, "trend"),
            variances=np.r_[self.variances, (slope * history) ** 2 / 12],
        )

    def without(self, role: Role) -> Modes:
        """All the other modes."""
        keep = np.array([other != role for other in self.roles], bool)
        return replace(
            self,
            eigenvalues=self.eigenvalues[keep],
            amplitudes=self.amplitudes[keep],
            gains=self.gains[keep],
            roles=tuple(other for other in self.roles if other != role),
            variances=self.variances[keep],
        )

    def rescaled(self, centre: float, scale: float) -> Modes:
        """The modes of centre + scale · transform(y), with real modes made exactly real."""
        real = np.abs(self.eigenvalues.imag) < 1e-12
        # A mode turning the other way is the same mode, conjugated.
        backwards = self.eigenvalues.imag < 0

        def tidy(values: Complexes) -> Complexes:
            return np.where(real, values.real, np.where(backwards, values.conj(), values))

        eigenvalues = tidy(self.eigenvalues)
        eigenvalues[np.abs(eigenvalues) > 1] *= 1 - np.finfo(float).eps
        with np.errstate(over="ignore"):
            variances = np.nan_to_num(self.variances * scale * scale)
        return replace(
            self,
            intercept=float(centre + scale * self.intercept),
            eigenvalues=eigenvalues,
            amplitudes=tidy(self.amplitudes) * scale,
            gains=tidy(self.gains),
            variances=variances,
            noise=float(self.noise * scale),
        )
