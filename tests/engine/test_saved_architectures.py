"""Other encodings, observables and delays in a model file and in an export."""

import io
import json
import runpy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from qiskit.circuit.library import zz_feature_map

import qdecast
from qdecast import QDE, CoupledQDE, QdecastError
from qdecast.forecasting.storage.export import export
from qdecast.transforms import Transform

Y = 3 + np.sin(0.4 * np.arange(40))
TRAINING = {"starts": 1, "iterations": 3, "segments": []}


def replayed(folder, capsys):
    capsys.readouterr()
    runpy.run_path(str(folder / "replay.py"), run_name="__main__")
    return pd.read_csv(io.StringIO(capsys.readouterr().out))["forecast"].to_numpy()


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
@pytest.mark.parametrize(
    "model",
    [
        QDE(layers=2, encoding=zz_feature_map(2), reupload=True, observables=["ZI", "XZ", "YY"]),
        QDE(ansatz="tiea", observables=["YX"], ising={"tau": 0.5}, seed=3),
        CoupledQDE(0, channels=2, encoding="mitarai", delays=[2]),
    ],
    ids=["feature map", "one observable", "delays"],
)
def test_the_file_and_the_export_hold_the_whole_step(model, tmp_path, capsys):
    fitted = qdecast.Forecaster(model=model, training=TRAINING).fit(Y)
    forecast = fitted.predict(4)["forecast"].to_numpy()
    fitted.save(tmp_path / "model.json")
    loaded = qdecast.load(tmp_path / "model.json")
    assert [repr(one) for one in loaded.models.values()] == [repr(model)]
    assert np.array_equal(loaded.predict(4)["forecast"], forecast)
    assert np.array_equal(loaded.fit(Y).predict(4)["forecast"], forecast)

    fitted.export(tmp_path / "circuits", horizon=4, format="originir")
    assert json.loads((tmp_path / "circuits/recipe.json").read_text())["format_version"] == 3
    assert replayed(tmp_path / "circuits", capsys) == pytest.approx(forecast, abs=1e-8)

    document = json.loads((tmp_path / "model.json").read_text())
    document["architectures"][0]["formulas"][:1] = ["open(z0)"]
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(QdecastError, match="damaged"):
        qdecast.load(tmp_path / "model.json")


@pytest.mark.parametrize("transform", [Transform.SQRT, Transform.INCREMENTS])
def test_the_replay_undoes_the_newer_transforms(transform, tmp_path, capsys):
    (series,) = qdecast.Forecaster().fit(Y - 3)._state.series
    wave = np.maximum(np.sin(0.4 * np.arange(40, 52)), 0)
    wanted = wave**2 if transform is Transform.SQRT else Y[-1] - 3 + np.cumsum(wave)
    export([replace(series, transform=transform)], [np.empty((12, 0))], tmp_path, "qasm", False)
    assert replayed(tmp_path, capsys) == pytest.approx(wanted, abs=1e-3)
