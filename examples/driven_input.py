"""A river that responds to rain: an input drives the circuit at every step."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import qdecast

rain = np.random.default_rng(0).uniform(0, 20, 330)
flow = 5 + lfilter([1.5], [1, -0.6], rain)
table = pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=330), "y": flow, "rain": rain})
past, future = table[:300], table[300:]

model = qdecast.Forecaster(inputs=["rain"]).fit(past)
forecast = model.predict(30, inputs=future[["ds", "rain"]])
print("Mean absolute error:", np.abs(forecast["forecast"] - flow[300:]).mean())
