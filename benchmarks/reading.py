"""Time and memory of `read_table` on a clean CSV and on Parquet, as multiples of pandas' own.

Usage: python benchmarks/reading.py [--rows 1000000] [--repeats 3]

Each reading runs in a process of its own. Time is CPU time over all threads, and memory is the
rise of the process's peak while it reads. The best of the repeats counts. Linux and macOS only.
"""

from __future__ import annotations

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qdecast import read_table

TARGET = 1.5  # for CSV
SERIES = {"single.csv": 1, "long.csv": 1000, "long.parquet": 1000}
READERS: dict[str, Callable[[Path], pd.DataFrame]] = {
    "pandas": lambda path: (
        pd.read_csv(path, parse_dates=["ds"]) if path.suffix == ".csv" else pd.read_parquet(path)
    ),
    "qdecast": read_table,
}


def write(path: Path, rows: int, series: int) -> None:
    times = pd.date_range("2020-01-01", periods=rows // series, freq="min")
    values = np.random.default_rng(0).normal(100, 10, len(times) * series).round(3)
    table = pd.DataFrame({"ds": np.tile(times, series), "y": values})
    if series > 1:
        table.insert(0, "unique_id", np.repeat([f"meter{n}" for n in range(series)], len(times)))
    (table.to_csv if path.suffix == ".csv" else table.to_parquet)(path, index=False)


def peak_megabytes() -> float:
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def measure(reader: str, path: Path) -> tuple[float, float, float]:
    """Seconds, megabytes, and the sum of the values to show that both read the same."""
    before, start = peak_megabytes(), time.process_time()
    table = READERS[reader](path)
    return time.process_time() - start, peak_megabytes() - before, float(table["y"].sum())


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("| file | pandas | qdecast | time | memory |\n| --- | --- | --- | --- | --- |")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for name, series in SERIES.items():
            path = Path(folder) / name
            in_new_process(write, path, arguments.rows, series)
            runs = [
                [in_new_process(measure, reader, path) for reader in READERS]
                for _ in range(arguments.repeats)
            ]
            theirs, ours = np.min(runs, axis=0)
            np.testing.assert_allclose(ours[2], theirs[2])
            ratios = ours[:2] / theirs[:2]
            costs = [f"{seconds:.2f} s, {memory:.0f} MB" for seconds, memory, _ in (theirs, ours)]
            print("|", " | ".join([name, *costs, *(f"{ratio:.2f}×" for ratio in ratios)]), "|")
            if path.suffix == ".csv":
                worst = max(worst, *ratios)
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
