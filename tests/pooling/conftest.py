import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import qdecast

SEASON = np.array([0.9, 0.8, 0.9, 0.9, 1.0, 1.0, 0.9, 0.9, 1.0, 1.0, 1.1, 1.6])


@pytest.fixture(autouse=True)
def quiet():
    warnings.simplefilter("ignore", qdecast.QdecastWarning)


@pytest.fixture(scope="session")
def shop():
    """Monthly sales from 2018 to 2023, of gifts that peak in December and of flat staples."""

    def make(**lengths):
        rng, times = np.random.default_rng(0), pd.date_range("2018", periods=72, freq="MS")
        rows = dict.fromkeys([f"{kind}{n}" for kind in ("gift", "food") for n in range(4)], 60)
        tables = []
        for name, count in (rows | lengths).items():
            shape = np.tile(SEASON, 6) if name.startswith("gift") else 1
            logs = np.cumsum(rng.normal(0, 0.01, 72)) + rng.normal(0, 0.03, 72)
            y = rng.uniform(50, 500) * shape * np.exp(logs)
            table = pd.DataFrame({"unique_id": name, "ds": times, "y": y, "kind": name[:4]})
            tables.append(table[60 - count :])
        table = pd.concat(tables, ignore_index=True)
        return table[table["ds"] < "2023"], table[table["ds"] >= "2023"]

    return make


@pytest.fixture(scope="session")
def waves():
    """Short records of one damped oscillator, each too short to show it well."""
    y = lfilter([1], [1, -1.6, 0.9], np.random.default_rng(1).normal(size=(40, 140)))[:, -40:]
    table = pd.DataFrame(y.T).rename_axis("ds").reset_index()
    table = table.melt("ds", var_name="unique_id", value_name="y")
    return table[table["ds"] < 36], table[table["ds"] >= 36]
