"""The `qdecast` program."""

from __future__ import annotations

import io
import sys
from collections.abc import Callable
from functools import wraps
from itertools import pairwise
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from qdecast._version import __version__
from qdecast.cli import commands
from qdecast.cli.console import discard, reporting, say
from qdecast.cli.groups import with_groups
from qdecast.cli.reproduce import reproduce
from qdecast.errors import QdecastError
from qdecast.outputs import remedy_for

BAD_INPUT = 2

app = typer.Typer(
    name="qdecast",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Try: qdecast forecast example:co2 --horizon 10y --out co2.csv --report co2.html",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"qdecast {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Forecasts of time series, computed by shallow quantum circuits."""


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer has no option whose value may be left out, as --pool's may."""
        bare = [
            "--pool=" if word == "--pool" and following.startswith("-") else word
            for word, following in pairwise([*args, "-"])
        ]
        return super().parse_args(ctx, bare)


def _add(command: Callable[..., None]) -> None:
    flattened = with_groups(command)

    @wraps(flattened)
    def guarded(**given: Any) -> None:
        try:
            with reporting():
                flattened(**given)
            sys.stdout.flush()
        except QdecastError as error:
            say(f"Error: {error}", "red")
            raise typer.Exit(BAD_INPUT) from None
        except BrokenPipeError:
            discard(sys.stdout)
        except MemoryError:
            say(
                "Error: Out of memory. Use fewer series, rows or workers (--jobs) at a time.", "red"
            )
            raise typer.Exit(1) from None
        except OSError as error:
            say(f"Error: {error}. {remedy_for(error)}", "red")
            raise typer.Exit(1) from None

    app.command(cls=_Command)(guarded)


for _command in (
    commands.forecast,
    commands.predict,
    commands.update,
    commands.backtest,
    commands.inspect,
    commands.export,
    reproduce,
):
    _add(_command)


def run() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe gets the same text as `--out`. A terminal gets escapes for what it cannot show.
        encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    app(prog_name="qdecast")
