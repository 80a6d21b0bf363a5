"""The options that several commands share."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import qdecast
from qdecast.errors import QdecastError

if TYPE_CHECKING:
    from qdecast import Forecaster
    from qdecast.series.dataset import Dataset

_reading = partial(Option, rich_help_panel="Reading the file", show_default=False)
_fitting = partial(Option, rich_help_panel="Fitting", show_default=False)
_asking = partial(Option, rich_help_panel="What to forecast", show_default=False)
_custom = partial(Option, rich_help_panel="Your own architecture", show_default=False)

File = Annotated[
    str,
    Argument(
        metavar="FILE",
        help="CSV, text, spreadsheet, Parquet, JSON, NetCDF; a folder of Parquet files; - for "
        "standard input; or example:co2.",
    ),
]
ModelFile = Annotated[
    Path, Argument(metavar="MODEL", help="A model, or a folder of them, from --save.")
]
_horizon = Option(
    "--horizon", help="How far ahead: steps, a span such as 48h or 10y, or a last date."
)
Horizon = Annotated[str, _horizon]
OptionalHorizon = Annotated[str | None, _horizon]
Out = Annotated[
    Path | None,
    Option(help="Write the table here: .csv, .tsv, .xlsx, .parquet, .json or .nc."),
]
Levels = Annotated[
    list[str] | None, _asking(metavar="PERCENT", help="Add intervals, such as 80 or 80,95.")
]
Quantiles = Annotated[
    list[str] | None, _asking(metavar="SHARES", help="Add quantiles, such as 0.1,0.95.")
]
Point = Annotated[
    str | None, _asking(help="mean or median. Only means add up. Default: the circuits' output.")
]
Inputs = Annotated[
    list[str] | None,
    _fitting(
        "--input", "--inputs", metavar="COLUMN", help="A column that drives the series. Repeatable."
    ),
]
Future = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="The inputs over the horizon, unless the history's file ends with them.",
    ),
]


@dataclass
class Reading:
    time: Annotated[
        list[str] | None,
        _reading(
            metavar="COLUMN", help="The time column, by header or number. Parts go as year,month."
        ),
    ] = None
    value: Annotated[
        list[str] | None, _reading(metavar="COLUMN", help="A column to forecast. Repeatable.")
    ] = None
    id: Annotated[
        list[str] | None, _reading(metavar="COLUMN", help="The column that names each series.")
    ] = None
    sheet: Annotated[str | None, _reading(help="The sheet of a workbook, by name or number.")] = (
        None
    )
    header: Annotated[
        int | None,
        _reading(metavar="LINE", help="The line that names the columns; 0 if none does."),
    ] = None
    skip: Annotated[
        int | None, _reading(metavar="N", help="Ignore this many lines at the top.")
    ] = None
    freq: Annotated[
        str | None, _reading(metavar="SPAN", help="The time step, such as 15min, 1d or 1mo.")
    ] = None
    aggregate: Annotated[
        str | None,
        _reading(help="Combine rows in one step: mean, sum, median, min, max, first or last."),
    ] = None
    dayfirst: Annotated[
        bool | None, _reading("--dayfirst/--monthfirst", help="How to read 01/02/2024.")
    ] = None
    dates: Annotated[
        bool | None,
        _reading("--dates/--no-dates", help="Whether plain numbers in the time column are dates."),
    ] = None
    decimal: Annotated[str | None, _reading(help="The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, _reading(help="The text encoding, such as cp1252.")] = None
    missing: Annotated[list[str] | None, _reading(help="A value that marks a gap. Repeatable.")] = (
        None
    )

    fill: Annotated[
        str | None,
        _reading(help="What a step with no row is: zero, as in a log of orders, or gap."),
    ] = None

    def options(self) -> dict[str, Any]:
        return {name: given for name, given in vars(self).items() if given not in (None, [])}

    def read(self, file: str, fitting: Fitting) -> Dataset:
        return qdecast.read_series(file, **fitting.columns, **self.options())

    def future(self, file: str | None, names: Sequence[str]) -> Any:
        """The inputs in a file that is laid out like the history's."""
        from qdecast.forecasting.horizons import SplitInputs
        from qdecast.reading.read import read_scenarios

        if not (file and names):
            return file or SplitInputs()
        options: Any = {**self.options(), "value": None, "inputs": names}
        return SplitInputs(read_scenarios(file, **options))


@dataclass
class Asking:
    level: Levels = None
    quantiles: Quantiles = None
    point: Point = None
    over: Annotated[
        str | None, _asking(metavar="SPAN", help="A row for each so many steps, or each 1w or 1mo.")
    ] = None
    how: Annotated[
        str | None, _asking(help="With --over: sum (the default), mean, max or min.")
    ] = None
    above: Annotated[
        list[str] | None, _asking(metavar="VALUES", help="Add the chance of a higher value.")
    ] = None
    below: Annotated[
        list[str] | None, _asking(metavar="VALUES", help="Add the chance of a lower value.")
    ] = None
    scenarios: Annotated[
        str | None,
        _asking(help="If --future has a column scenario: each (the default) or combined."),
    ] = None
    paths: Annotated[
        int | None, _asking(metavar="N", help="Give N possible futures in place of the forecast.")
    ] = None

    def options(self) -> dict[str, Any]:
        """Keywords for `Forecaster.predict`, checked now so that a slip needn't wait for a fit."""
        from qdecast.forecasting.statistics import Statistics

        given: dict[str, Any] = vars(self) | {
            "level": percentages(self.level),
            "quantiles": numbers("--quantiles", self.quantiles, "shares such as 0.1,0.95"),
            "above": numbers("--above", self.above, "numbers"),
            "below": numbers("--below", self.below, "numbers"),
        }
        given = {name: value for name, value in given.items() if value not in (None, [])}
        Statistics.of(**given)
        return given


