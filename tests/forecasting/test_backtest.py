import numpy as np
import pytest

from qdecast import Forecaster, QdecastError, QdecastWarning
from qdecast.baselines.naive import best_period, evident_periods, seasonal_naive

pytestmark = pytest.mark.filterwarnings("ignore:No lasting cycle")


def test_scores_equal_a_calculation_by_hand(daily_load):
    y = daily_load[0].interpolate()[:800]
    result = Forecaster().backtest("2d", data=y, origins=1)
    table = Forecaster().fit(y[:-48], horizon=48).predict(48, level=80)
    truth, scores = y[-48:].to_numpy(), result.scores.set_index("method")
    period = min((24, 168), key=lambda p: y[:-48].diff(p).abs().mean())
    errors = {
        "qdecast": truth - table["forecast"],
        "seasonal_naive": truth - np.resize(y[-48 - period : -48], 48),
        "mean": truth - y[:-48].mean(),
    }
    for method, error in errors.items():
        mae = np.abs(error).mean()
        expected = [mae, np.mean(error**2) ** 0.5, mae / y[:-48].diff(period).abs().mean()]
        assert scores.loc[method, ["mae", "rmse", "mase"]].tolist() == pytest.approx(expected)
    inside = table["lo-80"].le(truth) & table["hi-80"].ge(truth)
    assert scores.loc["qdecast", "coverage-80"] == inside.mean()


@pytest.mark.filterwarnings("ignore:In the backtest")
def test_no_origin_sees_its_future(daily_load):
    y = daily_load[0][:600]
    tampered = y.where(np.arange(600) < 500, -1000 * y)
    first, second = (Forecaster().backtest(50, data=v, origins=2, qrc=True) for v in (y, tampered))
    truth = ["y", "quantile_loss"]
    early = first.forecasts["cutoff"] == y.index[499]
    assert early.sum() == 50 and "qrc" in first.scores["method"].tolist()
    assert (
        first.forecasts[early]
        .drop(columns=truth)
        .equals(second.forecasts[early].drop(columns=truth))
    )


def test_losing_to_the_naive_forecast_is_announced():
    y = np.r_[np.sin(np.arange(200) / 3), np.zeros(40)]
    with pytest.warns(QdecastWarning, match="did not beat the naive forecast"):
        Forecaster().fit(y).backtest(40, origins=1)


def test_gaps_at_the_end_are_not_what_is_tested():
    y = np.r_[np.sin(np.arange(100) / 3), np.full(30, np.nan)]
    result = Forecaster().backtest(20, data=y, origins=1)
    assert result.forecasts["ds"].tolist() == list(range(80, 100))


def test_a_horizon_too_long_to_test_is_explained():
    with pytest.raises(QdecastError, match="shorter horizon"):
        Forecaster().backtest(28, data=np.arange(30.0))


@pytest.mark.filterwarnings("ignore:In the backtest")
def test_the_rivals_and_the_scale_depend_on_the_data_alone():
    t = np.arange(300)
    y = np.sin(2 * np.pi * t / 11) + np.random.default_rng(0).normal(0, 0.2, 300)
    first, second = (
        Forecaster(**settings).backtest(20, data=y, origins=1).forecasts
        for settings in ({}, {"periods": [7, 22], "max_channels": 1})
    )
    columns = ["seasonal_naive", "mean", "scale"]
    assert first[columns].equals(second[columns])
    assert first["scale"][0] == pytest.approx(np.abs(y[11:280] - y[:269]).mean())


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_walks_have_no_evident_period(seed):
    noise = np.random.default_rng(seed).normal(size=2000)
    assert evident_periods(noise) == evident_periods(np.arange(2000) + noise.cumsum() / 9) == []


def test_seasonal_naive_skips_gaps():
    y = np.array([1, 2, 3, 4, 5, 6, 7, np.nan])
    assert seasonal_naive(y, 3, 5).tolist() == [6, 7, 5, 6, 7]
    assert best_period(np.arange(40.0) % 5, [4, 5, 30]) == 5


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
def test_origins_by_step_or_cutoff_and_with_updates_in_place_of_fits(daily_load):
    y = daily_load[0].interpolate()[:400]
    stepped = Forecaster().backtest(6, data=y, origins=2, step="1d", refit=False)
    cutoffs = list(stepped.forecasts["cutoff"].unique())
    assert cutoffs == [y.index[369], y.index[393]]
    by_hand = Forecaster().fit(y[:370], horizon=6).update(y[370:394]).predict(6)
    assert stepped.forecasts["forecast"][6:].tolist() == pytest.approx(by_hand["forecast"])
    chosen = Forecaster().backtest(6, data=y, cutoffs=map(str, cutoffs), refit=False)
    assert chosen.forecasts.equals(stepped.forecasts)
    with pytest.raises(QdecastError, match="No cutoff leaves"):
        Forecaster().backtest(6, data=y, cutoffs="2030-01-01")


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
def test_the_bias_the_quantile_loss_and_the_error_by_lead_equal_those_by_hand():
    y, deciles = np.random.default_rng(0).normal(size=60).cumsum(), np.arange(1, 10) / 10
    result = Forecaster().backtest(4, data=y, quantiles=deciles)
    rows, ours = result.forecasts, result.scores.iloc[0]
    misses = rows[["y"]].to_numpy() - rows.filter(like="q-0.").to_numpy()
    pinball = np.where(misses > 0, deciles, 1 - deciles) * abs(misses)
    assert ours["quantile_loss"] == pytest.approx(2 * pinball.mean())
    errors = (rows["forecast"] - rows["y"]).to_numpy().reshape(3, 4)
    assert ours["bias"] == pytest.approx(errors.mean())
    leads = result.by_lead.query("method == 'qdecast'")
    assert leads["mae"].tolist() == pytest.approx(abs(errors).mean(axis=0))
