"""The errors and notices that users see."""

from __future__ import annotations

import importlib
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import takewhile
from traceback import walk_stack
from types import ModuleType


class Notice(str):
    """A notice's text, with what it is about, so that nothing has to read the words."""

    kind: str = ""
    """Notices of one kind differ only in their particulars."""
    series: str | None = None
    """The one series that it concerns, if any."""

    @classmethod
    def of(cls, text: str, kind: str, series: str | None = None) -> Notice:
        made = cls(text)
        made.kind, made.series = kind, series
        return made


@dataclass(frozen=True)
class Failure:
    """What stands in place of a result that could not be had."""

    reason: str
    error: Exception | None = None


_collected: ContextVar[list[Notice] | None] = ContextVar("collected", default=None)
_recorders: ContextVar[tuple[list[Notice], ...]] = ContextVar("recorders", default=())


class QdecastError(Exception):
    """Something the user can put right. The message names the cause and the remedy."""


class SeriesError(QdecastError):
    """Some series failed. `failures` has the reason for each."""

    def __init__(self, message: str, failures: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.failures = dict(failures or {})


class NoSeriesError(SeriesError):
    """Every series failed."""


class QdecastWarning(UserWarning):
    """A notice: the work went on, in a way the user should know about."""


def notice(message: str, *, kind: str | None = None, series: str | None = None) -> None:
    """Tell the user something. The command line prints it to standard error.

    Without a `kind`, the notices that one line of code gives are a kind.
    """
    if not isinstance(message, Notice):
        caller = sys._getframe(1)
        message = Notice.of(message, kind or f"{caller.f_code.co_name}:{caller.f_lineno}", series)
    for recorder in _recorders.get():
        recorder.append(message)
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    # The warning points at the user's own line, however deep it arose.
    callers = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    depth = sum(1 for _ in takewhile(lambda name: name.startswith("qdecast."), callers))
    warnings.warn(message, QdecastWarning, stacklevel=depth + 1)


@contextmanager
def recorded_notices() -> Iterator[list[Notice]]:
    """List the block's notices, which still reach the user as they arise."""
    token = _recorders.set((*_recorders.get(), messages := list[Notice]()))
    try:
        yield messages
    finally:
        _recorders.reset(token)


def notices_so_far() -> list[Notice]:
    """Those that the outermost `recorded_notices` has listed."""
    return list(next(iter(_recorders.get()), ()))


@contextmanager
def collected_notices() -> Iterator[list[Notice]]:
    """Hold back the block's notices, in a list. Unlike a warnings filter, it is safe in threads."""
    token, outer = _collected.set(messages := list[Notice]()), _recorders.set(())
    try:
        yield messages
    finally:
        _recorders.reset(outer)
        _collected.reset(token)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise QdecastError(
            f"This needs the '{extra}' extra ({error}). "
            f'In the qdecast folder, run: pip install ".[{extra}]"'
        ) from error
