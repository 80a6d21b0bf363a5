"""Finding the table among titles, comments, units and footers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdecast.arrays import Bools, Ints
from qdecast.errors import QdecastError, notice
from qdecast.reading.cells import (
    PATTERNS,
    YEAR_DIGITS,
    CellRows,
    Look,
    Texts,
    check_cell_count,
    is_datum,
    look_of,
    matches,
    sample_rows,
)
from qdecast.reading.context import Context
from qdecast.reading.layout.alignment import align
from qdecast.reading.layout.headers import (
    find_header,
    has_number,
    header_names,
    header_of_times,
    is_bare_datum,
    is_wordy,
)
from qdecast.reading.layout.non_data import check_has_rows, check_is_table, comments
from qdecast.reading.layout.periods import are_periods
from qdecast.reading.sheet import Column, NoRows, Sheet
from qdecast.reading.sources.splitting import COMMENT, WHITE_SPACE
from qdecast.reading.vocabulary import TOTAL_NAME, is_named

_MOST_NOTES = 300
# These show the shape of a table that the user has pointed at.
_ROWS_AT_TOP = 20
_CELLS_SEEN = 40


@dataclass(frozen=True)
class RowShape:
    """The usual row of data: its first date, or else its first number, is at `key`."""

    key: int
    look: Look
    width: int
    # Where else rows have a date, and where a number. An order not yet shipped lacks one date.
    other_dates: tuple[int, ...] = ()
    numbers: tuple[int, ...] = ()


def find_table(rows: CellRows, context: Context) -> Sheet:
    """The table's columns, under the header that the user gave or else the likeliest one."""
    header_line, skip = given_lines(rows, context)
    context.record.header, context.record.skip = header_line, skip
    if header_line and header_line not in rows.lines[rows.widths > 0]:
        raise QdecastError(f"Line {header_line} is empty or past the end. Check --header.")
    check_has_rows(rows, context.earlier)
    rows = rows.starting_at(header_line or (skip or 0) + 1)
    comment = comments(rows) | (rows.lines <= (skip or 0))
    if not (header_line or skip):
        check_is_table(rows, np.flatnonzero((rows.widths > 0) & ~comment))
    body, header, names = _body_and_header(
        rows, comment, header_line, placed=bool(header_line or skip)
    )
    if not len(body):
        raise NoRows
    context.facts["header line"] = "none" if header is None else str(rows.lines[header])
    context.facts["data lines"] = f"{rows.lines[body[0]]} to {rows.lines[body[-1]]}"
    around = [*range(min(body[0], _MOST_NOTES)), *range(body[-1] + 1, len(rows))[:_MOST_NOTES]]
    notes = [" ".join(rows[row]).strip() for row in around]
    columns = _columns(rows, body, names)
    return Sheet(columns, rows.delimiter, rows.decimal, notes, header_was_sought=True)


def given_lines(rows: CellRows, context: Context) -> tuple[int | None, int | None]:
    """--header and --skip, or else the place of an earlier file's header in this one.

    Under its notes, a day's file may have too few rows to show where its table is.
    """
    header, skip = context.options.get("header"), context.options.get("skip")
    earlier = context.earlier
    if header is not None or skip is not None:
        return None if header is None else int(header), None if skip is None else int(skip)
    was_given = earlier.header is not None or earlier.skip is not None
    if not any(earlier.names):
        if not was_given:
            return None, None
        return earlier.header, _lines_before_data(rows, earlier.skip or 0, len(earlier.names))
    # The notes above the header may have grown or gone, so it is sought by its names.
    top = range(min(len(rows), (earlier.header or earlier.skip or 0) + _MOST_NOTES))
    found = [row for row in top if earlier.is_header("".join(rows[row]))]
    if not found or (not was_given and (found[1:] or len(rows) > _MOST_NOTES)):
        return None, None
    line = int(rows.lines[found[0]])
    under_header = (earlier.skip or 0) - earlier.header if earlier.header else 0
    return line, line + under_header if under_header > 0 else None


def _lines_before_data(rows: CellRows, skip: int, width: int) -> int:
    """An earlier file's --skip, unless every line that it would skip is as wide as the data."""
    return 0 if (rows.lengths[rows.lines <= skip] == width).all() and is_datum(rows[0][0]) else skip


