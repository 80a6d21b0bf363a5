"""Chaotic series through the Forecaster. Small banks keep these quick."""

from copy import copy
from itertools import accumulate

import numpy as np
import pandas as pd
import pytest

from qdecast import CoupledQDE, Forecaster, Noise, QdecastWarning, analysis, load, signals, train
from qdecast.dynamics import ensemble, long_run, validation

pytestmark = pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")

ROWS = 400
HENON = pd.Series(1000 + 50 * signals.henon(1000)[:, 0])
NOISY = HENON + np.random.default_rng(0).normal(0, 0.3, len(HENON))


@pytest.fixture(scope="module")
def exact():
    return Forecaster(max_channels=16).fit(HENON[:ROWS])


@pytest.fixture(scope="module")
def noisy():
    return Forecaster(max_channels=16).fit(NOISY[:ROWS])


def valid_steps(model, first=ROWS, **options):
    forecast = model.predict(80, **options)["forecast"]
    return analysis.valid_time(forecast, HENON[first : first + 80])


def test_a_map_is_followed_and_its_exponents_are_found(exact):
    assert valid_steps(exact) >= 25
    largest, second = analysis.lyapunov_spectrum(exact.models["y"], 2, steps=3000)
    assert largest == pytest.approx(0.419, rel=0.06)
    assert largest + second == pytest.approx(np.log(0.3), abs=0.02)  # the map's determinant


def test_lorenz_is_followed_jointly_and_a_long_run_stays_on_its_attractor():
    orbit = pd.DataFrame(signals.lorenz(1200), columns=list("xyz"))
    model = Forecaster(joint=True, max_channels=20).fit(orbit[:800])
    run = model.predict(8000).pivot(index="ds", columns="unique_id", values="forecast")
    assert analysis.valid_time(run[:400], orbit[800:], dt=0.02 * 0.906) > 5
    assert run[4000:].std().to_numpy() == pytest.approx([7.92, 9.01, 8.62], rel=0.1)
    (qde,) = model.models.values()
    assert analysis.lyapunov_spectrum(qde, steps=8000, dt=0.02) == pytest.approx([0.906], rel=0.1)


def test_a_short_history_gets_a_firmer_penalty_where_small_ones_stray():
    x = signals.lorenz(3000)[:638, 0]
    late = Forecaster().fit(x).predict(4000)["forecast"][2000:]
    assert late.std() == pytest.approx(7.92, rel=0.2)


def test_a_near_horizon_keeps_the_best_bank_though_its_long_run_strays(monkeypatch):
    monkeypatch.setattr(long_run, "straying", lambda *_: tried.append(1) or 1.0)
    x, tried = signals.henon(330)[:, 0], []
    model = Forecaster(max_channels=40).fit(x[:300], horizon=10)
    assert len(tried) == 1 and list(model.findings["kind"]) == ["straying"]
    assert model.predict(10)["forecast"].to_numpy() == pytest.approx(x[300:310], abs=0.01)


def test_the_trusted_steps_are_told_and_fall_with_noise(exact, noisy):
    many, few = (int(model.summary()["trusted_steps"].iloc[0]) for model in (exact, noisy))
    assert 3 <= few < many / 2
    assert many == pytest.approx(valid_steps(exact), rel=0.5)
    with pytest.warns(QdecastWarning, match=f"first {few} of the 50 steps can be trusted"):
        noisy.predict(50)


def test_intervals_cover_and_widen_to_the_attractors_spread(noisy):
    (series,), y, inside = noisy._series, NOISY.to_numpy()[:, None], []
    for end in range(ROWS, len(y) - 12, 20):
        errors = ensemble.EnsembleErrors(series.model, y[:end], series.held_out_errors, 0 * y[:12])
        low, high = errors.quantiles(np.array([-1.2816, 1.2816]))
        inside.append((low <= y[end : end + 12]) & (y[end : end + 12] <= high))
    assert 0.7 < np.mean(inside) < 0.92
    table = noisy.predict(30, level=80)
    widths = (table["hi-80"] - table["lo-80"]).to_numpy()
    spread = np.ptp(HENON.quantile([0.1, 0.9]))
    assert widths[0] < spread / 20
    assert widths[-8:].mean() == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize("gap", [[], [498], [499], range(440, 499), range(420, 490)])
