"""Turn a circuit into real linear maps, on amplitudes or on Pauli coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from qdecast.arrays import Complexes, Floats, Ints
from qdecast.circuits.gates import CZ, ROTATIONS, Circuit, Gate, GateName, Ising, pauli, rotation
from qdecast.circuits.noise import Kraus, Noise, gate_noise, noisy_operations, response_matrix
from qdecast.circuits.sampling import sampling
from qdecast.engine.cost import require_memory
from qdecast.engine.local_gates import GENERAL, UNITAL, UNITARY
from qdecast.engine.sweep import DIAGONAL, EXPONENTIAL, LOCAL, SPARSE, SUBSTEP_NORM, SWAPS, Program

_DENSE_EVOLUTION_SIZE = 256


class _Factor(NamedTuple):
    """terms[0] + cos(a)·terms[1] + sin(a)·terms[2], with a = scale·θ[parameter] + offset."""

    terms: Floats
    parameter: int = -1
    scale: float = 0.0
    offset: float = 0.0


class _Piece(NamedTuple):
    """A fixed square matrix on some qubits, in a form that can be hashed."""

    values: bytes
    size: int
    qubits: tuple[int, ...]


_Fixed: TypeAlias = tuple[_Piece, ...] | Ising


class _Amplitudes:
    """A state vector: all real parts, then all imaginary parts."""

    radix = 2
    angle_rate = 0.5

    def local(self, operators: Sequence[Complexes]) -> Floats:
        (u,) = operators
        return np.block([[u.real, -u.imag], [u.imag, u.real]])

    def generator(self, hamiltonian: Complexes) -> Floats:
        return self.local([-1j * hamiltonian])

    def embed(self, matrix: Floats, qubits: Sequence[int], total: int) -> Any:
        return _embed(matrix, [*qubits, total], total + 1, self.radix)


class _Observables:
    """An observable's Pauli coefficients, pulled back from the measurement."""

    radix = 4
    angle_rate = 1.0

    def local(self, operators: Sequence[Complexes]) -> Floats:
        basis = _pauli_basis(len(operators[0]))
        return _coefficients(basis, sum(k.conj().T @ basis @ k for k in operators))

    def generator(self, hamiltonian: Complexes) -> Floats:
        basis = _pauli_basis(len(hamiltonian))
        return _coefficients(basis, 1j * (hamiltonian @ basis - basis @ hamiltonian))

    def embed(self, matrix: Floats, qubits: Sequence[int], total: int) -> Any:
        return _embed(matrix, qubits, total, self.radix)


class _Density(_Observables):
    """A mixed state's expectation of each Pauli string, pushed on from the preparation."""

    def local(self, operators: Sequence[Complexes]) -> Floats:
        return super().local(operators).T

    def generator(self, hamiltonian: Complexes) -> Floats:
        return super().generator(hamiltonian).T


def density_program(circuit: Circuit, noise: Noise) -> Program:
    return _Builder(circuit, _Density()).lower(noisy_operations(noise, circuit))


def state_program(circuit: Circuit) -> Program:
    return _Builder(circuit, _Amplitudes()).lower(circuit.gates)


def observable_program(circuit: Circuit, noise: Noise | None) -> Program:
    operations = noisy_operations(noise, circuit) if noise else circuit.gates
    return _Builder(circuit, _Observables()).lower(operations[::-1])


