"""Encodings, re-uploading, observables and delays, against circuits built in Qiskit alone."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import real_amplitudes, z_feature_map, zz_feature_map
from qiskit.quantum_info import Operator, Pauli, Statevector

from qdecast import QDE, CoupledQDE, Noise, QdecastError, QdecastWarning, analysis
from qdecast.circuits import formulas
from qdecast.circuits.sampling import sampling
from qdecast.engine.simulator import Simulator

NOISE = Noise(
    depolarizing=0.02,
    amplitude_damping=0.03,
    phase_damping=0.1,
    gate_depolarizing=0.01,
    cz_depolarizing=0.02,
    t1=[50, 40, 60],
    t2=30,
    gate_time=1,
    cz_time=2,
    readout=[[0.98, 0.05], [0.02, 0.95]],
)
OBSERVABLES = ["ZII", "XZI", "IYY", "YIX", "YYY"]


def every_function():
    z, circuit = ParameterVector("z", 3), QuantumCircuit(3)
    circuit.ry(z[0].arccos() - z[1].sin() * z[2].cos(), 0)
    circuit.rx(z[1].arcsin() + (2 + z[0]).log() / (3 - z[2]), 1)
    circuit.u(z[2].tan(), -(z[0] ** 3), 2 ** z[1], 2)
    circuit.crz(z[0].arctan() * z[2].exp(), 0, 2)
    return circuit


def by_name(name):
    z, circuit = ParameterVector("z", 3), QuantumCircuit(3)
    for q in range(3):
        if name == "zz":
            circuit.ry(np.pi / 2, q)
            circuit.rz(np.pi / 2 * z[q], q)
        elif name == "mitarai":
            circuit.ry(z[q].arcsin(), q)
            circuit.rz((z[q] * z[q]).arccos(), q)
        else:
            circuit.ry(z[q].arccos() if name == "arccos" else np.pi / 2 * (1 - z[q]), q)
    for q in (1, 2) if name == "zz" else ():
        circuit.rzz(np.pi / 2 * z[q - 1] * z[q], q - 1, q)
    return circuit


@pytest.mark.parametrize("reupload", [False, True])
@pytest.mark.parametrize(
    "encoding", ["arccos", "linear", "mitarai", "zz", every_function(), zz_feature_map(3)]
)
def test_a_run_with_a_delay_equals_qiskit(encoding, reupload):
    ansatz, rng = real_amplitudes(3, reps=1), np.random.default_rng(0)
    options = {"encoding": encoding, "reupload": reupload, "observables": OBSERVABLES}
    model = QDE(ansatz=ansatz, layers=2, delays=1, **options)
    model.matrix, model.offset = rng.uniform(-0.4, 0.4, (3, 5)), 0.1
    loading = by_name(encoding) if isinstance(encoding, str) else encoding
    run, z = model.run(steps=3), model.states[0]
    for state in run.states[1:, 0]:
        circuit = QuantumCircuit(3)
        for layer, angles in enumerate(model.angles.reshape(2, -1)):
            if reupload or not layer:
                circuit.compose(loading.assign_parameters(z), inplace=True)
            circuit.compose(ansatz.assign_parameters(angles), inplace=True)
        e = [Statevector(circuit).expectation_value(Pauli(o[::-1])).real for o in OBSERVABLES]
        z = np.r_[z[1], np.clip(model.matrix[0] @ e + 0.1, -1, 1)[1:]]
        assert state == pytest.approx(z, abs=1e-12)


def test_delayed_qubits_hold_earlier_states_and_inputs():
    model = QDE(delays=[2, 1], layers=2)
    inputs = np.linspace(-0.9, 0.9, 8)
    states = model.run(inputs=inputs).states[:, 0]
    assert model.qubits == 5 and "delays=[2, 1]" in repr(model)
    assert np.array_equal(states[2:, 0], states[:-2, 3])
    assert np.array_equal(states[1:, 1], states[:-1, 3])
    assert np.array_equal(states[1:, 2], inputs[1:])
    point, shifts = np.linspace(-0.5, 0.4, 5), 1e-6 * np.eye(5)
    ahead, behind = (analysis.next_state(model, point + s) for s in (shifts, -shifts))
    assert analysis.jacobian(model, point) == pytest.approx((ahead - behind).T / 2e-6, abs=1e-8)


@pytest.mark.parametrize("noise", [None, NOISE])
@pytest.mark.parametrize(
    "options", [{}, {"encoding": "zz", "reupload": True}, {"ansatz": "tiea", "encoding": "linear"}]
)
def test_a_step_equals_the_plain_circuits_that_a_device_runs(options, noise):
    """Those take another path, whose noise is held against Aer's."""
    model = QDE(2, layers=2, observables=OBSERVABLES, **options)
    state, runs = np.array([0.3, -1, 0.6]), sampling(model.circuit)
    assert runs.bases == ("ZYY", "XZZ", "YZX", "YYY")
    angles, states = runs.rows(model.angles[0], state)
    chances = Simulator(runs.circuit, noise).probabilities(angles, states[:, None])[:, 0]
    wanted = np.sum(chances[runs.basis_of] * runs.signs(np.arange(8)), axis=1)
    simulator, point = Simulator(model.circuit, noise), (model.angles, state[None, None])
    assert simulator.expectations(*point)[0, 0] == pytest.approx(wanted, abs=1e-12)
    covariance = simulator.covariances(*point)[0, 0]
    assert covariance.diagonal() == pytest.approx(1 - wanted**2) and covariance[0, 1] == 0


