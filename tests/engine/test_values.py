import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qdecast.circuits.ansatze import ry_angles
from qdecast.engine.simulator import Simulator
from qdecast.model.batch import free_rows
from qdecast.model.qde import QDE, batch_of


def z_expectations(chances, qubits):
    bits = (np.arange(2**qubits)[:, None] >> np.arange(qubits)) & 1
    return chances @ (1 - 2 * bits)


@pytest.mark.parametrize("path", ["tensor", "statevector"])
@pytest.mark.parametrize("ansatz", ["ry", "hea", "tiea"])
@pytest.mark.parametrize("qubits", [1, 2, 3, 5])
def test_a_step_equals_qiskit(to_qiskit, path, ansatz, qubits):
    model = QDE(qubits - 1, 1, channels=2, ansatz=ansatz, layers=2, seed=qubits)
    states = np.random.default_rng(0).uniform(-1, 1, (2, 3, qubits))
    states[:, 0, 0], states[:, 1, -1] = 1, -1
    chances = np.array(
        [
            [Statevector(to_qiskit(model.circuit, angles, z)).probabilities() for z in points]
            for angles, points in zip(model.angles, states, strict=True)
        ]
    )
    simulator = Simulator(model.circuit, path=path)
    assert np.abs(simulator.probabilities(model.angles, states) - chances).max() < 1e-12
    expected = z_expectations(chances, qubits)
    assert np.abs(simulator.expectations(model.angles, states) - expected).max() < 1e-12


@pytest.mark.parametrize(("ansatz", "qubits"), [("hea", 14), ("tiea", 8)])
def test_wide_circuits_equal_qiskit(to_qiskit, ansatz, qubits):
    model = QDE(qubits - 1, 1, ansatz=ansatz, layers=2)
    state = model.states[0]
    run = model.run(steps=2)
    for step in (1, 2):
        chances = Statevector(to_qiskit(model.circuit, model.angles[0], state)).probabilities()
        state = z_expectations(chances, qubits)
        assert np.abs(run.states[step, 0] - state).max() < 1e-12


@pytest.mark.parametrize("path", ["tensor", "statevector"])
def test_a_bank_follows_the_papers_closed_form(path):
    model = QDE(channels=37, ansatz="ry", seed=1)
    model.states = np.random.default_rng(1).uniform(-0.9, 0.9, (37, 2))
    (one, two), (m, x) = model.angles.T, model.states.T
    expected = [x.sum()]
    for _ in range(30):
        m, x = (
            m * np.cos(one) - x * np.sqrt(1 - m**2) * np.sin(one),
            x * np.cos(two) - m * np.sqrt(1 - x**2) * np.sin(two),
        )
        expected.append(x.sum())
    record = batch_of([model]).run(Simulator(model.circuit, path=path), free_rows(1), 31)
    assert np.abs(record.values[0, :, 0] - expected).max() < 1e-12


@pytest.mark.parametrize("ansatz", ["ry", "hea"])
@pytest.mark.parametrize("layers", [1, 2, 3, 4])
def test_any_depth_can_act_as_the_two_angle_map(ansatz, layers):
    turns, start = np.array([-0.3, 0.4]), [0.2, 0.5]
    plain = QDE(ansatz="ry").replace(angles=turns, states=start)
    deep = QDE(ansatz=ansatz, layers=layers)
    deep = deep.replace(angles=ry_angles(ansatz, layers, turns), states=start)
    assert np.allclose(deep.run(steps=20).values, plain.run(steps=20).values, atol=1e-12, rtol=0)


def test_the_recurrence_with_inputs_gaps_and_feedback_equals_a_plain_loop(to_qiskit):
    rng = np.random.default_rng(2)
    model = QDE(1, 2, channels=2, layers=2, seed=2)
    model.parameters += rng.normal(0, 0.1, len(model.parameters))
    y, inputs = rng.uniform(-1, 1, (8, 2)), rng.uniform(-1, 1, 8)
    y[3], y[5, 0] = np.nan, np.nan
    z, expected = model.states.copy(), []
    for t in range(8):
        for c in range(2 if t else 0):
            z[c, -1] = inputs[t]
            chances = Statevector(to_qiskit(model.circuit, model.angles[c], z[c])).probabilities()
            z[c] = np.clip(model.matrix[c] @ z_expectations(chances, 3) + model.offset[c], -1, 1)
        expected.append((model.bias + model.readout * z[:, 1:]).sum(axis=0))
        gain = model.readout / (model.readout**2).sum(axis=0)
        z[:, 1:] = np.clip(z[:, 1:] + gain * np.nan_to_num(y[t] - expected[-1]), -1, 1)
    run = model.run(y, inputs=inputs, mode="one-step")
    assert np.abs(run.values - expected).max() < 1e-12
    assert np.abs(run.end.states - z).max() < 1e-12


def test_the_interpreted_loop_for_devices_equals_the_compiled_one():
    models = [QDE(2, 1, channels=c, seed=c) for c in (1, 3)]
    batch, simulator = batch_of(models), Simulator(models[0].circuit)
    rows = free_rows(1, np.random.default_rng(0).uniform(-1, 1, (2, 9, 1)))

    def device(states):
        return simulator.expectations(batch.bank.angles.T, states[:, None])[:, 0]

    values = batch.run(device, rows, 9).values
    for i, model in enumerate(models):
        assert np.allclose(values[i, :, 0], model.run(inputs=rows.inputs[i]).values, atol=1e-13)
