import csv
import json
import subprocess
import sys
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from qdecast.errors import QdecastError
from qdecast.outputs import atomic_path, write_text
from qdecast.reading.read import read_table
from qdecast.series.writing import safe_names, write_table

NAMES = ["=1+1", "+a", "-b", "@c", "#1", 'say "x", y', "007", "NA"]
TIMES = pd.date_range("2022-10-30", periods=5, freq="h", tz="Europe/Berlin", unit="us")
TABLE = pd.DataFrame(
    {
        "unique_id": np.repeat(NAMES, 5),
        "ds": [*TIMES] * len(NAMES),
        "forecast": np.random.default_rng(0).normal(size=5 * len(NAMES)),
        "lo-80": -1.0,
    }
)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "csv.gz", "parquet", "json", "jsonl.gz"])
def test_forecast_reads_back_exactly(tmp_path, notices, suffix):
    write_table(TABLE, tmp_path / f"out.{suffix}")
    table = read_table(tmp_path / f"out.{suffix}")
    assert table.to_numpy().tolist() == TABLE.iloc[:, :3].to_numpy().tolist()


def test_formulas_stay_text_and_numbers_stay_numbers(capsys):
    write_table(pd.DataFrame({"=h": ["=1+1", "\tx", " @y", "a\r=b", "ok"], "y": -1.5}), None)
    rows = list(csv.reader(capsys.readouterr().out.splitlines(keepends=True)))
    assert [row[0] for row in rows] == ["'=h", "'=1+1", "'\tx", "' @y", "a\n=b", "ok"]
    assert rows[1][1] == "-1.5"


def test_json_is_strict(tmp_path):
    write_table(pd.DataFrame({"unique_id": [7, 8], "y": [np.nan, np.inf]}), tmp_path / "out.json")
    records = json.loads((tmp_path / "out.json").read_text())
    assert records == [{"unique_id": 7, "y": None}, {"unique_id": 8, "y": None}]


def test_unwritable_format_is_refused(tmp_path):
    with pytest.raises(QdecastError, match=r"\.ods.*\.xlsx"):
        write_table(TABLE, tmp_path / "out.ods")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(28, "No space left"), QdecastError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_failure_leaves_the_old_file(tmp_path, monkeypatch, failure, raised):
    def fail_halfway(table, path, **options):
        path.write_text("half")
        raise failure

    path = tmp_path / "out.csv"
    path.write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fail_halfway)
    with pytest.raises(raised):
        write_table(TABLE, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_safe_names(tmp_path):
    names = ["../x", "..", ".", "", "/etc", "a\\b", "A", "a", "a_2", "CON", "é" * 300, "x\0", 7]
    safe = safe_names(names)
    assert len({name.casefold() for name in safe}) == len(names)
    assert safe[6:10] == ["A", "a_2", "a_2_2", "_CON"]
    for name in safe:
        (tmp_path / name).mkdir()
    assert len(list(tmp_path.iterdir())) == len(names)


def test_safe_names_fit_the_file_system_encoding(monkeypatch):
    monkeypatch.setattr("sys.getfilesystemencoding", lambda: "latin-1")
    assert safe_names(["Zürich", "東京", "大阪"]) == ["Zürich", "__", "___2"]


@pytest.mark.parametrize(
    "times",
    [
        pd.timedelta_range("23h", periods=4, freq="30min"),
        pd.Index([0.5, 0.75, 1.0]),
        pd.date_range("2300", periods=3, freq="YS", unit="us"),
        *(pd.period_range("2020", periods=3, freq=freq) for freq in "QMW"),
    ],
)
def test_each_kind_of_time_reads_back(tmp_path, notices, times):
    write_table(pd.DataFrame({"unique_id": 7, "ds": times, "forecast": 1.5}), tmp_path / "out.csv")
    expected = times.start_time if isinstance(times, pd.PeriodIndex) else times
    assert read_table(tmp_path / "out.csv").ds.tolist() == expected.tolist()


def test_a_workbook_has_real_dates_and_names_that_stay_text(tmp_path, notices):
    table = TABLE.assign(end=pd.Timestamp("1850-01-01"), code=10**17 + 1, State=None)
    write_table(table, tmp_path / "plan.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "plan.xlsx").active.iter_rows()
    assert [cell.value for cell in header] == list(table.columns)
    assert [(row[0].value, row[0].data_type) for row in rows[::5]] == [(n, "s") for n in NAMES]
    assert (rows[1][1].value, rows[1][1].is_date) == (datetime(2022, 10, 30, 1), True)
    assert [row[2].value for row in rows] == pytest.approx(TABLE["forecast"], rel=1e-15)
    assert [cell.value for cell in rows[0][4:]] == ["1850-01-01 00:00:00", str(10**17 + 1), None]
    assert "on the clock of Europe/Berlin" in notices()


def test_a_killed_save_is_cleared_but_a_running_one_is_not(tmp_path):
    script = (
        "import os, sys; from qdecast.outputs import atomic_path\n"
        "with atomic_path(sys.argv[1]) as scratch: scratch.write_text('half'); os._exit(9)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "model.json"], check=False)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["half"]
    with atomic_path(tmp_path / "other.json") as running:
        running.write_text("other")
        write_text(tmp_path / "model.json", "whole")
    assert sorted(file.read_text() for file in tmp_path.iterdir()) == ["other", "whole"]
