"""Transfer tensors and their derivatives in the angles, by sweeps of the observables."""

from __future__ import annotations

from typing import Any, NamedTuple

from qdecast.arrays import Floats, Ints
from qdecast.compiling import kernel
from qdecast.compiling.helpers import shared
from qdecast.compiling.interrupts import stopping
from qdecast.engine.local_gates import GENERAL, local
from qdecast.engine.memory import clear, copy, empty, zeros
from qdecast.engine.sweep import (
    LOCAL,
    Program,
    add_angle_gradient,
    backward,
    blank,
    forward,
    fuse,
    vector_size,
)

# A tape of more floats would leave the processor's cache, and sweeping again is then as quick.
_LARGEST_TAPE = 1 << 18


class Sweeps(NamedTuple):
    """Room for the sweeps of all lanes and observables if they are `kept`, and else for one."""

    kept: bool
    matrices: Floats
    derivatives: Floats
    tapes: Floats
    spare: Floats


@shared
def new_sweeps(program: Program, lanes: int, outputs: int, reverse: bool) -> Sweeps:
    count, size = len(program.ops), vector_size(program)
    kept = reverse and lanes * outputs * (count + 1) * size <= _LARGEST_TAPE
    lanes, outputs = (lanes, outputs) if kept else (1, 1)
    return Sweeps(
        kept,
        empty((lanes, count + 2, 4, 4)),
        empty((lanes, len(program.terms) if reverse else 0, 4, 4)),
        empty((lanes, outputs, count + 1 if reverse else 2, size)),
        blank(program, 4),
    )


@kernel
def build(program: Program, observables: Floats, encoded: Ints, angles: Floats) -> Floats:
    """The tensors, for angles given as (angles, lanes)."""
    return sweep_all(program, observables, encoded, angles, new_sweeps(program, 1, 1, False))


@shared
def sweep_all(
    program: Program, observables: Floats, encoded: Ints, angles: Floats, sweeps: Sweeps
) -> Floats:
    weights = empty((angles.shape[1], len(observables), len(encoded)))
    for lane in range(len(weights)):
        if stopping():
            break
        own = lane * sweeps.kept
        fuse(program, angles[:, lane], sweeps.matrices[own], sweeps.derivatives[own])
        for j in range(len(observables)):
            tape = sweeps.tapes[own, j * sweeps.kept]
            copy(observables[j], tape[0])
            result = tape[forward(program, sweeps.matrices[own], tape, sweeps.spare, 0)]
            for k in range(len(encoded)):
                weights[lane, j, k] = result[encoded[k]]
    return weights


@shared
def add_tensor_gradient(
    plan: Any, angles: Floats, sweeps: Any, by_tensor: Floats, out: Floats
) -> None:
    """Turn a gradient in the tensors into one in the angles, and add it to `out`."""
    program, spare, pulls = plan.program, sweeps.spare[:2], sweeps.spare[2:]
    sums = zeros((len(program.ops), 4, 4))
    for lane in range(len(by_tensor)):
        if stopping():
            break
        own = lane * sweeps.kept
        matrices, derivatives = sweeps.matrices[own], sweeps.derivatives[own]
        if not sweeps.kept:
            fuse(program, angles[:, lane], matrices, derivatives)
        for j in range(len(plan.observables)):
            tape = sweeps.tapes[own, j * sweeps.kept]
            if not sweeps.kept:
                copy(plan.observables[j], tape[0])
                forward(program, matrices, tape, spare, 0)
            clear(pulls[0])
            for k in range(len(plan.encoded)):
                pulls[0, plan.encoded[k]] = by_tensor[lane, j, k]
            backward(program, matrices, tape, spare, pulls, sums)
        add_angle_gradient(program, derivatives, sums, out[:, lane])


@kernel
def angle_jacobians(program: Program, observables: Floats, encoded: Ints, angles: Floats) -> Floats:
    """Each tensor's derivative in each angle, as (lanes, outputs, angles, 3ⁿ)."""
    out = zeros((angles.shape[1], len(observables), len(angles), len(encoded)))
    count = len(program.ops)
    matrices, derivatives = empty((count + 2, 4, 4)), empty((len(program.terms), 4, 4))
    tape, short, spare = blank(program, count + 1), blank(program, 2), blank(program, 2)
    for lane in range(len(out)):
        if stopping():
            break
        fuse(program, angles[:, lane], matrices, derivatives)
        for j in range(len(observables)):
            copy(observables[j], tape[0])
            forward(program, matrices, tape, spare, 0)
            for op in range(count):
                for f in range(program.ops[op, 1], program.ops[op, 2]):
                    if program.ops[op, 0] != LOCAL or stopping():
                        break
                    if program.parameter[f] < 0:
                        continue
                    # The tensor is linear in each op, so put the op's derivative in its place.
                    local(derivatives[f], tape[op], short[0], GENERAL)
                    result = short[forward(program, matrices, short, spare, op + 1)]
                    for k in range(len(encoded)):
                        out[lane, j, program.parameter[f], k] += result[encoded[k]]
    return out
