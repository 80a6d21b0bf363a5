"""--freq and --aggregate: combining the rows that fall in one step."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qdecast.arrays import Floats, Ints
from qdecast.errors import QdecastError, collected_notices, notice
from qdecast.reading.context import Context
from qdecast.reading.edges import RawRows, usable_rows
from qdecast.reading.filling import mention_gaps, settle_fill, with_zeros
from qdecast.series.dataset import Block, Dataset, SeriesId
from qdecast.series.grid import check_size, find_grid
from qdecast.series.placing import Placed, one_of_each_kind, one_row_a_time
from qdecast.series.spans import DAY, WEEK, parse_span
from qdecast.series.stamps import Stamps, all_times, from_utc
from qdecast.series.strays import check_strays
from qdecast.series.timeline import ROUNDING, Timeline

_FIRST_MONDAY = 4 * DAY  # 5 January 1970


@one_of_each_kind
def aggregated(dataset: Dataset, context: Context) -> Dataset:
    """The series with one row for each step, if the options ask for that."""
    record = context.record
    settle_fill(dataset, context)
    zeros = record.fill == "zero" and context.with_values
    if not dataset.blocks or (record.aggregate is None and not zeros):
        return dataset
    if any(block.stamps is None for block in dataset.blocks):
        raise QdecastError(
            "--freq, --aggregate and --fill need times. Name their column with --time."
        )
    series = [_raw_rows(block, context) for block in dataset.blocks]
    if record.freq is None:
        blocks = [
            _by_time(b.id, rows, dataset.categorical, record.aggregate)
            for b, rows in zip(dataset.blocks, series, strict=True)
        ]
        dataset = replace(dataset, blocks=blocks)
        return _zeros_on_found_grid(dataset, context) if zeros else dataset
    # A log's series share one grid, since each goes on to the end of the file.
    shared = _grid_of(series[0].stamps, record.freq) if zeros else None
    grids = [shared or _grid_of(rows.stamps, record.freq) for rows in series]
    steps = [_step_numbers(rows.stamps, grid) for rows, grid in zip(series, grids, strict=True)]
    given = [own[rows.own] for own, rows in zip(steps, series, strict=True)]
    log_ends = (min(own[0] for own in given), max(own[-1] for own in given)) if zeros else None
    placed = [
        _by_step(block.id, rows, own, grid, dataset.categorical, context, log_ends)
        for block, rows, own, grid in zip(dataset.blocks, series, steps, grids, strict=True)
    ]
    dataset, positions = (
        replace(dataset, blocks=[p.block for p in placed]),
        [p.positions for p in placed],
    )
    if shared:
        return with_zeros(dataset, shared, positions, context)
    mention_gaps(positions, context)
    # A model's next file may be too short to have a grid of its own, and needs none.
    blocks = [
        one.block
        if str(one.block.id) in context.known_columns or not context.with_values
        else _with_a_grid(one, record.freq)
        for one in placed
    ]
    return replace(dataset, blocks=blocks)


def _raw_rows(block: Block, context: Context) -> RawRows:
    assert block.stamps is not None
    block = replace(block, stamps=_on_models_clock(block.stamps, context.timeline))
    return RawRows.of(block, context.earlier.edges.get(str(block.id)))


def _by_time(id_: SeriesId, rows: RawRows, categorical: list[int], aggregate: str | None) -> Block:
    if aggregate is None:
        return Block(id_, *one_row_a_time(rows.stamps, rows.columns, categorical))
    firsts = np.unique(rows.stamps.ticks, return_index=True)[1]
    combined = _combined(rows.columns, rows.stamps.ticks, aggregate, categorical)
    return Block(id_, rows.stamps.take(firsts), combined)


def _by_step(
    id_: SeriesId,
    rows: RawRows,
    steps: Ints,
    grid: Timeline,
    categorical: list[int],
    context: Context,
    log_ends: tuple[int, int] | None,
) -> Placed:
    usable, columns = usable_rows(rows, steps, grid, categorical, context, log_ends), rows.columns
    if usable.any():
        steps, columns = steps[usable], columns[usable]
    else:
        columns = np.full_like(columns, np.nan)
    positions = np.unique(steps)
    combined = _combined(columns, steps, str(context.record.aggregate), categorical)
    return Placed(grid, positions, Block(id_, grid.stamps_at(positions), combined))


def _zeros_on_found_grid(dataset: Dataset, context: Context) -> Dataset:
    """Without --freq, the steps are the model's, or those that all the file's times show."""
    times = [block.stamps for block in dataset.blocks if block.stamps is not None]
    grid = context.timeline or find_grid(all_times(times))[0]
    return with_zeros(dataset, grid, [grid.positions(own) for own in times], context)


def _on_models_clock(stamps: Stamps, timeline: Timeline | None) -> Stamps:
    """Days start at the model's midnight. A bare offset may change with daylight saving."""
    if not (timeline and timeline.zone and stamps.zone):
        return stamps
    converted = from_utc(stamps.ticks, timeline.zone)
    same_place = stamps.zone[0] in "+-" or (converted.wall == stamps.wall).any()
    return stamps if timeline.zone[0] in "+-" and same_place else converted


