import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from qdecast import Forecaster, QdecastError, QdecastWarning

pytestmark = pytest.mark.filterwarnings("ignore:No lasting cycle")


def test_rows_that_match_the_forecast_only_move_it_on(daily_load):
    model = Forecaster().fit(daily_load[0][:1000])
    ahead = model.predict(100)
    model.update(ahead[:40].rename(columns={"forecast": "y"}))
    assert_frame_equal(model.predict(60), ahead[40:].reset_index(drop=True), rtol=1e-9)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("shift", [1, -50])
def test_the_forecast_follows_a_shift_in_level(noise, shift):
    t = np.arange(700)
    y = np.sin(t / 4) + noise * np.random.default_rng(0).normal(size=700) + shift * (t >= 300)
    model = Forecaster().fit(y[:300])
    angles = model.models["y"].angles
    table = model.update(y[300:650]).predict(50)
    assert table["ds"].tolist() == list(range(650, 700))
    assert np.abs(table["forecast"] - y[650:]).mean() < 0.3 * abs(shift)
    assert np.array_equal(model.models["y"].angles, angles)


def test_a_constant_follows_new_rows():
    assert Forecaster().fit([5] * 50).update([9] * 200).predict(1)["forecast"][0] > 8


def test_new_rows_improve_the_next_step():
    rng, wander = np.random.default_rng(1), np.zeros(700)
    for t in range(1, 700):
        wander[t] = 0.9 * wander[t - 1] + rng.normal(0, 0.2)
    y = np.sin(np.arange(700) / 3) + wander
    model = Forecaster().fit(y[:600])
    stale, fresh = model.predict(100)["forecast"], []
    for value in y[600:]:
        fresh.append(model.predict(1)["forecast"][0])
        model.update([value])
    assert np.std(fresh - y[600:]) < min(0.25, 0.7 * np.std(stale - y[600:]))


def test_pieces_and_gaps_give_the_same_as_one_update(daily_load):
    seen = daily_load[0].copy()
    seen.iloc[1050:1080] = np.nan
    whole = Forecaster().fit(seen[:1000]).update(seen[1000:1200])
    pieces = Forecaster().fit(seen[:1000]).update(seen[1000:1050]).update(seen[1080:1200])
    assert_frame_equal(whole.predict(20), pieces.predict(20), rtol=1e-9)


@pytest.mark.parametrize("rows", [slice(10, 20), slice(395, 410)])
def test_old_rows_are_refused_and_nothing_changes(daily_load, rows):
    both = pd.DataFrame({"a": daily_load[0], "b": daily_load[1]})
    model = Forecaster().fit(both[:400])
    before = model.predict(3)
    new = pd.concat({"a": both["a"][400:410], "b": both["b"][rows]}, names=["unique_id", "ds"])
    with pytest.raises(QdecastError, match=r"'b' begin at .* already seen up to 2024-01-17 15:00"):
        model.update(new.rename("y"))
    assert_frame_equal(model.predict(3), before)


def test_an_unknown_series_is_refused(daily_load):
    with pytest.raises(QdecastError, match="no series named 'other'"):
        Forecaster().fit(daily_load[0][:200]).update(daily_load[0][200:].rename("other"))


def test_a_zero_under_a_log_transform_is_a_gap_with_a_notice():
    t, rng = np.arange(400), np.random.default_rng(0)
    model = Forecaster().fit(np.exp(2 * np.sin(t / 4) + rng.normal(0, 0.1, 400)))
    expected = model.predict(2)["forecast"][1]
    with pytest.warns(QdecastWarning, match="log scale"):
        assert model.update([0]).predict(1)["forecast"][0] == pytest.approx(expected)
