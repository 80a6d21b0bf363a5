"""Putting a time together from its columns: a date and a clock, or a year, month and day."""

from __future__ import annotations

import re
from calendar import isleap
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from qdecast.arrays import Ints
from qdecast.errors import QdecastError, notice
from qdecast.reading.cells import matches
from qdecast.reading.context import Context
from qdecast.reading.sheet import Column, Sheet
from qdecast.reading.values.numbers import read_numbers
from qdecast.reading.values.serials import read_serials
from qdecast.reading.vocabulary import PART_NAMES, is_named, month_or_season
from qdecast.series import months
from qdecast.series.clocks import read_clocks, with_zone
from qdecast.series.dates import full_years, iso_dates, midnight_of, read_dates
from qdecast.series.placing import CLOCK_CHANGE_MONTHS
from qdecast.series.spans import DAY, HOUR, MINUTE, SECOND, WEEK, YEAR
from qdecast.series.stamps import Stamps, from_utc

# The parts that count from 1 at midnight, and how many of each a day has.
INTERVALS = {"half-hour": 48, "quarter-hour": 96, "10 minutes": 144, "5 minutes": 288}
RANGES = {
    "year": (0, 9999),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day": (1, 366),
    "hour": (0, 2400),
    "minute": (0, 59),
    "second": (0, 60),
    **{name: (1, count + count // 24) for name, count in INTERVALS.items()},
}
# A part may have a letter before it, a unit after it, or be a range such as 13 - 14.
_PART = r"(?:[QMWH]|HE ?)?([0-9]{1,6})(?:\.0*| ?(?:h|uhr|utc|[年月日时時])|\s?[-–]\s?[0-9]{1,2})?"
# Columns by their part: "date", "clock", "number", or a part such as "year".
TimeParts = dict[str, Column]
# Most clocks change at this time of the night, or within an hour of it.
_CLOCKS_CHANGE = 2 * HOUR
# A shorter run of rows in another year is a slip, not a month.
_SHORTEST_MONTH = 27 * DAY
# A typical year leaves out 29 February, so a jump misses whole years by a little.
_SLACK = 2 * DAY
_FEWEST_ROWS = 2 * 28


def part_numbers(column: Column, part: str) -> Ints | None:
    """A part as whole numbers. A year left blank, as under a merged cell, is the one above."""
    encoded = column.encoded
    numbers = []
    for text in encoded.dictionary.to_pylist():
        digits = re.fullmatch(_PART, text, re.IGNORECASE)
        if digits and part != "hour" and re.search("[-–]", text):
            return None
        month = month_or_season(text) if part == "month" else None
        if not (digits or month or (part == "year" and not text)):
            return None
        numbers.append(month or (int(digits[1]) if digits else -1))
    values = np.array(numbers)[encoded.indices.to_numpy()]
    above = np.maximum.accumulate(np.where(values >= 0, np.arange(len(values)), 0))
    return np.asarray(values[above]) if values[0] >= 0 else None


def read_time(parts: TimeParts, sheet: Sheet, context: Context) -> Stamps:
    facts, first = context.facts, next(iter(parts.values()))
    may_be_weeks = len(parts) == 1 and _are_dates(sheet, context) is not False
    if may_be_weeks and (weeks := _spelt_as_weeks(first)):
        return _dates(weeks, context)
    if column := parts.get("number"):
        numbers, _ = read_numbers(column, sheet, context)
        if not np.isfinite(numbers).all():
            place = column.place(np.argmin(np.isfinite(numbers)))
            raise QdecastError(f"{place} is not a time. Correct it, or check --time.")
        return read_serials(column, numbers, _are_dates(sheet, context), context)
    if list(parts) == ["clock"]:
        facts["time format"] = "time of day, without a date"
        ticks, _ = read_clocks(parts["clock"].cells, parts["clock"].place, longest=10**6)
        return Stamps("duration", ticks, ticks)
    if "date" in parts:
        if len(parts) == 1:
            return _dates(parts["date"], context)
        stamps = _dates(parts["date"].filled_down(), context)
        wall = stamps.wall - stamps.wall % DAY
    else:
        facts["time format"] = ", ".join(parts)
        wall = _midnights(parts)
    if column := parts.get("clock"):
        # Beside a date, 00:00-00:30 is a range and not a UTC offset.
        starts = pc.replace_substring_regex(column.cells, r"^(\d\d?:\d\d)-\d\d?:\d\d$", r"\1")
        clock, offsets = read_clocks(starts, column.place)
        return with_zone(wall + clock, offsets, column.place)
    wall = wall + _time_of_day(parts, wall)
    return Stamps("date", wall, wall)


def _spelt_as_weeks(column: Column) -> Column | None:
    """2021-05 or 202105 is a week if the header says so."""
    year_and_week = r"(\d{4})[-/]?([0-5]\d)"
    named = is_named(column.name, rf"(.* )?({PART_NAMES['week']}|yearweek|epiweek|yyyyww)")
    if not (named and matches(column.cells, year_and_week).all()):
        return None
    return replace(
        column, content=pc.replace_substring_regex(column.cells, year_and_week, r"\1-W\2")
    )


def _are_dates(sheet: Sheet, context: Context) -> bool | None:
    """Whether times such as 45292 are dates. None leaves it to their size and their header."""
    if (dates := context.options.get("dates")) is not None:
        return dates
    if context.timeline:
        return context.timeline.dated
    # Our own forecasts spell their dates out.
    return False if {"ds", "forecast"} <= {column.name for column in sheet.columns} else None


def _dates(column: Column, context: Context) -> Stamps:
    dayfirst = context.options.get("dayfirst")
    dayfirst = context.earlier.dayfirst if dayfirst is None else dayfirst
    if column.parsed and column.parsed.ticks is not None:
        dates = iso_dates(column.parsed.ticks)
    else:
        dates = read_dates(column.cells, column.place, dayfirst)
    context.facts["time format"] = dates.spelling
    context.record.dayfirst = dayfirst if dates.dayfirst is None else dates.dayfirst
    return from_utc(dates.stamps.ticks, column.zone) if column.zone else dates.stamps


def _checked(parts: TimeParts, part: str, default: int) -> Ints:
    if part not in parts:
        return np.array(default)
    column, (low, high) = parts[part], RANGES[part]
    numbers = part_numbers(column, part)
    fine = (
        matches(column.cells, r"\d{1,6}")
        if numbers is None
        else (numbers - low) % 10**7 <= high - low
    )
    if numbers is None or not fine.all():
        raise QdecastError(
            f"Cannot read {column.place(np.argmin(fine))} as the {part}. "
            "Correct it, or check --time."
        )
    return numbers


def _midnights(parts: TimeParts) -> Ints:
    year = _checked(parts, "year", 0)
    year = full_years(year, np.full(len(year), year.max() < 100))
    month = _checked(parts, "month", 1) + 3 * (_checked(parts, "quarter", 1) - 1)
    day = _checked(parts, "day", 1)
    if "week" in parts:
        fourth, valid = midnight_of(year, month, np.array(4))
        midnight = (
            fourth - months.weekday_of(fourth) * DAY + (_checked(parts, "week", 1) - 1) * WEEK
        )
    elif "month" in parts:
        midnight, valid = midnight_of(year, month, day)
    else:
        midnight, valid = midnight_of(year, month, np.array(1))
        midnight = midnight + (day - 1) * DAY
        valid &= months.month_of(midnight) // 12 + 1970 == year
    if not valid.all():
        place = parts.get("day", parts["year"]).place(np.argmin(valid))
        raise QdecastError(f"The calendar has no such day as {place}. Correct or drop the row.")
    return midnight


def _time_of_day(parts: TimeParts, midnights: Ints) -> Ints:
    for name in INTERVALS.keys() & parts.keys():
        return on_the_clock(midnights, _checked(parts, name, 1), INTERVALS[name])
    hour, minute = _checked(parts, "hour", 0), _checked(parts, "minute", 0)
    if (
        hour.max() == 25
        and hour.min() > 0
        and (months.weekday_of(midnights[hour == 25]) == 6).all()
    ):
        hour = on_the_clock(midnights, hour, 24) // HOUR + 1
    if hour.max() > 24:
        packed = (hour % 100 < 60) & (hour.max() >= 100)
        if not (packed | (hour <= 24)).all():
            place = parts["hour"].place(np.argmin(packed | (hour <= 24)))
            raise QdecastError(f"Cannot read {place} as the hour. Correct it, or check --time.")
        hour, minute = np.divmod(hour, 100)
    return np.asarray(hour * HOUR + minute * MINUTE + _checked(parts, "second", 0) * SECOND)


def interval_of(numbers: Ints) -> str | None:
    """The interval whose day ends on the highest number, or an hour later when clocks go back."""
    counted = (name for name, n in INTERVALS.items() if numbers.max() in (n, n + n // 24))
    return next(counted, None) if numbers.min() >= 1 else None


def on_the_clock(midnights: Ints, numbers: Ints, per_day: int) -> Ints:
    """The time of day at which each interval starts, also on days of 23 or 25 hours."""
    step = DAY // per_day
    elapsed = (numbers - 1) * step
    length = pd.Series(numbers).groupby(midnights).transform("max").to_numpy() * step
    in_season = np.isin(months.month_of(midnights) % 12 + 1, CLOCK_CHANGE_MONTHS)
    may_change = in_season & (months.weekday_of(midnights) == 6)
    short = (length == DAY - HOUR) & may_change & (elapsed >= _CLOCKS_CHANGE)
    long = (length == DAY + HOUR) & (elapsed >= _CLOCKS_CHANGE + HOUR)
    if short.any() or long.any():
        notice("Days of 23 or 25 hours were put on the local clock, which was changed at 02:00.")
    return np.asarray(elapsed + HOUR * short - HOUR * long)


def as_one_year(stamps: Stamps) -> Stamps:
    """If the times run through one year while the year jumps to and fro, they get a single one."""
    ticks = stamps.ticks
    if stamps.kind != "date" or len(ticks) < _FEWEST_ROWS:
        return stamps
    step = int(ticks[1] - ticks[0])
    if not 0 < step * len(ticks) <= 366 * DAY:
        return stamps
    breaks = np.flatnonzero(ticks[1:] - ticks[:-1] != step) + 1
    jumps = ticks[breaks] - ticks[breaks - 1] - step
    runs = np.diff([0, *breaks, len(ticks)]) * step
    by_whole_years = abs(jumps - YEAR * np.rint(jumps / YEAR)) <= _SLACK
    if not ((jumps < -_SLACK).any() and by_whole_years.all() and runs.min() >= _SHORTEST_MONTH):
        return stamps
    start = int(stamps.wall[0])
    if isleap(year := 1970 + int(months.month_of(start)) // 12):
        start, year = months.add_months(start, -12), year - 1
    notice(f"The months come from different years, as in a typical year. All were dated {year}.")
    wall = start + step * np.arange(len(ticks))
    return Stamps("date", wall + (ticks[0] - stamps.wall[0]), wall, stamps.zone)
