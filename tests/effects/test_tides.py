"""Tide tables, against UTide on the same record and against the tide that made the record."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import qdecast
from qdecast.errors import collected_notices
from qdecast.forecasting.tides import constituents_table, waters_table

# Periods in hours, and amplitudes. They are those of M2, S2, N2, K1, O1 and M4.
WAVES = {
    12.4206012: 1.2,
    12: 0.4,
    12.6583475: 0.25,
    23.9344696: 0.2,
    25.8193417: 0.15,
    6.2103006: 0.1,
}
START = pd.Timestamp("2015-02-10", tz="UTC")
ROWS, AHEAD = 24 * 40, 24 * 14


def tide(times):
    hours = np.array((times - START) / pd.Timedelta("1h"))
    return 3 + sum(
        size * np.cos(2 * np.pi * hours / period + 9 * size) for period, size in WAVES.items()
    )


def fitted(series):
    with collected_notices():
        return qdecast.Forecaster().fit(series)._series


@pytest.fixture(scope="module")
def gauge():
    """The clocks change in its forecast."""
    times = pd.date_range(START, periods=ROWS, freq="h").tz_convert("Europe/Lisbon")
    record = pd.Series(tide(times) + np.random.default_rng(0).normal(0, 0.02, ROWS), times)
    return record, fitted(record)


def test_amplitudes_and_greenwich_phases_are_those_of_utide(gauge):
    utide, (record, series) = pytest.importorskip("utide"), gauge
    times, quick = record.index.tz_convert(None), {"conf_int": "none", "verbose": False}
    theirs = utide.solve(times, record.to_numpy(), lat=40, trend=False, **quick)
    ours = constituents_table(series).set_index("name")[:6]
    assert list(ours.index) == list(theirs.name[:6]) == ["M2", "S2", "N2", "K1", "O1", "M4"]
    assert list(ours["period"]) == pytest.approx(list(WAVES), rel=1e-6)
    assert list(ours["amplitude"]) == pytest.approx(theirs.A[:6], rel=0.02)
    assert list(ours["phase"]) == pytest.approx(theirs.g[:6], abs=1)


def test_waters_are_timed_between_the_rows_across_a_change_of_the_clocks(gauge):
    waters = waters_table(gauge[1], [np.empty((AHEAD, 0))])
    minutes = pd.date_range(START + pd.Timedelta(hours=ROWS), periods=60 * (AHEAD - 1), freq="min")
    rising = np.diff(heights := tide(minutes)) > 0
    turns = np.flatnonzero(np.diff(rising)) + 1
    assert str(waters["ds"].dt.tz) == "Europe/Lisbon"
    assert list(waters["water"]) == list(np.where(rising[turns], "low", "high"))
    assert abs(waters["ds"] - minutes[turns]).max() < pd.Timedelta("3min")
    assert list(waters["height"]) == pytest.approx(heights[turns], abs=0.02)


def test_waters_come_from_the_circuits(gauge):
    (series,), future = gauge[1], [np.empty((48, 0))]
    (bank,) = series.banks
    louder = replace(bank, qde=bank.qde.replace(readout=2 * bank.qde.readout))
    ranges = [
        np.ptp(waters_table([one], future)["height"])
        for one in (series, replace(series, banks=(louder,)))
    ]
    assert ranges[1] == pytest.approx(2 * ranges[0])


def test_a_noiseless_record_without_a_zone_is_taken_for_utc(gauge):
    times = gauge[0].index
    with pytest.warns(qdecast.QdecastWarning, match="take them for UTC"):
        naive = constituents_table(fitted(pd.Series(tide(times), times.tz_convert(None))))
    assert list(naive["phase"]) == pytest.approx(constituents_table(gauge[1])["phase"][:6], abs=1)


@pytest.mark.parametrize(
    ("freq", "message"), [(None, "are not dates"), ("D", "1 day apart"), ("h", "No lunar tide")]
)
def test_a_series_without_tides_is_refused(freq, message):
    y = np.sin(np.arange(200) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.1, 200)
    series = fitted(pd.Series(y, pd.date_range("2024", periods=200, freq=freq)) if freq else y)
    for make in (constituents_table, lambda series: waters_table(series, [np.empty((9, 0))])):
        with pytest.raises(qdecast.QdecastError, match=message):
            make(series)
