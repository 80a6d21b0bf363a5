"""The periodogram of a series with gaps, and the noise floor around a frequency."""

from __future__ import annotations

import numpy as np
from scipy import fft

from qdecast.arrays import Bools, Floats

_OVERSAMPLING = 4
_TINY = 1e-26


def taper(seen: Bools, share: float) -> Floats:
    """Weights that are 0 at gaps and ease in over `share` of the observed rows at each end."""
    position = (np.cumsum(seen) - 0.5) / seen.sum()
    edge = np.minimum(np.minimum(position, 1 - position) / share, 1)
    return np.asarray(seen * np.sin(np.pi / 2 * edge) ** 2)


def extent(weights: Floats) -> float:
    """The span of the observed rows with long gaps closed up: what sets the spectrum's detail."""
    strides = np.diff(np.flatnonzero(weights))
    return float(1 + np.minimum(strides, max(0.1 * len(strides), 3) * np.median(strides)).sum())


def periodogram(values: Floats, weights: Floats, size: int) -> Floats:
    """Power at the frequencies k / size, scaled so that white noise gives its variance."""
    return np.asarray(np.abs(fft.rfft(values * weights, size)) ** 2 / (weights @ weights) + _TINY)


def distance_to(frequencies: Floats, others: Floats) -> Floats:
    """The distance from each frequency to the nearest of `others`."""
    fence = np.r_[-np.inf, np.sort(others), np.inf]
    above = np.searchsorted(fence, frequencies)
    return np.asarray(np.minimum(fence[above] - frequencies, frequencies - fence[above - 1]))


def unfitted(bins: Floats, fitted: Floats, length: float, margin: float) -> Bools:
    """The bins clear of the level and of each line, whose fit takes the noise there with it."""
    distance = distance_to(bins, np.r_[0, fitted]) * length
    return np.asarray(distance >= min(margin, np.partition(distance, -2)[-2]))


class Spectrum:
    """The spectrum of what a fit leaves. Frequencies are in cycles a step."""

    def __init__(self, residual: Floats, weights: Floats, fitted: Floats) -> None:
        size = _OVERSAMPLING * fft.next_fast_len(len(residual), real=True)
        self.power = periodogram(residual, weights, size)
        self.frequencies = np.arange(len(self.power)) / size
        span = extent(weights)
        half_bins = slice(None, None, max(round(size / span / 2), 1))
        free = unfitted(self.frequencies[half_bins], fitted, span, 0.7)
        self._places = np.flatnonzero(free)
        self._bins = self.frequencies[half_bins][free]
        # Gaps spread what a fit takes from the noise over all bins, and add as much to its lines.
        taken = 2 * len(fitted) + 2
        left = max(1 - taken / np.count_nonzero(weights), 0.1) / max(1 - taken / span, 0.1)
        self._noise = self.power[half_bins][free] / min(left, 1) ** 2

    def floor(self, frequencies: Floats, reach: int) -> tuple[Floats, Floats]:
        """The noise power within `reach` free bins of each frequency, and the count behind it.

        The window is kept symmetric near zero, where a median then follows a sloping spectrum.
        """
        centre = np.searchsorted(self._bins, frequencies)
        below = np.minimum(centre, 2 * reach)
        above = np.minimum(
            np.maximum(below, np.where(centre == 0, 10, 4)), len(self._bins) - centre
        )
        offsets = np.arange(-2 * reach, 2 * reach)
        inside = (offsets >= -below[:, None]) & (offsets < above[:, None])
        rows = np.clip(centre[:, None] + offsets, 0, len(self._bins) - 1)
        ranked = np.sort(np.where(inside, self._noise[rows], np.inf), axis=1)
        count = inside.sum(axis=1)
        median = ranked[np.arange(len(centre)), count // 2] / np.log(2)
        # A mean is steadier than the median; the cap keeps other lines out of it.
        capped = np.where(ranked < np.inf, np.minimum(ranked, 4 * median[:, None]), 0)
        # Where lines crowd the bins, their fit also takes noise from those between them.
        span = self._places[centre + above - 1] - self._places[centre - below] + 1
        crowding = np.minimum(1 - count / span, 0.75)
        mean = capped.sum(axis=1) / count / (0.97 - 0.5 * crowding**3)
        # Below the lowest free bin, assume that the noise goes on rising as 1 / frequency.
        middle = self._bins[(above - 1) // 2]
        rise = np.where(centre == 0, middle / np.maximum(frequencies, middle / 10), 1)
        return mean * rise, count / 2
