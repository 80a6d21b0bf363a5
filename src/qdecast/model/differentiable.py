"""A model as a function of its parameters and inputs, and that function's vector-Jacobian product.

The PyTorch layer and the JAX function are these two, and no more.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.noise import Noise
from qdecast.errors import QdecastError
from qdecast.model.batch import free_rows
from qdecast.model.checks import finite, numbers
from qdecast.model.qde import QDE, batch_at, gradient_of, simulator_of


class Differentiable:
    """Free runs from the model's states, one for each series of inputs in a batch."""

    def __init__(self, model: QDE, noise: Noise | None = None) -> None:
        if not isinstance(model, QDE):
            raise QdecastError(f"model must be a qdecast.QDE, not {model!r}.")
        self.model, self.noise = model.replace(), noise
        simulator_of(model, noise)  # so that noise that does not fit is refused at once

    def shape(self, parameters: tuple[int, ...], inputs: tuple[int, ...]) -> tuple[int, ...]:
        """Of the values, from those of the arguments. Inputs may lack the axis of the batch."""
        if parameters != (wanted := self.model.parameters.shape):
            raise QdecastError(f"parameters must have shape {wanted}, not {parameters}.")
        if len(inputs) not in (2, 3) or not all(inputs[:-1]) or inputs[-1] > self.model.qubits:
            raise QdecastError(
                "inputs must have shape (batch, rows, inputs) or (rows, inputs), with at most "
                f"{self.model.qubits} inputs (one a qubit), not {inputs}."
            )
        return *inputs[:-1], self.model.data

    def values(self, parameters: Any, inputs: Any) -> Floats:
        copies, drives, shape = self._checked(parameters, inputs)
        rows, simulator = free_rows(self.model.data, drives), simulator_of(self.model, self.noise)
        return batch_at(self.model, copies).run(simulator, rows, shape[-2]).values.reshape(shape)

    def pull_back(self, parameters: Any, inputs: Any, by_values: Any) -> tuple[Floats, Floats]:
        """From a gradient in the values, to those in the parameters and in the inputs."""
        model, (copies, drives, _) = self.model, self._checked(parameters, inputs)
        pushes = numbers("The gradient", by_values).reshape(*drives.shape[:2], model.data)
        compute = gradient_of(model, self.noise, len(drives)).compute
        found = compute(copies.ravel(), np.empty((0, model.data)), drives, 0, pushes)
        size = len(model.parameters)
        return found[:, :size].sum(axis=0), found[:, size:-1].reshape(np.shape(inputs))

    def _checked(self, parameters: Any, inputs: Any) -> tuple[Floats, Floats, tuple[int, ...]]:
        drives = numbers("inputs", inputs)
        shape = self.shape(np.shape(parameters), drives.shape)
        if not (abs(drives) <= 1).all():
            raise QdecastError("inputs must lie in [-1, 1] and have no gaps. A tanh ensures that.")
        drives = drives if drives.ndim == 3 else drives[None]
        copies = finite("parameters", parameters, (len(drives), len(self.model.parameters)))
        return copies, drives, shape