class _Builder:
    """Groups one-qubit operations into layers, and the others into sparse matrices."""

    def __init__(self, circuit: Circuit, picture: _Amplitudes | _Observables) -> None:
        self.circuit, self.picture = circuit, picture
        self.factors: list[_Factor] = []
        self.steps: list[range | _Fixed] = []
        """In order: each local op's factors, and what each of the other ops is to multiply out."""
        self.open_fixed: list[_Piece] = []
        self.open_layer: list[list[_Factor]] = [[] for _ in range(circuit.qubits)]
        self.entries: list[Any] = []
        self.entry_count = 0
        self.terms = cache(self._rotation_terms)

    def lower(self, operations: Sequence[Gate | Kraus]) -> Program:
        cz = self.picture.local([CZ])
        for operation in operations:
            if isinstance(operation, Kraus):
                self._add_fixed(self.picture.local(operation.operators), operation.qubits)
            elif operation.name in ROTATIONS:
                self.open_layer[operation.qubits[0]].append(self._rotation(operation))
            elif operation.name == "cz":
                self._add_fixed(cz, operation.qubits)
            elif self.circuit.evolution:
                self._close()
                self.steps.append(self.circuit.evolution)
        self._close()
        self._require_memory()
        # Layers repeat, so each distinct matrix is built and stored once.
        fixed = cache(self._fixed_op)
        ops = [
            self._local_op(step) if isinstance(step, range) else fixed(step) for step in self.steps
        ]
        entries = [*self.entries, sparse.coo_array((1, 1))]
        return Program(
            qubits=self.circuit.qubits,
            radix=self.picture.radix,
            ops=np.array(ops, np.int64).reshape(-1, 4),
            terms=np.array([f.terms for f in self.factors]).reshape(-1, 3, 4, 4),
            parameter=np.array([f.parameter for f in self.factors], np.int64),
            affine=np.array([(f.scale, f.offset) for f in self.factors], float).reshape(-1, 2),
            places=np.hstack([(m.row, m.col) for m in entries]).astype(np.uint32, order="C"),
            values=np.concatenate([m.data for m in entries]),
        )

    def _require_memory(self) -> None:
        """A gradient keeps a vector for each op, beside the sparse entries and their places."""
        qubits, radix = self.circuit.qubits, self.picture.radix
        vector = radix**qubits * (4 // radix)
        require_memory(
            len(self.steps) * vector + 4 * self.entry_count,
            f"Simulating {len(self.circuit.gates):,} gates on {qubits} qubits",
            "Use fewer layers or qubits.",
        )

    def _rotation(self, gate: Gate) -> _Factor:
        rate, parameter = self.picture.angle_rate, -1 if gate.parameter is None else gate.parameter
        return _Factor(self.terms(gate.name), parameter, rate * gate.scale, rate * gate.offset)

    def _rotation_terms(self, name: GateName) -> Floats:
        zero, quarter, half = (
            np.round(self.picture.local([rotation(name, turn / self.picture.angle_rate)]))
            for turn in (0, np.pi / 2, np.pi)
        )
        steady = (zero + half) / 2
        return np.array([steady, zero - steady, quarter - steady])

    def _add_fixed(self, matrix: Floats, qubits: Sequence[int]) -> None:
        if np.array_equal(matrix, np.eye(len(matrix))):
            return
        waiting = any(self.open_layer[q] for q in qubits)
        if len(qubits) == 1 and (waiting or not self.open_fixed):
            self.open_layer[qubits[0]].append(_Factor(np.array([matrix, 0 * matrix, 0 * matrix])))
            return
        if waiting:
            self._close()
        self.open_fixed.append(_Piece(matrix.tobytes(), len(matrix), tuple(qubits)))

    def _close(self) -> None:
        if self.open_fixed:
            self.steps.append(tuple(self.open_fixed))
            self.open_fixed.clear()
        if any(self.open_layer):
            for factors in reversed(self.open_layer):
                self.steps.append(range(len(self.factors), len(self.factors) + len(factors)))
                self.factors += factors
                factors.clear()

    def _local_op(self, step: range) -> tuple[int, int, int, int]:
        if isinstance(self.picture, _Amplitudes):
            return LOCAL, step.start, step.stop, UNITARY
        steady = [self.factors[f].terms[0] for f in step]
        unital = not any(m[0, 1:].any() or m[1:, 0].any() for m in steady)
        return LOCAL, step.start, step.stop, UNITAL if unital else GENERAL

    def _fixed_op(self, step: _Fixed) -> tuple[int, int, int, int]:
        if isinstance(step, Ising):
            return self._evolve(step)
        matrix: Any = None
        for values, size, qubits in step:
            piece = np.frombuffer(values).reshape(size, size)
            whole = self.picture.embed(piece, qubits, self.circuit.qubits)
            matrix = whole if matrix is None else whole @ matrix
        # Noiseless CZs only change the signs of amplitudes, and swap Pauli coefficients in pairs.
        if (np.diff(matrix.indptr) != 1).any() or (matrix != matrix.T).nnz:
            return self._store(SPARSE, matrix, 0)
        return self._store(DIAGONAL if matrix.diagonal().all() else SWAPS, matrix, 0)

    def _evolve(self, ising: Ising) -> tuple[int, int, int, int]:
        generator: Any = sum(
            self.picture.embed(self.picture.generator(pauli(letters)), qubits, len(ising.fields))
            * (coefficient * ising.time)
            for coefficient, letters, qubits in ising.terms()
        )
        if generator.shape[0] <= _DENSE_EVOLUTION_SIZE:
            from scipy.linalg import expm

            return self._store(SPARSE, sparse.coo_array(expm(generator.toarray())), 0)
        substeps = int(abs(generator).sum(axis=1).max() / SUBSTEP_NORM) + 1
        return self._store(EXPONENTIAL, generator / substeps, substeps)

    def _store(self, kind: int, matrix: Any, substeps: int) -> tuple[int, int, int, int]:
        # By diagonals, so that neighbouring entries add into different rows and don't wait.
        entries = matrix.tocoo()
        order = np.lexsort((entries.row, entries.row ^ entries.col))
        if entries.nnz > 2 * entries.shape[0]:
            entries.data, entries.coords = (
                entries.data[order],
                (entries.row[order], entries.col[order]),
            )
        self.entries.append(entries)
        self.entry_count += entries.nnz
        self._require_memory()
        return kind, self.entry_count - entries.nnz, self.entry_count, substeps


def encoded_paulis(qubits: int) -> Ints:
    """Indices of the strings over I, X and Z: RY leaves ⟨Y⟩ at 0, so no others count."""
    indices = np.zeros(1, np.int64)
    for qubit in range(qubits):
        indices = np.concatenate([indices + letter * 4**qubit for letter in (0, 1, 3)])
    return indices


def diagonal_observables(values: Floats) -> Floats:
    """Pauli coefficients of observables given, one a row, by their value on each outcome."""
    outcomes = values.shape[1]
    bits = (np.arange(outcomes)[:, None] >> np.arange(outcomes.bit_length())) & 1
    coefficients = np.zeros((len(values), outcomes**2))
    coefficients[:, 3 * bits @ 4 ** np.arange(bits.shape[1])] = values @ (-1.0) ** (bits @ bits.T)
    return np.asarray(coefficients / outcomes)


def measured_paulis(circuit: Circuit, noise: Noise) -> Floats:
    """The Pauli coefficients of what is read for each observable, with the errors of the change
    of basis and of the readout, as (outputs, 4ⁿ)."""
    runs, qubits, picture = sampling(circuit), circuit.qubits, _Observables()
    values = runs.signs(np.arange(2**qubits)) @ response_matrix(noise, qubits)
    paulis = diagonal_observables(values)
    changes = zip(runs.circuit.gates[len(circuit.gates) :], runs.turns.T, strict=True)
    for gate, turns in reversed(list(changes)):
        errors = np.eye(4)
        for channel in gate_noise(noise, gate, qubits):
            errors = errors @ picture.local(channel.operators)
        turned = np.array([picture.local([rotation(gate.name, turn)]) for turn in turns])
        by_letter = paulis.reshape(len(paulis), -1, 4, 4 ** gate.qubits[0])
        paulis = ((turned @ errors)[runs.basis_of, None] @ by_letter).reshape(paulis.shape)
    return paulis


def _pauli_basis(size: int) -> Complexes:
    strings = product("ixyz", repeat=size.bit_length() - 1)
    return np.array([pauli("".join(letters)[::-1]) for letters in strings])


def _coefficients(basis: Complexes, operators: Any) -> Floats:
    matrix = np.einsum("aij,bji->ab", basis, operators).real / basis.shape[1]
    return np.where(abs(matrix) < 1e-16, 0.0, matrix)


def _embed(matrix: Floats, digits: Sequence[int], total: int, radix: int) -> Any:
    """The matrix acting on some digits of an index, as a sparse matrix on the whole index."""
    weights = radix ** np.array(digits)
    index = np.arange(radix**total)
    others = index[np.all(index[:, None] // weights % radix == 0, axis=1)]
    spread = (np.arange(len(matrix))[:, None] // radix ** np.arange(len(digits)) % radix) @ weights
    rows, columns = np.nonzero(matrix)
    places = tuple((spread[local, None] + others).ravel() for local in (rows, columns))
    values = np.repeat(matrix[rows, columns], len(others))
    return sparse.csr_array((values, places), shape=(len(index), len(index)))
