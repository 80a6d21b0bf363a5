"""The recurrence: drive, measure, cancel errors, couple, read out, correct.

Training, forecasting, updating and hardware all run `roll`. Arrays end in the lane axis, which
holds the channels of one or more models side by side. With a transfer tensor or a state vector as
its `block` the loop is compiled; with a device the same source is interpreted.

Loops over lanes count in unsigned integers, which spares each index Numba's test for a negative
one and so lets the loop use vector instructions.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.compiling.helpers import inlined, inner, shared
from qdecast.compiling.interrupts import stopping
from qdecast.engine.bank import Bank, Wiring, output_count
from qdecast.engine.memory import copy, empty

# What a trace keeps of a step: the state that is encoded, its observables, and the next state.
ENTERING, MEASURED, MOVED = range(3)


class Rows(NamedTuple):
    """What the models see. Row 0 belongs to the initial state, and each later row to a step."""

    targets: Floats
    """(1 or models, rows, data), NaN at gaps. It may stop early."""
    inputs: Floats
    """(1 or models, rows, inputs). A row's inputs drive the step that leads to it."""
    segment: int
    """The truth corrects the state at every row whose number this divides; 0 means never."""


class Record(NamedTuple):
    values: Floats
    """(models, rows, data), before any correction."""
    state: Floats
    """(qubits, lanes), after the last row."""
    trace: Floats
    """(rows or 0, 3, the more of qubits and outputs, lanes): ENTERING, MEASURED and MOVED."""
    measured: Floats
    """(outputs, lanes): working space, as is `spare`."""
    spare: Floats

    @property
    def entering(self) -> Floats:
        return self.trace[:, ENTERING, : len(self.state)]

    @property
    def observed(self) -> Floats:
        return self.trace[:, MEASURED, : len(self.measured)]

    @property
    def moved(self) -> Floats:
        return self.trace[:, MOVED, : len(self.state)]


def measure(block: Any, lane: int, z: Floats, e: Floats) -> None:
    """Set a lane of e to the observables of the state z. Kernels substitute their own.

    A device takes all the lanes in one job.
    """
    if lane == 0:
        e[:] = block.measure(z)


@inlined
def width(block: Any) -> int:
    """The qubit count. A tuple's length is known to the compiler, which then unrolls loops."""
    return len(block.unrolled) or block.qubits


@inlined
def clip(value: float) -> float:
    # `min` and `max` would each be compiled on a first run, and take longer than this function.
    value = -1.0 if value < -1.0 else value
    return 1.0 if value > 1.0 else value


@inlined
def owned(edges: Ints, model: int, lanes: int) -> tuple[int, int]:
    """The range of a model's lanes. For a single model the compiler can see that it is all."""
    return (0, lanes) if len(edges) == 2 else (edges[model], edges[model + 1])


@inlined
def corrects(rows: Rows, t: int) -> bool:
    due = rows.segment > 0 and (t == 0 or (t >= rows.segment and t % rows.segment == 0))
    return due and t < rows.targets.shape[1]


@inlined
def target(rows: Rows, model: int, t: int, k: int) -> float:
    return rows.targets[model if len(rows.targets) > 1 else 0, t, k]  # type: ignore[no-any-return]


@shared
def new_record(
    qubits: int, outputs: int, data: int, lanes: int, models: int, length: int, traced: bool
) -> Record:
    widest = qubits if qubits > outputs else outputs
    return Record(
        empty((models, length, data)),
        empty((qubits, lanes)),
        empty((length if traced else 0, 3, widest, lanes)),
        empty((outputs, lanes)),
        empty((widest, lanes)),
    )


@inner
def share_error(bank: Bank, edges: Ints, gain: Floats) -> None:
    """Fill a zeroed gain with the least move of the data qubits that shifts the output by 1."""
    memory = len(bank.states) - len(bank.readout)
    for model in range(len(edges) - 1):
        for k in range(len(bank.readout)):
            power = readout_power(bank, k, edges[model], edges[model + 1])
            for lane in range(edges[model], edges[model + 1]):
                gain[memory + k, k, lane] = bank.readout[k, lane] / power


@inner
def readout_power(bank: Bank, k: int, first: int, last: int) -> float:
    """The sum of a model's squared readout weights, kept above 0 so that it can divide."""
    power = 1e-300
    for lane in range(first, last):
        power += bank.readout[k, lane] * bank.readout[k, lane]
    return power


