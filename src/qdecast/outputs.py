"""Writing files so that a failure never damages what was there."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from qdecast.errors import QdecastError

PathLike: TypeAlias = str | os.PathLike[str]


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse now a path that could not be written later, or that is one of the inputs."""
    target = Path(path)
    if target.is_dir():
        raise QdecastError(f"Cannot write {target}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise QdecastError(
            f"Cannot write {target}: the folder {target.parent} does not exist. "
            "Create it, or choose another path."
        )
    if not _is_stream(target) and not os.access(target.resolve().parent, os.W_OK):
        raise QdecastError(f"Cannot write {target}: its folder is read-only. Choose another path.")
    for source in map(Path, inputs):
        if target.exists() and source.exists() and target.samefile(source):
            raise QdecastError(f"Refusing to write over the input {source}. Choose another path.")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes."""
    check_output(path)
    if _is_stream(Path(path)):
        yield Path(path)
        return
    target = Path(path).resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}{''.join(target.suffixes[-2:])}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise QdecastError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file is unchanged. "
            "Free some space, or choose another path."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_folder(path: PathLike, files: Mapping[str, str], outdated: re.Pattern[str]) -> None:
    """Write files that belong together: all are complete before any replaces an old one.

    Other files whose names match `outdated` are left from an earlier set, and are removed.
    """
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=folder) as scratch:
            for name, text in files.items():
                Path(scratch, name).write_text(text, encoding="utf-8", newline="")
            for name in files:
                Path(scratch, name).replace(folder / name)
        for old in folder.iterdir():
            if old.name not in files and outdated.fullmatch(old.name):
                old.unlink()
    except OSError as error:
        raise QdecastError(
            f"Cannot write into {folder}: {error.strerror or error}. Choose another folder."
        ) from error


def _is_stream(path: Path) -> bool:
    """Pipes and devices such as /dev/null must be written to, never replaced."""
    return path.exists() and not path.is_file()
