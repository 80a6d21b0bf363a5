"""The channel that is trained: a qubit for each hidden state, and then one for each input.

The output is the last qubit's state after the LECL, which the next input then overwrites. A
channel's parameters are its angles, the LECL's rows for the memory and the output, and the memory
before the first row.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.identification import defaults, kernels
from qdecast.identification.polynomial import Polynomial, polynomial_of
from qdecast.model.qde import QDE


@dataclass(frozen=True)
class Cell:
    """A recurrent map of this size. The benchmarks put classical ones in its place."""

    memory: int
    inputs: int

    @property
    def qubits(self) -> int:
        return self.memory + self.inputs

    def start(self, layer: Floats, rng: np.random.Generator) -> Floats:
        """Parameters near the linear model that maps (memory, inputs, 1) to (memory, output)."""
        angles = rng.normal(0, defaults.FIRST_ANGLES, defaults.LAYERS * self.qubits)
        return np.concatenate([angles, layer.ravel(), np.zeros(self.memory)])

    def run(self, parameters: Floats, inputs: Floats, noise: Floats | None = None) -> Floats:
        """The memory and then the output, after each row. `noise` is added to each ⟨Z⟩."""
        return kernels.run(*self._arguments(parameters, inputs, noise))

    def jacobian(
        self, parameters: Floats, inputs: Floats, moved: Floats, noise: Floats | None = None
    ) -> Floats:
        """Of the output, as (rows, parameters). `moved` is what `run` gave."""
        return kernels.jacobian(*self._arguments(parameters, inputs, noise), moved)

    def track(
        self, parameters: Floats, inputs: Floats, targets: Floats, error: float, trust: float
    ) -> Floats:
        """Like `run`, with each target correcting the memory after its row.

        `error` is the RMS error of a free run. The memory is taken to wander as the inputs move
        it, at `trust` times that variance, so a high one follows the targets closely.
        """
        step, *rest = self._arguments(self.starting_at(parameters, 0.0), inputs, None)
        moves = np.diff(kernels.run(step, *rest)[:, :-1], axis=0)
        wander = trust * moves.T @ moves / max(len(moves), 1)
        return kernels.track(step, inputs, targets, wander, error**2, defaults.REACH * error)

    def starting_at(self, parameters: Floats, memory: Floats | float) -> Floats:
        started = parameters.copy()
        started[-self.memory :] = memory
        return started

    def bank(self, channels: Sequence[Floats]) -> QDE:
        """A channel for each vector of parameters, with a readout of 1."""
        qde = self._architecture(len(channels)).replace(matrix=0, states=0)
        for number, parameters in enumerate(channels):
            qde.angles[number], layer, qde.states[number, : self.memory] = self._split(parameters)
            qde.matrix[number, self._rows] = layer[:, :-1]
            qde.offset[number, self._rows] = layer[:, -1]
        return qde

    def channels_of(self, bank: QDE) -> Floats:
        """The reverse of `bank`."""
        layers = np.dstack([bank.matrix, bank.offset])[:, self._rows].reshape(bank.channels, -1)
        return np.hstack([bank.angles, layers, bank.states[:, : self.memory]])

    def holds(self, bank: QDE) -> bool:
        return bank.circuit == self._architecture(1).circuit and not bank.rank

    @property
    def _rows(self) -> list[int]:
        return [*range(self.memory), self.qubits - 1]

    @cached_property
    def _polynomial(self) -> Polynomial:
        return polynomial_of(self._architecture(1).circuit)

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """Each term's qubit and factors. Unsigned indices spare the kernels a test of the sign."""
        terms = self._polynomial
        chosen = np.hstack([terms.states, terms.roots])
        places = np.sort(np.where(chosen, np.arange(1, chosen.shape[1] + 1), 0))[:, ::-1]
        return terms.qubits.astype(np.uint64), places[:, places.any(axis=0)].astype(np.uint64, "C")

    def _architecture(self, channels: int) -> QDE:
        return QDE(self.qubits - 1, 1, channels, "ry", defaults.LAYERS)

    def _split(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        count = defaults.LAYERS * self.qubits
        layer = parameters[count : -self.memory].reshape(self.memory + 1, -1)
        return parameters[:count], layer, parameters[-self.memory :].clip(-1, 1)

    def _arguments(
        self, parameters: Floats, inputs: Floats, noise: Floats | None
    ) -> tuple[kernels.Step, Floats, Floats, Floats]:
        terms, (angles, layer, first) = self._polynomial, self._split(parameters)
        angles = np.where(angles == 0, kernels.TINY, angles)
        tangents, memory = np.tan(angles), slice(self.memory)
        by_angle = terms.sines / tangents - terms.cosines * tangents
        columns = [np.ones((len(by_angle), 1)), by_angle, terms.states[:, memory]]
        table = terms.coefficients(angles)[:, None] * np.hstack([*columns, terms.roots[:, memory]])
        noise = np.empty((0, 0)) if noise is None else noise
        return kernels.Step(*self._places, table, layer), first, inputs, noise
