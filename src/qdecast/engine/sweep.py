"""Push a real vector through a lowered circuit, and a gradient back.

The vector holds either a state's amplitudes or an observable's Pauli coefficients. A `Program` is a
list of ops, each a real linear map of that vector.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdecast.arrays import Floats, Ints
from qdecast.compiling.helpers import inlined, inner, shared
from qdecast.compiling.interrupts import stopping
from qdecast.engine.local_gates import local, local_back
from qdecast.engine.memory import clear, copy, empty
from qdecast.engine.simd import WIDTH, load, load_four, multiply, pack, store, store_four, times

# The kinds of op: the gates of one qubit between two entangling layers; a diagonal matrix; one that
# swaps entries in pairs; any other matrix; and the exponential of a matrix.
LOCAL, DIAGONAL, SWAPS, SPARSE, EXPONENTIAL = range(5)
# An exponential is taken in substeps whose exponents have at most this norm.
SUBSTEP_NORM = 3.0
_TAYLOR_TERMS = 28  # 3**28 / 28! is below rounding error


class Program(NamedTuple):
    qubits: int
    radix: int
    """2 for amplitudes, 4 for Pauli coefficients."""
    ops: Ints
    """A row for each op: its kind, the start and end of its factors or its entries, and a local
    op's form or an exponential's number of substeps."""
    terms: Floats
    """(factors, 3, 4, 4). A local op's factor is terms[0] + cos φ · terms[1] + sin φ · terms[2]."""
    parameter: Ints
    """The number of the angle θ that each factor turns by, or −1."""
    affine: Floats
    """Each factor's φ is affine[0] · θ + affine[1]."""
    places: NDArray[np.uint32]
    """(2, entries): the row and the column of each of the other ops' `values`."""
    values: Floats


@inlined
def vector_size(program: Program) -> int:
    return 1 << (2 * program.qubits if program.radix == 4 else program.qubits + 1)


def work(program: Program) -> int:
    """About how many multiply-adds one sweep takes."""
    kind, first, last, substeps = program.ops.T
    fixed = (last - first) * np.where(kind == EXPONENTIAL, substeps * _TAYLOR_TERMS, 1)
    return int(np.where(kind == LOCAL, 4 * vector_size(program) + 100 * fixed, fixed).sum())


@shared
def blank(program: Program, rows: int) -> Floats:
    return empty((rows, vector_size(program)))


@inner
def fuse(program: Program, angles: Floats, matrices: Floats, derivatives: Floats) -> None:
    """Multiply out each local op, and its derivative in each of its factors' parameters.

    The last two `matrices` are scratch. Empty `derivatives` skips the derivatives.
    """
    factor, turned = matrices[len(matrices) - 2], matrices[len(matrices) - 1]
    for op in range(len(program.ops)):
        if program.ops[op, 0] != LOCAL:
            continue
        product, first = matrices[op], program.ops[op, 1]
        for i in range(4):
            for j in range(4):
                product[i, j] = 1.0 if i == j else 0.0
        for f in range(first, program.ops[op, 2]):
            scale, angle, terms = program.affine[f, 0], program.affine[f, 1], program.terms[f]
            if program.parameter[f] >= 0:
                angle += scale * angles[program.parameter[f]]
            cos, sin = np.cos(angle), np.sin(angle)
            for i in range(4):
                for j in range(4):
                    factor[i, j] = terms[0, i, j] + cos * terms[1, i, j] + sin * terms[2, i, j]
                    turned[i, j] = scale * (cos * terms[2, i, j] - sin * terms[1, i, j])
            if len(derivatives):
                for earlier in range(first, f):
                    _premultiply(factor, derivatives[earlier])
                for i in range(4):
                    for j in range(4):
                        derivatives[f, i, j] = product[i, j]
                _premultiply(turned, derivatives[f])
            _premultiply(factor, product)


