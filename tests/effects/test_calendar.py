"""Holidays, events and days of the month, on invented series whose noise has size 1."""

import sys

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

import qdecast
from qdecast.errors import collected_notices
from qdecast.series.panel import to_panel
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.events import events_for, normalise_events
from qdecast.structural.effects.public_holidays import check_holidays, holidays_for
from qdecast.structural.effects.recurring import Rule
from qdecast.structural.effects.screening import DailyMeans, seasons_of_the_week, standing_out
from qdecast.structural.effects.terms import Mark


def covariates(times):
    (observed,) = to_panel(pd.Series(1.0, times)).series
    return Covariates(observed.timeline, 0, observed.inputs)


def german_holidays(years):
    """From the law's own list, without the holidays package."""
    fixed = [f"{y}-{day}" for y in years for day in ("01-01", "05-01", "10-03", "12-25", "12-26")]
    moving = [
        pd.Timestamp(easter(y)) + pd.Timedelta(days=n) for y in years for n in (-2, 1, 39, 50)
    ]
    return pd.DatetimeIndex([*map(pd.Timestamp, fixed), *moving])


@pytest.fixture(scope="module")
def german(make_shop):
    shop = make_shop(4 * 365, "2019-01-01")
    off = shop.dates.isin(german_holidays(range(2019, 2023)))
    bridge = (np.roll(off, 1) & (shop.dates.day_of_week == 4)) & ~off
    bridge |= (np.roll(off, -1) & (shop.dates.day_of_week == 0)) & ~off
    eve = np.roll(off, -1) & ~off
    shop.clean += -40 * off - 15 * bridge + 10 * eve + 20 * (shop.dates.strftime("%m%d") == "0501")
    shop.fit(365, holidays="DE")
    return shop


def test_moving_feasts_their_eves_and_bridge_days_are_forecast(german):
    errors = german.errors()
    assert errors[["2022-04-14", "2022-04-15", "2022-05-01", "2022-05-27"]].max() < 2.5
    assert errors.mean() < 0.25


def test_each_holiday_is_described(german):
    (described,) = german.model._series[0].described_effects()
    sizes = dict(zip(described.at, described.effects, strict=True))
    assert [sizes["Good Friday"], sizes["Labor Day"]] == pytest.approx([-40, -20], abs=2)
    assert sizes["the day before a holiday"] == pytest.approx(10, abs=4)
    assert {"Christmas Day", "bridge days"} <= set(sizes)


def test_a_saved_model_needs_no_holidays_package(german, tmp_path, monkeypatch):
    german.model.save(tmp_path / "model.json")
    monkeypatch.setitem(sys.modules, "holidays", None)
    monkeypatch.setitem(sys.modules, "holidays.registry", None)
    loaded = qdecast.load(tmp_path / "model.json")
    pd.testing.assert_frame_equal(loaded.predict("20y"), german.model.predict("20y"))
    with pytest.raises(qdecast.QdecastError, match="up to the end of 2071"):
        loaded.predict("51y")


def test_a_holiday_that_was_never_seen_acts_like_the_others(make_shop):
    shop = make_shop(310, "2019-01-01")
    shop.clean -= 40 * shop.dates.isin(german_holidays([2019]))
    shop.fit(60, holidays="DE")
    assert shop.errors()["2019-10-03"] < 2


def test_easter_moves_between_the_months_of_a_monthly_series():
    months = pd.date_range("2002", "2018-12", freq="MS")
    mondays = [pd.Timestamp(easter(y)) + pd.Timedelta(days=1) for y in range(2002, 2019)]
    clean = 200 + 30.0 * months.to_period().isin([day.to_period("M") for day in mondays])
    series = pd.Series(clean + np.random.default_rng(0).normal(size=len(months)), months)
    forecast = qdecast.Forecaster(holidays="DE").fit(series[:-48]).predict(48)["forecast"]
    assert abs(forecast - clean[-48:]).max() < 3


def test_a_holiday_that_never_leaves_its_month_is_part_of_the_season():
    rng, months = np.random.default_rng(0), pd.date_range("2000", periods=200, freq="MS")
    series = pd.Series(100 * (months.month == 12) * rng.random(200), months)
    series = series[months.day_of_week != 6]
    with collected_notices():
        forecast = qdecast.Forecaster(holidays="SE+bank").fit(series).predict(24)["forecast"]
    assert 20 < forecast.max() < 150


def test_a_bridge_day_lies_between_a_holiday_and_the_weekend():
    days = pd.date_range("2023", "2023-12-20")
    rows = covariates(days)
    marked = holidays_for("DE", rows.timeline, len(days))[0].signal({Mark("bridge day"): 1.0}, rows)
    assert list(days[marked > 0].strftime("%m-%d")) == ["05-19", "10-02"]


