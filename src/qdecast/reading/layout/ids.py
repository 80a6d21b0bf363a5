"""Which columns name the series of a long table."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from qdecast.arrays import Ints
from qdecast.errors import notice
from qdecast.reading.cells import Look
from qdecast.reading.layout.roles import listing
from qdecast.reading.sheet import ROLE_GUESSED, Column
from qdecast.reading.vocabulary import (
    CODE_NAME,
    FLAG_NAME,
    ID_NAME,
    SERIES_NAME,
    is_named,
    names_time,
)
from qdecast.series.categories import as_flags
from qdecast.series.dataset import rows_by_code
from qdecast.series.grid import looks_like_log
from qdecast.series.stamps import Stamps

# Fewer repeated times than this share are faults or daylight saving, not several series.
_FEW_REPEATS = 0.1
# The fewest times that a label must have on average to be a series, and not an order's number.
_FEWEST_TIMES = 3
# Labels dealt at random avoid this many expected clashes less than once in a hundred files.
_CLASHES_AVOIDED = 5


def find_ids(
    free: list[Column], stamps: Stamps | None, sure: Sequence[Column], values: Sequence[Column]
) -> list[Column]:
    """The `sure` columns, and the fewest others that tell the series apart.

    Rows with none of the `values`, such as an order's further items, have no say.
    """
    if own := [column for column in free if column.name.lower() == "unique_id"]:
        return own[:1]
    columns = list({column.number: column for column in (*sure, *free)}.values())
    judged = [column for column in columns if column in sure or _could_name_series(column)]
    if judged and stamps is not None and values and all(column.empty.any() for column in values):
        rows = np.flatnonzero(~np.logical_and.reduce([column.empty for column in values]))
        if len(rows):
            judged, stamps = [one.filled_down().take(rows) for one in judged], stamps.take(rows)
    found = {column.number for column in _telling_columns(judged, len(sure), stamps)}
    ids = [column for column in columns if column.number in found]
    if len(ids) > len(sure):
        ids.sort(key=lambda column: column.number)
        text = f"Took {listing(ids)} to name the series. --id chooses another column."
        notice(text, kind=ROLE_GUESSED)
    return ids


def mention_unused(unused: list[Column], combined: bool) -> None:
    """Name the labels that vary but play no part, since one of them may have been meant to."""
    labels = [
        column
        for column in unused
        if (_holds_labels(column) or is_named(column.name, f"{ID_NAME}|{CODE_NAME}"))
        and not is_named(column.name, f"({FLAG_NAME})( codes?)?")
        and (len(set(column.sample)) > 1 or column.distinct > 1 + column.empty.any())
    ]
    if labels:
        effect = ", so rows that differ there were combined" if combined else ""
        unused_names = f"column{'s' * (len(labels) > 1)} {listing(labels)}"
        notice(f"Did not use {unused_names}{effect}. --id makes a series for each label.")


def _could_name_series(column: Column) -> bool:
    if not (is_named(column.name, ID_NAME) or _holds_labels(column)):
        return False
    return not as_flags(tuple(set(column.sample)))


def _holds_labels(column: Column) -> bool:
    """Text, or codes such as 1001-12 that only look like dates."""
    codes = column.look == Look.DATE and column.name and max(map(len, column.sample)) < 8
    return bool(
        column.look == Look.TEXT or (codes and not names_time(column.name))
    ) and not is_named(column.name, FLAG_NAME)


def _telling_columns(columns: list[Column], sure: int, stamps: Stamps | None) -> list[Column]:
    """The first `sure` columns are among them in any case."""
    chosen, others = columns[:sure], columns[sure:]
    if not others:
        return chosen
    named = [column for column in others if is_named(column.name, ID_NAME)]
    if not sure and stamps is not None and named and _sorts_the_rows(named[0], stamps):
        return named[:1]
    increasing = stamps is None or (stamps.ticks[1:] > stamps.ticks[:-1]).all()
    times = None if stamps is None or increasing else pd.factorize(stamps.ticks)[0]
    if times is None or (not sure and _repeated(times) < _FEW_REPEATS):
        return chosen or [column for column in named if _groups_the_rows(column, stamps)][:1]
    codes = times
    for column in chosen:
        codes = _split(codes, column.filled_down())
    # A column that differs in nearly every row would make every row a series.
    most = len(codes) if times.max() < 2 else len(codes) / 2
    candidates = [column.filled_down() for column in dict.fromkeys([*named, *others])]
    candidates = [column for column in candidates if 1 < column.distinct <= most]
    added: list[Column] = []
    shared = codes
    while candidates and _repeated(codes) > 0:
        split = {column: _split(codes, column) for column in candidates}
        best = min(split, key=lambda column: _repeated(split[column]))
        if _repeated(split[best]) > _repeated(codes) - 0.01:
            break
        codes = split[best]
        added.append(best)
        candidates.remove(best)
    if added and _repeated(codes) < _FEW_REPEATS and _is_no_chance(shared, added):
        return chosen + added
    return chosen or [c for c in named if _is_series_in_log(c) and _groups_the_rows(c, stamps)][:1]


def _split(codes: Ints, column: Column) -> Ints:
    return pd.factorize(codes * column.distinct + column.codes)[0]


def _repeated(codes: Ints) -> float:
    return 1 - (int(codes.max()) + 1) / len(codes)


def _is_no_chance(times: Ints, labels: list[Column]) -> bool:
    """Whether the labels keep apart the rows of each time by design, as a log's payees do not."""
    series = np.zeros(len(times), np.int64)
    for column in labels:
        series = _split(series, column)
    a_series, a_time = np.bincount(series), np.bincount(times)
    if len(times) > len(a_series) * len(a_time) / 2:
        return True  # Most series have most times.

    def pairs(counts: Ints) -> float:
        return float((counts * (counts - 1.0)).sum() / 2)

    expected = pairs(a_time) * pairs(a_series) / pairs(np.array([len(times)]))
    clashes = pairs(np.bincount(pd.factorize(times * len(a_series) + series)[0]))
    return expected >= _CLASHES_AVOIDED and clashes <= _FEW_REPEATS * expected


def _is_series_in_log(column: Column) -> bool:
    """A log's store or item is a series. Its "name" or "country" is more likely the customer's."""
    return is_named(column.name, SERIES_NAME)


def _groups_the_rows(column: Column, stamps: Stamps | None) -> bool:
    """Whether a column that is named like an id is one, though the times do not call for it."""
    column = column.filled_down()
    if not 1 < column.distinct <= len(column.lines) / _FEWEST_TIMES:
        return False
    if stamps is None:
        return True
    pairs = _split(pd.factorize(stamps.ticks)[0], column).max() + 1
    if pairs < _FEWEST_TIMES * column.distinct:
        return False
    return _is_series_in_log(column) or not looks_like_log(
        [stamps.ticks[rows] for rows in rows_by_code(column.codes)]
    )


def _sorts_the_rows(column: Column, stamps: Stamps) -> bool:
    """Whether rows are in order of name and then time, or of time and then name, with no repeat."""
    if not 1 < column.distinct <= len(column.lines) / _FEWEST_TIMES:
        return False
    for major, minor in permutations((column.codes, stamps.ticks)):
        tied = major[1:] == major[:-1]
        if ((major[1:] > major[:-1]) | (tied & (minor[1:] > minor[:-1]))).all():
            # Any log is in order of time, so there the names must also share their times.
            return bool(major is not stamps.ticks or tied.mean() > 0.4)
    return False
