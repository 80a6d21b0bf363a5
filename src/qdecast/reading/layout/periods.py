"""Years, quarters and months in one column: series of their own, or subtotals of the shortest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from qdecast.arrays import Bools, Ints
from qdecast.errors import notice
from qdecast.reading.cells import YEAR_DIGITS, Look, Texts, look_of, matches
from qdecast.reading.sheet import Column, Sheet
from qdecast.reading.vocabulary import FLAG_NAME, PART_NAMES, TOTAL_NAME, is_named
from qdecast.series.dates import read_dates

# By their length in months. Any other date is taken for a month or less.
_PERIODS = {
    3: rf"{YEAR_DIGITS}[-/ ]?q[1-4]|q[1-4][-/ ]?{YEAR_DIGITS}",
    6: rf"{YEAR_DIGITS}[-/ ]?[hs][12]",
    12: YEAR_DIGITS,
}
_LONGEST_SPELLING = len("2020 JAN")
# A thirteenth month or a fifth quarter stands for the year.
_WHOLE_YEAR = rf"m13|q0?5|annual.*|year|{TOTAL_NAME}"
_COLUMNS_SEARCHED = 20


def are_periods(sample: list[str]) -> bool:
    """Whether the cells are such as 2020-Q1 and 2020-01, or years among those."""
    if max(map(len, sample), default=0) > _LONGEST_SPELLING:
        return False
    others = [look_of(cell) for cell in set(sample) if not (len(cell) == 4 and cell.isdigit())]
    return others.count(Look.DATE) > len(others) / 2


def with_one_period_a_series(sheet: Sheet) -> Sheet:
    """If a label tells the lengths of period apart, each is a series. If not, the shortest stay."""
    for column in sheet.columns[:_COLUMNS_SEARCHED]:
        named = is_named(column.name, f"{PART_NAMES['month']}|{PART_NAMES['quarter']}")
        if are_periods(column.sample):
            lengths = _lengths(column.encoded.dictionary)[column.codes]
            if np.ptp(lengths) and (label := _label_of_lengths(sheet, column, lengths)):
                dated = _as_first_days(column, lengths)
                columns = [dated if one is column else one for one in sheet.columns]
                return replace(sheet, columns=columns, sure_ids=[label])
            longer: Bools = lengths > lengths.min()
        elif named and column.look != Look.DATE:
            longer = matches(column.encoded.dictionary, _WHOLE_YEAR)[column.codes]
        else:
            continue
        if 0 < longer.mean() < 0.5:
            notice(
                f"Left out {longer.sum():,} row(s) that cover longer periods than the others, "
                f"first {column.place(np.argmax(longer))}."
            )
            return sheet.take(np.flatnonzero(~longer))
    return sheet


def _lengths(cells: Texts) -> Ints:
    found = [matches(cells, pattern) for pattern in _PERIODS.values()]
    return np.select(found, list(_PERIODS), 1)


def _label_of_lengths(sheet: Sheet, time: Column, lengths: Ints) -> Column | None:
    """The column with the fewest labels, each of which has periods of only one length."""
    labels = [
        column
        for column in sheet.columns
        if column is not time
        and column.look != Look.NUMBER
        and not is_named(column.name, FLAG_NAME)
        and column.distinct <= len(sheet) / 2
        and pd.Series(lengths).groupby(column.codes).nunique().max() == 1
    ]
    return min(labels, key=lambda column: column.distinct, default=None)


def _as_first_days(column: Column, lengths: Ints) -> Column:
    days = np.empty(len(lengths), "M8[us]")
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        part = column.take(rows)
        days[rows] = read_dates(part.cells, part.place).stamps.wall.astype("M8[us]")
    return replace(column, content=pa.array(days.astype("M8[D]")).cast(pa.large_string()))
