"""Text to rows of cells: finding the delimiter, and honouring quotes."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from qdecast.limits import MAX_SERIES_ROWS, check_memory
from qdecast.reading.cells import (
    CellRows,
    Texts,
    check_cell_count,
    is_datum,
    matches,
    sample_rows,
    texts,
)
from qdecast.reading.context import Context
from qdecast.reading.record import ReadRecord
from qdecast.series.grid import check_length

WHITE_SPACE = " "
COMMENT = r"(?:#|%|//|!)"
# An order's number, such as #1001, only looks like a comment.
NUMBERED = r"#[A-Z]{0,4}-?\d+(?:-\w{1,3})?(?:[\"\t;,|]|$)"

# A single column is split at a character that text does not contain.
_NONE = "\x1f"
_NAMES = {
    "\t": "tab",
    ";": "semicolon",
    ",": "comma",
    "|": "bar",
    " ": "white space",
    _NONE: "none",
}
_LONGEST_SAMPLED = 600
# In a file of fewer lines, the notes may outweigh the rows.
_MOST_FOR_A_DAY = 300
# Fitted to the peak memory for tables of one and of four columns, with millions of rows.
_BYTES_A_CELL, _BYTES_A_LINE, _COPIES = 26, 60, 4


def split_text(text: str, context: Context) -> CellRows:
    check_cell_count(text.count("\n"))
    lines = pc.split_pattern(texts([text]), "\n").flatten()
    first = max(context.options.get("skip") or 0, (context.options.get("header") or 1) - 1)
    if declared := re.match(r'"?sep=([\t;,|])', text):
        delimiter = declared[1]
    elif recalled := _earlier_delimiter(lines, context.earlier):
        delimiter = recalled
    else:
        decimal = context.options.get("decimal") or context.earlier.decimal
        delimiter = _find_delimiter(lines[min(first, len(lines) - 1) :], decimal)
    context.facts["delimiter"] = _NAMES[delimiter]
    if delimiter == _NONE and len(lines) > MAX_SERIES_ROWS:
        numeric = pc.match_substring_regex(lines[first:], r'^[\s"]*[-+.\d]')
        check_length(numeric.true_count, has_times=False)
    _check_room(text, lines, delimiter)
    if delimiter == WHITE_SPACE:
        lines = pc.replace_substring_regex(lines, r"(?i)(:\d\d) ([ap]m)\b", r"\1\2 ")
        # A code such as -999.9 can fill its column and touch the number before it.
        lines = pc.replace_substring_regex(lines, r"(\d)(-99[9.])", r"\1 \2")
        for _ in range(2):  # So can any negative number, and a match hides the next one.
            lines = pc.replace_substring_regex(lines, r"((?:^|\s)-?\d+\.\d+)(-\d+\.\d)", r"\1 \2")
    source = lines if delimiter == WHITE_SPACE else None
    if '"' in text:
        plain = rf'[^"{delimiter}]*'
        cell = rf'(?:"{plain}"|{plain})'
        if not matches(lines, rf"{cell}(?:[{delimiter}]{cell})*").all():
            numbers, rows = zip(*_records(lines.to_pylist(), delimiter), strict=True)
            return CellRows.of(rows, lines=np.array(numbers), delimiter=delimiter)
        lines = pc.replace_substring(lines, '"', "") if source is None else lines
    if source is None:
        parts = pc.split_pattern(lines, delimiter)
        cells = pc.utf8_trim_whitespace(parts.flatten())
    else:
        parts = pc.ascii_split_whitespace(pc.utf8_trim_whitespace(lines))
        cells = pc.utf8_trim(parts.flatten(), '"')
    offsets = parts.offsets.to_numpy().astype(np.int64)
    return CellRows(cells, offsets, np.arange(1, len(lines) + 1), delimiter, source)


def _check_room(text: str, lines: Texts, delimiter: str) -> None:
    if delimiter == WHITE_SPACE:
        pieces = (text[start : start + (1 << 20)] for start in range(0, len(text), 1 << 20))
        count = sum(len(piece.split()) for piece in pieces)
    else:
        count = text.count(delimiter) + len(lines)
    check_cell_count(count)
    needed = _BYTES_A_CELL * count + _BYTES_A_LINE * len(lines) + _COPIES * len(text)
    check_memory(needed, "Reading the file", "Keep only the rows and columns that you need.")


def _earlier_delimiter(lines: Texts, earlier: ReadRecord) -> str | None:
    """That of a model's own file, if this one is short and has the same header, parted alike."""
    if len(lines) > _MOST_FOR_A_DAY or not earlier.delimiter:
        return None
    header = next(filter(earlier.is_header, lines.to_pylist()), "")
    marks = [mark for mark in "\t;,|" if header.count(mark) >= max(len(earlier.names) - 1, 1)]
    return earlier.delimiter if header and earlier.delimiter in (marks or [WHITE_SPACE]) else None


