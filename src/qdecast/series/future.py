"""The values of a model's inputs over the horizon."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.errors import QdecastError, SeriesError, collected_notices, notice
from qdecast.series.categories import BLANK, Coding
from qdecast.series.dataset import DEFAULT_ID, Block, Dataset, SeriesId, rows_by_code
from qdecast.series.frames import find_times, inputs_in, split_by_series, to_frame, with_inputs
from qdecast.series.labelled_arrays import is_labelled_array
from qdecast.series.labels import Coded, coded, label_key
from qdecast.series.panel import Observed
from qdecast.series.placing import on_known_grid, one_of_each_kind
from qdecast.series.spans import HOUR

SCENARIO = "scenario"

# The longest run of missing rows that is interpolated: so many rows, or this long if that is more.
# Weather forecasts thin out to a row every six hours.
_FEW_ROWS = 3
_SHORT_WHILE = 6 * HOUR
# Two strides are the same step if they differ by at most this share, as months do.
_SAME_STEP = 0.25


class _Rows(NamedTuple):
    """The inputs that were given for one series. Step 0 is the first of the horizon."""

    steps: Ints
    values: Floats


def future_inputs(
    data: Any, names: Sequence[str], histories: Sequence[Observed], counts: Sequence[int]
) -> list[Floats]:
    """Each series' inputs for the `count` steps after its history, as (count, inputs).

    Rows find their series by unique_id, or else by any of its labels, such as its state. Rows with
    neither serve every series, and rows without times start at the first step.
    """
    labels = list(dict.fromkeys(name for one in histories for name in one.labels))
    is_read = isinstance(data, Dataset)
    dataset = with_inputs(data, names) if is_read else _to_dataset(data, names, labels)
    by_name = {str(block.id): block for block in dataset.blocks}
    shared = by_name.get(DEFAULT_ID) if dataset.has_id_column else dataset.blocks[0]
    labels = [name for name in dataset.labels if name in labels]
    keys = {name: label_key(dataset.labels_of(name), labels) for name in by_name if labels}
    by_labels = {key: by_name[name] for name, key in keys.items() if _is_named_by(name, key)}

    def rows(history: Observed, count: int) -> _Rows:
        block = next((by_name[str(id_)] for id_ in history.ids if str(id_) in by_name), None)
        block = block or by_labels.get(label_key(history.labels, labels), shared)
        if block is None and history.ids == (DEFAULT_ID,) and len(by_name) == 1:
            block = dataset.blocks[0]
        if block is None or not len(block.columns):
            return _Rows(np.arange(0), np.empty((0, len(names))))
        return _on_grid(block, dataset, history, count)

    return _each_checked(rows, names, histories, counts)


def stored_inputs(
    futures: Mapping[str, Floats],
    names: Sequence[str],
    histories: Sequence[Observed],
    counts: Sequence[int],
) -> list[Floats]:
    """As `future_inputs`, from the rows that ended a file (`Panel.futures`)."""

    def rows(history: Observed, _: int) -> _Rows:
        given = futures.get(history.name, np.empty((0, len(names))))
        return _Rows(np.arange(len(given)), given)

    return _each_checked(rows, names, histories, counts)


def split_scenarios(data: Any) -> dict[SeriesId | None, Any]:
    """A table of future inputs by its column `scenario`. Without one it is {None: data}."""
    if is_labelled_array(data) and SCENARIO in data.dims:
        names = data[SCENARIO].to_numpy().tolist()
        return {name: data.isel({SCENARIO: k}, drop=True) for k, name in enumerate(names)}
    frame = to_frame(data) if hasattr(data, "columns") or isinstance(data, Mapping) else None
    if frame is not None and SCENARIO in frame.index.names:
        frame = frame.reset_index(SCENARIO)
    if frame is None or SCENARIO not in frame.columns or not len(frame):
        return {None: data}
    rest = frame.drop(columns=SCENARIO)
    counts_rows = rest.index.dtype.kind == "i" and rest.index.name is None
    parts = {name: rest.iloc[rows] for name, rows in scenario_rows(coded(frame[SCENARIO]))}
    return {n: part.reset_index(drop=True) if counts_rows else part for n, part in parts.items()}


def scenario_rows(column: Coded) -> list[tuple[SeriesId, Ints | slice]]:
    if BLANK in column.values:
        row = int(np.argmax(column.codes == column.values.index(BLANK)))
        raise QdecastError(f"Row {row + 1} of the inputs has no scenario. Fill it in, or drop it.")
    return list(zip(column.values, rows_by_code(column.codes), strict=True))


def _is_named_by(name: str, key: tuple[str, ...]) -> bool:
    """Rows with a name of their own serve that series alone, and not others with their labels."""
    return name == "/".join(key)


@one_of_each_kind
def _each_checked(
    rows: Callable[[Observed, int], _Rows],
    names: Sequence[str],
    histories: Sequence[Observed],
    counts: Sequence[int],
) -> list[Floats]:
    """The error tells of the first series at fault, and holds the reasons of all."""
    futures, failures = [], {}
    for history, count in zip(histories, counts, strict=True):
        try:
            future = _over_horizon(rows(history, count), count, names, history)
            futures.append(_checked(future, names, history))
        except QdecastError as error:
            failures[history.name] = str(error)
    if failures:
        raise SeriesError(next(iter(failures.values())), failures)
    return futures


def _to_dataset(data: Any, names: Sequence[str], labels: Sequence[str]) -> Dataset:
    """The inputs in a table or an array, beside a column of values that are all missing."""
    frame = to_frame(data, names)
    if not hasattr(data, "columns") and not any(name in frame.columns for name in names):
        if frame.shape[1] != len(names):
            raise QdecastError(
                f"The future inputs need a column for each of {', '.join(names)}, "
                f"but have {frame.shape[1]}."
            )
        frame = frame.set_axis(list(names), axis=1)
    labels = [name for name in labels if name in (*frame.columns, *frame.index.names)]
    frame, _, stamps = find_times(frame, labels)
    columns, categories = inputs_in(frame, names)
    whole = Block(DEFAULT_ID, stamps, np.column_stack([np.full(len(frame), np.nan), *columns]))
    if "unique_id" not in frame.columns and not labels:
        return Dataset([whole], tuple(names), categories)
    blocks, described = split_by_series(whole, frame, labels)
    return Dataset(blocks, tuple(names), categories, has_id_column=True, labels=described)


def _on_grid(block: Block, dataset: Dataset, history: Observed, count: int) -> _Rows:
    """The block's rows as steps after the history, with categories in the model's terms."""
    timeline = history.timeline
    if block.stamps is not None and len(block.stamps) > 1:
        nearest, on_grid = timeline.place(block.stamps)
        if not on_grid.all() and np.diff(np.sort(nearest)).min() > 1:
            # A coarser step need not meet the grid, as months do not meet weeks.
            block = replace(block, stamps=timeline.stamps_at(nearest))
    with collected_notices():
        placed = on_known_grid(block, timeline, dataset.categorical)
    steps = placed.positions - (0 if block.stamps is None else len(history.values))
    values = placed.block.columns[:, 1:].copy()
    for column, name in enumerate(dataset.inputs):
        known = history.categories.get(name)
        coding = Coding(name, dataset.categories.get(name), known)
        values[:, column] = coding.apply(values[:, column])
        if known and coding.labels and coding.labels != known:
            unseen = values[:, column] >= len(known)
            for row in np.flatnonzero(unseen & (steps >= 0) & (steps < count))[:1]:
                raise QdecastError(
                    f"The input {name!r} of {history.name} is "
                    f"{coding.labels[int(values[row, column])]!r} at {_time(history, steps[row])}, "
                    "a label that the model has never seen. Use one of: "
                    f"{', '.join(map(repr, known[:20]))}."
                )
            values[unseen, column] = np.nan
    return _Rows(steps, values)


def _over_horizon(rows: _Rows, count: int, names: Sequence[str], history: Observed) -> Floats:
    """A row for each step, with short gaps and the steps of a coarser table filled in."""
    future = np.full((count, len(names)), np.nan)
    inside = (rows.steps >= 0) & (rows.steps < count)
    future[rows.steps[inside]] = rows.values[inside]
    for column in np.flatnonzero(np.isnan(future).any(axis=0)).tolist():
        given = np.isfinite(rows.values[:, column])
        if not (rows.steps[given] >= 0).any():
            continue
        steps, values = rows.steps[given], rows.values[given, column]
        past, empty = history.inputs[:, column], np.flatnonzero(np.isnan(future[:, column]))
        coarse = _coarser_strides(steps, history)
        if steps[0] > 0 and np.isfinite(past[-1]):
            # The history's last row is the other end of a gap at the start.
            coarse = np.r_[steps[0] + 1 if steps[0] <= coarse[0] else 0, coarse]
            steps, values = np.r_[-1, steps], np.r_[past[-1], values]
        # Each row reaches to the next if that is near, and otherwise to the end of its own step.
        strides = np.diff(steps, append=np.iinfo(np.int64).max // 2)
        reach = np.where(strides <= _few_rows(history) + 1, strides, coarse)
        before = np.searchsorted(steps, empty) - 1
        reached = (before >= 0) & (empty - steps[before] < reach[before])
        empty, before = empty[reached], before[reached]
        # There is nothing between two labels, or between on and off.
        is_held = (
            names[column] in history.categories or np.isin(past[~np.isnan(past)], (0, 1)).all()
        )
        future[empty, column] = values[before] if is_held else np.interp(empty, steps, values)
        if len(empty):
            how = "repeat the value before" if is_held else "were interpolated"
            notice(
                f"{names[column]!r} has no value for {len(empty):,} of the {count:,} future steps "
                f"of {history.name}, first at {_time(history, empty[0])}. They {how}.",
                kind=f"gaps in the future of {names[column]}",
            )
    return future


def _few_rows(history: Observed) -> float:
    timeline = history.timeline
    return max(_FEW_ROWS, _SHORT_WHILE / timeline.step_length if timeline.dated else 0)


def _coarser_strides(steps: Ints, history: Observed) -> Ints:
    """For each row, the steps that it stands for if the rows around it are evenly spaced, or 0."""
    strides = np.diff(steps)
    if not len(strides):
        return np.zeros(1, np.int64)
    alike = np.abs(np.diff(strides)) <= _SAME_STEP * np.maximum(strides[1:], strides[:-1])
    regular = np.r_[alike, False] | np.r_[False, alike]
    if len(strides) == 1:
        regular |= strides[0] in history.timeline.calendar_periods()
    coarse = np.where(regular, strides, 0)
    # The last row's step is as long as the longest of the last few, as a month may be.
    return np.append(coarse, coarse[-3:].max() if coarse[-1] > 1 else 0)


def _checked(future: Floats, names: Sequence[str], history: Observed) -> Floats:
    if len(absent := np.argwhere(~np.isfinite(future))):
        step, column = absent[0]
        raise QdecastError(
            f"The input {names[column]!r} of {history.name} has no value for "
            f"{_time(history, step)}, step {step + 1} of {len(future)}. "
            "Give every input for the whole horizon, or shorten the horizon."
        )
    for name, labels in history.categories.items():
        column = list(names).index(name)
        if (unseen := ~np.isin(future[:, column], history.inputs[:, column])).any():
            step = np.argmax(unseen)
            notice(
                f"{name!r} has a label that the history of {history.name} lacks, so its effect "
                f"is unknown: {labels[int(future[step, column])]!r} at {_time(history, step)}.",
                kind=f"unknown effect of {name}",
            )
    return future


def _time(history: Observed, step: Any) -> str:
    return history.timeline.stamps(len(history.values) + int(step), 1).show(0)
