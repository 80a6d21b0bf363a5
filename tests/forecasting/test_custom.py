import numpy as np
import pandas as pd
import pytest

import qdecast
from qdecast import QDE, Forecaster, QdecastError, QdecastWarning

BRIEF = {"starts": 1, "iterations": 8}


@pytest.fixture(scope="module")
def driven():
    rain = np.random.default_rng(0).uniform(0, 20, 260)
    flow = np.zeros(260)
    for t in range(1, 260):
        flow[t] = 0.5 * flow[t - 1] + 3 * rain[t]
    table = pd.DataFrame({"ds": pd.date_range("2024", periods=260), "y": flow, "rain": rain})
    return table, Forecaster(inputs="rain", training={"starts": 4}).fit(table[:200])


def test_an_architecture_of_ones_own_forecasts_in_the_users_units():
    y = 100 + 30 * np.cos(0.2 * np.arange(300))
    qde = QDE(memory=2, data=1, ansatz="hea", layers=2)
    before = qde.parameters.copy()
    model = Forecaster(model=qde, training={"starts": 2}).fit(y[:100])
    assert np.abs(model.predict(200)["forecast"] - y[100:]).max() < 0.3
    assert model.summary()["period_steps"][0] == pytest.approx(2 * np.pi / 0.2, rel=0.03)
    assert np.array_equal(qde.parameters, before)
    assert not np.triu(model.models["y"].matrix[0], 1).any()


def test_a_driven_model_follows_its_future_inputs(driven, tmp_path, replay):
    table, model = driven
    future = table[200:]
    predicted = model.predict(60, inputs=future[["ds", "rain"]])["forecast"]
    assert np.std(predicted - future["y"].to_numpy()) < 0.05 * future["y"].std()

    model.export(tmp_path)
    assert replay(tmp_path, 5, future["rain"].to_numpy())[:, 0] == pytest.approx(predicted[:5])
    model.save(tmp_path / "model.json")
    moved = qdecast.load(tmp_path / "model.json").update(future[:30])
    later = moved.predict(30, inputs=future["rain"][30:].to_numpy())["forecast"]
    assert np.std(later - future["y"][30:].to_numpy()) < 0.05 * future["y"].std()


def test_missing_or_wild_future_inputs_are_reported(driven):
    _, model = driven
    with pytest.raises(QdecastError, match="driven by rain"):
        model.predict(5)
    with pytest.raises(QdecastError, match="step 4 of 5"):
        model.predict(5, inputs=[1, 2, 3])
    with pytest.warns(QdecastWarning, match="outside the range"):
        model.predict(1, inputs=[500])


def test_joint_series_share_one_register(tmp_path, replay):
    t = np.arange(200)
    both = pd.DataFrame({"x": 10 + np.cos(t / 4), "v": 300 * np.sin(t / 4)})
    model = Forecaster(joint=True, model=QDE(1, 2, ansatz="tiea", layers=2)).fit(both[:100])
    table = model.predict(100, level=80).pivot(index="ds", columns="unique_id", values="forecast")
    assert ((table - both[100:]).abs().max() / both.std()).max() < 0.05
    model.export(tmp_path)
    assert replay(tmp_path, 3) == pytest.approx(table[["x", "v"]][:3].to_numpy(), abs=1e-5)


def test_a_mismatched_data_register_is_explained():
    with pytest.raises(QdecastError, match="joint=True"):
        Forecaster(model=QDE(1, 2)).fit(np.sin(np.arange(30)))


@pytest.fixture(scope="module")
def noisy_wave():
    t = np.arange(480)
    return 20 + 0.02 * t + 3 * np.cos(t / 2) + np.random.default_rng(0).normal(0, 0.5, 480)


def test_a_noisy_trend_is_guided_and_its_intervals_hold_out_of_sample(noisy_wave):
    with pytest.warns(QdecastWarning, match="follow the automatic model"):
        model = Forecaster(model=QDE(channels=3, ansatz="ry"), training=BRIEF).fit(noisy_wave[:240])
    table, truth = model.predict(240, level=80), noisy_wave[240:]
    assert np.abs(table["forecast"] - truth).mean() < 1
    assert ((table["lo-80"] < truth) & (truth < table["hi-80"])).mean() > 0.65


def test_losing_to_a_naive_forecast_is_reported():
    y = pd.Series(np.tile([0, 0, 9, 0, 0, 5, 1.0], 12), pd.date_range("2024", periods=84))
    with pytest.warns(QdecastWarning, match="lost to the naive forecast of repeating"):
        Forecaster(model=QDE(ansatz="ry"), training=BRIEF | {"start": "spectrum"}).fit(y)


def test_a_fit_for_few_shots_is_less_noisy_on_a_device():
    y, qde = np.cos(0.5 * np.arange(90)), QDE(ansatz="ry")
    exact = Forecaster(model=qde, training=BRIEF).fit(y[:60])
    with pytest.warns(QdecastWarning, match="At 100 shots, noise adds"):
        sampled = Forecaster(model=qde, training=BRIEF, shots=100).fit(y[:60])
    # Shot noise reaches the forecast in proportion to the readout.
    assert abs(sampled.models["y"].readout) < 0.6 * abs(exact.models["y"].readout)
    assert np.abs(sampled.predict(30)["forecast"] - y[60:]).max() < 0.1