def _combined(
    columns: Floats, steps: NDArray[Any], aggregate: str, categorical: list[int]
) -> Floats:
    groups = pd.DataFrame(columns).groupby(steps)
    combined = groups.sum(min_count=1) if aggregate == "sum" else groups.agg(aggregate)
    for column in categorical:
        # Labels cannot be added up, so a step takes its commonest.
        counts = pd.DataFrame({"step": steps, "label": columns[:, column]}).value_counts()
        commonest = counts.reset_index().drop_duplicates("step")
        combined[column] = commonest.set_index("step")["label"]
    return combined.to_numpy(np.float64)


def _grid_of(stamps: Stamps, freq: str) -> Timeline:
    """Steps that start on the hour, at midnight, on Monday or on the 1st."""
    if stamps.kind in ("integer", "number"):
        step = _numeric_step(freq)
        whole = stamps.kind == "integer" and step.is_integer()
        return Timeline("integer", 0, int(step)) if whole else Timeline("number", 0.0, step)
    span = parse_span(freq)
    length = round(span.length)
    if not 1 <= length < 2**58:
        raise QdecastError(f"--freq {freq} is out of range. Give a step such as 1h or 1d.")
    if stamps.kind == "duration":
        return Timeline("duration", 0, length)
    if span.months:
        return Timeline("months", 0, span.months, stamps.zone, day=1)
    if length >= DAY:
        return Timeline("wall_clock", 0 if length % WEEK else _FIRST_MONDAY, length, stamps.zone)
    # The first row's offset holds throughout, so that steps stay equal when clocks change.
    return Timeline("elapsed", int(stamps.ticks[0] - stamps.wall[0]), length, stamps.zone)


def _numeric_step(freq: str) -> float:
    with suppress(ValueError):
        if 1e-100 < (step := float(freq)) < 1e15:
            return step
    raise QdecastError(f"The times are plain numbers, so --freq must be one too, not {freq}.")


def _step_numbers(stamps: Stamps, grid: Timeline) -> Ints:
    """The step that each time is in."""
    steps = grid.steps_of(stamps)
    if grid.rule == "months" or np.diff(steps).all():
        return steps
    # A logger that writes once a step is now a little early, now a little late.
    nearest = grid.locate(stamps)[0]
    elapsed = grid.ticks_of(stamps) - grid.origin
    on_time = np.abs(elapsed - nearest * grid.step).max() < ROUNDING * grid.step
    return nearest if on_time and np.diff(nearest).all() else steps


def _with_a_grid(placed: Placed, freq: str) -> Block:
    """Rows that fill too few steps to show the grid get an empty row in each of the others."""
    grid, positions, block = placed
    assert block.stamps is not None
    if len(positions) < 2:
        return block
    with suppress(QdecastError):
        found, _ = find_grid(block.stamps)
        if np.diff(positions).min() > 1:
            notice(
                f"--freq {freq} is finer than the data, and no values are made up. "
                f"The series keeps its row every {found.frequency}."
            )
        return block
    try:
        with collected_notices():
            check_strays(grid, positions)
        check_size(block.stamps, positions)
    except QdecastError:
        notice(f"--freq {freq} would leave nearly every step of {block.id!r} empty.")
        return block  # It fails again when it is placed, without taking other series with it.
    notice(
        f"At --freq {freq}, only {len(positions):,} of {placed.length:,} steps have a row. "
        "A coarser step leaves fewer gaps."
    )
    return Block(block.id, grid.stamps(int(positions[0]), placed.length), placed.with_gaps())
