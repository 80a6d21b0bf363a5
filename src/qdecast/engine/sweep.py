"""Push a real vector through a lowered circuit, and a gradient back.

Amplitudes and Pauli coefficients share this code: on both, a one-qubit gate is a real 4×4
matrix. It is always applied to the top qubit, whose four parts are contiguous, and the result is
written with that qubit at the bottom. Every loop is then long, and a layer restores the order.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdecast.arrays import Floats, Ints
from qdecast.engine.compile import inlined, inner, shared
from qdecast.engine.simd import aligned

LOCAL, SWAPS, SPARSE, EXPONENTIAL = range(4)
SUBSTEP_NORM = 3.0
_TAYLOR_TERMS = 28  # 3**28 / 28! is below rounding error


class Program(NamedTuple):
    qubits: int
    radix: int
    """2 for amplitudes, 4 for Pauli coefficients."""
    ops: Ints
    """Kind, the range of its factors or its sparse entries, and an exponential's substeps."""
    terms: Floats
    parameter: Ints
    affine: Floats
    places: NDArray[np.uint32]
    values: Floats


@shared
def blank(program: Program, rows: int) -> Floats:
    size = 1 << (2 * program.qubits if program.radix == 4 else program.qubits + 1)
    return aligned(rows, size)


@inner
def fuse(program: Program, angles: Floats, matrices: Floats, slopes: Floats) -> None:
    """Multiply out each local op, and its derivative in each of its factors' parameters.

    The last two `matrices` are scratch. Empty `slopes` skips the derivatives.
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
            if len(slopes):
                for earlier in range(first, f):
                    _premultiply(factor, slopes[earlier])
                for i in range(4):
                    for j in range(4):
                        slopes[f, i, j] = product[i, j]
                _premultiply(turned, slopes[f])
            _premultiply(factor, product)


@inlined
def _premultiply(left: Floats, right: Floats) -> None:
    a, b, c, d = _row(right, 0), _row(right, 1), _row(right, 2), _row(right, 3)
    for i in range(4):
        row = _row(left, i)
        for j in range(4):
            right[i, j] = _dot(row, a[j], b[j], c[j], d[j])


@inner
def forward(program: Program, matrices: Floats, tape: Floats, spare: Floats, first: int) -> int:
    """Apply the ops from `first` on to tape[0], and return the row that holds the result.

    A tape of len(ops) + 1 rows keeps every op's input for `backward`; two rows suffice without.
    """
    row = 0
    for op in range(first, len(program.ops)):
        following = row + 1 if row + 1 < len(tape) else 0
        if program.ops[op, 0] == LOCAL:
            local(matrices[op], tape[row], tape[following], program.radix)
        else:
            _fixed(program, op, 0, tape[row], tape[following], spare)
        row = following
    return row


@inner
def backward(
    program: Program, matrices: Floats, tape: Floats, spare: Floats, pulls: Floats, sums: Floats
) -> int:
    """Pull the gradient pulls[0] back, add the local ops' gradients to `sums`, return its row."""
    row = 0
    for op in range(len(program.ops) - 1, -1, -1):
        if program.ops[op, 0] == LOCAL:
            _local_back(matrices[op], pulls[row], tape[op], pulls[1 - row], sums[op], program.radix)
        else:
            _fixed(program, op, 1, pulls[row], pulls[1 - row], spare)
        row = 1 - row
    return row


@inner
def add_angle_gradient(program: Program, slopes: Floats, sums: Floats, gradient: Floats) -> None:
    for op in range(len(program.ops)):
        if program.ops[op, 0] != LOCAL:
            continue
        for f in range(program.ops[op, 1], program.ops[op, 2]):
            if program.parameter[f] >= 0:
                total = 0.0
                for i in range(4):
                    for j in range(4):
                        total += sums[op, i, j] * slopes[f, i, j]
                gradient[program.parameter[f]] += total


