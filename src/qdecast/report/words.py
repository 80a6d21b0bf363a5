"""Numbers and times as a reader would say them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.series.spans import DAY, counted
from qdecast.series.timeline import Timeline

_MULTIPLES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
# Outside this range, digits are harder to read than a power of ten.
_LEAST_PLAIN, _MOST_PLAIN = 1e-9, 1e15


def roughly(timeline: Timeline, steps: float) -> str:
    """521 weeks are "10 years", not 9.985 of them."""
    amount, unit = timeline.describe(steps).split(" ", 1)
    size = float(amount.replace(",", ""))
    return counted(round(size, 0 if size >= 10 else 1) or size, unit.removesuffix("s"))


def number(value: float) -> str:
    """For a sentence: 0.25, 1,234 or 17.5 million."""
    if not math.isfinite(value):
        return "–"
    rounded = float(f"{value:.3g}")
    if not _LEAST_PLAIN <= abs(rounded) < _MOST_PLAIN:
        return f"{rounded + 0:g}".replace("-", "−")
    for size, word in _MULTIPLES:
        if abs(rounded) >= size:
            return f"{number(rounded / size)} {word}"
    text = f"{value:,.0f}" if abs(value) >= 100 else np.format_float_positional(rounded, trim="-")
    return text.replace("-", "−")


def figures(values: Floats, digits: int = 4) -> list[str]:
    """For a table, row by row: all with the decimals that give their range so many digits."""
    known = values[np.isfinite(values)]
    largest = abs(known).max(initial=0)
    if (known == np.round(known)).all() and largest < _MOST_PLAIN:
        style = "z,.0f"
    elif _LEAST_PLAIN <= largest < _MOST_PLAIN:
        detail = np.clip(np.ptp(known) or largest, largest / 100, largest)
        style = f"z,.{max(digits - 1 - math.floor(math.log10(detail)), 0)}f"
    else:
        style = ".6g"
    return [
        format(value, style).replace("-", "−") if math.isfinite(value) else "–"
        for value in values.ravel().tolist()
    ]


def round_figures(values: Floats) -> list[str]:
    """For a headline: as few digits as tell them apart, and in millions if they are that large."""
    for size, word in _MULTIPLES:
        if size <= abs(values).max() < _MOST_PLAIN:
            return [f"{text} {word}" for text in figures(values / size, 2)]
    return figures(values, 2)


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "–"
    if 0 < share < 0.001:
        return "<0.1%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def signed(value: float) -> str:
    return "+" * (value > 0) + number(value)


def change(share: float) -> str:
    text = f"{share:+z.1%}" if abs(share) < 0.0995 else f"{share:+,.0%}"
    return text.replace("-", "−")


def times(ratio: float) -> str:
    if math.isnan(ratio):
        return "–"
    return "over 100×" if ratio > 100 else f"{ratio:.2f}×"


def duration(seconds: float) -> str:
    for size, unit in ((31_557_600, "year"), (86_400, "day"), (3600, "hour"), (60, "minute")):
        if seconds >= 2 * size:
            return counted(round(seconds / size), unit)
    return counted(round(seconds), "second")


def moment(timeline: Timeline, position: int) -> str:
    return clock_time(timeline, timeline.times(position, 1)[0])


def clock_time(timeline: Timeline, time: object) -> str:
    if isinstance(time, pd.Timestamp):
        text = str(time.tz_localize(None))
        daily = timeline.rule in ("months", "weekdays") or timeline.step >= DAY
        return text.removesuffix(" 00:00:00") if daily else text.removesuffix(":00")
    return f"{time:.12g}" if isinstance(time, float) else str(time)


def half_life(timeline: Timeline, decay: float | None) -> str:
    if decay is None:
        return "–"
    if decay <= 1e-12:
        return "never"
    steps = math.log(0.5) / math.log1p(-decay) if decay < 1 else 0
    return roughly(timeline, steps) if steps >= 1 else "under a step"


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
