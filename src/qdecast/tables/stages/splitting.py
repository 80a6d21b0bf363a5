"""Text to rows of cells: finding the delimiter, and honouring quotes."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from qdecast.tables.stages.cells import (
    Rows,
    Texts,
    check_cell_count,
    is_datum,
    matches,
    sample_rows,
    texts,
)

WHITE_SPACE = " "
COMMENT = r"(?:#|%|//|!)"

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
_LONGEST_SAMPLED = 2000


def split_text(text: str, decimal: str | None, facts: dict[str, str]) -> Rows:
    check_cell_count(text.count("\n"))
    lines = pc.split_pattern(texts([text]), "\n").flatten()
    if declared := re.match(r'"?sep=([\t;,|])', text):
        delimiter = declared[1]
    else:
        delimiter = _find_delimiter(lines, decimal)
    facts["delimiter"] = _NAMES[delimiter]
    if delimiter == WHITE_SPACE:
        check_cell_count(pc.sum(pc.count_substring_regex(lines, r"\S+")).as_py())
    else:
        check_cell_count(text.count(delimiter) + len(lines))
    source = lines if delimiter == WHITE_SPACE else None
    if '"' in text:
        plain = rf'[^"{delimiter}]*'
        cell = rf'(?:"{plain}"|{plain})'
        if not matches(lines, rf"{cell}(?:[{delimiter}]{cell})*").all():
            numbers, rows = zip(*_records(lines.to_pylist(), delimiter), strict=True)
            return Rows.of(rows, lines=np.array(numbers), delimiter=delimiter)
        lines = pc.replace_substring(lines, '"', "") if source is None else lines
    if source is None:
        parts = pc.split_pattern(lines, delimiter)
        cells = pc.utf8_trim_whitespace(parts.flatten())
    else:
        parts = pc.ascii_split_whitespace(pc.utf8_trim_whitespace(lines))
        cells = pc.utf8_trim(parts.flatten(), '"')
    offsets = parts.offsets.to_numpy().astype(np.int64)
    return Rows(cells, offsets, np.arange(1, len(lines) + 1), delimiter, source)


def _find_delimiter(lines: Texts, decimal: str | None) -> str:
    """The delimiter that leaves most digits inside whole numbers and dates."""
    picked = lines.take(sample_rows(len(lines), 100)).to_pylist()
    filled = [line[:_LONGEST_SAMPLED] for line in picked if line.strip()]
    sample = [line for line in filled if not re.match(rf'\s*"?{COMMENT}', line)] or filled
    present = [mark for mark in _NAMES if mark == _NONE or any(mark in line for line in sample)]
    if WHITE_SPACE not in present and "\t" in present:
        present.append(WHITE_SPACE)
    if decimal == ",":
        present.sort(key=lambda mark: mark == ",")
    return max(present, key=lambda mark: _fit(sample, mark))


def _fit(sample: list[str], delimiter: str) -> tuple[int, int]:
    """Digits inside data cells, then lines of the usual length, on the lines that it splits."""
    rows = [[cell.strip() for cell in row] for _, row in _records(sample, delimiter)]
    rows = [row for row in rows if len(row) > 1 or delimiter == _NONE]
    data = [[cell for cell in row if is_datum(cell)] for row in rows]
    digits = sum(map(str.isdigit, "".join(cell for row in data for cell in row)))
    if delimiter == _NONE and any(re.search(r"[\t;|,]|\d \d", line) for line in sample):
        # "1,5" is one number only if the header, too, is in one piece.
        whole_header = not is_datum(sample[0].strip()) and not re.search(r"[\t;|,]", sample[0])
        return digits, len(rows) * whole_header
    lengths = Counter(map(len, rows))
    return digits, max(lengths.values(), default=0)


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
