"""Adam (Kingma and Ba, 2015), the paper's optimiser."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qdecast.arrays import Floats
from qdecast.training.objective import Descent, Objective


def stepper(rate: float) -> Callable[[Floats], Floats]:
    """A function from each gradient in turn to the step to take."""
    mean = square = np.zeros(())
    count = 0

    def step(gradient: Floats) -> Floats:
        nonlocal mean, square, count
        count += 1
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        return -rate * mean / (1 - 0.9**count) / (np.sqrt(square / (1 - 0.999**count)) + 1e-8)

    return step


def minimise(objective: Objective, starts: Floats, iterations: int, rate: float) -> list[Descent]:
    """Adam's loss need not fall, so each start keeps the best parameters it met."""
    parameters, best, lowest = starts, starts.copy(), np.full(len(starts), np.inf)
    step, histories = stepper(rate), []
    for _ in range(iterations + 1):
        losses, gradients = objective.loss_and_gradient(parameters)
        histories.append(losses)
        better = losses < lowest
        best[better], lowest[better] = parameters[better], losses[better]
        parameters = objective.moved(parameters, step(gradients))
    return [
        Descent(
            row, history, "converged" if objective.has_settled(history, 20) else "out of iterations"
        )
        for row, history in zip(best, np.transpose(histories).tolist(), strict=True)
    ]
