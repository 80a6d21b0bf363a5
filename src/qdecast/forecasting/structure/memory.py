"""Describes what the lines leave as a sum of damped, randomly driven modes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from qdecast.arrays import Bools, Complexes, Floats
from qdecast.forecasting.structure.lines import Found
from qdecast.forecasting.structure.powers import Powers
from qdecast.forecasting.structure.regression import FREE
from qdecast.forecasting.structure.spectrum import Spectrum, distance_to, periodogram, taper
from qdecast.forecasting.structure.tune import T

_MAX_ROWS = 1 << 17


@dataclass(frozen=True)
class Process:
    """A stationary process with covariance Σ Re(weight · exp(rate · lag)), plus white noise."""

    rates: Complexes
    weights: Complexes
    white: float = 0.0

    def covariance(self, length: int, start: float = 0) -> Floats:
        values = Powers(self.rates, length, start).combine(self.weights)
        values[0] += self.white * (start == 0)
        return values

    def scaled(self, factor: float) -> Process:
        return Process(self.rates, self.weights * factor, self.white * factor)


def total(parts: list[Process]) -> Process:
    """The sum of independent processes, with one mode for each distinct rate."""
    rates, where = np.unique(np.concatenate([p.rates for p in parts]), return_inverse=True)
    weights = np.zeros(len(rates), np.complex128)
    np.add.at(weights, where, np.concatenate([p.weights for p in parts]))
    return Process(rates, weights, sum(p.white for p in parts))


def _band(frequencies: Floats, lifetime: float, shares: Floats | None = None) -> Process:
    shares = np.ones(len(frequencies)) if shares is None else shares
    return Process(2j * np.pi * frequencies - 1 / lifetime, shares / shares.sum() + 0j)


def _smooth(frequency: float, slow: float, fast: float) -> Process:
    """Noise through two filters in turn: a wander with a slope, which carries on for a while."""
    rates = 2j * np.pi * frequency - 1 / np.array([slow, fast])
    return Process(rates, np.array([slow, -fast]) / (slow - fast) + 0j)


def _candidates(found: Found, spectrum: Spectrum, length: int) -> list[Process]:
    parts = [Process(np.zeros(0, np.complex128), np.zeros(0, np.complex128), 1.0)]
    longest = T.longest * length
    lifetimes = np.geomspace(longest, 0.7, max(int(np.log(longest / 0.7) / np.log(T.ratio)) + 2, 2))
    parts += [_band(np.zeros(1), lifetime) for lifetime in lifetimes]
    parts += [
        _smooth(0, a, b)
        for a, b in zip(lifetimes[T.skip : -1], lifetimes[T.skip + 1 :], strict=True)
    ]
    lines = found.lines
    first = True
    for family, period in enumerate(found.periods):
        frequencies = lines.frequencies[lines.families == family]
        if not len(frequencies) or length < 3 * period:
            continue
        if first:
            frequencies = np.arange(1, round(frequencies.max() * period) + 1) / period
        floor = spectrum.floor(frequencies, 3)[0]
        octave = np.ceil(np.log2(frequencies * period) - 1e-9) if first else 0 * floor
        for cycles in T.cyc1 if first else T.cyc2:
            if cycles * period <= T.driftmax * length:
                for group in np.unique(octave):
                    chosen = octave == group
                    parts.append(_band(frequencies[chosen], cycles * period, floor[chosen]))
        first = False
    loose = np.flatnonzero(lines.families < 0)
    for line in loose[np.argsort(-found.strengths[loose])[:3]]:
        frequency = lines.frequencies[line : line + 1]
        parts += [_band(frequency, share * length) for share in T.freelife]
    # The broad hump of a cycle too unsteady to be a line.
    usable = spectrum.frequencies * length >= 3
    if usable.any() and T.hump:
        width = np.maximum((np.arange(len(usable)) * T.humpw).astype(int), 4)
        sums = np.r_[0, np.cumsum(spectrum.power)]
        rows = np.arange(len(usable))
        mass = sums[np.minimum(rows + width + 1, len(rows))] - sums[np.maximum(rows - width, 0)]
        top = int(np.argmax(mass * usable))
        span = slice(max(top - width[top], 0), top + width[top] + 1)
        frequency = np.average(
            spectrum.frequencies[span], weights=spectrum.power[span], keepdims=True
        )
        parts += [
            _band(frequency, c / frequency[0]) for c in T.hump if c / frequency[0] < 2 * length
        ]
    return parts


def fit_memory(residual: Floats, seen: Bools, found: Found) -> tuple[Process, float]:
    """Weigh candidate processes by Whittle's likelihood; also returns its −log for each row.

    Each candidate's spectrum is blurred by the taper and the gaps, just as the data's is.
    """
    residual, seen = residual[-_MAX_ROWS:], seen[-_MAX_ROWS:]
    length, weights = len(residual), taper(seen, T.wtaper)
    residual = residual - np.average(residual, weights=weights)
    fitted = found.lines.frequencies
    parts = _candidates(found, Spectrum(residual, weights, fitted), length)
    size = fft.next_fast_len(length, real=True)
    power = periodogram(residual, weights, size)
    distance = distance_to(np.arange(len(power)) / size, np.r_[0, fitted]) * length
    free = distance >= min(0.6, np.sort(distance)[-2])
    overlap = fft.irfft(periodogram(np.ones(length), weights, 2 * size))[:length]
    shapes = np.empty((len(parts), int(free.sum())))
    leak = fft.rfft(weights, size)
    for row, part in zip(shapes, parts, strict=True):
        covariance = part.covariance(length)
        blurred = covariance * overlap
        shape = 2 * fft.rfft(blurred, size).real - blurred[0]
        row[:] = np.maximum(shape[free], 1e-14)
    power = power[free]
    amounts = _weigh(shapes, power)
    model = amounts @ shapes
    parts = [part.scaled(amount) for part, amount in zip(parts, amounts, strict=True) if amount]
    parts.append(Process(np.zeros(0, np.complex128), np.zeros(0, np.complex128), 1e-20))
    everywhere = np.interp(np.arange(len(free)), np.flatnonzero(free), np.log(model))
    return total(parts), float(everywhere.mean() + np.mean(power / model)) / 2


def _weigh(shapes: Floats, power: Floats) -> Floats:
    """Non-negative amounts of each shape, by multiplicative updates. Slight ones become 0."""
    amounts = 1 / np.mean(shapes / np.maximum(power, 1e-3 * np.median(power)), axis=1) / len(shapes)
    for step in range(T.iters):
        inverse = 1 / (amounts @ shapes)
        amounts *= (shapes @ (power * inverse**2)) / (shapes @ inverse)
        if step >= T.iters // 2 and step % 10 == 0:
            share = amounts[:, None] * shapes * inverse
            amounts[(share**2).sum(axis=1) < min(T.prune, (share**2).sum(axis=1).max())] = 0
    return amounts