def test_countries_go_by_code_or_name():
    given = ["de", "Germany", "DEU", "de-by"]
    assert list(map(check_holidays, given)) == ["DE", "DE", "DE", "DE-BY"]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("Germny", r"Near matches: DE \(Germany\)"),
        ("DE-XX", "Its regions are .*BY"),
        ("DE+bank", "It has: .*catholic"),
        (4, "a code"),
    ],
)
def test_an_unknown_place_gets_suggestions(code, message):
    with pytest.raises(qdecast.QdecastError, match=message):
        qdecast.Forecaster(holidays=code)


def test_holidays_need_dates():
    with pytest.raises(qdecast.QdecastError, match="need a series with dates"):
        qdecast.Forecaster(holidays="DE").fit(np.arange(30.0))


def test_an_event_is_learnt_from_two_past_ones_and_is_no_fault(shop):
    shop.clean[[100, 233, 380]] += 2000
    events = pd.DataFrame({"name": "sale", "ds": shop.dates[[100, 233, 380]]})
    events.loc[3] = ["opening", shop.dates[390]]
    assert shop.fit(events=events).findings.empty
    assert "'opening' never falls in the history" in shop.notices[0]
    assert shop.errors().max() < 3


@pytest.mark.parametrize(
    ("event", "first", "last"),
    [
        (("fair", "2024-05-02"), "02 00", "02 23"),
        (("fair", "2024-05-02", "2024-05-03"), "02 00", "03 23"),
        (("match", "2024-05-02 18:30", "2024-05-02 20:15"), "02 18", "02 20"),
        (("match", "2024-05-02T16:00Z"), "02 18", "02 18"),
    ],
)
def test_an_event_covers_the_rows_it_overlaps_on_the_local_clock(event, first, last):
    hours = pd.date_range("2024-05-01", periods=96, freq="h", tz="Europe/Berlin")
    (source,) = events_for(normalise_events([event]), "Europe/Berlin")
    covered = hours[source.signal({Mark(): 1.0}, covariates(hours)) > 0].strftime("%d %H")
    assert (covered[0], covered[-1]) == (first, last)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ({"name": ["a"], "date": ["2024-01-01"]}, "needs the columns name and ds"),
        ([("a", "03/04/2024")], "Cannot read the time '03/04/2024'"),
        ([("a", "2024-02-01", "2024-01-01")], "before it begins"),
        ([("", "2024-02-01")], "Event 1 has no name"),
        (["2024-02-01"], "must be a table"),
    ],
)
def test_bad_events_are_refused(events, message):
    with pytest.raises(qdecast.QdecastError, match=message):
        qdecast.Forecaster(events=events)


def test_days_of_the_month_are_found_with_no_settings(make_shop):
    shop = make_shop(500)
    shop.clean += 20 * shop.dates.is_month_end + 12 * (shop.dates.day == 15)
    (described,) = shop.fit(120)._series[0].described_effects()
    sizes = dict(zip(described.at, described.effects, strict=True))
    assert sizes == pytest.approx({"day 15": 12, "last day": 20}, abs=1)
    assert shop.errors().max() < 1.2


def test_nothing_on_the_calendar_stands_out_by_chance():
    rng, rows = np.random.default_rng(0), covariates(pd.date_range("2020", periods=800))
    lunar = np.sin(np.arange(800) * 2 * np.pi / 29.53)
    for _ in range(20):
        noise = rng.normal(size=800)
        for values in (noise, noise.cumsum(), rng.standard_t(2, 800), 9 * lunar + noise):
            daily = DailyMeans.of(values, rows)
            assert standing_out(daily) + seasons_of_the_week(daily) == []


def dates_of(dates, rule):
    return dates[rule.covers((dates[0] - pd.Timestamp("1970")).days, len(dates))]


@pytest.mark.parametrize(
    ("rule", "offset", "label"),
    [
        (Rule("day", -1, (3, 6, 9, 12)), "QE", "last day of March, June, September and December"),
        (Rule("weekday", -1), "BME", "last weekday"),
        (Rule("weekday", 1), "BMS", "first weekday"),
        (Rule("Friday", 3), "WOM-3FRI", "third Friday"),
        (Rule("Easter"), pd.offsets.Easter(), "Easter Sunday"),
    ],
)
def test_a_rule_picks_the_days_that_pandas_does(rule, offset, label):
    days = pd.date_range("1965", "1995")
    assert list(dates_of(days, rule)) == list(pd.date_range("1965", "1995", freq=offset))
    assert rule.label == label


