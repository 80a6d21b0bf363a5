"""The optimisers that need no Jacobian: Adam, SPSA and BFGS."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.training.objective import Descent, Objective, Watch

# The iterations over which the convergence of Adam and SPSA is judged.
_WINDOW = 20
# Spall's (1998) exponents for how SPSA's step and its probe shrink. The step does so after about
# this many iterations, however many are asked for, so that a device's run can be extended.
_STEP_DECAY, _PROBE_DECAY, _STEADY_ITERATIONS = 0.602, 0.101, 100
# Past this many, updating the full matrix costs more than a gradient, so L-BFGS takes over.
_DENSE_PARAMETERS = 200
_OUT_OF_ITERATIONS, _STOPPED = 1, 99


def stepper(rate: float) -> Callable[[Floats], Floats]:
    """Adam (Kingma and Ba, 2015): a function from each gradient in turn to the step to take."""
    mean = square = np.zeros(())
    count = 0

    def step(gradient: Floats) -> Floats:
        nonlocal mean, square, count
        count += 1
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        return -rate * mean / (1 - 0.9**count) / (np.sqrt(square / (1 - 0.999**count)) + 1e-8)

    return step


def adam(
    objective: Objective, starts: Floats, iterations: int, watch: Watch, rate: float
) -> list[Descent]:
    """Adam's loss need not fall, so each start keeps the best point that it met."""
    points, best, lowest = starts, starts.copy(), np.full(len(starts), np.inf)
    step, histories = stepper(rate), []
    for iteration in range(iterations + 1):
        losses, gradients = objective.loss_and_gradient(points)
        histories.append(losses)
        better = losses < lowest
        best[better], lowest[better] = points[better], losses[better]
        if iteration and any(map(watch, range(len(points)), points, losses)):
            break
        points = objective.moved(points, step(gradients))
    return _descents(objective, best, lowest, histories)


def spsa(
    objective: Objective, starts: Floats, iterations: int, watch: Watch, rate: float, seed: int
) -> list[Descent]:
    """Two runs give the slope in a random direction, and Adam scales the steps.

    The mean of the two stands for the loss, which is measured only at the first and last point.
    """
    points, step, rng = starts, stepper(rate), np.random.default_rng(seed)
    histories = [objective.losses(points)]
    for iteration in range(iterations):
        # One direction for all, so that a start's path doesn't depend on the others in its batch.
        probe = rng.choice([-rate, rate], len(objective.free)) / (iteration + 1) ** _PROBE_DECAY
        ahead, behind = (objective.losses(objective.moved(points, p)) for p in (probe, -probe))
        shrink = (1 + iteration / _STEADY_ITERATIONS) ** -_STEP_DECAY
        points = objective.moved(points, shrink * step((ahead - behind)[:, None] / (2 * probe)))
        histories.append((ahead + behind) / 2)
        if any(map(watch, range(len(points)), points, histories[-1])):
            break
    histories.append(objective.losses(points))
    return _descents(objective, points, histories[-1], histories)


def _descents(
    objective: Objective, points: Floats, losses: Floats, histories: list[Floats]
) -> list[Descent]:
    each = zip(points, losses.tolist(), np.transpose(histories).tolist(), strict=True)
    return [Descent(*one, objective.has_settled(one[2], _WINDOW)) for one in each]


def bfgs(objective: Objective, starts: Floats, iterations: int, watch: Watch) -> list[Descent]:
    from scipy.optimize import minimize

    def descend(place: int, start: Floats) -> Descent:
        def evaluate(step: Floats) -> tuple[float, Floats]:
            losses, gradients = objective.loss_and_gradient(objective.moved(start, step))
            return float(losses[0]), gradients[0]

        def note(intermediate_result: Any) -> None:
            history.append(float(intermediate_result.fun))
            if watch(place, objective.moved(start, intermediate_result.x)[0], history[-1]):
                raise StopIteration

        origin = np.zeros(len(objective.free))
        history = [evaluate(origin)[0]]
        method, options = "BFGS", {"maxiter": iterations, "gtol": 1e-10}
        if len(origin) > _DENSE_PARAMETERS:
            method, options["ftol"] = "L-BFGS-B", 1e-15
        result = minimize(evaluate, origin, jac=True, method=method, callback=note, options=options)
        converged = result.status not in (_OUT_OF_ITERATIONS, _STOPPED)
        return Descent(objective.moved(start, result.x)[0], min(history), history, converged)

    return [descend(place, start[None]) for place, start in enumerate(starts)]
