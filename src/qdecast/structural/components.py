"""The terms of the structural model, each a stationary process whose forecast is a sum of modes.

A random walk is the limit of a process that forgets ever more slowly, so one form serves all.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Complexes, Floats
from qdecast.structural import defaults
from qdecast.structural.powers import Powers

# Large beside a series of unit size.
_VAGUE_VARIANCE = 100.0
# In lengths of the history: the lifetime that stands for never forgetting, and a slope's longest.
_LEVEL_HISTORIES, _SLOPE_HISTORIES = 300.0, 100.0


@dataclass(frozen=True)
class Process:
    """The covariance at a lag is Σ variance · Re exp(rate · lag), plus white noise at lag 0."""

    rates: Complexes
    variances: Floats
    white: float = 0.0

    def covariance(self, length: int) -> Floats:
        """At the lags 0 to length − 1."""
        values = Powers(self.rates, length).combine(self.variances)
        values[0] += self.white
        return values

    def scaled(self, factor: float) -> Process:
        return Process(self.rates, self.variances * factor, self.white * factor)


def total(terms: Iterable[Process]) -> Process:
    """The sum of independent processes, with one mode for each distinct rate."""
    terms = list(terms)
    rates, where = np.unique(np.concatenate([t.rates for t in terms]), return_inverse=True)
    variances = np.bincount(where, np.concatenate([t.variances for t in terms]), len(rates))
    return Process(rates, np.asarray(variances, float), sum(t.white for t in terms))


def white_noise(variance: float = 1.0) -> Process:
    return Process(np.zeros(0, np.complex128), np.zeros(0), variance)


def cycles(frequencies: ArrayLike, variances: ArrayLike, lifetime: float = np.inf) -> Process:
    """Sinusoids whose amplitude and phase drift, and are forgotten over `lifetime` steps."""
    rates = 2j * np.pi * np.atleast_1d(np.asarray(frequencies, float)) - 1 / lifetime
    return Process(rates, np.asarray(variances, float) + np.zeros(len(rates)))


def autoregression(variance: float, lifetime: float) -> Process:
    """A departure that fades over `lifetime` steps. With an endless one, an unknown constant."""
    return cycles(0.0, variance, lifetime)


def local_level(step_variance: float, lifetime: float) -> Process:
    """A random walk, over spans much shorter than `lifetime`."""
    return autoregression(step_variance * lifetime / 2, lifetime)


def damped_trend(slope_variance: float, slope_lifetime: float, level_lifetime: float) -> Process:
    """The level that a slope builds up, as that slope drifts and is forgotten."""
    slow, fast = level_lifetime, slope_lifetime
    shares = np.array([slow, -fast]) / (slow - fast)
    return Process(-1 / np.array([slow, fast]) + 0j, slope_variance * slow * fast * shares)


def unknown_constant() -> Process:
    return autoregression(_VAGUE_VARIANCE, np.inf)


@dataclass(frozen=True)
class Lifetimes:
    """The lifetimes, in steps, that all the candidates of a series share."""

    level: float
    longest_slope: float

    @classmethod
    def of(cls, length: int, growth: float, lately: float) -> Lifetimes:
        """From the rates at which a logged series has compounded, in all and lately. Else 0."""
        longest = _SLOPE_HISTORIES * length
        short, long = defaults.LARGEST_GROWTH
        long *= min(max(growth * length, 1) ** 2, defaults.PROVEN_GROWTH)
        limit = float(np.interp(length, defaults.GROWTH_ROWS, (short, long)))
        if growth * length > 1:
            # Manifold growth that has lately slowed is an S-curve, and levels off the sooner.
            limit *= float(np.clip(lately / growth, 1 / (growth * length), 1))
        return cls(_LEVEL_HISTORIES * length, longest / max(longest * growth / limit, 1))

    def trend(self, slope_variance: float, lifetime: float) -> Process:
        """A slope that cannot outlive the longest lifetime."""
        return damped_trend(slope_variance, min(lifetime, self.longest_slope), self.level)
