"""Writing files so that a failure never damages what was there."""

from __future__ import annotations

import errno
import os
import re
import secrets
import shutil
import socket
import sys
import tempfile
import time
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from qdecast.errors import QdecastError, notice

if TYPE_CHECKING:
    from filelock import BaseFileLock

PathLike: TypeAlias = str | os.PathLike[str]

# A scheduled job that waits longer than this for another has met one that hangs.
_LONGEST_WAIT = 3600
_QUIET_WAIT = 2
# A scratch file is named for the machine and the process that write it.
_SCRATCH = re.compile(r"\.qdecast-([0-9a-f]{8})-([0-9]{1,9})-.+")
# Seconds after its last change when a scratch file is abandoned, whoever wrote it.
_ABANDONED = 24 * 3600
_REMEDIES = {
    errno.ENOSPC: "Free some space, or choose another path.",
    errno.EDQUOT: "Free some space, or choose another path.",
    errno.ENOMEM: "Free some memory, or use fewer series or workers (--jobs) at a time.",
    errno.EAGAIN: "The system has no process or thread to spare. Use fewer workers (--jobs).",
    errno.EMFILE: "Raise the limit on open files (ulimit -n), or use fewer workers (--jobs).",
}


def remedy_for(error: OSError) -> str:
    return _REMEDIES.get(error.errno or 0, "Check the path and its permissions.")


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
    for source in inputs:
        if _same_file(target, source):
            name = f"{target}, which is standard input" if str(source) == "-" else source
            raise QdecastError(f"Refusing to write over the input {name}. Choose another path.")


def lock_for(path: PathLike) -> BaseFileLock:
    from filelock import FileLock

    target = Path(path).resolve()
    return FileLock(target.with_name(f".{target.name[:200]}.lock"))


@contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Keep other processes that lock this file waiting until the block ends.

    Load, update and save a model inside the block, and two jobs at once lose nothing. The lock is
    a hidden file beside it, which the system releases if the process dies.
    """
    from filelock import Timeout

    check_output(path)
    target = Path(path).resolve()
    if _is_stream(target):
        yield
        return
    lock = lock_for(target)
    try:
        try:
            lock.acquire(timeout=_QUIET_WAIT)
        except Timeout:
            notice(f"Waiting for another process to finish with {path}.")
            lock.acquire(timeout=_LONGEST_WAIT)
    except Timeout:
        raise QdecastError(
            f"Another process has held {path} for an hour. Stop it, or try again later."
        ) from None
    except OSError as error:
        raise QdecastError(f"Cannot lock {path}: {error.strerror}. {remedy_for(error)}") from error
    try:
        yield
    finally:
        lock.release()


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes."""
    check_output(path)
    if _is_stream(Path(path)):
        yield Path(path)
        return
    target = Path(path).resolve()
    _clear_abandoned(target.parent)
    ending = "".join(target.suffixes[-2:])[-100:]
    scratch = target.with_name(f"{_scratch_prefix()}{secrets.token_hex(6)}{ending}")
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
            + remedy_for(error)
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_folder(path: PathLike, files: Mapping[str, str], earlier: Collection[str]) -> None:
    """Write files that belong together: all are complete before any replaces an old one.

    `earlier` names the files of the set before. They are replaced or removed, and no others are.
    """
    folder = Path(path)
    for name in files:
        if name not in earlier and os.path.lexists(folder / name):
            raise QdecastError(
                f"Refusing to write over {folder / name}, which no earlier export wrote as it is. "
                "Move it, or choose another folder."
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _clear_abandoned(folder)
        with tempfile.TemporaryDirectory(prefix=_scratch_prefix(), dir=folder) as scratch:
            for name, text in files.items():
                Path(scratch, name).write_text(text, encoding="utf-8", newline="")
            for name in set(earlier) - files.keys():
                (folder / name).unlink(missing_ok=True)
            for name in files:
                Path(scratch, name).replace(folder / name)
    except OSError as error:
        raise QdecastError(
            f"Cannot write into {folder}: {error.strerror or error}. {remedy_for(error)}"
        ) from error


def _scratch_prefix() -> str:
    return f".qdecast-{_machine()}-{os.getpid()}-"


def _machine() -> str:
    """The same for all processes that can see each other's ids, which containers cannot."""
    space = ""
    with suppress(OSError):
        space = str(Path("/proc/self/ns/pid").readlink())
    return f"{zlib.crc32(f'{socket.gethostname()}{space}'.encode()):08x}"


def _clear_abandoned(folder: Path) -> None:
    """Remove the scratch files of writers that were killed before they could."""
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if not (owner := _SCRATCH.fullmatch(entry.name)):
                continue
            with suppress(OSError):
                is_old = time.time() - entry.stat(follow_symlinks=False).st_mtime > _ABANDONED
                if is_old or (owner[1] == _machine() and _has_ended(int(owner[2]))):
                    remove = shutil.rmtree if entry.is_dir(follow_symlinks=False) else os.unlink
                    remove(entry.path)


def _has_ended(process: int) -> bool:
    """Signal 0 only asks whether a process exists, except on Windows, where it interrupts it."""
    try:
        if os.name == "posix":
            os.kill(process, 0)
    except ProcessLookupError:
        return True
    return False


def _same_file(target: Path, source: PathLike) -> bool:
    """The source "-" is whatever file standard input was redirected from."""
    with suppress(OSError, ValueError, AttributeError):
        status = os.fstat(sys.stdin.fileno()) if str(source) == "-" else Path(source).stat()
        return target.is_file() and os.path.samestat(target.stat(), status)
    return False


def _is_stream(path: Path) -> bool:
    """Pipes and devices such as /dev/null must be written to, never replaced."""
    return path.exists() and not path.is_file()
