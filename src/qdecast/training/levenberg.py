"""Levenberg-Marquardt with geodesic acceleration (Transtrum and Sethna, 2012)."""

from __future__ import annotations

import numpy as np

from qdecast.arrays import Floats
from qdecast.training.objective import Descent, Objective

_PROBE = 0.1
_RETRIES = 12
_WINDOW = 4


def minimise(objective: Objective, starts: Floats, iterations: int, rate: float) -> list[Descent]:
    parameters = starts.copy()
    residuals = objective.residuals(parameters)
    losses = np.sum(residuals**2, axis=1)
    descents = [Descent(row, [float(loss)]) for row, loss in zip(parameters, losses, strict=True)]
    damping, active = np.full(len(starts), 1e-3), np.arange(len(starts))
    for _ in range(iterations):
        jacobian = objective.jacobian(parameters[active])
        normal = jacobian.mT @ jacobian
        waiting = np.arange(len(active))
        for _ in range(_RETRIES):
            chosen = active[waiting]
            trial = _step(
                objective,
                parameters[chosen],
                residuals[chosen],
                jacobian if len(waiting) == len(active) else jacobian[waiting],
                normal[waiting],
                damping[chosen],
            )
            trial_residuals = objective.residuals(trial)
            trial_losses = np.sum(trial_residuals**2, axis=1)
            better = trial_losses < losses[chosen]
            improved = chosen[better]
            parameters[improved], residuals[improved] = trial[better], trial_residuals[better]
            losses[improved] = trial_losses[better]
            damping[chosen] = np.clip(damping[chosen] * np.where(better, 1 / 4, 5), 1e-15, 1e8)
            waiting = waiting[~better]
            if not len(waiting):
                break
        for start in active:
            history = descents[start].history
            history.append(float(losses[start]))
            settled = objective.has_settled(history, _WINDOW)
            if settled or objective.fits_noise(history, residuals[start], _WINDOW):
                descents[start].status = "converged"
        active = np.array([i for i in active if descents[i].status != "converged"], int)
        if not len(active):
            break
    return descents


def _step(
    objective: Objective,
    parameters: Floats,
    residuals: Floats,
    jacobian: Floats,
    normal: Floats,
    damping: Floats,
) -> Floats:
    size = np.maximum(np.trace(normal, axis1=1, axis2=2), 1e-12)
    damped = normal + (damping * size)[:, None, None] * np.eye(normal.shape[1])

    def solve(target: Floats) -> Floats:
        return np.asarray(np.linalg.solve(damped, jacobian.mT @ target[..., None])[..., 0])

    velocity = solve(residuals)
    # One cheap run measures how the valley bends, which saves many costly Jacobians.
    probed = objective.residuals(objective.moved(parameters, _PROBE * velocity))
    linear = (jacobian @ velocity[..., None])[..., 0]
    bend = solve(((probed - residuals) / _PROBE + linear) / _PROBE)
    trusted = np.linalg.norm(bend, axis=1) < 0.5 * np.linalg.norm(velocity, axis=1)
    return objective.moved(parameters, np.nan_to_num(velocity + trusted[:, None] * bend))
