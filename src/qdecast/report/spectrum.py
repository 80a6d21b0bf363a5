"""The history's spectrum by period, with the model's channels marked on it."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.errors import QdecastError
from qdecast.report.subjects import Subject
from qdecast.report.words import roughly
from qdecast.series.timeline import Timeline
from qdecast.structural.detection.spectrum import periodogram, taper

_BINS = 500
_DECADES_SHOWN = 5
# A fading cycle is marked only if it matters this much.
_FADING_SHARE = 0.01
_ROUND_SPANS = "1ms 10ms 100ms 1s 10s 1min 10min 1h 3h 6h 12h 1d 3d 1w 1mo 3mo 6mo 1y 2y 5y"


def spectrum(subject: Subject) -> tuple[Floats, Floats] | None:
    """Rising periods in steps, and the size of a wave at each. A straight line has none."""
    transform = subject.fit.transform
    y = transform.apply(subject.y)
    seen = ~np.isnan(y)
    rows, values = np.flatnonzero(seen), np.zeros(len(y))
    if len(rows) < 3:
        return None
    values[rows] = y[rows] - np.polynomial.Polynomial.fit(rows, y[rows], 1)(rows)
    if (unit := abs(values).max()) <= 1e-12 * abs(y[rows]).max():
        return None
    weights, size = taper(seen, 0.25), 2 ** int(np.ceil(np.log2(max(4 * len(y), 1024))))
    power = periodogram(values / unit, weights, size)
    # As in the channel table, a swing is given in the user's units at the typical level.
    unit *= transform.slope(float(np.nanmedian(subject.y))) or 1
    sizes = unit * (2 * np.sqrt(power * (weights @ weights)) / weights.sum())
    bins = np.arange(size // 2, size // len(y) - 1, -1)
    return size / bins, np.maximum(sizes[bins], sizes.max() / 10**_DECADES_SHOWN)


def spectrum_chart(subject: Subject) -> dict[str, Any] | None:
    if (found := spectrum(subject)) is None:
        return None
    periods, sizes = found
    starts = np.unique(np.searchsorted(periods, np.geomspace(2, periods[-1], _BINS)[:-1]))
    peaks = [
        a + int(part.argmax()) for a, part in zip(starts, np.split(sizes, starts[1:]), strict=True)
    ]
    marked = [
        (part.period, sizes[peaks[np.searchsorted(periods[starts], part.period, "right") - 1]])
        for part in sorted(subject.fit.channels, key=lambda part: -part.share)
        if part.period and 2 <= part.period <= periods[-1]
        if part.role in ("cycle", "trained") or part.share >= _FADING_SHARE
    ]
    return {
        "periods": periods[peaks],
        "sizes": sizes[peaks],
        "marks": [(_brief(at), _brief(size), subject.timeline.describe(at)) for at, size in marked],
        "ticks": _ticks(subject.timeline, periods[-1]),
    }


def _brief(value: float) -> float:
    return float(f"{value:.5g}")


def _ticks(timeline: Timeline, longest: float) -> list[tuple[float, str]]:
    rounds = [digit * 10**power for power in range(8) for digit in (1, 2, 5)]
    periods: list[float] = []
    for span in [*_ROUND_SPANS.split(), *(f"{years}y" for years in rounds[3:12])]:
        with suppress(QdecastError):
            periods.append(timeline.period(span))
    if len(periods := [period for period in periods if period <= longest]) < 2:
        periods = [steps for steps in rounds[1:] if steps <= longest]
    return [(_brief(period), roughly(timeline, period)) for period in periods]
