"""Driven systems through the Forecaster."""

import json
import re
import runpy
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter

import qdecast
from qdecast import Forecaster, QdecastError, QdecastWarning
from qdecast.forecasting.methods import system
from qdecast.identification import defaults

pytestmark = pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")

ROWS = 600


@pytest.fixture(scope="module", autouse=True)
def few_starts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(defaults, "MOST_STARTS", 10)
        patch.setattr(defaults, "TRUSTS", (0.1, 10.0))
        yield


@pytest.fixture(scope="module")
def spring():
    """A forced spring that stiffens, with gaps in both columns."""
    rng = np.random.default_rng(0)
    force, place, speed, y = rng.normal(0, 0.5, 1200), 0.0, 0.0, np.empty(1200)
    for row, push in enumerate(force):
        for _ in range(10):
            speed += 0.05 * (push - 0.2 * speed - place - 0.3 * place**3)
            place += 0.05 * speed
        y[row] = 10 * place + 0.05 * rng.normal()
    table = pd.DataFrame({"ds": pd.date_range("2020", periods=1200), "y": y, "force": force})
    table.loc[200:210, "y"] = table.loc[0, "force"] = np.nan
    return table


@pytest.fixture(scope="module")
def model(spring):
    with pytest.warns(QdecastWarning, match="lacks 1 input values"):
        return Forecaster(inputs="force").fit(spring[:ROWS])


@pytest.fixture(scope="module")
def blend(spring):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(system, "_weight", lambda *_: (0.6, 1.0))
        patch.setattr(defaults, "ITERATIONS", 2)
        return Forecaster(inputs="force", bounds=(-9, None)).fit(spring[:ROWS])


def ahead(model, table, **options):
    return model.predict(len(table), inputs=table.drop(columns="y"), **options)


def error(model, table):
    return np.sqrt(np.mean((ahead(model, table)["forecast"] - table["y"].to_numpy()) ** 2))


def test_a_resonance_is_learnt_with_no_settings(model, spring):
    future = spring[ROWS:]
    plain = Forecaster(inputs="force", hidden_state=False).fit(spring[:ROWS])
    assert set(model.summary()["role"]) == {"system"}
    assert "system" not in set(plain.summary()["role"])
    assert error(model, future) < min(0.07 * future["y"].std(), 0.2 * error(plain, future))
    table = ahead(model, future, level=80)
    assert future["y"].reset_index(drop=True).between(table["lo-80"], table["hi-80"]).mean() > 0.65
    assert (table["hi-80"] - table["lo-80"]).max() < 0.4 * future["y"].std()


def test_new_rows_correct_the_hidden_state(model, spring):
    """The record jumps to another stretch, of whose state the inputs before say nothing."""
    other = spring[900:930].assign(ds=spring["ds"][ROWS : ROWS + 30].to_numpy())
    seen = deepcopy(model).update(other[:20])
    blind = deepcopy(model).update(other[:20].assign(y=[other["y"].iloc[0], *[np.nan] * 19]))
    assert error(seen, other[20:]) < 0.5 * error(blind, other[20:])


def test_the_long_run_is_bounded_on_wild_inputs(model, spring):
    wild = np.r_[np.full(500, 50.0), np.tile([-50.0, 50.0], 250), np.zeros(500)]
    with pytest.warns(QdecastWarning, match="outside the range"):
        forecast = model.predict(len(wild), inputs=wild)["forecast"]
    assert forecast.abs().max() <= 2.5 * spring["y"].abs().max()
    assert abs(forecast.iloc[-1]) < 0.3 * spring["y"].std()


