"""A sheet to one block of times and numbers for each series."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from qdecast.arrays import Bools, Floats, Ints
from qdecast.errors import QdecastError, notice
from qdecast.reading.cells import Look, matches
from qdecast.reading.context import Context
from qdecast.reading.layout import precedent, roles
from qdecast.reading.layout.ids import find_ids, mention_unused
from qdecast.reading.layout.periods import with_one_period_a_series
from qdecast.reading.layout.reshaping import Across, find_across, unpivot
from qdecast.reading.layout.time_columns import find_time, name_parts
from qdecast.reading.options import ReadOptions, as_list, input_columns
from qdecast.reading.sheet import ROLE_GUESSED, Column, Sheet
from qdecast.reading.values.columns import read_input, read_labels, read_values
from qdecast.reading.values.times import TimeParts, as_one_year, read_time
from qdecast.series.categories import BLANK
from qdecast.series.dataset import DEFAULT_ID, Block, Dataset, SeriesId, rows_by_code, side_by_side
from qdecast.series.labels import label_by_series, series_names
from qdecast.series.stamps import Stamps

_OWN_NAMES = {"unique_id", "ds", "y"}


def assemble(sheet: Sheet, context: Context) -> Dataset:
    """The sheet's series, with their rows as the file has them."""
    sheet = with_one_period_a_series(precedent.with_earlier_header(sheet, context.earlier))
    context.record.names = [column.name for column in sheet.columns]
    context.record.delimiter = sheet.delimiter
    across = find_across(sheet)
    if across and not _overrules(context, sheet, across):
        return _series_across(sheet, across, context)
    return _series_down(sheet, context)


def _overrules(context: Context, sheet: Sheet, across: Across) -> bool:
    """Whether the user's columns show that time does not run along the rows after all."""
    if context.options.get("time") and across.part in ("", "year", "date"):
        return True
    try:
        named = roles.pick(sheet, context.options.get("value"), "--value")
    except QdecastError:
        return False  # It may name a row.
    return bool(named or precedent.recalled(sheet, context.earlier.value))


def _series_across(sheet: Sheet, across: Across, context: Context) -> Dataset:
    layout = f"a column for each {across.part}" if across.part else "one series a row"
    context.facts["layout"] = layout
    first, *_, last = (c.label for c in sorted(across.columns, key=lambda column: column.number))
    notice(
        f"Read time along the rows, from {first} to {last} ({layout}). "
        "--value picks columns instead."
    )
    sheet, options = unpivot(sheet, across), context.options
    times = as_list(options.get("time"))
    turned: ReadOptions = {
        "value": len(sheet.columns),
        "time": times and [*times, len(sheet.columns) - 1],
    }
    dataset = _series_down(sheet, replace(context, options=options | turned))
    wanted = [str(name) for name in as_list(options.get("value")) if name != DEFAULT_ID]
    context.record.value, context.record.rows = [], wanted or context.earlier.rows
    blocks = _chosen_series(dataset.blocks, context.record.rows)
    return replace(dataset, blocks=[_without_padding(block) for block in blocks])


def _chosen_series(blocks: list[Block], wanted: list[str]) -> list[Block]:
    by_name = {str(block.id): block for block in blocks}
    for name in wanted:
        if name not in by_name:
            known = ", ".join(list(by_name)[:20])
            raise QdecastError(
                f"No column or series is named {name!r}. Give --value one of: {known}."
            )
    return [by_name[name] for name in wanted] or blocks


def _without_padding(block: Block) -> Block:
    """Drop the empty cells that only fill out a row, such as the months yet to come."""
    if block.stamps is not None and (np.diff(block.stamps.ticks) < 0).any():
        block = block.take(np.argsort(block.stamps.ticks, kind="stable"))
    present = np.flatnonzero(~np.isnan(block.columns[:, 0]))
    if not len(present):
        return block
    return block.take(slice(0 if block.stamps is None else present[0], present[-1] + 1))