@inlined
def roll(
    block: Any,
    bank: Bank,
    rank: int | None,
    wiring: Wiring | None,
    edges: Ints,
    gain: Floats,
    rows: Rows,
    record: Record,
) -> None:
    """Fill `record`. Model i owns lanes edges[i] to edges[i + 1]; gain is (qubits, data, lanes).

    `rank` is None for independent channels, so that the compiler drops the coupling altogether.
    """
    z, moved, e, trace = record.state, record.spare, record.measured, record.trace
    qubits, outputs = width(block), output_count(wiring, width(block))
    last = rank is None and wiring is None  # whether nothing follows the LECL
    _keep_clipped(qubits, bank.states, z)
    for lane in range(z.shape[1]):
        for j in range(outputs):
            e[j, lane] = z[j, lane] if j < qubits else 0.0
    for t in range(record.values.shape[1]):
        if stopping():
            break
        if t and rows.inputs.shape[2]:
            _drive(edges, rows.inputs, t, z)
        if len(trace):
            _keep(qubits, z, trace[t, ENTERING])
        if t:
            # One loop, so that the rest of the step overlaps with the slow square roots.
            for lane in range(z.shape[1]):
                measure(block, lane, z, e)
                _cancel_errors(qubits, outputs, bank, lane, e, z if last else moved, last)
            if rank is not None:
                _couple(qubits, outputs, bank, rank, edges, e, moved)
            if wiring is not None:
                for i in range(len(wiring.copies)):
                    copy(z[wiring.copies[i]], moved[i])
            if not last:
                _keep_clipped(qubits, moved, z)
        if len(trace):
            _keep(outputs, e, trace[t, MEASURED])
            _keep(qubits, z, trace[t, MOVED])
        _read_out(bank, edges, z, t, record.values)
        if corrects(rows, t):
            _correct(edges, gain, rows, t, record.values, z)


@inlined
def _keep(count: int, source: Floats, out: Floats) -> None:
    for lane in range(source.shape[1]):
        for i in range(count):
            out[i, lane] = source[i, lane]


@inlined
def _keep_clipped(count: int, source: Floats, out: Floats) -> None:
    for lane in range(source.shape[1]):
        for i in range(count):
            out[i, lane] = clip(source[i, lane])


@inlined
def _drive(edges: Ints, inputs: Floats, t: int, z: Floats) -> None:
    count = inputs.shape[2]
    for model in range(len(edges) - 1):
        for k in range(count):
            value = clip(inputs[model if len(inputs) > 1 else 0, t, k])
            for lane in range(edges[model], edges[model + 1]):
                z[len(z) - count + k, lane] = value


@inlined
def _cancel_errors(
    qubits: int, outputs: int, bank: Bank, lane: int, e: Floats, z: Floats, clipped: bool
) -> None:
    for i in range(qubits):
        value = bank.offset[i, lane]
        for j in range(outputs):
            value += bank.matrix[i * outputs + j, lane] * e[j, lane]
        z[i, lane] = clip(value) if clipped else value


@inlined
def _couple(
    qubits: int, outputs: int, bank: Bank, rank: int, edges: Ints, e: Floats, z: Floats
) -> None:
    """Add scatter @ s to z, where s is gather @ e summed over the lanes of a model."""
    for model in range(len(edges) - 1):
        first, last = owned(edges, model, z.shape[1])
        for r in range(rank):
            s = bank_sum(outputs, bank.gather, r * outputs, 1, e, first, last)
            for lane in range(np.uint64(first), np.uint64(last)):
                for i in range(qubits):
                    z[i, lane] += bank.scatter[i * rank + r, lane] * s


@inlined
def bank_sum(
    count: int, weights: Floats, row: int, stride: int, values: Floats, first: int, last: int
) -> float:
    """The sum over a model's lanes and i < count of weights[row + i·stride] × values[i]."""
    total = 0.0
    for lane in range(np.uint64(first), np.uint64(last)):
        part = 0.0
        for i in range(count):
            part += weights[row + i * stride, lane] * values[i, lane]
        total += part
    return total


@inlined
def _read_out(bank: Bank, edges: Ints, z: Floats, t: int, values: Floats) -> None:
    data = values.shape[2]
    for model in range(len(edges) - 1):
        first, last = owned(edges, model, z.shape[1])
        for k in range(data):
            bias, weights, x = bank.bias[k], bank.readout[k], z[len(z) - data + k]
            total = 0.0
            for lane in range(np.uint64(first), np.uint64(last)):
                total += bias[lane] + weights[lane] * x[lane]
            values[model, t, k] = total


@inlined
def _correct(edges: Ints, gain: Floats, rows: Rows, t: int, values: Floats, z: Floats) -> None:
    for model in range(len(edges) - 1):
        first, last = owned(edges, model, z.shape[1])
        for k in range(values.shape[2]):
            error = target(rows, model, t, k) - values[model, t, k]
            if np.isnan(error):
                continue
            for i in range(len(z)):
                for lane in range(np.uint64(first), np.uint64(last)):
                    z[i, lane] = clip(z[i, lane] + gain[i, k, lane] * error)
