import io
import warnings
from copy import copy

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import qdecast
from qdecast import Forecaster, QdecastError, QdecastWarning

pytestmark = pytest.mark.filterwarnings("ignore:No lasting cycle")


def test_rows_that_match_the_forecast_only_move_it_on(daily_load):
    model = Forecaster().fit(daily_load[0][:1000])
    ahead = model.predict(100)
    model.update(ahead[:40].rename(columns={"forecast": "y"}))
    assert_frame_equal(model.predict(60), ahead[40:].reset_index(drop=True), atol=0.05)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("shift", [1, -50])
def test_the_forecast_follows_a_shift_in_level(noise, shift):
    t = np.arange(700)
    y = np.sin(t / 4) + noise * np.random.default_rng(0).normal(size=700) + shift * (t >= 300)
    model = Forecaster().fit(y[:300])
    table = model.update(y[300:650]).predict(50)
    assert table["ds"].tolist() == list(range(650, 700))
    assert np.abs(table["forecast"] - y[650:]).mean() < 0.3 * abs(shift)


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


@pytest.fixture(scope="module")
def two(daily_load):
    """Two series, and a model of their first 400 rows."""
    both = pd.DataFrame({"a": daily_load[0].interpolate(), "b": daily_load[0].bfill() + 20})
    return both, Forecaster().fit(both[:400])


@pytest.mark.filterwarnings("error", "ignore:.*far from what was expected")
def test_an_overlapping_export_is_the_same_as_the_new_rows_alone(two, tmp_path):
    both, model = two
    once = copy(model).update(both[400:420])
    again = copy(model).update(both[300:420]).update(both[:420]).update(both[10:20])
    assert_frame_equal(again.predict(5, 80), once.predict(5, 80), check_exact=True)


def test_revised_rows_are_taken_in_with_a_notice(two):
    both, model = two
    wrong = both[400:420].copy()
    wrong.iloc[-6:, 0] += 2
    with pytest.warns(QdecastWarning, match=r"'a': 6 earlier value.*revised.*2024-01-18 06:00"):
        mended = copy(model).update(wrong).update(both[400:420])
    assert mended.history["y"].tolist() == both[:420].T.to_numpy().ravel().tolist()
    right = copy(model).update(both[400:420]).predict(5)["forecast"]
    assert mended.predict(5)["forecast"].tolist() == pytest.approx(right, abs=0.1)


def test_days_that_arrive_out_of_order_are_all_kept(two):
    both, model = two
    with pytest.warns(QdecastWarning, match="gap of 24 steps"):
        late = copy(model).update(both[424:448])
    with pytest.warns(QdecastWarning, match="24 earlier gap"):
        assert late.update(both[400:424]).history["y"].count() == 2 * 448


def test_new_series_are_added_or_named_and_block_no_others(two):
    both, model = two
    rows = {"a": both["a"][400:410], "c": both["b"][:100], "d": both["b"][:3]}
    with pytest.warns(QdecastWarning) as told:
        moved = copy(model).update(pd.concat(rows, names=["unique_id", "ds"]).rename("y"))
    text = " ".join(str(one.message) for one in told)
    assert "added the new series 'c'" in text and "no rows for 'b'" in text
    assert list(moved.failures) == ["d"] and "too short" in moved.failures["d"]
    starts = moved.predict(1).set_index("unique_id")["ds"]
    assert starts.to_dict() == {"a": both.index[410], "b": both.index[400], "c": both.index[100]}


def test_a_lone_far_row_is_refused_and_nothing_changes(two):
    both, model = two
    stray = both[400:404].set_axis([*both.index[400:403], pd.Timestamp("2042-01-17 19:00")])
    with pytest.raises(QdecastError, match="2042-01-17"):
        (moved := copy(model)).update(stray)
    assert_frame_equal(moved.predict(3), model.predict(3))


def test_a_model_that_has_stopped_fitting_says_so_across_runs_and_can_be_refitted(tmp_path):
    t, rng = np.arange(500), np.random.default_rng(0)
    y = np.where(t < 220, np.sin(t / 2), 3 * np.sin(t)) + rng.normal(0, 0.05, 500)
    Forecaster().fit(y[:200]).save(path := tmp_path / "model.json")

    def a_row_a_day(values):
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            for value in values:
                qdecast.load(path).update([value]).save(path)
        return " ".join(str(one.message) for one in told)

    assert "stopped fitting" not in a_row_a_day(y[200:220])
    assert "stopped fitting" in a_row_a_day(y[220:228])
    refitted = qdecast.load(path).update(y[228:], refit=True)
    assert_frame_equal(refitted.predict(9), Forecaster().fit(y).predict(9))


