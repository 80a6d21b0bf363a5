"""What is asked of a forecast's distribution, checked once, and the columns that answer it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isfinite
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, get_args

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.distribution.derived import How
from qdecast.distribution.predictive import Distribution
from qdecast.errors import QdecastError
from qdecast.forecasting.horizons import count_steps, several
from qdecast.model.checks import whole_number
from qdecast.series.panel import Observed
from qdecast.series.spans import parse_span

Numbers = float | Sequence[float] | None
Point = Literal["mean", "median"]
Scenarios = Literal["each", "combined"]


class StatisticOptions(TypedDict, total=False):
    """The arguments of `Forecaster.predict` that choose its rows and columns."""

    quantiles: Numbers
    point: Point | None
    over: int | str | None
    how: How | None
    above: Numbers
    below: Numbers
    scenarios: Scenarios | None


@dataclass(frozen=True)
class Statistics:
    levels: tuple[float, ...] = ()
    quantiles: tuple[float, ...] = ()
    point: Point | None = None
    over: int | str | None = None
    how: How = "sum"
    above: tuple[float, ...] = ()
    below: tuple[float, ...] = ()
    combined: bool = False
    """Whether scenarios of the inputs make one distribution."""
    paths: int | None = None
    """How many paths to give in place of all the rest."""

    @classmethod
    def of(
        cls,
        level: Numbers = None,
        quantiles: Numbers = None,
        point: Point | None = None,
        over: int | str | None = None,
        how: How | None = None,
        above: Numbers = None,
        below: Numbers = None,
        scenarios: Scenarios | None = None,
        paths: int | None = None,
    ) -> Statistics:
        if paths is not None:
            paths = whole_number("paths", paths, 1, 2**31)
            if any(several(one) for one in (level, quantiles, point, over, above, below)):
                raise QdecastError(
                    "Paths come in place of the forecast's table, so they take no level, "
                    "quantiles, point, over, above or below. Ask for those in a second run."
                )
        if scenarios not in (None, *get_args(Scenarios)):
            raise QdecastError(f"scenarios must be 'each' or 'combined', not {scenarios!r}.")
        if point not in (None, *get_args(Point)):
            raise QdecastError(f"point must be 'mean' or 'median', not {point!r}.")
        if how not in (None, *get_args(How)):
            raise QdecastError(f"how must be one of {', '.join(get_args(How))}, not {how!r}.")
        if how and over is None:
            raise QdecastError(f"Say over how many steps to take the {how} (over=, --over).")
        threshold = "A threshold is a number in the series' own units"
        return cls(
            _numbers(
                level, lambda x: 1 < x < 100, "A level is a percentage between 1 and 100, like 95"
            ),
            _numbers(quantiles, lambda x: 0 < x < 1, "A quantile lies between 0 and 1, like 0.95"),
            point,
            _checked_over(over),
            how or "sum",
            _numbers(above, isfinite, threshold),
            _numbers(below, isfinite, threshold),
            scenarios == "combined",
            paths,
        )

    @property
    def names(self) -> list[str]:
        return [
            "forecast",
            *(f"{side}-{level:g}" for level in self.levels for side in ("lo", "hi")),
            *(f"q-{_shown(share)}" for share in self.quantiles),
            *(f"p-above-{_shown(threshold)}" for threshold in self.above),
            *(f"p-below-{_shown(threshold)}" for threshold in self.below),
        ]

    def check_size(
        self, histories: Sequence[Observed], horizon: int | str, copies: int = 1
    ) -> None:
        """Refuse at once a table that would not fit."""
        fewer = "paths" if self.paths else "levels" * bool(self.levels)
        count_steps(histories, horizon, len(self.names), copies * (self.paths or 1), fewer)

    def columns(self, law: Distribution) -> Floats:
        """(names, rows, data)."""
        if self.point == "median":
            columns = [law.quantiles(np.array([0.5]))]
        else:
            columns = [(law.mean() if self.point else law.output)[None]]
        if self.levels:
            columns.append(law.intervals(np.array(self.levels)).reshape(-1, *law.output.shape))
        if self.quantiles:
            columns.append(law.quantiles(np.array(self.quantiles)))
        columns += [law.chance(threshold, above=True)[None] for threshold in self.above]
        columns += [law.chance(threshold, above=False)[None] for threshold in self.below]
        return np.concatenate(columns)

    def block_edges(self, history: Observed, horizon: int) -> Ints:
        """The row at which each block of `over` starts, and where a whole last one would end."""
        assert self.over is not None
        if isinstance(self.over, int):
            return np.arange(0, horizon + self.over, self.over)
        span, edges, timeline = parse_span(self.over), [0], history.timeline
        try:
            while edges[-1] < horizon:
                # From the first row of the forecast, so that months stay calendar months.
                reach = f"{len(edges) * span.amount:f} {span.unit}"
                edges.append(timeline.steps(reach, len(history.values)))
        except QdecastError as error:
            raise QdecastError(
                f"over={self.over!r} does not suit {history.name!r}, whose step is "
                f"{timeline.frequency}. Give a number of steps, or a span of at least one."
            ) from error
        return np.unique(edges)


def _shown(number: float) -> str:
    """As `:g` has it, unless that would lose digits."""
    return f"{number:g}" if float(f"{number:g}") == float(f"{number:.12g}") else f"{number:.12g}"


def _numbers(given: Any, fits: Callable[[float], bool], rule: str) -> tuple[float, ...]:
    for value in (values := several(given)):
        if not (isinstance(value, Real) and fits(float(value))):
            raise QdecastError(f"{rule}, not {value!r}.")
    # Numbers that print alike would name the same column.
    return tuple({_shown(float(value)): float(value) for value in values}.values())


def _checked_over(over: Any) -> int | str | None:
    if over is None:
        return None
    if isinstance(over, str) and any(map(str.isalpha, over)):
        parse_span(over)
        return over
    whole = over.isdecimal() if isinstance(over, str) else isinstance(over, Integral)
    if not whole or isinstance(over, bool) or not 1 <= int(over) < 2**62:
        raise QdecastError(
            f"over must be a whole number of steps from 1 up, or a span such as '1w', not {over!r}."
        )
    return int(over)
