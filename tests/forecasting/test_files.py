import io
import json
import os
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import qdecast
from qdecast import Forecaster, QdecastError
from qdecast.forecasting import storage

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(scope="module")
def model(daily_load):
    seen = daily_load[0][:300].tz_localize("Europe/Berlin")
    return Forecaster(periods=["1d"]).fit(pd.DataFrame({"../x": seen, 7: np.exp(seen / 5)}))


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "model.json"


def test_a_loaded_model_is_the_same_model(model, tmp_path):
    model.save(tmp_path / "a.json")
    loaded = qdecast.load(tmp_path / "a.json")
    assert_frame_equal(loaded.predict(99, [80]), model.predict(99, [80]), check_exact=True)
    assert_frame_equal(loaded.summary(), model.summary(), check_exact=True)
    loaded.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()


@pytest.mark.parametrize("name", ["v1-automatic", "v1-driven"])
def test_files_of_every_released_version_open_whole(name, tmp_path):
    expected = pd.read_csv(SAMPLES / f"{name}.csv")
    loaded = qdecast.load(SAMPLES / f"{name}.json")
    inputs = np.linspace(0, 1, 6) if "driven" in name else None
    table = loaded.predict(6, 80, inputs=inputs)
    assert_frame_equal(table.astype({"ds": str}), expected.astype({"ds": str}), rtol=1e-9)
    loaded.save(tmp_path / "again.json")
    again = qdecast.load(tmp_path / "again.json")
    assert_frame_equal(again.predict(6, 80, inputs=inputs), table, check_exact=True)
    assert_frame_equal(again.summary(), loaded.summary(), check_exact=True)
    (new,), (old,) = (
        json.loads(p.read_text())["series"]
        for p in (tmp_path / "again.json", SAMPLES / f"{name}.json")
    )
    (bank,) = new["banks"]
    kept = {**new, **new["method"], **bank["qde"], "components": bank["channels"]}
    assert {key: kept[key] for key in old} == old


def replayed(recipe, tmp_path, capsys):
    """The forecast that today's replay script prints for a recipe."""
    folder = shutil.copytree(recipe, tmp_path / "recipe")
    script = shutil.copy(Path(storage.__file__).with_name("replay.py"), folder)
    runpy.run_path(script, run_name="__main__")
    return pd.read_csv(io.StringIO(capsys.readouterr().out))["forecast"].tolist()


def holds(new, old):
    """Whether nothing of `old` is lost in `new`, which may have more keys."""
    if isinstance(old, dict):
        return all(holds(new[key], part) for key, part in old.items())
    if isinstance(old, list | tuple):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("method", ["structural", "driven", "coupled", "trained"])
def test_the_samples_of_version_2_open_whole_and_replay(method, tmp_path, capsys):
    sample, expected = SAMPLES / f"v2-{method}.json", pd.read_csv(SAMPLES / f"v2-{method}.csv")
    loaded = qdecast.load(sample)
    numbers = ["forecast", "lo-80", "hi-80"]
    assert_frame_equal(loaded.predict(6, 80)[numbers], expected[numbers], rtol=1e-6)
    loaded.save(tmp_path / "again.json")
    document = json.loads(sample.read_text())
    again = qdecast.load(tmp_path / "again.json")
    assert_frame_equal(again.predict(6, 80), loaded.predict(6, 80), check_exact=True)
    assert holds(
        json.loads((tmp_path / "again.json").read_text()), document | {"format_version": 3}
    )
    assert document["series"][0]["method"]["name"] == method

    recipe = SAMPLES / f"v2-{method}-recipe"
    assert json.loads((recipe / "recipe.json").read_text())["format_version"] == 2
    assert replayed(recipe, tmp_path, capsys) == pytest.approx(expected["forecast"].tolist())


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
@pytest.mark.parametrize("name", ["v2-shop", "v2-counts", "v2-effects"])
def test_models_of_version_2_keep_every_interval_and_take_new_rows(name):
    expected, model = pd.read_csv(SAMPLES / f"{name}.csv"), qdecast.load(SAMPLES / f"{name}.json")
    table = model.predict(len(expected), [50, 80, 95, 99.9])
    assert_frame_equal(table.iloc[:, 2:], expected.iloc[:, 2:], rtol=1e-8)
    new = table[["ds", "forecast"]].dropna()[:2].rename(columns={"forecast": "y"})
    for ahead in model._state.futures.values():
        new[list(model.inputs)] = ahead[:2]
    later = model.update(new).predict(24 if name == "v2-shop" else 3)
    both = later.merge(table, on="ds").dropna()
    assert both["forecast_x"].between(both["lo-95"], both["hi-95"]).mean() > 0.6


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("v3-*.json")), ids=lambda path: path.stem)
def test_the_samples_of_version_3_open_whole_and_replay(sample, tmp_path, capsys):
    expected, numbers = pd.read_csv(sample.with_suffix(".csv")), ["forecast", "lo-80", "hi-80"]
    loaded = qdecast.load(sample)
    assert_frame_equal(loaded.predict(6, 80)[numbers], expected[numbers], rtol=1e-6)
    loaded.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(sample.read_text())
    if (recipe := SAMPLES / f"{sample.stem}-recipe").exists():
        assert json.loads((recipe / "recipe.json").read_text())["format_version"] == 3
        assert replayed(recipe, tmp_path, capsys) == pytest.approx(expected["forecast"].tolist())


