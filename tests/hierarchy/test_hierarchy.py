import io
import runpy
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import qdecast
from qdecast.forecasting.hierarchy.coherent import shrinkage
from qdecast.forecasting.hierarchy.reconcile import MinimumTrace
from qdecast.forecasting.hierarchy.totals import total_histories, totals_of
from qdecast.series.panel import to_panel

pytestmark = pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")

KEYS = ["state", "item"]
TIMES = pd.date_range("2019", periods=54, freq="MS")


def table_of(values, labels=None):
    labels = labels or list(product("NS", "abc"))
    parts = zip(labels, values, strict=False)
    return pd.concat(
        [pd.DataFrame({"state": s, "item": i, "ds": TIMES, "y": y}) for (s, i), y in parts],
        ignore_index=True,
    )


def assert_adds_up(table, column, by=("ds",)):
    parts = table.dropna(subset=KEYS)
    for kept in ([], ["state"], ["item"]):
        rows = table[(table[KEYS].notna() == [key in kept for key in KEYS]).all(axis=1)]
        sums = parts.groupby([*kept, *by])[column].sum()
        np.testing.assert_allclose(rows.groupby([*kept, *by])[column].sum(), sums, rtol=1e-12)


@pytest.fixture(scope="module")
def sales():
    """Six parts that share half of their variance."""
    rng = np.random.default_rng(0)
    season = 20 * np.sin(np.arange(54) * np.pi / 6)
    return table_of(100 + season + 4 * (rng.normal(size=(6, 54)) + rng.normal(size=54)))


@pytest.fixture(scope="module")
def model(sales):
    return qdecast.Forecaster(hierarchy=KEYS).fit(sales[sales["ds"] < "2023"])


def test_it_equals_the_formula_with_dense_matrices():
    rng = np.random.default_rng(0)
    members = [[0, 1, 2, 3], [0, 1], [2, 3], [0, 2], [1, 3]]
    sums = np.vstack([[np.isin(range(4), own) for own in members], np.eye(4)])
    variances, factors, base = (
        rng.uniform(1, 2, 9),
        rng.normal(size=(9, 3)),
        rng.normal(size=(9, 2)),
    )
    weights = np.linalg.inv(np.diag(variances) + factors @ factors.T)
    expected = sums @ np.linalg.solve(sums.T @ weights @ sums, sums.T @ weights @ base)
    free = np.tile([-np.inf, np.inf], (4, 1))
    np.testing.assert_allclose(
        MinimumTrace(members, variances, factors)(base, free, False), expected
    )


def test_the_shrinkage_equals_the_sum_over_all_pairs(monkeypatch):
    monkeypatch.setattr("qdecast.forecasting.hierarchy.coherent._LEAST_SHRINKAGE", 0)
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(7, 30)) + rng.normal(size=30)
    errors /= np.sqrt(np.mean(errors**2, axis=1, keepdims=True))
    products = (errors[:, None] * errors)[~np.eye(7, dtype=bool)]
    expected = np.sum(products.var(axis=1, ddof=1) / 30) / np.sum(products.mean(axis=1) ** 2)
    assert shrinkage(errors) == pytest.approx(expected)


def test_nested_columns_give_no_crossed_totals():
    towns = [("N", "a"), ("N", "b"), ("S", "c"), ("S", "d")]
    parts = to_panel(table_of(np.ones((4, 54)), towns), labels=KEYS).series
    found = {total.name: total.members.tolist() for total in totals_of(parts, KEYS)}
    assert found == {"Total/Total": [0, 1, 2, 3], "N/Total": [0, 1], "S/Total": [2, 3]}
    assert [total.name for total in totals_of(parts, ["state"])] == ["Total", "N/Total", "S/Total"]


def test_a_late_part_counts_as_zero_and_only_small_gaps_are_bridged():
    values = np.repeat([[100.0], [2.0], [30.0]], 54, axis=1)
    values[0, 20] = values[1, 30] = np.nan
    parts = to_panel(table_of(values).drop(range(108, 118)), labels=KEYS).series
    total = total_histories(parts, KEYS)[0].values[:, 0]
    np.testing.assert_array_equal(total[[0, 10, 20, 30]], [102, 132, np.nan, 132])


def test_outputs_means_and_paths_add_up(model):
    table = model.predict(6)
    assert list(table.columns) == ["unique_id", "ds", *KEYS, "forecast"]
    assert table["unique_id"].nunique() == 6 + 1 + 2 + 3
    assert_adds_up(table, "forecast")
    assert_adds_up(model.predict(6, point="mean"), "forecast")
    assert_adds_up(model.predict(6, point="mean", over=3), "forecast")
    assert_adds_up(model.sample(6, paths=20), "y", ["ds", "path"])
    parts = model.components(6).query("ds >= '2023'").drop(columns=["unique_id", "ds", *KEYS])
    np.testing.assert_allclose(parts.sum(axis=1), table["forecast"])


