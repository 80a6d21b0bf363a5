"""The user's data as series on regular grids, ready to fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.errors import QdecastError, notice
from qdecast.limits import MAX_TABLE_ROWS
from qdecast.series.categories import BLANK, Categories, Coding, as_flags, labels_to_fit
from qdecast.series.clocks import common_zone
from qdecast.series.dataset import DEFAULT_ID, Block, Dataset, SeriesId
from qdecast.series.frames import to_dataset
from qdecast.series.labelled_arrays import is_labelled_array, with_station_dimension
from qdecast.series.labels import label_key
from qdecast.series.placing import (
    Placed,
    joint_block,
    on_found_grid,
    on_known_grid,
    on_own_grid,
    one_of_each_kind,
)
from qdecast.series.spans import DAY
from qdecast.series.stamps import Stamps
from qdecast.series.strays import check_new_rows
from qdecast.series.timeline import Timeline


@dataclass(frozen=True)
class Observed:
    """One series, or several joint ones, with a row for every step and NaN at the gaps."""

    ids: tuple[SeriesId, ...]
    timeline: Timeline
    start: int | None  # the first row's position; None continues from the model's last row
    values: Floats
    inputs: Floats
    # The labels of each categorical input, whose column holds the index of its label.
    categories: Categories = field(default_factory=dict)
    # Inputs that are known only up to the last row, as (rows, past inputs).
    past_inputs: Floats = field(default_factory=lambda: np.empty((0, 0)))
    # This series' value of each column that describes it, such as {"State": "NSW"}.
    labels: Mapping[str, SeriesId] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.past_inputs.shape[1]:
            object.__setattr__(self, "past_inputs", np.empty((len(self.values), 0)))

    def head(self, rows: int) -> Observed:
        """The series as it was after its first `rows` rows."""
        return replace(
            self,
            values=self.values[:rows],
            inputs=self.inputs[:rows],
            past_inputs=self.past_inputs[:rows],
        )

    @property
    def name(self) -> str:
        return _joint_name(self.ids)

    @property
    def filled(self) -> int:
        """The number of rows up to the last one with a value."""
        return int(np.flatnonzero(~np.isnan(self.values).all(axis=1)).max(initial=-1)) + 1


@dataclass
class Panel:
    """The series that can be used, and the reason for each that cannot."""

    series: list[Observed] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    # Among rows that follow a model's: the series that it does not know, on their own grids.
    new: list[Observed] = field(default_factory=list)
    # The inputs that a file gives for the steps after each series' last row.
    futures: dict[str, Floats] = field(default_factory=dict)
    record: dict[str, Any] | None = None  # how a file was read, and an array's grid


@one_of_each_kind
def to_panel(
    data: Any,
    *,
    inputs: Sequence[str] = (),
    joint: bool = False,
    known: Sequence[Observed] = (),
    past_inputs: Sequence[str] = (),
    labels: Sequence[str] = (),
) -> Panel:
    """Put each series on its grid: that of its `known` history, or one found from its times.

    `labels` are columns with one value for each series. They name it if there is no unique_id.
    """
    if both := [name for name in past_inputs if name in inputs]:
        raise QdecastError(f"{both[0]!r} is both an input and a past input. Name it as one.")
    labels = tuple(dict.fromkeys(labels))
    if known and is_labelled_array(data):
        data = with_station_dimension(data, {str(id_) for one in known for id_ in one.ids})
    dataset = to_dataset(data, [*inputs, *past_inputs], joint, labels)
    if known and labels:
        dataset = _named_by_labels(dataset, known, labels)
    builder = _PanelBuilder(dataset, known, len(inputs), labels)
    if not known:
        for block in dataset.blocks:
            builder.labels_of(block, None)  # A fault here would make every total wrong.
    for group in _groups(dataset, joint, known):
        name = _joint_name([block.id for block in group])
        try:
            builder.add(name, group)
        except QdecastError as error:
            builder.panel.failures[name] = str(error)
    return builder.panel


def _joint_name(ids: Sequence[SeriesId]) -> str:
    return "+".join(map(str, ids))


def _named_by_labels(dataset: Dataset, known: Sequence[Observed], labels: Sequence[str]) -> Dataset:
    """Newer rows that their labels name take the name of the one known series with those labels."""
    owners: dict[str, list[SeriesId]] = {}
    for one in known:
        owners.setdefault("/".join(label_key(one.labels, labels)), []).append(one.ids[0])
    names = {name: ids[0] for name, ids in owners.items() if len(ids) == 1}
    blocks = [
        replace(block, id=names.get(str(block.id), block.id))
        if str(block.id) == "/".join(label_key(dataset.labels_of(block.id), labels))
        else block
        for block in dataset.blocks
    ]
    return replace(dataset, blocks=blocks)


def _groups(dataset: Dataset, joint: bool, known: Sequence[Observed]) -> list[list[Block]]:
    """The blocks of each model: all of them if it is joint, and otherwise one."""
    if not dataset.blocks:
        return []
    if joint:
        return [_in_joint_order(dataset, known[0].ids) if known else dataset.blocks]
    blocks = _under_known_names(dataset, [one.ids[0] for one in known]) if known else dataset.blocks
    return [[block] for block in blocks]


class _PanelBuilder:
    """Adds one series at a time, and keeps what all of them share."""

    def __init__(
        self, dataset: Dataset, known: Sequence[Observed], inputs: int, labels: Sequence[str]
    ) -> None:
        self.inputs, self.labels = inputs, labels  # The dataset's further inputs are past inputs.
        self.dataset, self.from_file = dataset, dataset.record is not None
        self.histories = {history.name: history for history in known}
        self.categories = known[0].categories if known else _categories_to_fit(dataset, inputs)
        record = dataset.record or ({"fields": dataset.fields} if dataset.fields else None)
        self.panel, self.room = Panel(record=record), MAX_TABLE_ROWS

    def add(self, name: str, group: list[Block]) -> None:
        history, count = self.histories.get(name), len(group)
        for block in group:
            _check_values(block, may_be_empty=history is not None)
        placed = self._placed(group, history)
        if not len(placed.positions):
            return
        if placed.length * count > self.room:
            raise QdecastError(
                f"With their gaps, the series pass the limit of {MAX_TABLE_ROWS:,} rows in all. "
                "Fit fewer at a time."
            )
        placed, categories = self._coded(placed, count, history)
        columns = placed.with_gaps()
        follows_on = history is not None and placed.block.stamps is None
        start = None if follows_on else int(placed.positions[0])
        ids = history.ids if history else tuple(block.id for block in group)
        parts = slice(count), slice(count, count + self.inputs), slice(count + self.inputs, None)
        values, inputs, past = (columns[:, part].copy() for part in parts)
        labels = self.labels_of(group[0], history) if count == 1 else {}
        observed = Observed(ids, placed.timeline, start, values, inputs, categories, past, labels)
        if self.from_file:
            observed = self._up_to_last_value(observed, history)
        if len(observed.values):
            is_new = self.histories and history is None
            (self.panel.new if is_new else self.panel.series).append(observed)
            self.room -= observed.values.size

    def labels_of(self, block: Block, history: Observed | None) -> Mapping[str, SeriesId]:
        """A series' labels, which newer rows may leave out but not change."""
        given, labels = self.dataset.labels_of(block.id), {}
        for name in self.labels:
            now = given.get(name, BLANK)
            labels[name] = history.labels.get(name, now) if history else now
            if labels[name] == BLANK and name not in self.dataset.labels:
                advice = (
                    "Read the file with it in labels=." if self.from_file else "Check its name."
                )
                raise QdecastError(f"The data has no column {name!r} to group by. {advice}")
            if labels[name] == BLANK:
                raise QdecastError(
                    f"The series {block.id!r} has no {name}. Fill it in, or drop those rows if "
                    "they are a total."
                )
            if str(now) not in (BLANK, str(labels[name])):
                raise QdecastError(
                    f"The {name} of {block.id!r} was {labels[name]!r}, but is now {now!r}. "
                    "Correct it, or fit a new model."
                )
        return labels

    def _placed(self, group: list[Block], history: Observed | None) -> Placed:
        block = joint_block(group, self.dataset.categorical)
        categorical = [column + len(group) - 1 for column in self.dataset.categorical]
        if history is None:
            found = on_found_grid(block, self.dataset.grids)
            return found or on_own_grid(block, categorical, self.from_file)
        placed = on_known_grid(block, _with_summer_time(history, block.stamps), categorical)
        if placed.block.stamps is not None:
            _check_against_history(placed, history)
        return placed

    def _coded(
        self, placed: Placed, count: int, history: Observed | None
    ) -> tuple[Placed, Categories]:
        """The rows with their inputs in the model's terms, and the labels that those need."""
        known = history.categories if history else self.categories
        if not (known or self.dataset.categories):
            return placed, {}
        columns, categories = placed.block.columns.copy(), {}
        for column, name in enumerate(self.dataset.inputs, count):
            coding = Coding(name, self.dataset.categories.get(name), known.get(name))
            columns[:, column] = coding.apply(columns[:, column])
            if coding.labels is not None:
                categories[name] = coding.labels
                if history and (unseen := coding.labels[len(known[name]) :]):
                    notice(
                        f"{name!r} has a label that was not fitted: {unseen[0]!r}. "
                        "It has no effect until the model is fitted again.",
                        kind=f"new label of {name}",
                    )
        return placed._replace(block=replace(placed.block, columns=columns)), categories

    def _up_to_last_value(self, observed: Observed, history: Observed | None) -> Observed:
        """In a file, rows after the last value are no history. Their inputs are the future."""
        filled = observed.filled
        if filled == len(observed.values):
            return observed
        ahead = observed.inputs[filled:]
        if history is not None and observed.start is not None:
            # The future starts after the history, or after the new values if those go further.
            end = max(len(history.values), observed.start + filled if filled else 0)
            late = observed.start + filled - end
            ahead = (
                np.pad(ahead, ((late, 0), (0, 0)), constant_values=np.nan)
                if late > 0
                else ahead[-late:]
            )
        if np.isnan(ahead).all():
            notice(empty_end_note(observed.name, len(observed.values) - filled))
        else:
            self.panel.futures[observed.name] = ahead
            notice(
                f"Rows with inputs but no value are the future: the last {len(ahead):,} of "
                f"{observed.name!r}."
            )
        return observed.head(filled)


