"""Giving the columns of a model's next file the roles that they had in its first.

A file of one or two rows shows too little to find them afresh. Where the next file has other
columns, nothing is recalled, and the roles are found as in any file.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from qdecast.errors import notice
from qdecast.reading.cells import Look
from qdecast.reading.context import Context
from qdecast.reading.layout.roles import is_bookkeeping
from qdecast.reading.layout.time_columns import date_of_parts, name_parts
from qdecast.reading.options import as_list
from qdecast.reading.record import ReadRecord
from qdecast.reading.sheet import Column, Sheet
from qdecast.reading.values.times import TimeParts
from qdecast.reading.vocabulary import FLAG_NAME, ID_NAME, REMARK_NAME, VALUE_NAMES, is_named
from qdecast.series.dataset import DEFAULT_ID, Block


def references(sheet: Sheet, columns: list[Column]) -> list[str | int]:
    """How a record names each column: by its header if no other has it, or else by its number."""
    counts = Counter(column.name for column in sheet.columns)
    return [c.name if c.name and counts[c.name] == 1 else c.number for c in columns]


def recalled(sheet: Sheet, wanted: Sequence[str | int]) -> list[Column]:
    """The columns that a record names, or none unless the sheet has them all."""
    found = _present(sheet, wanted)
    return found if len(found) == len(wanted) else []


def _present(sheet: Sheet, wanted: Sequence[str | int]) -> list[Column]:
    columns = dict(zip(references(sheet, sheet.columns), sheet.columns, strict=True))
    return [columns[reference] for reference in wanted if reference in columns]


def with_earlier_header(sheet: Sheet, earlier: ReadRecord) -> Sheet:
    """The columns under the earlier file's names, if they have none or differ only in case.

    Rows without a header may be the tail of a log.
    """
    if sheet.has_header:
        given = {column.name for column in sheet.columns}
        lost = {name.casefold(): name for name in earlier.names if name not in given}
        names = [
            c.name if c.name in earlier.names else lost.get(c.name.casefold(), c.name)
            for c in sheet.columns
        ]
    else:
        names = earlier.names
    if len(names) != len(sheet.columns) or names == [column.name for column in sheet.columns]:
        return sheet
    named = zip(sheet.columns, names, strict=True)
    return replace(sheet, columns=[replace(column, name=name) for column, name in named])


def recalled_time(sheet: Sheet, earlier: ReadRecord) -> TimeParts:
    found = {part: recalled(sheet, wanted) for part, wanted in earlier.time.items()}
    if not all(found.values()) or not _has_same_columns(sheet, earlier, found):
        return {}
    parts = {
        part: date_of_parts(columns) if columns[1:] else columns[0]
        for part, columns in found.items()
    }
    # A lone column may spell its times in another way by now.
    return name_parts(list(parts.values())) if len(parts) == 1 else parts


def _has_same_columns(sheet: Sheet, earlier: ReadRecord, found: dict[str, list[Column]]) -> bool:
    """A column's number means nothing in a table of another width."""
    by_name = all(column.name for columns in found.values() for column in columns)
    return by_name or len(sheet.columns) == len(earlier.names)


def recalled_values(sheet: Sheet, free: list[Column], earlier: ReadRecord) -> list[Column]:
    """The earlier file's value columns and, in a wide table, any that have been added."""
    values = [column for column in _present(sheet, earlier.value) if column in free]
    if not values or not _has_same_columns(sheet, earlier, {"value": values}):
        return []
    if not earlier.open_ended:
        return values
    added = [column for column in free if column.name and column.name not in earlier.names]
    return values + [c for c in added if c.look == Look.NUMBER and not is_bookkeeping(c)]


def mention_other_values(values: list[Column], context: Context) -> None:
    """A renamed column may hold another quantity, or another series if headers name them."""
    before = [name for name in context.earlier.value if isinstance(name, str)]
    if len(before) == len(values) == 1 and (name := values[0].name) not in ("", *before):
        same_series = name.lower() in VALUE_NAMES or _ignores_names(context)
        advice = (
            "That makes it another series. If it is the same, give --id none."
            if before[0] in context.known_names and not same_series
            else "Check that they are the same quantity."
        )
        notice(
            f"The model was fitted on the column {before[0]!r}, but this file's values are in "
            f"{name!r}. {advice}"
        )


def _ignores_names(context: Context) -> bool:
    """With --id none, a file of one series continues a model of one, whatever they are called."""
    return len(context.known_names) == 1 and as_list(context.options.get("id")) == ["none"]


def constant_labels(free: list[Column]) -> dict[str, str]:
    """Columns that could name the series, but hold one name throughout."""
    return {c.label: c.sample[0] for c in free if _could_name_series(c) and c.distinct == 1}


def _could_name_series(column: Column) -> bool:
    if column.look == Look.TEXT:
        return not is_named(column.name, f"{FLAG_NAME}|{REMARK_NAME}")
    return column.look == Look.NUMBER and is_named(column.name, ID_NAME)


def id_columns(free: list[Column], context: Context) -> list[Column]:
    """The column that names the series in a next file, even if it has rows of only one."""
    known, earlier = set(context.known_names), context.earlier
    if not known or any(column.name.lower() == "unique_id" for column in free):
        return []
    candidates = [column for column in free if _could_name_series(column)]
    for column in candidates:
        labels = set(column.encoded.dictionary.to_pylist())
        if column.label in earlier.constants and labels != {earlier.constants[column.label]}:
            if labels - known - {earlier.constants[column.label]}:
                notice(
                    f"The model was fitted on rows whose {column.label} is "
                    f"{earlier.constants[column.label]!r}, so rows with another are another "
                    "series. If they are the same, give --id none."
                )
            return [column]
        if labels & known:
            return [column]
    named_by_header = known & {DEFAULT_ID, *(column.label for column in free)}
    if named_by_header or (earlier.names and not earlier.id):
        return []
    return [column for column in candidates if is_named(column.name, ID_NAME)][:1]


def under_earlier_names(
    blocks: list[Block], ids: list[Column], values: list[str], context: Context
) -> list[Block]:
    """The series under the names that the model knows them by."""
    known, earlier = context.known_names, context.earlier
    if len(ids) == 1 and (label := earlier.constants.get(ids[0].label)) and label not in known:
        # With rows of only one station, the earlier file named its series by their headers.
        headers = {f"{label}/{name}": name for name in values} if values[1:] else {label: values[0]}
        return [replace(block, id=headers.get(str(block.id), block.id)) for block in blocks]
    if known and not ids and len(blocks) == 1 and blocks[0].id not in known:
        name = blocks[0].id
        general = str(name).lower() in VALUE_NAMES or (earlier.id and [name] == earlier.value)
        if general or _ignores_names(context):
            return [replace(blocks[0], id=DEFAULT_ID)]  # The header names no particular series.
    return blocks
