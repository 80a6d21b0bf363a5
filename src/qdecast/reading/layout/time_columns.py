"""Which columns hold the time."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from qdecast.errors import QdecastError, notice
from qdecast.reading.cells import Look, matches, texts
from qdecast.reading.sheet import ROLE_GUESSED, Column, Sheet
from qdecast.reading.values.numbers import column_numbers, plain_numbers
from qdecast.reading.values.serials import is_packed_date
from qdecast.reading.values.times import RANGES, TimeParts, interval_of, part_numbers
from qdecast.reading.vocabulary import (
    COUNT_NAME,
    DATE_NAME,
    ID_NAME,
    INTERVAL_NAME,
    LATER_DATE_NAME,
    PART_NAMES,
    is_named,
    month_or_season,
    names_time,
)

# The parts that can come after each part.
_NEXT = {
    "year": ("month", "quarter", "week", "day"),
    "month": ("day",),
    "day": ("hour",),
    "hour": ("minute",),
    "minute": ("second",),
}


def find_time(sheet: Sheet, taken: list[Column]) -> TimeParts:
    """The time's columns, among those that have no other role. Empty if there are none."""
    free = [column for column in sheet.columns if column not in taken]
    own = [column for column in free if column.name.lower() == "ds"]
    if own:
        parts = name_parts(own[:1])
        return _with_finer_parts(parts, free) if "date" in parts else parts
    if dated := [column for column in free if column.look == Look.DATE]:
        most = max(len(set(column.sample)) for column in dated)
        best = _likeliest_date(dated)
        # A date that never changes may be the day of the download.
        if most > 1 or not any(column.holds_years for column in _year_and_parts(free).values()):
            return _with_finer_parts({"date": best}, free)
    if parts := _year_and_parts(free):
        return parts
    yearless = [c for c in free if any(names_part(c, part) for part in ("month", "day", "hour"))]
    lone = _lone_time(free, values_named=bool(taken)) if len(sheet.columns) > 1 else {}
    if (day := lone.get("number")) and is_packed_date(day) and matches(day.cells, r"\d{8}").all():
        return _with_finer_parts({"date": day}, free)
    if yearless[1:] and lone.get("number") in yearless and _repeats(lone):
        raise _no_year(yearless)
    return lone


def _likeliest_date(dated: list[Column]) -> Column:
    """The date of the event itself, not of its shipping. Then the fullest, and the finest."""
    dated = [column for column in dated if len(set(column.sample)) > 1] or dated
    if not dated[1:]:
        return dated[0]
    dated = [column for column in dated if not is_named(column.name, LATER_DATE_NAME)] or dated
    fewest = min(column.empty.sum() for column in dated)
    dated = [column for column in dated if column.empty.sum() == fewest]
    most = max(len(set(column.sample)) for column in dated)
    return next(column for column in dated if len(set(column.sample)) >= 0.9 * most)


def name_parts(columns: list[Column]) -> TimeParts:
    """Which part each of the user's columns is: by their names, or else by their order."""
    first, *others = columns
    if not others:
        return {{Look.NUMBER: "number", Look.CLOCK: "clock"}.get(first.look, "date"): first}
    year = next((column for column in columns if names_part(column, "year")), None)
    year_last = len(columns) >= 3 and columns[2].holds_years and not first.holds_years
    if year_last and not any(names_part(column, "month") for column in columns[:2]):
        parts, others = {"date": date_of_parts(columns[:3])}, columns[3:]
    elif year is None and (first.look == Look.DATE or is_packed_date(first)):
        parts = {"date": first}
    elif len(others) == 1 and others[0].look == Look.DATE:
        parts, others = {"date": others[0]}, [first]
    else:
        year = year or next((column for column in columns if column.holds_years), first)
        if not (names_part(year, "year") or year.holds_years) and any(
            names_part(year, part) for part in PART_NAMES
        ):
            raise _no_year(columns)
        parts, others = {"year": year}, [column for column in columns if column is not year]
    while others:
        following = _next_parts(parts)
        named = [(part, c) for part in following for c in others if names_part(c, part)]
        if not following:
            raise QdecastError(
                f"Cannot tell what {others[0].label} adds to the time. Check --time."
            )
        part, column = named[0] if named else (following[0], others[0])
        parts[_part_held(column, part)] = column
        others.remove(column)
    return parts


def _no_year(columns: list[Column]) -> QdecastError:
    return QdecastError(
        f"The time in {', '.join(column.label for column in columns)} has no year. Add a "
        "column of years, or give --time none to take the rows as evenly spaced."
    )


