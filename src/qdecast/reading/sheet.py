"""A table's body as named columns, which `layout/` gives roles and `values/` reads."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdecast.arrays import Bools, Floats, Ints
from qdecast.errors import QdecastError
from qdecast.reading.cells import PATTERNS, YEAR_DIGITS, Look, Texts, look_of, matches, sample_rows

# Cells from the top of a column, and as many from the rest, tell what it holds.
_SAMPLE = 100
# The kind of the notices that say which column took which role.
ROLE_GUESSED = "role guessed"


class NoRows(QdecastError):
    """An empty table, which for a model's next file only means that nothing is new."""

    def __init__(self) -> None:
        super().__init__("Found no rows, and no numbers. Check that it is the right file.")


def sampled_rows(count: int) -> Ints:
    return np.arange(count) if count <= 2 * _SAMPLE else sample_rows(count, _SAMPLE)


def count_points(cells: Texts) -> int:
    return int(pc.match_substring(cells, ".").true_count)


@dataclass(frozen=True)
class Parsed:
    """A column that was parsed as it was split. Its text is split again only if it is needed."""

    text: Callable[[], Texts]
    sampled: list[str]  # the cells of `sampled_rows`
    numbers: Floats | None = None  # as `plain_numbers` reads them
    ticks: Ints | None = None  # as `iso_ticks` reads them
    encoded: Any = None  # as `Column.encoded`
    points: int | None = None  # as `Column.points`


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # empty without a header
    number: int  # from 1
    content: Texts | Parsed
    lines: Ints
    zone: str | None = None  # known if the file stores its times as times
    joins: tuple[Column, ...] = ()  # the columns that this one was put together from
    decimal: str | None = None  # known if the file stores this column as numbers

    @property
    def parsed(self) -> Parsed | None:
        return self.content if isinstance(self.content, Parsed) else None

    @cached_property
    def cells(self) -> Texts:
        return self.parsed.text() if self.parsed else self.content

    @property
    def label(self) -> str:
        return self.name or f"column {self.number}"

    @cached_property
    def sample(self) -> list[str]:
        """Some of the cells that are not empty."""
        rows = sampled_rows(len(self.lines))
        cells = self.parsed.sampled if self.parsed else self.cells.take(rows).to_pylist()
        sample = [cell for cell in cells if cell]
        if len(sample) >= _SAMPLE / 2 or len(rows) == len(self.lines):
            return sample
        filled = self.cells.filter(pc.greater(pc.binary_length(self.cells), 0))
        return list(filled.take(sampled_rows(len(filled))).to_pylist())

    @cached_property
    def look(self) -> Look:
        """What most cells look like. Among numbers, a few repeated words mark missing values."""
        if re.fullmatch(r"(?:-?[0-9]+(?:\.[0-9]+)?\n)+", "\n".join([*self.sample, ""])):
            return Look.NUMBER
        # 18.00.00 is a time of day, since no month is numbered 00.
        if any(re.fullmatch(r"\d\d?\.00\.\d\d", cell) for cell in self.sample):
            return Look.CLOCK
        looks = Counter(map(look_of, set(self.sample)))
        del looks[Look.MISSING]
        if not looks:
            some = self.cells.filter(pa.array(~matches(self.cells, PATTERNS[Look.MISSING])))
            return look_of(some[0].as_py()) if len(some) else Look.MISSING
        return max(Look, key=lambda look: looks[look])

    @cached_property
    def holds_years(self) -> bool:
        return bool(self.sample) and all(
            re.fullmatch(rf"{YEAR_DIGITS}(\.0)?", cell) for cell in self.sample
        )

    @cached_property
    def encoded(self) -> Any:
        """The distinct cells as `dictionary`, and which one each row has as `indices`."""
        if self.parsed and self.parsed.encoded is not None:
            return self.parsed.encoded
        return self.cells.dictionary_encode()

    @property
    def codes(self) -> Ints:
        """The same number for the same text."""
        return np.asarray(self.encoded.indices.to_numpy())

    @property
    def distinct(self) -> int:
        return len(self.encoded.dictionary)

    @property
    def varies(self) -> bool:
        return len(set(self.sample)) > 1 or self.distinct > 1

    @cached_property
    def empty(self) -> Bools:
        if self.parsed and self.parsed.numbers is not None:
            return np.isnan(self.parsed.numbers)
        if self.parsed and self.parsed.ticks is not None:
            return np.zeros(len(self.lines), bool)
        return np.asarray(pc.binary_length(self.cells).to_numpy() == 0)

    @cached_property
    def points(self) -> int:
        """How many cells have a point in them."""
        known = self.parsed.points if self.parsed else None
        return count_points(self.cells) if known is None else known

    def filled_down(self) -> Column:
        """If most cells are empty, as under merged cells, each of those repeats the one above."""
        if self.parsed and self.parsed.sampled.count("") < len(self.parsed.sampled) / 10:
            return self
        cells = pc.if_else(pc.equal(self.cells, ""), None, self.cells)
        if cells.null_count < len(cells) / 2:
            return self
        return replace(self, content=pc.fill_null_forward(cells).fill_null(""))

    def take(self, rows: Ints) -> Column:
        return replace(self, content=self.cells.take(rows), lines=self.lines[rows])

    def place(self, row: int | np.integer[Any]) -> str:
        """A cell and where it is, for a message."""
        return f"{self.cells[int(row)].as_py()[:60]!r} ({self.label}, line {self.lines[row]})"


@dataclass
class Sheet:
    """The body of a table, as named columns of text."""

    columns: list[Column]
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)  # titles, comments and footers
    header_was_sought: bool = False  # False if the format itself names the columns
    sure_ids: list[Column] = field(default_factory=list)  # that the layout shows to name series

    def __len__(self) -> int:
        return len(self.columns[0].lines)

    def take(self, rows: Ints) -> Sheet:
        columns = [column.take(rows) for column in self.columns]
        sure = [columns[self.columns.index(column)] for column in self.sure_ids]
        return replace(self, columns=columns, sure_ids=sure)

    @property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)
