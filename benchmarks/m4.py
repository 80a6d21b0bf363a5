"""sMAPE and MASE on the M4 competition's hourly series, as the competition scored them."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from timing import print_table

import qdecast

HORIZON, DAY, WEEK = 48, 24, 168


def scores(past, future, forecast):
    error = abs(future - forecast)
    smape = 200 * np.mean(error / (abs(future) + abs(forecast)))
    return smape, error.mean() / abs(past[DAY:] - past[:-DAY]).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with Hourly-train.csv and Hourly-test.csv")
    folder = parser.parse_args().folder
    train, test = (pd.read_csv(folder / f"Hourly-{p}.csv", index_col=0) for p in ("train", "test"))
    pasts = {name: row.dropna().to_numpy() for name, row in train.iterrows()}
    table = pd.concat(pd.DataFrame({"unique_id": name, "y": y}) for name, y in pasts.items())
    ours = qdecast.Forecaster(periods=[DAY, WEEK], n_jobs=-1).fit(table).predict(HORIZON)
    methods = {
        "qdecast": dict(list(ours.groupby("unique_id")["forecast"])),
        "seasonal naive": {name: np.resize(y[-DAY:], HORIZON) for name, y in pasts.items()},
    }
    rows = []
    for method, forecasts in methods.items():
        each = [scores(y, test.loc[n].to_numpy(), np.array(forecasts[n])) for n, y in pasts.items()]
        rows.append([method, *(f"{mean:.3f}" for mean in np.mean(each, axis=0))])
    print_table(["method", "sMAPE", "MASE"], rows)
