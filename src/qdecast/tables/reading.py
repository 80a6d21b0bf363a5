"""People's files to a clean table."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Unpack

import pandas as pd

from qdecast.outputs import PathLike
from qdecast.tables.options import ReadOptions


@dataclass(frozen=True)
class Reading:
    table: pd.DataFrame
    facts: dict[str, str]


def read_table(path: PathLike, **options: Unpack[ReadOptions]) -> pd.DataFrame:
    """Read a file as a long table with the columns unique_id, ds and y."""
    return inspect_table(path, **options).table


def inspect_table(path: PathLike, **options: Unpack[ReadOptions]) -> Reading:
    """Read a file, and say how it was understood."""
    frame = pd.read_csv(sys.stdin if str(path) == "-" else path, comment="#")
    if "ds" not in frame:
        frame = frame.rename(columns={frame.columns[0]: "ds"})
    if "y" not in frame:
        frame = frame.rename(columns={options.get("value") or frame.columns[1]: "y"})
    if "unique_id" not in frame:
        frame.insert(0, "unique_id", "y")
    if frame["ds"].dtype.kind == "O":
        frame["ds"] = pd.to_datetime(frame["ds"], format="ISO8601")
    return Reading(frame, {"rows": str(len(frame))})
