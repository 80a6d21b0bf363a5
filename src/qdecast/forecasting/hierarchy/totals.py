"""Which totals a table's labels define, and their histories."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from qdecast.arrays import Floats, Ints, bridged
from qdecast.errors import QdecastError
from qdecast.forecasting.announcing import some_names
from qdecast.series.labels import label_key
from qdecast.series.panel import Observed
from qdecast.series.stamps import Stamps
from qdecast.structural.blanks import find_blanks

TOTAL = "Total"
"""Stands in a total's name for each column that it sums over."""

# Every subset of the columns is a level of totals, so each column may double the work.
MOST_COLUMNS = 8
# A total has a gap where more than this share of its size had to be interpolated. Set by hand.
_MOST_BRIDGED = 0.1


@dataclass(frozen=True)
class Total:
    name: str
    labels: Mapping[str, Any]
    """Only those that it does not sum over."""
    members: Ints
    """The numbers of its parts."""


def is_total(history: Observed, columns: Sequence[str]) -> bool:
    return bool(columns) and history.name == _name(history.labels, columns)


def totals_of(parts: Sequence[Observed], columns: Sequence[str]) -> list[Total]:
    """The grand total first. Which columns are nested in others is read from the labels."""
    keys = [label_key(part.labels, columns) for part in parts]
    codes = [np.unique(column, return_inverse=True)[1] for column in zip(*keys, strict=True)]
    # Subsets that group the parts alike are one level, which takes the fullest labels.
    levels: dict[bytes, tuple[int, ...]] = {}
    for size in range(len(columns) + 1):
        for subset in combinations(range(len(columns)), size):
            firsts = _first_alike([codes[column] for column in subset], len(parts))
            if not subset or len(set(firsts.tolist())) not in (1, len(parts)):
                levels[firsts.tobytes()] = subset
    totals = []
    for subset in levels.values():
        groups = defaultdict(list)
        for number, key in enumerate(keys):
            groups[tuple(key[column] for column in subset)].append(number)
        for members in groups.values():
            labels = {columns[c]: parts[members[0]].labels[columns[c]] for c in subset}
            totals.append(Total(_name(labels, columns), labels, np.array(members)))
    return totals


def check_parts(parts: Sequence[Observed], columns: Sequence[str]) -> None:
    """Refuse series that cannot be added up. It is quick, so it can come before their fits."""
    if len(columns) > MOST_COLUMNS:
        raise QdecastError(f"A hierarchy takes at most {MOST_COLUMNS} columns, not {len(columns)}.")
    for part in parts:
        if TOTAL in label_key(part.labels, columns) or is_total(part, columns):
            raise QdecastError(
                f"The series {part.name!r} looks like a total, which would be counted twice. Leave "
                "the totals out of the table, since the hierarchy adds them, or rename it."
            )
    if not parts:
        return
    longest = max(parts, key=lambda part: len(part.values))
    for part in parts:
        if _grid(part) != _grid(longest):
            raise QdecastError(
                f"The parts of a hierarchy need one time step and one zone, but {part.name!r} has "
                f"rows {_spacing(part)} and {longest.name!r} {_spacing(longest)}. Bring them to "
                "one step (--freq), or fit them without the hierarchy."
            )
    ends = [part.timeline.stamps(len(part.values) - 1, 1) for part in parts]
    last = [_position(longest, end) for end in ends]
    if len(set(last)) > 1:
        usual = Counter(last).most_common(1)[0][0]
        odd = [number for number, position in enumerate(last) if position != usual]
        raise QdecastError(
            "The parts of a hierarchy must end at the same time. Most end at "
            f"{ends[last.index(usual)].show(0)}, but not {some_names([parts[n].name for n in odd])}"
            f": {parts[odd[0]].name!r} ends at {ends[odd[0]].show(0)}. Add the missing rows, with "
            "0 for a part that has closed, or cut all at one time."
        )