@inlined
def _premultiply(left: Floats, right: Floats) -> None:
    store_four(right, 0, 4, times(left, load_four(right, 0, 4)))


@inner
def forward(program: Program, matrices: Floats, tape: Floats, spare: Floats, first: int) -> int:
    """Apply the ops from `first` on to tape[0], and return the row that holds the result.

    A tape of len(ops) + 1 rows keeps every op's input for `backward`; two rows suffice without.
    """
    row = 0
    for op in range(first, len(program.ops)):
        if stopping():
            break
        following = row + 1 if row + 1 < len(tape) else 0
        if program.ops[op, 0] == LOCAL:
            local(matrices[op], tape[row], tape[following], program.ops[op, 3])
        else:
            apply_fixed(program, op, 0, tape[row], tape[following], spare)
        row = following
    return row


@inner
def backward(
    program: Program, matrices: Floats, tape: Floats, spare: Floats, pulls: Floats, sums: Floats
) -> int:
    """Pull the gradient pulls[0] back, add the local ops' gradients to `sums`, return its row."""
    row = 0
    for op in range(len(program.ops) - 1, -1, -1):
        if stopping():
            break
        if program.ops[op, 0] == LOCAL:
            local_back(
                matrices[op], pulls[row], tape[op], pulls[1 - row], sums[op], program.ops[op, 3]
            )
        else:
            apply_fixed(program, op, 1, pulls[row], pulls[1 - row], spare)
        row = 1 - row
    return row


@inner
def add_angle_gradient(
    program: Program, derivatives: Floats, sums: Floats, gradient: Floats
) -> None:
    """Turn `sums` into a gradient in the angles, and leave them at 0 for the next pass."""
    for op in range(len(program.ops)):
        if program.ops[op, 0] != LOCAL:
            continue
        for f in range(program.ops[op, 1], program.ops[op, 2]):
            if program.parameter[f] >= 0:
                total = 0.0
                for i in range(4):
                    for j in range(4):
                        total += sums[op, i, j] * derivatives[f, i, j]
                gradient[program.parameter[f]] += total
        for i in range(4):
            clear(sums[op, i])


@inner
def apply_fixed(
    program: Program, op: int, transposed: int, source: Floats, out: Floats, spare: Floats
) -> None:
    first, last = program.ops[op, 1], program.ops[op, 2]
    rows = program.places[transposed][first:last]
    columns = program.places[1 - transposed][first:last]
    values = program.values[first:last]
    if program.ops[op, 0] == DIAGONAL:
        for k in range(0, len(out), WIDTH):
            store(out, k, multiply(load(values, k), load(source, k)))
        return
    if program.ops[op, 0] == SWAPS:
        _swap(program.places[1][first:last], values, source, out)
        return
    if program.ops[op, 0] == SPARSE:
        _sparse(rows, columns, values, source, out)
        return
    term, following = spare[0], spare[1]
    copy(source, out)
    for _ in range(program.ops[op, 3]):
        if stopping():
            break
        copy(out, term)
        for order in range(1, _TAYLOR_TERMS):
            _sparse(rows, columns, values, term, following)
            for k in range(len(out)):
                term[k] = following[k] * (1.0 / order)
                out[k] += term[k]


@inlined
def _swap(partners: NDArray[np.uint32], values: Floats, v: Floats, out: Floats) -> None:
    # Left to itself the compiler uses gather instructions, which are slower than four loads.
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for k in range(np.uint64(0), np.uint64(len(out)), np.uint64(WIDTH)):
        a, b, c, d = partners[k], partners[k + one], partners[k + two], partners[k + three]
        swapped = pack(v[a], v[b], v[c], v[d])
        store(out, k, multiply(load(values, k), swapped))


@inner
def _sparse(
    rows: NDArray[np.uint32], columns: NDArray[np.uint32], values: Floats, v: Floats, out: Floats
) -> None:
    clear(out)
    for k in range(len(values)):
        out[rows[k]] += values[k] * v[columns[k]]