@pytest.mark.parametrize(
    ("kind", "options", "mode", "noise", "driven"),
    [
        (QDE, {"memory": 2, "encoding": every_function(), "reupload": True}, "free", None, False),
        (QDE, {"memory": 2, "observables": ["XZY"], "ansatz": "tiea"}, "one-step", NOISE, False),
        (QDE, {"memory": 0, "delays": [2], "encoding": "zz"}, "one-step", None, False),
        (CoupledQDE, {"delays": [0, 1], "observables": OBSERVABLES}, "free", NOISE, True),
    ],
)
def test_derivatives_equal_differences(against_differences, kind, options, mode, noise, driven):
    rng = np.random.default_rng(3)
    y, inputs = rng.uniform(-0.5, 0.5, (2, 7))
    y[3] = np.nan
    model = kind(channels=2, layers=2, **options)
    against_differences(model, y, mode=mode, noise=noise, inputs=inputs if driven else None)


def test_the_slopes_of_formulas_equal_differences():
    texts = QDE(2, encoding=every_function()).circuit.formulas
    point, shifts = np.array([-0.3, 0.5, 0.8]), 1e-6 * np.eye(3)
    rise = formulas.evaluate(texts, point + shifts) - formulas.evaluate(texts, point - shifts)
    assert formulas.slopes(texts, point) == pytest.approx(rise.T / 2e-6, abs=1e-8)


def test_gradients_are_finite_at_the_poles():
    model = QDE(2, layers=2, encoding="mitarai", reupload=True).replace(states=[1, -1, 1])
    assert np.isfinite(model.loss_and_gradient(model.parameters, np.ones(9))[1]).all()


def test_the_defaults_spelt_out_are_the_papers_circuit():
    assert QDE(observables=["ZI", "iz"], reupload=True, delays=[0, 0]).circuit == QDE().circuit


def test_without_entanglers_no_qubit_sees_another():
    slopes = analysis.jacobian(QDE(2, ansatz="product", layers=2), [0.1, 0.2, 0.3])
    assert np.array_equal(abs(slopes) > 1e-12, np.eye(3))


def test_the_ising_model_takes_its_constants(to_qiskit):
    ising = {"field": 3, "disorder": 0.1, "coupling": 0.2, "tau": 0.7}
    evolution = QDE(3, ansatz="tiea", ising=ising).circuit.evolution
    assert 0.02 < abs(np.array(evolution.fields) - 3).max() <= 0.1 and evolution.time == 0.7
    assert 0.1 < max(abs(strength) for *_, strength in evolution.couplings) <= 0.2
    still, product = QDE(ansatz="tiea", ising={"tau": 0}), QDE(ansatz="product")
    built = (to_qiskit(m.circuit, product.angles[0], [1, 1]) for m in (still, product))
    assert Operator(next(built)).equiv(next(built))


def test_a_feature_map_as_the_ansatz_is_pointed_out():
    with pytest.warns(QdecastWarning, match=r"x\[0\], x\[1\] will be trained.*encoding="):
        QDE(ansatz=z_feature_map(2).compose(real_amplitudes(2)))
    with pytest.raises(QdecastError, match="encoding="):
        QDE(ansatz=zz_feature_map(2))


def turning_by(angle):
    z, circuit = ParameterVector("z", 2), QuantumCircuit(2)
    circuit.rx(angle(*z), 0)
    return circuit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "amplitude"}, "arccos, linear"),
        ({"encoding": 3}, "Qiskit circuit"),
        ({"encoding": real_amplitudes(2)}, "trained angles in the ansatz"),
        ({"encoding": z_feature_map(3)}, "3 qubits"),
        ({"encoding": turning_by(lambda a, b: a / b)}, "no finite value"),
        ({"encoding": turning_by(lambda a, b: abs(a) + b)}, "not supported"),
        ({"observables": "ZZ"}, "list of Pauli strings"),
        ({"observables": []}, "list of Pauli strings"),
        ({"observables": ["Z"]}, "each of the 2"),
        ({"observables": ["II"]}, "not I for all"),
        ({"observables": ["ZZ", "zz"]}, "twice"),
        ({"delays": -1}, "delays"),
        ({"delays": [1]}, "one for each"),
        ({"delays": 17}, "delayed qubits"),
        ({"delays": 2, "memory": 0}, r"delays=\[2\]"),
        ({"ising": {"tau": 2}}, "tiea"),
        ({"ising": {"h": 2}, "ansatz": "tiea"}, "field, disorder"),
        ({"ising": {"tau": np.nan}, "ansatz": "tiea"}, "finite"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(QdecastError, match=message):
        QDE(**options)


@pytest.mark.parametrize("text", ["z2", "print(z0)", "z0.real", "z0 if z1 else 1", "1" * 3000, ""])
def test_a_formula_is_only_arithmetic(text):
    with pytest.raises(QdecastError, match="not supported"):
        formulas.parse(text, 2)