def test_joint_series_that_fell_back_on_separate_models_stay_together(two, tmp_path):
    both, separate = two
    with pytest.warns(QdecastWarning, match="a model of its own"):
        Forecaster(joint=True).fit(both[:400]).save(tmp_path / "model.json")
    model = qdecast.load(tmp_path / "model.json").update(both[390:420][["b", "a"]])
    assert_frame_equal(model.predict(5), copy(separate).update(both[400:420]).predict(5))
    with pytest.warns(QdecastWarning, match="a model of its own"):
        tested = model.backtest(10, origins=1).forecasts
    assert tested["y"].tolist() == both[410:420].T.to_numpy().ravel().tolist()


def test_a_zero_under_a_log_transform_is_a_gap_with_a_notice():
    t, rng = np.arange(400), np.random.default_rng(0)
    model = Forecaster().fit(np.exp(2 * np.sin(t / 4) + rng.normal(0, 0.1, 400)))
    expected = model.predict(2)["forecast"][1]
    with pytest.warns(QdecastWarning, match="log scale"):
        assert model.update([0]).predict(1)["forecast"][0] == pytest.approx(expected)


def test_a_series_that_falls_to_zero_leaves_the_log_scale():
    t, rng = np.arange(400), np.random.default_rng(0)
    model = Forecaster().fit(np.exp(3 + np.sin(t / 4) + rng.normal(0, 0.1, 400)))
    with pytest.warns(QdecastWarning, match="don't suit the scale"):
        model.update(np.zeros(80))
    assert model.predict(25)["forecast"].mean() < 3  # it was 25


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
@pytest.mark.parametrize("seed", range(3))
def test_overlapping_exports_in_any_order_end_as_one_update(two, seed):
    both, model = two
    rng, moved = np.random.default_rng(seed), copy(model)
    for start in rng.permutation(range(400, 440, 10)):
        moved.update(both[start - rng.integers(30) : start + 10])
    whole = copy(model).update(both[400:440])
    assert_frame_equal(moved.history, whole.history)
    assert_frame_equal(moved.predict(5, 80), whole.predict(5, 80))


def test_an_open_file_updates_as_its_path_would():
    model = Forecaster().fit(pd.Series([3.0, 5, 4] * 5, pd.date_range("2020-01-01", periods=15)))
    model.update(io.StringIO("ds,y\n2020-01-16,3\n"))
    assert model.history["y"].tolist() == [3, 5, 4] * 5 + [3]


def test_a_week_that_changes_on_two_of_its_days_has_stopped_fitting():
    days = pd.date_range("2023-01-02", periods=7 * 30)
    usual = pd.Series(100.0 + 10 * (days.day_of_week > 4), days)
    usual += np.random.default_rng(0).normal(size=len(days))
    model = Forecaster().fit(usual[:-42])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        copy(model).update(usual[-42:])
    with pytest.warns(QdecastWarning, match="stopped fitting"):
        model.update((usual + 12 * (days.day_of_week < 2))[-42:])


def test_a_job_fitted_on_winter_offsets_follows_the_clocks_into_summer(tmp_path):
    times = pd.date_range("2024-03-01", "2024-04-02 23:00", freq="h", tz="Europe/Berlin")
    office = 100.0 + 50 * ((times.hour >= 8) & (times.hour < 18))
    table = pd.DataFrame(
        {"ds": times, "y": office + np.random.default_rng(0).normal(size=len(times))}
    )
    table[: 24 * 28].to_csv(tmp_path / "winter.csv", index=False)
    table[24 * 28 : -24].to_csv(tmp_path / "spring.csv", index=False)
    model = Forecaster().fit(qdecast.read_series(tmp_path / "winter.csv"))
    with pytest.warns(QdecastWarning) as told:
        model.update(tmp_path / "spring.csv")
    assert any("Its clocks have changed" in str(one.message) for one in told)
    assert model.predict(24)["forecast"].to_numpy() == pytest.approx(office[-24:], abs=5)
