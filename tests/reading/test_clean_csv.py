"""The fast path gives what the careful one gives: the same table, record, notices or error."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdecast.errors import QdecastError
from qdecast.reading import clean_csv
from qdecast.reading.context import Context
from qdecast.reading.read import inspect_table
from qdecast.reading.sources import chunks

TIMES = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%Y-%m-%d %H:%MZ", "%Y%m%d%H"]
ODD_CELLS = ["", "NA", "nan", " 7 ", "-9999", "1.000", "1e3", "inf", "3.1*", "x", "é", "e\u0301"]
ODD_CELLS += ['"', '"a,b"', '"1"2', "#", "% a", "1,5", "2020-02-30", "0000-01-01", "\r", "\ufeff"]
ODD_LINES = ["", "# note", "Total,1", ",", ",,", "ds,y", "unique_id,ds,y", "1", "\x1a"]


def random_file(rng, spoilt):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    count, names = rng.integers(60, 140), pick([], [], ["a", "Zürich"], ["1", "2", "3"])
    times = pd.date_range("2020-01-13", periods=count, freq=pick("h", "D")).strftime(pick(*TIMES))
    columns = {}
    if names:
        columns[pick("unique_id", "station")] = pick(np.repeat, np.tile)(names, count)
    if rng.random() < 0.85:
        times = pick(times, times, times, np.arange(count).astype(str))
        in_runs = not names or next(iter(columns.values()))[1] == names[0]
        columns[pick("ds", "time")] = (np.tile if in_runs else np.repeat)(times, len(names) or 1)
    for name in pick(["y"], ["load"], ["north", "south"]):
        form = pick("{:.0f}", "{:.3f}", "{:.1f}", "{}")
        columns[name] = list(map(form.format, rng.normal(500, 300, count * (len(names) or 1))))
    rows = [list(columns)][: pick(1, 1, 1, 0)] + list(
        map(list, zip(*columns.values(), strict=True))
    )
    if spoilt == "cell":
        row = pick(0, 1, -1, *rng.integers(len(rows), size=4))
        rows[row][rng.integers(len(columns))] = pick(*ODD_CELLS)
    delimiter, quote = pick(*",,;\t"), pick("", "", '"')
    lines = [delimiter.join(f"{quote}{cell}{quote}" for cell in row) for row in rows]
    if spoilt == "line":
        lines.insert(pick(0, 1, len(lines), *rng.integers(len(lines), size=2)), pick(*ODD_LINES))
    end = pick("\n", "\r\n")
    return (pick("", "", "\ufeff") + end.join(lines) + end * pick(0, 1, 1, 2)).encode()


def outcome(data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table, facts = inspect_table(io.BytesIO(data))
        except QdecastError as error:
            return str(error)
    told = [str(warning.message) for warning in caught]
    return table.astype(str).to_numpy().tolist(), table.dtypes.tolist(), table.attrs, facts, told


@pytest.mark.parametrize(("spoilt", "fewest"), [(None, 17), ("cell", 6), ("line", 0)])
def test_both_paths_agree(spoilt, fewest, monkeypatch):
    rng, taken = np.random.default_rng(1), 0
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1500)
    for _ in range(20):
        data = random_file(rng, spoilt)
        monkeypatch.setattr(clean_csv, "SMALLEST", 2**30)
        careful = outcome(data)
        monkeypatch.setattr(clean_csv, "SMALLEST", 0)
        if clean_csv.clean_sheet(data, Context()) is not None:
            taken += 1
            assert outcome(data) == careful, data
    assert taken >= fewest


def test_a_clean_file_is_never_held_as_text(monkeypatch, read):
    monkeypatch.setattr(chunks.Chunks, "column", lambda *_: pytest.fail("The text was split again"))
    monkeypatch.setattr("qdecast.reading.read.decode", lambda *_: pytest.fail("Not fast"))
    days = pd.date_range("2000", periods=2500).repeat(2)
    table = pd.DataFrame({"date": days, "store": [7, 8] * 2500, "sold": np.arange(5000) % 11})
    found = read(table.to_csv(index=False))
    assert found.y.tolist() == table.sort_values(["store", "date"]).sold.tolist()


@given(st.lists(st.tuples(st.text("ab", max_size=20), st.integers(1, 6)), min_size=1, max_size=12))
def test_runs_of_names_are_encoded_as_they_are(runs):
    names = [name for name, count in runs for _ in range(count)]
    text = "".join(f"{name},{row}\n" for row, name in enumerate(names)).encode()
    ((_, (cells, _)),) = chunks.Chunks(text, 0, ",", 2)
    assert cells.encoded().to_pylist() == names
