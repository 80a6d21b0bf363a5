"""Series as they were given, before they are put on a grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from qdecast.arrays import Floats, Ints
from qdecast.errors import QdecastError
from qdecast.series.categories import Categories
from qdecast.series.stamps import Stamps
from qdecast.series.timeline import Timeline

SeriesId: TypeAlias = str | int

DEFAULT_ID = "y"


@dataclass(frozen=True)
class Block:
    """One series' rows: column 0 is its values, and the rest are its inputs."""

    id: SeriesId
    stamps: Stamps | None
    columns: Floats

    def take(self, rows: Any, id: SeriesId | None = None) -> Block:
        """Some of the rows, under a new id if one is given."""
        stamps = None if self.stamps is None else self.stamps.take(rows)
        return Block(self.id if id is None else id, stamps, self.columns[rows])


@dataclass(frozen=True, repr=False)
class Dataset:
    """The series of a file, as `read_series` found them. `Forecaster.fit` takes it as data."""

    blocks: list[Block]
    inputs: tuple[str, ...] = ()
    categories: Categories = field(default_factory=dict)
    has_id_column: bool = False
    record: dict[str, Any] | None = None  # how the file was read; None for data in memory
    # By column, such as "State", and then by the name of each series.
    labels: dict[str, dict[str, SeriesId]] = field(default_factory=dict)
    # Of an array's variables, as `labelled_arrays.Field` has them.
    fields: list[dict[str, Any]] = field(default_factory=list)
    # Those that `read_table` found, by the first time on each, so that none is sought twice.
    grids: dict[float, Timeline] = field(default_factory=dict)

    def labels_of(self, id_: SeriesId) -> dict[str, SeriesId]:
        """One series' value of each label column."""
        name = str(id_)
        return {column: own[name] for column, own in self.labels.items() if name in own}

    @property
    def ids(self) -> list[SeriesId]:
        """The name of each series."""
        return [block.id for block in self.blocks]

    @property
    def categorical(self) -> list[int]:
        """The columns of each block that hold indices of labels."""
        return [number for number, name in enumerate(self.inputs, 1) if name in self.categories]

    def __repr__(self) -> str:
        rows = sum(len(block.columns) for block in self.blocks)
        return f"<Dataset: {len(self.blocks):,} series, {rows:,} rows>"


def group_rows(ids: pd.Series[Any]) -> list[tuple[SeriesId, Ints | slice]]:
    """Each id with its rows, in order of appearance."""
    codes, distinct = ids.array.factorize()
    if (codes < 0).any():
        raise QdecastError(f"Row {np.argmin(codes) + 1} has no unique_id. Fill it in, or drop it.")
    names = [plain_id(name) for name in distinct.tolist()]
    if len(set(map(str, names))) < len(names):
        raise QdecastError("Two values of unique_id print alike. Make them all text or numbers.")
    return list(zip(names, rows_by_code(codes), strict=True))


def rows_by_code(codes: Ints) -> list[Ints | slice]:
    """The rows with code 0, 1 and so on. Sorted or cycling codes give mere slices."""
    count = int(codes.max(initial=-1)) + 1
    if (codes[1:] >= codes[:-1]).all():
        starts = np.searchsorted(codes, np.arange(count + 1, dtype=codes.dtype)).tolist()
        return [slice(start, end) for start, end in pairwise(starts)]
    if (codes[:count] == np.arange(count)).all() and (codes[count:] == codes[:-count]).all():
        return [slice(code, None, count) for code in range(count)]
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    return list(np.split(order, np.cumsum(np.bincount(codes))[:-1]))


def side_by_side(columns: Sequence[Floats]) -> Floats:
    """Like `numpy.column_stack`, but a lone column is not copied."""
    return columns[0][:, None] if len(columns) == 1 else np.column_stack(columns)


def plain_id(name: object) -> SeriesId:
    whole = isinstance(name, int | np.integer) and not isinstance(name, bool)
    return int(str(name)) if whole else str(name)
