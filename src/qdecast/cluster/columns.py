"""Which column has which role: settled once, so that every partition is read alike."""

from __future__ import annotations

import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from qdecast.cluster.sources import FILE_COLUMN, SourceFile
from qdecast.errors import QdecastError, collected_notices, notice
from qdecast.reading.layout import roles
from qdecast.reading.options import as_list
from qdecast.reading.read import FileError, read_inputs, read_next
from qdecast.reading.sheet import ROLE_GUESSED
from qdecast.reading.sources.parquet import label_text, parquet_sheet
from qdecast.series.dataset import Dataset
from qdecast.series.future import SCENARIO
from qdecast.series.panel import Observed

ROLES = ("id", "time", "value")
_EXTRAS = {"past_inputs": "--past-input", "labels": "--pool"}

_SAMPLE_FILES, _SAMPLE_ROWS = 4, 20_000


@dataclass(frozen=True)
class Columns:
    ids: list[str]
    """Empty only for future inputs that all series share."""
    inputs: list[str]
    options: dict[str, Any]
    """For the reader, with every role named."""
    text_ids: bool
    """Whether the files store the series' names as text."""

    @property
    def needed(self) -> list[str]:
        named = [name for role in (*ROLES, *_EXTRAS) for name in self.options.get(role, ())]
        return list(dict.fromkeys([*named, *self.inputs]))

    @property
    def roles(self) -> dict[str, Any]:
        """What later data, which may be too short to show it, is taken to share."""
        return {name: self.options[name] for name in (*ROLES, "dayfirst") if name in self.options}

    def names(self, table: Any) -> Any:
        """Each row's series as text, as the reader spells it."""
        parts = [label_text(table[name]) for name in self.ids]
        return pc.binary_join_element_wise(*parts, pa.scalar("/", pa.large_string()))

    def read(self, table: Any, record: dict[str, Any] | None, known: Sequence[Observed]) -> Dataset:
        """Some of the rows, read as a file of their own would be."""
        options = {"id": "none", "time": "none", **self.options}
        return _read(as_parquet(table), "value" in options, record, known, options)


def as_parquet(table: Any) -> bytes:
    file = io.BytesIO()
    pq.write_table(table.combine_chunks(), file, compression="none")
    return file.getvalue()


