"""Finding the regular grid behind a series' times."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdecast.arrays import Ints
from qdecast.errors import QdecastError
from qdecast.limits import MAX_SERIES_ROWS
from qdecast.series import months
from qdecast.series.spans import DAY, HOUR, SECOND, WEEK, parse_span
from qdecast.series.stamps import Stamps
from qdecast.series.timeline import ROUNDING, Rule, Timeline

# A step must separate this share of neighbouring rows, or one stray row would set it.
_COMMON_SHARE = 0.2
# A long grid with fewer rows than this share filled comes from a mistyped time.
_SPARSEST = 0.01
# A weekday is closed if random gaps would have emptied it with less than this probability.
_BY_CHANCE = 0.02
_ROUND_STEPS = "1ms 10ms 100ms 1s 10s 1min 5min 10min 15min 30min 1h 3h 6h 1d 1w 1mo 1q"
_LONGEST_REMEMBERED = 10_000
# Two strides are alike if the shorter is at least this share of the longer.
_ALIKE = 0.9
# Readings have this share of their strides like a neighbour, even with a third of the rows lost.
# Events at random times have about 0.1.
_STEADY = 0.6
# A log that is at least this long is best summed by the day.
_LONG_LOG = WEEK


def find_grid(stamps: Stamps) -> tuple[Timeline, Ints]:
    """The timeline of sorted, distinct times, and their positions on it."""
    if len(stamps) > _LONGEST_REMEMBERED:
        return _search(stamps)
    return _remembered(_ByContent(stamps))


def looks_like_log(series: Sequence[NDArray[Any]]) -> bool:
    """Whether the times of these series are those of events, and not of regular readings.

    Readings keep a steady stride, with the same number of rows at each time.
    """
    steady = strides_seen = odd = times_seen = 0
    for ticks in series:
        times, counts = np.unique(ticks, return_counts=True)
        if len(times) > 1:
            odd += len(counts) - int(np.bincount(counts).max())
            times_seen += len(counts)
        if len(strides := np.diff(times)) > 2:
            pairs = strides[1:], strides[:-1]
            alike = np.minimum(*pairs) >= _ALIKE * np.maximum(*pairs)
            steady += int((np.r_[alike, False] | np.r_[False, alike]).sum())
            strides_seen += len(strides)
    return bool(odd > _COMMON_SHARE * times_seen or steady < _STEADY * strides_seen)


def summing_advice(stamps: Stamps) -> str:
    """For a message about the sorted times of a log."""
    distinct = np.unique(stamps.ticks)
    usual = float(np.median(np.diff(distinct)))
    if stamps.kind == "date" and np.ptp(distinct) >= _LONG_LOG:
        usual = usual if usual > WEEK else DAY
    return (
        "If each row is an event, such as an order, add them up with --freq "
        f"{_round_step(usual, stamps)} --aggregate sum (freq= and aggregate= in read_table)."
    )


class _ByContent:
    """Stamps as a key, since the many series of a table mostly share their times."""

    def __init__(self, stamps: Stamps) -> None:
        self.stamps = stamps
        self.key = (stamps.kind, stamps.zone, stamps.period_unit, stamps.ticks.tobytes())

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByContent) and self.key == other.key


@lru_cache(maxsize=16)
def _remembered(times: _ByContent) -> tuple[Timeline, Ints]:
    timeline, positions = _search(times.stamps)
    positions.flags.writeable = False
    return timeline, positions


def _search(stamps: Stamps) -> tuple[Timeline, Ints]:
    if stamps.kind == "number" and (
        np.abs(stamps.ticks).max() > 1e100 or (np.diff(stamps.ticks) < 1e-100).any()
    ):
        raise QdecastError("The times are too large or too close to work with. Rescale them.")
    if (even := _even_grid(stamps)) is not None:
        check_length(len(stamps))
        return even, np.arange(len(stamps))
    for candidate in _candidates(stamps):
        timeline = candidate
        if stamps.zone or stamps.period_unit:
            timeline = replace(candidate, zone=stamps.zone, period_unit=stamps.period_unit)
        positions, on_grid = timeline.locate(stamps)
        strides = np.diff(positions)
        common = np.count_nonzero(strides == 1) >= _COMMON_SHARE * len(strides)
        if on_grid.all() and common and strides.all():
            check_size(stamps, positions)
            return timeline, positions
    raise QdecastError(_why_irregular(stamps))


def _even_grid(stamps: Stamps) -> Timeline | None:
    """The commonest cases need no search: no gaps, and the 1st of months or steps under a day."""
    ticks = stamps.ticks
    if len(ticks) < 2 or stamps.kind == "number":
        return None
    step = int(ticks[1] - ticks[0])
    if stamps.kind == "date" and step >= DAY - 2 * HOUR:
        return _first_of_months(stamps) if step >= 28 * DAY else None
    if step <= 0 or not (np.diff(ticks) == step).all():
        return None
    rule: Rule = "elapsed" if stamps.kind == "date" else stamps.kind
    return Timeline(rule, int(ticks[0]), step, stamps.zone, period_unit=stamps.period_unit)


def _first_of_months(stamps: Stamps) -> Timeline | None:
    first, second = months.month_of(stamps.wall[:2]).tolist()
    due = months.month_start(first + (second - first) * np.arange(len(stamps)))
    if not (stamps.wall == due).all():
        return None
    origin, unit = int(due[0]), stamps.period_unit
    return Timeline("months", origin, second - first, stamps.zone, day=1, period_unit=unit)


def check_length(rows: int, has_times: bool = True) -> None:
    if rows > MAX_SERIES_ROWS:
        raise QdecastError(
            f"{rows:,} rows are more than the limit of {MAX_SERIES_ROWS:,} a series. "
            f"Use part of the data (--skip){', or a coarser step (--freq)' * has_times}."
        )


def check_size(stamps: Stamps, positions: Ints) -> None:
    """Refuse, before it is allocated, a grid that is too long or nearly empty."""
    rows = int(positions[-1]) - int(positions[0]) + 1
    if rows <= min(MAX_SERIES_ROWS, max(10_000, len(positions) / _SPARSEST)):
        return
    check_length(len(positions))
    row = int(np.argmax(np.diff(positions)))
    raise QdecastError(
        f"{len(positions):,} rows would become {rows:,} with their gaps: the times jump from "
        f"{stamps.show(row)} to {stamps.show(row + 1)}. Correct that time if it is mistyped, "
        "or use a coarser step (--freq)."
    )


def _candidates(stamps: Stamps) -> Iterator[Timeline]:
    """Grids that might fit, the most specific first."""
    ticks = stamps.ticks
    if stamps.kind == "number":
        yield Timeline("number", float(ticks[0]), _rounded_step(ticks))
    elif stamps.kind == "date":
        yield from _date_candidates(stamps)
    else:
        yield from _even_candidates(stamps.kind, ticks)


def _date_candidates(stamps: Stamps) -> Iterator[Timeline]:
    wall, origin = stamps.wall, int(stamps.wall[0])
    if len(wall) == 1:
        yield Timeline("wall_clock", origin, DAY)
        return
    shortest = _shortest(wall)
    if shortest >= 27 * DAY:
        yield _monthly(wall, int(months.day_of_month(wall).max()))
    if shortest >= DAY - HOUR:
        days = round(shortest / DAY)
        weekly = _weekly_schedule(wall) if days < 4 else None
        if weekly and _is_evident(weekly, stamps):
            yield weekly
        if days == 1 and months.weekday_of(origin) + (wall[-1] - origin) // DAY >= 7:
            yield Timeline("weekdays", origin)
        yield Timeline("wall_clock", origin, days * DAY)
        if weekly and weekly.locate(stamps)[0][-1] == len(wall) - 1:
            yield weekly  # It has repeated only once, but nothing simpler fits.
    yield from _even_candidates("elapsed", stamps.ticks)
    if stamps.zone and shortest > 0:
        yield Timeline("wall_clock", origin, shortest)
    if shortest >= 24 * DAY:
        # Mid-month stamps, or the first or last working day.
        day = int(np.median(months.day_of_month(wall)))
        yield replace(_monthly(wall, months.MONTH_END if day > 27 else day), any_day=True)


def _weekly_schedule(wall: Ints) -> Timeline | None:
    """The grid of those weekdays that have rows, if some have none and one has come again."""
    weekdays = tuple(np.flatnonzero(np.bincount(months.weekday_of(wall))).tolist())
    if not 2 <= len(weekdays) < min(7, len(wall)):
        return None
    return Timeline("weekdays", int(wall[0]), weekdays=weekdays)


def _is_evident(weekly: Timeline, stamps: Stamps) -> bool:
    """Whether the other weekdays are absent too often to be ordinary gaps."""
    weeks = int(stamps.wall[-1] - stamps.wall[0]) // WEEK
    open_days = int(weekly.locate(stamps)[0][-1]) + 1
    chance_of_gap = (max(open_days - len(stamps), 0) + 1) / (open_days + 2)
    return weeks >= 2 and chance_of_gap**weeks < _BY_CHANCE


def _monthly(wall: Ints, day: int) -> Timeline:
    return Timeline("months", int(wall[0]), max(1, _shortest(months.month_of(wall))), day=day)


def _even_candidates(rule: Rule, ticks: Ints) -> Iterator[Timeline]:
    shortest = _shortest(ticks)
    yield Timeline(rule, int(ticks[0]), shortest)
    if rule != "integer" and shortest < SECOND:
        # A rate such as 360 Hz has no whole number of microseconds.
        yield Timeline(rule, int(ticks[0]), _rounded_step(ticks - ticks[0]))


def _shortest(ticks: Ints) -> int:
    return int(np.diff(ticks).min()) if len(ticks) > 1 else 1


def _rounded_step(ticks: NDArray[Any]) -> float:
    """The step of times that were rounded, as the simplest number that fits them."""
    if len(ticks) == 1:
        return 1.0
    strides = np.diff(ticks).astype(np.float64)
    rough = strides[strides < 1.5 * strides.min()].mean()
    count = np.rint(strides / rough).sum()
    step = float((ticks[-1] - ticks[0]) / count)
    if not 0 < step < np.inf:
        return float(rough)
    error = np.abs(strides - np.rint(strides / step) * step).max()
    slack = min(max(error, 1e-9 * step), ROUNDING * step / 2) / count
    for digits in range(1, 16):
        for simple in (float(f"{step:.{digits}g}"), 1 / float(f"{1 / step:.{digits}g}")):
            if abs(simple - step) <= slack:
                return simple
    return step


def _why_irregular(stamps: Stamps) -> str:
    strides = np.diff(stamps.ticks)
    usual = np.sort(strides)[(len(strides) - 1) // 2]
    misfit = np.abs(strides / usual - np.maximum(1, np.rint(strides / usual)))
    if stamps.kind == "date" and usual >= 28 * DAY:
        misfit = misfit * (misfit > 0.11)
    row = int(np.argmax(misfit > misfit.max() / 100))
    rule: Rule = "number" if stamps.kind in ("integer", "number") else "duration"
    step = Timeline(rule, 0, usual.item()).frequency
    freq = _round_step(usual.item(), stamps)
    if looks_like_log([stamps.ticks]):
        advice = f"{summing_advice(stamps)} If they are readings, --freq {freq} averages them."
    else:
        advice = (
            f"Put them on a regular grid with --freq {freq} (freq= in read_table), which averages "
            "the rows in each step."
        )
    return (
        f"The times are irregular: rows are typically {step} apart, but {stamps.show(row)} is "
        f"followed by {stamps.show(row + 1)}. {advice} Resample a table in memory yourself."
    )


def _round_step(usual: float, stamps: Stamps) -> str:
    """A step for --freq that is about as long as the usual one, or a little longer."""
    if stamps.kind in ("integer", "number"):
        return f"{usual:.2g}"
    fitting = (step for step in _ROUND_STEPS.split() if parse_span(step).length >= 0.9 * usual)
    return next(fitting, "1y")