@pytest.mark.parametrize("name", ["model", "blend"])
def test_files_updates_and_components_agree(name, request, spring, tmp_path):
    fitted, new, future = request.getfixturevalue(name), spring[ROWS:640], spring[640:660]
    fitted.save(tmp_path / "model.json")
    loaded = qdecast.load(tmp_path / "model.json")
    assert_frame_equal(ahead(loaded, new, level=80), ahead(fitted, new, level=80))
    moved = ahead(loaded.update(new[:1]).update(new[1:]), future)
    assert_frame_equal(moved, ahead(deepcopy(fitted).update(new), future))

    parts = loaded.components(20, inputs=future.drop(columns="y"))
    total = parts.drop(columns=["unique_id", "ds"]).sum(axis=1)
    assert total[-20:].to_numpy() == pytest.approx(moved["forecast"].to_numpy())
    assert parts["remainder"][-20:].abs().max() < 1e-9
    assert parts["hidden state"][:640].corr(spring["y"]) > 0.9


def test_a_blend_is_the_weighted_mean_within_its_bounds(blend, spring):
    (series,), future = blend._state.series, spring[["force"]][ROWS:].to_numpy()
    own = replace(series, base=None, banks=tuple(series._trained_banks)).outputs(future)
    expected = np.maximum(own + 0.4 * series.base.outputs(future), -9)[:, 0]
    assert ahead(blend, spring[ROWS:])["forecast"].to_numpy() == pytest.approx(expected)
    assert sum(bank.qde.readout.sum() for bank in series._trained_banks) == pytest.approx(
        0.6 * series.scales.span
    )


def test_a_damaged_file_is_refused(model, tmp_path):
    model.save(path := tmp_path / "model.json")
    document = json.loads(path.read_text())
    document["series"][0]["method"]["drives"][0]["column"] = 3
    path.write_text(json.dumps(document))
    with pytest.raises(QdecastError, match="don't fit their inputs"):
        qdecast.load(path)


def test_the_export_replays_with_qiskit_and_needs_its_gates(model, spring, tmp_path, capsys):
    def replayed():
        runpy.run_path(str(tmp_path / "replay.py"), run_name="__main__")
        return np.array([row.split(",")[-1] for row in capsys.readouterr().out.split()[1:]], float)

    future = spring[ROWS : ROWS + 25]
    model.export(tmp_path, horizon=25, inputs=future.drop(columns="y"))
    forecast = ahead(model, future)["forecast"].to_numpy()
    assert replayed() == pytest.approx(forecast, abs=1e-6)
    for path in tmp_path.glob("*.qasm"):
        path.write_text(re.sub(r"(?m)^(?!.*enc_)(ry\(|cz ).*\n", "", path.read_text()))
    assert np.std(replayed() - forecast) > 0.3 * forecast.std()


def test_nothing_is_trained_where_it_cannot_pay(monkeypatch):
    monkeypatch.setattr(system, "identify", None)
    rng = np.random.default_rng(0)
    u, noise = rng.uniform(0, 20, 500), rng.normal(size=500)
    for y in (3 * u + noise, 3 * np.roll(u, 1) + noise, lfilter([3], [1, -0.5], u) + 4 * noise):
        fitted = Forecaster(inputs="u").fit(pd.DataFrame({"ds": range(500), "y": y, "u": u}))
        assert "input" in set(fitted.summary()["role"])


def test_channels_that_lose_are_dropped_unless_forced(monkeypatch):
    monkeypatch.setattr(defaults, "ITERATIONS", 3)
    monkeypatch.setattr(system.Screen, "promising", True)
    monkeypatch.setattr(system, "_leaves_room", lambda *_: True)
    rng, days = np.random.default_rng(0), pd.date_range("2020", periods=400)
    u = rng.normal(size=400)
    table = pd.DataFrame({"ds": days, "y": 9 * (days.day_of_week > 4) + u, "u": u})
    assert "system" not in set(Forecaster(inputs="u").fit(table).summary()["role"])
    with pytest.warns(QdecastWarning, match="seasons and effects did better"):
        forced = Forecaster(inputs="u", hidden_state=True, max_channels=2).fit(table[:100])
    assert list(forced.summary()["role"]) == ["system"] * 2
    with pytest.raises(QdecastError, match="at least 60 values"):
        Forecaster(inputs="u", hidden_state=True).fit(table[:30])
