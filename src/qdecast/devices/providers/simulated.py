"""The engine as a device, under any noise, and the model of Origin's Wukong chip."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.gates import Circuit, z_values
from qdecast.circuits.noise import Noise, response_matrix
from qdecast.devices.protocol import Counts, Device, Footprint, Job, as_gates
from qdecast.devices.providers.counts import drawn
from qdecast.engine.simulator import Simulator, simulator_for
from qdecast.limits import MAX_NOISY_QUBITS

_NUMBERS_AT_ONCE = 1 << 22


class SimulatedDevice(Device):
    """Exact without shots. With them, it draws from the joint distribution of the bits."""

    default_shots, exact_for_any_circuit = None, True

    def __init__(self, noise: Noise | None = None) -> None:
        self.noise = None if noise == Noise() else noise
        self.name = repr(self.noise) if self.noise else "the noiseless simulator"

    def noise_for(self, circuit: Circuit) -> Noise | None:
        return self.noise

    def simulator(self, circuit: Circuit) -> Simulator:
        return simulator_for(circuit, self.noise)

    def exact(self, circuit: Circuit, angles: Floats, states: Floats) -> Floats:
        values = self.simulator(circuit).expectations
        return np.vstack([values(*part)[:, 0] for part in _parts(angles, states)])

    def submit(self, job: Job) -> list[Counts]:
        rng, chances = np.random.default_rng(job.seed), self.simulator(job.circuit).probabilities
        parts = _parts(job.angles, job.states)
        return [row for part in parts for row in drawn(chances(*part)[:, 0], job.shots, rng)]

    def footprint(self, circuit: Circuit) -> Footprint:
        footprint, noise = super().footprint(circuit), self.noise_for(circuit)
        if noise is None or circuit.qubits > MAX_NOISY_QUBITS:
            return footprint
        # What the end of a step leaves of each ⟨Z⟩, times what the gates' depolarizing does.
        signs = z_values(circuit.qubits)
        kept = (signs @ response_matrix(noise, circuit.qubits) * signs).mean()
        kept *= (1 - np.mean(noise.gate_depolarizing)) ** (footprint.depth - 2)
        kept *= (1 - noise.cz_depolarizing) ** footprint.two_qubit_gates
        return footprint._replace(contrast=abs(float(kept)))


class WukongSimulator(SimulatedDevice):
    """Like the chip, it runs TIEA's evolution as gates, each with its own errors."""

    def __init__(self) -> None:
        self.name = "wukong-sim"

    def noise_for(self, circuit: Circuit) -> Noise:
        return wukong_noise(circuit.qubits)

    def simulator(self, circuit: Circuit) -> Simulator:
        return simulator_for(as_gates(circuit), self.noise_for(circuit))


def wukong_noise(qubits: int = 2) -> Noise:
    """The errors of `wukong-sim`, from the figures in the paper's supplement.

    The last qubit is Q45, the paper's data qubit, and the one before it Q46; wider channels
    alternate the two. The paper gives no readout errors: we assume that 2% of zeros and 5% of
    ones are misread.
    """
    q45, q46 = (0.9959, 11.8, 1.3), (0.9976, 21.4, 0.8)
    fidelity, t1, t2 = np.transpose([(q45, q46)[(qubits - 1 - q) % 2] for q in range(qubits)])
    # Depolarizing of strength p on d levels has an average fidelity of 1 − p·(d − 1)/d.
    return Noise(
        gate_depolarizing=2 * (1 - fidelity),
        cz_depolarizing=4 / 3 * (1 - 0.9835),
        t1=t1,
        t2=t2,
        gate_time=0.030,
        cz_time=0.040,
        readout=[[0.98, 0.05], [0.02, 0.95]],
    )


def _parts(angles: Floats, states: Floats) -> Iterator[tuple[Floats, Floats]]:
    rows = max(1, _NUMBERS_AT_ONCE // 4 ** states.shape[1])
    for first in range(0, len(states), rows):
        yield angles[first : first + rows], states[first : first + rows, None]