def empty_end_note(name: SeriesId, rows: int) -> str:
    return (
        f"Empty cells after a series' last value are not history, so the last {rows:,} row(s) "
        f"of {name!r} were left out. Its forecast starts after that value."
    )


def _categories_to_fit(dataset: Dataset, inputs: int) -> Categories:
    """The labels that a new model gives each input of words. Flags have none."""
    categories = {}
    for column in dataset.categorical:
        name = dataset.inputs[column - 1]
        if column > inputs:
            if not as_flags(dataset.categories[name]):
                raise QdecastError(
                    f"The past input {name!r} holds words, such as "
                    f"{dataset.categories[name][0]!r}. Give numbers, or yes and no."
                )
            continue
        cells = [b.columns[~np.isnan(b.columns[:, 0]), column] for b in dataset.blocks]
        empty = np.isnan(np.concatenate(cells))
        if labels := labels_to_fit(dataset.categories[name], empty.sum() / max(len(empty), 1)):
            categories[name] = labels
    return categories


def _check_values(block: Block, may_be_empty: bool) -> None:
    if np.isfinite(block.columns).all():
        return
    if len(infinite := np.argwhere(np.isinf(block.columns))):
        row, column = infinite[0]
        place = f"row {row + 1}" if block.stamps is None else block.stamps.show(row)
        raise QdecastError(
            f"{'An input' if column else 'The value'} at {place} is infinite. "
            "Correct it, or leave it empty (NaN) to make it a gap."
        )
    if not may_be_empty and np.isnan(block.columns[:, 0]).all():
        raise QdecastError(f"All values of {block.id!r} are missing. Check the value column.")


