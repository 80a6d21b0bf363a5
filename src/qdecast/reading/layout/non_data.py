"""Text that is no data: comments, and whole files in which there is no table to find."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from qdecast.arrays import Bools, Ints
from qdecast.errors import QdecastError
from qdecast.reading.cells import (
    PATTERNS,
    CellRows,
    Look,
    commonest,
    is_datum,
    look_of,
    matches,
    sample_rows,
)
from qdecast.reading.layout.headers import has_number
from qdecast.reading.record import ReadRecord, letters
from qdecast.reading.sheet import NoRows
from qdecast.reading.sources.splitting import COMMENT, NUMBERED, WHITE_SPACE

# More than any number, time or range of times has.
_MANY_DIGITS = 40


def comments(rows: CellRows) -> Bools:
    """The lines that open with a comment mark, but not #N/A, or a series named "% humidity"."""
    first = rows.column(0)
    marked = matches(first, rf"(?s){COMMENT}.*")
    if not marked.any():
        return marked
    marked = marked & ~matches(first, PATTERNS[Look.MISSING])
    if rows.delimiter == WHITE_SPACE:
        return marked
    numbered = marked & matches(first, NUMBERED)
    if numbered.any() and (
        numbered.sum() > len(rows) / 2 or Look.DATE in map(look_of, rows[np.argmax(numbered)][1:])
    ):
        marked &= ~numbered
    plain = np.flatnonzero(~marked & (rows.widths > 0))
    sample = first.take(plain[sample_rows(len(plain))]).to_pylist()
    if sum(look_of(cell) != Look.TEXT for cell in sample) > len(sample) / 2:
        return marked  # The first column holds no names.
    length = commonest(rows.lengths[plain if len(plain) else marked])
    top = int(plain[np.argmax(rows.lengths[plain] == length)]) if len(plain) else 0
    candidates = np.flatnonzero(marked & (rows.lengths == length))
    labels = first.take(candidates).to_pylist()
    counts, others = Counter(labels), set(first.take(plain).unique().to_pylist())
    names = {
        label
        for label, row in dict(zip(labels, candidates, strict=True)).items()
        if _names_a_series(rows[row], counts[label] > 1, int(row) >= top, others)
    }
    marked[candidates] = [label not in names for label in labels]
    return marked


def _names_a_series(cells: list[str], repeats: bool, in_table: bool, others: set[str]) -> bool:
    """A row that was commented out starts with a date, or with the name of another series."""
    label = re.sub(rf"^{COMMENT}+\s*", "", cells[0])
    if not label or label in others or look_of(label) == Look.DATE:
        return False
    dated = len(cells) > 2 and Look.DATE in map(look_of, cells[1:])
    mostly_data = sum(map(is_datum, cells[1:])) > max(2, len(cells) / 2)
    return any(map(is_datum, cells[1:])) and (repeats or (in_table and (dated or mostly_data)))


def check_has_rows(rows: CellRows, earlier: ReadRecord) -> None:
    """Refuse a file that is empty, or that has no data under the header of an earlier file."""
    filled = np.flatnonzero(rows.widths > 0)
    if not len(filled):
        raise NoRows
    if len(filled) < 1000 and any(earlier.names):
        names = set(map(letters, earlier.names))
        for place, cells in enumerate(lines := [rows[row] for row in filled]):
            # A folder's models know only the columns that they use, in an order of their own.
            if earlier.is_header("".join(cells)) or names <= set(map(letters, cells)):
                if not any(has_number(cell) for below in lines[place + 1 :] for cell in below):
                    raise NoRows
                return


def check_is_table(rows: CellRows, used: Ints) -> None:
    """Refuse a format whose lines are full of numbers, but not parted as a table's are."""
    sample = used[sample_rows(len(used), 10)]
    packed = [row for row in sample if _is_packed(rows[row])]
    if len(packed) > len(sample) / 3:
        raise QdecastError(
            f"This is an unsupported format: line {rows.lines[packed[0]]} "
            f"({' '.join(rows[packed[0]])[:30]!r}) has numbers that no comma, semicolon, tab, bar "
            "or space parts into columns. Export the data as CSV, with a row for each time."
        )


def _is_packed(cells: list[str]) -> bool:
    crowded = (sum(map(str.isdigit, cell)) > max(_MANY_DIGITS, len(cell) / 2) for cell in cells)
    return any(crowded) and not any(map(is_datum, cells))
