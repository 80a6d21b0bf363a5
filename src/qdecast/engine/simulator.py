"""One circuit and its noise, ready to run as a transfer tensor, a state vector or gate by gate."""

from __future__ import annotations

from functools import cached_property, lru_cache
from math import prod
from typing import Any, Literal, TypeAlias

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.gates import Circuit, z_values
from qdecast.circuits.noise import Noise, response_matrix
from qdecast.circuits.sampling import sampling
from qdecast.compiling.interrupts import stoppable
from qdecast.engine import (
    blocks,
    general,
    lowering,
    pairs,
    statevector,
    sweep,
    tensor,
    tensor_sweeps,
)
from qdecast.engine.bank import Wiring
from qdecast.engine.cost import require_memory
from qdecast.errors import QdecastError
from qdecast.limits import MAX_NOISY_QUBITS

Path: TypeAlias = Literal["tensor", "statevector"]

# Past these widths the state vector is faster than the tensor, as benchmarks/steps.py measures.
TENSOR_QUBITS = 6
_EVOLVING_TENSOR_QUBITS = 4
# Kernels are compiled apart for these widths, where loop overhead would outweigh the arithmetic.
_UNROLLED_QUBITS = (2, 3, 4, 5)
# A structural forecast runs one `ry` layer of two rotations, whose tensors NumPy builds at once.
_NUMPY_FACTORS = 2
# A reverse pass repeats the forward one, and then does twice as much again.
_REVERSE_PASSES = 4


