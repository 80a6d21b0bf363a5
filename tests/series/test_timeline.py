import json
import pickle

import numpy as np
import pandas as pd
import pytest

from qdecast.errors import QdecastError
from qdecast.series.panel import to_panel
from qdecast.series.timeline import Timeline

BERLIN = "Europe/Berlin"


def timeline_of(times):
    panel = to_panel(pd.Series(1.0, times))
    assert not panel.failures
    return panel.series[0].timeline


def dates(start, freq, periods=40, tz=None):
    return pd.date_range(start, periods=periods, freq=freq, tz=tz, unit="us")


GRIDS = {
    "month start": dates("2020-01-01", "MS"),
    "month end": dates("2020-01-31", "ME"),
    "the 15th at noon": dates("2020-01-01", "MS") + pd.Timedelta(days=14, hours=12),
    "quarter end": dates("2019-09-30", "QE"),
    "years past 2262": dates("2001-01-01", "YS", 320),
    "Saturdays": dates("2020-01-04", "7D"),
    "four weeks": dates("2021-02-01", "28D"),
    "weekdays": dates("2020-01-01", "B"),
    "hours as clocks go back": dates("2022-10-29", "h", tz=BERLIN),
    "hours before clocks go back": dates("2022-10-28", "h", 90, tz=BERLIN),
    "local midnights": dates("2022-10-15", "D", 200, tz=BERLIN),
    "local months": dates("2022-01-01", "MS", tz="America/New_York"),
    "UTC days in a zone": dates("2022-10-20", "D", 200, tz="UTC").tz_convert(BERLIN),
    "local six hours": dates("2022-10-28", "6h").tz_localize(BERLIN),
    "fixed offset": dates("2022-01-01T00:00-03:30", "30min"),
    "milliseconds": dates("2022-01-01", "40ms"),
    "before 1970": dates("1700-03-01 06:00", "D"),
    "durations": pd.timedelta_range("0s", periods=40, freq="90s"),
    "integers": pd.Index(range(-35, 245, 7)),
    "fractions": pd.Index(np.round(np.arange(400) * 0.04, 2)),
    **{
        f"periods of {freq}": pd.period_range("2020-03-04", periods=40, freq=freq)
        for freq in ("Y", "Y-JUN", "Q", "Q-NOV", "M", "W", "W-WED", "D", "h")
    },
}


@pytest.mark.parametrize("name", GRIDS)
def test_the_first_rows_give_the_later_times(name):
    times = GRIDS[name]
    timeline = timeline_of(times[:20].delete(7))
    assert list(map(str, timeline.times(20, len(times) - 20))) == list(map(str, times[20:]))
    assert timeline.positions(times).tolist() == list(range(len(times)))
    assert Timeline.from_dict(json.loads(json.dumps(timeline.to_dict()))) == timeline
    assert pickle.loads(pickle.dumps(timeline)) == timeline


def test_saved_form_is_stable():
    saved = {"rule": "elapsed", "origin": "2022-10-28T22:00:00", "step": 3600000000, "zone": BERLIN}
    assert timeline_of(dates("2022-10-29", "h", tz=BERLIN)).to_dict() == saved


@pytest.mark.parametrize(
    "change",
    [
        *({"step": step} for step in (0, -1, "1", 1.5, 10**30, None, True)),
        *({"rule": "fortnights"}, {"rule": []}, {"origin": "soon"}, {"origin": 3}, {"day": 32}),
        *({"zone": "../etc"}, {"zone": 5}, {"period_unit": "eon"}, {"colour": "red"}),
    ],
)
def test_damaged_timeline_is_refused(change):
    saved = {"rule": "months", "origin": "2020-01-01T00:00:00", "step": 1, "day": 1}
    assert Timeline.from_dict(saved).times(1, 1)[0] == pd.Timestamp("2020-02-01")
    with pytest.raises(QdecastError):
        Timeline.from_dict(saved | change)


def test_midnight_that_the_clocks_skip():
    days = pd.date_range("2017-10-10", periods=10).tz_localize(
        "America/Sao_Paulo", nonexistent="shift_forward"
    )
    assert timeline_of(days).times(0, 10).tolist() == days.tolist()


def test_last_working_day_is_monthly():
    timeline = timeline_of(dates("2020-01-01", "BME", 24))
    assert timeline.times(24, 1)[0] == pd.Timestamp("2022-01-31")
    assert timeline.positions(pd.to_datetime(["2022-04-29"])).tolist() == [27]


