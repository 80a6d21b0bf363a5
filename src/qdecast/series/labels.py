"""Columns that describe a series, such as its state or industry, and may also name it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qdecast.arrays import Ints
from qdecast.errors import QdecastError
from qdecast.series.categories import BLANK, label_of
from qdecast.series.dataset import SeriesId, plain_id


class Coded(NamedTuple):
    """A column as its distinct values, and the index of each row's value."""

    codes: Ints
    values: list[SeriesId]


def coded(cells: pd.Series[Any]) -> Coded:
    """Whole numbers stay numbers, and an empty cell is BLANK."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    again, values = pd.factorize(np.array([_plain(cell) for cell in distinct.tolist()], object))
    return Coded(again[codes], values.tolist())


def _plain(cell: Any) -> SeriesId:
    if pd.isna(cell):
        return BLANK
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return plain_id(cell) if isinstance(cell, int) else label_of(cell)


def series_names(columns: Sequence[Coded]) -> Coded:
    """Each row's series, named by its labels, as in NSW/Food."""
    if len(columns) == 1:
        return columns[0]
    codes = np.zeros(len(columns[0].codes), np.int64)
    for column in columns:
        codes = pd.factorize(codes * len(column.values) + column.codes)[0]
    firsts = np.unique(codes, return_index=True)[1]
    names = ["/".join(str(one.values[one.codes[row]]) for one in columns) for row in firsts]
    if len(set(names)) < len(names):
        raise QdecastError(
            f"Two series would both be named {pd.Series(names).mode()[0]!r}, since their labels "
            "hold a /. Change one of those labels."
        )
    return Coded(codes, list(names))


def label_by_series(
    name: str, column: Coded, groups: Sequence[tuple[SeriesId, Ints | slice]]
) -> dict[str, SeriesId]:
    """Each series' one value of a label. It need stand in only one of its rows."""
    labels = {}
    for series, rows in groups:
        values = [column.values[code] for code in pd.unique(column.codes[rows])]
        values = [value for value in values if value != BLANK]
        if values[1:]:
            raise QdecastError(
                f"The series {series!r} has two values of {name}: {values[0]!r} and "
                f"{values[1]!r}. Give it one, or give each part a name of its own."
            )
        labels[str(series)] = values[0] if values else BLANK
    return labels


def label_key(labels: Mapping[str, Any], columns: Sequence[str]) -> tuple[str, ...]:
    """Labels in a form that is equal for 3 and "3", since a file cannot tell them apart."""
    return tuple(BLANK if labels.get(name) is None else str(labels[name]) for name in columns)
