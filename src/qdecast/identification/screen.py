"""A linear model of leaky stores, which tells in milliseconds whether training could pay."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from qdecast.arrays import Floats
from qdecast.identification import defaults
from qdecast.identification.descent import folds_of, resonance
from qdecast.identification.scales import Scales, transforms_for
from qdecast.transforms import Transform

# As a share of each regressor's sum of squares.
_RIDGE = 1e-4


class Screen(NamedTuple):
    """The errors are mean absolute ones on held-out blocks, on the scale that suits y."""

    inputs: list[int]
    """The columns that help, the most useful first. There is always one."""
    unexplained: float
    """The error of their stores, over that of a constant."""
    memory_gain: float
    """With a calendar: the error of the stores, over that of the inputs' immediate effect."""
    rhythm_gain: float
    """The error of the calendar's short periods alone, over that of a constant."""
    persistence: float
    """The correlation of the stores' errors from one value to the next."""

    @property
    def promising(self) -> bool:
        """Whether the inputs carry the series, and act through a memory.

        The channels have no calendar, so against a daily or weekly rhythm it takes more.
        """
        rhythmic = self.rhythm_gain < defaults.RHYTHM_GAIN
        needed = defaults.RHYTHMIC_MEMORY_GAIN if rhythmic else defaults.MEMORY_GAIN
        return self.unexplained < defaults.MOST_UNEXPLAINED and self.memory_gain < needed


def screen(y: Floats, inputs: Floats, periods: Sequence[float]) -> Screen:
    """y may have gaps. The inputs have none, and all vary."""
    scales = Scales.of(y, inputs, transforms_for(y, Transform.IDENTITY)[0])
    y, drives = scales.targets(y), scales.drives(inputs)
    drives -= drives.mean(axis=0)
    immediate = [np.column_stack([u, abs(u)]) for u in drives.T]
    stores = [np.hstack([now, _stores(y, u)]) for now, u in zip(immediate, drives.T, strict=True)]

    error = partial(_error, y)
    chosen: list[int] = []
    least = np.inf
    while len(chosen) < min(len(stores), defaults.MOST_INPUTS):
        others = [k for k in range(len(stores)) if k not in chosen]
        found, best = min((error([stores[j] for j in (*chosen, k)]), k) for k in others)
        if found > defaults.INPUT_TOLERANCE * least:
            break
        chosen, least = [*chosen, best], found
    calendar, left = _harmonics(len(y), periods), _errors(y, [stores[k] for k in chosen])
    designs = [np.hstack([calendar, *(own[k] for k in chosen)]) for own in (stores, immediate)]
    # Slow stores follow any random walk by chance, but not its changes.
    lag, seen = defaults.SCREEN_LAG, ~np.isnan(y)
    kept = _correlation(_errors(y, designs[1:]), lag)
    changes = [x[seen][lag:] - kept * x[seen][:-lag] for x in (y, *designs)]
    gain = max(_error(a, [b]) / _error(a, [c]) for a, b, c in ((y, *designs), changes))
    rhythm = _harmonics(len(y), [p for p in periods if defaults.RHYTHM_CYCLES * p <= len(y)])
    flat = error([])
    return Screen(chosen, least / flat, gain, error([rhythm]) / flat, _correlation(left, 1))


def _stores(y: Floats, u: Floats) -> Floats:
    """The last value, its leaky means, and a damped oscillation if y has one."""
    poles = np.exp(-1 / np.array([n for n in defaults.SCREEN_LIFETIMES if n < len(y) / 10], float))
    columns = [np.append(0, u[:-1]), *(lfilter([1], [1, -pole], u) for pole in poles)]
    if pole := resonance(y, u[:, None]):
        swing = lfilter([1], [1, -pole], u)
        columns += [swing.real, swing.imag]
    return np.column_stack(columns)


def _harmonics(rows: int, periods: Sequence[float]) -> Floats:
    counts = np.arange(1, defaults.SCREEN_HARMONICS + 1)
    turns = [k / p for p in periods for k in counts if 2 * k < p <= rows / (k + 1)]
    phases = 2 * np.pi * np.outer(np.arange(rows), turns)
    return np.hstack([np.cos(phases), np.sin(phases)])


def _correlation(errors: Floats, lag: int) -> float:
    return float(errors[lag:] @ errors[:-lag] / (errors @ errors + 1e-300))


def _error(y: Floats, regressors: list[Floats]) -> float:
    return max(float(np.mean(abs(_errors(y, regressors)))), 1e-100)


def _errors(y: Floats, regressors: list[Floats]) -> Floats:
    """Of a ridge regression at each held-out value, fold by fold."""
    seen = ~np.isnan(y)
    design, folds = np.column_stack([np.ones(len(y)), *regressors])[seen], folds_of(y)[seen]
    wanted = y[seen] - y[seen].mean()
    gram, moments = design.T @ design, wanted @ design
    gram += np.diag(_RIDGE * gram.diagonal() + 1e-100)
    errors = []
    for fold in range(defaults.FOLDS):
        held, truth = design[folds == fold], wanted[folds == fold]
        errors.append(truth - held @ np.linalg.solve(gram - held.T @ held, moments - truth @ held))
    return np.concatenate(errors)
