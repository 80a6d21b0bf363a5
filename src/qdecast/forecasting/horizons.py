"""A forecast's horizon and the inputs over it, checked before anything is computed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.errors import QdecastError, SeriesError, collected_notices
from qdecast.forecasting.announcing import announce_each
from qdecast.forecasting.hierarchy.totals import total_futures
from qdecast.forecasting.state import State
from qdecast.limits import MAX_TABLE_ROWS, check_memory
from qdecast.reading.read import read_scenarios
from qdecast.series.dataset import SeriesId
from qdecast.series.future import SCENARIO, future_inputs, stored_inputs
from qdecast.series.panel import Observed

# Peak bytes while a table is built and written, as measured: for a row, and for each number in it.
_ROW_BYTES, _NUMBER_BYTES = 64, 32


class SplitInputs(dict[SeriesId | None, Any]):
    """Future inputs that have been read and split already, by the name of each scenario.

    With no scenario, it stands for the inputs that ended the history's file.
    """


def several(given: Any) -> tuple[Any, ...]:
    return () if given is None else (given,) if isinstance(given, str | Real) else tuple(given)


def count_steps(
    histories: Sequence[Observed],
    horizon: int | str,
    columns: int = 1,
    copies: int = 1,
    fewer: str = "",
) -> list[int]:
    """Each series' steps. The table must have room for them, `copies` times over."""
    steps = [one.timeline.steps(horizon, len(one.values) - 1) for one in histories]
    rows = copies * sum(n * len(one.ids) for n, one in zip(steps, histories, strict=True))
    remedy = f"Use a shorter horizon{f', fewer {fewer}' * bool(fewer)} or fewer series."
    if rows > MAX_TABLE_ROWS:
        raise QdecastError(
            f"The forecast would pass the limit of {MAX_TABLE_ROWS:,} rows. {remedy}"
        )
    size = rows * (_ROW_BYTES + _NUMBER_BYTES * columns)
    check_memory(size, f"A forecast of {rows:,} rows", remedy)
    return steps


def usual_horizon(state: State, inputs: Any) -> int:
    """As far as the inputs go, or else a quarter of the history."""
    if isinstance(inputs, str | PathLike):
        raise QdecastError("With a file of inputs, say how far to go (horizon=, --horizon).")
    if inputs is not None:
        names = getattr(inputs, "columns", ())
        keys = [name for name in ("unique_id", SCENARIO) if name in names]
        return len(inputs) // prod(len(set(inputs[name])) for name in keys)
    if state.futures:
        return min(map(len, state.futures.values()))
    return max(one.length for one in state.series) // 4


def inputs_ahead(
    state: State, histories: Sequence[Observed], steps: Sequence[int], inputs: Any
) -> dict[SeriesId | None, list[Floats]]:
    """By scenario, each history's inputs as (steps, inputs). A lone future is scenario None.

    They are those given, or else those that ended the history's file.
    """
    names = state.settings.inputs
    inputs = None if isinstance(inputs, SplitInputs) and not inputs else inputs
    if not names:
        if inputs is not None:
            raise QdecastError(
                "The model has no inputs. Name them when fitting (inputs=, --input)."
            )
        return {None: [np.empty((count, 0)) for count in steps]}
    if inputs is not None:
        given = inputs
        if not isinstance(inputs, SplitInputs):
            given = read_scenarios(inputs, state.reading, histories, inputs=names)
        return {name: future_inputs(own, names, histories, steps) for name, own in given.items()}
    if not state.futures:
        raise QdecastError(
            f"The model is driven by {', '.join(names)}. Give their values over the horizon "
            "(inputs=, --future), or end the file with rows that have them and no value."
        )
    return {None: stored_inputs(state.futures, names, histories, steps)}


def scenarios_for(
    state: State, horizon: int | str, inputs: Any, columns: int = 1
) -> dict[SeriesId | None, list[Floats]]:
    """By scenario, the future of each fitted series."""
    parts, settings = state.parts, state.settings
    histories, steps = parts.histories, count_steps(state.histories, horizon, columns)
    scenarios = {}
    for name, own in inputs_ahead(state, histories, steps[: len(histories)], inputs).items():
        futures = [future for future, group in zip(own, parts.groups, strict=True) for _ in group]
        if settings.hierarchy:
            totals = total_futures(histories, futures, settings.hierarchy, settings.inputs)
            futures += [totals[one.name] for one in state.totals]
        scenarios[name] = futures
    return scenarios


def futures_for(state: State, horizon: int | str, inputs: Any, columns: int = 1) -> list[Floats]:
    """The future of each fitted series, for work that takes only one."""
    first, *others = scenarios_for(state, horizon, inputs, columns).values()
    if others:
        raise QdecastError(
            f"This takes one future, and the inputs hold {1 + len(others):,} scenarios. "
            "Give the rows of one."
        )
    return first


def with_inputs_ahead(state: State, horizon: int | str, inputs: Any) -> State:
    """Only the series that have their inputs over the horizon. It is an error if none has."""
    try:
        with collected_notices():
            scenarios_for(state, horizon, inputs)
    except SeriesError as error:
        # A total needs all of its parts.
        if len(error.failures) == len(state.groups) or state.settings.hierarchy:
            raise
        announce_each(error.failures, "Future inputs are lacking")
        series = [one for one in state.series if one.name not in error.failures]
        futures = {name: rows for name, rows in state.futures.items() if name not in error.failures}
        return replace(
            state, series=series, futures=futures, failures=error.failures | state.failures
        )
    return state
