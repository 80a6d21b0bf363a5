"""A linear model of leaky stores, which tells in milliseconds whether training could pay."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from qdecast.arrays import Floats
from qdecast.identification import defaults
from qdecast.identification.descent import folds_of, resonance

# As a share of each regressor's sum of squares.
_RIDGE = 1e-4


class Screen(NamedTuple):
    """The errors are mean absolute ones, on held-out blocks."""

    inputs: list[int]
    """The columns that help, the most useful first. There is always one."""
    error: float
    """Of the stores of those inputs, without a calendar."""
    memory_gain: float
    """With a calendar: the error of the stores, over that of the inputs' immediate effect."""


def screen(y: Floats, inputs: Floats, periods: Sequence[float]) -> Screen:
    """y may have gaps. The inputs have none, and all vary."""
    scores = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    immediate = [np.column_stack([u, abs(u)]) for u in scores.T]
    stores = [np.hstack([now, _stores(y, u)]) for now, u in zip(immediate, scores.T, strict=True)]
    chosen: list[int] = []
    error = np.inf
    while len(chosen) < min(len(stores), defaults.MOST_INPUTS):
        others = [k for k in range(len(stores)) if k not in chosen]
        least, best = min((_error(y, [stores[j] for j in (*chosen, k)]), k) for k in others)
        if least > defaults.INPUT_TOLERANCE * error:
            break
        chosen, error = [*chosen, best], least
    calendar = _harmonics(len(y), periods)
    errors = [_error(y, [calendar, *(own[k] for k in chosen)]) for own in (stores, immediate)]
    return Screen(chosen, error, errors[0] / max(errors[1], 1e-100))


def _stores(y: Floats, u: Floats) -> Floats:
    """The last value, its leaky means, and a damped oscillation if y has one."""
    poles = np.exp(-1 / np.array([n for n in defaults.SCREEN_LIFETIMES if n < len(y) / 10]))
    columns = [np.append(0, u[:-1]), *(lfilter([1], [1, -pole], u) for pole in poles)]
    if pole := resonance(y, u[:, None]):
        swing = lfilter([1], [1, -pole], u)
        columns += [swing.real, swing.imag]
    return np.column_stack(columns)


def _harmonics(rows: int, periods: Sequence[float]) -> Floats:
    counts = np.arange(1, defaults.SCREEN_HARMONICS + 1)
    turns = [k / period for period in periods if 2 * period <= rows for k in counts if 2 * k < period]
    phases = 2 * np.pi * np.outer(np.arange(rows), turns)
    return np.hstack([np.cos(phases), np.sin(phases)])


def _error(y: Floats, regressors: list[Floats]) -> float:
    seen = ~np.isnan(y)
    design, folds = np.column_stack([np.ones(len(y)), *regressors])[seen], folds_of(y)[seen]
    wanted = y[seen] - y[seen].mean()
    gram, moments = design.T @ design, wanted @ design
    gram += np.diag(_RIDGE * gram.diagonal() + 1e-100)
    errors = []
    for fold in range(defaults.FOLDS):
        held, truth = design[folds == fold], wanted[folds == fold]
        errors.append(truth - held @ np.linalg.solve(gram - held.T @ held, moments - truth @ held))
    return float(np.mean(abs(np.concatenate(errors))))
