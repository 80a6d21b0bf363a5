import numpy as np
import pandas as pd
import pytest

import qdecast
from qdecast.errors import collected_notices

WEEK = np.array([100, 95, 97, 105, 125, 150, 70.0])


class Shop:
    """Daily sales: a weekly pattern, whatever a test adds to `clean`, and noise of size 1."""

    def __init__(self, days=400, start="2019-01-01", seed=0):
        self.rng = np.random.default_rng(seed)
        self.dates = pd.date_range(start, periods=days)
        self.clean = WEEK[self.dates.day_of_week]
        self.noise = self.rng.normal(size=days)
        self.inputs = {}

    @property
    def table(self):
        return pd.DataFrame({"ds": self.dates, "y": self.clean + self.noise, **self.inputs})

    def fit(self, horizon=28, **settings):
        """On all but the last rows. The notices are kept in `notices`."""
        self.horizon = horizon
        with collected_notices() as self.notices:
            self.model = qdecast.Forecaster(
                inputs=list(self.inputs), hidden_state=False, **settings
            )
            return self.model.fit(self.table[:-horizon])

    @property
    def future(self):
        return self.table[-self.horizon :].drop(columns="y") if self.inputs else None

    def errors(self):
        forecast = self.model.predict(self.horizon, inputs=self.future)["forecast"].to_numpy()
        return pd.Series(abs(forecast - self.clean[-self.horizon :]), self.dates[-self.horizon :])


@pytest.fixture(scope="session")
def make_shop():
    return Shop


@pytest.fixture
def shop():
    return Shop()