def test_update_resynchronises_across_gaps(exact, gap):
    rows = HENON[ROWS:500].copy()
    rows[list(gap)] = np.nan
    model = copy(exact).update(rows)
    if len(gap) > 1 and 498 in gap:
        # One value after a long gap leaves the state in doubt, and the intervals must say so.
        first = model.predict(1, level=95).iloc[0]
        assert first["lo-95"] <= HENON[500] <= first["hi-95"]
    else:
        first = int(model.predict(1)["ds"].iloc[0])
        assert valid_steps(model, first) >= 20


def test_a_faulty_reading_is_named_and_costs_neither_a_fit_nor_an_update():
    faulty = HENON.mask(HENON.index.isin([350, 497]), -999)
    with pytest.warns(QdecastWarning, match="lone value -999 at 350"):
        model = Forecaster(max_channels=16).fit(faulty[:ROWS])
    assert valid_steps(model) >= 25
    with pytest.warns(QdecastWarning, match="lone value -999 at 497"):
        model.update(faulty[ROWS:500])
    assert valid_steps(model, 500) >= 20


def test_a_law_with_a_kink_is_learnt_by_clipped_features():
    tent = np.array([*accumulate(range(1100), lambda x, _: 1.9 * min(x, 1 - x), initial=0.31)])
    model = Forecaster().fit(tent[:1000])
    assert int(model.summary()["trusted_steps"].iloc[0]) >= 7  # smooth features give 4
    assert analysis.valid_time(model.predict(100)["forecast"], tent[1000:1100]) >= 7


def test_the_trusted_steps_hold_from_most_origins_and_survive_saving(noisy, tmp_path):
    noisy.save(tmp_path / "model.json")
    model, held = load(tmp_path / "model.json"), []
    assert model._series[0].held_out_steps == noisy._series[0].held_out_steps
    for first in range(ROWS + 20, 900, 20):
        model.update(NOISY[first - 20 : first])
        held.append(valid_steps(model, first) >= model.summary()["trusted_steps"].iloc[0])
    assert np.mean(held) >= 0.75


def test_a_bank_that_is_exact_until_a_burst_ranks_below_one_that_follows_throughout():
    steady, exact = np.full((1, 300), 0.05), np.r_[np.full(100, 1e-9), np.ones(200)][None]
    assert validation.typical_error(exact) < validation.typical_error(steady)
    assert validation.lifetime(exact) == pytest.approx(101)
    assert validation.lifetime(steady) > 300


def test_a_fit_for_shots_outlasts_an_exact_one_under_shots(exact):
    model = Forecaster(shots=10**6, max_channels=8).fit(HENON[:ROWS])
    device = {"device": Noise(), "shots": 10**6, "mitigate": False, "seed": 0}
    assert model.models["y"].channels <= 8
    assert valid_steps(model, **device) >= 10
    assert valid_steps(model, **device) > valid_steps(exact, **device)


def test_unrelated_joint_series_get_separate_models_and_a_notice():
    week = np.sin(2 * np.pi * np.arange(ROWS) / 7)
    with pytest.warns(QdecastWarning, match="each of the 2 series has a model of its own"):
        model = Forecaster(joint=True, max_channels=8).fit(
            pd.DataFrame({"chaos": HENON[:ROWS], "week": week})
        )
    assert {name: qde.rank > 0 for name, qde in model.models.items()} == {
        "chaos": True,
        "week": False,
    }


def test_linked_cycles_stay_structural_because_coupling_does_not_beat_them():
    turn = 2 * np.pi * np.arange(300) / 12
    noise = np.random.default_rng(0).normal(0, 0.05, (300, 2))
    table = pd.DataFrame(np.c_[np.sin(turn), np.cos(turn)] + noise, columns=["a", "b"])
    with pytest.warns(QdecastWarning, match="did not improve"):
        model = Forecaster(joint=True, max_channels=8).fit(table)
    assert [qde.rank for qde in model.models.values()] == [0, 0]


def test_train_takes_a_coupled_model_and_needs_its_coupling():
    y, options = signals.scale(HENON[:100]), {"mode": "one-step", "starts": 2, "iterations": 30}
    fit = train(CoupledQDE(memory=1, channels=2, rank=2, ansatz="ry", layers=2), y, **options)
    assert fit.loss < y.var() / 100
    uncoupled = fit.model.replace(scatter=0).run(y, mode="one-step").values
    assert np.mean((uncoupled - y) ** 2) > 10 * fit.loss
