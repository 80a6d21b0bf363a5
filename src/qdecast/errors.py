"""The errors and notices that users see."""

from __future__ import annotations

import importlib
import warnings
from types import ModuleType


class QdecastError(Exception):
    """Something the user can put right. The message names the cause and the remedy."""


class QdecastWarning(UserWarning):
    """A notice: the work went on, in a way the user should know about."""


def notice(message: str) -> None:
    """Tell the user something. The command line prints it to standard error."""
    warnings.warn(message, QdecastWarning, stacklevel=3)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise QdecastError(
            f"This needs the '{extra}' extra ({error}). "
            f'In the qdecast folder, run: pip install ".[{extra}]"'
        ) from error
