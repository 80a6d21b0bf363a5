"""From what the user asked for to partitions that workers can take."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import joblib

from qdecast._version import __version__
from qdecast.cluster.columns import ROLES
from qdecast.cluster.computing import Operation
from qdecast.cluster.folders import INDEX, Manifest, parts_of, read_manifest
from qdecast.cluster.intake import open_source, path_of
from qdecast.cluster.partition import MODELS, Partition
from qdecast.cluster.sorting import SortedRows, extend_index, sort_rows
from qdecast.errors import QdecastError, notice
from qdecast.forecasting.state import State
from qdecast.forecasting.storage import model_file
from qdecast.parallel import Pool


@dataclass(frozen=True)
class Request:
    """An operation, with where its material is and where its results go."""

    operation: Operation
    data: Any
    future: Any
    reading: dict[str, Any]
    models: Path | None
    """The folder of models to start from."""
    targets: dict[str, Path]
    """The folders to write: any of out, models and components."""
    report: Path | None

    @property
    def sources(self) -> list[Path]:
        """The paths that are only read."""
        models = None if self.models == self.targets.get(MODELS) else self.models
        return [path for given in (self.data, self.future, models) if (path := path_of(given))]


@dataclass
class Prepared:
    operation: Operation
    index: Path
    manifest: Manifest
    """What the folders will say of the data when the run ends."""
    fitted: set[int] = field(default_factory=set)
    """The partitions that have a model to start from."""
    rows: SortedRows | None = None
    future: SortedRows | None = None

    @property
    def numbers(self) -> list[int]:
        return sorted(self.fitted | (self.rows.partitions if self.rows else set()))

    @property
    def digest(self) -> str:
        """Of all that the results depend on, besides each partition's rows and model."""
        columns = [source.columns if source else None for source in (self.rows, self.future)]
        return str(joblib.hash((__version__, self.operation, self.manifest.integer_ids, columns)))

    def partition(self, number: int) -> Partition:
        own = (source.of(number) if source else None for source in (self.rows, self.future))
        return Partition(number, number in self.fitted, *own)


def prepare(request: Request, pool: Pool, scratch: Path) -> Prepared:
    if request.models:
        ready = _from_models(request.operation, request.models)
    else:
        index = (request.targets.get(MODELS) or request.targets["out"]) / INDEX
        ready = Prepared(request.operation, index, Manifest(kind="models"))
    if request.data is not None:
        _add_rows(ready, request, pool, scratch)
    if request.future is not None:
        _add_future(ready, request, pool, scratch)
    return ready


def _from_models(operation: Operation, folder: Path) -> Prepared:
    manifest, models = read_manifest(folder), parts_of(folder, "models")
    if manifest and manifest.kind == "models" and manifest.unfinished == "rewrite":
        raise QdecastError(
            f"The run that was writing {folder} did not finish, so its models may be incomplete "
            "or of different fits. Repeat that run: it skips what is done."
        )
    if not (manifest and manifest.kind == "models" and manifest.partitions):
        raise QdecastError(f"{folder} holds no models. Write them with forecast --save.")
    if manifest.unfinished:
        notice(
            f"The last update of {folder} did not finish, so some models may lack its rows. "
            "Repeat that update, unless this is it."
        )
    if not (folder / INDEX).exists():
        raise QdecastError(f"{folder / INDEX} is missing. Restore it from a copy, or fit again.")
    # An update that was cut short may have added files that the manifest lacks.
    fitted = {*manifest.partitions, *models.numbers()}
    operation = replace(
        operation, blank=_blank_state([models.file(number) for number in sorted(fitted)])
    )
    return Prepared(
        operation, folder / INDEX, manifest.model_copy(update={"unfinished": None}), fitted
    )


def _blank_state(files: list[Path]) -> State:
    """The settings of a folder, which each of its model files holds."""
    faults = []
    for file in files:
        try:
            state = model_file.read(file)
        except QdecastError as error:
            faults.append(error)
        else:
            # The edges are rows of that file's own series.
            record = state.reading and {k: v for k, v in state.reading.items() if k != "edges"}
            return State(state.settings, reading=record, lessons=state.lessons)
    raise faults[0]


def _add_rows(ready: Prepared, request: Request, pool: Pool, scratch: Path) -> None:
    blank, manifest, old_index = ready.operation.blank, ready.manifest, ready.index
    options = {**request.reading, **blank.settings.reading, "inputs": list(blank.settings.inputs)}
    source = open_source(
        pool, request.data, options, manifest.columns, blank.reading, scratch / "data"
    )
    if source is None:
        if not request.models:
            raise QdecastError("The data has no rows. Check that it is the right folder.")
        notice("The data has no rows, so there is nothing new to take in.")
        return
    files, columns = source
    if not request.models:
        # An input that was given by its number or in another case takes the column's name.
        columns = replace(columns, options=columns.options | {"inputs": columns.inputs})
        settings = replace(blank.settings, inputs=tuple(columns.inputs))
        ready.operation = replace(ready.operation, blank=State(settings))
        manifest.columns, manifest.integer_ids = columns.roles, not columns.text_ids
    elif request.models in request.sources:
        # The target's own index must hold for its own models until these have replaced them.
        ready.index = scratch / INDEX
    manifest.integer_ids &= extend_index(pool, files, columns, old_index, ready.index, scratch)
    ready.rows = sort_rows(pool, files, columns, ready.index, scratch / "rows")


def _add_future(ready: Prepared, request: Request, pool: Pool, scratch: Path) -> None:
    blank = ready.operation.blank
    if not blank.settings.inputs:
        raise QdecastError("The model has no inputs. Name them when fitting (inputs=, --input).")
    usual = ready.rows.columns.roles if ready.rows else ready.manifest.columns
    options = {name: value for name, value in request.reading.items() if name not in ROLES}
    options["inputs"] = list(blank.settings.inputs)
    source = open_source(
        pool, request.future, options, usual, blank.reading, scratch / "future", with_values=False
    )
    if source is None:
        raise QdecastError("The future inputs have no rows. Give them for the whole horizon.")
    ready.future = sort_rows(pool, *source, ready.index, scratch / "inputs")
