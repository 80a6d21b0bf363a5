"""Levenberg-Marquardt on the engine, and in a thrifty form on a device.

All the starts of a batch take their steps together, so that they share each run or job.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.progress import track
from qdecast.training.damping import FIRST_DAMPING, damped_step, next_damping
from qdecast.training.objective import Descent, Objective, Watch

# The share of a step at which the bend is measured, and the largest bend that is trusted.
_PROBE, _LARGEST_BEND = 0.1, 0.5
# Tries with more damping in one iteration, and the iterations over which convergence is judged.
_RETRIES, _WINDOW = 12, 4
# A device gets few rounds, so its damping starts higher and changes faster. It has converged once
# a round leaves this share of the loss.
_DEVICE_DAMPING, _DEVICE_FACTOR, _DEVICE_SETTLED = 0.1, 10.0, 0.9


def minimise(objective: Objective, starts: Floats, iterations: int, watch: Watch) -> list[Descent]:
    """With geodesic acceleration (Transtrum and Sethna, 2012)."""
    parameters = starts.copy()
    residuals = objective.residuals(parameters)
    losses = np.sum(residuals**2, axis=1)
    descents = [
        Descent(row, loss, [loss]) for row, loss in zip(parameters, losses.tolist(), strict=True)
    ]
    damping, active = np.full(len(starts), FIRST_DAMPING), np.arange(len(starts))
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
            damping[chosen] = next_damping(damping[chosen], better)
            waiting = waiting[~better]
            if not len(waiting):
                break
        for start in active:
            descent = descents[start]
            descent.loss, history = float(losses[start]), descent.history
            history.append(descent.loss)
            noise = objective.fits_noise(history, residuals[start], _WINDOW)
            descent.converged = noise or objective.has_settled(history, _WINDOW)
        stopped = any(map(watch, active.tolist(), parameters[active], losses[active]))
        active = np.array([i for i in active if not descents[i].converged], int)
        if stopped or not len(active):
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
    def solve(target: Floats) -> Floats:
        return damped_step(normal, (jacobian.mT @ target[..., None])[..., 0], damping)

    velocity = solve(residuals)
    # One cheap run measures how the valley bends, which saves many costly Jacobians.
    probed = objective.residuals(objective.moved(parameters, _PROBE * velocity))
    linear = (jacobian @ velocity[..., None])[..., 0]
    bend = solve(((probed - residuals) / _PROBE + linear) / _PROBE)
    trusted = np.linalg.norm(bend, axis=1) < _LARGEST_BEND * np.linalg.norm(velocity, axis=1)
    return objective.moved(parameters, np.nan_to_num(velocity + trusted[:, None] * bend))


def minimise_measured(
    residuals: Callable[[list[Floats]], Sequence[Floats]],
    jacobians: Callable[[list[Floats]], Sequence[Floats]],
    starts: Sequence[Floats],
    free: Sequence[Ints],
    iterations: int,
    watch: Watch,
) -> list[Descent]:
    """One run an iteration, and Jacobians only after a gain. The starts may differ in size.

    `jacobians` is only asked about the points that `residuals` has just measured.
    """
    points, damping = list(starts), np.full(len(starts), _DEVICE_DAMPING)
    descents = [Descent(point, np.inf, []) for point in points]
    linearised: dict[int, tuple[Floats, Floats]] = {}
    for trial in track(range(iterations + 1), "Training on the device", iterations + 1):
        errors, better = residuals(points), []
        for descent, point, error in zip(descents, points, errors, strict=True):
            descent.history.append(loss := float(error @ error))
            descent.converged = loss > _DEVICE_SETTLED * descent.loss
            better.append(loss < descent.loss)
            if better[-1]:
                descent.point, descent.loss = point, loss
        stopped = trial and any(watch(i, one.point, one.loss) for i, one in enumerate(descents))
        if stopped or trial == iterations:
            break
        if trial:
            damping = next_damping(damping, better, _DEVICE_FACTOR, _DEVICE_FACTOR)
        # After a failed trial the old Jacobians still stand, and cost nothing more.
        if any(better):
            found = jacobians(points)
            linearised |= {i: (found[i], errors[i]) for i, won in enumerate(better) if won}
        points = [descent.point.copy() for descent in descents]
        for i, (jacobian, error) in linearised.items():
            points[i][free[i]] += damped_step(jacobian.T @ jacobian, error @ jacobian, damping[i])
    return descents