@inlined
def _quarters(v: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    size = len(v) >> 2
    return v[:size], v[size : 2 * size], v[2 * size : 3 * size], v[3 * size :]


@inlined
def _dot(u: tuple[float, ...], a: float, b: float, c: float, d: float) -> float:
    return u[0] * a + u[1] * b + u[2] * c + u[3] * d


@inlined
def _row(m: Floats, i: int) -> tuple[float, ...]:
    return m[i, 0], m[i, 1], m[i, 2], m[i, 3]


@inlined
def _places(k: int, size: int, radix: int) -> tuple[Any, Any, Any, Any]:
    """Where the four parts of entry k go. A state vector keeps its real and imaginary halves."""
    if radix == 4:
        return np.uint64(4 * k), np.uint64(4 * k + 1), np.uint64(4 * k + 2), np.uint64(4 * k + 3)
    real, imaginary = 2 * k, 2 * k + (size >> 1)
    return np.uint64(real), np.uint64(real + 1), np.uint64(imaginary), np.uint64(imaginary + 1)


@inner
def local(m: Floats, source: Floats, out: Floats, radix: int) -> None:
    # Each branch is compiled with its radix as a constant.
    if radix == 4:
        _shuffle(m, source, out, 4)
    else:
        _shuffle(m, source, out, 2)


@inlined
def _shuffle(m: Floats, source: Floats, out: Floats, radix: int) -> None:
    a, b, c, d = _quarters(source)
    m0, m1, m2, m3 = _row(m, 0), _row(m, 1), _row(m, 2), _row(m, 3)
    for k in range(len(a)):
        p, q, r, s = a[k], b[k], c[k], d[k]
        w, x, y, z = _places(k, len(out), radix)
        out[w], out[x] = _dot(m0, p, q, r, s), _dot(m1, p, q, r, s)
        out[y], out[z] = _dot(m2, p, q, r, s), _dot(m3, p, q, r, s)


@inner
def _local_back(
    m: Floats, pull: Floats, source: Floats, out: Floats, sums: Floats, radix: int
) -> None:
    a, b, c, d = _quarters(out)
    if radix == 4:
        _unshuffle(m, pull, source, a, b, c, d, sums, 4)
    else:
        _unshuffle(m, pull, source, a, b, c, d, sums, 2)


@inlined
def _unshuffle(
    m: Floats,
    pull: Floats,
    source: Floats,
    a: Floats,
    b: Floats,
    c: Floats,
    d: Floats,
    sums: Floats,
    radix: int,
) -> None:
    """Pull back into the quarters a to d, and add each pull times each part of the source."""
    one, two, three, four = _quarters(source)
    m0, m1, m2, m3 = _row(m.T, 0), _row(m.T, 1), _row(m.T, 2), _row(m.T, 3)
    s0, s1, s2, s3 = _row(sums, 0), _row(sums, 1), _row(sums, 2), _row(sums, 3)
    for k in range(len(a)):
        w, x, y, z = _places(k, len(pull), radix)
        p, q, r, s = pull[w], pull[x], pull[y], pull[z]
        a[k], b[k] = _dot(m0, p, q, r, s), _dot(m1, p, q, r, s)
        c[k], d[k] = _dot(m2, p, q, r, s), _dot(m3, p, q, r, s)
        given = one[k], two[k], three[k], four[k]
        s0, s1 = _add_times(s0, p, given), _add_times(s1, q, given)
        s2, s3 = _add_times(s2, r, given), _add_times(s3, s, given)
    for j in range(4):
        sums[0, j], sums[1, j], sums[2, j], sums[3, j] = s0[j], s1[j], s2[j], s3[j]


@inlined
def _add_times(u: tuple[float, ...], factor: float, v: tuple[float, ...]) -> tuple[float, ...]:
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2], u[3] + factor * v[3]


@inner
def _fixed(
    program: Program, op: int, transposed: int, source: Floats, out: Floats, spare: Floats
) -> None:
    first, last = program.ops[op, 1], program.ops[op, 2]
    rows = program.places[transposed][first:last]
    columns = program.places[1 - transposed][first:last]
    values = program.values[first:last]
    if program.ops[op, 0] == SWAPS:
        partners = program.places[1][first:last]
        for k in range(len(out)):
            out[k] = values[k] * source[partners[k]]
        return
    if program.ops[op, 0] == SPARSE:
        _sparse(rows, columns, values, source, out)
        return
    term, following = spare[0], spare[1]
    copy(source, out)
    for _ in range(program.ops[op, 3]):
        copy(out, term)
        for order in range(1, _TAYLOR_TERMS):
            _sparse(rows, columns, values, term, following)
            for k in range(len(out)):
                term[k] = following[k] * (1.0 / order)
                out[k] += term[k]


@inner
def _sparse(
    rows: NDArray[np.uint32], columns: NDArray[np.uint32], values: Floats, v: Floats, out: Floats
) -> None:
    clear(out)
    for k in range(len(values)):
        out[rows[k]] += values[k] * v[columns[k]]


@inlined
def copy(source: Floats, out: Floats) -> None:
    for k in range(len(source)):
        out[k] = source[k]


@inlined
def clear(out: Floats) -> None:
    for k in range(len(out)):
        out[k] = 0.0
