"""The model file: versioned JSON. docs/formats.md describes it.

The records in this package are the format. Once released, a change to them needs a new version,
and a step in `migration`.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from qdecast.errors import QdecastError
from qdecast.forecasting.bounds import checked_bounds
from qdecast.forecasting.settings import Settings
from qdecast.forecasting.state import State
from qdecast.forecasting.storage.banks import Architecture, Architectures, QDERecord
from qdecast.forecasting.storage.migration import migrated
from qdecast.forecasting.storage.pooled import LessonRecord
from qdecast.forecasting.storage.records import BaseRecord, shaped
from qdecast.forecasting.storage.series import HistoryRecord, SeriesRecord, StoredColumn, as_columns
from qdecast.limits import MAX_FILE_BYTES, check_memory
from qdecast.outputs import PathLike, write_text

FORMAT = "qdecast-model"
VERSION = 3

# Peak bytes for each value of a history while it is written, as measured.
_CELL_BYTES = 100


class _Settings(BaseRecord):
    periods: tuple[float | str, ...]
    max_channels: int | None
    model: QDERecord | None
    inputs: tuple[str, ...]
    joint: bool
    training: dict[str, Any]
    seed: int
    bounds: tuple[float | Literal["-inf"] | None, float | None] = (None, None)
    holidays: str | None = None
    events: tuple[tuple[str, str, str], ...] = ()
    shots: int | None = None
    hidden_state: bool | None = None
    pool: bool | str = False
    hierarchy: tuple[str, ...] = ()
    past_inputs: tuple[str, ...] = ()
    horizon: int | str | None = None


class _File(BaseRecord):
    format: Literal["qdecast-model"]
    format_version: int
    settings: _Settings
    architectures: list[Architecture]
    failures: dict[str, str]
    reading: dict[str, Any] | None = None
    futures: dict[str, list[StoredColumn]] = Field(default_factory=dict)
    waiting: list[HistoryRecord] = Field(default_factory=list)
    lessons: dict[str, LessonRecord] = Field(default_factory=dict)
    series: list[SeriesRecord]


def write(state: State, path: PathLike) -> None:
    cells = sum(one.history.values.size + one.history.inputs.size for one in state.series)
    check_memory(_CELL_BYTES * cells, f"Saving {cells:,} values", "Fit fewer series at a time.")
    architectures, template = Architectures(), state.settings.model
    series = [SeriesRecord.of(one, architectures).model_dump() for one in state.series]
    model = template and QDERecord.of(template, architectures).model_dump()
    low, high = state.settings.bounds
    bounds = ("-inf" if low == -np.inf else low, high)
    document = {
        "format": FORMAT,
        "format_version": VERSION,
        "settings": {**vars(state.settings), "model": model, "bounds": bounds},
        "architectures": [record.model_dump() for record in architectures.records],
        "failures": state.failures,
        "reading": state.reading,
        "futures": {name: as_columns(rows) for name, rows in state.futures.items()},
        "waiting": [HistoryRecord.fields_of(one) for one in state.waiting.values()],
        "lessons": {k: LessonRecord.of(one).model_dump() for k, one in state.lessons.items()},
        "series": series,
    }
    text = json.dumps(document, allow_nan=False, separators=(",", ":"), default=_plain)
    if len(text) > MAX_FILE_BYTES:
        raise QdecastError(
            f"The model would take {len(text) >> 20:,} MB, more than can be loaded again. "
            "Fit and save fewer series at a time."
        )
    write_text(path, text + "\n")


def read(path: PathLike) -> State:
    document = _parse(path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise QdecastError(f"{path} is not a qdecast model. Give a file written by --save.")
    version = document.get("format_version")
    if isinstance(version, int) and version > VERSION:
        raise QdecastError(
            f"{path} has format version {version}, from a newer qdecast; this one reads up to "
            f"{VERSION}. Upgrade qdecast."
        )
    try:
        if version not in (1, 2, VERSION):
            raise ValueError(f"its format version is {version!r}")
        return _restore(_File.model_validate(migrated(document)))
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (QdecastError, ValueError) as error:
        cause = str(error).rstrip(".")
    raise QdecastError(f"{path} is damaged ({cause}). Restore it from a copy, or fit again.")


def _parse(path: PathLike) -> Any:
    if Path(path).is_dir():
        raise QdecastError(
            f"{path} is a folder. Give a model file, such as part-00000.json in a folder of "
            "models. In Python, qdecast.cluster takes the whole folder."
        )
    try:
        with Path(path).open("rb") as file:
            too_large = Path(path).stat().st_size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(MAX_FILE_BYTES)
        if too_large:
            raise QdecastError(
                f"{path} is over the limit of {MAX_FILE_BYTES >> 20:,} MB for a model."
            )
        return json.loads(content)
    except OSError as error:
        raise QdecastError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise QdecastError(
            f"{path} is damaged, or is not a qdecast model: it is not valid JSON ({error}). "
            "Give a file written by --save."
        ) from error


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else list(value)


def _restore(file: _File) -> State:
    template = file.settings.model and file.settings.model.restore(file.architectures)
    low, high = file.settings.bounds
    bounds = checked_bounds((None if low is None else float(low), high))
    settings = Settings(**{**vars(file.settings), "model": template, "bounds": bounds})
    series = [one.restore(file.architectures, settings.inputs) for one in file.series]
    if not (series or file.waiting):
        raise ValueError("it has no series")
    if len({one.name for one in series}) < len(series):
        raise ValueError("two series have one name")
    if settings.joint and len({(one.length, one.history.timeline) for one in series}) > 1:
        raise ValueError("its joint series have different times")
    futures = {
        name: shaped("futures", columns, (len(settings.inputs), max(map(len, columns)))).T.copy()
        for name, columns in file.futures.items()
    }
    waiting = {one.name: one for one in (own.history(settings.inputs) for own in file.waiting)}
    lessons = {group: one.restore() for group, one in file.lessons.items()}
    return State(settings, series, file.failures, file.reading, futures, waiting, lessons)
