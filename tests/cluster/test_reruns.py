"""Reruns, failures and refusals: nothing stale is reused, and nothing is lost."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from qdecast import Forecaster, QdecastError, QdecastWarning, cluster
from qdecast.progress import listening

pytestmark = pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def three(table):
    return table[:120].copy()


def interrupt(label, done, total):
    if label == "Partitions" and done == 2:
        raise KeyboardInterrupt


def contents(*folders):
    return {file: file.read_bytes() for name in folders for file in Path(name).glob("part-*")}


def test_only_what_changed_is_done_again(three, write, assert_holds):
    def skipped(horizon=2, **more):
        return cluster.forecast("data", horizon, out="f", save="m", **more).skipped

    write(three)
    assert [skipped(), skipped()] == [0, 3]
    three.loc[50, "y"] += 1
    write(three)
    assert skipped() == 2
    Path("f/part-00000.parquet").write_text("damaged")
    Path("m/part-00002.json").unlink()
    assert skipped() == 1
    assert_holds("f", Forecaster().fit(three, horizon=2).predict(2))
    Path("data/0.parquet").unlink()
    assert skipped() == 2
    assert set(pd.read_parquet("f")["unique_id"]) == {"b", "c"}
    assert not Path("m/part-00000.json").exists()
    assert [skipped(3), skipped(3, forecaster=Forecaster(bounds=(0, 99)))] == [0, 0]


def test_a_forecast_is_not_reused_once_its_model_has_changed(three, write):
    cluster.forecast(write(three.drop(index=[39, 79, 119])), 1, out="f", save="m")
    assert [cluster.predict("m", 1, out="g").skipped for _ in range(2)] == [0, 3]
    cluster.update("m", three[79:80])
    assert cluster.predict("m", 1, out="g").skipped == 2


def test_an_interrupted_run_is_known_and_resumes(three, write, assert_holds):
    with pytest.raises(KeyboardInterrupt), listening(interrupt):
        cluster.forecast(write(three), 2, out="f", save="m")
    with pytest.raises(QdecastError, match="did not finish"):
        cluster.predict("m", 2, out="g")
    assert cluster.forecast("data", 2, out="f", save="m").skipped == 2
    assert_holds("f", Forecaster().fit(three, horizon=2).predict(2))
    later = three[39::40].assign(ds=pd.Timestamp("2024-02-10"))
    with pytest.raises(KeyboardInterrupt), listening(interrupt):
        cluster.update("m", later)
    with pytest.warns(QdecastWarning, match="last update .* did not finish"):
        assert cluster.update("m", later).skipped == 2


def test_failures_are_a_table_and_cost_only_their_own(table, write):
    rows = table.astype({"y": str}).drop(index=range(43, 80))
    rows.loc[130, "y"] = "1.2.3"
    Path(write(rows, files=1), "torn.parquet").write_bytes(b"PAR1 and no more")
    table[:5].drop(columns="y").assign(unique_id="z").to_parquet("data/z.parquet")
    for skipped in (0, 1):
        outcome = cluster.forecast("data", 2, out="f")
        failures = outcome.failures.fillna("").set_index(["unique_id", "file"])["reason"]
        assert (outcome.series, outcome.skipped, len(failures)) == (4, skipped, 4)
    assert "too short" in failures["b", ""] and "1.2.3" in failures["d", ""]
    assert "Parquet" in failures["", "torn.parquet"] and "'y'" in failures["", "z.parquet"]
    assert pd.read_csv("f/_failures.csv")["reason"].tolist() == failures.tolist()


def test_a_damaged_model_fails_alone_and_is_not_replaced(three, write):
    cluster.forecast(write(three), 1, out="f", save="m")
    Path("m/part-00000.json").write_text("{")
    Path("m/part-00001.json").unlink()
    assert cluster.update("m", "data").failures["unique_id"].tolist() == ["a", "b"]
    assert Path("m/part-00000.json").read_text() == "{"


def test_a_run_in_which_nothing_succeeds_leaves_the_old_results(three, write):
    cluster.forecast(write(three), 1, out="f", save="m")
    before = contents("f", "m")
    with pytest.raises(QdecastError, match=r"(?s)Nothing succeeded.*shorter than one step"):
        cluster.forecast("data", "1h", out="f", save="m")
    with pytest.raises(QdecastError, match="too short"):
        cluster.forecast(write(three[::10], "few"), 1, out="f", save="m")
    assert contents("f", "m") == before
    assert cluster.predict("m", 1, out="g").series == 3


def test_two_updates_at_once_lose_nothing(table, write):
    cluster.forecast(write(table[:38], files=1), 1, out="f", save="m")
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda row: cluster.update("m", table[row : row + 1]), [38, 39]))
    document = json.loads(Path("m/part-00000.json").read_text())
    assert document["series"][0]["values"] == [table["y"][:40].tolist()]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"out": "data"}, "used twice"),
        ({"out": "data/f"}, "lies in"),
        ({"out": "f", "save": "f"}, "used twice"),
        ({"out": "own"}, "did not write"),
        ({"out": "f.csv"}, "name of a folder"),
        ({"out": "f", "horizon": 0}, "from 1 up"),
        ({"out": "f", "value": "sales"}, "No column is named 'sales'"),
        ({"out": "f", "time": "none", "value": "y"}, "no time column"),
        ({"out": "f", "forecaster": Forecaster(joint=True)}, "Joint series"),
        ({"out": "f", "data": "own"}, "no Parquet files"),
        ({"out": "f", "data": "absent"}, "There is no"),
        ({"out": "f", "data": "s3://bucket/data"}, "an address"),
        ({"out": "f", "workers": 0}, "must be a count"),
    ],
)
def test_refusals_name_the_cause(three, write, arguments, message):
    Path("own").mkdir()
    Path("own/notes.txt").write_text("mine")
    with pytest.raises(QdecastError, match=message):
        cluster.forecast(**{"data": write(three), "horizon": 1, **arguments})
    assert [file.name for file in Path("own").iterdir()] == ["notes.txt"]
    assert len(list(Path("data").iterdir())) == 3


def test_a_version_1_folder_opens():
    shutil.copytree(SAMPLES / "v1-models", "m")
    cluster.update("m", SAMPLES / "v1-later.csv", 3, out="f")
    assert pd.read_parquet("f")["forecast"].tolist() == pytest.approx([4, 1, 2, 8, 2, 4], abs=1e-3)
    manifest = Path("m/_manifest.json")
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(QdecastError, match="newer qdecast"):
        cluster.predict("m", 1, out="f")
