"""The folders that a run writes, with their manifest and receipts. docs/scale.md describes them."""

from __future__ import annotations

import hashlib
import json
import re
import secrets
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ValidationError

from qdecast.errors import QdecastError
from qdecast.outputs import locked, remedy_for, write_text

FORMAT, VERSION = "qdecast-folder", 1
MANIFEST, FAILURES, NOTICES = "_manifest.json", "_failures.csv", "_notes.txt"
# These are Parquet too, but have no suffix: Dask takes every *.parquet in a folder for its table.
INDEX, TRUST = "_index", "_trust"

FolderKind: TypeAlias = Literal["models", "tables"]

_PART = re.compile(r"part-(\d+)(\.json|\.parquet)?")
_SCRATCH = "_scratch-"
_FILE_SUFFIXES = (".csv", ".tsv", ".json", ".jsonl", ".gz", ".xlsx", ".txt")


class Manifest(BaseModel):
    """This is the format. Once released, a change to it needs a new version."""

    format: str = FORMAT
    format_version: int = VERSION
    kind: FolderKind
    unfinished: Literal["update", "rewrite"] | None = None
    """The change that a run began, if it has not ended."""
    partitions: list[int] = []
    columns: dict[str, Any] = {}
    """The roles of the columns in the data, as options of `read_table`."""
    integer_ids: bool = False


class Receipt(BaseModel):
    """What was made of a partition. Any that cannot be read only means doing the work again."""

    work: str = ""
    """A digest of the settings and the rows. Empty if the work should be tried again."""
    read: dict[str, str] = {}
    written: dict[str, str] = {}
    """The digest of each file, by what it is for."""
    fitted: int = 0
    """How many series have a model, saved or not."""
    series: int = 0
    """How many have the result that was asked for."""
    failures: dict[str, str] = {}
    notices: list[str] = []
    alerts: int = 0


@dataclass(frozen=True)
class Parts:
    """A folder with a file for each partition."""

    path: Path
    suffix: str
    scratch: Path | None = None
    """The run's own folder, in which files are written before they take their place."""

    def file(self, partition: int) -> Path:
        return self.path / f"part-{partition:05d}{self.suffix}"

    def numbers(self) -> list[int]:
        names = (_PART.fullmatch(file.name) for file in self.path.glob(f"part-*{self.suffix}"))
        return sorted(int(name[1]) for name in names if name)

    def inner(self, name: str, suffix: str) -> Parts:
        return Parts(self.path / name, suffix, self.scratch)

    def write(self, partition: int, save: Callable[[Path], object]) -> str:
        """The new file's digest.

        The next run removes this one's scratch folder, so a worker that has outlived its main
        process cannot overwrite that run's files.
        """
        assert self.scratch is not None
        save(draft := self.scratch / f"{secrets.token_hex(8)}{self.suffix or '.parquet'}")
        written = digest(draft)
        self.path.mkdir(exist_ok=True)
        draft.replace(self.file(partition))
        return written

    def keep_only(self, partitions: Collection[int]) -> None:
        for number in self.numbers():
            if number not in partitions:
                self.file(number).unlink()


def parts_of(path: Path, kind: FolderKind, scratch: Path | None = None) -> Parts:
    return Parts(path, ".json" if kind == "models" else ".parquet", scratch)


def digest(path: Path) -> str:
    """Empty if the file cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def read_receipt(path: Path) -> Receipt:
    try:
        return Receipt.model_validate(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return Receipt()


def read_manifest(folder: Path) -> Manifest | None:
    """None if the folder has none."""
    if not (path := folder / MANIFEST).exists():
        return None
    try:
        fields = json.loads(path.read_bytes())
        if fields["format"] == FORMAT and fields["format_version"] > VERSION:
            raise QdecastError(
                f"{folder} has format version {fields['format_version']}, from a newer qdecast; "
                f"this one reads up to {VERSION}. Upgrade qdecast."
            )
        if fields["format"] == FORMAT:
            return Manifest.model_validate(fields)
    except (OSError, ValidationError, ValueError, KeyError, TypeError):
        pass
    raise QdecastError(
        f"{path} is damaged, or is not qdecast's. Restore it from a copy, or use a new folder."
    )


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest.model_dump()) + "\n")


def check_apart(written: Iterable[Path], read: Iterable[Path]) -> None:
    """No folder may be, or lie in, another: its files would be taken for the other's."""
    written = list(written)
    pairs = [(target, source) for source in read for target in written]
    for inner, outer in [*permutations(written, 2), *pairs, *(pair[::-1] for pair in pairs)]:
        if inner.is_relative_to(outer):
            where = "is used twice" if inner == outer else f"lies in {outer}"
            raise QdecastError(f"{inner} {where}. Give each input and output a place of its own.")


def check_target(path: Path, kind: FolderKind) -> None:
    """Refuse a folder in which something would be lost."""
    if path.is_file() or (not path.exists() and path.suffix.lower() in _FILE_SUFFIXES):
        raise QdecastError(
            f"With partitions, the {kind} go into a folder, with a file for each. Give the name "
            f"of a folder, such as {path.stem}/, in place of {path.name}."
        )
    if not path.parent.is_dir():
        raise QdecastError(
            f"The folder {path.parent} does not exist. Create it, or choose another."
        )
    used = path.exists() and any(not file.name.startswith(".") for file in path.iterdir())
    if used and (manifest := read_manifest(path)) is None:
        raise QdecastError(
            f"{path} holds files that qdecast did not write. Choose a new or empty folder."
        )
    if used and manifest and manifest.kind != kind:
        raise QdecastError(f"{path} holds {manifest.kind}, not {kind}. Choose another folder.")


@contextmanager
def claimed(path: Path, kind: FolderKind) -> Iterator[Parts]:
    """The folder, for this run alone until the block ends."""
    try:
        path.mkdir(exist_ok=True)
    except OSError as error:
        raise QdecastError(
            f"Cannot create {path}: {error.strerror}. {remedy_for(error)}"
        ) from error
    with locked(path / MANIFEST):
        check_target(path, kind)
        if read_manifest(path) is None:
            write_manifest(path, Manifest(kind=kind))
        for old in path.glob(f"{_SCRATCH}*"):
            shutil.rmtree(old, ignore_errors=True)
        (scratch := path / f"{_SCRATCH}{secrets.token_hex(6)}").mkdir()
        try:
            yield parts_of(path, kind, scratch)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
