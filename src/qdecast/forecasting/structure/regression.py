"""Weighted least squares for a level, a slope and lines, with the lines' frequencies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdecast.arrays import Bools, Complexes, Floats, Ints
from qdecast.forecasting.structure.powers import Powers
from qdecast.forecasting.structure.solvers import conjugate_gradients

FREE = -1
"""The family of a line whose frequency comes from the data alone."""
TIDAL = -2
_HALF = 0.5**0.5
"""The root mean square of a sinusoid."""


@dataclass(frozen=True)
class Lines:
    """level + slope · t + Σ Re(amplitude · exp(2πi · frequency · t)), t = 0 at mid-history."""

    frequencies: Floats
    amplitudes: Complexes
    families: Ints
    level: float = 0.0
    slope: float = 0.0

    @classmethod
    def none(cls) -> Lines:
        return cls(np.zeros(0), np.zeros(0, np.complex128), np.zeros(0, np.int64))

    def plus(self, frequencies: Floats, family: int) -> Lines:
        return replace(
            self,
            frequencies=np.r_[self.frequencies, frequencies],
            amplitudes=np.r_[self.amplitudes, np.zeros(len(frequencies))],
            families=np.r_[self.families, np.full(len(frequencies), family)],
        )

    def only(self, keep: Bools) -> Lines:
        return replace(
            self,
            frequencies=self.frequencies[keep],
            amplitudes=self.amplitudes[keep],
            families=self.families[keep],
        )

    def powers(self, length: int) -> Powers:
        return Powers(2j * np.pi * self.frequencies, length, start=(1 - length) / 2)

    def values(self, length: int) -> Floats:
        line = self.level + self.slope * centred_times(length)
        return line + self.powers(length).combine(self.amplitudes)


def centred_times(length: int) -> Floats:
    return np.arange(length, dtype=np.float64) - (length - 1) / 2


def fit_lines(
    z: Floats, weights: Floats, lines: Lines, tune: int = 0, sloped: bool = True
) -> tuple[Lines, Floats]:
    """Fit amplitudes, then take up to `tune` Gauss-Newton steps in the free frequencies.

    Returns the lines and the residual. Gaps have zero weight and any finite value.
    Unless `sloped`, the slope stays as it is.
    """
    lines, residual = _step(z, weights, lines, np.zeros(len(lines.families), bool), sloped)
    free = lines.families == FREE
    for _ in range(tune if free.any() else 0):
        moved, _ = _step(z, weights, lines, free, sloped)
        shift = np.abs(moved.frequencies - lines.frequencies).max() * len(z)
        left = z - moved.values(len(z))
        gain = 1 - (weights @ left**2) / (weights @ residual**2 + 1e-300)
        if gain <= 0:
            break
        lines, residual = moved, left
        if shift < 0.01 and gain < 0.01:
            break
    return lines, residual


def _step(
    z: Floats, weights: Floats, lines: Lines, moving: Bools, sloped: bool
) -> tuple[Lines, Floats]:
    """One linear solve. Columns are scaled alike, so it takes few conjugate-gradient steps."""
    length, count = len(z), len(lines.families)
    powers, times = lines.powers(length), centred_times(length)
    ramp = times * (12**0.5 / length)
    tilt = ramp * (_HALF * sloped)
    turn = 1j * moving * np.exp(1j * np.angle(lines.amplitudes))
    tuning = moving.any()

    def forward(x: Floats) -> Floats:
        values: Floats = (
            powers.combine(x[: 2 * count].view(np.complex128)) + x[-2] * _HALF + x[-1] * tilt
        )
        return values + ramp * powers.combine(turn * x[2 * count : -2]) if tuning else values

    def backward(values: Floats) -> Floats:
        values = values * weights
        turns = (turn * powers.project(values * ramp)).real if tuning else np.zeros(count)
        waves = powers.project(values).conj().view(np.float64)
        return np.concatenate([waves, turns, [_HALF * values.sum(), values @ tilt]])

    residual = z - lines.level - lines.slope * times - powers.combine(lines.amplitudes)
    ridge = 1e-5 * weights.sum()  # gaps can make lines indistinguishable
    x = conjugate_gradients(
        lambda x: backward(forward(x)) + ridge * x, backward(residual), 3e-3 if tuning else 1e-4, 40
    )
    shifts = x[2 * count : -2] / (np.abs(lines.amplitudes) + 1e-300) * (12**0.5 / (2 * np.pi))
    moved = np.clip(lines.frequencies + np.clip(shifts, -0.3, 0.3) / length, 0, 0.5)
    if tuning:  # lines that drew together would grow into a huge pair that cancels
        crowded = (np.abs(moved[:, None] - moved) * length < 0.5).sum(axis=1) > 1
        moved[crowded] = lines.frequencies[crowded]
    updated = Lines(
        moved,
        lines.amplitudes + x[: 2 * count].view(np.complex128),
        lines.families,
        lines.level + _HALF * x[-2],
        lines.slope + _HALF * x[-1] * 12**0.5 / length,
    )
    return updated, residual - forward(x)
