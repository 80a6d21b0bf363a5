"""The fast path: a CSV that is nothing but its table is parsed straight from its bytes.

The careful path looks at the first lines, and finds the delimiter and the header as it always does.
If every later line then proves to be a row of data, there is nothing left for it to find, and both
paths give the same sheet. On any doubt this one gives up, and the careful one reads the whole file.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from qdecast.errors import QdecastError
from qdecast.reading.cells import CellRows, Look, check_cell_count, look_of, matches
from qdecast.reading.context import Context
from qdecast.reading.layout.body import RowShape, given_lines, usual_shape
from qdecast.reading.layout.headers import find_header, header_of_times
from qdecast.reading.sheet import Column, Sheet
from qdecast.reading.sources.chunks import Chunks, NotClean, plain_text
from qdecast.reading.sources.splitting import COMMENT, WHITE_SPACE, split_text
from qdecast.reading.values.in_chunks import ColumnParser

# Below this size, looking at the first lines costs as much as reading them all.
SMALLEST = 1 << 16
_HEAD = 1 << 16
_HEAD_ROWS = 50
_FEWEST_HEAD_ROWS = 5
_OTHER_FORMAT = r'[\x00-\x08\x0b-\x1f]|^[\s"]*(?:[<@[{]|sep=|[12]00\W)'


def clean_sheet(data: bytes, context: Context) -> Sheet | None:
    """The file's columns, or None unless it is UTF-8 with only a header and equally long rows."""
    if len(data) < SMALLEST or context.options.get("encoding"):
        return None
    start = 3 * data.startswith(b"\xef\xbb\xbf")
    trial = replace(context, facts={"encoding": "utf-8"})
    try:
        head = _first_rows(data[start:_HEAD], trial)
        header_line, skip = given_lines(head, context)
        if skip is not None or header_line not in (None, 1):
            return None
        shape, names = _shape_and_names(head)
    except (NotClean, QdecastError):
        return None
    if header_line and not names:
        return None
    try:
        start = data.index(b"\n") + 1 if names else start
        body = Chunks(data, start, str(head.delimiter), shape.width)
        columns = _columns(body, head, shape, names)
    except NotClean:
        return None
    context.record.encoding, context.record.header = "utf-8", header_line
    context.facts |= trial.facts
    context.facts["header line"] = "1" if names else "none"
    context.facts["data lines"] = f"{columns[0].lines[0]} to {columns[0].lines[-1]}"
    notes = [" ".join(head[0]).strip()] if names else []
    return Sheet(columns, head.delimiter, None, notes, header_was_sought=True)


def _first_rows(head: bytes, context: Context) -> CellRows:
    lines = head.split(b"\n", _HEAD_ROWS)[:-1]
    text = plain_text(b"\n".join(line.removesuffix(b"\r") for line in lines))
    if re.search(_OTHER_FORMAT, text) or len(lines) < _FEWEST_HEAD_ROWS:
        raise NotClean
    rows = split_text(text, context)
    if rows.delimiter == WHITE_SPACE or np.ptp(rows.lengths) or re.match(COMMENT, rows[0][0]):
        raise NotClean
    return rows


def _shape_and_names(head: CellRows) -> tuple[RowShape, list[str]]:
    """The usual row, and the names on the first line. There are none if that line is data."""
    rows = np.arange(len(head))
    shape = usual_shape(head, rows)
    first_key = head[0][shape.key]
    if (
        shape.width != head.lengths[0]
        or header_of_times(head, rows >= 0) is not None
        or (first_key and look_of(first_key) == Look.MISSING)
    ):
        raise NotClean
    if look_of(first_key) == shape.look:
        if head.widths[0] < shape.width:
            raise NotClean
        return shape, []
    header, names = find_header(head, rows[1:], rows < 0, shape.key)
    if header != 0 or len(names) != shape.width:
        raise NotClean
    return shape, names


def _columns(body: Chunks, head: CellRows, shape: RowShape, names: list[str]) -> list[Column]:
    check_cell_count(body.count * shape.width)
    top = np.arange(bool(names), len(head))
    parsers = [
        ColumnParser(
            Column(names[index] if names else "", index + 1, head.column(index, top), top),
            body,
            shape.look if index == shape.key else None,
        )
        for index in range(shape.width)
    ]
    for rows, chunk in body:
        for parser, cells in zip(parsers, chunk, strict=True):
            parser.add(rows, cells)
    lines = np.arange(1 + bool(names), body.count + 1 + bool(names), dtype=np.int32)
    columns = [parser.column(lines) for parser in parsers]
    if shape.key and _could_hide_comments(columns[0]):
        raise NotClean
    return columns


def _could_hide_comments(first: Column) -> bool:
    if first.parsed and (first.parsed.numbers is not None or first.parsed.ticks is not None):
        return False
    return bool(matches(first.encoded.dictionary, rf"(?s){COMMENT}.*").any())
