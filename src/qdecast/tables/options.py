"""What the user can tell the reader about a file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias, TypedDict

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
    decimal: str | None
    encoding: str | None
    missing: str | float | Sequence[str | float] | None
