import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import qdecast
from qdecast import cluster
from qdecast.forecasting.pooling.lessons import gather, merged

KEYS = ["unique_id", "ds"]


def errors(model, future, **options):
    both = future.merge(model.predict(future["ds"].nunique(), level=80, **options), on=KEYS)
    inside = both["y"].between(both["lo-80"], both["hi-80"])
    return both.assign(error=(both["forecast"] - both["y"]).abs(), inside=inside)


@pytest.fixture(scope="module")
def pooled(waves):
    return qdecast.Forecaster(pool=True).fit(waves[0], horizon=4)


@pytest.fixture(scope="module")
def launched(shop):
    history, future = shop(gift_new=3, gift_young=20, food_new=3)
    return qdecast.Forecaster(pool="kind").fit(history), future


def test_related_series_gain_and_keep_honest_intervals(waves, pooled):
    apart = errors(qdecast.Forecaster().fit(waves[0], horizon=4), waves[1])
    together = errors(pooled, waves[1])
    assert together["error"].mean() < 0.93 * apart["error"].mean()
    assert together["inside"].mean() > max(apart["inside"].mean() - 0.05, 0.6)


def test_the_forecast_is_the_sum_of_its_banks(pooled):
    banks = pooled.banks["0"]
    assert list(banks) == ["cycles", "pool"]
    circuits = sum(bank.run(steps=4).values[1:] for bank in banks.values())
    np.testing.assert_allclose(pooled.predict(4)["forecast"][:4], circuits, atol=1e-9)


def test_unrelated_lone_and_exact_series_come_to_no_harm():
    noise = np.random.default_rng(2).normal(size=(2, 5, 60))
    y = np.vstack([10 + noise[0], noise[1].cumsum(axis=1), np.sin(np.arange(60) / 2)[None]])
    # The best forecasts and their variances are known, so no luck of the future enters.
    best = np.append(np.repeat([*[10] * 5, *y[5:10, -1]], 6), np.sin(np.arange(60, 66) / 2))
    variances = np.concatenate([np.ones(30), np.tile(np.arange(1, 7), 5), np.zeros(6)])

    def expected_errors(tables, pool):
        models = (qdecast.Forecaster(pool=pool).fit(table, horizon=6) for table in tables)
        forecast = np.concatenate([model.predict(6)["forecast"] for model in models])
        return np.sqrt((forecast - best) ** 2 + variances)

    apart = expected_errors([pd.DataFrame(y.T)], pool=False)
    for tables in ([pd.DataFrame(y.T)], y):
        pooled = expected_errors(tables, pool=True)
        assert pooled.mean() < 1.03 * apart.mean()
        assert pooled[-6:].max() < 1e-3


def test_the_sums_do_not_depend_on_order_or_batches(waves):
    state = qdecast.Forecaster(pool=True).fit(waves[0][:180])._state
    fits = [getattr(one, "own", one) for one in state.series]
    (whole,) = gather(state.settings, fits).values()
    (again,) = merged(gather(state.settings, own) for own in (fits[:2:-1], fits[:3])).values()
    assert np.array_equal(whole.products, again.products)
    assert np.array_equal(whole.traits, again.traits)


@pytest.mark.parametrize("name", ["gift_new", "gift_young", "food_new"])
def test_a_new_product_takes_the_season_of_its_own_group(launched, name):
    own = errors(*launched).query("unique_id == @name")
    assert (own["error"] / own["y"]).max() < 0.15
    peak = own["forecast"].iloc[11] / own["forecast"].iloc[1]
    assert peak == pytest.approx(2 if name.startswith("gift") else 1, rel=0.12)


def test_new_products_get_honest_intervals(launched):
    new = errors(*launched).query("unique_id.str.contains('_')")
    assert 0.6 < new["inside"].mean() < 0.95
    # The truth has a noise of 3%, and wanders by 1% a month, so knowing all would give 0.11.
    assert 0.1 < ((new["hi-80"] - new["lo-80"]) / new["y"]).mean() < 0.2


@pytest.mark.parametrize(("step", "rows"), [("MS", 1), ("B", 3)])
def test_a_few_rows_take_the_time_step_of_the_others(step, rows):
    times = pd.date_range("2024", periods=14, freq=step)
    old = pd.DataFrame({"unique_id": "old", "ds": times[:13], "y": 9.5 + np.arange(13) % 2})
    table = pd.concat([old, old[-rows:].assign(unique_id="new", y=20.0)])
    new = qdecast.Forecaster(pool=True).fit(table).predict(1).iloc[1]
    assert (new["ds"], new["forecast"]) == (times[13], pytest.approx(20, rel=0.05))


def test_components_show_what_was_lent(launched):
    parts = launched[0].components(12).query("unique_id == 'gift_new'")
    whole = parts.drop(columns=[*KEYS, "kind"]).sum(axis=1)
    forecast = launched[0].predict(12).query("unique_id == 'gift_new'")["forecast"]
    np.testing.assert_allclose(whole[3:], forecast)
    assert parts["pool"].iloc[[2, 14]].min() > 0.3 * whole.iloc[2]


