"""How much of what the sinusoids leave is level, drift, stochastic cycle and residual.

The variances are those that best explain its periodogram, by Whittle's likelihood. Each term's
spectrum is first blurred by the taper and the gaps, just as the data's is.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np
from scipy import fft

from qdecast.arrays import Floats
from qdecast.structural import defaults
from qdecast.structural.components import (
    Process,
    autoregression,
    cycles,
    damped_trend,
    total,
    white_noise,
)
from qdecast.structural.detection.search import Detected
from qdecast.structural.detection.spectrum import Spectrum, extent, periodogram, taper, unfitted

_MOST_ROWS = 1 << 15
_LEAST_SHAPE = 1e-13
# A drift shows after this many cycles, and a term may last this many times the fitted rows.
_FEWEST_CYCLES, _LONGEST_LIFETIME = 3, 3


def fit_variances(residual: Floats, found: Detected, history: int) -> Process:
    """From the latest rows of a history, with NaN at its gaps."""
    residual = residual[-_MOST_ROWS:]
    weights, length = taper(~np.isnan(residual), defaults.VARIANCE_TAPER), len(residual)
    residual, fitted = np.nan_to_num(residual), found.sinusoids.frequencies
    residual -= np.average(residual, weights=weights)
    spectrum, size = Spectrum(residual, weights, fitted), fft.next_fast_len(length, real=True)
    terms = [
        white_noise(),
        *_levels(history, length),
        *_drifts(found, spectrum, length),
        *_stochastic_cycles(spectrum, length),
    ]
    free = unfitted(fft.rfftfreq(size), fitted, extent(weights), defaults.SAME_SINUSOID)
    overlap = fft.irfft(periodogram(np.ones(length), weights, 2 * size))[:length]
    blurred = np.array([term.covariance(length) for term in terms]) * overlap
    shapes = np.maximum((2 * fft.rfft(blurred, size).real - blurred[:, :1])[:, free], _LEAST_SHAPE)

    power = periodogram(residual, weights, size)[free]
    amounts = _weigh(shapes, power)
    model = amounts @ shapes
    gain = len(power) * (np.log(power.mean()) + 1) - np.sum(np.log(model) + power / model)
    if gain < defaults.RESIDUAL_LOG_ODDS * size / np.count_nonzero(weights):
        return white_noise(float(power.mean()))
    return total(term.scaled(amount) for term, amount in zip(terms, amounts, strict=True) if amount)


def _levels(history: int, length: int) -> Iterator[Process]:
    """Departures of the level that last from under a step to the whole history."""
    shortest = defaults.SHORTEST_LIFETIME
    count = int(np.log(history / shortest) / np.log(defaults.LIFETIME_RATIO)) + 2
    lifetimes = np.geomspace(history, shortest, count)
    lifetimes = lifetimes[lifetimes <= _LONGEST_LIFETIME * length]
    for lifetime in lifetimes:
        yield autoregression(1, lifetime)
    for slow, fast in pairwise(lifetimes):
        yield damped_trend(1 / (slow * fast), fast, slow)


def _drifts(found: Detected, spectrum: Spectrum, length: int) -> Iterator[Process]:
    """Slow changes in the sinusoids, which make recent cycles count for more."""
    every, seasons = found.sinusoids.frequencies, found.sinusoids.seasons
    # Only the shortest season that has cycles enough is given a drift.
    period = min(found.seasons, default=np.inf)
    if length >= _FEWEST_CYCLES * period and (own := seasons == found.periods.index(period)).any():
        frequencies = every[own]
        octaves = np.ceil(np.log2(frequencies * period) - 1e-9)
        floor = spectrum.floor(frequencies, defaults.DRIFT_REACH)[0]
        lifetimes = period * np.array(defaults.DRIFT_CYCLES)
        lifetimes = lifetimes[lifetimes <= _LONGEST_LIFETIME * length]
        # Each octave of harmonics has its own pace.
        for lifetime, octave in product(lifetimes, np.unique(octaves)):
            shares = floor[octaves == octave]
            yield cycles(frequencies[octaves == octave], shares / shares.sum(), lifetime)
    loose = np.flatnonzero(seasons < 0)
    strongest = loose[np.argsort(-found.strengths[loose])[: defaults.DRIFTING_CYCLES]]
    for number, share in product(strongest, defaults.DRIFT_HISTORIES):
        yield cycles(every[number], 1, share * length)


def _stochastic_cycles(spectrum: Spectrum, length: int) -> Iterator[Process]:
    """A cycle too unsteady to be a sinusoid, at the band of the spectrum with the most power."""
    bins = np.arange(len(spectrum.power))
    reach = np.maximum((bins * defaults.STOCHASTIC_BAND).astype(int), 4)
    starts, stops = np.maximum(bins - reach, 0), np.minimum(bins + reach + 1, len(bins))
    sums = np.append(0, np.cumsum(spectrum.power))
    top = np.argmax(
        (sums[stops] - sums[starts]) * (spectrum.frequencies * length >= _FEWEST_CYCLES)
    )
    band = slice(starts[top], stops[top])
    frequency = float(np.average(spectrum.frequencies[band], weights=spectrum.power[band]))
    # Where the power only rises towards the lowest frequencies, a swing does not come round again.
    peaked = spectrum.power[band].mean() > spectrum.power[: max(band.start, 1)].mean()
    if frequency * length >= 2:
        for count in defaults.STOCHASTIC_CYCLES[: None if peaked else 1]:
            yield cycles(frequency, 1, count / frequency)


def _weigh(shapes: Floats, power: Floats) -> Floats:
    """Non-negative amounts of each shape, by multiplicative updates. Slight ones become 0."""
    ratios = shapes / np.maximum(power, 1e-3 * np.median(power))
    amounts: Floats = 1 / ratios.mean(axis=1) / len(shapes)
    for step in range(defaults.WHITTLE_UPDATES):
        inverse = 1 / (amounts @ shapes)
        amounts *= (shapes @ (power * inverse**2)) / (shapes @ inverse)
        if 2 * step >= defaults.WHITTLE_UPDATES and step % 10 == 0:
            bins_explained = amounts**2 * (shapes**2 @ inverse**2)
            amounts[bins_explained < min(defaults.SLIGHT_BINS, bins_explained.max())] = 0
    return amounts
