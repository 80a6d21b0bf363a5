"""From a spreadsheet's CSV to a forecast, a picture and a saved model."""

from pathlib import Path

import numpy as np
import pandas as pd

import qdecast

# A stand-in for your file: a title line, semicolons, decimal commas and day-first dates.
hours = pd.date_range("2024-03-01", periods=24 * 40, freq="h", name="Time")
t = np.arange(len(hours))
level = np.cos(2 * np.pi * t / 12.42) + 0.3 * np.cos(2 * np.pi * t / 23.93)
level += np.random.default_rng(0).normal(0, 0.05, len(t))
text = pd.Series(level, hours, name="Level").to_csv(
    sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
)
Path("harbour.csv").write_text("Harbour gauge\n" + text)

model = qdecast.Forecaster().fit(qdecast.read_table("harbour.csv"))
print(model.summary().head())
print(model.predict("30d", level=[80, 95]))
model.plot("7d").savefig("harbour.png")
model.save("harbour.json")
