"""A file's last rows as the future, and a model's next file read as its first was."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from qdecast.errors import QdecastError
from qdecast.reading.read import read_next, read_series, read_table
from qdecast.series.panel import to_panel


def days(row, header, first=13, count=15):
    return "\n".join([header, *(row.format(d=d) for d in range(first, first + count)), ""])


def follow(first, later, now=(), **options):
    """The panel of a later file, for a model of the first."""
    fitted = to_panel(read_series(io.StringIO(first), **options))
    record = json.loads(json.dumps(fitted.record))
    rows = read_next(io.StringIO(later), record, fitted.series, **dict(now))
    return to_panel(rows, known=fitted.series)


@pytest.mark.parametrize(
    ("first", "later", "options", "expected"),
    [
        (days("{d}/01/2020,1", "day,v"), "day,v\n01/02/2020,7", {}, ("v", 19, 7)),
        (days("2020-01-{d},1", "day,load"), "DAY,Load\n2020-01-28,7", {}, ("load", 15, 7)),
        (days("2020-01-{d},1", "day,v"), "day,v\n2020-01-28,－７．５", {}, ("v", 15, -7.5)),
        (days("{d}.01.2020;1.000,5", "Tag;v"), "Tag;v\n28.01.2020;1.234", {}, ("v", 15, 1234)),
        (days("2020-01-{d},1,2", "day,a,b"), "2020-01-28,7,8", {"value": "b"}, ("b", 15, 8)),
        (days("2020-01-{d},1,2", "day,a,b"), "b,day\n8,2020-01-28", {"value": 3}, ("b", 15, 8)),
        (
            days("2020-01-{d},a,1\n2020-01-{d},b,2", "day,shop,v"),
            "day,shop,v\n2020-01-28,b,7",
            {},
            ("b", 15, 7),
        ),
        (
            days("2020-01-{d} 06:00,1\n2020-01-{d} 18:00,2", "time,v"),
            "time,v\n2020-01-28 06:00,3\n2020-01-28 18:00,4",
            {"freq": "1d", "aggregate": "sum"},
            ("v", 15, 7),
        ),
        (
            days("2020-01-{d},1", "2019-01-01,9\nday,v"),
            "notes\n2019-01-01,9\nday,v\n2020-01-28,7",
            {"header": 2},
            ("v", 15, 7),
        ),
    ],
)
def test_one_later_row_is_read_as_the_first_file_was(first, later, options, expected, notices):
    (rows,) = follow(first, later, **options).series
    assert (rows.name, rows.start, rows.values.item()) == expected


def test_rows_of_another_station_are_another_series(notices):
    panel = follow(days("2020-01-{d},a,1", "day,shop,v"), "day,shop,v\n2020-01-28,b,7")
    assert (panel.series, [rows.name for rows in panel.new]) == ([], ["b"])
    assert "--id none" in notices()


def test_a_renamed_value_column_is_mentioned(notices):
    follow(days("2020-01-{d},a,1", "ds,unique_id,sales"), "ds,unique_id,units\n2020-01-28,a,7")
    assert "'sales', but this file's values are in 'units'" in notices()


@pytest.mark.parametrize("later", ["", "day,v\n", "Exported today\n\nday,v\n", "[]"])
def test_a_file_without_rows_brings_nothing_new(later, notices):
    panel = follow(days("2020-01-{d},1", "day,v"), later)
    assert (panel.series, panel.new, panel.failures) == ([], [], {})
    assert "has no rows" in notices()


def test_a_failed_download_is_not_a_file_without_rows(notices):
    with pytest.raises(QdecastError, match="no numbers"):
        follow(days("2020-01-{d},1", "day,v"), "Service unavailable\n")


@pytest.mark.parametrize("reader", [read_series, read_table])
def test_rows_with_inputs_but_no_value_are_the_future(reader, notices):
    text = days("2020-01-{d},{d},1.5,sun", "day,v,heat,sky") + "2020-01-28,,2.5,sun\n"
    data = reader(io.StringIO(text), inputs=["heat", "sky"])
    panel = to_panel(data, inputs=["heat", "sky"])
    assert panel.series[0].values[:, 0].tolist() == list(range(13, 28))
    np.testing.assert_array_equal(panel.futures["v"], [[2.5, 0]])


def test_each_series_ends_at_its_own_last_value(notices):
    text = days("2020-01-{d},1,2", "day,a,b") + "2020-01-28,1,\n2020-01-29,-,-\n"
    assert [len(one.values) for one in to_panel(read_series(io.StringIO(text))).series] == [16, 15]
    assert "not history" in notices()


def test_a_column_under_another_name_is_another_series_unless_told(notices):
    files = days("2020-01-{d},1", "day,north"), "day,south\n2020-01-28,7"
    assert [rows.name for rows in follow(*files).new] == ["south"]
    assert "--id none" in notices()
    (rows,) = follow(*files, now={"id": "none"}).series
    assert (rows.name, rows.start, rows.values.item()) == ("north", 15, 7)


def test_the_day_on_which_the_clocks_change_is_summed_whole(notices):
    hours = pd.date_range("2020-10-10", "2020-10-25 23:00", freq="h", tz="Europe/Berlin")
    first, later = (
        pd.DataFrame({"time": part, "v": 1}).to_csv(index=False)
        for part in (hours[:-25], hours[-25:])
    )
    (rows,) = follow(first, later, freq="1d", aggregate="sum").series
    assert (rows.start, rows.values.tolist()) == (15, [[25]])


@pytest.mark.parametrize(
    "top",
    [
        "latitude,longitude,elevation\n52.5,13.4,38.0\n\nday,v",
        "Dates: 01/10/2020 through 02/01/2020\nMissing: -999\nday,v",
        "Logger,1234\nday,v\nUTC,m",
    ],
)
def test_notes_above_the_header_do_not_outweigh_one_row_or_none(top, notices):
    first = days("2020-01-{d},1", top)
    (rows,) = follow(first, f"{top}\n2020-01-28,7\n").series
    assert (rows.name, rows.start, rows.values.item()) == ("v", 15, 7)
    panel = follow(first, f"{top}\n")
    assert (panel.series, panel.new, panel.failures) == ([], [], {})


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London"])
@pytest.mark.parametrize("start", [48, 96])
def test_the_first_summer_after_a_winter_file_names_the_zone(notices, zone, start):
    hours = pd.date_range("2024-03-28", periods=120, freq="h", tz=zone)
    first, later = (pd.DataFrame({"time": t, "v": 1}).to_csv() for t in (hours[:48], hours[start:]))
    (rows,) = follow(first, later).series
    assert (rows.timeline.zone, rows.start) == (zone, start)
    in_utc = pd.DataFrame({"time": hours[start:].tz_convert("UTC"), "v": 1}).to_csv()
    assert follow(first, in_utc).series[0].timeline.zone in ("+01:00", "UTC")