def _part_held(column: Column, expected: str) -> str:
    """The expected part, unless the column's own cells show another."""
    if column.look == Look.CLOCK:
        return "clock"
    numbers = part_numbers(column, expected) if expected in ("hour", "month") else None
    if numbers is None:
        return expected
    if expected == "hour":
        return interval_of(numbers) or expected
    is_day_of_year = not column.name and np.median(numbers) > 53
    return "day" if is_day_of_year else expected


def _next_parts(parts: TimeParts) -> tuple[str, ...]:
    last = list(parts)[-1]
    return _NEXT.get("day" if last == "date" else last, ())


def _year_and_parts(free: list[Column]) -> TimeParts:
    for year in free:
        if names_part(year, "year") and part_numbers(year, "year") is not None:
            parts = _with_finer_parts({"year": year}, free)
            if len(parts) > 1:
                return parts
    if len(free) > 2 and free[2].holds_years and all(map(_holds_days_or_months, free[:2])):
        return _with_finer_parts({"date": date_of_parts(free[:3])}, free[3:])
    if len(free) > 1 and free[0].holds_years and runs_like_time(free[0]):
        parts = _with_finer_parts({"year": free[0]}, free)
        return parts if len(parts) > 1 else {}
    return {}


def _with_finer_parts(parts: TimeParts, free: list[Column]) -> TimeParts:
    """Add the columns that go on where `parts` stop, such as an hour after a date."""
    if "date" in parts:
        clocks = {re.sub(r"^\S+", "", cell.replace("T", " ")) for cell in parts["date"].sample}
        if len(clocks) > 1 and any(":" in clock for clock in clocks):
            return parts
    while following := _next_parts(parts):
        others = [column for column in free if column not in parts.values()]
        clock = next((column for column in others if column.look == Look.CLOCK), None)
        if not clock and not any(_could_be_part(column, following) for column in others):
            break
        # A daily table may give the time of each day's peak, which is no part of its grid.
        needed = _repeats(parts) or len(next(iter(parts.values())).lines) <= 2
        if "hour" in following and clock and (needed or clock.distinct == 1):
            return parts | {"clock": clock}
        if "hour" in following and needed and (interval := _interval_among(others, parts)):
            return parts | interval
        found = [(part, c) for part in following for c in others if _fits(c, part, parts, needed)]
        if not found or (len(others) == 1 and not found[0][1].name and not _repeats(parts)):
            break
        parts = parts | dict(found[:1])
    return parts


def _interval_among(columns: list[Column], day: TimeParts) -> TimeParts:
    """A column that counts the intervals of each day, and not the days themselves."""
    for column in columns:
        named = is_named(column.name, INTERVAL_NAME) or names_part(column, "hour")
        numbers = part_numbers(column, "hour") if named else None
        interval = None if numbers is None else interval_of(numbers)
        if interval and _distinct(day | {interval: column}) > 2 * _distinct(day):
            return {interval: column}
    return {}


def _could_be_part(column: Column, parts: tuple[str, ...]) -> bool:
    """A quick look at the sample, which spares a large file the search for repeated times."""
    sample = replace(column, content=texts(column.sample or [""]))
    wanted = len(column.name) < 2 or names_time(column.name) or is_named(column.name, INTERVAL_NAME)
    return _holds_months(column) or (wanted and part_numbers(sample, parts[0]) is not None)


def _fits(column: Column, part: str, parts: TimeParts, needed: bool) -> bool:
    """Whether a column is the next part: by its name, or by its place if the times need it."""
    beside = column.number == list(parts.values())[-1].number + 1
    named = names_part(column, part) or (part == "hour" and is_named(column.name, "time|zeit"))
    named = named or (beside and column.name.lower() == part[0])
    # One name throughout, such as MAR for Morocco, is no month.
    if (
        part == "month"
        and _holds_months(column)
        and (column.varies or named or len(column.lines) < 3 or (needed and beside))
    ):
        return True
    if named and not beside and is_named(column.name, "mm|min|mn|period"):
        return False
    if not named and (column.name or not beside or not needed or part in ("quarter", "week")):
        return False
    numbers = part_numbers(column, part)
    if numbers is None or (part in ("hour", "minute", "second") and not needed and np.ptp(numbers)):
        return False
    hours = numbers.max() <= 24 and (0 in numbers or 24 in numbers)
    if part == "hour" and not (named or hours):
        return False
    low, high = RANGES[part]
    inside = ((numbers >= low) & (numbers <= high)).mean()
    return bool(inside == 1 or (named and inside > 0.9))


