"""Everything that goes to standard error: notices, progress and summaries."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, TextIO

from qdecast.errors import QdecastWarning, recorded_notices
from qdecast.progress import COMPILING, listening

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress, TaskID

_QUIET_SECONDS = 0.7


@cache
def console() -> Console:
    from rich.console import Console

    class Errors(Console):
        def on_broken_pipe(self) -> None:
            """Nobody reads the messages any more, but the files are still wanted."""
            self.quiet = True
            discard(sys.stderr)

    # No markup: names from the user's file are printed as they are.
    return Errors(stderr=True, markup=False, highlight=False, emoji=False)


def discard(stream: TextIO) -> None:
    """Send the rest of a stream whose reader has gone, as `head` does, to nowhere."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(message: str, style: str | None = None) -> None:
    console().print(printable(message), style=style, soft_wrap=True)


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


@contextmanager
def reporting() -> Iterator[None]:
    """Show the library's notices, each once, and a bar for any work that lasts."""
    show_other, note = warnings.showwarning, cache(lambda text: say(f"Note: {text}", "yellow"))

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, QdecastWarning):
            note(str(message))
        else:
            show_other(message, category, *place, **more)

    bars = _Bars()
    with warnings.catch_warnings(), listening(bars.move), recorded_notices():
        warnings.simplefilter("always", QdecastWarning)
        warnings.showwarning = show
        try:
            yield
        finally:
            bars.close()


class _Bars:
    def __init__(self) -> None:
        self.began: dict[str, float] = {}
        self.tasks: dict[str, TaskID] = {}
        self.display: Progress | None = None
        self.say_once = cache(say)

    def move(self, label: str, done: int, total: int) -> None:
        if label == COMPILING:
            self.say_once("Compiling for this computer. Later runs will skip this.")
            return
        waited = time.monotonic() - self.began.setdefault(label, time.monotonic())
        if done >= total:
            del self.began[label]
            if self.display and label in self.tasks:
                self.display.remove_task(self.tasks.pop(label))
            if not self.tasks:
                self.close()
        elif total > 1 and (self.display or waited > _QUIET_SECONDS):
            display = self._open()
            if label not in self.tasks:
                self.tasks[label] = display.add_task(label, total=total)
            display.update(self.tasks[label], completed=done, total=total)

    def close(self) -> None:
        if self.display:
            self.display.stop()
        self.display = None

    def _open(self) -> Progress:
        from rich.progress import MofNCompleteColumn, Progress

        if self.display is None:
            self.display = Progress(
                *Progress.get_default_columns(),
                MofNCompleteColumn(),
                console=console(),
                transient=True,
                redirect_stdout=False,
                disable=not console().is_terminal,
            )
            self.display.start()
        return self.display
