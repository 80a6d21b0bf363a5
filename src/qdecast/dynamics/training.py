"""Training a few feature channels to do what many random ones do.

That pays where channels are few, and under shot noise, which forbids large weights. Angles and
encodings are trained by Gauss-Newton steps, with the weights solved anew at each (variable
projection).
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from qdecast.arrays import Floats
from qdecast.dynamics import defaults
from qdecast.dynamics.bank import Features, with_ramps
from qdecast.dynamics.readout import shot_noise

# Keeps the weights defined where the start already fits exactly.
_LEAST_RIDGE = 1e-12


def trained(start: Features, windows: Floats, targets: Floats) -> Features:
    """Minimise the mean squared error of one step, with a slight penalty on the weights."""
    regressors = start.regressors(windows)
    error = np.std(regressors @ np.linalg.lstsq(regressors, targets)[0] - targets)
    ridge = np.full(regressors.shape[1], defaults.TRAINING_RIDGE * error + _LEAST_RIDGE)
    return _minimised(start, windows, targets, ridge, ramps=False)


def trained_for_shots(
    start: Features, windows: Floats, targets: Floats, shots: int, copies: int
) -> Features:
    """Minimise the mean squared error of one step, plus the variance that the shots add to it.

    The result has `copies` of each channel, and then the channels of `with_ramps`.
    """
    start, variables = _multiplying(start), targets.shape[1]
    noise = shot_noise(with_ramps(start, variables).regressors(windows), shots)
    best = _minimised(start, windows, targets, noise, ramps=True)
    angles, projections, centres = (
        np.repeat(part, copies, axis=0) for part in (best.angles, best.projections, best.centres)
    )
    return with_ramps(Features(angles, best.basis, projections, centres, best.memory), variables)


def _minimised(
    start: Features, windows: Floats, targets: Floats, noise: Floats, ramps: bool
) -> Features:
    @lru_cache(maxsize=2)
    def fit_at(parameters: bytes) -> _Fit:
        return _Fit(start, np.frombuffer(parameters), windows, targets, noise, ramps)

    encodings = np.dstack([start.projections, start.centres])
    # `least_squares` would take an SVD of the tall Jacobian at each step, which costs far more.
    found = minimize(
        lambda parameters: fit_at(parameters.tobytes()).loss,
        np.hstack([start.angles, encodings.reshape(len(encodings), -1)]).ravel(),
        jac=lambda parameters: fit_at(parameters.tobytes()).gradient,
        hess=lambda parameters: fit_at(parameters.tobytes()).hessian,
        method="trust-exact",
        options={"maxiter": defaults.TRAINING_STEPS, "gtol": 0},
    )
    return fit_at(found.x.tobytes()).features


def _multiplying(features: Features) -> Features:
    """With angles near those at which a channel's end qubits measure products, and the rest copy.

    The first two lines of CZs cancel. Opposite quarter turns around the third make it a CNOT.
    """
    channels, qubits = features.centres.shape
    angles = defaults.START_SCATTER * np.cos(features.angles).reshape(channels, -1, qubits)
    angles[:, -2:, [0, -1]] += [[np.pi / 2], [-np.pi / 2]]
    return replace(features, angles=angles.reshape(channels, -1))


class _Fit:
    """Half the squared error with the best weights, and its derivatives in `parameters`.

    Channel by channel these are the angles, then each qubit's projection and centre. Each
    regressor's `noise` is a row for its weight, and a spring holds the states within reach.
    """

    def __init__(
        self,
        start: Features,
        parameters: Floats,
        windows: Floats,
        targets: Floats,
        noise: Floats,
        ramps: bool,
    ) -> None:
        (channels, qubits), (rows, variables) = start.centres.shape, targets.shape
        angles, encodings = np.hsplit(parameters.reshape(channels, -1), [start.angles.shape[1]])
        shapes = np.column_stack([windows @ start.basis, np.ones(rows)])
        encodings = encodings.reshape(channels, qubits, -1)
        self.features = features = replace(
            start, angles=angles, projections=encodings[..., :-1], centres=encodings[..., -1]
        )

        regressors = (with_ramps(features, variables) if ramps else features).regressors(windows)
        span, triangle = np.linalg.qr(np.vstack([regressors, np.sqrt(rows) * np.diag(noise)]))
        wanted = np.pad(targets, ((0, len(noise)), (0, 0)))
        explained = span.T @ wanted
        errors = span @ explained - wanted
        swings, stiffness = encodings @ shapes.T, defaults.STIFFNESS * rows * noise.max() ** 2
        beyond = swings - swings.clip(-defaults.TRAINED_REACH, defaults.TRAINED_REACH)
        self.loss = float(np.sum(errors**2) + stiffness * np.sum(beyond**2)) / 2

        weights = np.linalg.solve(triangle, explained)[: channels * qubits]
        weights, states = weights.reshape(channels, 1, qubits, -1).mT, features.states(windows)
        by_angle = weights @ features.simulator.angle_jacobians(angles, states)
        by_state = weights @ features.simulator.state_jacobians(angles, states)
        by_encoding = (by_state[..., None] * shapes[:, None, None]).reshape(*by_angle.shape[:3], -1)
        jacobian = np.concatenate([by_angle, by_encoding], axis=3).transpose(2, 1, 0, 3)
        jacobian = jacobian.reshape(variables, rows, -1)
        # A change that the weights could make as well gains nothing.
        absorbed, stacked = np.concatenate(span[:rows].T @ jacobian), np.concatenate(jacobian)
        self.gradient = stacked.T @ errors[:rows].T.ravel()
        self.hessian = stacked.T @ stacked - absorbed.T @ absorbed

        places = np.arange(len(parameters)).reshape(channels, -1)[:, angles.shape[1] :]
        places = places.reshape(encodings.shape)
        self.gradient[places] += stiffness * beyond @ shapes
        curvature = (shapes.T * (beyond != 0)[:, :, None]) @ shapes
        self.hessian[places[..., None], places[:, :, None]] += stiffness * curvature
