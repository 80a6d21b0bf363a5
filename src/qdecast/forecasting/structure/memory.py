"""Describes what the lines leave as a sum of damped, randomly driven modes."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np
from scipy import fft

from qdecast.arrays import Bools, Floats
from qdecast.forecasting.structure.lines import Found
from qdecast.forecasting.structure.process import Process, total
from qdecast.forecasting.structure.spectrum import Spectrum, extent, periodogram, taper, unfitted

_MAX_ROWS = 1 << 17
_MEMORY_LOG_ODDS = 4.0
_SLIGHT = 0.02
_UPDATES = 90
"""Stopping short of the optimum spreads the weight over candidates that fit about as well."""


class MemoryFit:
    """Weighs candidate processes by Whittle's likelihood.

    Each candidate's spectrum is blurred by the taper and the gaps, just as the data's is.
    """

    def __init__(self, residual: Floats, seen: Bools, found: Found) -> None:
        self._weights = taper(seen[-_MAX_ROWS:], 0.1)
        length, fitted = len(self._weights), found.lines.frequencies
        self._size = fft.next_fast_len(length, real=True)
        self._free = unfitted(fft.rfftfreq(self._size), fitted, extent(self._weights), 0.6)
        spectrum = Spectrum(self._centred(residual), self._weights, fitted)
        self._parts = [
            Process.noise(1.0),
            *_wanders(length),
            *_drifts(found, spectrum, length),
            *_humps(spectrum, length),
        ]
        overlap = fft.irfft(periodogram(np.ones(length), self._weights, 2 * self._size))[:length]
        self._shapes = np.array([self._blur(p.covariance(length) * overlap) for p in self._parts])

    def process(self, residual: Floats) -> Process:
        """The sum of candidates that best explains the residual."""
        power = self._power(residual)
        amounts = _weigh(self._shapes, power)
        model = amounts @ self._shapes
        gain = len(power) * (np.log(power.mean()) + 1) - np.sum(np.log(model) + power / model)
        if gain < _MEMORY_LOG_ODDS * self._size / np.count_nonzero(self._weights):
            return Process.noise(float(power.mean()))
        return total([p.scaled(size) for p, size in zip(self._parts, amounts, strict=True) if size])

    def cost(self, residual: Floats) -> float:
        """−log likelihood for each row, up to a constant."""
        power = self._power(residual)
        model = _weigh(self._shapes, power) @ self._shapes
        bins = np.arange(len(self._free))
        everywhere = np.interp(bins, bins[self._free], np.log(model))
        return float(everywhere.mean() + np.mean(power / model)) / 2

    def _centred(self, residual: Floats) -> Floats:
        recent = residual[-_MAX_ROWS:]
        return np.asarray(recent - np.average(recent, weights=self._weights))

    def _power(self, residual: Floats) -> Floats:
        return periodogram(self._centred(residual), self._weights, self._size)[self._free]

    def _blur(self, covariance: Floats) -> Floats:
        shape = 2 * fft.rfft(covariance, self._size).real - covariance[0]
        return np.asarray(np.maximum(shape[self._free], 1e-13))


def _band(frequencies: Floats | float, lifetime: float, shares: Floats | float = 1.0) -> Process:
    rates = 2j * np.pi * np.atleast_1d(frequencies) - 1 / lifetime
    return Process(rates, np.atleast_1d(shares) / np.sum(shares))


def _wanders(length: int) -> Iterator[Process]:
    """Departures of the level that last from under a step to the whole history."""
    lifetimes = np.geomspace(length, 0.7, int(np.log(length / 0.7) / np.log(3)) + 2)
    for lifetime in lifetimes:
        yield _band(0.0, lifetime)
    # Noise through two filters in turn is smooth: its slope carries on for a while.
    for slow, fast in pairwise(lifetimes):
        yield Process(-1 / np.array([slow, fast]) + 0j, np.array([slow, -fast]) / (slow - fast))


def _drifts(found: Found, spectrum: Spectrum, length: int) -> Iterator[Process]:
    """Slow changes in the lines, which make recent cycles count for more."""
    lines = found.lines
    families = np.unique(lines.families[lines.families >= 0])
    period, family = min(((found.periods[k], k) for k in families), default=(np.inf, 0))
    if length >= 3 * period:
        # Only the shortest period has cycles enough to show drift. Each octave has its own pace.
        frequencies = lines.frequencies[lines.families == family]
        octaves = np.ceil(np.log2(frequencies * period) - 1e-9)
        floor = spectrum.floor(frequencies, 3)[0]
        lifetimes = period * np.array([1, 4, 16, 64])
        for lifetime, octave in product(lifetimes[lifetimes <= 3 * length], np.unique(octaves)):
            yield _band(frequencies[octaves == octave], lifetime, floor[octaves == octave])
    loose = np.flatnonzero(lines.families < 0)
    for line, share in product(loose[np.argsort(-found.strengths[loose])[:3]], (0.1, 0.5)):
        yield _band(lines.frequencies[line], share * length)


def _humps(spectrum: Spectrum, length: int) -> Iterator[Process]:
    """A cycle too unsteady to be a line, at the band of the spectrum with the most power."""
    bins = np.arange(len(spectrum.power))
    reach = np.maximum((bins * 0.12).astype(int), 4)
    starts, stops = np.maximum(bins - reach, 0), np.minimum(bins + reach + 1, len(bins))
    sums = np.r_[0, np.cumsum(spectrum.power)]
    top = np.argmax((sums[stops] - sums[starts]) * (spectrum.frequencies * length >= 3))
    band = slice(starts[top], stops[top])
    frequency = float(np.average(spectrum.frequencies[band], weights=spectrum.power[band]))
    if frequency * length >= 2:
        for cycles in (0.4, 1.5, 5):
            yield _band(frequency, cycles / frequency)


def _weigh(shapes: Floats, power: Floats) -> Floats:
    """Non-negative amounts of each shape, by multiplicative updates. Slight ones become 0."""
    ratios = shapes / np.maximum(power, 1e-3 * np.median(power))
    amounts: Floats = 1 / ratios.mean(axis=1) / len(shapes)
    for step in range(_UPDATES):
        inverse = 1 / (amounts @ shapes)
        amounts *= (shapes @ (power * inverse**2)) / (shapes @ inverse)
        if step >= _UPDATES // 2 and step % 10 == 0:
            bins_explained = amounts**2 * (shapes**2 @ inverse**2)
            amounts[bins_explained < min(_SLIGHT, bins_explained.max())] = 0
    return amounts
