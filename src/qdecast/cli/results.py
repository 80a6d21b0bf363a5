"""Where a forecast goes: the table, its components, a picture and a web page."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qdecast.cli.console import discard, say
from qdecast.cli.options import Future, Out
from qdecast.errors import QdecastError, notices_so_far
from qdecast.outputs import PathLike, atomic_path, check_output

if TYPE_CHECKING:
    import pandas as pd

    from qdecast import ForecastDistribution, Forecaster

_PICTURES = (".png", ".svg", ".pdf")
_writing = partial(Option, rich_help_panel="More results", show_default=False)


@dataclass
class Results:
    out: Out = None
    components: Annotated[
        Path | None, _writing(help="Write history and forecast here as trend, seasons and effects.")
    ] = None
    plot: Annotated[Path | None, _writing(help="Draw the forecast here (.png, .svg, .pdf).")] = None
    series: Annotated[
        list[str] | None, _writing(metavar="NAME", help="A series for --plot to draw. Repeatable.")
    ] = None
    report: Annotated[Path | None, _writing(help="Write a web page with a backtest here.")] = None
    constituents: Annotated[
        Path | None, _writing(help="Write a tide's constituents here, with amplitudes and phases.")
    ] = None
    waters: Annotated[Path | None, _writing(help="Write a tide's high and low waters here.")] = None
    future: Future = None

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.out, *self._tables, self.plot, self.report) if path]

    @property
    def _tables(self) -> list[Path]:
        """Those besides the forecast's."""
        return [path for path in (self.components, self.constituents, self.waters) if path]

    def check(self, sources: Iterable[PathLike | None], *others: Path | None) -> None:
        """Refuse now whatever would fail after the fit."""
        from qdecast.series.writing import check_table_format

        if self.series and not self.plot:
            raise QdecastError("--series chooses what --plot draws. Add --plot FILE.")
        if self.plot and self.plot.suffix.lower() not in _PICTURES:
            raise QdecastError(f"--plot must end in {', '.join(_PICTURES)}, unlike {self.plot}.")
        if [str(self.out or "-"), *map(str, self._tables)].count("-") > 1:
            raise QdecastError("Only one table can go to standard output. Add --out FILE.")
        for path in self._tables:
            check_table_format(path)
        check_paths(
            [*sources, self.future], self.out, *self._tables, self.plot, self.report, *others
        )

    def write(
        self,
        model: Forecaster,
        run: ForecastDistribution,
        forecast: pd.DataFrame,
        horizon: str,
        inputs: Any,
    ) -> None:
        """Standard output comes last, since its reader may stop early."""
        piped: list[pd.DataFrame] = []

        def deliver(table: pd.DataFrame, path: Path | None) -> None:
            if str(path or "-") == "-":
                piped.append(table)
            elif path:
                model.write(table, path)

        deliver(forecast, self.out)
        try:
            if self.components:
                deliver(model.components(horizon, inputs=inputs), self.components)
            if self.constituents:
                deliver(model.constituents(), self.constituents)
            if self.waters:
                deliver(model.high_and_low_waters(horizon, inputs=inputs), self.waters)
            if self.plot:
                with atomic_path(self.plot) as scratch:
                    model.plot(horizon, forecast=run, series=self.series).savefig(scratch)
            if self.report:
                listed = None if "path" in forecast else forecast
                model.report(
                    self.report, horizon, forecast=run, table=listed, notices=notices_so_far()
                )
            if written := [str(path) for path in self.paths if str(path) != "-"]:
                say(f"Wrote {', '.join(written)}")
        finally:
            # A forecast that a device was paid for must not go down with a picture.
            for table in piped:
                print_table(table)


def deliver_table(table: pd.DataFrame, path: Path | None) -> None:
    from qdecast.series.writing import write_table

    if str(path or "-") == "-":
        print_table(table)
    else:
        write_table(table, path)


def print_table(table: pd.DataFrame) -> None:
    """A reader that stops early changes neither the messages nor the exit status."""
    from qdecast.series.writing import write_table

    try:
        write_table(table)
        sys.stdout.flush()
    except BrokenPipeError:
        discard(sys.stdout)


def check_paths(
    sources: Iterable[PathLike | None], table: Path | None, *others: Path | None
) -> None:
    from qdecast.series.writing import check_table_format

    check_table_format(table)
    paths = [path for path in (table, *others) if path and str(path) != "-"]
    read = [source for source in sources if source]
    for path in paths:
        check_output(path, read)
    if len({path.resolve() for path in paths}) < len(paths):
        raise QdecastError("Two outputs have the same path. Give each its own.")