def _distinct(parts: TimeParts) -> int:
    codes = pd.DataFrame({part: column.codes for part, column in parts.items()})
    return int((~codes.duplicated()).sum())


def _repeats(parts: TimeParts) -> bool:
    return _distinct(parts) < 0.9 * len(next(iter(parts.values())).lines)


def _holds_months(column: Column) -> bool:
    return bool(column.sample) and all(map(month_or_season, column.sample))


def _holds_days_or_months(column: Column) -> bool:
    short = not column.name and matches(column.cells, r"[0-3]?\d").all()
    return bool(short) or _holds_months(column)


def date_of_parts(columns: list[Column]) -> Column:
    """A day, a month and a year in an unknown order, as one column of dates."""
    cells = pc.binary_join_element_wise(*(column.cells for column in columns), texts([" "])[0])
    name = " ".join(column.label for column in columns)
    return replace(columns[-1], name=name, content=cells, joins=tuple(columns))


def _lone_time(free: list[Column], values_named: bool) -> TimeParts:
    """A single column: by its name, or else because it comes first and runs like time."""
    numeric = [c for c in free if c.look == Look.NUMBER and not _names_series(c)]
    for column in numeric:
        varies = column.varies or column is numeric[0] or is_packed_date(column)
        # Short names such as ts also stand for temperatures.
        doubtful = is_named(column.name, "ts|dt|temps|tiempo|period") and column is not numeric[0]
        if is_named(column.name, DATE_NAME) and varies and not doubtful:
            return {"number": column}
    for column in free:
        if column.look == Look.CLOCK:
            return {"clock": column}
        if column.look == Look.TEXT and is_named(column.name, "dates?|datetime|timestamp|datum"):
            return {"date": column}
    for column in numeric[:-1]:
        if len(column.sample[0]) >= 8 and column.varies and is_packed_date(column):
            return {"number": column}
    for column in numeric:
        sure = names_part(column, "year") or (column.name == "t" and column is numeric[0])
        sure = sure or (names_part(column, "week") and len(column.sample[0]) == len("202401"))
        if sure or (names_time(column.name) and runs_like_time(column)):
            return {"number": column}
    leading = numeric[:2] if len(numeric) > 2 and is_counter(numeric[0]) else numeric[:1]
    for column in reversed(leading):
        # The last column of numbers is the values, unless the user has named those.
        later = any(c.look == Look.NUMBER and c.number > column.number for c in free)
        spare = later or (column.number == 1 and values_named)
        if spare and (is_packed_date(column) or runs_like_time(column)):
            if column.name and not is_named(column.name, COUNT_NAME):
                notice(
                    f"Took {column.label} as the time. --time or --value says otherwise.",
                    kind=ROLE_GUESSED,
                )
            return {"number": column}
    return {}


def _names_series(column: Column) -> bool:
    named = column.name == "y" or is_named(column.name, ID_NAME)
    return named and (column.name.lower() != "id" or not is_counter(column))


def is_counter(column: Column) -> bool:
    """Row numbers, as pandas and R write them, or as in a list: 1), 2), 3)."""
    if column.name and not is_named(column.name, f"{COUNT_NAME}|(.* )?id|instant|record|cycle"):
        return False
    first = "".join(column.sample[:1])
    numbers = column_numbers(column) if first in ("0", "1", "0.0", "1.0") else None
    if first == "1)":
        numbers = plain_numbers(pc.utf8_rtrim(column.cells, ")"))
    return numbers is not None and len(numbers) > 1 and bool((np.diff(numbers) == 1).all())


def runs_like_time(column: Column) -> bool:
    """Whether the numbers move one way at even steps, apart from gaps and restarts."""
    numbers = column_numbers(column)
    if numbers is None:
        numbers = plain_numbers(pc.replace_substring(column.cells, ",", "."))
    if numbers is None or not np.isfinite(numbers).all():
        return False
    if len(numbers) < 3:
        return is_named(column.name, COUNT_NAME) or names_time(column.name) or not column.name
    strides = np.diff(numbers)
    moves = strides[strides != 0]
    if not len(moves):
        return column.holds_years
    usual = np.sort(moves)[len(moves) // 2]
    named = is_named(column.name, COUNT_NAME) and (moves > 0).all()
    return bool(named or np.mean(np.abs(moves - usual) < 0.12 * abs(usual)) >= 0.7)


def names_part(column: Column, part: str) -> bool:
    return is_named(column.name, PART_NAMES[part])
