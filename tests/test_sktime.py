import numpy as np
import pandas as pd
import pytest
from sktime.utils.estimator_checks import check_estimator

from qdecast import Forecaster
from qdecast.sktime import QDEForecaster


@pytest.mark.filterwarnings("ignore")
def test_sktimes_own_checks_pass():
    results = check_estimator(QDEForecaster, verbose=False)
    assert results and {name: r for name, r in results.items() if r != "PASSED"} == {}


def test_it_forecasts_what_the_forecaster_does():
    noise = np.random.default_rng(0).normal(0, 0.1, 120)
    y = pd.Series(np.sin(np.arange(120)) + noise, pd.period_range("2010-01", periods=120, freq="M"))
    ours = Forecaster().fit(y[:100]).update(y[100:]).predict(5, 80).iloc[[1, 4]]
    theirs = QDEForecaster().fit(y[:100]).update(y[100:], update_params=False)
    assert theirs.predict([2, 5]).tolist() == ours["forecast"].tolist()
    assert theirs.predict_interval([2, 5], coverage=0.8).to_numpy() == pytest.approx(
        ours[["lo-80", "hi-80"]].to_numpy()
    )
