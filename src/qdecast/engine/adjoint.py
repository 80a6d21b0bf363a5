"""The gradient of any function of a traced run's values, by one reverse pass through time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.compiling.helpers import inlined, inner
from qdecast.compiling.interrupts import stopping
from qdecast.engine.bank import Bank, Wiring, output_count
from qdecast.engine.memory import clear, scratch
from qdecast.engine.recurrence import (
    ENTERING,
    MEASURED,
    MOVED,
    Record,
    Rows,
    bank_sum,
    corrects,
    owned,
    readout_power,
    target,
    width,
)

# Derivatives of a chaotic map grow without bound. Held here, their squares stay finite.
_LARGEST_DERIVATIVE = 1e100


def pull_back(block: Any, lane: int, z: Floats, pull: Floats, out: Floats) -> None:
    """Turn a lane's gradient in e into one in z, and add to the block's own gradient.

    At z = ±1 the state is clipped and arccos has no finite derivative, so the gradient is 0.
    """
    raise NotImplementedError("Only kernels call this, and they substitute their own.")


@inlined
def bounded(derivative: float) -> float:
    return min(max(derivative, -_LARGEST_DERIVATIVE), _LARGEST_DERIVATIVE)


@inlined
def mean_square_error(rows: Rows, values: Floats, losses: Floats, pushes: Floats) -> None:
    """The mean of ‖y − ŷ‖² over the steps that have an observation, and in `pushes` its gradient
    in the values. It is NaN if any y is infinite."""
    for model in range(len(values)):
        total, count = 0.0, 0.0
        for t in range(values.shape[1]):
            seen = 0.0
            for k in range(values.shape[2]):
                error = target(rows, model, t, k) - values[model, t, k]
                if np.isinf(error):
                    total = np.nan
                pushes[model, t, k] = 0.0
                if t and not np.isnan(error):
                    total, seen, pushes[model, t, k] = total + error * error, 1.0, error
            count += seen
        share = 1.0 / max(count, 1.0)
        losses[model] = total * share
        for t in range(values.shape[1]):
            for k in range(values.shape[2]):
                pushes[model, t, k] *= -2.0 * share


class Reverse(NamedTuple):
    pushes: Floats
    """The gradient in the values, which is given."""
    gradient: Bank
    by_inputs: Floats
    """(models, rows × inputs)."""
    pull: Floats
    """(outputs,): working space."""


@inlined
def unroll(
    block: Any,
    bank: Bank,
    rank: int | None,
    wiring: Wiring | None,
    edges: Ints,
    rows: Rows,
    record: Record,
    reverse: Reverse,
) -> None:
    """Add to the gradients in `reverse`, except in the angles: the block collects that part.

    `back` is the gradient in the current state. Once it reaches row 0 it is that in `states`.
    """
    gradient, pull, trace = reverse.gradient, scratch(reverse.pull, block.unrolled), record.trace
    qubits, outputs, back = width(block), output_count(wiring, width(block)), gradient.states
    data = record.values.shape[2]
    memory, carried = qubits - data, record.state
    for t in range(len(trace) - 1, -1, -1):
        if stopping():
            break
        entering, measured, moved = trace[t, ENTERING], trace[t, MEASURED], trace[t, MOVED]
        for model in range(len(edges) - 1):
            first, last = owned(edges, model, back.shape[1])
            for k in range(data):
                push = reverse.pushes[model, t, k]
                if corrects(rows, t):
                    error = target(rows, model, t, k) - record.values[model, t, k]
                    if not np.isnan(error):
                        push -= _uncorrect(bank, k, first, last, error, gradient)
                for lane in range(np.uint64(first), np.uint64(last)):
                    back[memory + k, lane] += push * bank.readout[k, lane]
                    gradient.readout[k, lane] += push * moved[memory + k, lane]
                    gradient.bias[k, lane] += push
        if wiring is not None:
            for i in range(len(wiring.copies) if t else 0):
                for lane in range(back.shape[1]):
                    carried[i, lane], back[i, lane] = _unclip(moved[i, lane], back[i, lane]), 0.0
        if rank is not None:  # noqa: SIM102 (alone, the test lets the compiler drop the branch)
            if t:
                _uncouple(qubits, outputs, bank, rank, edges, trace[t], gradient, record.spare)
        for lane in range(back.shape[1]):
            for j in range(outputs):
                pull[j] = 0.0 if rank is None else record.spare[j, lane]
            for i in range(qubits):
                derivative = back[i, lane] = _unclip(moved[i, lane], back[i, lane])
                if t:
                    gradient.offset[i, lane] += derivative
                    for j in range(outputs):
                        gradient.matrix[i * outputs + j, lane] += derivative * measured[j, lane]
                        pull[j] += derivative * bank.matrix[i * outputs + j, lane]
            if t:
                pull_back(block, lane, entering, pull, back)
                if wiring is not None:
                    for i in range(len(wiring.copies)):
                        back[wiring.copies[i], lane] += carried[i, lane]
        if t and rows.inputs.shape[2]:
            _undrive(edges, t, rows.inputs.shape[2], back, reverse.by_inputs)


@inlined
def _undrive(edges: Ints, t: int, count: int, back: Floats, by_inputs: Floats) -> None:
    """The gradient in the qubits that were overwritten belongs to the inputs."""
    for k in range(count):
        driven = back[len(back) - count + k]
        for model in range(len(edges) - 1):
            for lane in range(edges[model], edges[model + 1]):
                by_inputs[model, t * count + k] += driven[lane]
        clear(driven)


@inlined
def _unclip(clipped: float, derivative: float) -> float:
    """A derivative before the clip, from that after it."""
    return bounded(derivative) if abs(clipped) < 1.0 else 0.0


@inlined
def _uncouple(
    qubits: int,
    outputs: int,
    bank: Bank,
    rank: int,
    edges: Ints,
    step: Floats,
    gradient: Bank,
    pulls: Floats,
) -> None:
    """Add one step's gradient in gather and scatter, and set `pulls` to the coupling's in e."""
    back, e = gradient.states, step[MEASURED]
    for i in range(qubits):
        for lane in range(back.shape[1]):
            back[i, lane] = _unclip(step[MOVED, i, lane], back[i, lane])
    for j in range(outputs):
        clear(pulls[j])
    for model in range(len(edges) - 1):
        first, last = owned(edges, model, back.shape[1])
        for r in range(rank):
            s = bank_sum(outputs, bank.gather, r * outputs, 1, e, first, last)
            by_s = bank_sum(qubits, bank.scatter, r, rank, back, first, last)
            for i in range(qubits):
                for lane in range(np.uint64(first), np.uint64(last)):
                    gradient.scatter[i * rank + r, lane] += back[i, lane] * s
            for j in range(outputs):
                for lane in range(np.uint64(first), np.uint64(last)):
                    gradient.gather[r * outputs + j, lane] += by_s * e[j, lane]
                    pulls[j, lane] += by_s * bank.gather[r * outputs + j, lane]


@inner
def _uncorrect(bank: Bank, k: int, first: int, last: int, error: float, gradient: Bank) -> float:
    """The gradient in the error that was shared out. The gain depends on the readout too."""
    back = gradient.states[len(bank.states) - len(bank.readout) + k]
    power, total = readout_power(bank, k, first, last), 0.0
    for lane in range(first, last):
        total += back[lane] * bank.readout[k, lane] / power
    for lane in range(first, last):
        turn = back[lane] - 2.0 * total * bank.readout[k, lane]
        gradient.readout[k, lane] += bounded(error * turn / power)
    return total
