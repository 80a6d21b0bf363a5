"""IBM's fake backends with many groups at once, quickly.

Aer cannot hold such a circuit whole, and takes minutes to draw its shots group by group. So it
gives each group's exact chances under that group's noise, and the shots are drawn from those.
"""

from __future__ import annotations

from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.gates import Circuit, joint
from qdecast.devices.protocol import Counts, Job, QubitGroup
from qdecast.devices.providers import counts
from qdecast.devices.providers.qiskit import BackendDevice
from qdecast.devices.providers.transpiling import Transpiler, parameter_values
from qdecast.errors import import_extra

# Past this width, simulating each step is less work than simulating the 3ⁿ anchors once.
_ANCHORED_QUBITS = 3


class Rehearsal(BackendDevice):
    # With no queue to skip, a Session changes nothing.
    has_sessions = True
    least_length = 0.0

    def __init__(self, backend: Any, name: str | None = None) -> None:
        super().__init__(backend, name)
        self.slow_side_by_side = False
        self._groups: dict[tuple[Circuit, QubitGroup], _NoisyGroup] = {}

    def submit(self, job: Job) -> list[Counts] | str:
        if not job.beside:
            return super().submit(job)
        rng, found = np.random.default_rng(job.seed), []
        for part in job.parts:
            if (key := (part.circuit, part.qubits or ())) not in self._groups:
                self._groups[key] = _NoisyGroup(self.transpiler, *key, self._misreadings)
            found += counts.drawn(self._groups[key].chances(part), job.shots, rng)
        return found

    @cached_property
    def _misreadings(self) -> dict[int, Floats]:
        """From the properties, since the target does not tell a misread 0 from a misread 1."""
        errors = _noise_models().basic_device_readout_errors(self.backend.properties())
        return {qubit: error.probabilities for (qubit,), error in errors}


class _NoisyGroup:
    def __init__(
        self,
        transpiler: Transpiler,
        circuit: Circuit,
        qubits: QubitGroup,
        misreadings: dict[int, Floats],
    ) -> None:
        self.target, measured = transpiler.target_of(qubits), transpiler.confined(circuit, qubits)
        ends = [step for step in measured.data if step.name == "measure"]
        by_bit = sorted(ends, key=lambda step: measured.find_bit(step.clbits[0]).index)
        self.read = [measured.find_bit(step.qubits[0]).index for step in by_bit]
        self.response = joint(misreadings.get(qubits[place], np.eye(2)) for place in self.read)
        self.built = measured.copy_empty_like()
        for step in measured.data:
            if step.name != "measure":
                self.built.append(step)
        self._anchors: dict[bytes, Floats] = {}

    def chances(self, job: Job) -> Floats:
        """As (rows, outcomes).

        Under any noise they are linear in each qubit's 1, z and √(1 − z²), so three states a
        qubit give them for all. An encoding among the gates has other angles at each step.
        """
        if (width := job.circuit.qubits) > _ANCHORED_QUBITS or job.circuit.opening:
            return self._simulated(job.angles, job.states)
        anchors = np.array(list(product([1.0, 0.0, -1.0], repeat=width)))
        if new := {key: a for a in job.angles if (key := a.tobytes()) not in self._anchors}:
            angles = np.repeat(list(new.values()), len(anchors), axis=0)
            found = self._simulated(angles, np.tile(anchors, (len(new), 1)))
            self._anchors.update(zip(new, np.split(found, len(new)), strict=True))
        z, x = job.states, np.sqrt(1 - job.states**2)
        shares = np.stack([(1 + z - x) / 2, x, (1 - z - x) / 2], axis=-1)
        rows = zip(job.angles, shares, strict=True)
        return np.maximum([reduce(np.kron, own) @ self._anchors[a.tobytes()] for a, own in rows], 0)

    def _simulated(self, angles: Floats, states: Floats) -> Floats:
        saving = self.built.copy()
        saving.save_probabilities(self.read)
        values = parameter_values(angles, states)[:, [p.index for p in saving.parameters]]
        circuits = [saving.assign_parameters(row) for row in values]
        result = self._aer.run(circuits, shots=1).result()
        chances = [result.data(k)["probabilities"] for k in range(len(values))]
        return np.asarray(chances @ self.response)

    @cached_property
    def _aer(self) -> Any:
        """A simulator with the group's gate errors."""
        aer = import_extra("qiskit_aer", "qiskit")
        noise, used = aer.noise.NoiseModel(), self.built.count_ops()
        for name, qubits, error in _noise_models().basic_device_gate_errors(target=self.target):
            if name in used:
                noise.add_quantum_error(error, name, qubits)
        return aer.AerSimulator(method="density_matrix", noise_model=noise)


def _noise_models() -> Any:
    return import_extra("qiskit_aer.noise.device", "qiskit")