def _series_down(sheet: Sheet, context: Context) -> Dataset:
    options, earlier = context.options, context.earlier
    inputs = roles.pick(sheet, input_columns(options), "--input")
    labels = _label_columns(sheet, context)
    no_ids = roles.says_none(sheet, options.get("id"))
    ids = [] if no_ids else roles.pick(sheet, options.get("id"), "--id")
    ids = ids or ([] if no_ids else precedent.recalled(sheet, earlier.id))
    values = roles.pick(sheet, options.get("value"), "--value") if context.with_values else []
    time, free = _time_columns(sheet, [*values, *ids, *inputs, *labels.values()], context)
    if (unplaced := _unplaced_rows(sheet, time, ids, values, context)).any():
        return _series_down(sheet.take(np.flatnonzero(~unplaced)), context)
    stamps = _read_time(time, sheet, context)
    if not ids and not no_ids:
        sure = list(dict.fromkeys([*labels.values(), *sheet.sure_ids]))
        ids = [] if labels else precedent.id_columns(free, context)
        ids = ids or find_ids(free, stamps, sure, values)
    if stamps is not None and not ids:
        stamps = as_one_year(stamps)
    free = [column for column in free if all(column.number != id_.number for id_ in ids)]
    ids = [column.filled_down() for column in ids]
    if context.with_values and not values:
        values = _find_values(sheet, free, ids, bool(inputs), context)
    free = [column for column in free if column not in values]
    if time and not options.get("time"):
        roles.check_own_times(values, next(iter(time.values())), sheet)
        _mention_other_dates(time, free, context)
    if stamps is None and not options.get("time") and any(c.look != Look.MISSING for c in free):
        notice("Found no time column, so rows are taken as evenly spaced. --time names one.")
    for label, columns in (("id column", ids), ("value column", values), ("input column", inputs)):
        if columns:
            context.facts[label] = ", ".join(column.label for column in columns[:30])
    if unused := [column for column in free if column.look != Look.MISSING]:
        context.facts["unused columns"] = ", ".join(column.label for column in unused[:30])
        if context.with_values and not (no_ids or context.known):
            mention_unused(unused, combined=context.record.aggregate is not None)
    context.record.id = precedent.references(sheet, ids)
    context.record.value = precedent.references(sheet, values)
    context.record.constants = {} if ids or no_ids else precedent.constant_labels(free)

    names = _input_names(inputs, options)
    drivers = [read_input(c, name, sheet, context) for c, name in zip(inputs, names, strict=True)]
    categories = {name: words for name, (_, words) in zip(names, drivers, strict=True) if words}
    named = {name: read_values(c, sheet, context) for name, c in _value_names(values).items()}
    named = named or {DEFAULT_ID: np.full(len(sheet), np.nan)}
    # Columns that name the series together are labels too, under the user's name if one is given.
    given = {column.number for column in labels.values()}
    labels |= {c.label: c for c in ids if c.number not in given and c.label not in _OWN_NAMES}
    blocks, described = _blocks(ids, labels, stamps, named, [numbers for numbers, _ in drivers])
    blocks = precedent.under_earlier_names(blocks, ids, list(named), context)
    return Dataset(blocks, tuple(names), categories, has_id_column=bool(ids), labels=described)


def _label_columns(sheet: Sheet, context: Context) -> dict[str, Column]:
    """The columns that describe the series, by the user's names. A next file may lack them."""
    recalled = {name: precedent.recalled(sheet, [c]) for name, c in context.earlier.labels.items()}
    labels = {name: found[0] for name, found in recalled.items() if found}
    for name in as_list(context.options.get("labels")):
        if name not in context.earlier.labels:
            found = roles.pick(sheet, name, "--pool or --hierarchy")
            labels |= {column.label if found[1:] else str(name): column for column in found}
    if clash := _OWN_NAMES.intersection(labels):
        raise QdecastError(f"A label cannot be named {clash.pop()}. Rename its column.")
    references = precedent.references(sheet, list(labels.values()))
    context.record.labels = dict(zip(labels, references, strict=True))
    return labels


def _time_columns(
    sheet: Sheet, taken: list[Column], context: Context
) -> tuple[TimeParts, list[Column]]:
    """The time's columns, if there are any, and the columns that still have no role."""
    given = context.options.get("time")
    if roles.says_none(sheet, given):
        parts = {}
    elif times := roles.pick(sheet, given, "--time"):
        parts = name_parts(times)
    else:
        parts = precedent.recalled_time(sheet, context.earlier) or find_time(sheet, taken)
    context.facts["time column"] = ", ".join(c.label for c in parts.values()) or "none"
    context.record.time = {
        part: precedent.references(sheet, list(column.joins or [column]))
        for part, column in parts.items()
    }
    used = {*taken, *(column for part in parts.values() for column in part.joins or [part])}
    return parts, [column for column in sheet.columns if column not in used]


