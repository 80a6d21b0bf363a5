"""Many series at once, one of them too short, and a backtest of the rest."""

import numpy as np
import pandas as pd

import qdecast

rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=365)
shops = [
    pd.DataFrame(
        {
            "unique_id": f"shop {n}",
            "ds": days,
            "y": rng.poisson(rng.uniform(40, 90, 7)[days.day_of_week]),
        }
    )
    for n in range(6)
]
table = pd.concat([*shops, shops[0].head(3).assign(unique_id="just opened")])

model = qdecast.Forecaster().fit(table)  # n_jobs=-1 uses every core
print(model.failures)
print(model.predict("4w").groupby("unique_id")["forecast"].sum())
print(model.backtest("4w").scores.groupby("method")["mase"].mean())
