"""The transfer tensors of two-qubit channels, which is what forecasts are made of.

One such tensor is too small to fill a vector register, so here the lanes fill them instead.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdecast.arrays import Floats
from qdecast.compiling.helpers import implements, inlined
from qdecast.engine.adjoint import pull_back
from qdecast.engine.blocks import collect, prepare
from qdecast.engine.memory import empty, zeros
from qdecast.engine.recurrence import measure
from qdecast.engine.sweep import LOCAL
from qdecast.engine.tensor import BuiltPlan, TensorPlan
from qdecast.engine.tensor_sweeps import Sweeps, add_tensor_gradient, new_sweeps, sweep_all


class PairPlan(TensorPlan):
    """A `TensorPlan` for two qubits. Kernels choose their code by the class."""


class BuiltPairs(BuiltPlan):
    """A `BuiltPlan` for two qubits."""


class Pairs(NamedTuple):
    """Row 9j + 3b + a weighs feature a of qubit 0 times feature b of qubit 1 in ⟨Z_j⟩."""

    qubits: int
    unrolled: tuple[int, ...]
    sweeps: Sweeps | None
    weights: Floats
    gradient: Floats


def build_in_numpy(plan: PairPlan, by_lane: Floats) -> Floats:
    """`build` for a short circuit, so that a first forecast need not wait for it to compile."""
    program, lanes = plan.program, by_lane.shape[1]
    turns = np.repeat(program.affine[:, 1:], lanes, axis=1)
    trained = program.parameter >= 0
    turns[trained] += program.affine[trained, :1] * by_lane[program.parameter[trained]]
    waves = np.stack([np.ones_like(turns), np.cos(turns), np.sin(turns)], axis=-1)
    factors = (waves[:, :, None] @ program.terms.reshape(-1, 1, 3, 16)).reshape(-1, lanes, 1, 4, 4)
    paulis = np.broadcast_to(plan.observables.reshape(2, 4, 4), (lanes, 2, 4, 4))
    for kind, first, last, _ in program.ops.tolist():
        if kind == LOCAL:
            for factor in factors[first:last]:
                paulis = factor @ paulis
            paulis = paulis.mT
        else:
            matrix = np.zeros((16, 16))
            matrix[tuple(program.places[::-1, first:last])] = program.values[first:last]
            paulis = (paulis.reshape(lanes, 2, 16) @ matrix).reshape(lanes, 2, 4, 4)
    return paulis.reshape(lanes, 2, 16).take(plan.encoded, axis=2)


@implements(prepare, PairPlan, allocates=True)
def _prepare(plan: PairPlan, angles: Floats, reverse: bool) -> Pairs:
    sweeps = new_sweeps(plan.program, angles.shape[1], len(plan.observables), reverse)
    built = sweep_all(plan.program, plan.observables, plan.encoded, angles, sweeps)
    return prepare(BuiltPairs(built, plan.unrolled, sweeps), angles, reverse)  # type: ignore[no-any-return]


@implements(prepare, BuiltPairs, allocates=True)
def _lay_out(plan: BuiltPairs, angles: Floats, reverse: bool) -> Pairs:
    lanes = angles.shape[1]
    weights = empty((18, lanes))
    for lane in range(lanes):
        for row in range(18):
            weights[row, lane] = plan.tensors[lane, row // 9, row % 9]
    return Pairs(2, plan.unrolled, plan.sweeps, weights, zeros((18, lanes)))


@inlined
def _three(w: Floats, row: int, stride: int, lane: int, root: float, value: float) -> float:
    """Three rows of weights times one qubit's features."""
    return w[row, lane] + w[row + stride, lane] * root + w[row + 2 * stride, lane] * value  # type: ignore[no-any-return]


@implements(measure, Pairs)
def _measure(block: Pairs, lane: int, z: Floats, e: Floats) -> None:
    w, m, x = block.weights, z[0, lane], z[1, lane]
    r, s = np.sqrt(1.0 - m * m), np.sqrt(1.0 - x * x)
    for j in range(2):
        steady, by_root = _three(w, 9 * j, 1, lane, r, m), _three(w, 9 * j + 3, 1, lane, r, m)
        e[j, lane] = steady + s * by_root + x * _three(w, 9 * j + 6, 1, lane, r, m)


@implements(pull_back, Pairs)
def _pull_back(block: Pairs, lane: int, z: Floats, pull: Floats, out: Floats) -> None:
    w, m, x = block.weights, z[0, lane], z[1, lane]
    r, s = np.sqrt(1.0 - m * m), np.sqrt(1.0 - x * x)
    # The derivatives of the features √(1 − z²) and z, both taken as 0 at z = ±1.
    dr, dm = (-m / r, 1.0) if r > 0.0 else (0.0, 0.0)
    ds, dx = (-x / s, 1.0) if s > 0.0 else (0.0, 0.0)
    by_m = by_x = 0.0
    for j in range(2):
        row, factor = 9 * j, pull[j]
        by_m += factor * (
            dr * _three(w, row + 1, 3, lane, s, x) + dm * _three(w, row + 2, 3, lane, s, x)
        )
        by_x += factor * (
            ds * _three(w, row + 3, 1, lane, r, m) + dx * _three(w, row + 6, 1, lane, r, m)
        )
        _add_three(block.gradient, row, lane, factor, r, m)
        _add_three(block.gradient, row + 3, lane, factor * s, r, m)
        _add_three(block.gradient, row + 6, lane, factor * x, r, m)
    out[0, lane], out[1, lane] = by_m, by_x


@inlined
def _add_three(out: Floats, row: int, lane: int, factor: float, root: float, value: float) -> None:
    out[row, lane] += factor
    out[row + 1, lane] += factor * root
    out[row + 2, lane] += factor * value


@implements(collect, Pairs, allocates=True)
def _collect(block: Pairs, plan: PairPlan, angles: Floats, out: Floats) -> None:
    by_tensor = empty((angles.shape[1], 2, 9))
    for lane in range(len(by_tensor)):
        for row in range(18):
            by_tensor[lane, row // 9, row % 9] = block.gradient[row, lane]
    add_tensor_gradient(plan, angles, block.sweeps, by_tensor, out)
