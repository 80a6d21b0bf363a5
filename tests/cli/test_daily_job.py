"""The command line as a scheduled job uses it."""

import errno
import io
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qdecast

HOURS = pd.date_range("2024-01-01", periods=24 * 40, freq="h")
METER = pd.DataFrame({"time": HOURS, "kwh": 6 + np.sin(2 * np.pi * HOURS.day_of_week / 7)})
DAYS = pd.date_range("2024-01-01", periods=120)
WAVE = pd.DataFrame({"date": DAYS, "level": 10 + np.sin(np.arange(120) / 3)})


def table_of(result):
    return pd.read_csv(io.StringIO(result.stdout))


def test_new_files_are_read_as_the_first_was(run):
    for name, rows in {"old": METER[:-48], "new": METER[-48:-24], "none": METER[:0]}.items():
        rows.to_csv(f"{name}.csv", index=False)
    run("forecast old.csv --freq 1d --aggregate sum --horizon 1 --save m.json")
    run("update m.json none.csv")
    table = table_of(run("update m.json new.csv --horizon 1"))
    assert qdecast.load("m.json").history["y"].iloc[-1] == pytest.approx(
        METER["kwh"][-48:-24].sum()
    )
    assert table["forecast"][0] == pytest.approx(METER["kwh"][-24:].sum(), rel=0.01)


