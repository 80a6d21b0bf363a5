"""Where a forecast goes: the table, its components, a picture and a web page."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from dataclasses import dataclass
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


@dataclass
class Results:
    out: Out = None
    components: Annotated[
        Path | None, Option(help="Write history and forecast here as trend, seasons and effects.")
    ] = None
    plot: Annotated[Path | None, Option(help="Draw the forecast here (.png, .svg, .pdf).")] = None
    series: Annotated[
        list[str] | None, Option(metavar="NAME", help="A series for --plot to draw. Repeatable.")
    ] = None
    report: Annotated[Path | None, Option(help="Write a web page with a backtest here.")] = None
    future: Future = None

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.out, self.components, self.plot, self.report) if path]

    def check(self, sources: Iterable[PathLike | None], *others: Path | None) -> None:
        """Refuse now whatever would fail after the fit."""
        from qdecast.series.writing import check_table_format

        if self.series and not self.plot:
            raise QdecastError("--series chooses what --plot draws. Add --plot FILE.")
        if self.plot and self.plot.suffix.lower() not in _PICTURES:
            raise QdecastError(f"--plot must end in {', '.join(_PICTURES)}, unlike {self.plot}.")
        if str(self.components) == "-" and str(self.out or "-") == "-":
            raise QdecastError("Only one table can go to standard output. Add --out FILE.")
        check_table_format(self.components)
        check_paths(
            [*sources, self.future], self.out, self.components, self.plot, self.report, *others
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
        tables = {self.out or Path("-"): forecast}
        if self.components:
            tables[self.components] = model.components(horizon, inputs=inputs)
        piped = tables.pop(Path("-"), None)
        for path, table in tables.items():
            model.write(table, path)
        try:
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
            if piped is not None:
                print_table(piped)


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
