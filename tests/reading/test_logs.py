"""Exports with a row for each order or payment, against sums made with pandas."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from qdecast.errors import QdecastError
from qdecast.reading.read import read_next, read_series
from qdecast.series.panel import to_panel

DAILY = {"freq": "1d", "aggregate": "sum"}


def orders(seed=0, count=60, days=50):
    rng = np.random.default_rng(seed)
    seconds = np.sort(rng.integers(0, days * 86400, count))
    created = pd.Timestamp("2024-01-13") + pd.to_timedelta(seconds, "s")
    shipped = pd.Series(created.normalize() + pd.Timedelta("42h"))
    return pd.DataFrame(
        {
            "Order": [f"#{1001 + n}" for n in range(count)],
            "Name": rng.choice(["Ann", "Bob", "Cy", "Di", "Eve", "Flo"], count),
            "Shipped at": shipped.where((rng.random(count) < 0.8) & (shipped.index < count - 4)),
            "Gift": rng.choice(["yes", "no"], count),
            "Total": rng.integers(500, 9000, count) / 100,
            "Created": created,
            "sku": rng.choice(["mug", "bowl", "jug"], count),
            "Items": 1,
        }
    )


def by_day(table, time="Created"):
    return table.dropna(subset=time).set_index(time)["Total"].resample("D").sum()


def with_second_items(table):
    return pd.concat(
        [table, table[::2][["Order", "Created", "Items"]].assign(sku="lid")]
    ).sort_index()


SAVED = {
    "as exported": lambda t: t.to_csv(index=False),
    "newest first": lambda t: t[::-1].to_csv(index=False),
    "second items": lambda t: with_second_items(t).to_csv(index=False),
    "only dates": lambda t: t.to_csv(index=False, date_format="%m/%d/%Y"),
    "German": lambda t: t.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "titled": lambda t: f"Orders\nPrinted,2024-04-01\n\n{t.to_csv(index=False)}Total,,,,2900,,,\n",
    "JSON": lambda t: t.to_json(orient="records", date_format="iso"),
    "Parquet": lambda t: with_second_items(t).to_parquet(index=False),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("way", SAVED)
def test_a_log_reads_the_same_however_it_was_saved(read, notices, way, seed):
    table, expected = read(SAVED[way](orders(seed)), value="Total", **DAILY), by_day(orders(seed))
    assert table.ds.tolist() == expected.index.tolist()
    assert table.y.tolist() == pytest.approx(expected.tolist())
    assert re.search("sum to 0.*--fill gap", notices())
    assert re.search("Did not use.*'sku'", notices())


def test_rows_without_the_chosen_date_are_named(read, notices):
    table = read(orders().to_csv(index=False), value="Total", time="Shipped at", **DAILY)
    assert table.y.tolist() == pytest.approx(by_day(orders(), "Shipped at").tolist())
    assert f"{orders()['Shipped at'].isna().sum()} row(s) that have no Shipped at" in notices()


def test_each_series_of_a_log_goes_on_to_the_end_of_the_file(read):
    table = read(with_second_items(orders()).to_csv(index=False), value="Total", id="Name", **DAILY)
    assert set(table.groupby("unique_id").ds.max()) == {by_day(orders()).index[-1]}
    assert table.groupby("ds").y.sum().tolist() == pytest.approx(by_day(orders()).tolist())


def test_readings_keep_their_gaps_and_fill_settles_it(read, notices):
    hours = pd.date_range("2024-01-13", periods=96, freq="h")
    meter = pd.DataFrame({"time": hours, "kWh": 1})[hours.day != 14].to_csv(index=False)
    np.testing.assert_array_equal(read(meter, **DAILY).y, [24, np.nan, 24, 24])
    assert re.search("regular readings.*--fill zero", notices())
    assert read(meter, fill="zero", **DAILY).y.tolist() == [24, 0, 24, 24]
    assert read(meter, fill="zero").y.tolist() == [1] * 24 + [0] * 24 + [1] * 48
    log = read(orders().to_csv(index=False), value="Total", fill="gap", **DAILY)
    assert log.y.isna().tolist() == (by_day(orders()) == 0).tolist()


@pytest.mark.parametrize("way", ["as exported", "only dates"])
def test_the_advice_for_a_log_is_to_sum_it(read, way):
    with pytest.raises(QdecastError, match="add them up with --freq 1d --aggregate sum"):
        read(SAVED[way](orders()), value="Total")


def test_zeros_do_not_hide_a_mistyped_year(read):
    text = orders().to_csv(index=False) + "#2000,Ann,,no,9.50,2042-03-03 10:00:00,mug,1\n"
    with pytest.raises(QdecastError, match="2042-03-03"):
        read(text, value="Total", **DAILY)


def test_a_next_file_brings_zeros_for_the_days_and_series_that_it_lacks(notices):
    first = io.StringIO(orders().to_csv(index=False))
    fitted = to_panel(read_series(first, value="Total", id="sku", **DAILY))
    late = by_day(orders()).index[-1] + pd.Timedelta("3D")
    rows = orders()[:2].assign(Created=late + pd.to_timedelta(["1h", "23h"]), sku="mug", Total=4)
    later = read_next(io.StringIO(rows.to_csv(index=False)), fitted.record, fitted.series)
    news = to_panel(later, known=fitted.series).series
    ends = {one.name: (one.start + len(one.values), one.values[-3:, 0].tolist()) for one in news}
    assert ends == {
        one.name: (len(one.values) + 3, [0, 0, 8 if one.name == "mug" else 0])
        for one in fitted.series
    }


def test_a_statement_with_debits_and_credits(read, rows):
    lines = ["13,9.50,", "13,1.00,", "13,2.00,", "14,,50.00", "17,3.00,", "18,,5.00"]
    text = "Date,Debit,Credit\nPending,7.00,\n" + "".join(f"2024-01-{line}\n" for line in lines)
    assert read(text, value="Debit", **DAILY).y.tolist() == [12.5, 0, 0, 0, 3, 0]
    signed = "Date,Amount\n2024-01-13,9.50 DR\n2024-01-14,50.00 CR\n"
    assert rows(read(signed)) == "2024-01-13=-9.5, 2024-01-14=50"


@pytest.mark.parametrize("spelt", ["EUR {:,.2f}", "US${:,.2f}", "{:.2f} USD"])
def test_amounts_with_a_currency(read, spelt):
    table = orders()[["Created", "Name"]].assign(Total=(orders()["Total"] * 100).map(spelt.format))
    expected = (by_day(orders()) * 100).tolist()
    assert read(table.to_csv(index=False), **DAILY).y.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("count", [60, 600])
def test_an_overlapping_file_that_starts_at_noon_does_not_lower_that_day(notices, count):
    table, noon = orders(count=count), pd.Timestamp("2024-02-01 12:00")
    table.loc[len(table)] = table.iloc[0].copy()
    table.loc[[0, count], "Created"] = noon - pd.Timedelta("1h"), noon + pd.Timedelta("1h")
    fitted = to_panel(read_series(io.StringIO(table.to_csv()), value="Total", **DAILY))
    later = io.StringIO(table[table["Created"] > noon].to_csv())
    (news,) = to_panel(read_next(later, fitted.record, fitted.series), known=fitted.series).series
    given = ~np.isnan(news.values)
    assert news.values[given] == pytest.approx(fitted.series[0].values[news.start :][given])
    assert "only a part of the step at 2024-02-01" in notices()
