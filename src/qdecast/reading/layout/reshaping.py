"""Tables whose time runs along the rows, turned so that it runs down a column."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdecast.arrays import Ints
from qdecast.errors import notice
from qdecast.reading.cells import YEAR_DIGITS, Look, look_of, matches, texts
from qdecast.reading.layout.headers import are_times
from qdecast.reading.sheet import Column, Sheet
from qdecast.reading.values.numbers import plain_numbers
from qdecast.reading.values.times import INTERVALS
from qdecast.reading.vocabulary import INTERVAL_NAME, PART_NAMES, is_named, month_or_season
from qdecast.series.clocks import read_clocks
from qdecast.series.months import month_number

_MONTHS = [str(month) for month in range(1, 13)]
_SPLIT_YEAR = rf"{YEAR_DIGITS}[-/](?:\d\d|{YEAR_DIGITS})"


class Across(NamedTuple):
    part: str  # such as "month"; empty if the columns only count
    columns: list[Column]
    labels: list[str]


def find_across(sheet: Sheet) -> Across | None:
    return _dates_across(sheet) or _parts_across(sheet) or _series_a_row(sheet)


def unpivot(sheet: Sheet, across: Across) -> Sheet:
    """The sheet with one value a row. Totals after the times are dropped."""
    part, columns, labels = across
    rows = np.repeat(np.arange(len(sheet)), len(columns))
    within = np.tile(np.arange(len(columns)), len(sheet))
    cells = pa.concat_arrays([column.cells for column in columns]).take(within * len(sheet) + rows)
    # The labels are on the left, unless the times start there.
    first = min(column.number for column in columns)
    before = sheet.columns[: first - 1] or [c for c in sheet.columns[-1:] if c not in columns]
    day = next(filter(_holds_days, before), None) if part == "month" else None
    if part == "day" or day:
        # Short months are padded to 31 days.
        early = within < 28 if day is None else ~matches(day.cells, "29|30|31")[rows]
        real = early | ~matches(cells, r"[^\d]*|-9[9.]+0*")
        rows, within, cells = rows[real], within[real], cells.filter(pa.array(real))
    lines = columns[0].lines[rows]
    turned = [
        replace(c, name="day" if c is day else c.name, content=c.cells.take(rows), lines=lines)
        for c in before
    ]
    if part == "month" and columns[0].number == columns[-1].number + 1:
        turned = [_calendar_years(c, columns, within) if _holds_any_years(c) else c for c in turned]
    if part in ("month", "quarter"):
        turned = [replace(c, name="year") if c.holds_years else c for c in turned]
    if part:
        turned.append(Column(part, len(turned) + 1, texts(labels).take(within), lines))
    elif turned:
        named = next((column for column in turned if column.distinct == len(sheet)), turned[0])
        turned = [replace(named, name="unique_id")]
    return replace(
        sheet,
        columns=[*turned, Column("y", len(turned) + 1, cells, lines, decimal=columns[0].decimal)],
    )


def _holds_any_years(column: Column) -> bool:
    split = column.look == Look.DATE and matches(texts(column.sample), _SPLIT_YEAR).all()
    return bool(column.holds_years or split)


def _calendar_years(years: Column, by_month: list[Column], month: Ints) -> Column:
    """Rows such as October to September span two years: those in 2019-20, or those up to 2020."""
    numbers = plain_numbers(pc.utf8_slice_codeunits(years.cells, 0, 4))
    if numbers is None or not np.isfinite(numbers).all():
        return years
    if years.holds_years:
        notice("Each row starts in mid-year, and was taken to end in the year that it names.")
    before_january = np.array([column.number < by_month[0].number for column in by_month])
    calendar = numbers.astype(np.int64) + (not years.holds_years) - before_january[month]
    return replace(years, content=pa.array(calendar).cast(pa.large_string()))


def _dates_across(sheet: Sheet) -> Across | None:
    columns = [c for c in sheet.columns if look_of(_bare(c.name)) in (Look.DATE, Look.NUMBER)]
    labels = [_bare(column.name) for column in columns]
    if len(columns) < 3 or not are_times(labels) or sheet.columns[0].look == Look.DATE:
        return None
    return Across("year" if labels[0].isdigit() else "date", columns, labels)


def _bare(name: str) -> str:
    """A year without the dress that R and the World Bank give it: X1960, 1960 [YR1960]."""
    return re.sub(r"^[XYF](\d{4})$|^(\d{4}) \[.*", r"\1\2", name)


def _parts_across(sheet: Sheet) -> Across | None:
    """Months or quarters beside a year, days beside a month, or hours beside a date."""
    columns = sheet.columns
    yearly = any(_holds_any_years(column) for column in (*columns[:4], columns[-1]))
    for number_of in (month_number, month_or_season) if yearly else ():
        by_month = sorted((n, c.number) for c in columns if (n := number_of(c.name)))
        if [month for month, _ in by_month] == list(range(1, 13)):
            ordered = [columns[number - 1] for _, number in by_month]
            return Across("month", ordered, _MONTHS)
    dated = any(column.look == Look.DATE for column in columns[:6])
    by_clock = [column for column in columns if look_of(column.name) == Look.CLOCK]
    if dated and len(by_clock) >= 4:
        return Across("time", by_clock, _past_midnight([column.name for column in by_clock]))
    prefix, run, labels = _numbered_run(sheet)
    if dated and len(run) in INTERVALS.values() and is_named(prefix, f"{INTERVAL_NAME}|h|p|"):
        minutes = range(0, 1440, 1440 // len(run))
        return Across("time", run, [f"{minute // 60}:{minute % 60:02}" for minute in minutes])
    monthly = any(is_named(column.name, PART_NAMES["month"]) for column in columns[:6])
    part = {
        (4, "q"): "quarter" if yearly else "",
        (12, ""): "month" if yearly and not dated else "",
        (12, "m"): "month" if yearly and not dated else "",
        (31, ""): "day" if yearly and monthly else "",
        (31, "d"): "day" if yearly and monthly else "",
        (24, ""): "hour" if dated or monthly else "",
        (24, "h"): "hour" if dated or monthly else "",
    }.get((len(run), prefix[:1]))
    if part:
        return Across(part, run, labels)
    if not sheet.has_header and len(columns) in (13, 14) and _one_row_a_year(columns[0]):
        return Across("month", columns[1:13], _MONTHS)
    if not sheet.has_header and len(columns) == 14 and yearly and _holds_days(columns[1]):
        return Across("month", columns[2:], _MONTHS)
    return None


def _past_midnight(clocks: list[str]) -> list[str]:
    """A row that runs from 00:30 to 00:00, or from 06:00 to 05:00, ends on the next day."""
    starts = [re.split(r" ?[-–]", clock)[0] for clock in clocks]
    times, _ = read_clocks(texts(starts), clocks.__getitem__)
    turns = np.flatnonzero(np.diff(times) < 0)
    if len(turns) != 1 or times[-1] >= times[0]:
        return clocks
    return starts[: turns[0] + 1] + [f"1 day {start}" for start in starts[turns[0] + 1 :]]


def _numbered_run(sheet: Sheet) -> tuple[str, list[Column], list[str]]:
    """The columns named like V2, V3, V4, with their common prefix and their numbers."""
    found = [(c, re.fullmatch(r"(\D*?)[ _]?([0-9]{1,6})", c.name.lower())) for c in sheet.columns]
    numbered = [(c, match) for c, match in found if match and c.look != Look.TEXT]
    numbers = [int(match[2]) for _, match in numbered]
    if len({match[1] for _, match in numbered}) != 1 or set(np.diff(numbers)) != {1}:
        return "", [], []
    return numbered[0][1][1], [column for column, _ in numbered], list(map(str, numbers))


def _series_a_row(sheet: Sheet) -> Across | None:
    first = sheet.columns[0]
    if first.look != Look.TEXT:
        lone = len(sheet) == 1 and len(sheet.columns) > 14 and not sheet.has_header
        return Across("", sheet.columns, []) if lone and first.look == Look.NUMBER else None
    run = _numbered_run(sheet)[1] if sheet.has_header else sheet.columns[1:]
    if len(run) < 4 or first.distinct < len(sheet) or run[0].look != Look.NUMBER:
        return None
    before = sheet.columns[: run[0].number - 1]
    return None if any(column.look != Look.TEXT for column in before) else Across("", run, [])


def _holds_days(column: Column) -> bool:
    counts = column.cells[:31].to_pylist() == [str(day) for day in range(1, 32)]
    return is_named(column.name, PART_NAMES["day"]) or (not column.name and counts)


def _one_row_a_year(column: Column) -> bool:
    years = plain_numbers(column.cells) if column.holds_years else None
    return years is not None and (len(years) == 1 or np.median(np.abs(np.diff(years))) == 1)
