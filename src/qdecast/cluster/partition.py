"""A worker's task: do one partition and write its files, unless its receipt shows them done."""

from __future__ import annotations

import json
import pickle
from dataclasses import dataclass, field, replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from qdecast.cluster.columns import as_parquet
from qdecast.cluster.computing import (
    Operation,
    PartitionInput,
    PartitionResult,
    SourceRows,
    compute,
    first_pass,
)
from qdecast.cluster.folders import Parts, Receipt, digest, read_receipt
from qdecast.cluster.sorting import PartitionRows
from qdecast.errors import QdecastError
from qdecast.forecasting.fitting import Passes
from qdecast.forecasting.pooling.lessons import Evidence
from qdecast.forecasting.storage import model_file
from qdecast.outputs import atomic_path, write_text
from qdecast.series.writing import write_table

MODELS = "models"


@dataclass(frozen=True)
class Assignment:
    """What the tasks of a run share."""

    operation: Operation
    job_digest: str
    models: Parts | None
    """Those to start from."""
    targets: dict[str, Parts]
    """Where to write the models, and each table."""
    receipts: Parts
    integer_ids: bool
    first_fits: dict[int, str] = field(default_factory=dict)
    """By partition, the digest of what pooling's first pass left in the scratch folder."""


class Partition(NamedTuple):
    number: int
    has_model: bool
    rows: PartitionRows | None
    future: PartitionRows | None


class Progress(NamedTuple):
    skipped: bool = False
    fault: str | None = None
    """Why the partition as a whole could not be done. The next run tries it again."""


def gather_partition(
    assignment: Assignment, partition: Partition
) -> tuple[dict[int, Evidence], str]:
    """Pooling's first pass. The fits wait in the run's scratch folder for the second."""
    try:
        passes = first_pass(assignment.operation, load_input(assignment, partition))
    except (QdecastError, MemoryError):
        return {}, ""  # The second pass meets the same fault, and reports it.
    with atomic_path(_first_fits(assignment, partition)) as path:
        path.write_bytes(content := pickle.dumps(replace(passes, evidence={})))
    return passes.evidence, sha256(content).hexdigest()


def do_partition(assignment: Assignment, partition: Partition) -> Progress:
    """A file that cannot be written ends the run, as the next one could not be either."""
    number, models = partition.number, assignment.models
    try:
        rows, future = _loaded(partition.rows), _loaded(partition.future)
        work = _work_digest(assignment.job_digest, rows, future)
        read = {}
        if models and models.path not in [parts.path for parts in assignment.targets.values()]:
            read[MODELS] = digest(models.file(number))
        if _is_done(assignment, number, work, read):
            return Progress(skipped=True)
        result = compute(assignment.operation, _input(assignment, partition, rows, future))
    except QdecastError as error:
        return Progress(fault=str(error))
    except MemoryError:
        return Progress(fault="Memory ran out. Use fewer workers (--jobs), or give each more.")
    series = len(result.state.series)
    if assignment.operation.horizon is not None:
        series = result.tables["out"]["unique_id"].nunique() if "out" in result.tables else 0
    receipt = Receipt(
        work=work,
        read=read,
        written=_write(assignment, number, result),
        fitted=len(result.state.series),
        series=series,
        failures=result.failures,
        notices=list(map(str, result.notices)),
        alerts=int(result.tables["alerts"]["alert"].sum()) if "alerts" in result.tables else 0,
    )
    assignment.receipts.write(number, partial(write_text, text=json.dumps(receipt.model_dump())))
    return Progress()


def load_input(assignment: Assignment, partition: Partition) -> PartitionInput:
    return _input(assignment, partition, _loaded(partition.rows), _loaded(partition.future))


def _loaded(rows: PartitionRows | None) -> SourceRows | None:
    return None if rows is None else SourceRows(rows.columns, rows.load())


def _input(
    assignment: Assignment, partition: Partition, rows: SourceRows | None, future: SourceRows | None
) -> PartitionInput:
    state = assignment.operation.blank
    if assignment.models and partition.has_model:
        state = model_file.read(assignment.models.file(partition.number))
    passes, lessons = None, assignment.operation.lessons
    if lessons is not None:
        kept = _first_fits(assignment, partition)
        content = kept.read_bytes() if kept.exists() else b""
        # A pickle runs code, and others may write to a shared drive. Fitting again gives the same.
        ours = sha256(content).hexdigest() == assignment.first_fits.get(partition.number)
        passes = pickle.loads(content) if ours else Passes()
        passes.lessons = lessons
    return PartitionInput(state, rows, future, passes)


def _first_fits(assignment: Assignment, partition: Partition) -> Path:
    assert assignment.receipts.scratch is not None
    return assignment.receipts.scratch / f"fits-{partition.number}"


def _work_digest(operation: str, *sources: SourceRows | None) -> str:
    """By content: a file's name, size and date say too little, and a data frame has none."""
    whole = sha256(operation.encode())
    for source in sources:
        whole.update(sha256(as_parquet(source.table) if source and source.table else b"").digest())
    return whole.hexdigest()


def _is_done(assignment: Assignment, number: int, work: str, read: dict[str, str]) -> bool:
    receipt, targets = read_receipt(assignment.receipts.file(number)), assignment.targets
    now = {name: found for name in targets if (found := digest(targets[name].file(number)))}
    return (receipt.work, receipt.read, receipt.written) == (work, read, now)


def _write(assignment: Assignment, number: int, result: PartitionResult) -> dict[str, str]:
    savers = {
        name: partial(write_table, with_uniform_ids(table, assignment.integer_ids))
        for name, table in result.tables.items()
    }
    models, state = assignment.targets.get(MODELS), result.state
    # Rows that merely wait displace no fit: if the whole run fails, the old models must remain.
    if models and (state.series or (state.waiting and not _holds_fits(models.file(number)))):
        savers[MODELS] = partial(model_file.write, state)
    return {name: assignment.targets[name].write(number, save) for name, save in savers.items()}


def _holds_fits(path: Path) -> bool:
    try:
        return bool(model_file.read(path).series)
    except QdecastError:
        return False


def with_uniform_ids(table: pd.DataFrame, integer: bool) -> pd.DataFrame:
    """The files of a folder are read as one table, so a column needs one type in all of them."""
    return table.astype({"unique_id": "int64" if integer else str})