def test_the_format_changes_only_with_its_version():
    tool = runpy.run_path(str(Path(__file__).parents[2] / "tools" / "write_samples.py"))
    assert tool["schema"]() == json.loads((SAMPLES / f"schema-{tool['VERSION']}.txt").read_text())


def test_the_released_recipe_still_replays(replay):
    expected = pd.read_csv(SAMPLES / "v1-automatic.csv")["forecast"]
    assert replay(SAMPLES / "v1-recipe", 6)[:, 0] == pytest.approx(expected)


def edited(*place, value):
    document = part = json.loads((SAMPLES / "v1-automatic.json").read_text())
    for key in place[:-1]:
        part = part[key]
    part[place[-1]] = value
    return json.dumps(document)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lambda: '{"format": "qdecast-model", "form', "not valid JSON"),
        (lambda: "[" * 100_000, "not valid JSON"),
        (lambda: '{"a": 1}', "not a qdecast model"),
        (lambda: edited("format_version", value=4), "newer qdecast"),
        (lambda: edited("architecture", "memory", value=10**9), "damaged.*qubits"),
        (lambda: edited("architecture", "gates", 1, "parameter", value=10**12), "damaged"),
        (lambda: edited("series", 0, "gain", value=[]), "damaged.*gain"),
        (lambda: edited("series", 0, "parameters", "bias", 0, value=[float("nan")]), "finite"),
    ],
)
def test_bad_model_files_are_explained(text, cause, scratch):
    scratch.write_text(text())
    with pytest.raises(QdecastError, match=cause):
        qdecast.load(scratch)


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_any_edit_gives_a_working_model_or_a_clear_error(scratch, data):
    part, place = json.loads((SAMPLES / "v1-automatic.json").read_text()), []
    while isinstance(part, dict | list) and part and (not place or data.draw(st.integers(0, 5))):
        place.append(
            data.draw(st.sampled_from(list(part if isinstance(part, dict) else range(len(part)))))
        )
        part = part[place[-1]]
    value = data.draw(st.sampled_from([None, -1, 0, 3, 10**30, 0.5, "x", [], [[]], [1], {}]))
    scratch.write_text(edited(*place, value=value))
    try:
        assert len(qdecast.load(scratch).predict(2, 80)) == 2
    except QdecastError as error:
        assert str(error).endswith(".")


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_whole(model, tmp_path, monkeypatch, fault):
    def fail(_):
        raise fault

    (path := tmp_path / "model.json").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(QdecastError if isinstance(fault, OSError) else KeyboardInterrupt):
        model.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_qiskit_alone_reproduces_an_export(model, tmp_path, replay):
    model.export(tmp_path / "out")
    assert [p.name for p in tmp_path.iterdir()] == ["out"]
    table = model.predict(8)
    for folder in (tmp_path / "out").iterdir():
        (name,) = json.loads((folder / "recipe.json").read_text())["series"]
        expected = table.loc[table["unique_id"] == name, "forecast"]
        assert replay(folder, 8)[:, 0] == pytest.approx(expected, rel=1e-9)
