"""Labels, past inputs, and future inputs that are keyed, thinned or split into scenarios."""

import numpy as np
import pandas as pd
import pytest

from qdecast import QdecastError, QdecastWarning
from qdecast.reading.read import read_next, read_scenarios, read_series, read_table
from qdecast.series.future import future_inputs
from qdecast.series.panel import to_panel

pytestmark = pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")

KEYS = ["State", "Industry"]
DAYS = pd.date_range("2024-01-01", periods=8)


def shops(days=DAYS[:5]):
    index = pd.MultiIndex.from_product([["N", "S"], ["food", "toys"], days], names=[*KEYS, "ds"])
    table = index.to_frame(index=False)
    return table.assign(y=table.index + 1.0, rain=table.index * 2.0, heat=table.index * 3.0)


@pytest.mark.parametrize("way", ["frame", "shuffled", "indexed", "series", "table", "ids"])
def test_labels_name_the_series_and_past_inputs_stay_apart(way, tmp_path):
    shops().to_csv(path := tmp_path / "shops.csv", index=False)
    columns = {"inputs": ["heat"], "past_inputs": ["rain"]}
    data = {
        "frame": shops,
        "shuffled": lambda: shops().sample(frac=1, random_state=0),
        "indexed": lambda: shops().set_index([*KEYS, "ds"]),
        "series": lambda: read_series(path, labels=KEYS, **columns),
        "table": lambda: read_table(path, labels=KEYS, **columns),
        "ids": lambda: read_table(path, **columns),
    }[way]()
    one = {one.name: one for one in to_panel(data, labels=KEYS, **columns).series}["S/food"]
    assert one.labels == {"State": "S", "Industry": "food"}
    assert one.values[:, 0].tolist() == [11, 12, 13, 14, 15]
    assert one.past_inputs[:, 0].tolist() == [20, 22, 24, 26, 28]
    assert one.inputs[:, 0].tolist() == [30, 33, 36, 39, 42]
    assert one.head(2).past_inputs.shape == (2, 1)


def test_a_file_keeps_a_label_that_does_not_name_its_series(tmp_path):
    shops().to_csv(path := tmp_path / "shops.csv", index=False)
    panel = to_panel(read_series(path, labels="industry"), labels=["industry"])
    assert [(one.name, one.labels["industry"]) for one in panel.series][1] == ("N/toys", "toys")
    shops(DAYS[5:6]).replace({"State": {"S": "W"}}).to_csv(path, index=False)
    rows = read_next(path, panel.record, panel.series)
    after = to_panel(rows, known=panel.series, labels=["industry"])
    assert [one.labels for one in after.series] == [{"industry": "food"}, {"industry": "toys"}]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(unique_id=t["State"]), "'N' has two values of Industry"),
        (lambda t: t.assign(State=t["State"].where(t.index > 4)), "has no State"),
        (lambda t: t.drop(columns="State"), "no column 'State'"),
        (lambda t: t.assign(unique_id=t.index // 5).drop(columns="State"), "no column 'State'"),
    ],
)
def test_faulty_labels_are_refused(change, message):
    with pytest.raises(QdecastError, match=message):
        to_panel(change(shops()), labels=KEYS)


def test_newer_rows_may_leave_out_the_name_or_the_labels_but_not_change_them():
    known = to_panel(shops().assign(unique_id=np.arange(20) // 5), labels=KEYS).series
    rows = shops(DAYS[5:6])
    for given in (rows, rows.drop(columns=KEYS).assign(unique_id=range(4))):
        panel = to_panel(given, known=known, labels=KEYS)
        assert [(one.ids, one.labels) for one in panel.series] == [(k.ids, k.labels) for k in known]
    moved = to_panel(rows.assign(unique_id=range(4), State="N"), known=known, labels=KEYS)
    assert "was 'S', but is now 'N'" in moved.failures["2"]


@pytest.mark.parametrize("from_file", [False, True])
def test_scenarios_keyed_by_one_label_serve_all_its_series(from_file, tmp_path):
    shops().to_csv(path := tmp_path / "shops.csv", index=False)
    panel = to_panel(read_series(path, labels=KEYS, inputs="heat"), inputs=["heat"], labels=KEYS)
    index = pd.MultiIndex.from_product([["dry", "wet"], ["S", "N"], DAYS[5:7]])
    ahead = index.to_frame(index=False, name=["scenario", "State", "ds"]).assign(heat=range(8))
    ahead.to_csv(path, index=False)
    parts = read_scenarios(path if from_file else ahead, panel.record, panel.series, inputs="heat")
    assert list(parts) == ["dry", "wet"]
    futures = future_inputs(parts["wet"], ["heat"], panel.series, [2] * 4)
    assert [future[:, 0].tolist() for future in futures] == [[6, 7], [6, 7], [4, 5], [4, 5]]


def ahead(steps, count, freq="D", past=None):
    """The future of an input that counts the steps, when only some of them are given."""
    times = pd.date_range("2024-01-01", periods=200, freq=freq)
    history = pd.DataFrame({"ds": times[:24], "y": 1.0, "u": past or np.arange(-24.0, 0)})
    given = pd.DataFrame({"ds": times[24:][steps], "u": np.array(steps) % (2 if past else 999)})
    return future_inputs(given, ["u"], to_panel(history, inputs=["u"]).series, [count])[0][:, 0]


@pytest.mark.parametrize(
    ("steps", "freq", "expected"),
    [
        ([0, 1, 4, 5], "D", [0, 1, 2, 3, 4, 5]),
        ([2, 3], "D", [0, 1, 2, 3]),
        ([0, 1, 3], "D", [0, 1, 2]),
        ([5, 12, 19], "D", [*range(20), 19, 19]),
        ([0, 24], "h", [*range(25), *[24] * 23]),
        ([0, 1, 2, 5, 8, 14], "h", list(range(15))),
    ],
)
def test_short_gaps_and_coarser_steps_are_interpolated(steps, freq, expected):
    with pytest.warns(QdecastWarning, match="were interpolated"):
        assert ahead(steps, len(expected), freq).tolist() == expected


def test_a_flag_is_held_and_a_long_gap_or_an_early_end_is_refused():
    assert ahead([0, 1, 4], 5, past=[0, 1] * 12).tolist() == [0, 1, 1, 1, 0]
    for steps in ([0, 1, 2, 9], [0, 1, 2, 3, 4, 5, 6, 7, 8], [0, 9], [8, 9]):
        with pytest.raises(QdecastError, match="has no value for"):
            ahead(steps, 10)