def _with_summer_time(history: Observed, later: Stamps | None) -> Timeline:
    """A winter's rows show only one UTC offset. Once newer rows show another, that names a zone."""
    timeline = history.timeline
    is_fixed = timeline.rule == "elapsed" and (timeline.zone or "").startswith(("+", "-", "UTC"))
    if not (is_fixed and later is not None and later.zone not in (None, timeline.zone)):
        return timeline
    # A row a day shows every change of the clocks.
    rows = np.arange(0, len(history.values), max(1, int(DAY / timeline.step_length)))
    earlier = timeline.stamps_at(rows)
    if (later.wall - later.ticks == earlier.wall[0] - earlier.ticks[0]).all():
        return timeline
    return replace(timeline, zone=common_zone(earlier, later) or timeline.zone)


def _check_against_history(placed: Placed, history: Observed) -> None:
    positions = placed.positions
    if positions[0] >= 0 and positions[-1] < len(history.values) + 2:
        return
    seen = np.asarray(~np.isnan(history.values).all(axis=1))
    seen[-1:] = True
    has_value = ~np.isnan(placed.block.columns).all(axis=1)
    if has_value.any():
        check_new_rows(history.timeline, np.flatnonzero(seen), positions[has_value])


def _under_known_names(dataset: Dataset, known: Sequence[SeriesId]) -> list[Block]:
    """The blocks, with a lone unnamed one given the name of a model's lone series."""
    blocks, names = dataset.blocks, [str(name) for name in known]
    if len(blocks) > 1 or str(blocks[0].id) in names:
        return blocks
    unnamed = blocks[0].id == DEFAULT_ID
    if len(names) == 1 and (unnamed or (names == [DEFAULT_ID] and not dataset.has_id_column)):
        return [replace(blocks[0], id=known[0])]
    if unnamed and not dataset.has_id_column:
        raise QdecastError(
            f"The new rows do not say which series they belong to. The model has "
            f"{', '.join(names[:10])}. Add a column unique_id, or name one with --id."
        )
    return blocks


def _in_joint_order(dataset: Dataset, known: Sequence[SeriesId]) -> list[Block]:
    """A block for each series of a joint model. One without new rows is all gaps."""
    if dataset.ids == list(range(len(known))) and not dataset.has_id_column:
        return [replace(block, id=id_) for block, id_ in zip(dataset.blocks, known, strict=True)]
    by_name = {str(block.id): block for block in _under_known_names(dataset, known)}
    if unknown := sorted(by_name.keys() - set(map(str, known))):
        raise QdecastError(
            f"The joint model has no series named {unknown[0]!r}. It has: "
            f"{', '.join(map(str, known[:10]))}. Fit again to add one."
        )
    some = next(iter(by_name.values()))
    gaps = np.column_stack([np.full(len(some.columns), np.nan), some.columns[:, 1:]])
    return [replace(by_name.get(str(id_), replace(some, columns=gaps)), id=id_) for id_ in known]
