from copy import copy

import numpy as np
import pandas as pd
import pytest

from qdecast import Forecaster, QdecastError, QdecastWarning


@pytest.fixture(scope="module")
def load():
    """An hourly load whose errors come in runs, and a model of all but its last ten days."""
    rng, t = np.random.default_rng(0), np.arange(24 * 40)
    weather = pd.Series(rng.normal(0, 60, len(t))).ewm(halflife=6).mean().to_numpy()
    y = 500 + 100 * np.sin(t * np.pi / 12) + weather + rng.normal(0, 3, len(t))
    y = pd.Series(y, pd.date_range("2024-01-01", periods=len(t), freq="h"))
    return y[-240:], Forecaster().fit(y[:-240])


def test_each_new_row_is_set_beside_its_forecast_and_ordinary_days_raise_no_alert(load):
    later, model = load[0], copy(load[1])
    assert model.surprises.empty
    for day in range(10):
        forecast = model.predict(24, 95)
        table = model.update(later[24 * day : 24 * day + 24]).surprises
        assert table["expected"].tolist() == pytest.approx(forecast["forecast"])
        outside = ~table["y"].between(forecast["lo-95"], forecast["hi-95"])
        assert (table["surprise"].abs() > 1).equals(outside) and not table["alert"].any()


def test_four_low_hours_are_alerts(load):
    day = load[0][:24] * np.where(np.isin(np.arange(24), [14, 15, 16, 17]), 0.7, 1)
    with pytest.warns(QdecastWarning, match="far from what was expected"):
        table = copy(load[1]).update(day).surprises
    assert table["alert"][14:18].all() and not table["alert"][:10].any()
    assert (table["surprise"][table["alert"]] < -1).all()


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
@pytest.mark.parametrize(("factor", "words"), [(1000, "1,000 times"), (0.001, "1/1,000 of")])
def test_a_day_in_another_unit_is_refused_unless_the_user_insists(load, factor, words):
    model, days = copy(load[1]), load[0][:72] * np.repeat([1, 1, factor], 24)
    with pytest.raises(QdecastError, match=f"24 value.* 2024-02-02.* {words} .*--force"):
        model.update(days)
    assert len(model.history) == 720
    assert len(model.update(days, force=True).history) == 792


def test_old_rows_that_come_again_in_another_unit_are_refused(load):
    again = load[1].history[-48:]
    with pytest.raises(QdecastError, match="1,000 times their earlier values"):
        copy(load[1]).update(again.assign(y=1000 * again["y"]))


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
@pytest.mark.parametrize("factors", [[0] * 24, [0.3] * 24, [3] * 24, [1] * 23 + [1000]])
def test_an_outage_a_shift_and_a_spike_are_no_slip_of_the_unit(load, factors):
    assert copy(load[1]).update(load[0][:24] * factors).surprises["alert"].any()


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
def test_a_rare_order_of_a_usual_size_is_no_alert():
    rng = np.random.default_rng(0)
    orders = (rng.random(80) < 0.1) * rng.integers(2, 6, 80)
    assert not Forecaster().fit(orders).update([0, 4, 0]).surprises["alert"].any()