class Simulator:
    """Exact values of a circuit. Angles are (lanes, angles), and states (lanes, points, qubits).

    A lane is one copy of the circuit with its own angles, such as one channel of a model.
    """

    def __init__(self, circuit: Circuit, noise: Noise | None = None, path: Path | None = None):
        self.circuit, self.noise, self.wiring = circuit, noise, wiring_of(circuit)
        qubits = circuit.qubits
        if noise and qubits > MAX_NOISY_QUBITS:
            raise QdecastError(
                f"Noise can be simulated on at most {MAX_NOISY_QUBITS} qubits a channel, not "
                f"{qubits}. Use fewer qubits, or a noisy Aer backend as the device."
            )
        self.plan: tensor.TensorPlan | statevector.VectorPlan | general.GeneralPlan
        crossover = _EVOLVING_TENSOR_QUBITS if circuit.evolution else TENSOR_QUBITS
        if not circuit.is_plain:
            self.plan = general.plan(circuit, noise)
            self._lane_work, self._step_work = 0, sweep.work(self.plan.program)
            self._lane_numbers = circuit.angle_count
        elif noise or qubits == 1 or path == "tensor" or (path is None and qubits <= crossover):
            program = lowering.observable_program(circuit, noise)
            self.plan = (pairs.PairPlan if qubits == 2 else tensor.TensorPlan)(
                program,
                self._observables(z_values(qubits)),
                lowering.encoded_paulis(qubits),
                (0,) * qubits if qubits in _UNROLLED_QUBITS else (),
            )
            # Rough counts for each lane: the work to set it up and to step it, and the floats held.
            self._lane_work, self._step_work = qubits * sweep.work(program), qubits * 3**qubits
            self._lane_numbers = 5 * qubits * 3**qubits
        else:
            self.plan = statevector.plan(program := lowering.state_program(circuit))
            self._lane_work, self._step_work = 100 * len(program.terms), sweep.work(program)
            self._lane_numbers = 16 * (2 * len(program.ops) + len(program.terms))

    def compiled_rank(self, rank: int) -> int | None:
        """None selects a kernel without the coupling. Only unrolled circuits gain from one."""
        return None if not rank and self.plan.unrolled else rank

    def work(self, lanes: int, steps: int, rank: int = 0) -> int:
        """About how many multiply-adds it takes to set up the lanes and step each of them."""
        coupling = 2 * rank * self.circuit.qubits
        return int(lanes * (self._lane_work + steps * (self._step_work + coupling)))

    def admit(
        self, compiled: Any, lanes: int, steps: int, numbers: int, passes: int = 1, rank: int = 0
    ) -> Any:
        """The kernel, ready to call, unless it would need too much memory.

        `numbers` counts the floats that it holds beside the circuit's own, and `passes` how many
        times it does the work of a plain run.
        """
        require_memory(
            numbers + lanes * self._lane_numbers,
            f"Simulating {lanes:,} channel(s) of {len(self.circuit.gates):,} gates on "
            f"{self.circuit.qubits} qubit(s) for {steps:,} step(s)",
            "Use fewer channels, layers or steps.",
        )
        return stoppable(compiled, passes * self.work(lanes, steps, rank))

    def admit_reverse(
        self, compiled: Any, lanes: int, steps: int, numbers: int, rank: int = 0
    ) -> Any:
        """`admit` for a kernel that makes a reverse pass, and so keeps a tape."""
        tape = len(self.plan.program.ops) * sweep.vector_size(self.plan.program)
        return self.admit(compiled, lanes, steps, numbers + tape, _REVERSE_PASSES, rank)

    def plan_for(self, by_lane: Floats) -> Any:
        """The plan for runs at these angles (angles, lanes), with what they share worked out."""
        plan = self.plan
        if not isinstance(plan, tensor.TensorPlan):
            return plan
        if isinstance(plan, pairs.PairPlan) and len(plan.program.terms) <= _NUMPY_FACTORS:
            built = pairs.build_in_numpy(plan, by_lane)
        else:
            built = self.admit(tensor_sweeps.build, by_lane.shape[1], 0, 0)(*plan[:3], by_lane)
        kind = pairs.BuiltPairs if isinstance(plan, pairs.PairPlan) else tensor.BuiltPlan
        return kind(built, plan.unrolled)

    def expectations(self, angles: Floats, states: Floats) -> Floats:
        """Every observable, as (lanes, points, outputs)."""
        (lanes, count, qubits), outputs = np.shape(states), self.circuit.outputs
        compute = self.admit(blocks.expectations, lanes, count, lanes * count * (qubits + outputs))
        by_lane, points = _lanes_last(angles, states)
        return np.transpose(compute(self.plan_for(by_lane), by_lane, points, outputs), (2, 0, 1))

    def covariances(self, angles: Floats, states: Floats) -> Floats:
        """Of the observables in one shot of each basis, as (lanes, points, outputs, outputs)."""
        runs, outcomes = sampling(self.circuit), 2**self.circuit.qubits
        if self.circuit.is_plain:
            chances = self.probabilities(angles, states)[:, :, None]
        else:
            turns, prepared = runs.rows(angles[:, None], np.clip(states, -1, 1))
            rows = turns.reshape(-1, turns.shape[-1]), prepared.reshape(-1, 1, prepared.shape[-1])
            flat = simulator_for(runs.circuit, self.noise).probabilities(*rows)
            chances = flat.reshape(*turns.shape[:-1], outcomes)
        signs, columns = runs.signs(np.arange(outcomes)), []
        for own, basis in zip(signs, runs.basis_of, strict=True):
            seen = chances[:, :, basis]
            shared = seen @ (signs * own).T - (seen @ signs.T) * (seen @ own)[..., None]
            columns.append(shared * (runs.basis_of == basis))
        return np.stack(columns, axis=-1)

    def probabilities(self, angles: Floats, states: Floats) -> Floats:
        """Of a plain circuit's outcomes, as (lanes, points, 2ⁿ), with qubit 0 the lowest bit."""
        (lanes, count, qubits), plan = np.shape(states), self.plan
        by_lane, points = _lanes_last(angles, states)
        if isinstance(plan, statevector.VectorPlan):
            compute = self.admit(statevector.probabilities, lanes, count, lanes * count << qubits)
            return np.asarray(compute(plan, by_lane, points))
        assert isinstance(plan, tensor.TensorPlan)
        numbers = lanes * (3**qubits * (2**qubits + 2 * count) + 2 * count * 2**qubits)
        compute = self.admit(tensor_sweeps.build, lanes, count, numbers, passes=2**qubits // qubits)
        weights = compute(plan.program, self._outcomes, plan.encoded, by_lane)
        chances = np.maximum(tensor.features(points.transpose(2, 0, 1)) @ weights.mT, 0)
        return np.asarray(chances / chances.sum(axis=-1, keepdims=True))

    def state_jacobians(self, angles: Floats, states: Floats) -> Floats:
        """∂e_j/∂z_i, as (lanes, points, j, i). It is taken as 0 at z_i = ±1."""
        if isinstance(self.plan, tensor.TensorPlan):
            return self._swept(angles, states, None)
        return self.jacobians(angles, states)[0]

    def angle_jacobians(self, angles: Floats, states: Floats) -> Floats:
        """∂e_j/∂θ_p, as (lanes, points, j, p)."""
        (lanes, count, qubits), plan = np.shape(states), self.plan
        if not isinstance(plan, tensor.TensorPlan):
            return self.jacobians(angles, states)[1]
        by_lane, points = _lanes_last(angles, states)
        numbers = np.size(states) * len(by_lane)
        numbers += lanes * 3**qubits * (qubits * len(by_lane) + 2 * count)
        compute = self.admit(tensor_sweeps.angle_jacobians, lanes, count, numbers, len(by_lane))
        by_angle = compute(*plan[:3], by_lane).reshape(lanes, -1, 3**qubits)
        flat = tensor.features(points.transpose(2, 0, 1)) @ by_angle.mT
        return np.reshape(flat, (lanes, count, qubits, len(by_lane)))

    def jacobians(self, angles: Floats, states: Floats) -> tuple[Floats, Floats]:
        """Both of those. Where gates are applied in each step, one reverse sweep gives both."""
        if isinstance(self.plan, tensor.TensorPlan):
            return self.state_jacobians(angles, states), self.angle_jacobians(angles, states)
        shape = *np.shape(states)[:2], self.circuit.outputs, self.circuit.angle_count
        self.admit(None, shape[0], shape[1], prod(shape))
        return self._swept(angles, states, by_angle := np.zeros(shape)), by_angle

    def _swept(self, angles: Floats, states: Floats, by_angle: Floats | None) -> Floats:
        (lanes, count, qubits), outputs = np.shape(states), self.circuit.outputs
        numbers = np.size(states) * (outputs + 1)
        compute = self.admit_reverse(blocks.step_jacobians, lanes, count * outputs, numbers)
        by_lane, points = _lanes_last(angles, states)
        by_state = np.empty((lanes, count, outputs, qubits))
        compute(self.plan_for(by_lane), by_lane, points, by_state, by_angle)
        return by_state

    @cached_property
    def _outcomes(self) -> Floats:
        return self._observables(np.eye(2**self.circuit.qubits))

    def _observables(self, values: Floats) -> Floats:
        if self.noise:
            values = values @ response_matrix(self.noise, self.circuit.qubits)
        return lowering.diagonal_observables(values)


def wiring_of(circuit: Circuit) -> Wiring | None:
    return None if circuit.is_plain else Wiring(circuit.outputs, np.array(circuit.copies, np.int64))


@lru_cache(maxsize=64)
def simulator_for(circuit: Circuit, noise: Noise | None = None) -> Simulator:
    return Simulator(circuit, noise)


def _lanes_last(angles: Floats, states: Floats) -> tuple[Floats, Floats]:
    by_lane = np.array(np.transpose(angles), float, order="C")
    points = np.array(np.clip(states, -1, 1).transpose(1, 2, 0), float, order="C")
    return by_lane, points