@dataclass
class Workers:
    jobs: Annotated[
        int | None, _fitting(help="Processes to spread the work over; -1 for all cores.")
    ] = None
    scheduler: Annotated[
        str | None, _fitting(metavar="ADDRESS", help="Run the work on this Dask cluster.")
    ] = None

    def cluster(self) -> AbstractContextManager[None]:
        from qdecast.parallel import dask_cluster

        return dask_cluster(self.scheduler) if self.scheduler else nullcontext()


@dataclass
class Fitting:
    period: Annotated[
        list[str] | None,
        _fitting(metavar="SPAN", help="A period you know of, such as 24 or 12.42h. Repeatable."),
    ] = None
    max_channels: Annotated[int | None, _fitting(help="The most circuits for each series.")] = None
    inputs: Inputs = None
    holidays: Annotated[
        str | None, _fitting(metavar="CODE", help="Whose holidays matter: DE, GB-ENG or AT+bank.")
    ] = None
    events: Annotated[
        str | None,
        _fitting(metavar="FILE", help="Your own events: a CSV of name, ds and maybe end."),
    ] = None
    bounds: Annotated[
        str | None,
        _fitting(
            metavar="LOW,HIGH", help="Hold the forecast in this range. Either may be left out."
        ),
    ] = None
    joint: Annotated[
        bool, _fitting("--joint", help="Model the series together, as they drive each other.")
    ] = False
    hidden_state: Annotated[
        bool | None,
        _fitting(
            "--hidden-state/--no-hidden-state",
            help="Force or forbid trained channels, in which inputs fill and drain a store.",
        ),
    ] = None
    past_inputs: Annotated[
        list[str] | None,
        _fitting(
            "--past-input",
            "--past-inputs",
            metavar="COLUMN",
            help="A column that may lead the series, and is not known ahead. Repeatable.",
        ),
    ] = None
    pool: Annotated[
        str | None,
        _fitting(metavar="[COLUMN]", help="Learn across all series, or within a column's groups."),
    ] = None
    hierarchy: Annotated[
        list[str] | None,
        _fitting(metavar="COLUMNS", help="The columns that name the series. Adds their totals."),
    ] = None
    ansatz: Annotated[
        str | None, _custom(help="ry, hea (the default), tiea, product, or an OpenQASM 3 file.")
    ] = None
    memory: Annotated[int | None, _custom(help="Memory qubits in each channel.")] = None
    channels: Annotated[int | None, _custom(help="Channels, whose outputs add up.")] = None
    layers: Annotated[int | None, _custom(help="Layers of the ansatz.")] = None
    mode: Annotated[str | None, _custom(help="Train free (the default) or one-step.")] = None
    optimizer: Annotated[str | None, _custom(help="lm (the default), adam, bfgs or spsa.")] = None
    starts: Annotated[int | None, _custom(help="How many starts to train.")] = None
    iterations: Annotated[int | None, _custom(help="The most iterations a stage.")] = None

    @property
    def sources(self) -> list[str | None]:
        """The files that it reads. A named ansatz is no file, and matches none."""
        return [self.events, self.ansatz]

    @property
    def columns(self) -> dict[str, Any]:
        """Those that the file must be read with."""
        labels = list(dict.fromkeys([*items(self.hierarchy), *filter(None, [self.pool])]))
        named = {"inputs": self.inputs, "past_inputs": self.past_inputs, "labels": labels}
        return {role: names for role, names in named.items() if names}

    def forecaster(
        self, data: Dataset | None, seed: int | None, jobs: int | None, shots: int | None
    ) -> Forecaster:
        """With the file's `data`, columns that were given by their numbers take their names."""
        shape = self._given("ansatz", "memory", "channels", "layers")
        columns = data.inputs if data else [*(self.inputs or ()), *(self.past_inputs or ())]
        known = len(columns) - len(items(self.past_inputs) if data else self.past_inputs or ())
        joint = len(data.ids) if data and self.joint else 1
        training: Any = self._given("mode", "optimizer", "starts", "iterations")
        return qdecast.Forecaster(
            periods=items(self.period),
            max_channels=self.max_channels,
            model=qdecast.QDE(data=joint, seed=seed or 0, **shape) if shape else None,
            inputs=columns[:known],
            joint=self.joint,
            training=training,
            seed=seed or 0,
            n_jobs=jobs,
            bounds=self._bounds(),
            holidays=self.holidays,
            events=self.events,
            shots=shots,
            hidden_state=self.hidden_state,
            pool=self.pool or self.pool == "",
            hierarchy=items(self.hierarchy),
            past_inputs=columns[known:],
        )

    def _bounds(self) -> tuple[float | None, float | None]:
        try:
            low, high = (
                None if side.lower() in ("", "none") else float(side)
                for side in items([self.bounds or ","])
            )
        except ValueError:
            raise QdecastError(
                f"--bounds takes LOW,HIGH, such as 0,100 or 0, or ,100, not {self.bounds}."
            ) from None
        return low, high

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


Seed = Annotated[int | None, Option(help="Seeds random starts and simulated shots.")]


def items(given: list[str] | None) -> list[str]:
    """An option's values, whether it was repeated or they were joined by commas."""
    return [item.strip() for text in given or () for item in text.split(",")]


def numbers(flag: str, given: list[str] | None, example: str) -> list[float]:
    try:
        return [float(item) for item in items(given)]
    except ValueError:
        raise QdecastError(f"{flag} takes {example}, not {given}.") from None


def percentages(given: list[str] | None) -> list[float]:
    plain = [item.removesuffix("%") for item in items(given)]
    return numbers("--level", plain, "percentages such as 80,95")
