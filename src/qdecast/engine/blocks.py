"""The entry points that work on every simulation path.

A plan is a circuit turned into real linear maps. `prepare` binds it to angles, which gives a block.
A block can `measure` a state, and `pull_back` a gradient through that step. The modules `tensor`,
`pairs`, `statevector` and `general` each supply these functions, and the plan's class selects.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.compiling import kernel
from qdecast.compiling.interrupts import stopping
from qdecast.engine.adjoint import Reverse, mean_square_error, pull_back, unroll
from qdecast.engine.bank import Wiring, output_count, split
from qdecast.engine.memory import empty, zeros
from qdecast.engine.recurrence import Record, Rows, measure, new_record, roll, share_error


def prepare(plan: Any, angles: Floats, reverse: bool) -> Any:
    """Bind a plan to angles (angles, lanes), with room for gradients if `reverse`."""
    raise NotImplementedError("Only kernels call this, and they substitute their own.")


def drain(block: Any, lane: int, out: Floats) -> None:
    """`collect` for one lane, which then gathers anew. Only blocks that apply gates have this."""
    raise NotImplementedError("Only kernels call this, and they substitute their own.")


def collect(block: Any, plan: Any, angles: Floats, out: Floats) -> None:
    """Add the gradient in the angles, which `pull_back` has been gathering, to `out`."""
    raise NotImplementedError("Only kernels call this, and they substitute their own.")


@kernel
def run(
    plan: Any,
    table: Floats,
    rank: int | None,
    wiring: Wiring | None,
    edges: Ints,
    gain: Floats,
    rows: Rows,
    length: int,
    traced: bool,
) -> Record:
    qubits, data, lanes = gain.shape
    # On this copy the compiler knows that every group has the same number of lanes.
    own = empty((len(table), lanes))
    for row in range(len(own)):
        for lane in range(lanes):
            own[row, lane] = table[row, lane]
    outputs = output_count(wiring, qubits)
    bank = split(own, qubits, outputs, data, rank)
    record = new_record(qubits, outputs, data, lanes, len(edges) - 1, length, traced)
    roll(prepare(plan, bank.angles, False), bank, rank, wiring, edges, gain, rows, record)
    return record


@kernel
def gradient(
    plan: Any,
    lone: tuple[int, ...],
    rank: int | None,
    wiring: Wiring | None,
    models: int,
    channels: int,
    parameters: Floats,
    targets: Floats,
    inputs: Floats,
    segment: int,
    pushes: Floats,
) -> Floats:
    """A row for each model: its gradient in its `parameters`, then in its inputs, then its loss.

    `parameters` holds one model after another, and all see the same targets (rows, data). The loss
    is the mean squared error, and NaN for an infinite target or parameters that are not finite.
    Unless `pushes` is empty, it is the gradient of another loss in the values (models, rows, data).
    `inputs` is as in `Rows`.

    `lone` has one item if there is one unrolled channel with one output, and none otherwise. The
    compiler knows a tuple's length, and so drops the loops over models, channels and outputs.
    """
    models, channels = len(lone) or models, len(lone) or channels
    qubits, data = len(plan.unrolled) or plan.program.qubits, len(lone) or targets.shape[1]
    lanes, outputs = models * channels, output_count(wiring, qubits)
    size, length = len(parameters) // lanes, pushes.shape[1] or len(targets)
    table, by_table = empty((size, lanes)), zeros((size, lanes))
    for lane in range(lanes):
        for p in range(size):
            table[p, lane] = parameters[lane * size + p]
    bank = split(table, qubits, outputs, data, rank)
    by_bank = split(by_table, qubits, outputs, data, rank)
    edges, gain = np.empty(models + 1, np.int64), zeros((qubits, data, lanes))
    for model in range(models + 1):
        edges[model] = model * channels
    share_error(bank, edges, gain)

    rows = Rows(np.expand_dims(targets, 0), inputs, segment)
    block = prepare(plan, bank.angles, True)
    record = new_record(qubits, outputs, data, lanes, models, length, True)
    roll(block, bank, rank, wiring, edges, gain, rows, record)
    out = zeros((models, channels * size + length * inputs.shape[2] + 1))
    losses, by_inputs = out[:, -1], out[:, channels * size :]
    if not len(pushes):
        pushes = empty((models, length, data))
        mean_square_error(rows, record.values, losses, pushes)
    reverse = Reverse(pushes, by_bank, by_inputs, empty((outputs,)))
    unroll(block, bank, rank, wiring, edges, rows, record, reverse)
    collect(block, plan, bank.angles, by_bank.angles)

    for model in range(models):
        for channel in range(channels):
            for p in range(size):
                out[model, channel * size + p] = by_table[p, model * channels + channel]
                if not np.isfinite(table[p, model * channels + channel]):
                    losses[model] = np.nan
    return out


@kernel
def expectations(plan: Any, angles: Floats, states: Floats, outputs: int) -> Floats:
    """The observables at states (points, qubits, lanes), as (points, outputs, lanes)."""
    block, out = prepare(plan, angles, False), empty((len(states), outputs, states.shape[2]))
    for t in range(len(states)):
        if stopping():
            break
        for lane in range(states.shape[2]):
            measure(block, lane, states[t], out[t])
    return out


@kernel
def step_jacobians(
    plan: Any, angles: Floats, states: Floats, by_state: Floats, by_angle: Floats | None
) -> None:
    """At states (points, qubits, lanes), set by_state[lane, point, j, i] to ∂e_j/∂z_i, and add
    ∂e_j/∂θ to `by_angle` likewise."""
    lanes, points, outputs, qubits = by_state.shape
    block, pull, back = prepare(plan, angles, True), zeros((outputs,)), empty((qubits, lanes))
    for lane in range(lanes):
        for t in range(points):
            if stopping():
                break
            for j in range(outputs):
                pull[j] = 1.0
                pull_back(block, lane, states[t], pull, back)
                pull[j] = 0.0
                for i in range(qubits):
                    by_state[lane, t, j, i] = back[i, lane]
                if by_angle is not None:
                    drain(block, lane, by_angle[lane, t, j])


@kernel
def fill_shared_gain(table: Floats, edges: Ints, gain: Floats) -> None:
    """`share_error` for Python. The table holds the states, offset, readout and bias alone."""
    share_error(split(table, gain.shape[0], 0, gain.shape[1], None), edges, gain)