def _find_delimiter(lines: Texts, decimal: str | None) -> str:
    """The delimiter that leaves most digits inside whole numbers and dates."""
    picked = lines.take(sample_rows(len(lines), 100)).to_pylist()
    filled = [line[:_LONGEST_SAMPLED] for line in picked if line.strip()]
    sample = [
        line for line in filled if not re.match(rf'\s*"?(?!{NUMBERED}){COMMENT}', line)
    ] or filled
    present = [mark for mark in _NAMES if mark == _NONE or any(mark in line for line in sample)]
    if WHITE_SPACE not in present and "\t" in present:
        present.append(WHITE_SPACE)
    if decimal == ",":
        present.sort(key=lambda mark: mark == ",")
    headed = [mark for mark in present if mark in ",;|" and _has_a_header(sample, mark)]
    if headed and set(present) <= {headed[0], WHITE_SPACE, _NONE}:
        # Any spaces are inside cells, such as dates in a spelling that is not known.
        return headed[0]
    fits = {mark: _fit(sample, mark) for mark in present}
    most = max(digits for digits, _ in fits.values())
    close = [mark for mark in present if fits[mark][0] >= 0.9 * most]
    return max(close, key=lambda mark: fits[mark][1])


def _has_a_header(sample: list[str], delimiter: str) -> bool:
    """Whether the first line has only words, and every line has as many cells as it has."""
    counts = {line.count(delimiter) for line in sample}
    return len(sample) > 2 and len(counts) == 1 and not re.search(r"\d", sample[0])


def _fit(sample: list[str], delimiter: str) -> tuple[int, tuple[bool, bool]]:
    """The digits in data cells; whether the rows are equally long; whether a header fits them."""
    rows = [[cell.strip() for cell in row] for _, row in _records(sample, delimiter)]
    data = {number: _data_cells(row, delimiter) for number, row in enumerate(rows)}
    data = {number: cells for number, cells in data.items() if cells}
    if not data:
        return 0, (False, False)
    digits = sum(map(str.isdigit, "".join(cell for cells in data.values() for cell in cells)))
    length, count = Counter(len(rows[number]) for number in data).most_common(1)[0]
    above = rows[: next(number for number in data if len(rows[number]) == length)]
    named = [row for row in above[-2:] if len(row) == length]
    # A title is one cell too, so it names a single column only if no other header follows.
    headed = bool(named) and (delimiter != _NONE or not re.search(r"[\t;|,]", above[-1][0]))
    return digits, (count >= 0.8 * len(data), headed)


def _data_cells(row: list[str], delimiter: str) -> list[str]:
    cells = [cell for cell in row if is_datum(cell)]
    if delimiter == WHITE_SPACE:
        # Prose has a number here and there, and padded delimiters are left over as words.
        padded = any(re.search(r"^[,;|]|[,;|]$", cell) for cell in row)
        return [] if padded or not (len(cells) > 1 or len(row) == 2) else cells
    return cells if len(row) > 1 or delimiter == _NONE else []


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line number. A stray quote spoils its own line and no other."""
    start = 0
    while start < len(lines):
        line, used = lines[start], 1
        if '"' not in line:
            row = line.split(None if delimiter == WHITE_SPACE else delimiter)
        else:
            row, used = _quoted_record(lines[start : start + 20], delimiter)
        yield start + 1, row
        start += used


def _quoted_record(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    if delimiter == WHITE_SPACE:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', lines[0])], 1
    padding = re.compile(rf'(?<=") +(?=[{delimiter}]|$)')
    reader = csv.reader(
        (padding.sub("", line) + "\n" for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
    )
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return lines[0].replace('"', "").split(delimiter), 1
