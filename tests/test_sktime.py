import numpy as np
import pandas as pd
import pytest
from sktime.utils.estimator_checks import check_estimator

from qdecast import Forecaster, QdecastError, QdecastWarning
from qdecast.sktime import QDEForecaster

SETTINGS_CHECKS = [
    "test_clone",
    "test_set_params",
    "test_fit_does_not_overwrite_hyper_params",
    "test_fit_idempotent",
    "test_persistence_via_pickle",
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("settings", "checks"),
    # Settings only pass through the adapter, so the slow checks of its indices run once.
    [*zip(QDEForecaster.get_test_params(), [None, SETTINGS_CHECKS], strict=True)],
)
def test_sktimes_own_checks_pass(settings, checks):
    results = check_estimator(QDEForecaster(**settings), tests_to_run=checks, verbose=False)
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


def test_business_hours_are_matched_by_time():
    hours = pd.date_range("2024-01-01 09:00", periods=8 * 5 * 6, freq="bh")
    y = pd.Series(10 + (hours.hour - 12.0) ** 2, hours)
    forecast = QDEForecaster().fit(y[:-45]).predict(np.arange(1, 46))
    assert forecast.index.equals(hours[-45:])
    assert forecast.to_numpy() == pytest.approx(y[-45:].to_numpy(), abs=0.05)


def test_a_time_between_the_series_steps_is_refused():
    model = QDEForecaster().fit(pd.Series([3.0, 5.0, 4.0] * 6, np.arange(0, 36, 2)))
    assert model.predict([2, 4]).to_dict() == pytest.approx({36: 3, 38: 5}, abs=0.01)
    with pytest.raises(QdecastError, match="35 is off the series' grid"):
        model.predict([1])


def test_x_drives_the_forecast():
    rng = np.random.default_rng(0)
    days = pd.period_range("2024-01-01", periods=160, freq="D")
    X = pd.DataFrame({0: rng.normal(size=160), "y": rng.choice(["calm", "sale"], 160)}, days)
    y = 20 + 3 * X[0] + 5 * (X["y"] == "sale") + rng.normal(0, 0.05, 160)
    model = QDEForecaster().fit(y[:140], X[:140]).update(y[140:150], X[140:150], False)
    assert model.get_tag("capability:update")
    assert model.predict(range(1, 11), X[150:]).to_numpy() == pytest.approx(y[150:], abs=0.4)
    with pytest.warns(QdecastWarning, match="lacks steps"):
        assert model.predict([3], X[152:153]).item() == pytest.approx(y.iloc[152], abs=0.4)
    with pytest.raises(QdecastError, match="no value of '0' for 2024-06-01"):
        model.predict([1, 2, 3], X[150:152])
    with pytest.warns(QdecastWarning, match="without X"):
        assert model.predict([1]).equals(QDEForecaster().fit(y[:150]).predict([1]))


def test_settings_reach_the_forecaster():
    rising = pd.Series(np.arange(30.0))
    assert QDEForecaster(bounds=(0, 32)).fit(rising).predict([1, 9]).round().tolist() == [30, 32]
    with pytest.raises(QdecastError, match="DE"):
        QDEForecaster(holidays="Germny").fit(rising)


CLOSED = ["2024-01-15", "2024-02-14", "2024-02-15", "2024-10-03", "2024-10-14"]


@pytest.mark.parametrize(
    ("offset", "part"),
    [
        (pd.offsets.BusinessHour(start="08:00", end="14:00"), "hour"),
        (pd.offsets.CustomBusinessHour(start="10:00", end="16:00", holidays=CLOSED), "hour"),
        (pd.offsets.CustomBusinessDay(holidays=CLOSED), "day_of_week"),
        (pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"), "day_of_week"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*are blank")
def test_steps_follow_the_hours_and_holidays_of_the_index(offset, part):
    times = pd.date_range("2024-01-01 10:00", periods=210, freq=offset, name="time")
    y = pd.Series(10 + (getattr(times, part) % 7 - 2.0) ** 2, times)
    model = QDEForecaster().fit(y[:170]).update(y[170:180], update_params=False)
    pd.testing.assert_series_equal(model.predict(np.arange(1, 31)), y[180:], atol=0.05)
    assert model.predict_interval([2, 30]).index.equals(times[[181, 209]])
    own = Forecaster().fit(y[:180]).predict("60d").set_index("ds")["forecast"]
    assert own[times[180:]].to_numpy() == pytest.approx(y[180:], abs=0.05)


def test_steps_of_uneven_length_are_numbered():
    times = pd.date_range("2015-01-15", periods=140, freq="SME")
    X = pd.DataFrame({"price": np.random.default_rng(0).normal(size=140)}, times)
    y = 10 + 4 * (times.day == 15) + 2 * X["price"]
    with pytest.warns(QdecastWarning, match="rows are numbered"):
        model = QDEForecaster().fit(y[:120], X[:120])
    forecast = model.update(y[120:130], X[120:130], False).predict(range(1, 11), X[130:])
    pd.testing.assert_series_equal(forecast, y[130:], atol=0.1)


def test_means_paths_and_totals_are_the_forecasters():
    y = pd.Series(np.exp(np.random.default_rng(0).normal(3, 0.7, 80)))
    ours, theirs = Forecaster().fit(y), QDEForecaster(point="mean").fit(y)
    assert theirs.predict([1, 2]).tolist() == ours.predict(2, point="mean")["forecast"].tolist()
    paths = ours.sample(3, 5, seed=1).pivot(index="ds", columns="path", values="y")
    assert np.array_equal(theirs.sample([1, 3], paths=5, seed=1), paths.iloc[[0, 2]])
    totals = theirs.predict_statistics([1, 4], over=2, above=50)
    assert totals.equals(ours.predict(4, over=2, above=50))
