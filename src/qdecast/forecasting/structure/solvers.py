"""Linear solvers whose memory is linear in the length of the series."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz

from qdecast.arrays import Floats


def conjugate_gradients(
    apply: Callable[[Floats], Floats], target: Floats, tolerance: float, limit: int
) -> Floats:
    """Solve apply(x) = target for a symmetric, positive semi-definite operator."""
    x, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    size = residual @ residual
    goal = tolerance**2 * size
    for _ in range(limit):
        if size <= goal:
            break
        image = apply(direction)
        curvature = direction @ image
        if curvature <= 0:
            break
        x += size / curvature * direction
        residual -= size / curvature * image
        size, previous = residual @ residual, size
        direction = residual + size / previous * direction
    return x


class Precision:
    """The inverse of a stationary covariance matrix, by the Gohberg-Semencul formula."""

    def __init__(self, covariance: Floats) -> None:
        self._length = len(covariance)
        self._size = fft.next_fast_len(2 * self._length, real=True)
        self.first_column: Floats = solve_toeplitz(covariance, np.eye(1, self._length)[0])
        column = self.first_column / np.sqrt(self.first_column[0])
        self._factors = fft.rfft([column, np.r_[0, column[:0:-1]]], self._size)

    def apply(self, values: Floats) -> Floats:
        """The product with a full vector."""
        inner = fft.irfft(self._factors.conj() * fft.rfft(values, self._size), self._size)
        outer = self._factors * fft.rfft(inner[:, : self._length], self._size)
        product: Floats = fft.irfft(outer[0] - outer[1], self._size)[: self._length]
        return product

    def solve(self, values: Floats) -> Floats:
        """The product with the inverse covariance of the observed rows alone; 0 at each NaN."""
        gaps = np.isnan(values)
        if not gaps.any():
            return self.apply(values)
        # Where the gaps hold their conditional means, the product vanishes at them.
        rows = np.arange(self._length)
        guess = np.interp(rows, rows[~gaps], values[~gaps])
        change = conjugate_gradients(
            lambda x: gaps * self.apply(x), -(gaps * self.apply(guess)), 1e-6, 400
        )
        return self.apply(guess + change)
