"""However the rows are divided among files, the results are those of one process."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qdecast
from qdecast import Forecaster, QdecastError, QdecastWarning, cluster

pytestmark = pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")


@pytest.fixture(scope="module")
def model(table):
    return Forecaster().fit(table, horizon=5)


@pytest.fixture(scope="module")
def driven(table):
    """Three series that follow a price, and whose last five rows have no value."""
    rows = table[table["unique_id"] < "d"].copy()
    rows["price"] = np.random.default_rng(1).uniform(1, 2, len(rows))
    return rows.assign(y=(rows["y"] + 3 * rows["price"]).where(rows["ds"] < "2024-02-05"))


def test_series_that_straddle_files_are_whole(table, model, write, assert_holds):
    outcome = cluster.forecast(write(table, files=4), 5, 80, out="f", save="m", components="c")
    assert (outcome.series, outcome.partitions, len(outcome.failures)) == (6, 4, 0)
    assert_holds("f", model.predict(5, 80))
    assert len(pd.read_parquet("c")) == 6 * 45
    cluster.predict("m", "9d", out="f")
    assert_holds("f", model.predict(9))
    assert list(qdecast.load("m/part-00000.json").models) == ["a", "b"]


def test_shuffled_rows_and_full_partitions(table, model, write, assert_holds, monkeypatch):
    monkeypatch.setattr("qdecast.cluster.sorting.MOST_SERIES", 4)
    monkeypatch.setattr("qdecast.cluster.sorting._READ_ROWS", 50)
    monkeypatch.setattr("qdecast.cluster.sorting._SORT_ROWS", 50)
    outcome = cluster.forecast(write(table.sample(frac=1, random_state=0)), 5, out="f")
    assert outcome.partitions == 2
    assert_holds("f", model.predict(5))


def test_hive_folders_give_names_and_times(table, model, assert_holds):
    names = dict(zip("abcdef", ["a/b", "x=1", "ü", "04", "5", "f"], strict=True))
    rows = pd.DataFrame({"shop": table["unique_id"].map(names), "sales": table["y"]})
    rows = rows.assign(year=2024, month=table["ds"].dt.month, day=table["ds"].dt.day)
    rows.to_parquet("data", partition_cols=["year", "month", "shop"])
    Path("data/_SUCCESS").touch()
    cluster.forecast("data", 5, out="f")
    assert_holds("f", model.predict(5).replace({"unique_id": names}))


def test_files_can_name_their_series(table, model, assert_holds):
    Path("data").mkdir()
    for name, rows in table.groupby("unique_id"):
        rows.set_index("ds")[["y"]].rename_axis(None).to_parquet(f"data/{name}.parquet")
    with pytest.raises(QdecastError, match="--id file"):
        cluster.forecast("data", 5, out="f")
    cluster.forecast("data", 5, out="f", id="file")
    assert_holds("f", model.predict(5))


@pytest.mark.parametrize("names", [[1, 2], ["1", "2"], ["1", "b"]])
def test_names_keep_their_type_in_every_partition(table, write, names):
    rows = table[:80].assign(unique_id=np.repeat(names, 40))
    cluster.forecast(write(rows, files=2), 1, out="f")
    assert pd.read_parquet("f")["unique_id"].tolist() == names


def test_a_dask_frame_is_computed_in_its_partitions(table, model, assert_holds):
    import dask.dataframe as dd

    frame = dd.from_pandas(table, npartitions=4)
    assert cluster.forecast(frame, 5, out="f").partitions == 4
    assert cluster.forecast(frame, 5, out="f").skipped == 4
    assert_holds("f", model.predict(5))
    assert len(dd.read_parquet("f")) == 30


def test_backtest_scores_are_those_of_one_process(table, write, assert_holds):
    cluster.backtest(write(table[:80], files=2), 4, out="s", origins=2)
    assert_holds("s", Forecaster().backtest(4, data=table[:80], origins=2).scores)


def test_updates_find_their_models_and_add_series(table, write, assert_holds):
    first = table[(table["ds"] < "2024-02-01") & (table["unique_id"] < "e")]
    later = table[(table["ds"] >= "2024-01-30") & (table["unique_id"] != "a")]
    short, rest = later[later["ds"] < "2024-02-03"], later[later["ds"] >= "2024-02-03"]
    cluster.forecast(write(first), 1, out="f", save="m")
    outcome = cluster.update("m", write(short.sort_values("ds"), "short", 2))
    assert sorted(outcome.failures["unique_id"]) == ["e", "f"]
    rest.to_csv("rest.csv", sep=";", decimal=",", index=False)
    with pytest.warns(QdecastWarning, match="no rows for 'a'"):
        cluster.update("m", "rest.csv", 3, out="f")
    expected = Forecaster().fit(first, horizon=1).update(short).update("rest.csv")
    assert_holds("f", expected.predict(3))
    again = cluster.update("m", "rest.csv", 3, out="f")
    assert again.skipped == again.partitions
    cluster.update("m", refit=True, save="m2")
    cluster.predict("m2", 3, out="f")
    assert_holds("f", expected.update(refit=True).predict(3))


def test_inputs_come_from_the_last_rows_or_another_source(driven, write, assert_holds):
    settings = {"inputs": ["price"], "holidays": "DE", "bounds": (0, 15)}
    known, ahead = driven.dropna(), driven[driven["y"].isna()].drop(columns="y")
    model = Forecaster(**settings).fit(known, horizon=5)
    cluster.forecast(write(driven), 5, out="f", save="m", forecaster=Forecaster(**settings))
    assert_holds("f", model.predict(5, inputs=ahead))
    ahead["price"] = ahead["price"].to_numpy()[::-1]
    cluster.predict("m", 5, out="f", future=write(ahead.sort_values("ds"), "ahead", 2))
    assert_holds("f", model.predict(5, inputs=ahead))
    (shared := ahead[:5].drop(columns="unique_id")).to_csv("shared.csv", index=False)
    cluster.predict("m", 5, out="f", future="shared.csv")
    assert_holds("f", model.predict(5, inputs=shared))
    failures = cluster.predict("m", 5, out="f", future=ahead[:9]).failures
    assert failures["unique_id"].tolist() == ["b", "c"]
    assert failures["reason"].str.contains("'price' of . has no value").all()
    assert set(pd.read_parquet("f")["unique_id"]) == {"a"}


def test_rows_are_aggregated_across_files(table, write, assert_holds):
    halves = [table[:80].assign(ds=table["ds"] + pd.Timedelta(hours=hour)) for hour in (0, 12)]
    cluster.forecast(write(pd.concat(halves), files=2), 2, out="f", freq="1d", aggregate="sum")
    assert_holds("f", Forecaster().fit(table[:80].assign(y=2 * table["y"]), horizon=2).predict(2))


def test_a_day_without_rows_changes_nothing(table, model, write, assert_holds):
    cluster.forecast(write(table, files=1), 5, out="f", save="m")
    table[:0].to_csv("none.csv", index=False)
    for empty in (write(table[:0], "none", 1), "none.csv"):
        with pytest.warns(QdecastWarning, match="no rows"):
            cluster.update("m", empty, 2, out="f")
        assert_holds("f", model.predict(2))


@pytest.mark.parametrize("save", [True, False])
def test_the_report_ranks_every_series_and_draws_the_least_trusted(table, write, save):
    rows = table[:80].replace({"unique_id": {"a": "17", "b": "<b>"}})
    cluster.forecast(write(rows, files=2), 4, out="f", save=save and "m", report="page.html")
    assert list(pd.read_parquet("f").columns) == ["unique_id", "ds", "forecast"]
    assert pd.read_parquet("f/_trust")["unique_id"].tolist() == ["17", "<b>"]
    page = Path("page.html").read_text("utf-8")
    assert page.count('data-fills="verdict"') == 2


def test_totals_paths_and_alerts_are_those_of_one_process(table, model, write, assert_holds):
    asked = {"over": 2, "quantiles": [0.9], "above": 18, "point": "mean"}
    cluster.forecast(write(table, files=2), 5, out="f", save="m", **asked)
    assert_holds("f", model.predict(5, **asked))
    cluster.predict("m", 2, out="f", paths=3, seed=7)
    paths = pd.read_parquet("f").sort_values(["unique_id", "path", "ds"])
    assert paths["y"].tolist() == model.sample(2, 3, seed=7)["y"].tolist()
    new = model.predict(1).rename(columns={"forecast": "y"})
    new.loc[new["unique_id"] == "c", "y"] *= 2
    assert cluster.update("m", new, alerts="a").alerts == 1
    assert pd.read_parquet("a").query("alert")["unique_id"].tolist() == ["c"]
