"""Quantum reservoir computing, as in the paper's supplement."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Floats
from qdecast.baselines.reservoir import Reservoirs
from qdecast.circuits.gates import Ising
from qdecast.errors import QdecastError
from qdecast.limits import MAX_HORIZON
from qdecast.model.checks import as_targets, finite, whole_number

_MAX_QUBITS = 6
_MAX_BYTES = 4 << 30
_LONGEST_WASHOUT = 100


class QRC:
    """Random Ising reservoirs, each with a linear readout that predicts the next value.

    Args:
        qubits: In each reservoir. The input replaces the first.
        field: The transverse field h. Couplings are uniform in ±1.
        disorder: The bound W of each qubit's departure from `field`.
        tau: The evolution time of a step.
        nodes: The number V of times in a step that Z and ZZ are read.
        washout: First rows, which only warm the reservoir. By default a fifth, up to 100.
        ridge: Penalty on the weights, added to the mean squared error. The paper has none; on a
            noisy series about 1e-7 keeps the weights moderate.
        reservoirs: How many to draw and run side by side.
        seed: Seeds the draws.

    Attributes:
        weights: After `fit`, (reservoirs, (2·qubits − 1)·nodes + 1), with the constant last.
        loss: After `fit`, each reservoir's mean squared one-step error on the training rows.

    >>> y = 0.5 * np.cos(0.04 * np.pi * np.arange(300))
    >>> forecast = QRC(reservoirs=9, washout=100).fit(y[:275]).forecast(25)
    >>> bool(abs(forecast - y[275:]).max() < 0.01)
    True
    """

    weights: Floats
    loss: Floats

    def __init__(
        self,
        qubits: int = 3,
        *,
        field: float = 1.0,
        disorder: float = 0.05,
        tau: float = 2.8,
        nodes: int = 5,
        washout: int | None = None,
        ridge: float = 0.0,
        reservoirs: int = 1,
        seed: int = 0,
    ) -> None:
        qubits = whole_number("qubits", qubits, 2, _MAX_QUBITS)
        self._width = (2 * qubits - 1) * whole_number("nodes", nodes, 1, 1000) + 1
        self._count = whole_number("reservoirs", reservoirs, 1, 10**6)
        self._washout = washout if washout is None else whole_number("washout", washout, 0, 10**9)
        if finite("field, disorder, tau and ridge", [field, disorder, tau, ridge], (4,)).min() < 0:
            raise QdecastError("field, disorder, tau and ridge must not be negative.")
        self._ridge = ridge
        self._check_size(5 * 4**qubits * (4 ** (qubits - 1) + self._width))
        rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64))
        self.isings = [Ising.random(qubits, rng, field, disorder, tau) for _ in range(reservoirs)]
        self._reservoirs = Reservoirs(self.isings, nodes)
        self._end: tuple[Floats, Floats] | None = None

    def fit(self, y: ArrayLike) -> QRC:
        """Fit the readouts to y, which lies in [-1, 1] with NaN at gaps. Returns this QRC.

        A gap is bridged by a straight line as an input, and left out as a target.
        """
        values = _series(y)
        seen = np.flatnonzero(~np.isnan(values))
        washout = min(len(seen) // 5, _LONGEST_WASHOUT) if self._washout is None else self._washout
        targets = seen[washout + 1 :]
        if not len(targets):
            raise QdecastError(
                f"y has {len(seen)} values, and a washout of {washout} leaves nothing to fit. "
                "Give more values or a shorter washout."
            )
        self._check_size(4 * len(values) * self._width)
        times = np.arange(seen[0], seen[-1] + 1)
        state, features = self._drive(np.interp(times, seen, values[seen]))
        design = features[:, targets - seen[0] - 1]
        self.weights = _regress(design, values[targets], self._ridge)
        self.loss = np.mean(((design @ self.weights[..., None])[..., 0] - values[targets]) ** 2, 1)
        self._end = state, np.vecdot(features[:, -1], self.weights)
        self._end = self._carry_on(values[seen[-1] + 1 :])[1]
        return self

    def one_step(self, y: ArrayLike) -> Floats:
        """Predict each of the values that follow the fitted ones, given all before it.

        Returns (reservoirs, rows). At a gap a reservoir is fed its own prediction.
        """
        return self._carry_on(_series(y))[0]

    def closed_loop(self, horizon: int) -> Floats:
        """The forecast of each reservoir, fed its own predictions, as (reservoirs, horizon)."""
        gaps = np.full(whole_number("horizon", horizon, 1, MAX_HORIZON), np.nan)
        return np.clip(self._carry_on(gaps)[0], -1, 1)

    def forecast(self, horizon: int) -> Floats:
        """The median over the reservoirs of `closed_loop`."""
        return np.asarray(np.median(self.closed_loop(horizon), axis=0))

    def _drive(self, values: Floats) -> tuple[Floats, Floats]:
        state, features = self._reservoirs.mixed(), np.ones((self._count, len(values), self._width))
        for t, value in enumerate(values[:, None]):
            state, features[:, t, :-1] = self._reservoirs.step(state, value)
        return state, features

    def _carry_on(self, values: Floats) -> tuple[Floats, tuple[Floats, Floats]]:
        if self._end is None:
            raise QdecastError("This QRC has not been fitted. Call fit(y) first.")
        self._check_size(len(values))
        (state, prediction), predictions = self._end, np.empty((self._count, len(values)))
        for t, value in enumerate(values[:, None]):
            predictions[:, t] = prediction
            fed = prediction.clip(-1, 1) if np.isnan(value[0]) else value
            state, nodes = self._reservoirs.step(state, fed)
            prediction = np.vecdot(nodes, self.weights[:, :-1]) + self.weights[:, -1]
        return predictions, (state, prediction)

    def _check_size(self, numbers_each: int) -> None:
        if (needed := 8 * self._count * numbers_each) > _MAX_BYTES:
            raise QdecastError(
                f"{self._count:,} reservoirs would take {needed >> 30} GB. "
                "Use fewer reservoirs, qubits or rows."
            )


def _series(y: ArrayLike) -> Floats:
    values = as_targets(y, 1)[:, 0]
    if (abs(values) > 1).any():
        raise QdecastError("QRC needs y in [-1, 1]. Scale it first, as with signals.scale.")
    return values


def _regress(design: Floats, targets: Floats, ridge: float) -> Floats:
    """Least squares by SVD, since the nodes are nearly collinear. The constant is not penalised."""
    centre = design[..., :-1].mean(axis=1)
    left, sizes, right = np.linalg.svd(design[..., :-1] - centre[:, None], full_matrices=False)
    # Nodes are at most 1, so this is the size of their rounding errors.
    kept = sizes > 1e-14 * np.sqrt(design[0].size)
    gains = np.divide(sizes, sizes**2 + ridge * len(targets), out=np.zeros_like(sizes), where=kept)
    slopes = ((gains * ((targets - targets.mean()) @ left))[:, None] @ right)[:, 0]
    return np.column_stack([slopes, targets.mean() - np.vecdot(centre, slopes)])
