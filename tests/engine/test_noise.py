import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer

from qdecast.circuits.noise import Noise
from qdecast.errors import QdecastError
from qdecast.model.qde import QDE


@pytest.mark.parametrize(
    ("ansatz", "qubits"), [("ry", 2), ("hea", 3), ("tiea", 3), ("hea", 6), ("tiea", 6)]
)
def test_noisy_rollouts_equal_aers_density_matrix(to_qiskit, ansatz, qubits):
    rng = np.random.default_rng(qubits)
    t1, t2, single = rng.uniform(30, 60, qubits), rng.uniform(10, 50, qubits), rng.random(qubits)
    response = rng.random((2**qubits, 2**qubits)) + 10 * 2**qubits * np.eye(2**qubits)
    response /= response.sum(axis=0)
    noise = Noise(
        depolarizing=0.03,
        amplitude_damping=0.04,
        phase_damping=0.05,
        gate_depolarizing=0.01 * single,
        cz_depolarizing=0.02,
        t1=t1,
        t2=t2,
        gate_time=0.3,
        cz_time=0.7,
        readout=response,
    )

    def after(built, name, wires):
        if name == "cz":
            built.append(aer.depolarizing_error(0.02, 2).to_quantumchannel(), wires)
        for q in wires:
            errors = [] if name == "cz" else [aer.depolarizing_error(0.01 * single[q], 1)]
            duration = 0.7 if name in ("cz", "evolve") else 0.3
            errors.append(aer.thermal_relaxation_error(t1[q], t2[q], duration))
            errors += [aer.phase_damping_error(0.05)] * (name == "encode")
            for error in errors:
                built.append(error.to_quantumchannel(), [q])

    def outcomes(state, ending):
        built = to_qiskit(model.circuit, model.angles[0], state, after)
        ending(built)
        for q in range(qubits):
            built.append(aer.amplitude_damping_error(0.04).to_quantumchannel(), [q])
        built.save_probabilities()
        return AerSimulator(method="density_matrix").run(built).result().data()["probabilities"]

    def scramble(built):
        for q in range(qubits):
            built.append(aer.depolarizing_error(1, 1).to_quantumchannel(), [q])

    model = QDE(qubits - 1, 1, ansatz=ansatz, layers=2)
    signs = 1 - 2 * ((np.arange(2**qubits)[:, None] >> np.arange(qubits)) & 1)
    state = model.states[0]
    mixed = outcomes(state, scramble)
    for expected in model.run(steps=2, noise=noise).states[1:, 0]:
        state = response @ (0.97 * outcomes(state, lambda built: None) + 0.03 * mixed) @ signs
        assert np.abs(state - expected).max() < 1e-10


def test_step_noise_follows_the_papers_formulas():
    model = QDE(seed=1)
    ideal = model.run(steps=1).states[1]
    depolarized = model.run(steps=1, noise=Noise(depolarizing=0.1)).states[1]
    damped = model.run(steps=1, noise=Noise(amplitude_damping=0.1)).states[1]
    misread = model.run(steps=1, noise=Noise(readout=[[0.98, 0.05], [0.02, 0.95]])).states[1]
    assert np.allclose(depolarized, 0.9 * ideal, atol=1e-14)
    assert np.allclose(damped, 0.9 * ideal + 0.1, atol=1e-14)
    assert np.allclose(misread, 0.93 * ideal + 0.03, atol=1e-14)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"depolarizing": 1.5}, "from 0 to 1"),
        ({"t1": 1, "t2": 3, "gate_time": 1}, "at most 2"),
        ({"t1": 10}, "gate_time"),
        ({"readout": [[0.9, 0.1], [0.2, 0.8]]}, "sum to 1"),
        ({"phase_damping": [0.1, 0.1, 0.1]}, "one a qubit"),
    ],
)
def test_impossible_noise_is_explained(settings, cause):
    with pytest.raises(QdecastError, match=cause):
        QDE().run(steps=1, noise=Noise(**settings))
