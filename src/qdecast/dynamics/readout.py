"""The linear weights from a bank's ⟨Z⟩ to the next row."""

from __future__ import annotations

from math import ceil

import numpy as np
from scipy.linalg import lapack, solve_triangular

from qdecast.arrays import Floats
from qdecast.dynamics import defaults
from qdecast.dynamics.bank import Features
from qdecast.dynamics.delays import Memory

_BLOCK = 32
# Keeps the triangle invertible when delays are collinear. It is the size of a rounding error.
_LEAST_RIDGE = 1e-15
# The same for a qubit that is always at ±1, which duplicates the constant.
_LEAST_VARIANCE = 1e-6
# The same for the normal equations, as a share of their trace.
_NORMAL_ROUNDING = 1e-13


class Readout:
    """Least squares for one set of features, factorised once and solved for any penalty.

    It works by QR, since exact data call for weights that the normal equations can't resolve.
    """

    def __init__(self, features: Features, windows: Floats, targets: Floats, seed: int) -> None:
        self._features, self._variables = features.centres.size, targets.shape[1]
        self._regressors, self._targets = features.regressors(windows), targets
        self._nudged = slice(None, None, ceil(len(windows) / defaults.MOST_NUDGES))
        nudged, sizes = _jittered(windows[self._nudged], features.memory, seed)
        self._responses = (features.regressors(nudged) - self._regressors[self._nudged]) / sizes
        self._factorise(np.ones((len(windows), 1)))

    def even_out(self, penalty: float) -> None:
        """Weigh each example by the inverse of the variance that this fit leaves around it.

        Else the few stretches that no fit gets right take the digits from all the rest.
        """
        squares = np.sum((self._regressors @ self.weights(penalty) - self._targets) ** 2, axis=1)
        local = np.convolve(squares, np.ones(defaults.EVENED_ROWS), "same") + _LEAST_RIDGE**2
        emphasis = 1 / (local + np.median(local))
        self._factorise(np.sqrt(emphasis / emphasis.mean())[:, None])

    def _factorise(self, emphasis: Floats) -> None:
        self._fit = _triangle(emphasis * np.hstack([self._regressors, self._targets]))
        # A penalty needs few digits, so the normal equations will do for it.
        responses = emphasis[self._nudged] * self._responses
        normal = responses.T @ responses / len(responses)
        normal += _NORMAL_ROUNDING * np.trace(normal) * np.eye(len(normal))
        self._response = np.pad(np.linalg.cholesky(normal).T, (0, self._variables))

    @property
    def least_error(self) -> float:
        """The root mean square error that is left with no penalty."""
        return float(np.linalg.norm(self._fit[-self._variables :]))

    def step_noise(self, weights: Floats, shots: int) -> Floats:
        """The standard deviation that shots give each variable of the next row."""
        return np.asarray(np.sqrt(_shot_variances(self._regressors, shots) @ weights**2))

    def weights(self, penalty: float, shots: int | None = None) -> Floats:
        """As (regressors, variables). `penalty` weighs the response to jitter and the weights."""
        size, count = len(self._fit), len(self._fit) - self._variables
        ridge = np.full(size, _LEAST_RIDGE)
        ridge[: self._features] += defaults.RIDGE_SHARE * penalty
        if shots:
            ridge[:count] += shot_noise(self._regressors, shots)
        triangle = self._fit
        for rows in (penalty * self._response, np.diag(ridge)):
            triangle = lapack.dtpqrt(size, min(_BLOCK, size), triangle, rows)[0]
        return np.asarray(solve_triangular(triangle[:count, :count], triangle[:count, count:]))


def shot_noise(regressors: Floats, shots: int) -> Floats:
    """Each regressor's standard deviation from shots, discounted as a fit should weigh it."""
    return np.asarray(np.sqrt(_shot_variances(regressors, shots) / defaults.NOISE_DISCOUNT))


def _shot_variances(regressors: Floats, shots: int) -> Floats:
    return np.asarray(np.mean(1 - regressors**2, axis=0).clip(_LEAST_VARIANCE) / shots)


def _jittered(windows: Floats, memory: Memory, seed: int) -> tuple[Floats, Floats]:
    """The windows nudged off the attractor, and the size of each nudge, as (windows, 1)."""
    (rng,) = np.random.default_rng(seed).spawn(1)
    least, most = np.log(defaults.JITTER)
    shares = np.exp(rng.uniform(least, most, (len(windows), 1)))
    sizes = shares * windows.std(axis=0).mean()
    # A store averages the nudges of many rows.
    keeps = np.repeat(memory.places, windows.shape[1] // len(memory.places))
    return windows + sizes * np.sqrt((1 - keeps) / (1 + keeps)) * rng.standard_normal(
        windows.shape
    ), sizes


def _triangle(rows: Floats) -> Floats:
    """The square R for which RᵀR is the mean outer product of the rows."""
    count, size = rows.shape
    triangle = np.zeros((size, size))
    triangle[:count] = np.triu(lapack.dgeqrt(min(_BLOCK, count, size), rows)[0][:size])
    return np.asarray(triangle / np.sqrt(count))
