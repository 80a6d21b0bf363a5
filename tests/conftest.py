import signal

import numpy as np
import pytest


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_raises():
    """A process started in the background inherits an ignored SIGINT, which some tests send."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def quick_search(monkeypatch):
    """For tests that need a coupled bank, but not the best one."""
    monkeypatch.setattr("qdecast.dynamics.defaults.MOST_DESIGNS", 8)
    monkeypatch.setattr("qdecast.dynamics.defaults.FINAL_FEATURES", 0)
    monkeypatch.setattr("qdecast.dynamics.defaults.WIDENED", 0)


@pytest.fixture(scope="session")
def to_qiskit():
    """Build a step's circuit in Qiskit from its description, with none of the engine's code."""
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp
    from scipy.linalg import expm

    def build(circuit, angles, state, after=lambda built, name, qubits: None):
        built = QuantumCircuit(circuit.qubits)
        for qubit, value in enumerate(state):
            built.ry(np.arccos(value), qubit)
            after(built, "encode", (qubit,))
        for gate in circuit.gates:
            if gate.name == "evolve":
                ising = circuit.evolution
                terms = [("X", [i], h) for i, h in enumerate(ising.fields)]
                terms += [("ZZ", [i, j], strength) for i, j, strength in ising.couplings]
                hamiltonian = SparsePauliOp.from_sparse_list(terms, circuit.qubits).to_matrix()
                built.unitary(expm(-1j * ising.time * hamiltonian), gate.qubits)
            elif gate.name == "cz":
                built.cz(*gate.qubits)
            else:
                getattr(built, gate.name)(gate.angle(angles), *gate.qubits)
            after(built, gate.name, gate.qubits)
        return built

    return build