def test_what_recurs_is_an_effect_and_what_does_not_is_a_fault(make_shop):
    shop = make_shop(5 * 365, "2018-01-01")
    days = shop.dates
    black_friday = (days.month == 11) & (days.day_of_week == 4) & days.day.isin(range(23, 30))
    sizes = {
        "14 February": (900, days.strftime("%m%d") == "0214"),
        "1 day after fourth Thursday of November": (400, black_friday),
        "last day of March, June, September and December": (300, days.is_quarter_end),
        "last day": (20, days.is_month_end),
    }
    shop.clean += sum(size * on for size, on in sizes.values())
    shop.noise[500] = 9000
    model = shop.fit(365)
    (described,) = model._series[0].described_effects()
    assert set(described.at) == set(sizes)
    assert list(model.findings["kind"]) == ["spike"]
    assert shop.errors().max() < 3


def test_two_years_show_a_big_day_in_hourly_rows():
    rng, times = np.random.default_rng(0), pd.date_range("2021", "2023-02-20", freq="3h")
    clean = np.clip(-50 * np.cos(times.hour * np.pi / 12), 0, None)
    clean = np.array(clean * (1 + 3 * (times.strftime("%m%d") == "0214")))
    series = pd.Series(clean + rng.normal(size=len(times)), times)
    forecast = qdecast.Forecaster().fit(series[:-80]).predict(80)["forecast"]
    assert abs(forecast - clean[-80:]).max() < 4


def test_the_week_may_have_another_shape_in_summer(make_shop):
    shop = make_shop(4 * 365)
    summer = shop.dates.strftime("%m%d").to_series().between("0610", "0905").to_numpy()
    shop.clean += summer * np.where(shop.dates.day_of_week < 5, 30, -50)
    (described,) = shop.fit(365)._series[0].described_effects()
    sizes = dict(zip(described.at, described.effects, strict=True))
    assert sizes["Sundays, 10 June to 5 September"] == pytest.approx(-50, abs=2)
    assert shop.errors().max() < 2


def test_a_yearly_shutdown_is_one_effect(make_shop):
    shop = make_shop(3 * 365)
    shop.clean *= np.where((shop.dates.month == 8) & (shop.dates.day < 15), 0.1, 1)
    (described,) = shop.fit(200)._series[0].described_effects()
    assert described.at[0] == "1 August to 14 August"
    assert shop.errors().max() < 3


def test_a_holiday_may_outlast_its_listed_days_and_is_no_stuck_sensor(make_shop):
    shop = make_shop(3 * 365 + 20, "2019-01-10")
    closed = ~shop.dates.strftime("%m%d").to_series().between("0103", "1221").to_numpy()
    shop.clean[closed] = shop.noise[closed] = 0
    assert shop.fit(60, holidays="DE").findings.empty
    assert shop.errors().max() < 5


def test_a_working_weekend_is_like_a_working_day(make_shop):
    shop = make_shop(1120, "2016-01-01")
    worked = """2016-02-06 2016-02-14 2016-06-12 2016-09-18 2016-10-08 2016-10-09 2017-01-22
        2017-02-04 2017-04-01 2017-05-27 2017-09-30 2018-02-11 2018-02-24 2018-04-08 2018-04-28
        2018-09-29 2018-09-30 2018-12-29"""
    off = (shop.dates.day_of_week > 4) & ~shop.dates.isin(pd.to_datetime(worked.split()))
    shop.clean = np.where(off, 40.0, 100.0)
    shop.fit(140, holidays="CN")
    assert shop.errors()[["2018-09-29", "2018-09-30", "2018-12-29"]].max() < 2


def test_a_category_adds_its_days_as_a_calendar_of_their_own(make_shop):
    shop = make_shop(727, "2019-01-01")
    good_fridays = pd.to_datetime(["2019-04-19", "2020-04-10"])
    shop.clean -= 40 * (
        shop.dates.isin(good_fridays) | shop.dates.strftime("%m%d").isin(["1224", "1231"])
    )
    assert "bank holidays" in shop.fit(30, holidays="at+Bank").components()
    assert shop.errors()["2020-12-24"] < 2


@pytest.mark.parametrize(("code", "count"), [("GB", 1), ("GB-ENG", 0), ("FR", 0)])
def test_a_national_list_that_lacks_a_common_holiday_is_named(code, count):
    rows = covariates(pd.date_range("2023", periods=400))
    with collected_notices() as notices:
        holidays_for(code, rows.timeline, 400)
    assert len(notices) == count
    assert all("Easter Monday" in text and "GB-ENG" in text for text in notices)


def test_the_holidays_in_some_rows_are_listed(german):
    start = german.dates.get_loc("2022-04-10")
    found = german.model._series[0].occasions(start, 14)
    assert [(one.first - start, one.last - start, one.name) for one in found] == [
        (5, 5, "Good Friday"),
        (8, 8, "Easter Monday"),
    ]
