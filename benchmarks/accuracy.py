"""Long-horizon accuracy and time, beside classical forecasters, in one run.

Each series is forecast as far ahead as its history is long, from three evenly spaced origins.
A score is mean absolute error over seasonal naive's, as a geometric mean: lower is better.

statsforecast needs an older pandas, so use a new environment:
pip install . statsforecast prophet pydmd reservoirpy
"""

import argparse
import json
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from peers import PEERS
from timing import print_table

import qdecast

# Rows of history, and the periods that the peers are told.
EXAMPLES = {"co2": (520, [52]), "elnino": (240, [12]), "sunspots": (100, [11])}
LEVELS = (80, 95)


def load(folder, plan):
    if folder is None:
        sources = {name: f"example:{name}" for name in EXAMPLES}
    else:
        sources = {file.stem: file for file in sorted(folder.iterdir()) if file.suffix != ".json"}
    for name, source in sources.items():
        table = qdecast.read_table(source).set_index("ds")
        series = table["y"][table["unique_id"] == table["unique_id"].iloc[0]]
        yield name, series, *plan.get(name, guess_plan(series))


def guess_plan(series):
    """A third of the series, and whichever of the day, week and year it holds twice."""
    length, step = len(series) // 3, series.index[1] - series.index[0]
    days = (1, 7, 365.25) if isinstance(step, pd.Timedelta) else ()
    periods = [round(pd.Timedelta(days=d) / step) for d in days]
    return length, [p for p in periods if 2 <= p <= length / 2] or [2]


def splits(series, length):
    observed = np.flatnonzero(series.notna()) + 1
    for wanted in np.linspace(length, len(series) - length, 3):
        cut = observed[observed <= wanted][-1]
        yield series[:cut].tail(length), series[cut:].head(length).to_numpy()


def compare(cases, peers):
    logs, times, covered = {}, defaultdict(float), defaultdict(list)

    def ours(history, horizon, periods):
        tables.append(qdecast.Forecaster().fit(history).predict(horizon, LEVELS))
        return tables[-1]["forecast"].to_numpy()

    methods, tables = {"qdecast": ours} | {name: PEERS[name] for name in peers}, []
    for method in methods.values():  # imports and compiles are not timed
        method(pd.Series(np.sin(np.arange(99)) + np.arange(99) ** 2 % 7), 5, [6])
    for name, series, length, periods in cases:
        ratios = defaultdict(list)
        for history, truth in splits(series, length):
            naive = np.nanmean(abs(PEERS["seasonal_naive"](history, len(truth), periods) - truth))
            for label, method in methods.items():
                start = time.perf_counter()
                forecast = method(history, len(truth), periods)
                times[label] += time.perf_counter() - start
                ratios[label].append(np.nanmean(abs(forecast - truth)) / naive)
            for level in LEVELS:
                inside = tables[-1][f"lo-{level}"].le(truth) & tables[-1][f"hi-{level}"].ge(truth)
                covered[level].append(inside[~np.isnan(truth)].mean())
        logs[name] = {label: np.log(values).mean() for label, values in ratios.items()}

    table = pd.DataFrame(logs).T
    table.loc["**all**"] = table.mean()
    rows = [[name, *(f"{v:.2f}" for v in np.exp(row))] for name, row in table.iterrows()]
    print_table(["series", *methods], [*rows, ["seconds", *(f"{t:.1f}" for t in times.values())]])
    print("\nCoverage:", ", ".join(f"{np.mean(covered[p]):.2f} at {p}%" for p in LEVELS))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "folder", nargs="?", type=Path, help="its files' first series; else the examples"
    )
    parser.add_argument("--plan", type=Path, help='JSON such as {"name": [history, [periods]]}')
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS)[1:])
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    plan = json.loads(given.plan.read_text()) if given.plan else {} if given.folder else EXAMPLES
    compare(load(given.folder, plan), given.peers)