def _body_and_header(
    rows: CellRows, comment: Bools, header_line: int | None, placed: bool
) -> tuple[Ints, int | None, list[str]]:
    """The rows of data, the header's row, and the names. If `placed`, the table is at the top."""
    used = (rows.widths > 0) & ~comment
    across = None if header_line == 0 else header_of_times(rows, used)
    if across and (not header_line or across[0] == 0 or across[1] != rows[across[0]]):
        below = np.flatnonzero(used & (rows.widths > 1))
        return below[below > across[0]], *across
    if header_line:
        used[_next_table(rows, used) :] = False
        used[0] = False
    shape = usual_shape(rows, np.flatnonzero(used)[: _ROWS_AT_TOP if placed else None])
    body = _find_body(rows, used, shape, placed)
    if header_line is None:
        header, names = find_header(rows, body, comment, shape.key)
    else:
        header, names = (0, header_names(rows, 0, body)) if header_line else (None, [])
    _mention_left_out(rows, used, body, header, shape)
    if rows.widths[body].max() == 1:
        body = _with_blank_lines(rows, body, comment)
    return body, header, names


def _next_table(rows: CellRows, used: Bools) -> int:
    """Under a header at the top, where another of another width follows an empty line."""
    after_break = np.flatnonzero(used[1:] & ~used[:-1]) + 1
    for row in after_break[rows.widths[after_break] != rows.widths[0]][:_MOST_NOTES]:
        has_rows = any(any(map(is_datum, rows[r])) for r in np.flatnonzero(used[:row])[1:][-1:])
        if has_rows and rows.widths[row] > 1 and not any(map(is_bare_datum, rows[row])):
            return int(row)
    return len(rows)


def usual_shape(rows: CellRows, candidates: Ints) -> RowShape:
    keys: Counter[tuple[int, Look]] = Counter()
    widths: Counter[int] = Counter()
    places: Counter[tuple[int, Look]] = Counter()
    sample = candidates[sample_rows(len(candidates))]
    for row in sample[::-1]:
        looks = [look_of(cell) for cell in rows[row][:_CELLS_SEEN]]
        places.update(enumerate(looks))
        data = sum(look in (Look.NUMBER, Look.DATE, Look.CLOCK) for look in looks)
        weight = 1 + 4 * data // max(1, looks.count(Look.TEXT))
        for look in (Look.DATE, Look.CLOCK, Look.NUMBER):
            if look in looks:
                keys[looks.index(look), look] += weight
                widths[int(rows.widths[row])] += weight
                break
    if not keys:
        found = "no numbers or dates" if len(candidates) else "no rows"
        raise QdecastError(f"Found {found}. Check that it is the right file.")
    (key, look), _ = keys.most_common(1)[0]
    usual = [
        place for place, count in places.items() if count > len(sample) / 2 and place[0] != key
    ]
    dates, numbers = (
        tuple(i for i, own in usual if own == kind) for kind in (Look.DATE, Look.NUMBER)
    )
    return RowShape(key, look, widths.most_common(1)[0][0], dates, numbers)


def _find_body(rows: CellRows, used: Bools, shape: RowShape, placed: bool) -> Ints:
    """The rows of the longest table, or of the first if the user has `placed` it."""
    keys = rows.column(shape.key)
    data = used & matches(keys, PATTERNS[shape.look])
    if shape.look == Look.NUMBER:
        for row in np.flatnonzero(used & ~data):
            data[row] = look_of(keys[row].as_py()) == Look.NUMBER
    if len(others := np.flatnonzero(used & ~data)):
        data[others] = _lacks_only_its_key(rows, others, shape, keys)
    _trim_edges(rows, data, shape)
    found = np.flatnonzero(data)
    others = np.flatnonzero(used & ~data)
    starts = [0]
    above = {tuple(rows[row]) for row in range(found[0])[-_MOST_NOTES:]}
    skipped: list[int] = []
    for row in others[(others > found[0]) & (others < found[-1])]:
        cells = rows[row]
        if tuple(cells) in above:
            if skipped and _starts_afresh(keys, found, skipped[-1], row):
                starts.append(row)
        elif _is_heading(cells, shape):
            starts.append(row)
            above.add(tuple(cells))
        elif _is_row_of_values(cells, shape):
            data[row] = True
        else:
            skipped.append(row)
    body = _chosen_table(rows, data, np.split(found, np.searchsorted(found, starts[1:])), placed)
    if inside := [row for row in skipped if body[0] < row < body[-1]]:
        notice(f"Skipped {len(inside)} line(s) inside the table, first {_quote(rows, inside[0])}.")
    return _with_keyless_rows(rows, used, body, shape)