def stacked(tables: Sequence[Any]) -> Any:
    try:
        return pa.concat_tables(tables, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise QdecastError(
            f"The files disagree about a column's type ({error}). Write them all alike."
        ) from error


def find_columns(
    files: Sequence[SourceFile],
    options: Mapping[str, Any],
    usual: Mapping[str, Any],
    with_values: bool,
) -> Columns | None:
    """From the first rows of a few files, or None if no file has a row.

    The `usual` roles hold where the files have those columns.
    """
    samples, unread = _samples(files, FILE_COLUMN in as_list({**usual, **options}.get("id")))
    faults = []
    hive = _folder_columns(files)
    # A stray file or a bad cell in the sample should fail alone, and later.
    parts = [
        [part] for one in samples for part in (one, one[: len(one) // 2], one[len(one) // 2 :])
    ]
    for tables in [samples, *parts] if samples else []:
        try:
            with collected_notices() as notices:
                columns = _from_sample(stacked(tables), options, usual, with_values, hive)
        except QdecastError as error:
            faults.append(str(error))
            continue
        for text in notices:
            if text.kind == ROLE_GUESSED:
                notice(text)
        return columns
    if faults or unread:
        raise QdecastError([*faults, *unread][0])
    return None


def _folder_columns(files: Sequence[SourceFile]) -> dict[str, bool]:
    """The columns that Hive-style folders stand for, and whether each has several values."""
    values = defaultdict(set)
    for file in files:
        for name, value in file.folder_columns.items():
            values[name].add(value)
    return {name: len(own) > 1 for name, own in values.items()}


def _samples(files: Sequence[SourceFile], named_by_file: bool) -> tuple[list[Any], list[str]]:
    """The first rows of files spread over the folder, and why others could not be read."""
    stride = -(-len(files) // _SAMPLE_FILES)
    samples, faults = [], []
    for start in range(0, len(files), stride):
        for file in files[start : start + stride]:
            try:
                sample = next(file.tables(_SAMPLE_ROWS), None)
                if sample and named_by_file:
                    names = [*sample.column_names, FILE_COLUMN]
                    sample = next(file.tables(_SAMPLE_ROWS, names))
            except QdecastError as error:
                faults.append(f"{file.name}: {error}")
                continue
            if sample:
                samples.append(sample)
                break
    return samples, faults


def _from_sample(
    sample: Any,
    given: Mapping[str, Any],
    usual: Mapping[str, Any],
    with_values: bool,
    hive: Mapping[str, bool],
) -> Columns:
    present = set(sample.column_names)
    if SCENARIO in present and not with_values:
        raise QdecastError(
            "The future inputs have a column scenario, and a folder takes one future a run. "
            "Give the rows of one scenario, without that column."
        )
    wanted = ROLES if with_values else ROLES[:2]
    options = {role: usual[role] for role in wanted if set(usual.get(role, [None])) <= present}
    options = {"dayfirst": usual.get("dayfirst"), **options, **given}
    if usual and "labels" in options:
        # Later rows may leave out what the models know of their series.
        options["labels"] = [name for name in options["labels"] if name in present]
    # A sample has too few rows to aggregate, and that changes no column's role.
    content, raw = as_parquet(sample), options | {"freq": None, "aggregate": None, "fill": None}
    record = _read(content, with_values, None, (), raw).record or {}
    time = [name for names in record.get("time", {}).values() for name in names]
    found = {"id": record.get("id"), "time": time, "value": record.get("value")}
    labels = [name for name in hive if hive[name] and name in present and name not in time]
    if not found["id"] and options.get("id") is None and labels:
        # The sampled files may share no time, so that the reader sees one series in them.
        notice(
            f"Took the folders' {', '.join(labels)} to name the series. --id chooses another.",
            kind=ROLE_GUESSED,
        )
        return _from_sample(sample, {**given, "id": labels}, usual, with_values, hive)
    if with_values:
        _check_long(found, sample.column_names)
    options |= found | {"dayfirst": record.get("dayfirst")}
    inputs = roles.pick(parquet_sheet(content), options.get("inputs"), "--input")
    for role, flag in _EXTRAS.items():
        picked = roles.pick(parquet_sheet(content), options.get(role), flag)
        options[role] = [column.name for column in picked]
    ids = found["id"] or []
    stored = [sample.schema.field(name).type for name in ids if name not in hive]
    return Columns(
        ids,
        [column.name for column in inputs],
        {name: value for name, value in options.items() if value is not None and value != []},
        text_ids=not all(map(pa.types.is_integer, stored)),
    )


def _check_long(found: Mapping[str, Any], names: Sequence[str]) -> None:
    listing = ", ".join(names[:30])
    if not found["id"]:
        raise QdecastError(
            f"Found no column that names the series among {listing}. Name it with --id (id=), "
            f"or give --id {FILE_COLUMN} if each file is one series. A table with a column for "
            "each series can only be read as one file."
        )
    if not found["time"]:
        raise QdecastError(
            f"Found no time column among {listing}, and rows in several files have no order "
            "without one. Name it with --time (time=)."
        )
    if len(found["value"]) > 1:
        raise QdecastError("Partitions take one column of values a run. Give --value just one.")


def _read(
    content: bytes,
    with_values: bool,
    record: dict[str, Any] | None,
    known: Sequence[Observed],
    options: Any,
) -> Dataset:
    try:
        return (read_next if with_values else read_inputs)(
            io.BytesIO(content), record, known, **options
        )
    except FileError as error:
        # Without the name of a file that the user never saw.
        raise QdecastError(error.reason) from error
