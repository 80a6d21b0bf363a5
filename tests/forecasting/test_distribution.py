"""Quantiles, means, chances, blocks and paths, against closed forms and against each other."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import qdecast
from qdecast import Forecaster, QdecastError, QdecastWarning
from qdecast.distribution.derived import mixture, over_blocks, running_total
from qdecast.distribution.error_laws import SymmetricErrors, WithNormalError, coloured
from qdecast.distribution.near_zero import CensoredNormal, NegativeBinomial
from qdecast.distribution.predictive import Stepwise
from qdecast.transforms import Transform

pytestmark = pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")

SAMPLES = Path(__file__).parent / "samples"
SCORES = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]


def normal(spreads, response=None):
    spreads = np.array(spreads, float)[:, None]
    given = None if response is None else lambda: np.array(response, float)[:, None]
    return SymmetricErrors(
        lambda level: stats.norm.ppf(0.5 + level / 200) * spreads, spreads, given
    )


def paths_of(model, horizon, count=2000, **options):
    table = model.sample(horizon, count, **options)
    return table.pivot(index="path", columns="ds", values="y").to_numpy()


@pytest.fixture(scope="module")
def skewed():
    rng, t = np.random.default_rng(0), np.arange(364)
    y = 50 * np.exp(0.4 * np.sin(2 * np.pi * t / 7) + rng.normal(0, 0.6, len(t)))
    return Forecaster().fit(pd.Series(y, pd.date_range(end="2023-12-31", periods=len(t))))


def test_a_lognormal_forecast_has_the_lognormal_mean_quantiles_and_chances():
    law = Stepwise(np.full((2, 1), 3.0), normal([0.3, 0.8]), Transform.LOG)
    exact = stats.lognorm([[0.3], [0.8]], scale=np.exp(3))
    assert law.mean() == pytest.approx(exact.mean(), rel=0.005)
    assert law.quantiles(np.array([0.03]))[0] == pytest.approx(exact.ppf(0.03))
    assert law.chance(30, above=True) == pytest.approx(exact.sf(30), abs=0.002)
    assert law.chance(30, above=False) == pytest.approx(exact.cdf(30), abs=0.002)


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("decay", [0, 0.7, 1])
def test_the_total_of_an_autoregression_has_its_known_spread(decay, given):
    response = decay ** np.arange(12.0)
    errors = normal(np.sqrt(np.cumsum(response**2)), response if given else None)
    total = over_blocks(
        Stepwise(np.ones((12, 1)), errors), np.array([0]), "sum", np.zeros(12, bool)
    )
    low, high = total.intervals(np.array([68.27]))[0, :, 0, 0]
    assert (high - low) / 2 == pytest.approx(np.linalg.norm(np.cumsum(response)), rel=0.06)
    assert total.output.item() == pytest.approx(12)


def test_a_filter_that_chases_white_noise_is_found_out_by_its_residuals():
    noise = pd.Series(np.random.default_rng(0).normal(size=20_000))
    residuals = (noise - noise.ewm(alpha=0.5).mean().shift()).to_numpy()
    response = coloured(np.r_[1, np.full(7, 0.5)], residuals)
    assert response == pytest.approx(np.eye(8)[0], abs=0.12)


def test_the_peak_of_uncorrelated_steps_has_its_chance_under_a_student_copula():
    steps = Stepwise(np.zeros((24, 1)), normal([1] * 24))
    peak = over_blocks(steps, np.array([0]), "max", np.zeros(24, bool))
    limit = stats.t.ppf(stats.norm.cdf(2), 8)
    below = stats.chi2.expect(lambda x: stats.norm.cdf(limit * (x / 8) ** 0.5) ** 24, (8,))
    assert peak.chance(2, above=True).item() == pytest.approx(1 - below, abs=0.03)


def test_shot_noise_adds_as_squares_in_intervals_and_in_paths():
    errors = WithNormalError(normal([3] * 4), np.full((4, 1), 4.0), accumulates=True)
    law = Stepwise(np.zeros((4, 1)), errors)
    assert law.quantiles(stats.norm.cdf([1]))[0] == pytest.approx(5)
    assert law.sample(np.random.default_rng(0), 4000).std(axis=0) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(("mean", "variance"), [(0.05, 0.08), (1.35, 6), (24, 1400), (3, 1)])
def test_laws_near_zero_have_the_moments_that_they_are_given(mean, variance):
    moments = np.array([float(mean)]), np.array([float(variance)])
    counts, amounts = NegativeBinomial(*moments).at(SCORES), CensoredNormal(*moments).at(SCORES)
    assert (amounts.mean(), amounts.var()) == pytest.approx((mean, variance), rel=0.03)
    exact = stats.poisson(mean)
    if variance > mean:
        exact = stats.nbinom(mean**2 / (variance - mean), mean / variance)
    assert counts[::997] == pytest.approx(exact.ppf(stats.norm.cdf(SCORES[::997])), rel=0.01)


def test_a_running_total_never_falls_and_a_mixture_holds_its_members():
    rng, steps = (
        np.random.default_rng(0),
        Stepwise(np.ones((9, 1)), normal([2] * 9), bounds=(0, 99)),
    )
    total = running_total(steps, np.array([50.0]), (0, np.inf))
    assert total.output[:, 0].tolist() == list(range(51, 60))
    assert (np.diff(total.sample(rng, 50), axis=1) >= 0).all()
    either = mixture([Stepwise(np.full((1, 1), centre), normal([0.1])) for centre in (0.0, 9.0)])
    assert either.chance(4, above=True).item() == 0.5 and either.mean().item() == pytest.approx(4.5)


def test_paths_intervals_quantiles_and_the_mean_tell_one_story(skewed):
    table = skewed.predict(14, 80, point="mean", quantiles=0.9, above=90, below=90)
    paths = paths_of(skewed, 14)
    inside = (table["lo-80"].to_numpy() <= paths) & (paths <= table["hi-80"].to_numpy())
    assert inside.mean() == pytest.approx(0.8, abs=0.015)
    assert paths.mean() == pytest.approx(table["forecast"].mean(), rel=0.02)
    assert table["q-0.9"].to_numpy() == pytest.approx(table["hi-80"])
    assert (paths > 90).mean(axis=0) == pytest.approx(table["p-above-90"], abs=0.03)
    assert (table["p-above-90"] + table["p-below-90"]).to_numpy() == pytest.approx(1, abs=1e-5)


def test_means_add_up_where_medians_fall_short_and_the_summary_says_so(skewed):
    true_mean = 28 * 50 * np.exp(0.18) * np.i0(0.4)
    total = skewed.predict(28, point="mean", over=28)["forecast"].item()
    assert total == pytest.approx(skewed.predict(28, point="mean")["forecast"].sum())
    assert total == pytest.approx(true_mean, rel=0.1)
    assert skewed.predict(28)["forecast"].sum() < 0.9 * total
    assert skewed.summary()["below_mean"][0] == pytest.approx(1 - np.exp(-0.18), abs=0.05)
    assert "% below the mean" in skewed.describe()


def test_spans_follow_the_calendar_and_a_short_last_block_is_named(skewed):
    with pytest.warns(QdecastWarning, match="last row's mean covers only 10 of 31 steps"):
        table = skewed.predict(70, 80, over="1mo", how="mean", point="mean")
    assert table["ds"].astype(str).tolist() == ["2024-01-01", "2024-02-01", "2024-03-01"]
    assert table["end"].astype(str).tolist() == ["2024-01-31", "2024-02-29", "2024-03-10"]
    daily = skewed.predict(70, point="mean").set_index("ds")["forecast"]
    assert table["forecast"].to_numpy() == pytest.approx(daily.resample("MS").mean())


def test_slow_movers_get_whole_numbers_a_sound_mean_and_a_stock_level_that_holds():
    rng = np.random.default_rng(0)
    sales = pd.DataFrame((rng.random((60, 30)) < 0.3) * rng.integers(1, 9, (60, 30)))
    model = Forecaster().fit(sales[:48])
    year = model.predict(12, point="mean", quantiles=0.95, over=12)
    assert year["forecast"].mean() == pytest.approx(12 * 1.35, rel=0.15)
    assert (sales[48:].sum().to_numpy() <= year["q-0.95"]).mean() >= 0.85
    assert year["q-0.95"].median() < 50
    values = np.r_[model.sample(3, 9)["y"], model.predict(1, quantiles=0.99)["q-0.99"]]
    assert (values % 1 == 0).all() and values.min() == 0 and (values[-30:] >= 2).all()


def test_amounts_that_are_often_zero_keep_their_mean_in_paths():
    rng = np.random.default_rng(0)
    model = Forecaster().fit(rng.poisson(0.5, 700) * rng.normal(40, 5, 700))
    paths = paths_of(model, 20, 400)
    assert paths.mean() == pytest.approx(20, rel=0.15) and (paths == 0).mean() > 0.3
    assert paths.mean() == pytest.approx(
        model.predict(20, point="mean")["forecast"].mean(), rel=0.05
    )


@pytest.mark.parametrize("file", sorted(SAMPLES.glob("v*.json")), ids=lambda file: file.stem)
def test_every_saved_model_has_paths_that_agree_with_its_intervals(file):
    inputs = np.linspace(0, 1, 12) if "v1-driven" in file.name else None
    run = qdecast.load(file).distribution(6 if "shop" not in file.name else 12, inputs=inputs)
    both = run.sample(600).dropna().merge(run.table(80), on=["unique_id", "ds"])
    slack = 1e-9 * both["y"].abs()
    assert both["y"].between(both["lo-80"] - slack, both["hi-80"] + slack).mean() > 0.76
    assert both["y"].between(both["lo-80"], both["hi-80"], inclusive="neither").mean() < 0.86


def test_a_series_paths_depend_on_the_seed_and_on_no_other_series():
    table = pd.DataFrame(np.random.default_rng(0).normal(9, 1, (30, 2)), columns=["a", "b"])
    both, alone = (Forecaster().fit(rows).sample(3, 4, seed=5) for rows in (table, table[["b"]]))
    assert_frame_equal(both[12:].reset_index(drop=True), alone)
    assert list(alone) == ["unique_id", "ds", "path", "y"]
    assert not alone.equals(Forecaster().fit(table[["b"]]).sample(3, 4))


def test_one_run_on_a_device_answers_several_questions():
    model = Forecaster().fit(np.sin(np.arange(60) / 2))
    run = model.distribution(5, device="wukong-sim", shots=500, seed=0)
    table, paths = run.table(80), run.sample(2000).groupby("ds")["y"]
    assert run.device == table.attrs["device"] == "wukong-sim"
    assert paths.quantile(0.9).to_numpy() == pytest.approx(table["hi-80"], abs=0.1)
    assert (table["hi-80"] - table["lo-80"] > 0.05).all()


def test_scenarios_give_a_forecast_each_or_one_distribution():
    rng = np.random.default_rng(0)
    heat = rng.uniform(0, 10, 150)
    table = pd.DataFrame({"ds": range(150), "y": 2 * heat + rng.normal(0, 0.3, 150), "heat": heat})
    model = Forecaster(inputs=["heat"]).fit(table)
    ahead = pd.DataFrame({"scenario": ["cold", "warm"] * 2, "ds": [150, 150, 151, 151]})
    ahead["heat"] = [2.0, 8.0] * 2
    each = model.predict(2, inputs=ahead).groupby("scenario")["forecast"].mean()
    assert each.to_dict() == pytest.approx({"cold": 4, "warm": 16}, abs=0.3)
    both = model.predict(2, 80, inputs=ahead, scenarios="combined", above=10)
    assert (both["p-above-10"] == 0.5).all() and (both["hi-80"] - both["lo-80"] > 11).all()
    with pytest.raises(QdecastError, match="2 scenarios"):
        model.components(2, inputs=ahead)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"quantiles": [95]}, "between 0 and 1"),
        ({"quantiles": 0}, "between 0 and 1"),
        ({"point": "mode"}, "'mean' or 'median'"),
        ({"how": "max"}, "over how many"),
        ({"over": 0}, "whole number"),
        ({"over": 2.5}, "whole number"),
        ({"over": "1h"}, "whose step is"),
        ({"over": 2, "how": "total"}, "sum, mean, max, min"),
        ({"above": "high"}, "threshold"),
    ],
)
def test_a_question_that_makes_no_sense_is_explained(skewed, options, cause):
    with pytest.raises(QdecastError, match=cause):
        skewed.predict(6, **options)


def test_too_many_paths_are_refused_before_any_is_drawn(skewed):
    with pytest.raises(QdecastError, match="fewer paths"):
        skewed.sample(10_000, 10**6)
