"""A fitted model as circuits and a recipe, which together are the whole forecast."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.qasm import EXPORT_TOLERANCE, to_originir, to_qasm
from qdecast.circuits.synthesis import synthesise
from qdecast.errors import notice
from qdecast.forecasting.announcing import some_names
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.hierarchy.coherent import FORMAT as HIERARCHY_FORMAT
from qdecast.forecasting.hierarchy.coherent import Hierarchy
from qdecast.forecasting.storage import recipe as recipes
from qdecast.model.checks import one_of
from qdecast.outputs import PathLike, write_folder
from qdecast.progress import track
from qdecast.series.writing import safe_names

_KINDS = ("qasm", "originir")
_CHANNEL_FILE = re.compile(r"channel_\d+\.(qasm|originir)")
# Without a horizon, a schedule runs as far as the history is long, up to this many steps.
_LONGEST_DEFAULT = 10_000


def export(
    series: Sequence[FittedSeries],
    futures: Sequence[Floats] | None,
    path: PathLike,
    kind: str,
    bounds_given: bool,
    hierarchy: Sequence[str] = (),
) -> None:
    """`futures` is None if the user gave no horizon. `hierarchy` names its columns, if any."""
    one_of("format", kind, _KINDS)
    names = safe_names(one.name for one in series) if len(series) > 1 else [""]
    # Reconciliation replays every series, over the same rows.
    lacking, shortest = [], min((one.length for one in series), default=0)
    for number, one in track(enumerate(series), "Exporting", len(series)):
        future = None if futures is None else futures[number]
        if future is None and (hierarchy or recipes.needs_schedule(one)):
            if one.history.inputs.shape[1]:
                lacking.append(one.name)
            else:
                future = np.empty((min(shortest if hierarchy else one.length, _LONGEST_DEFAULT), 0))
        folder = Path(path) / names[number]
        write_folder(folder, _texts(one, future, kind, bounds_given), _written_earlier(folder))
    if hierarchy:
        texts = Hierarchy(series, hierarchy).export(names)
        is_ours = _document(Path(path) / "hierarchy.json").get("format") == HIERARCHY_FORMAT
        write_folder(path, texts, texts if is_ours else ())
    if lacking:
        notice(
            f"The export of {some_names(lacking)} has the circuits, but not the signals that drive "
            "them. For those, give a horizon and the inputs (--horizon, --future)."
        )


def _texts(
    series: FittedSeries, future: Floats | None, kind: str, bounds_given: bool
) -> dict[str, str]:
    # The replay reads OpenQASM, and only that has names for the angles of other encodings.
    alone = future is None and all(bank.qde.circuit.is_plain for bank in series.banks)
    kinds = (kind,) if alone else tuple(dict.fromkeys((kind, "qasm")))
    version = recipes.lowest_version(series, bounds_given, 0 if future is None else len(future))
    recipe, texts = recipes.recipe(series, kinds, version), {}
    entries = iter(recipe["channels"])
    for bank in series.banks:
        circuit = synthesise(bank.qde.circuit, EXPORT_TOLERANCE)
        for angles, entry in zip(bank.qde.angles, entries, strict=False):
            if "qasm" in entry:
                texts[entry["qasm"]] = to_qasm(circuit, angles)
            if "originir" in entry:
                texts[entry["originir"]] = to_originir(circuit, angles, np.array(entry["state"]))
    if future is not None:
        script = (files(__package__) / "replay.py").read_text("utf-8")
        schedule = recipes.schedule(series, future) | {"replay_sha256": _digest(script.encode())}
        texts |= {"schedule.json": json.dumps(schedule) + "\n", "replay.py": script}
    # First in the folder, so that an export cut short still owns its files.
    return {"recipe.json": json.dumps(recipe, indent=1) + "\n"} | texts


def _written_earlier(folder: Path) -> set[str]:
    """The files of the export that is already in this folder, by its own account."""
    recipe, names = _document(folder / "recipe.json"), set()
    if isinstance(recipe.get("channels"), list) and {"format_version", "intercept"} <= set(recipe):
        entries = [entry for entry in recipe["channels"] if isinstance(entry, dict)]
        listed = [str(entry.get(kind)) for entry in entries for kind in _KINDS]
        names |= {"recipe.json", *filter(_CHANNEL_FILE.fullmatch, listed)}
    if (schedule := _document(folder / "schedule.json")).get("format") == recipes.SCHEDULE_FORMAT:
        names.add("schedule.json")
        # A script that the user has adapted is theirs.
        with suppress(OSError):
            if _digest((folder / "replay.py").read_bytes()) == schedule.get("replay_sha256"):
                names.add("replay.py")
    return names


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}
