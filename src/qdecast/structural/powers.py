"""Sums of many damped sinusoids over many steps, without a steps × modes matrix."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Complexes, Floats


class Powers:
    """The table exp(rate · t) for t = start, …, start + length − 1.

    Writing t as block + offset factors it into two tables of about √length rows, so that each
    product with it is one matrix multiplication.
    """

    def __init__(self, rates: ArrayLike, length: int, start: float = 0.0) -> None:
        rates = np.asarray(rates, np.complex128)
        self._length = length
        self._width = math.isqrt(length) + 1
        self._offsets = _table(rates, 0, 1, self._width).view(np.float64)
        self._blocks = _table(rates, start, self._width, -(-length // self._width))

    def combine(self, amplitudes: Complexes | Floats) -> Floats:
        """Σ Re(amplitude · exp(rate · t)) at each t."""
        rows = np.conj(self._blocks * amplitudes).view(np.float64)
        return np.asarray(rows @ self._offsets.T).ravel()[: self._length]

    def project(self, values: Floats) -> Complexes:
        """Σ values[t] · exp(rate · t) for each rate."""
        padded = np.zeros((len(self._blocks), self._width))
        padded.ravel()[: self._length] = values
        sums: Complexes = ((padded @ self._offsets).view(np.complex128) * self._blocks).sum(axis=0)
        return sums


def _table(rates: Complexes, start: float, step: int, count: int) -> Complexes:
    """Products spare the sines. Decays stay exact, since a trend's large ones must cancel."""
    table = np.empty((count, len(rates)), np.complex128)
    table[:1], table[1:] = np.exp(rates.imag * (1j * start)), np.exp(rates.imag * (1j * step))
    np.multiply.accumulate(table, out=table)
    if rates.real.any():
        table *= np.exp((start + step * np.arange(count))[:, None] * rates.real)
    return table