@pytest.mark.parametrize("overlap", [0, 72])
def test_exports_that_cut_days_in_two_give_whole_sums(run, overlap):
    meter = METER.assign(kwh=METER["kwh"] + np.arange(len(METER)) % 5)
    sums, ends = meter.groupby(HOURS.date)["kwh"].sum(), range(24 * 36 + 7, 24 * 39, 24)
    meter[: ends[0]].to_csv("old.csv", index=False)
    run("forecast old.csv --freq 1d --aggregate sum --horizon 1 --save m.json")
    for end in [*ends[1:], len(meter) - 17, len(meter)]:
        meter[end - 24 - overlap : end].to_csv("new.csv", index=False)
        run("update m.json new.csv")
        saved = Path("m.json").read_bytes()
        run("update m.json new.csv")
        assert Path("m.json").read_bytes() == saved
        assert qdecast.load("m.json").history["y"].tolist() == pytest.approx(sums[: end // 24])


def test_a_new_series_that_comes_a_row_a_day_is_added_on_its_eighth(run):
    long = WAVE.set_axis(["ds", "y"], axis=1)
    pd.concat([long[:100].assign(unique_id="a"), long[98:100].assign(unique_id="b")]).to_csv(
        "old.csv", index=False
    )
    run("forecast old.csv --horizon 1 --save m.json", status=3)
    for day in (100, 100, 101, 102, 103, 104, 105):
        long[day : day + 1].assign(unique_id="b").to_csv("new.csv", index=False)
        run("update m.json new.csv", status=3 if day < 105 else 0)
    history = qdecast.load("m.json").history.query("unique_id == 'b'")
    assert history["ds"].tolist() == DAYS[98:106].tolist()
    assert history["y"].tolist() == pytest.approx(long["y"][98:106])


def test_one_series_rows_never_go_into_another(run):
    long = WAVE.set_axis(["ds", "y"], axis=1)
    long[:100].assign(unique_id="a").to_csv("a.csv", index=False)
    long[100:].assign(unique_id="b").to_csv("b.csv", index=False)
    run("forecast a.csv --horizon 1 --save m.json")
    run("update m.json b.csv")
    assert qdecast.load("m.json").history["unique_id"].value_counts().to_dict() == {
        "a": 100,
        "b": 20,
    }


def test_a_file_without_times_is_not_taken_in_twice(run):
    for name, rows in {"old": WAVE[:90], "new": WAVE[90:100], "all": WAVE}.items():
        rows[["level"]].to_csv(f"{name}.csv", index=False)
    run("forecast old.csv --horizon 1 --save m.json")
    for name in ("new", "new", "all", "all"):
        run(f"update m.json {name}.csv")
    assert qdecast.load("m.json").history["y"].tolist() == pytest.approx(WAVE["level"])


def test_one_file_is_enough_when_it_ends_with_the_inputs(run):
    rng = np.random.default_rng(0)
    rain = rng.uniform(0, 1, 120)
    table = WAVE.assign(level=WAVE["level"] + 2 * rain + rng.normal(0, 0.02, 120), rain=rain)
    for name, known in {"old": 100, "new": 105}.items():
        rows = table[: known + 10].assign(level=table["level"][:known])
        rows.to_csv(f"{name}.csv", index=False)
    facts = " ".join(run("inspect old.csv --input rain").stdout.split())
    assert "rows 100 gaps 0" in facts and "future rows 10, to 2024-04-19" in facts
    first = run("forecast old.csv --input rain --horizon 10 --save m.json --components parts.csv")
    assert table_of(first)["forecast"].tolist() == pytest.approx(table["level"][100:110], abs=0.2)
    assert pd.read_csv("parts.csv")["rain"].corr(table["rain"][:110]) > 0.99
    assert run("predict m.json --horizon 10").stdout == first.stdout
    later = table_of(run("update m.json new.csv --horizon 10"))["forecast"]
    assert later.tolist() == pytest.approx(table["level"][105:115], abs=0.2)
    assert "step 11 of 11" in run("predict m.json --horizon 11", status=2).stderr
    table[105:106].to_csv("bare.csv", index=False)
    assert "step 10 of 10" in run("update m.json bare.csv --horizon 10", status=2).stderr
    assert len(qdecast.load("m.json").history) == 106


def test_a_series_without_future_inputs_holds_up_no_other(run):
    rng = np.random.default_rng(0)
    rain = rng.uniform(0, 1, 120)
    table = pd.DataFrame({"ds": DAYS, "y": 5 + 2 * rain + rng.normal(0, 0.02, 120), "rain": rain})
    pd.concat([table[:100].assign(unique_id=name) for name in "ab"]).to_csv("old.csv", index=False)
    table[100:103][["ds", "rain"]].to_csv("ahead.csv", index=False)
    run("forecast old.csv --input rain --future ahead.csv --horizon 3 --save m.json")
    table[100:101].assign(unique_id="a").to_csv("new.csv", index=False)
    table[101:104][["ds", "rain"]].assign(unique_id="a").to_csv("ahead.csv", index=False)
    result = run("update m.json new.csv --future ahead.csv --horizon 3", status=3)
    assert table_of(result)["forecast"].tolist() == pytest.approx(table["y"][101:104], abs=0.1)
    assert "of b has no value for 2024-04-10" in result.stderr
    assert set(qdecast.load("m.json").models) == {"a", "b"}


def test_an_update_waits_for_another_and_loses_nothing(run):
    WAVE[:100].to_csv("old.csv", index=False)
    WAVE[110:].to_csv("late.csv", index=False)
    run("forecast old.csv --horizon 1 --save m.json")
    other = threading.Thread(target=run, args=["update m.json late.csv"])
    with qdecast.locked("m.json"):
        model = qdecast.load("m.json")
        other.start()
        other.join(0.5)
        model.update(WAVE[100:110]).save("m.json")
    other.join()
    assert qdecast.load("m.json").history["y"].count() == 120


def test_files_are_written_though_nobody_reads_the_output(run):
    WAVE.to_csv("old.csv", index=False)
    gone, pipe = os.pipe()
    os.close(gone)
    line = "forecast old.csv --horizon 9 --components parts.csv --save m.json"
    done = subprocess.run(
        [sys.executable, "-m", "qdecast", *line.split()], stdout=pipe, stderr=pipe
    )
    os.close(pipe)
    assert done.returncode == 0 and len(pd.read_csv("parts.csv")) == 129


def test_redirected_standard_input_is_not_written_over(run):
    WAVE.to_csv("old.csv", index=False)
    line = "forecast - --horizon 3 --out old.csv"
    with Path("old.csv").open() as file:
        command = [sys.executable, "-m", "qdecast", *line.split()]
        done = subprocess.run(command, stdin=file, capture_output=True, text=True)
    assert done.returncode == 2 and "standard input" in done.stderr
    assert len(pd.read_csv("old.csv")) == 120


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        (MemoryError(), "Out of memory"),
        (OSError(errno.EAGAIN, "Resource temporarily unavailable"), "fewer workers"),
        (OSError(errno.ENOSPC, "No space left on device"), "Free some space"),
    ],
)
def test_each_shortage_gets_its_own_remedy(run, monkeypatch, fault, remedy):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(qdecast.Forecaster, "fit", fail)
    message = run("forecast example:co2 --horizon 1", status=1).stderr
    assert remedy in message and ("Free some space" in message) == (remedy == "Free some space")