def _unplaced_rows(
    sheet: Sheet, time: TimeParts, ids: list[Column], values: list[Column], context: Context
) -> Bools:
    """The rows of a log that have no date yet, or that lack both a value and a series."""
    none, date = np.zeros(len(sheet), bool), time.get("date")
    if context.record.aggregate is None or date is None:
        return none
    date = date.filled_down() if len(time) > 1 else date
    is_typed = date.parsed is not None and date.parsed.ticks is not None
    undated = none if is_typed else matches(date.cells, r"\D*")
    unplaced = np.logical_or.reduce([undated, *(column.filled_down().empty for column in ids)])
    idle = unplaced & np.logical_and.reduce([c.empty for c in values] or [none])
    pending = undated & ~idle
    if not any(c.look == Look.DATE and c.number != date.number for c in sheet.columns):
        # Between dated rows, an empty cell may as well stand for the date above.
        between = np.maximum.accumulate(~undated) & np.maximum.accumulate(~undated[::-1])[::-1]
        pending &= ~(between & date.empty)
    if (idle | pending).all():
        return none
    if pending.any():
        notice(
            f"Left out {pending.sum():,} row(s) that have no {date.label}, first on line "
            f"{date.lines[np.argmax(pending)]}."
        )
    return np.asarray(idle | pending)


def _read_time(parts: TimeParts, sheet: Sheet, context: Context) -> Stamps | None:
    try:
        return read_time(parts, sheet, context) if parts else None
    except QdecastError as error:
        # A header that was not found may lie among the rows, under a note that looks like data.
        hint = "" if sheet.has_header else roles.header_hint(sheet)
        raise QdecastError(f"{error}{hint}") from error.__cause__


def _mention_other_dates(time: TimeParts, free: list[Column], context: Context) -> None:
    """An order has several dates, and the sums of a day depend on which one counts."""
    others = [column for column in free if column.look == Look.DATE and column.varies]
    if others and "date" in time and context.record.aggregate and not context.known:
        notice(
            f"Took {time['date'].label} as the time. "
            f"--time chooses another: {roles.listing(others)}.",
            kind=ROLE_GUESSED,
        )


def _find_values(
    sheet: Sheet, free: list[Column], ids: list[Column], has_inputs: bool, context: Context
) -> list[Column]:
    if values := precedent.recalled_values(sheet, free, context.earlier):
        return values
    values = roles.find_values(sheet, free, ids)
    if not values and not has_inputs:
        raise QdecastError(
            f"Found no column of values among {roles.listing(sheet.columns)}. Name it with "
            f"--value, and the time with --time.{roles.header_hint(sheet)}"
        )
    precedent.mention_other_values(values, context)
    context.record.open_ended = not ids and not any(map(roles.is_named_as_values, values))
    return values


def _value_names(values: list[Column]) -> dict[str, Column]:
    if len(values) == 1 and values[0].name.lower() in ("", "0", DEFAULT_ID):
        return {DEFAULT_ID: values[0]}
    counts = Counter(column.label for column in values)
    return {
        f"{column.label} ({column.number})" if counts[column.label] > 1 else column.label: column
        for column in values
    }


def _input_names(inputs: list[Column], options: ReadOptions) -> list[str]:
    """Inputs keep the names that the user called them by."""
    given = [str(name) for name in input_columns(options)]
    names = given if len(given) == len(inputs) else [column.label for column in inputs]
    if clash := _OWN_NAMES.intersection(names):
        raise QdecastError(f"An input cannot be named {clash.pop()}. Give its column's number.")
    return names


def _blocks(
    ids: list[Column],
    labels: dict[str, Column],
    stamps: Stamps | None,
    values: dict[str, Floats],
    drivers: list[Floats],
) -> tuple[list[Block], dict[str, dict[str, SeriesId]]]:
    """The blocks, and each one's labels as `Dataset.labels` has them."""
    stacks = {name: side_by_side([numbers, *drivers]) for name, numbers in values.items()}
    if ids:
        parts = [
            (f"{series}/{name}" if len(stacks) > 1 else series, rows, columns)
            for series, rows in _groups(ids)
            for name, columns in stacks.items()
        ]
        blocks = [Block(name, stamps, columns).take(rows) for name, rows, columns in parts]
        groups = [(name, rows) for name, rows, _ in parts]
    else:
        blocks = [Block(name, stamps, columns) for name, columns in stacks.items()]
        groups = [(name, slice(None)) for name in stacks]
    return blocks, {n: label_by_series(n, read_labels(c), groups) for n, c in labels.items()}


def _groups(ids: list[Column]) -> list[tuple[SeriesId, Ints | slice]]:
    """Each series' name with its rows, in order of appearance."""
    names = series_names([read_labels(column) for column in ids])
    if BLANK in names.values:
        place = ids[0].place(np.argmax(names.codes == names.values.index(BLANK)))
        raise QdecastError(f"The series has no name at {place}. Fill it in, or check --id.")
    return list(zip(names.values, rows_by_code(names.codes), strict=True))
