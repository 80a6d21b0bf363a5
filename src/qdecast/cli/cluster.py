"""The commands when their data, or their model, is a folder."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qdecast
from qdecast.cli.console import say
from qdecast.cli.device_options import OnDevice
from qdecast.cli.options import Reading, Workers
from qdecast.cli.results import Results, print_table
from qdecast.errors import QdecastError

if TYPE_CHECKING:
    import pandas as pd

    from qdecast import Forecaster
    from qdecast.cluster import Outcome

_FILES = ("out", "components", "report", "future")


def is_folder(path: str | Path | None) -> bool:
    return str(path or "-") != "-" and Path(str(path)).expanduser().is_dir()


@dataclass
class Job:
    """What the four commands share."""

    horizon: Any
    asked: dict[str, Any]
    seed: int | None
    results: Results
    workers: Workers
    on_device: OnDevice | None = None

    def forecast(
        self, folder: str, save: Path | None, forecaster: Forecaster, reading: Reading
    ) -> Outcome:
        given = {"save": save, "forecaster": forecaster, **self._arguments(), **reading.options()}
        outcome = qdecast.cluster.forecast(folder, self.horizon, **given)
        return _told(outcome, [*self.results.paths, save])

    def predict(self, models: Path) -> Outcome:
        outcome = qdecast.cluster.predict(models, self.horizon, **self._arguments())
        return _told(outcome, self.results.paths)

    def update(
        self, models: Path, file: str | None, save: Path | None, reading: Reading, **options: Any
    ) -> Outcome:
        if not is_folder(models):
            raise QdecastError(
                f"A folder of rows updates a folder of models, and {models} is not one. "
                "Write one with forecast FOLDER --save, or give the rows as one file."
            )
        given = {"save": save, **options, **self._arguments(), **reading.options()}
        outcome = qdecast.cluster.update(models, file, self.horizon, **given)
        return _told(outcome, [save or models, options["alerts"], *self.results.paths])

    def backtest(self, folder: str, forecaster: Forecaster, reading: Reading) -> Outcome:
        out: Any = self.results.out
        given: Any = self.asked | {"workers": self._workers, "out": out, **reading.options()}
        outcome = qdecast.cluster.backtest(folder, self.horizon, forecaster=forecaster, **given)
        print_table(_mean_scores(out))
        return _told(outcome, [out, given["by_lead"], given["forecasts"]])

    @property
    def _workers(self) -> str | int | None:
        return self.workers.scheduler or self.workers.jobs

    def _arguments(self) -> dict[str, Any]:
        if self.on_device and self.on_device.options(None):
            raise QdecastError(
                "A folder is forecast on the simulator only. For a device, save the models and "
                "give predict one of their files, such as MODELS/part-00000.json."
            )
        if self.results.plot:
            raise QdecastError(
                "--plot draws a few series. For a folder use --report, or draw one of its model "
                "files: qdecast predict MODELS/part-00000.json --plot."
            )
        if self.results.constituents or self.results.waters:
            raise QdecastError(
                "Tide tables are made from one model file, such as MODELS/part-00000.json."
            )
        files = {name: getattr(self.results, name) for name in _FILES}
        seed = {"seed": self.seed or 0} if "paths" in self.asked else {}
        return self.asked | files | seed | {"workers": self._workers}


def _mean_scores(folder: Path) -> pd.DataFrame:
    """Each method's mean over the series, of the scores that have no unit."""
    import numpy as np
    import pandas as pd

    sums: Any = 0
    for file in folder.expanduser().glob("part-*.parquet"):
        scores = pd.read_parquet(file).set_index("method").filter(regex="^(mase|coverage)")
        groups = scores.where(np.isfinite(scores)).groupby("method", sort=False)
        sums = pd.concat({"sum": groups.sum(), "count": groups.count()}, axis=1) + sums
    return pd.DataFrame(sums["sum"] / sums["count"]).reset_index()


def _told(outcome: Outcome, paths: list[Any]) -> Outcome:
    say(f"Done: {outcome}. Wrote {', '.join(str(path) for path in paths if path)}")
    return outcome