def test_an_update_lists_surprises_exits_on_an_alert_and_refuses_another_unit(run):
    WAVE[:100].to_csv("old.csv", index=False)
    run("forecast old.csv --horizon 1 --save m.json")
    WAVE[100:104].to_csv("fine.csv", index=False)
    run("update m.json fine.csv --alerts a.csv")
    assert pd.read_csv("a.csv")["expected"].tolist() == pytest.approx(WAVE["level"][100:104], 0.01)
    saved = Path("m.json").read_bytes()
    WAVE[104:108].assign(level=1000 * WAVE["level"]).to_csv("kilo.csv", index=False)
    assert "--force" in run("update m.json kilo.csv", status=2).stderr
    assert Path("m.json").read_bytes() == saved
    run("update m.json kilo.csv --force --save insisted.json")
    WAVE[104:108].assign(level=WAVE["level"][104:108] * [1, 1, 0.7, 1]).to_csv(
        "low.csv", index=False
    )
    run("update m.json low.csv --alerts a.csv", status=4)
    assert pd.read_csv("a.csv")["alert"].tolist() == [False, False, True, False]
    assert len(qdecast.load("m.json").history) == 108


def test_a_planner_gets_totals_chances_and_paths_as_in_python(run):
    noise = np.random.default_rng(0).normal(0, 0.3, 120)
    WAVE.assign(level=WAVE["level"] + noise).to_csv("old.csv", index=False)
    flags = "--over 1w --how max --quantiles 0.1,0.95 --above 11 --below 9 --point mean"
    table = table_of(run(f"forecast old.csv --horizon 2024-05-13 {flags} --save m.json"))
    model = qdecast.load("m.json")
    asked = {"how": "max", "quantiles": [0.1, 0.95], "above": 11, "below": 9, "point": "mean"}
    expected = model.predict(14, over=7, **asked)
    assert list(table) == list(expected)
    assert table.iloc[:, 3:].to_numpy() == pytest.approx(expected.iloc[:, 3:].to_numpy())
    paths = table_of(run("predict m.json --horizon 3 --paths 4 --seed 2"))
    assert paths["y"].tolist() == pytest.approx(model.sample(3, 4, seed=2)["y"])
    assert "second run" in run("predict m.json --horizon 3 --paths 4 --level 80", status=2).stderr
    assert "0 and 1" in run("forecast old.csv --horizon 3 --quantiles 95", status=2).stderr


def test_a_backtest_takes_cutoffs_and_writes_its_forecasts_and_its_scores_by_lead(run):
    WAVE.to_csv("old.csv", index=False)
    flags = "--cutoffs 2024-03-01,2024-04-01 --no-refit --forecasts f.csv --by-lead l.csv"
    assert "quantile_loss" in table_of(run(f"backtest old.csv --horizon 3 {flags}"))
    assert pd.read_csv("f.csv")["ds"][::3].tolist() == ["2024-03-02", "2024-04-02"]
    assert pd.read_csv("l.csv").query("method == 'qdecast'")["lead"].tolist() == [1, 2, 3]


def test_missing_future_inputs_are_refused_before_the_fit(run):
    WAVE.assign(rain=np.arange(120) % 7).to_csv("old.csv", index=False)
    assert "--future" in run("forecast old.csv --input rain --horizon 3 --save m.json", 2).stderr
    assert not Path("m.json").exists()
