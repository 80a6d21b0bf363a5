"""Measures of chaos: a model's Lyapunov exponents, and how long a forecast stays valid."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Floats
from qdecast.circuits.noise import Noise
from qdecast.errors import QdecastError
from qdecast.limits import MAX_HORIZON
from qdecast.model.checks import finite, numbers, whole_number
from qdecast.model.coupled import CoupledQDE
from qdecast.model.qde import QDE, simulator_of
from qdecast.model.running import run_models

VALID_ERROR = 0.4
"""The error, in standard deviations, at which a forecast is usually taken to be lost."""

_STEPS_AT_ONCE = 500


def lyapunov_spectrum(
    model: QDE,
    count: int = 1,
    *,
    steps: int = 10_000,
    discard: int = 500,
    dt: float = 1.0,
    noise: Noise | None = None,
) -> Floats:
    """The largest Lyapunov exponents of a model's free run from its `states`, in falling order.

    Tangent vectors follow the exact Jacobian of the whole bank, and are made orthonormal again at
    each step. A direction that a step wipes out has the exponent −inf.

    Args:
        model: A `QDE` or `CoupledQDE`, such as one of `Forecaster.models`.
        count: How many exponents, up to the number of qubits in the bank.
        steps: The steps to average over.
        discard: Steps before those, in which the run and the vectors settle.
        dt: The time between rows. Exponents are per unit of that time.
        noise: Simulate these errors, exactly.

    >>> halving = QDE(memory=0, ansatz="ry").replace(angles=0, matrix=0.5)
    >>> np.exp(lyapunov_spectrum(halving, steps=10)).round(6)
    array([0.5])
    """
    if not isinstance(model, QDE):
        raise QdecastError(f"model must be a QDE, such as one of Forecaster.models, not {model!r}.")
    whole_number("count", count, 1, model.states.size)
    total = whole_number("steps", steps, 1, MAX_HORIZON)
    total += whole_number("discard", discard, 0, MAX_HORIZON)
    _check_positive("dt", dt)
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(model.states.size, count)))[0]
    growth = np.zeros(count)
    for first in range(0, total, _STEPS_AT_ONCE):
        record = run_models([model], min(_STEPS_AT_ONCE, total - first), noise=noise, traced=True)
        entering = record.entering[1:].transpose(2, 0, 1)
        jacobians = simulator_of(model, noise).state_jacobians(model.angles, entering)
        unclipped = abs(record.moved[1:].mT[..., None]) < 1
        for step, inside in enumerate(unclipped):
            tangents = vectors.reshape(*model.states.shape, count)
            measured = jacobians[:, step] @ tangents
            moved = model.matrix @ measured
            if isinstance(model, CoupledQDE):
                moved += model.scatter @ (model.gather @ measured).sum(axis=0)
            moved[:, : len(model.circuit.copies)] = tangents[:, list(model.circuit.copies)]
            vectors, stretches = np.linalg.qr((inside * moved).reshape(-1, count))
            if first + step >= discard:
                with np.errstate(divide="ignore"):
                    growth += np.log(abs(stretches.diagonal()))
        model = model.replace(states=record.state.T)
    return -np.sort(-growth) / (steps * dt)


def valid_time(
    forecast: ArrayLike,
    truth: ArrayLike,
    *,
    threshold: float = VALID_ERROR,
    spread: ArrayLike | None = None,
    dt: float = 1.0,
) -> float:
    """The valid prediction time: how long the forecast's error stays within the threshold.

    Args:
        forecast: (rows,) or (rows, variables).
        truth: In the same shape. Its gaps (NaN) are passed over.
        threshold: In units of `spread`, for the root mean square over the variables.
        spread: Each variable's scale. By default, the standard deviation of the truth.
        dt: The time between rows. Multiply it by the largest exponent for Lyapunov times.

    >>> valid_time([0.0, 1.1, 0.9, 0.0], [0.0, 1.0, 0.0, 1.0])
    2.0
    """
    run, known = numbers("forecast", forecast), numbers("truth", truth)
    if run.shape != known.shape or run.ndim not in (1, 2) or not run.size:
        raise QdecastError(
            "forecast and truth need the same shape, (rows,) or (rows, variables), but have "
            f"{run.shape} and {known.shape}."
        )
    run, known = run.reshape(len(run), -1), known.reshape(len(run), -1)
    if np.isinf(known).any() or np.isnan(known).all(axis=0).any():
        raise QdecastError("truth needs a finite value in each column, and no infinite ones.")
    scale = finite("spread", np.nanstd(known, axis=0) if spread is None else spread, run.shape[1:])
    if not (scale > 0).all():
        raise QdecastError("spread must be positive. If the truth is constant, give spread=.")
    _check_positive("threshold", threshold)
    _check_positive("dt", dt)
    errors = scaled_errors(np.where(np.isnan(run), np.inf, run), known, scale)
    return float(dt * steps_within(errors, threshold))


def steps_within(errors: Floats, limit: float) -> int:
    """The steps before the first error beyond ±limit. Gaps are passed over."""
    lost = abs(errors) > limit
    return int(lost.argmax()) if lost.any() else len(lost)


def scaled_errors(runs: Floats, truth: Floats, spread: Floats) -> Floats:
    """The root mean square over the last axis, in units of `spread`. NaN where all are gaps."""
    with np.errstate(over="ignore", invalid="ignore"):
        squares = ((runs - truth) / spread) ** 2
        return np.asarray(np.sqrt(np.nansum(squares, axis=-1) / (~np.isnan(squares)).sum(axis=-1)))


def _check_positive(name: str, value: float) -> None:
    if finite(name, value, ()) <= 0:
        raise QdecastError(f"{name} must be positive, not {value!r}.")
