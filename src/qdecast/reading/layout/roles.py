"""The columns that the user names, and those that hold the values."""

from __future__ import annotations

import pandas as pd

from qdecast.errors import QdecastError, notice
from qdecast.reading.cells import Look
from qdecast.reading.layout.time_columns import is_counter
from qdecast.reading.options import ColumnName, ColumnNames, as_list
from qdecast.reading.sheet import ROLE_GUESSED, Column, Sheet
from qdecast.reading.vocabulary import (
    FLAG_NAME,
    ID_NAME,
    VALUE_NAMES,
    is_named,
    names_time,
    plain_name,
)


def says_none(sheet: Sheet, names: ColumnNames | None) -> bool:
    """Whether the user gave "none", as in --id none, and no column has that name."""
    return as_list(names) == ["none"] and all(c.name.lower() != "none" for c in sheet.columns)


def header_hint(sheet: Sheet) -> str:
    """For a message about columns, which may be wrong because the header is."""
    hint = " If another line names the columns, give its number with --header."
    return hint if sheet.header_was_sought else ""


def pick(sheet: Sheet, names: ColumnNames | None, flag: str) -> list[Column]:
    """The columns that the user named. One text may list several, with commas."""
    picked = []
    for name in as_list(names):
        whole = _find(sheet, name, flag)
        found = [whole] if whole else [_find(sheet, p, flag) for p in str(name).split(",")]
        if None in found:
            raise QdecastError(
                f"No column is named {name!r}. Give {flag} a name or number from: "
                f"{listing(sheet.columns)}.{header_hint(sheet)}"
            )
        picked += [column for column in found if column]
    return list(dict.fromkeys(picked))


def _find(sheet: Sheet, name: ColumnName, flag: str) -> Column | None:
    text = " ".join(str(name).split())
    for form in (str, str.casefold, plain_name) if isinstance(name, str) else ():
        found = [c for c in sheet.columns if c.name and form(c.name) == form(text)]
        if len(found) > 1 and not text.isdigit():
            raise QdecastError(f"{name!r} fits {listing(found)}. Give {flag} the column's number.")
        if len(found) == 1:
            return found[0]
    # A unit may follow a comma, as in "Temp, °C".
    before_comma = [c for c in sheet.columns if c.name.casefold().startswith(f"{text.casefold()},")]
    if len(before_comma) == 1 and isinstance(name, str):
        return before_comma[0]
    by_number = (c for c in sheet.columns if text in (str(c.number), f"column {c.number}"))
    by_header = (c for c in sheet.columns if c.name == text)
    return next(by_number, None) or next(by_header, None)


def listing(columns: list[Column]) -> str:
    def entry(column: Column) -> str:
        hint = repr(column.name[:60]) if column.name else f"({''.join(column.sample[:1])[:20]}, …)"
        return f"{column.number} {hint}"

    return ", ".join(map(entry, columns[:30])) + (", …" if len(columns) > 30 else "")


def check_own_times(values: list[Column], time: Column, sheet: Sheet) -> None:
    """Refuse tables side by side, each with a time column of the same name but other times."""
    twins = [c for c in sheet.columns[time.number :] if time.name and c.name == time.name]
    for twin in twins:
        later = [column for column in values if column.number > twin.number]
        if later and twin.cells != time.cells:
            raise QdecastError(
                f"{later[0].label} has times of its own, in column {twin.number}. Read one table "
                f"at a time, as with --time {twin.number} --value {later[0].number}."
            )


def find_values(sheet: Sheet, free: list[Column], ids: list[Column]) -> list[Column]:
    """The one column of values, or every column of a wide table."""
    has_own_names = any(column.name == "ds" for column in sheet.columns)
    free = free if has_own_names else _without_coordinates(free, ids)
    numeric = [column for column in free if column.look == Look.NUMBER]
    candidates = [column for column in numeric if not is_bookkeeping(column)] or numeric
    for name in VALUE_NAMES:
        named = [c for c in free if plain_name(c.name) == name and c.look != Look.TEXT]
        if len(named) == 1 and (name == "y" or named[0] in numeric):
            if len(candidates) > 1 and not has_own_names:
                notice(
                    f"Took {named[0].label} as the values. --value chooses other columns.",
                    kind=ROLE_GUESSED,
                )
            return named
    # One whole number throughout, before the values, is a station's number.
    while len(candidates) > 1 and len(sheet) > 2 and _is_one_code(candidates[0]):
        notice(f"Left out {candidates.pop(0).label}, which never changes. --value brings it back.")
    if len(candidates) <= 1:
        return candidates
    labelled = any(column.look == Look.TEXT and column.distinct > 1 for column in free)
    if ids or labelled or not all(column.name for column in candidates):
        if len(changing := [c for c in candidates if _changes(c, ids)]) == 1:
            notice(
                f"Took {changing[0].label} as the values, since the other numbers never change "
                "within a series. --value chooses other columns.",
                kind=ROLE_GUESSED,
            )
            return changing
        raise QdecastError(
            f"Several columns could be the one to forecast: {listing(candidates)}. "
            "Choose one or more with --value (value= in read_table)."
            + ("" if sheet.has_header else header_hint(sheet))
        )
    notice(
        f"Read {len(candidates)} columns as separate series: {listing(candidates)}. "
        "--value chooses among them."
    )
    return candidates


def _changes(column: Column, ids: list[Column]) -> bool:
    """Whether the cells differ within any series. If not, the column describes its series."""
    if not (ids and column.varies):
        return column.varies
    series = pd.Series(column.codes).groupby([id_.codes for id_ in ids], sort=False)
    return bool((series.min() < series.max()).any())


def _without_coordinates(free: list[Column], ids: list[Column]) -> list[Column]:
    """An X and a Y that stand still while other numbers move are a place on a map."""
    pair = [column for column in free if column.name.lower() in ("x", "y")]
    if len(pair) != 2 or any(_changes(column, ids) for column in pair):
        return free
    rest = [column for column in free if column not in pair]
    moving = (c.look == Look.NUMBER and not is_bookkeeping(c) and _changes(c, ids) for c in rest)
    return rest if any(moving) else free


def is_named_as_values(column: Column) -> bool:
    return plain_name(column.name) in VALUE_NAMES


def _is_one_code(column: Column) -> bool:
    return not column.varies and column.sample[0].isdigit() and len(column.sample[0]) > 2


def is_bookkeeping(column: Column) -> bool:
    """Row numbers, flags, a station's number or place, or the time in another form."""
    fixed = f"{ID_NAME}|lat|lon|latitude|longitude|elevation|altitude|.* (id|no|number|code)"
    return (
        is_counter(column)
        or is_named(column.name, FLAG_NAME)
        or (names_time(column.name) and not is_named(column.name, "min|mm|mn|dd|dt|ts|da|ss"))
        or (is_named(column.name, fixed) and not column.varies)
    )
