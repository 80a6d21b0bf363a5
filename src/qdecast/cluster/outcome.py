"""How a run went, gathered from the receipts of its partitions."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from qdecast.cluster.folders import FAILURES, NOTICES, read_receipt
from qdecast.cluster.partition import Assignment, Progress
from qdecast.cluster.sorting import SortedRows, read_index
from qdecast.errors import NoSeriesError, notice
from qdecast.outputs import atomic_path
from qdecast.parallel import WORKER_DIED
from qdecast.series.writing import write_table

_NOTICES_SHOWN, _FAILURES_SHOWN = 5, 3


@dataclass(frozen=True)
class Outcome:
    """How a run over partitions went. Its forecasts and models are in the folders that it wrote."""

    series: int
    """How many series have results."""
    partitions: int
    """How many partitions the series were dealt into."""
    skipped: int
    """How many of those an earlier run had finished."""
    failures: pd.DataFrame
    """unique_id, file and reason: a row for each series left out, and each unreadable file."""
    alerts: int = 0
    """How many new values are alerts, if an update was given a folder for them."""

    def __repr__(self) -> str:
        return f"<Outcome: {self}>"

    def __str__(self) -> str:
        skipped = f" ({self.skipped:,} done before)" * bool(self.skipped)
        failures = f", {len(self.failures):,} failure(s)" * bool(len(self.failures))
        return f"{self.series:,} series in {self.partitions:,} partition(s){skipped}{failures}"


class Tally:
    """Counts partitions as they finish, and at the end tells the user what they reported."""

    def __init__(self, assignment: Assignment, index: Path, *sources: SortedRows | None) -> None:
        self.receipts, self.index = assignment.receipts, index
        self.unread = [pair for one in sources if one for pair in sorted(one.unread.items())]
        self.progress: dict[int, Progress] = {}
        self.fitted = 0
        self.written: dict[str, set[int]] = defaultdict(set)

    def count(self, partition: int, progress: Progress | None) -> None:
        self.progress[partition] = progress or Progress(fault=WORKER_DIED)

    def close(self) -> Outcome:
        """Write the failures and the notices beside the results. An error if nothing succeeded."""
        folder, failed, series = self.receipts.path.parent, dict[str, str](), 0
        shown: dict[str, None] = {}
        more, alerts = False, 0
        with atomic_path(folder / NOTICES) as path, path.open("w", encoding="utf-8") as file:
            for number, progress in sorted(self.progress.items()):
                if progress.fault:
                    names = read_index(self.index, number)["unique_id"].to_pylist()
                    failed |= dict.fromkeys(names, progress.fault)
                    continue
                receipt = read_receipt(self.receipts.file(number))
                failed |= receipt.failures
                series, alerts = series + receipt.series, alerts + receipt.alerts
                self.fitted += receipt.fitted
                for name in receipt.written:
                    self.written[name].add(number)
                for text in receipt.notices:
                    print(text, file=file)
                    if len(shown) < _NOTICES_SHOWN:
                        shown[text] = None
                    more |= text not in shown
        rows = [(None, *pair) for pair in self.unread] + [
            (n, None, why) for n, why in failed.items()
        ]
        failures = pd.DataFrame(rows, columns=["unique_id", "file", "reason"], dtype="string")
        write_table(failures, folder / FAILURES)
        lines = [
            f"Series {name!r}: {why}" if file is None else f"{file}: {why}"
            for name, file, why in rows[:_FAILURES_SHOWN]
        ]
        if not series:
            listed = f"Nothing succeeded. {folder / FAILURES} lists the {len(rows):,} failure(s)."
            raise NoSeriesError("\n".join([listed, *lines]), failed)
        for text in shown:
            notice(text)
        if more:
            notice(f"The other partitions have more notes like these, in {folder / NOTICES}.")
        if self.unread:
            notice(
                f"{len(self.unread):,} file(s) could not be read. A series that has other rows "
                "elsewhere was done without the rows in them."
            )
        if rows:
            notice("\n".join([f"{folder / FAILURES} lists {len(rows):,} failure(s):", *lines]))
        skipped = sum(progress.skipped for progress in self.progress.values())
        return Outcome(series, len(self.progress), skipped, failures, alerts)
