"""Ordinary business series must get answers that a person who knows them could believe."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from qdecast import Forecaster, QdecastWarning, load
from qdecast.structural.selection import PastForecasts
from qdecast.transforms import Transform

pytestmark = pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")

MONTHS = np.arange(60)


def dated(y, freq="MS"):
    return pd.Series(np.asarray(y, float), pd.date_range("2018", periods=len(y), freq=freq))


def parts_of(model, horizon):
    return model.components(horizon).drop(columns=["unique_id", "ds"])


def ordinary_series(seed):
    """A trend, perhaps a season, noise, one mishap, and one way of recording it."""
    rng = np.random.default_rng(seed)
    freq, period = [("QS", 4), ("MS", 12), ("D", 7), ("W", 52)][seed % 4]
    t = np.arange(rng.integers(2 * period + 20, 3 * period + 90))
    x = t / len(t)
    y = [1 + 0 * x, 1 + 2 * x, 1.1 - x, 4**x, 1.05 + np.tanh(8 * x - 4)][seed % 5]
    y = y * (1 + rng.choice([0, 0.3]) * np.cos(2 * np.pi * t / period))
    y *= rng.lognormal(0, rng.choice([0.02, 0.1]), len(t))
    row = rng.integers(len(t) // 2, len(t))
    mishaps = [(row, 1), (row, 4), (-1, 0.02), (slice(row, None), 0.3), (slice(8), 0)]
    rows, factor = mishaps[rng.integers(len(mishaps))]
    y[rows] *= factor
    recordings = [1e4 * y, y, rng.poisson(y / 2), rng.poisson(2 * y).cumsum()]
    return dated(recordings[rng.integers(len(recordings))], freq)


@pytest.mark.parametrize("seed", range(40))
def test_no_forecast_interval_or_part_is_absurd(seed):
    y = ordinary_series(seed)
    model, horizon = Forecaster().fit(y), len(y) // 4
    table, parts = model.predict(horizon, 95), parts_of(model, horizon)
    assert table["lo-95"].min() >= 0
    assert table["forecast"].max() < 3 * y.max()
    assert table["hi-95"].max() < 8 * y.max()
    assert parts.abs().max().max() < 4 * y.max()
    np.testing.assert_allclose(parts.sum(axis=1), np.r_[y, table["forecast"]], atol=1e-6 * y.max())


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("line", [100 + 1.2 * np.arange(100), 1.03 ** np.arange(100)])
def test_the_trend_of_a_plain_rise_is_that_rise(rng, line, noise):
    parts = parts_of(Forecaster().fit(line * rng.normal(1, noise, 100)), 1)
    np.testing.assert_allclose(parts["trend"][:100], line, rtol=0.03)


def test_an_unfinished_last_month_lowers_only_the_lower_limit(rng, tmp_path):
    clean = (500 + 5 * MONTHS) * (1 + 0.2 * np.cos(np.pi * MONTHS / 6))
    y = clean[:48] * rng.normal(1, 0.03, 48)
    y[-1] *= 0.25
    with pytest.warns(QdecastWarning, match="below what the model expected"):
        Forecaster().fit(dated(y)).save(tmp_path / "model.json")
    table = load(tmp_path / "model.json").predict(12, 95)
    np.testing.assert_allclose(table["forecast"], clean[48:], rtol=0.1)
    assert (table["hi-95"] < 1.25 * clean[48:]).all()
    assert table["lo-95"][0] < 0.35 * clean[48]


def test_a_recent_step_is_no_trend(rng):
    y = np.where(np.arange(80) < 73, 200, 120) + rng.normal(0, 5, 80)
    assert Forecaster().fit(dated(y)).predict(18)["forecast"].between(110, 150).all()


def test_an_s_curve_is_no_cycle(rng):
    y = 1000 / (1 + np.exp(-(MONTHS - 25) / 5)) * rng.normal(1, 0.01, 60)
    assert Forecaster().fit(dated(y[:45])).predict(60)["forecast"].between(900, 1300).all()


def test_a_discontinued_product_stays_away(rng):
    y = rng.poisson(300 + 90 * np.cos(np.pi * MONTHS / 6)) * (MONTHS < 52)
    with pytest.warns(QdecastWarning, match="stuck at 0.*the forecast stays there"):
        model = Forecaster().fit(dated(y))
    assert model.predict(24)["forecast"].max() < 1e-6
    assert model.predict(24, point="mean")["forecast"].max() < 1


def test_revenue_is_not_forecast_below_zero(rng):
    y = 5000 - 100 * MONTHS[:40] + rng.normal(0, 50, 40)
    assert Forecaster().fit(dated(y)).predict(30)["forecast"].min() == 0


def test_a_meter_rests_at_night_and_never_falls(rng):
    sun = np.maximum(np.sin(np.pi * (np.arange(24 * 22) - 6) / 12), 0).round(9)
    y = 900 + np.cumsum(sun * np.repeat(rng.uniform(0.5, 1, 22), 24))
    model = Forecaster().fit(dated(y[:-48], "h"))
    steps = np.diff(model.predict(48)["forecast"], prepend=y[-49])
    assert steps.min() >= 0
    np.testing.assert_allclose(steps, 0.75 * sun[-48:], atol=0.2)
    # It is fitted again once it turns out to be no running total.
    assert model.update(y[-49] - np.arange(1, 49))._series[0].transform is not Transform.INCREMENTS


def test_zeros_in_demand_are_no_fault_and_count_towards_its_mean(fit, rng):
    fits = [fit((rng.random(48) < 0.25) * rng.poisson(40, 48), (12,)) for _ in range(20)]
    assert not any(one.events for one in fits)
    assert np.mean([one.forecast(12) for one in fits]) == pytest.approx(10, rel=0.2)
    assert fit(50 * (MONTHS == 30), (12,)).events == []


@pytest.mark.parametrize(("power", "transform"), [(0, "identity"), (0.5, "sqrt"), (1, "log")])
def test_the_scale_is_the_one_that_evens_out_the_noise(fit, rng, power, transform):
    level = 300 * np.exp(2 * np.sin(np.arange(300) * np.pi / 6))
    y = level + 5 * (level / 40) ** power * rng.normal(size=300)
    assert fit(y, (12,)).model.scaling.transform == transform


def test_noise_gets_no_season_in_its_forecast_or_its_intervals(fit, rng):
    fits = [fit(rng.normal(size=300), (7, 365.25)) for _ in range(15)]
    assert sum(bool(one.model.seasons or one.estimate.intervals.seasons) for one in fits) <= 1


def test_two_winters_of_an_epidemic_foretell_a_third(fit, rng):
    weeks = np.arange(156)
    clean = 200 * np.exp(2.5 * np.cos(2 * np.pi * weeks / 52.18))
    y = clean * np.exp(np.convolve(rng.normal(0, 0.1, 156), 0.8 ** np.arange(20))[:156])
    forecast = fit(y[:130], (52.18,)).forecast(26)
    assert 0.5 < forecast[-1] / clean[-1] < 2  # the last value is 150 times lower


def test_the_horizon_sets_the_weights_and_is_saved(rng, tmp_path):
    y = rng.normal(size=400).cumsum().cumsum()
    Forecaster().fit(y, horizon=3).save(tmp_path / "model.json")
    near, far = load(tmp_path / "model.json")._series[0], Forecaster().fit(y)._series[0]
    assert (near.model.horizon, far.model.horizon) == (3, None)
    assert not np.array_equal(near._estimate.weights, far._estimate.weights)


def test_hindcasts_are_the_forecasts_from_earlier_rows(rng):
    y = 10 * np.sin(np.arange(200)) + rng.normal(size=200).cumsum()
    model = Forecaster().fit(y)
    series = model._series[0]
    past = series.hindcasts(np.arange(100, 200), np.array([1, 5]))
    np.testing.assert_allclose(y[101:] - past[:-1, 0], series.residuals()[101:, 0], atol=1e-8)
    np.testing.assert_allclose(past[-1], model.predict(5)["forecast"][[0, 4]], atol=0.1)


def test_a_candidate_that_runs_away_is_penalised_unless_only_near_steps_matter():
    """Both are equally good for 10 steps. After 100, one errs twelve times as much."""
    horizons, errors = np.array([1, 10, 100]), np.ones((2, 1, 3))
    errors[1, 0, 2] = 12
    past = PastForecasts(
        None, np.array([500]), horizons, *[None] * 4, np.ones((2, 1000)), errors, None, 1
    )
    assert past.runaways() == pytest.approx([0, 12 * np.log(12 / 3)])
    assert not replace(past, horizon=10).runaways().any()