def _lacks_only_its_key(rows: CellRows, others: Ints, shape: RowShape, keys: Texts) -> Bools:
    """Rows with a number and a time where the rest have theirs, but another kind of key."""

    def any_has(columns: Sequence[int], pattern: str) -> Bools:
        found = [matches(rows.column(index, others), pattern) for index in columns]
        return np.asarray(np.logical_or.reduce([np.zeros(len(others), bool), *found]))

    timed = any_has(shape.other_dates, PATTERNS[Look.DATE])
    if are_periods(
        [cell for cell in keys.take(sample_rows(len(keys))).to_pylist() if is_datum(cell)]
    ):
        timed |= any_has([shape.key], f"{YEAR_DIGITS}|{PATTERNS[Look.DATE]}")
    return timed & any_has(shape.numbers, PATTERNS[Look.NUMBER]) if timed.any() else timed


def _trim_edges(rows: CellRows, data: Bools, shape: RowShape) -> None:
    """A lone number or date above or below the table is a title or a note."""
    found = np.flatnonzero(data)
    widths = rows.widths[found]
    if shape.look == Look.NUMBER:
        opens = widths >= min(shape.width, 3)
        # A short row that has all its delimiters is data if the table goes straight on.
        if rows.delimiter not in (None, WHITE_SPACE):
            opens[:-1] |= (rows.lengths[found] >= shape.width)[:-1] & (np.diff(found) == 1)
        for index in range(min(len(found) - 2, _ROWS_AT_TOP)):
            opens[index] |= _opens_a_table(rows, found[index : index + 3])
    else:
        opens = (widths > 1) | np.r_[np.diff(found) == 1, True]
    for index in range(min(len(found) - 1, _ROWS_AT_TOP)):
        if opens[index] and not _is_preamble(rows, found[index], found[len(found) // 2], shape):
            break
        opens[index] = False
    closes = (widths >= min(shape.width, 2)) | (
        np.r_[True, np.diff(found) == 1] & (rows.lengths[found] >= shape.width)
    )
    first, last = int(np.argmax(opens)), len(found) - 1 - int(np.argmax(closes[::-1]))
    data[found[:first]] = data[found[max(first, last) + 1 :]] = False


def _opens_a_table(rows: CellRows, three: Ints) -> bool:
    """Whether three rows go straight on under a header of their width, however narrow."""
    widths = rows.widths[max(three[0] - 1, 0) : three[0] + 3]
    in_a_run = three[0] > 0 and three[-1] == three[0] + 2 and widths.min() == widths.max() > 1
    return bool(in_a_run and is_wordy(rows[three[0] - 1]))


def _is_preamble(rows: CellRows, row: int, typical: int, shape: RowShape) -> bool:
    """Whether a row above the table that starts with a number is a note, such as a position."""
    cells, usual = rows[row], rows[typical]
    if (
        shape.look != Look.NUMBER
        or len(cells) == len(usual)
        or shape.key >= min(len(cells), len(usual))
    ):
        return False
    words = [sum(look_of(cell) == Look.TEXT for cell in one) for one in (cells, usual)]
    key, usual_key = cells[shape.key], usual[shape.key]
    other_kind = ("." in key) != ("." in usual_key) and len(usual) - len(cells) > 1
    return len(cells) < len(usual) and (words[0] > words[1] or other_kind)


def _starts_afresh(keys: Texts, found: Ints, title: int, header: int) -> bool:
    """Whether a header, repeated under a new title, opens another table rather than a page."""
    at = int(np.searchsorted(found, header))
    first, before, after = (keys[int(row)].as_py() for row in found[[0, at - 1, at]])
    return bool(title > found[at - 1] and (after == first or len(after) < len(before) - 1))


def _is_heading(cells: list[str], shape: RowShape) -> bool:
    words = sum(look_of(cell) != Look.MISSING for cell in cells)
    titled = look_of(cells[0]) == Look.TEXT and not any(map(is_bare_datum, cells))
    titled = titled and not is_named(cells[0], TOTAL_NAME) and shape.key == 0
    return (titled or is_wordy(cells)) and words >= max(2, shape.width - 1)


def _is_row_of_values(cells: list[str], shape: RowShape) -> bool:
    """A row with a missing or spoilt key, which later stages will name if it matters."""
    if is_named(cells[0], TOTAL_NAME) or len(cells) < shape.width:
        return False
    if shape.look == Look.NUMBER and (shape.width == 1 or shape.key > 0):
        return True
    absent = shape.look == Look.NUMBER and look_of(cells[0]) == Look.MISSING
    return absent or any(map(is_datum, cells))


def _chosen_table(rows: CellRows, data: Bools, tables: list[Ints], placed: bool) -> Ints:
    table = tables[0] if placed else max(reversed(tables), key=len)
    if not placed and sum(len(table) > 2 for table in tables) > 1:
        notice(
            f"The file holds several tables. Read the longest, on lines {rows.lines[table[0]]} "
            f"to {rows.lines[table[-1]]}. To read another, give its header's line with --header."
        )
    return np.flatnonzero(data[table[0] : table[-1] + 1]) + int(table[0])


def _with_keyless_rows(rows: CellRows, used: Bools, body: Ints, shape: RowShape) -> Ints:
    """Add the rows at either end of a table of numbers whose first value is missing."""

    def belongs(row: int) -> bool:
        if not (0 <= row < len(rows) and used[row] and rows.lengths[row] >= shape.width):
            return False
        looks = [look_of(cell) for cell in rows[row][shape.key :]]
        ruled = re.search(r"([-_*])\1{3}", rows[row][0])
        return looks[:1] == [Look.MISSING] and Look.TEXT not in looks and not ruled

    if shape.look != Look.NUMBER:
        return body
    first, last = int(body[0]), int(body[-1])
    # An empty cell on the first line is the blank name of an index, and dashes there are units.
    while (
        belongs(first - 1)
        and any(cell.strip("-") for cell in rows[first - 1])
        and (used[: first - 1].any() or rows[first - 1][0])
    ):
        first -= 1
    while belongs(last + 1):
        last += 1
    return np.concatenate([np.arange(first, body[0]), body, np.arange(body[-1] + 1, last + 1)])


def _with_blank_lines(rows: CellRows, body: Ints, comment: Bools) -> Ints:
    """In a single column, an empty line is how a spreadsheet writes a missing value."""
    span = np.arange(body[0], body[-1] + 1)
    blank = span[(rows.widths[span] == 0) & ~comment[span]]
    if not len(blank) or (np.diff(body) > 1).all():
        return body
    notice(f"Took {len(blank)} empty line(s) as missing values, first line {rows.lines[blank[0]]}.")
    return np.union1d(body, blank)


def _mention_left_out(
    rows: CellRows, used: Bools, body: Ints, header: int | None, shape: RowShape
) -> None:
    """Name the rows that have a time and a value, and any next to the table that has a value."""
    outside = (rows.widths > 1) & (used | (np.arange(len(rows)) > body[0]))
    outside[body] = outside[: 0 if header is None else header + 1] = False
    dated = [
        row for row in np.flatnonzero(outside)[-_MOST_NOTES:] if _has_time_and_value(rows[row])
    ]
    if dated:
        count = f"{len(dated):,}{' or more' if outside.sum() > _MOST_NOTES else ''}"
        notice(
            f"Left out {count} line(s) with a time and a number that are not among the table's "
            f"rows, first {_quote(rows, dated[0])}."
        )
    before = range(body[0] - 1, -1 if header is None else header, -1)[:1]
    for row in (*before, *range(body[-1] + 1, len(rows))[:1]):
        is_whole = used[row] and rows.widths[row] >= shape.width
        if is_whole and row not in dated and any(map(has_number, rows[row])):
            notice(f"Left out {_quote(rows, row)}, which does not look like the other rows.")


def _has_time_and_value(cells: list[str]) -> bool:
    looks = {look_of(re.sub(rf"^{COMMENT}+\s*", "", cell)) for cell in cells}
    return {Look.DATE, Look.NUMBER} <= looks


def _quote(rows: CellRows, row: int) -> str:
    return f"line {rows.lines[row]} ({' '.join(rows[row]).strip()[:50]!r})"


def _columns(rows: CellRows, body: Ints, names: list[str]) -> list[Column]:
    if rows.delimiter == WHITE_SPACE:
        rows, body = align(rows, body), np.arange(len(body))
    named = max((number for number, name in enumerate(names, 1) if name), default=0)
    width = max(int(rows.widths[body].max()), named)
    check_cell_count(width * len(body))
    names, lines = names + [""] * (width - len(names)), rows.lines[body]
    return [Column(names[i], i + 1, rows.column(i, body), lines) for i in range(width)]
