"""Decides how much of the fitted slope to carry into the future."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from qdecast.arrays import Bools, Floats
from qdecast.forecasting.structure.regression import Lines
from qdecast.forecasting.structure.spectrum import unfitted

MAX_HISTORIES = 1e5
"""The longest time constant of a trend, in lengths of the history."""
_RECENCY = 1.5
# Slopes in standard errors: the least that is kept at all, and that of which half is kept.
_LEAST_SCORE, _HALF_SCORE = 1.6, 2.3


@dataclass(frozen=True)
class Trend:
    slope: float
    lifetime: float


def judge_trend(lines: Lines, residual: Floats, seen: Bools, log_scale: float) -> Trend:
    """Keep a slope as far as it dwarfs the drift that the level's wander would give by chance.

    `log_scale` is the size of a unit in natural logarithms, or 0 without that transform.
    """
    length = len(residual)
    slope = lines.slope + _recent_slope(residual, seen, _RECENCY)
    chance = _chance_variance(residual, seen, lines.frequencies * length) + 1e-40
    score = abs(slope) / chance**0.5
    if score < _LEAST_SCORE:
        return Trend(0.0, np.inf)
    slope /= 1 + (_HALF_SCORE / score) ** 4
    lifetime = length * min(max(15, score**2 / 10), MAX_HISTORIES)
    growth = slope * log_scale * length
    if growth > 1:
        # Steep growth compounds, and has often slowed already: the recent pace bounds it.
        recency = min(2 * growth, 10, seen.sum() / 4)
        recent = lines.slope + _recent_slope(residual, seen, recency)
        slope = float(np.clip(recent, slope / 10, slope))
    if growth > 0:  # it levels off after a few doublings, unless it is all but exact
        ceiling = min(1.5 + min(3 * growth, 2) + max(score - 20, 0) / 10 * growth, 100)
        lifetime = min(lifetime, ceiling / (slope * log_scale))
    return Trend(slope, lifetime)


def _recent_slope(residual: Floats, seen: Bools, recency: float) -> float:
    """The slope of the residual, if the last row weighs exp(recency) times the first."""
    rows = np.arange(len(residual))
    weights = seen * np.exp(recency * rows / len(rows))
    lever = rows - np.average(rows, weights=weights)
    return float((weights * lever) @ residual / ((weights * lever) @ lever))


def _chance_variance(residual: Floats, seen: Bools, cycles: Floats) -> float:
    """The variance of the slope if there is no trend, beside lines with these many cycles."""
    length, rows, noise = len(residual), np.arange(len(residual)), residual[seen]
    # The slowest swings that were not fitted, read as those of a random walk.
    swings = np.arange(2, min(length, 100))
    swings = swings[unfitted(swings / 2, cycles, 1, 0.6)][:5]
    sizes = fft.dct(np.interp(rows, rows[seen], noise), norm="ortho")[swings]
    variance = np.mean((sizes * np.pi * swings / length) ** 2) / length
    steady = noise[1:] @ noise[:-1] < 1.5 * noise.var() * len(noise) ** 0.5
    if steady and np.mean(sizes**2) < 2 * noise.var() * length / len(noise):
        # Nothing wanders, so twice the textbook standard error is caution enough.
        freedom = max(len(noise) - 2 * len(cycles) - 2, 1)
        mimicked = min(np.sum(6 / (np.pi * np.maximum(cycles, 1)) ** 2), 0.9)
        variance = min(variance, 4 * noise.var() / (freedom * rows[seen].var() * (1 - mimicked)))
    return float(variance)
