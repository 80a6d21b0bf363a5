"""Rows that lie alone, far from the rest of their series, as a mistyped date puts them."""

from __future__ import annotations

from datetime import timedelta

import numpy as np

from qdecast.arrays import Ints
from qdecast.errors import QdecastError, collected_notices, notice
from qdecast.series import months
from qdecast.series.spans import DAY, WEEK, YEAR
from qdecast.series.stamps import Stamps
from qdecast.series.timeline import Timeline

# A row is alone if this many steps part it from its neighbour. A wrong year in monthly data is 12.
_ALONE = 10
# A wrong month or year, or a swapped day and month, moves a row by at least this much.
_SMALLEST_SLIP = 27 * DAY
# A series that closes each winter has long gaps. A stray's is this many times the longest.
_TIMES_LONGEST_GAP = 3
# A lone row after a longer gap than this more likely has the wrong year.
_LONGEST_OUTAGE = 330 * DAY
# Mistyped rows are at most this share of a series.
_FEW = 0.2
# Several rows that leap this far have a wrong digit in their decade or century.
_WRONG_DECADE = 8 * YEAR
# A job may deliver Friday's row on Monday.
_LATEST_DELIVERY = 3 * DAY


def check_strays(timeline: Timeline, positions: Ints) -> None:
    """Refuse a lone row far after the rest, from which the forecast would start.

    One far before the rest does little harm and is often real, so it only gets a note. So does one
    that ends an outage. Today's date plays no part, so that a file reads the same on any day.
    """
    if positions[-1] - positions[0] < len(positions) + _ALONE - 2:
        return
    strides = np.diff(positions)
    if (row := _first_stray(timeline, strides)) is not None:
        stamps = timeline.stamps_at(positions[row : row + 2])
        if row < len(strides) - 1 or not _is_outage(timeline, stamps):
            raise _refusal(stamps.show(0), stamps.show(1))
        notice(_resumed(stamps))
        return
    _check_last_years(timeline, positions, strides)
    if note := _early_stray(timeline, positions):
        notice(note)


def check_new_rows(timeline: Timeline, seen: Ints, given: Ints) -> None:
    """Judge an update's rows together with the history's, as they may be too few to judge alone.

    One day's rows after a long gap are what a job sends when an outage ends, and also what a slip
    in the date gives. They are refused if a slip explains them.
    """
    positions, later = np.union1d(seen, given), given[given > seen[-1]]
    if len(later) and _is_one_day_after_a_gap(timeline, seen, later):
        stamps = timeline.stamps_at(np.array([seen[-1], later[0]]))
        if _is_outage(timeline, stamps):
            positions = positions[positions <= seen[-1]]
        elif _slip_explains(int(stamps.wall[1]), int(stamps.wall[0]), timeline.step_length):
            raise _refusal(stamps.show(0), stamps.show(1), len(later))
    with collected_notices():
        check_strays(timeline, positions)
    if given[0] < 0 and (note := _early_stray(timeline, positions)):
        raise QdecastError(note)


def _early_stray(timeline: Timeline, positions: Ints) -> str | None:
    if len(positions) < 2 or _first_stray(timeline, np.diff(positions)[::-1]) is None:
        return None
    first = timeline.stamps(int(positions[0]), 1).show(0)
    return f"The first row lies alone, far before the rest. Check its time: {first}."


def _is_outage(timeline: Timeline, around: Stamps) -> bool:
    """Whether the gap between two times is under a year, and no slip in a date would make it."""
    if not timeline.dated:
        return False
    last, first = map(int, around.wall)
    return first - last < _LONGEST_OUTAGE and not _slip_explains(first, last, timeline.step_length)


def _resumed(around: Stamps) -> str:
    return f"After a long gap from {around.show(0)}, the last rows go on at {around.show(1)}."


def _refusal(before: str, stray: str, rows: int = 1) -> QdecastError:
    subject = f"The row at {stray} lies" if rows == 1 else f"The day's rows from {stray} lie"
    return QdecastError(
        f"{subject} alone, far beyond the rest: the times jump from {before} to {stray}. Correct "
        "the date if it is mistyped, or has its day and month swapped. If it is right, add the "
        f"{'row' if rows == 1 else 'day'} that follows it."
    )


def _check_last_years(timeline: Timeline, positions: Ints, strides: Ints) -> None:
    """Several last rows may share a mistyped year. They then go on in the month that was due."""
    row, step = int(np.argmax(strides)), timeline.step_length
    is_few = len(strides) - row <= _FEW * len(positions)
    if not (timeline.dated and is_few and strides[row] * step >= _LONGEST_OUTAGE):
        return
    if (positions[-1] - positions[row + 1]) * step >= _LONGEST_OUTAGE:
        return
    stamps = timeline.stamps_at(positions[row : row + 2])
    due = timeline.stamps(int(positions[row]) + 1, 1).wall[0]
    in_due_month = (months.month_of(stamps.wall[1]) - months.month_of(due)) % 12 == 0
    if in_due_month and strides[row] * step >= _WRONG_DECADE:
        raise QdecastError(
            f"The times jump from {stamps.show(0)} to {stamps.show(1)}, as if the year were "
            "mistyped. Correct the year of those last rows, or remove them or the earlier ones."
        )
    notice(_resumed(stamps))


def _is_one_day_after_a_gap(timeline: Timeline, seen: Ints, later: Ints) -> bool:
    gap = later[0] - seen[-1]
    return bool(
        timeline.dated
        and (later[-1] - later[0]) * timeline.step_length < DAY
        and gap >= _ALONE
        and gap * timeline.step_length >= _SMALLEST_SLIP
        and gap > _TIMES_LONGEST_GAP * np.diff(seen).max(initial=1)
    )


def _slip_explains(given: int, last: int, step: float) -> bool:
    """Whether a date that was due has a wrong year or month, or its day and month swapped."""
    typed, due = (np.array(wall, "M8[us]").item().date() for wall in (given, last + round(step)))
    for days in range(_LATEST_DELIVERY // DAY + 1):
        meant = due + timedelta(days)
        same = (typed.year == meant.year, typed.month == meant.month, typed.day == meant.day)
        swapped = same[0] and (typed.day, typed.month) == (meant.month, meant.day)
        # Monthly rows all share their day, so a wrong month looks like any gap.
        if swapped or same == (False, True, True) or (same == (True, False, True) and step <= WEEK):
            return True
    return False


def _first_stray(timeline: Timeline, strides: Ints) -> int | None:
    """Among the last rows that are each alone, the first stride that is out of all proportion."""
    close = np.flatnonzero(strides < _ALONE)
    if not len(close):
        return None
    rest, tail = np.split(strides, [close[-1] + 1])
    far = tail > rest.sum() if len(rest) >= _ALONE else np.zeros(len(tail), bool)
    if timeline.dated:
        far |= tail * timeline.step_length >= _SMALLEST_SLIP
    far &= tail > _TIMES_LONGEST_GAP * rest.max()
    return len(rest) + int(np.argmax(far)) if far.any() else None
