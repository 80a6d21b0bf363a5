import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Parameter, ParameterVector, library
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_unitary

from qdecast import QDE, QdecastError
from qdecast.circuits.gates import z_values
from qdecast.circuits.importing import import_ansatz
from qdecast.circuits.qasm import to_originir, to_qasm
from qdecast.circuits.synthesis import synthesise


def distance(first, second):
    a, b = Operator(first).data, Operator(second).data
    return np.linalg.norm(a * np.exp(1j * np.angle(np.vdot(a, b))) - b, 2)


@pytest.mark.parametrize(
    ("qubits", "layers", "tolerance", "most_czs"),
    [
        (1, 2, 1e-10, 0),
        (2, 3, 1e-10, 6),
        (3, 2, 1e-10, 40),
        (4, 1, 1e-3, 96),
        (4, 1, 1e-10, 10_000),
        (8, 1, 1.0, 900),
    ],
)
def test_the_evolution_becomes_gates_within_the_tolerance(
    to_qiskit, qubits, layers, tolerance, most_czs
):
    model = QDE(memory=qubits - 1, ansatz="tiea", layers=layers, seed=qubits)
    gates = synthesise(model.circuit, tolerance)
    names = [gate.name for gate in gates.gates]
    assert set(names) <= {"rx", "ry", "rz", "cz"}
    assert names.count("cz") <= most_czs
    built = [to_qiskit(c, model.angles[0], np.ones(qubits)) for c in (model.circuit, gates)]
    assert distance(*built) <= tolerance


@pytest.mark.parametrize("ansatz", ["ry", "hea", "tiea"])
def test_both_texts_compute_the_engines_step(ansatz):
    from pyqpanda3.core import CPUQVM
    from pyqpanda3.intermediate_compiler import convert_originir_string_to_qprog

    model = QDE(memory=2, ansatz=ansatz, layers=2).replace(states=[0.3, -0.6, 0.1])
    model.angles[0, 0] = -1e-7
    angles, state, expected = model.angles[0], model.states[0], model.run(steps=1).states[1, 0]

    circuit = qasm3.loads(to_qasm(model.circuit, angles))
    assert circuit.count_ops()["measure"] == 3
    circuit.remove_final_measurements()
    bound = circuit.assign_parameters({f"enc_0{q}": np.arccos(z) for q, z in enumerate(state)})
    assert z_values(3) @ Statevector(bound).probabilities() == pytest.approx(expected, abs=1e-9)

    machine, text = CPUQVM(), to_originir(model.circuit, angles, state)
    machine.run(convert_originir_string_to_qprog(text[: text.index("MEASURE")]), 1)
    chances = np.abs(machine.result().get_state_vector()) ** 2
    assert z_values(3) @ chances == pytest.approx(expected, abs=1e-9)


def every_standard_gate():
    circuit, angles = QuantumCircuit(4), iter(ParameterVector("t", 200))
    for number, gate in enumerate(library.get_standard_gate_name_mapping().values()):
        if gate.name not in ("measure", "reset", "delay"):
            fresh = gate.base_class(*(next(angles) for _ in gate.params))
            circuit.append(fresh, [(number + k) % 4 for k in range(gate.num_qubits)])
    return circuit


def shared_and_linear():
    a, b = Parameter("a"), Parameter("b")
    impostor = QuantumCircuit(1, name="x")
    impostor.ry(a, 0)
    circuit = QuantumCircuit(3)
    circuit.rzz(2 * a - b / 3 + 0.5, 0, 2)
    circuit.crx(-a, 2, 1)
    circuit.cry(b, 0, 1, ctrl_state=0)
    circuit.cx(1, 0, ctrl_state=0)
    circuit.append(impostor.to_gate(), [1])
    circuit.unitary(random_unitary(4, seed=0), [2, 0])
    circuit.append(library.PauliEvolutionGate(SparsePauliOp(["XX", "ZZ"]), 0.3), [0, 1])
    return circuit


@pytest.mark.parametrize(
    "build", [every_standard_gate, shared_and_linear, lambda: library.efficient_su2(3, reps=2)]
)
def test_an_imported_ansatz_is_the_same_unitary(to_qiskit, build):
    source = build()
    circuit = import_ansatz(source, 2)
    angles = np.random.default_rng(0).uniform(-3, 3, (2, source.num_parameters))
    assert circuit.angle_count == angles.size
    expected = source.assign_parameters(angles[0]).compose(source.assign_parameters(angles[1]))
    assert distance(to_qiskit(circuit, angles.ravel(), np.ones(circuit.qubits)), expected) < 1e-10


def test_a_file_keeps_the_order_of_its_numbered_angles(tmp_path):
    source = library.efficient_su2(2, reps=2)
    path = tmp_path / "ansatz.qasm"
    path.write_text(qasm3.dumps(source.measure_all(inplace=False)))
    assert QDE(ansatz=path).circuit == QDE(ansatz=str(path)).circuit == QDE(ansatz=source).circuit


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda c, a: c.reset(0), "'reset'"),
        (lambda c, a: c.measure(0, 0), "'measure'"),
        (lambda c, a: c.initialize([0, 1], 0), "'initialize'"),
        (lambda c, a: c.rx(a * a, 0), "not linear"),
        (lambda c, a: c.rx(a.sin(), 0), "not linear"),
        (lambda c, a: c.rx(abs(a), 0), "not linear"),
        (
            lambda c, a: c.append(library.PauliEvolutionGate(SparsePauliOp(["X", "Z"]), a), [0]),
            "'PauliEvolution'",
        ),
    ],
)
def test_what_cannot_be_imported_is_named(spoil, named):
    circuit, angle = QuantumCircuit(2, 1), Parameter("a")
    spoil(circuit, angle)
    circuit.ry(angle, 0)
    with pytest.raises(QdecastError, match=named):
        QDE(ansatz=circuit)


@pytest.mark.parametrize(
    ("body", "named"),
    [("warp q[0];", "warp"), ("ry(0.1 q[0];", "OpenQASM 3"), ("h q[0];", "no free angle")],
)
def test_a_bad_file_is_explained(tmp_path, body, named):
    path = tmp_path / "bad.qasm"
    path.write_text(f'OPENQASM 3.0; include "stdgates.inc"; qubit[2] q; {body}')
    with pytest.raises(QdecastError, match=named):
        QDE(ansatz=path)
