"""NEM12, the format in which Australia's meters report: a row for each day, under its channel.

200,NMI,configuration,register,suffix,stream,serial,unit,minutes
300,date,a value for each interval,quality
400,first interval,last interval,quality
"""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa

from qdecast.errors import QdecastError, notice
from qdecast.reading.cells import CellRows, matches, texts
from qdecast.reading.sheet import Column, Sheet
from qdecast.series.dates import read_dates
from qdecast.series.spans import MINUTE

_MINUTES_A_DAY = 1440
_NO_DATA = "N"  # the quality of a value that only holds the place


def is_nem12(rows: CellRows) -> bool:
    filled = np.flatnonzero(rows.widths > 0)
    top = [rows[row] for row in filled[:3]]
    top = top[1:] if top and top[0][0] == "100" else top
    if [cells[0] for cells in top[:2]] != ["200", "300"]:
        return False
    return len(top[0]) > 8 and len(top[1]) > 24 and bool(re.fullmatch(r"\d{8}", top[1][1]))


def nem12_sheet(rows: CellRows) -> Sheet:
    """A row for each interval, at its start. A series is named by its meter and channel."""
    days: dict[tuple[str, str], tuple[int, list[str]]] = {}
    units: dict[str, str] = {}
    name, count, values, given = "", 0, [""], 0
    for row in np.flatnonzero(matches(rows.column(0), "[234]00")):
        cells, line = rows[row], int(rows.lines[row])
        if cells[0] == "200":
            name, count = _channel(cells, line, units)
        elif cells[0] == "300":
            values, quality = cells[2 : 2 + count], "".join(cells[2 + count : 3 + count])
            if len(values) < count or re.match(r"[-.\d]", quality) or values[-1][:1].isalpha():
                raise QdecastError(
                    f"Line {line} should have {count} values, by the interval of the 200 record "
                    "above it. Correct it, or fetch the file again."
                )
            values = [""] * count if quality == _NO_DATA else values
            days[name, cells[1]], given = (line, values), given + 1
        elif cells[3:4] == [_NO_DATA] and cells[1].isdigit() and cells[2].isdigit():
            run = slice(int(cells[1]) - 1, int(cells[2]))
            values[run] = [""] * len(values[run])
    if given > len(days):
        notice(f"{given - len(days):,} day(s) came again, and the later row replaced the earlier.")
    return _long_sheet(days, rows)


def _channel(cells: list[str], line: int, units: dict[str, str]) -> tuple[str, int]:
    """The series' name, and the number of its intervals in a day."""
    minutes = int(cells[8]) if re.fullmatch(r"[1-9]\d?", "".join(cells[8:9])) else 0
    if not minutes or _MINUTES_A_DAY % minutes:
        raise QdecastError(f"Line {line} gives no interval in minutes as its 9th cell. Correct it.")
    name, unit = f"{cells[1]}/{cells[4]}", cells[7].upper()
    if units.setdefault(name, unit) != unit:
        raise QdecastError(
            f"{name} changes from {units[name]} to {unit} on line {line}. Keep one of the two."
        )
    return name, _MINUTES_A_DAY // minutes


def _long_sheet(days: dict[tuple[str, str], tuple[int, list[str]]], rows: CellRows) -> Sheet:
    lines = np.array([line for line, _ in days.values()])
    counts = np.array([len(values) for _, values in days.values()])
    day = np.repeat(np.arange(len(days)), counts)
    dates = Column("date", 2, texts([date for _, date in days]), lines)
    minutes = np.concatenate([np.arange(0, _MINUTES_A_DAY, _MINUTES_A_DAY // n) for n in counts])
    ticks = read_dates(dates.cells, dates.place).stamps.wall[day] + minutes * MINUTE
    named = {
        "unique_id": texts([name for name, _ in days]).take(day),
        "ds": pa.array(ticks.astype("M8[us]")).cast(pa.large_string()),
        "y": texts([cell for _, values in days.values() for cell in values]),
    }
    columns = [
        Column(name, n, cells, lines[day]) for n, (name, cells) in enumerate(named.items(), 1)
    ]
    return Sheet(columns, rows.delimiter, rows.decimal or ("." if rows.delimiter == "," else None))