def test_the_grand_total_has_the_spread_of_correlated_parts(model):
    total = model.predict(6, level=80).query("unique_id == 'Total/Total'")
    paths = model.sample(6, paths=400).query("unique_id == 'Total/Total'").groupby("ds")["y"]
    truth = 600 + 120 * np.sin(np.arange(6) * np.pi / 6)
    np.testing.assert_allclose(total["forecast"], truth, atol=30)
    # Independent parts would give 4·√12 = 14.
    assert paths.std().mean() == pytest.approx(4 * 42**0.5, rel=0.3)
    assert (total["hi-80"] - total["lo-80"]).mean() / 2.56 == pytest.approx(4 * 42**0.5, rel=0.3)


def test_counts_stay_whole_and_within_their_bounds():
    counts = np.random.default_rng(0).binomial(3, [[0.03], [0.1], [0.9], [0.95]], (4, 54))
    table = table_of(counts, list(product("NS", "ab")))
    model = qdecast.Forecaster(hierarchy=KEYS, bounds=(0, 3)).fit(table)
    paths = model.sample(3, paths=50)
    assert_adds_up(paths, "y", ["ds", "path"])
    assert set(paths.dropna()["y"]) == {0, 1, 2, 3}
    means = model.predict(3, point="mean", level=95).set_index("unique_id")
    assert means["forecast"]["Total/Total"].mean() == pytest.approx(5.94, abs=0.4)
    assert means["hi-95"]["S/Total"].max() == 6


def test_a_saved_model_updates_its_totals(sales, model, tmp_path):
    model.save(tmp_path / "model.json")
    loaded = qdecast.load(tmp_path / "model.json")
    assert_frame_equal(loaded.predict(3, level=80), model.predict(3, level=80))
    later = sales[sales["ds"] >= "2023"]
    with pytest.raises(qdecast.QdecastError, match=r"must end at the same time.*'S/c'"):
        loaded.update(later[:-1])
    table = loaded.update(later).predict(3)
    assert table["ds"].min() == pd.Timestamp("2023-07") and table["ds"].nunique() == 3
    assert_adds_up(table, "forecast")
    assert len(loaded.history) == len(sales)


@pytest.mark.parametrize("refit", [True, False])
def test_a_backtest_scores_the_totals_too(sales, refit):
    # The last part begins between the two origins, and takes its group's season.
    data = sales.query("item != 'c'").drop(range(216, 265))
    model = qdecast.Forecaster(hierarchy=KEYS, pool=True)
    rows = model.backtest(3, data=data, origins=2, refit=refit).forecasts
    assert rows["cutoff"].nunique() == 2
    assert (rows["unique_id"] == "S/b").sum() == 3
    last = rows[rows["cutoff"] == rows["cutoff"].max()]
    assert_adds_up(last, "forecast")
    assert_adds_up(last, "y")


def test_the_total_of_a_new_state_borrows_the_season_too(sales):
    table = sales[(sales["state"] == "N") | (sales["ds"] >= "2023-04")].query("item != 'c'")
    model = qdecast.Forecaster(hierarchy=KEYS, pool="item").fit(table)
    forecast = model.predict(12).set_index("unique_id")["forecast"]
    truth = 200 + 40 * np.sin(np.arange(54, 66) * np.pi / 6)
    np.testing.assert_allclose(forecast["S/Total"], truth, rtol=0.1)


def test_an_input_of_the_parts_drives_their_total():
    rng = np.random.default_rng(0)
    offer = rng.random((2, 54)) < 0.3
    table = table_of(50 + 20 * offer + rng.normal(size=(2, 54))).assign(offer=1.0 * offer.ravel())
    past, future = table[table["ds"] < "2023"], table[table["ds"] >= "2023"]
    model = qdecast.Forecaster(hierarchy=KEYS, inputs="offer").fit(past)
    total = model.predict(6, inputs=future.drop(columns="y"))["forecast"][-6:]
    np.testing.assert_allclose(total, 100 + 20 * offer[:, 48:].sum(axis=0), atol=2.5)


def test_the_export_replays_the_reconciled_forecast(sales, tmp_path, capsys):
    model = qdecast.Forecaster(hierarchy=KEYS, max_channels=2).fit(sales[:108])
    model.export(tmp_path / "export", horizon=2)
    runpy.run_path(str(tmp_path / "export/reconcile.py"), run_name="__main__")
    replayed = pd.read_csv(io.StringIO(capsys.readouterr().out)).sort_values(["unique_id", "ds"])
    expected = model.predict(2).sort_values(["unique_id", "ds"])
    np.testing.assert_allclose(replayed["forecast"], expected["forecast"], rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.rename(columns={"item": "product"}), "item"),
        (lambda t: t.assign(unique_id=t["item"] + (t["ds"] > "2021").astype(str)), "two values"),
        (lambda t: t[:-2], "Most end at 2023-06-01, but not 'S/c'"),
        (lambda t: t.replace({"item": {"c": "Total"}}), "counted twice"),
        (lambda t: t[(t["item"] != "c") | (t["ds"].dt.month % 3 == 0)], "one time step"),
    ],
)
def test_parts_that_cannot_be_added_are_refused(sales, change, message):
    with pytest.raises(qdecast.QdecastError, match=message):
        qdecast.Forecaster(hierarchy=KEYS).fit(change(sales))
