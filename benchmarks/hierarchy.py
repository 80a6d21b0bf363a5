"""Reconciliation beside the hierarchicalforecast package, and its cost for many series.

python benchmarks/hierarchy.py --data FOLDER   # has retail.parquet: State, Industry, ds, y
python benchmarks/hierarchy.py --series 10000
"""

import argparse
import resource
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import qdecast

KEYS, YEARS = ["State", "Industry"], range(2012, 2018)


def with_totals(table):
    """A row for each series, with the totals first, and the matrix that sums the parts."""
    parts = table.pivot(index=KEYS, columns="ds", values="y")
    labels, rows = parts.index.to_frame(), {"Total/Total": np.ones(len(parts))}
    for key, name in zip(KEYS, ("{}/Total", "Total/{}"), strict=True):
        rows |= {name.format(label): labels[key] == label for label in labels[key].unique()}
    rows |= dict(zip(map("/".join, parts.index), np.eye(len(parts)), strict=True))
    sums = np.array(list(rows.values()), float)
    return pd.DataFrame(sums @ parts.to_numpy(), list(rows), parts.columns), sums


def compare(table, year):
    """Each method's MASE over that of the forecasts made apart. All reconcile the same means."""
    from hierarchicalforecast.methods import BottomUp, MinTrace

    every, sums = with_totals(table)
    past, truth = every.loc[:, : f"{year - 1}-12"], every.loc[:, f"{year}-01" : f"{year}-12"]
    scales = past.diff(12, axis=1).abs().mean(axis=1).to_numpy()[:, None]

    def means(model):
        rows = model.predict(12, point="mean")
        return rows.pivot(index="unique_id", columns="ds", values="forecast").loc[every.index]

    apart = qdecast.Forecaster().fit(past.T)
    base, y = means(apart).to_numpy(), past.to_numpy()
    fitted = np.array(
        [
            fit.transform.invert(fit.transform.apply(own) - np.nan_to_num(fit.residuals()[:, 0]))
            for fit, own in zip(apart._state.series, y, strict=True)
        ]
    )
    history = table[table["ds"].dt.year < year]
    forecasts = {"qdecast": means(qdecast.Forecaster(hierarchy=KEYS).fit(history)).to_numpy()}
    forecasts["bottom_up"] = BottomUp().fit_predict(S=sums, y_hat=base)["mean"]
    for method in ("ols", "wls_var", "mint_shrink"):
        # A filter's first year of errors says little.
        given = {"y_insample": y[:, 12:], "y_hat_insample": fitted[:, 12:]}
        forecasts[method] = MinTrace(method).fit_predict(S=sums, y_hat=base, **given)["mean"]
    errors = {
        name: np.mean(abs(own - truth.to_numpy()) / scales) for name, own in forecasts.items()
    }
    return pd.Series(errors) / np.mean(abs(base - truth.to_numpy()) / scales)


def cost(count):
    """For 100 stores crossed with some products, each with four years of months."""
    rng, times = np.random.default_rng(0), pd.date_range("2020", periods=48, freq="MS")
    rows = pd.MultiIndex.from_product([range(100), range(count // 100), times])
    means = rng.lognormal(3, 1, (count, 1)) * (1 + 0.3 * np.sin(np.arange(48) * np.pi / 6))
    table = rows.to_frame(False, ["store", "product", "ds"]).assign(y=rng.poisson(means).ravel())
    model = qdecast.Forecaster(hierarchy=["store", "product"])
    steps = {
        "fit": lambda: model.fit(table),
        "means and intervals": lambda: model.predict(12, level=80, point="mean"),
        "20 paths": lambda: model.sample(12, paths=20),
    }
    for name, step in steps.items():
        start = time.process_time()
        step()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{name}: {time.process_time() - start:.0f} s, and a peak of {peak:.2f} GB so far")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--series", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore", qdecast.QdecastWarning)
    if given.series:
        cost(given.series // 100 * 100)
    if given.data:
        table = pd.read_parquet(given.data / "retail.parquet")
        ratios = pd.DataFrame({year: compare(table, year) for year in YEARS})
        print(ratios.assign(mean=ratios.mean(axis=1)).round(3).to_string())


if __name__ == "__main__":
    main()
