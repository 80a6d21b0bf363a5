"""Stationary processes whose best forecast is a sum of damped modes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdecast.arrays import Complexes, Floats
from qdecast.forecasting.structure.powers import Powers


@dataclass(frozen=True)
class Process:
    """Covariance Σ weight · Re exp(rate · lag), plus white noise."""

    rates: Complexes
    weights: Floats
    white: float = 0.0

    @classmethod
    def noise(cls, variance: float) -> Process:
        return cls(np.zeros(0, np.complex128), np.zeros(0), variance)

    @property
    def variance(self) -> float:
        return float(self.weights.sum() + self.white)

    def covariance(self, length: int, start: float = 0) -> Floats:
        """At the lags start, …, start + length − 1."""
        values = Powers(self.rates, length, start).combine(self.weights)
        values[0] += self.white * (start == 0)
        return values

    def scaled(self, factor: float) -> Process:
        return Process(self.rates, self.weights * factor, self.white * factor)

    def amplitudes(self, solved: Floats) -> Complexes:
        """Each mode's expected amplitude now, from covariance⁻¹ · rows with the newest first."""
        return self.weights * Powers(self.rates, len(solved)).project(solved)


def total(parts: list[Process]) -> Process:
    """The sum of independent processes, with one mode for each distinct rate."""
    rates, where = np.unique(np.concatenate([p.rates for p in parts]), return_inverse=True)
    weights = np.zeros(len(rates))
    np.add.at(weights, where, np.concatenate([p.weights for p in parts]))
    return Process(rates, weights, sum(p.white for p in parts))