def total_histories(
    parts: Sequence[Observed], columns: Sequence[str], inputs: Sequence[str] = ()
) -> list[Observed]:
    """Each total as a series to fit. A part counts as 0 before its first row and when closed."""
    check_parts(parts, columns)
    filled = [_filled(part) for part in parts]
    histories = []
    for total in totals_of(parts, columns) if parts else ():
        members = [parts[number] for number in total.members]
        longest = max(members, key=lambda part: len(part.values))
        values, known, guessed = _sum_from_end([filled[number] for number in total.members]).T
        values[(known == 0) | (guessed > _MOST_BRIDGED * (known + guessed))] = np.nan
        histories.append(
            replace(
                longest,
                ids=(total.name,),
                labels=total.labels,
                values=values[:, None],
                inputs=_mean_inputs(members, [part.inputs for part in members], inputs),
                past_inputs=_mean_from_end([part.past_inputs for part in members]),
            )
        )
    return histories


def total_futures(
    parts: Sequence[Observed],
    futures: Sequence[Floats],
    columns: Sequence[str],
    inputs: Sequence[str] = (),
) -> dict[str, Floats]:
    """By name, each total's inputs over the horizon, from those of the parts."""
    return {
        total.name: _mean_inputs(
            [parts[number] for number in total.members],
            [futures[number] for number in total.members],
            inputs,
        )
        for total in totals_of(parts, columns)
    }


def _mean_inputs(
    members: Sequence[Observed], tables: Sequence[Floats], names: Sequence[str]
) -> Floats:
    """The mean of the members' inputs. Words have no mean, so the longest member's stand."""
    mean = _mean_from_end(tables)
    longest = int(np.argmax([len(part.values) for part in members]))
    for column in map(list(names).index, members[longest].categories):
        mean[:, column] = tables[longest][:, column]
    return mean


def _name(labels: Mapping[str, Any], columns: Sequence[str]) -> str:
    words = [word or TOTAL for word in label_key(labels, columns)]
    return "/".join(words if TOTAL in words else [*words, TOTAL])


def _first_alike(codes: Sequence[Ints], count: int) -> Ints:
    """For each part, the first one that has the same codes."""
    table = np.column_stack([np.zeros(count, np.int64), *codes])
    _, firsts, groups = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return np.asarray(firsts[groups.ravel()])


def _grid(part: Observed) -> tuple[Any, ...]:
    timeline = part.timeline
    return timeline.dated, timeline.step_length, timeline.weekdays, timeline.zone


def _position(longest: Observed, end: Stamps) -> tuple[int, bool]:
    """On the longest part's grid. A month's row may be dated on any of its days."""
    positions, on_grid = longest.timeline.locate(end)
    return int(positions[0]), bool(on_grid[0]) or longest.timeline.rule == "months"


def _spacing(part: Observed) -> str:
    return part.timeline.spacing + (f" in {part.timeline.zone}" if part.timeline.zone else "")


def _filled(part: Observed) -> Floats:
    """Columns: the values with their gaps bridged, and the size that is known and is guessed."""
    y = part.values[:, 0]
    gaps = np.isnan(y)
    size = float(np.abs(y[~gaps]).mean()) or 1e-300
    if not gaps.any():
        return np.column_stack([y, np.full(len(y), size), np.zeros(len(y))])
    absent = find_blanks(gaps, part.timeline).at(part.timeline, 0, len(y))
    absent[: np.argmin(gaps)] = True
    return np.column_stack([np.where(absent, 0, bridged(y)), size * ~gaps, size * (gaps & ~absent)])


def _sum_from_end(tables: Sequence[Floats]) -> Floats:
    """Of tables that share their last row, with NaN as 0."""
    total = np.zeros((max(map(len, tables)), tables[0].shape[1]))
    for table in tables:
        total[len(total) - len(table) :] += np.where(np.isnan(table), 0, table)
    return total


def _mean_from_end(tables: Sequence[Floats]) -> Floats:
    if not tables[0].shape[1]:
        return max(tables, key=len)
    counts = _sum_from_end([1.0 * ~np.isnan(table) for table in tables])
    return _sum_from_end(tables) / np.where(counts > 0, counts, np.nan)