def test_a_young_series_that_belies_its_group_keeps_its_own_fit(shop):
    history, _ = shop(food_odd=14)
    history = history.query("kind == 'gift' or unique_id == 'food_odd'")
    forecast = qdecast.Forecaster(pool=True).fit(history).predict(12)["forecast"][-12:]
    assert forecast.max() / forecast.min() < 1.1


def test_a_saved_model_updates_and_takes_in_new_products(launched, tmp_path):
    model, future = launched
    model.save(tmp_path / "model.json")
    loaded = qdecast.load(tmp_path / "model.json")
    assert_frame_equal(loaded.predict(14, level=80), model.predict(14, level=80))
    first = future[future["ds"] < "2023-07"]
    newest = first.query("unique_id == 'gift0'")[-3:].assign(unique_id="gift_newest")
    loaded.update(pd.concat([first, newest]))
    later = future[future["ds"] >= "2023-07"]
    twin = later.query("unique_id == 'gift0'").assign(unique_id="gift_newest")
    missed = errors(loaded, pd.concat([later, twin]))
    assert missed["unique_id"].nunique() == 12
    assert (missed["error"] / missed["y"]).max() < 0.2


def test_an_update_moves_the_pooled_channels_on(waves, pooled, tmp_path):
    pooled.save(tmp_path / "model.json")
    model = qdecast.load(tmp_path / "model.json")
    assert_frame_equal(model.predict(6, level=80), pooled.predict(6, level=80))
    last = waves[1].query("ds == 39")
    stale = last.merge(pooled.predict(4), on=KEYS)
    fresh = errors(model.update(waves[1].query("ds < 39")), last)
    assert fresh["error"].mean() < 0.7 * (stale["forecast"] - stale["y"]).abs().mean()


def test_a_damaged_blend_is_refused(pooled, tmp_path):
    pooled.save(path := tmp_path / "model.json")
    document = json.loads(path.read_text())
    document["series"][0]["method"]["blend"]["weights"].pop()
    path.write_text(json.dumps(document))
    with pytest.raises(qdecast.QdecastError, match="damaged"):
        qdecast.load(path)


def test_a_short_series_needs_a_group_with_a_longer_one(shop):
    history, _ = shop(toys_new=3)
    model = qdecast.Forecaster(pool="kind").fit(history.query("kind != 'food'"))
    assert "too short" in model.failures["toys_new"]


def test_pooling_is_suggested_for_related_series_alone(shop, recwarn):
    history, _ = shop(**{f"gift{n}": 30 for n in range(10)})
    gifts = history.query("kind == 'gift'")
    with pytest.warns(qdecast.QdecastWarning, match="move together.*pool=True"):
        qdecast.Forecaster().fit(gifts)
    model = qdecast.Forecaster().fit(pd.DataFrame(np.random.default_rng(0).normal(size=(12, 10))))
    assert not any("pool" in text for text in model._state.notices)


def test_partitions_give_the_forecasts_of_one_process(shop, launched, tmp_path, monkeypatch):
    monkeypatch.setattr("qdecast.cluster.sorting.MOST_SERIES", 3)
    history, future = shop(gift_new=3, gift_young=20, food_new=3)
    out, models = tmp_path / "out", tmp_path / "models"

    def assert_holds(expected):
        tables = (
            one.sort_values(KEYS, ignore_index=True) for one in (pd.read_parquet(out), expected)
        )
        assert_frame_equal(*tables, check_dtype=False, check_exact=True)

    settings = qdecast.Forecaster(pool="kind")
    outcome = cluster.forecast(history, 12, 80, out=out, save=models, forecaster=settings)
    assert outcome.partitions > 2
    assert_holds(settings.fit(history, horizon=12).predict(12, 80))
    rows = future[future["ds"] < "2023-03"].drop(columns="kind")
    cluster.update(models, rows, 12, 80, out=out, refit=True)
    assert_holds(settings.update(rows, refit=True).predict(12, 80))


def test_a_backtest_pools_at_each_origin_in_partitions_too(waves, tmp_path, monkeypatch):
    monkeypatch.setattr("qdecast.cluster.sorting.MOST_SERIES", 4)
    waves = [table.query("unique_id < 8") for table in waves]
    model = qdecast.Forecaster(pool=True)
    scores = model.backtest(4, data=pd.concat(waves), origins=1).scores
    cluster.backtest(pd.concat(waves), 4, out=tmp_path / "out", forecaster=model, origins=1)
    spread = pd.read_parquet(tmp_path / "out").query("method == 'qdecast'").sort_values("unique_id")
    direct = errors(model.fit(waves[0], horizon=4), waves[1]).groupby("unique_id")["error"].mean()
    np.testing.assert_allclose(scores.query("method == 'qdecast'")["mae"], direct)
    np.testing.assert_allclose(spread["mae"], direct)
