"""Choosing the row that names the columns."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from qdecast.arrays import Bools, Ints
from qdecast.errors import QdecastError
from qdecast.reading.cells import YEAR_DIGITS, CellRows, Look, commonest, is_datum, look_of
from qdecast.reading.sources.splitting import COMMENT, WHITE_SPACE
from qdecast.reading.vocabulary import COUNT_NAME, is_named, names_time
from qdecast.series.months import month_number

_UNIT = (
    r"[(\[].*[)\]]|units?|utc|gmt|[-%]|\d+[sdn]|[ymdhs]+([-/.: ][ymdhs]+)+|°.*|deg.*|\S+/\S+"
    r"|[kmgt]?wh?|[ckm]?m|ft|pp[mb]|[hk]?pa|kg|usd|eur"
)
_ROWS_SEARCHED = 30


def is_wordy(cells: list[str]) -> bool:
    return any(look_of(cell) == Look.TEXT for cell in cells) and not any(map(is_datum, cells))


def is_bare_datum(cell: str) -> bool:
    """A number with a word after it, such as "30 days", may as well name a column."""
    return is_datum(cell) and not re.fullmatch(r"[0-9]+ [^\W\d]{3,}", cell)


def has_number(cell: str) -> bool:
    """Whether a cell is a value, even a spoilt one such as "about 1.5"."""
    return is_datum(cell) or bool(re.fullmatch(r"\D{0,12}(?<![^\W\d])\d+\W\d+", cell))


def header_of_times(rows: CellRows, used: Bools) -> tuple[int, list[str]] | None:
    """A header such as "country, 1960, 1961", which looks like data: its row, and its names."""
    if stacked := _header_in_two_rows(rows, used):
        return stacked
    for row in np.flatnonzero(used)[:_ROWS_SEARCHED]:
        cells = rows[row][: rows.widths[row]]
        times = [cell for cell in cells if is_datum(cell)]
        if len(times) < 3 or is_datum(cells[0]):
            if len(times) > 1:
                return None
        elif are_times(times) and not any(map(is_wordy, [rows[r] for r in _full_above(rows, row)])):
            return int(row), rows[row]
        else:
            return None
    return None


def _header_in_two_rows(rows: CellRows, used: Bools) -> tuple[int, list[str]] | None:
    """Years above their quarters or months: the lower row, and names such as "2020 Q1"."""
    for upper, lower in pairwise(np.flatnonzero(used)[:_ROWS_SEARCHED]):
        names, years, year = rows[lower], rows[upper], ""
        periods = [
            i for i, name in enumerate(names) if month_number(name) or re.fullmatch("Q[1-4]", name)
        ]
        if len(periods) < 4 or len(years) <= periods[0]:
            continue
        over = years[periods[0] :]
        if not over[0] or not all(re.fullmatch(YEAR_DIGITS, cell) for cell in over if cell):
            continue
        for index in range(periods[0], len(names)):
            year = "".join(years[index : index + 1]) or year
            names[index] = f"{year} {names[index]}" if index in periods else names[index]
        return int(lower), names
    return None


def _full_above(rows: CellRows, row: int) -> Ints:
    return np.flatnonzero(rows.widths[:row] >= rows.widths[row])[-1:]


def are_times(labels: list[str]) -> bool:
    """Distinct dates, or years at even steps."""
    if all(look_of(label) == Look.DATE for label in labels):
        return len(set(labels)) == len(labels)
    if not all(re.fullmatch(YEAR_DIGITS, label) for label in labels):
        return False
    strides = set(np.diff([int(label) for label in labels]))
    return len(strides) == 1 and abs(strides.pop()) in (1, 5, 10)


def find_header(
    rows: CellRows, body: Ints, comment: Bools, key: int
) -> tuple[int | None, list[str]]:
    """The header's row, if there is one, and a name for each column."""
    first = _first_full_row(rows, body)
    width, length = len(first), commonest(rows.lengths[body])
    above = np.flatnonzero(rows.widths[: body[0]] > 0)[-_ROWS_SEARCHED:]
    ranked = []
    for row in above:
        names = _names(rows, row, first)
        near = row in above[-3:] and len(names) in (width, length)
        if _can_name(names, width, rows.delimiter) and (near or not comment[row]):
            # A comment right above the rows that names their time is as good as any header.
            heads = comment[above[above > row]].all() and any(map(names_time, names))
            ranked.append((_rank(names, width, key, comment[row] and not heads), int(row)))
    if not ranked:
        return None, []
    _, header = max(ranked)
    return header, header_names(rows, header, body)


