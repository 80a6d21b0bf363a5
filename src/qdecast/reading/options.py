"""What the user can tell the reader about a file."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias, TypedDict

from qdecast.errors import QdecastError

AGGREGATES = ("mean", "sum", "median", "min", "max", "first", "last")
FILLS = ("zero", "gap")

# A column is named by its header, or by its number counted from 1.
ColumnName: TypeAlias = str | int
ColumnNames: TypeAlias = ColumnName | Sequence[ColumnName]


class ReadOptions(TypedDict, total=False):
    """The options of `read_table`. None, or leaving one out, lets the file decide."""

    time: ColumnNames | None
    value: ColumnNames | None
    id: ColumnNames | None
    inputs: ColumnNames | None
    sheet: str | int | None
    freq: str | None
    aggregate: str | None
    dayfirst: bool | None
    dates: bool | None
    decimal: str | None
    encoding: str | None
    missing: str | float | Sequence[str | float] | None
    header: int | None
    skip: int | None
    past_inputs: ColumnNames | None
    labels: ColumnNames | None
    fill: str | None


def as_list(given: Any) -> list[Any]:
    """An option that takes one value or several."""
    if given is None:
        return []
    return [given] if isinstance(given, str | Real) else list(given)


def input_columns(options: ReadOptions) -> list[Any]:
    """The columns to keep beside y. Whether each is known ahead is the model's concern."""
    return [*as_list(options.get("inputs")), *as_list(options.get("past_inputs"))]


def check_options(options: ReadOptions) -> None:
    if unknown := sorted(options.keys() - ReadOptions.__annotations__.keys()):
        known = ", ".join(ReadOptions.__annotations__)
        raise QdecastError(f"There is no option {unknown[0]!r}. The options are: {known}.")
    if options.get("decimal") not in (None, ".", ","):
        raise QdecastError(f"--decimal must be . or , and not {options['decimal']!r}.")
    if options.get("aggregate") not in (None, *AGGREGATES):
        raise QdecastError(f"--aggregate must be one of: {', '.join(AGGREGATES)}.")
    if options.get("fill") not in (None, *FILLS):
        raise QdecastError(f"--fill must be one of: {', '.join(FILLS)}.")
    for name, lines in (("header", options.get("header")), ("skip", options.get("skip"))):
        whole = isinstance(lines, Integral) and not isinstance(lines, bool)
        if lines is not None and not (whole and 0 <= lines < 2**31):
            raise QdecastError(f"--{name} must be a whole number from 0 up, not {lines!r}.")