def test_rounded_times_find_their_step():
    assert timeline_of(np.round(np.arange(500) / 360, 4)).step == 1 / 360
    ticks = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(720) / 360, unit="s")
    assert timeline_of(ticks).times(3600, 1)[0] == pd.Timestamp("2020-01-01 00:00:10")


@pytest.mark.parametrize(
    ("name", "horizon", "after", "steps"),
    [
        ("month end", "18mo", 1, 18),
        ("month end", "365d", 1, 12),
        ("quarter end", "10y", 3, 40),
        ("Saturdays", "10y", 0, 521),
        ("weekdays", "2w", 2, 10),
        ("weekdays", "3d", 2, 1),
        ("local midnights", "1mo", 16, 30),
        ("hours as clocks go back", "2 days", 0, 48),
        ("milliseconds", "1s", 0, 25),
        ("integers", "12", 0, 12),
        ("integers", np.int64(12), 0, 12),
    ],
)
def test_horizon_in_steps(name, horizon, after, steps):
    assert timeline_of(GRIDS[name]).steps(horizon, after) == steps


@pytest.mark.parametrize(
    ("name", "horizon", "message"),
    [
        ("Saturdays", "3m", "3min or 3mo"),
        ("Saturdays", "2d", "shorter than one step"),
        ("Saturdays", "soon", "such as 30d"),
        *(("Saturdays", bad, "whole number") for bad in (0, -3, 2.5, "nan", 10**400)),
        ("Saturdays", None, "number of steps"),
        ("milliseconds", "1y", "limit of 10,000,000"),
        ("years past 2262", 7999, "year 9999"),
        ("integers", "30d", "no dates"),
    ],
)
def test_bad_horizon(name, horizon, message):
    with pytest.raises(QdecastError, match=message):
        timeline_of(GRIDS[name]).steps(horizon, 0)


def test_periods_and_their_descriptions():
    hourly, monthly = timeline_of(dates("2020", "h")), timeline_of(GRIDS["month end"])
    assert hourly.calendar_periods() == pytest.approx((24, 168, 8765.82))
    assert monthly.calendar_periods() == (12,)
    assert timeline_of(GRIDS["weekdays"]).calendar_periods() == pytest.approx((5, 260.8875))
    assert Timeline().calendar_periods() == ()
    assert hourly.period("12.42h") == pytest.approx(12.42)
    assert monthly.period("11y") == 132
    assert [hourly.describe(n) for n in (12.42, 168)] == ["12.42 hours", "1 week"]
    assert (monthly.describe(12), Timeline().describe(25)) == ("1 year", "25 steps")
    with pytest.raises(QdecastError, match="at least two steps"):
        monthly.period("1d")


def test_positions_convert_zones_and_refuse_the_rest():
    timeline = timeline_of(GRIDS["hours as clocks go back"])
    assert timeline.positions(pd.to_datetime(["2022-10-29T00:00Z"])).tolist() == [2]
    assert timeline.positions(pd.to_datetime(["2022-10-29T03:00"])).tolist() == [3]
    for times, message in [
        (pd.to_datetime(["2022-10-29T03:30"]), "off the series' grid"),
        (pd.to_datetime(["2022-10-30T02:00"]), "skip or repeat"),
        ([5], "same kind"),
    ]:
        with pytest.raises(QdecastError, match=message):
            timeline.positions(times)


@pytest.mark.parametrize(
    ("freq", "zone", "end", "last"),
    [
        ("D", None, "2024-06-30", "2024-06-30"),
        ("B", None, "2024-06-30", "2024-06-28"),
        ("h", "Europe/Berlin", "2024-03-31", "2024-03-31 23:00"),
        ("h", "Europe/Berlin", "2024-06-01T12:30Z", "2024-06-01 14:00"),
        ("h", None, "2024-06-01 00:00", "2024-06-01"),
        ("W-MON", None, "2024Q2", "2024-06-24"),
        ("MS", None, "2025-06", "2025-06-01"),
        ("ME", None, pd.Timestamp("2025-06-15").date(), "2025-05-31"),
        ("D", None, pd.Timestamp("2024-06-30"), "2024-06-30"),
    ],
)
def test_a_horizon_may_be_an_end_date(freq, zone, end, last):
    times = pd.date_range(end="2024-03-01", periods=30, freq=freq, tz=zone)
    timeline = to_panel(pd.Series(1.0, times)).series[0].timeline
    assert timeline.times(30, timeline.steps(end, 29))[-1] == pd.Timestamp(last, tz=zone)
    for wrong, message in (("2024-01-31", "later date"), ("01/02/2025", "like 2025-06-30")):
        with pytest.raises(QdecastError, match=message):
            timeline.steps(wrong, 29)
