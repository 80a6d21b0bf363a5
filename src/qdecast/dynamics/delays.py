"""A series as windows of delayed values, and how long it remembers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdecast.arrays import Bools, Floats, Ints, bridged

# After so many of their lifetimes, the stores hold less than a rounding error of a row.
_FORGOTTEN = 20


def windows(rows: Floats, ends: Ints, lags: int) -> Floats:
    """The `lags` rows up to each of `ends`, newest first, as (ends, lags × variables)."""
    taken: Floats = rows[ends[:, None] - np.arange(lags)]
    return taken.reshape(len(ends), lags * rows.shape[1])


@dataclass(frozen=True)
class Memory:
    """A window of the last `lags` rows, and after them a chain of leaky stores.

    In each step a store keeps its share of itself, and takes the rest from the place before it. So
    a few numbers reach far back, as a slow hidden variable needs (de Vries and Principe, 1992).
    """

    lags: int
    keeps: tuple[float, ...] = ()

    @property
    def places(self) -> tuple[float, ...]:
        """What each place of the window keeps, newest first. A plain delay keeps nothing."""
        return (0.0,) * self.lags + self.keeps

    @property
    def lifetime(self) -> int:
        """The mean age of what the last store holds, beyond the lags."""
        return round(sum(1 / (1 - keep) for keep in self.keeps))

    def windows(self, rows: Floats, ends: Ints) -> Floats:
        """As (ends, places × variables). The stores start at the first row, and bridge gaps."""
        parts = [windows(rows, ends, self.lags)]
        if self.keeps:
            from scipy.signal import lfilter

            first = max(int(ends.min()) - self.lags - _FORGOTTEN * self.lifetime, 0)
            fed = np.transpose([bridged(column) for column in rows[first : ends.max() + 1].T])
            start, delay = fed[0], self.lags - 1
            for keep in self.keeps:
                fed, delay = start + lfilter([1 - keep], [1, -keep], fed - start, 0), delay + 1
                parts.append(fed[np.maximum(ends - first - delay, 0)])
        return np.hstack(parts)


def following(rows: Floats, ends: Ints, steps: int) -> Floats:
    """The rows after each of `ends`, as (ends, steps, variables)."""
    return np.asarray(rows[ends[:, None] + np.arange(1, steps + 1)])


def complete(rows: Floats, lags: int) -> Ints:
    """The rows that end a window without gaps."""
    seen: Bools = np.asarray(~np.isnan(rows).any(axis=1))
    if len(seen) < lags:
        return np.empty(0, np.int64)
    return np.flatnonzero(sliding_window_view(seen, lags).all(axis=1)) + lags - 1


def evenly(positions: Ints, most: int) -> Ints:
    """At most `most` of them, from the first to the last."""
    count = min(most, len(positions))
    return np.asarray(positions[np.linspace(0, len(positions) - 1, count).round().astype(int)])


def standardised(rows: Floats) -> Floats:
    return np.asarray((rows - np.nanmean(rows, axis=0)) / np.nanstd(rows, axis=0))


def correlation_time(rows: Floats) -> int:
    """The first lag at which the variables' mean autocorrelation is below 1/e."""
    centred = np.nan_to_num(standardised(rows))
    power = abs(np.fft.rfft(centred, 1 << (2 * len(rows)).bit_length(), axis=0)) ** 2
    covariance = np.fft.irfft(power.sum(axis=1))[: len(rows)]
    return int(np.argmax(covariance < covariance[0] / np.e))