def header_names(rows: CellRows, header: int, body: Ints) -> list[str]:
    """The name of each column of the body, from the header's row."""
    names = _names(rows, header, _first_full_row(rows, body))
    if rows.delimiter not in (None, WHITE_SPACE):
        _check_lengths(rows, body, header, len(names))
    return [" ".join(name.split()) for name in names]


def _first_full_row(rows: CellRows, body: Ints) -> list[str]:
    width = commonest(rows.widths[body])
    return rows[body[np.argmax(rows.widths[body] == width)]][:width]


def _names(rows: CellRows, row: int, first: list[str]) -> list[str]:
    names = rows[row]
    names[0] = re.sub(rf"^{COMMENT}+\s*", "", names[0])
    if rows.delimiter == WHITE_SPACE:
        names = [name.rstrip(",") for name in names if name]
        if len(names) > len(first) and rows.source is not None:
            line = re.sub(rf"^\s*{COMMENT}*", "", rows.source[int(row)].as_py()).strip()
            attempts = (re.split(r"\s{2,}|\t", line), re.split(r"\s+(?![(\[])", line))
            names = next((parts for parts in attempts if len(parts) == len(first)), names)
    elif rows.delimiter == "\t" and len(names) > len(first) == sum(map(bool, names)) and names[-1]:
        names = [name for name in names if name]  # Extra tabs line the names up on a screen.
    if len(names) == len(first) - 1:
        looks = [look_of(cell) for cell in first]
        if rows.delimiter == WHITE_SPACE and Look.CLOCK in looks[1:]:
            names.insert(looks.index(Look.CLOCK, 1), "")
        elif _lacks_index_name(names, first):
            names.insert(0, "")
    return names


def _lacks_index_name(names: list[str], first: list[str]) -> bool:
    """R leaves out the name of its row labels, and a year-by-month table that of its years."""
    if not names or names_time(names[0]) or is_named(names[0], COUNT_NAME):
        return first[0] == "1" and len(first) > 2 and look_of(first[1]) == Look.DATE
    return first[0] == "1" or len(names) == 12 or look_of(first[0]) == Look.DATE


def _can_name(names: list[str], width: int, delimiter: str | None) -> bool:
    filled = [name for name in names if name]
    if not filled or (delimiter == WHITE_SPACE and not width <= len(names) <= width + 6):
        return False
    if delimiter == WHITE_SPACE and len(names) > width and not names_time(names[0]):
        return False
    if not names[0] and len(names) >= width > 1 and len(filled) >= width - 1:
        return True
    if is_datum(filled[0]) or not re.search(r"\w", "".join(filled)):
        return False
    # "Latitude, 52.1" is a note, but "Date, 2019, 2020" is a header.
    years = names_time(filled[0]) and Look.DATE not in map(look_of, filled)
    # Many numbers may name columns, such as hours or depths, if each has one of its own.
    numbered = len(filled) > 4 and len(set(filled)) == len(filled) >= width - 1
    timed = len(filled) > 4 and names_time(filled[0])
    plain = not any(map(is_bare_datum if len(filled) > 2 else is_datum, filled))
    plain = plain or years or timed or (numbered and len(names) >= width)
    return plain and len(filled) >= min(2, width)


def _rank(names: list[str], width: int, key: int, comment: bool) -> tuple[int, ...]:
    """Best is a row that names every column, in words that are not units. Then the nearest."""
    filled = [name for name in names if name]
    units = sum(
        bool(re.fullmatch(_UNIT, name, re.IGNORECASE)) and not names_time(name) for name in filled
    )
    timed = key < len(names) and names_time(names[key])
    return (
        len(filled) >= width - 1 and len(names) >= width,
        not _is_legend(filled),
        timed or not any(map(has_number, filled)),
        units < len(filled) and (units <= len(filled) / 2 or timed),
        not comment,
        timed,
        -units,
        len(set(filled)) == len(filled),
    )


def _is_legend(cells: list[str]) -> bool:
    """Prose that the delimiter has cut up, such as "Sight (0=none, 1=poor)"."""
    unclosed = any(cell.count("(") != cell.count(")") for cell in cells)
    return sum("=" in cell for cell in cells) > len(cells) / 2 or (
        unclosed and "=" in "".join(cells)
    )


def _check_lengths(rows: CellRows, body: Ints, header: int, count: int) -> None:
    """A number beyond the last name means that a delimiter has cut a cell in two."""
    for row in body[rows.widths[body] > count][:1000]:
        if any(map(is_datum, rows[row][count:])):
            raise QdecastError(
                f"Line {rows.lines[row]} has {rows.widths[row]} cells, but the header on line "
                f"{rows.lines[header]} has {count}. Name every column, and put quotes round "
                f"cells that contain {rows.delimiter!r}. If that line is not the header, give the "
                "right one with --header, or --header 0 for none."
            )
