"""The classical forecasters that accuracy.py compares with. Each is told the true periods."""

import logging

import numpy as np
import pandas as pd

from qdecast.baselines import naive


def without_gaps(history):
    return history.interpolate(limit_direction="both").to_numpy(float)


def seasonal_naive(history, horizon, periods):
    longest = max((p for p in periods if p <= len(history) / 2), default=1)
    return naive.seasonal_naive(without_gaps(history), longest, horizon)


def mstl(history, horizon, periods):
    from statsforecast.models import MSTL

    return MSTL(periods).forecast(without_gaps(history), horizon)["mean"]


def prophet(history, horizon, periods):
    """On a daily clock whatever the real one, with up to ten harmonics of each period."""
    from prophet import Prophet

    for name in ("cmdstanpy", "prophet"):
        logging.getLogger(name).disabled = True
    off = {f"{cycle}_seasonality": False for cycle in ("daily", "weekly", "yearly")}
    model = Prophet(uncertainty_samples=0, **off)
    for period in periods:
        model.add_seasonality(str(period), period, min(10, period // 2))
    days = pd.date_range("1970", periods=len(history) + horizon)
    model.fit(pd.DataFrame({"ds": days[: len(history)], "y": history.to_numpy()}))
    return model.predict(pd.DataFrame({"ds": days[len(history) :]}))["yhat"].to_numpy()


def dmd(history, horizon, periods):
    """Dynamic mode decomposition of a delay embedding, with no mode allowed to grow."""
    from pydmd import DMD
    from scipy.linalg import hankel

    level = history.mean()
    y, depth = without_gaps(history) - level, min(len(history) // 3, 700)
    roots = DMD().fit(hankel(y[:depth], y[depth - 1 :])).eigs
    powers = np.vander(roots / abs(roots).clip(1), len(y) + horizon, increasing=True).T
    past, future = np.split(powers, [len(y)])
    return level + (future @ np.linalg.lstsq(past, y)[0]).real


def esn(history, horizon, periods):
    """An echo state network fed its own output; the median of five."""
    from reservoirpy.nodes import Reservoir, Ridge

    level, spread = history.mean(), history.std()
    y, paths = (without_gaps(history)[:, None] - level) / spread, np.empty((5, horizon))
    for seed, path in enumerate(paths):
        network = Reservoir(300, lr=0.3, sr=0.95, input_scaling=0.5, seed=seed) >> Ridge(1e-2)
        network.fit(y[:-1], y[1:], warmup=len(y) // 10)
        value = y[-1]
        for step in range(horizon):
            value = network.step(value).clip(-10, 10)
            path[step] = value[0]
    return level + spread * np.median(paths, axis=0)


PEERS = {peer.__name__: peer for peer in (seasonal_naive, mstl, prophet, dmd, esn)}
