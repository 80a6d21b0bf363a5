"""Times, numbers, missing values and repeats, and the messages for what is ambiguous."""

import numpy as np
import pandas as pd
import pytest

from qdecast.errors import QdecastError
from qdecast.reading.read import inspect_table, read_inputs
from qdecast.series.panel import to_panel


def dated(times, name="date"):
    return f"{name};y\n" + "".join(f"{time};{n}\n" for n, time in enumerate(times))


def valued(cells, delimiter="\t"):
    return f"ds{delimiter}y\n" + "".join(f"{n}{delimiter}{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("freq", "spelling"),
    [
        *(("D", s) for s in ("%d.%m.%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%Y-%j")),
        *(("D", s) for s in ("%A, %d %B %Y", "%d%b%Y", "%Y年%m月%d日", "%y-%m-%d", "%Y/%m/%d")),
        *(("h", s) for s in ("%d/%m/%Y %I:%M %p", "%Y%m%d%H", "%Y%m%dT%H%M%S", "%Y%m%d:%H%M")),
        *(("h", s) for s in ("%a %b %d %H:%M:%S %Y", "%Y-%m-%dT%H", "%d.%m.%Y, %H:%M")),
        *(("h", s) for s in ("%Y-%m-%d %H:%M:%S,000", "%b %d, %Y %I %p", "%d.%m.%Y %H.%M")),
        *(("MS", s) for s in ("%Y-%m", "%b-%y", "%Y %b", "%m/%Y", "%YM%m", "%Y%m", "%m.%Y")),
        *(("MS", s) for s in ("%d/%m/%Y", "%m/%d/%Y", "%Y.%m", "%B %Y")),
        ("W-MON", "%G-W%V"),
        ("YS", "%Y"),
    ],
)
def test_spelt_times(read, freq, spelling):
    times = pd.date_range("1999-12-25", periods=60, freq=freq)
    assert read(dated(times.strftime(spelling))).ds.tolist() == times.tolist()


@pytest.mark.parametrize(
    ("cells", "first", "second"),
    [
        (["2020Q4", "2021-Q1"], "2020-10-01", "2021-01-01"),
        (["Q4 2020", "Q1 2021"], "2020-10-01", "2021-01-01"),
        (["1. März 2020", "1. Mai 2020"], "2020-03-01", "2020-05-01"),
        (["1st Feb 2020", "2nd Feb 2020"], "2020-02-01", "2020-02-02"),
        (["3 de enero de 2020", "4 de enero de 2020"], "2020-01-03", "2020-01-04"),
        (["31.01.2020 23:00", "31.01.2020 24:00"], "2020-01-31 23:00", "2020-02-01"),
        (["1577836800", "1577840400"], "2020-01-01", "2020-01-01 01:00"),
        (["1577836800000", "1577836800500"], "2020-01-01", "2020-01-01 00:00:00.5"),
        (["43831", "43831,04167"], "2020-01-01", "2020-01-01 01:00"),
        (["2020-T4", "2021-T1"], "2020-10-01", "2021-01-01"),
        (["4Q20", "1Q21"], "2020-10-01", "2021-01-01"),
        (["2020-S2", "2021-S1"], "2020-07-01", "2021-01-01"),
        (["2020MM12", "2021MM01"], "2020-12-01", "2021-01-01"),
        (["KW 2/2021", "KW 3/2021"], "2021-01-11", "2021-01-18"),
        (["2021-03-13 (Sat)", "2021-03-14 (Sun)"], "2021-03-13", "2021-03-14"),
        (["2021年3月13日 9时", "2021年3月13日 10时"], "2021-03-13 09:00", "2021-03-13 10:00"),
        (
            [f"Sat Mar 13 2021 0{hour}:00:00 GMT+0100 (Central European Time)" for hour in (1, 2)],
            "2021-03-13T00:00Z",
            "2021-03-13T01:00Z",
        ),
        (["1958.208", "1958.292"], "1958-03-01", "1958-04-01"),
        (["2020-01-01T00:00Z", "2020-01-01T01:00Z"], "2020-01-01T00:00Z", "2020-01-01T01:00Z"),
        (["1/13/2020 1:00 EST", "1/13/2020 2:00 EST"], "2020-01-13T06:00Z", "2020-01-13T07:00Z"),
    ],
)
def test_other_times(read, cells, first, second):
    assert read(dated(cells)).ds.tolist() == [pd.Timestamp(first), pd.Timestamp(second)]


def test_two_digit_years_run_on_across_2000(read):
    years = pd.date_range("1950", "2030", freq="YS")
    assert read(dated(years.strftime("%d-%b-%y"))).ds.tolist() == years.tolist()


def test_day_or_month_first_is_asked_not_guessed(read):
    text = dated(["01/02/2024", "01/03/2024", "01/04/2024"])
    with pytest.raises(QdecastError, match=r"line 2.*--dayfirst or --monthfirst"):
        read(text)
    assert read(text, dayfirst=True).ds[1] == pd.Timestamp("2024-03-01")
    assert read(text, dayfirst=False).ds[1] == pd.Timestamp("2024-01-03")


def test_numbers_can_be_kept_as_numbers(read, notices):
    assert read(dated([43831, 43832], "ds")).ds[0] == pd.Timestamp("2020-01-01")
    assert "--no-dates" in notices()
    assert read(dated([43831, 43832], "ds"), dates=False).ds.tolist() == [43831, 43832]
    assert read(dated([2020, 2021], "ds"), dates=True).ds[1] == pd.Timestamp("2021-01-01")


@pytest.mark.parametrize("freq", ["h", "D"])
def test_changing_offsets_keep_their_zone(read, freq):
    times = pd.date_range("2022-10-29", periods=40, freq=freq, tz="Europe/Berlin")
    assert list(map(str, read(dated(times)).ds)) == list(map(str, times))


def test_local_midnights_written_in_utc(read):
    days = pd.date_range("2022-10-20", periods=20, tz="Europe/Berlin")
    assert list(map(str, read(dated(days.tz_convert("UTC"))).ds)) == list(map(str, days))


def test_zones_named_only_in_the_repeated_hour(read):
    hours = pd.date_range("2022-10-29", periods=48, freq="h", tz="CET")
    cells = [f"{t:%d.%m.%Y %H:%M}" + f" ({t:%Z})" * ((t.day, t.hour) == (30, 2)) for t in hours]
    assert read(dated(cells)).y[25:28].tolist() == [25, 26.5, 28]


def test_repeated_daylight_saving_hour_is_averaged(read, notices):
    hours = [f"2022-10-30 0{hour}:00" for hour in (1, 2, 2, 3)]
    assert read(dated(hours)).y.tolist() == [0, 1.5, 3]
    assert "daylight saving" in notices()
    with pytest.raises(QdecastError, match=r"2022-10-26 02:00:00 has 2 rows.*--aggregate"):
        read(dated(hours).replace("10-30", "10-26"))


def test_rows_are_sorted_merged_and_gaps_shown(read, rows, notices):
    table = read("ds,y\n2020-01-04,4\n2020-01-01,1\n2020-01-02,2\n2020-01-01,1\n")
    assert rows(table) == "2020-01-01=1, 2020-01-02=2, 2020-01-03=nan, 2020-01-04=4"
    assert all(word in notices() for word in ("sorted", "merged", "gaps"))


def test_monthly_values_in_a_daily_table(read):
    days = pd.date_range("2020-01-01", "2021-12-31")
    table = read(pd.DataFrame({"ds": days, "y": days.month.where(days.day == 1)}).to_csv())
    assert table.y.tolist() == [*range(1, 13)] * 2


def test_freq_and_aggregate(read, rows):
    text = dated(f"2020-01-31 {clock}" for clock in ("00:07", "00:31", "01:22", "03:45", "03:59"))
    with pytest.raises(QdecastError, match=r"irregular.*--freq"):
        read(text)
    np.testing.assert_array_equal(read(text, freq="1h").y, [0.5, 2, np.nan, 3.5])
    assert rows(read(text, freq="1mo", aggregate="sum")) == "2020-01-01=10"
    assert rows(read(text, freq="w", aggregate="last")) == "2020-01-27=4"
    assert rows(read("t,y\n1,2\n1,4\n2,5\n", aggregate="max")) == "1=4, 2=5"


def test_freq_keeps_a_jittery_loggers_rows_apart(read):
    text = dated(f"2020-01-01 00:{clock}" for clock in ("00:01", "09:58", "20:02", "29:59"))
    assert read(text, freq="10min").ds.dt.minute.tolist() == [0, 10, 20, 30]


def test_one_irregular_series_does_not_sink_the_file(read, notices):
    table = read("unique_id,ds,y\na,0,1\na,1,1\nb,0,1\nb,2,1\nb,5,1\n")
    assert table.ds.tolist() == [0, 1, 0, 2, 5]
    assert "Series 'b': The times are irregular" in notices()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "7"], [1234.5, 7]),
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1 234,5", "1\u202f000"], [1234.5, 1000]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["−1.5", "+2E-2", "1.5D+02", "3.5-"], [-1.5, 0.02, 150, -3.5]),
        (["12.5%", "7%"], [12.5, 7]),
        (["12.5 kWh", "7 kWh"], [12.5, 7]),
        (["12,50 €", "7 €"], [12.5, 7]),
        (["1", "-", "n/a", "broken", "", "#DIV/0!", "2"], [1, *[np.nan] * 5, 2]),
        (["7000000000.000001", "0.1"], [7000000000.000001, 0.1]),
    ],
)
def test_spelt_numbers(read, cells, expected):
    np.testing.assert_array_equal(read(valued(cells)).y, expected)


@pytest.mark.parametrize(("mark", "delimiter"), [(",", "\t"), (".", ";")])
def test_decimal_or_thousands_is_asked_not_guessed(read, mark, delimiter):
    text = valued([f"1{mark}234", f"2{mark}500"], delimiter)
    with pytest.raises(QdecastError, match=r"line 2.*--decimal"):
        read(text)
    assert read(text, decimal=mark).y.tolist() == [1.234, 2.5]
    assert read(text, decimal=",."[mark == ","]).y.tolist() == [1234, 2500]


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([315, 408, -99.99], [-99.99]),
        ([0, 5000, -999, -9999], [-999, -9999]),
        ([-3, 40, 999.9, 9.96921e36], [999.9, 9.96921e36]),
        ([-3000, 8000, -9999], [-9999]),
        ([-120, 80, -99], []),
        ([-80, 80, -99], []),
        ([40, 97, 99], []),
        ([990.1, 995.5, 999.9], []),
        ([1e20, 3e21, 2e22], []),
    ],
)
def test_only_codes_far_outside_the_data_are_missing(read, notices, values, codes):
    values = values[::-1]
    expected = [np.nan if value in codes else value for value in values]
    np.testing.assert_array_equal(read(valued(values)).y, expected)
    assert ("as missing" in notices()) == bool(codes)


def test_missing_option(read, notices):
    assert read(valued([1, 2, -999]), missing="none").y.tolist() == [1, 2, -999]
    assert read(valued([1, "<0.5", "-1.0"]), missing=["<0.5", -1]).y.count() == 1
    assert read(valued([*range(30), -1, -1, -1])).y.count() == 33
    assert "--missing=-1" in notices()
    assert read(valued([*range(100), *[-1] * 20])).y.count() == 100


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no rows"),
        ("ds,y\n", {}, "no numbers"),
        ("<!DOCTYPE html><p>404", {}, "web page"),
        ('[{"ds": 1,', {}, "JSON is damaged"),
        (valued([1, "1.2.3", 3]), {}, r"'1.2.3' \(y, line 3\).*--missing"),
        (valued(["1.2KB", "3.4MB"]), {}, "'1.2KB'"),
        (valued([1, "١٢"]), {}, "line 3"),
        (valued(["1.5", "2,5", "3.5"]), {}, "'2,5'"),
        ("date,y\n2020-01-01,1,5\n2020-01-02,2,5\n", {}, "Line 2 has 3 cells"),
        (dated(["2020-02-28", "2020-02-30", "2020-03-01"]), {}, "'2020-02-30'.*line 3"),
        (dated(["2020-02-28", "2O20-02-29", "2020-03-01"]), {}, "line 3"),
        (dated(["2020-02-28", "", "2020-03-01"]), {}, "line 3"),
        (dated(["13/01/2020", "01/14/2020"]), {}, "line 3.*--dayfirst"),
        (dated(["Jan 10", "Jan 11", "Jan 12"]), {}, "may have no year"),
        ("t,y\n-1e308,1\n0,2\n1e308,3\n", {}, "Rescale"),
        (dated(["2020 Q1", "2020 JAN"]), {}, "differ in kind"),
        (dated(["2020-01-01 00:00Z", "2020-01-01 01:00"]), {}, "has none"),
        ("year,month,day,y\n2021,2,28,1\n2021,2,29,1\n", {}, "no such day.*line 3"),
        ("2020-01-01 1 2\n2020-01-02 100\n2020-01-03 10 20\n", {"value": 2}, "Line 2 has 2 cells"),
        ("2020-01-01,1,2\n2020-01-02,3,5\n", {}, "Several columns.*--value"),
        ("ds,y\n1,2\n", {"value": "z"}, "No column is named 'z'.*--value.*2 'y'"),
        ("ds,a,a\n1,2,3\n", {"value": "a"}, "column's number"),
        ("ds,y\n1,2\n", {"valeu": "y"}, "no option 'valeu'"),
        ("ds,y\n1,2\n", {"aggregate": "mode"}, "--aggregate must be"),
        ("ds,y\n1,2\n", {"encoding": "klingon"}, "--encoding"),
        ("[W3H]\nEHD;I;cm\n" + ("300/0:" * 20 + "\n") * 3, {}, "unsupported format: line 3"),
        ("Month,Day,W\n1,1,0\n1,2,5\n2,1,2\n2,2,7\n", {}, "no year.*--time none"),
        ("Month,Day,W\n1,1,0\n1,2,5\n", {"time": "Month,Day"}, "no year.*--time none"),
        (
            "Day,a,Day,b\n2020-01-13,1,2020-02-13,2\n2020-01-14,1,2020-02-14,2",
            {},
            "--time 3 --value 4",
        ),
        ("ds,y\n1,2\n", {"header": 9}, "Line 9 is empty.*--header"),
        ("y\n1\n2\n", {"freq": "1h"}, "--time"),
    ],
)
def test_faults_name_the_place_and_the_remedy(read, text, options, message):
    with pytest.raises(QdecastError, match=message):
        read(text, **options)


def test_doubtful_rows_at_the_edges_are_mentioned(read, notices):
    assert len(read("ds,y\nx020-01-01,1\n2020-01-02,2\n2020-01-03,3\n2020-0x-04,4\n")) == 2
    assert "line 2" in notices()
    assert "line 5" in notices()


def test_second_table_is_not_mixed_in(read, notices):
    first, second = (
        dated(pd.date_range(year, periods=n)) for year, n in (("2020", 5), ("2021", 3))
    )
    assert len(read(f"{first}\n{second.replace(';y', ';price')}")) == 5
    assert "several tables" in notices()


def test_header_and_skip_settle_a_layout(read, rows):
    text = "t,a\n1,5\n2,6\n3,7\n4,8\n\nt,b\n0,0\n1,9\n2,3\n"
    assert rows(read(text)) == "1=5, 2=6, 3=7, 4=8"
    assert rows(read(text, header=7)) == rows(read(text, skip=6)) == "0=0, 1=9, 2=3"
    assert rows(read(text, header=7, skip=8)) == rows(read(text, header=0, skip=8)) == "1=9, 2=3"


def test_the_step_that_a_message_suggests_works(read, notices):
    text = dated(["2024-01-01 00:00:00.001", "2024-01-02 00:00:00.007", "2024-01-05 03:00:00"])
    for freq in (None, "1s"):
        with pytest.raises(QdecastError, match="--freq 1d"):
            read(text, freq=freq)
    assert [read(text, freq=freq).y.count() for freq in ("1d", "1h")] == [3, 3]


def test_freq_finer_than_the_data_is_mentioned(read, notices):
    assert len(read(dated(["2024-01-01", "2024-01-02", "2024-01-03"]), freq="1h")) == 3
    assert "finer than the data" in notices()


def test_letter_flags_are_not_multipliers(read):
    assert read(valued(["3.100", "3.322M", "3.500N"]), decimal=".").y.tolist() == [3.1, 3.322, 3.5]


def test_a_series_may_be_named_like_a_comment(read):
    body = "".join(f"{name},2020-01-{d},1\n" for name in ("t", "% wet") for d in (13, 14))
    assert set(read(f"metric,date,value\n% a note\n{body}").unique_id) == {"t", "% wet"}


def test_columns_by_name_or_number(read, rows):
    text = "v,w,d,m,jahr,site\n1,5,13,1,2020,7\n2,6,14,1,2020,7\n"
    table = read(text, time=[3, 4, 5], value="V", id="6", inputs=["w"])
    assert rows(table) == "2020-01-13=1, 2020-01-14=2"
    assert (table.unique_id.tolist(), table.w.tolist()) == ([7, 7], [5, 6])
    assert read(text, time="jahr,m,d", value="v,w").unique_id.tolist() == list("vvww")


def test_numeric_ids_are_never_the_time(read, rows):
    assert rows(read("unique_id,y\n1,5\n1,6\n2,7\n2,9\n")) == "1: 0=5, 1=6; 2: 0=7, 1=9"


def test_future_inputs_need_no_values(tmp_path):
    path = tmp_path / "future.csv"
    path.write_text("date,heat,wind,rain\n2020-01-13,1,2,3\n2020-01-14,4,5,6\n")
    (block,) = read_inputs(path, inputs=["wind"]).blocks
    assert (block.id, block.columns[:, 1].tolist()) == ("y", [2, 5])


def test_inspect_tells_how_the_file_was_read(tmp_path, notices):
    path = tmp_path / "load.csv"
    path.write_text("Zähler\nTag;Last\n13.01.2020;1,5\n14.01.2020;2\n16.01.2020;3\n", "cp1252")
    expected = {
        "encoding": "cp1252",
        "delimiter": "semicolon",
        "header line": "2",
        "gaps": "1",
        "time column": "Tag",
        "value column": "Last",
        "frequency": "1 day",
        "rows": "4",
    }
    assert expected.items() <= inspect_table(path).facts.items()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["5.5A", "6.5A", "7.5P"], [5.5, 6.5, 7.5]),
        (["5.5", "6.5†", "7.5?", "8", "9"], [5.5, 6.5, 7.5, 8, 9]),
        (["5.5", "e6.5", "R7.5", "8", "9"], [5.5, 6.5, 7.5, 8, 9]),
        (["500", "537M", "610"], [500, 537, 610]),
    ],
)
def test_flags_leave_a_number_as_it_is(read, cells, expected):
    assert read(valued(cells)).y.tolist() == expected


@pytest.mark.parametrize("cells", [["5.5N", "6.5S"], ["3", "2MB", "900"], ["1.5w", "2.5h"]])
def test_a_sign_or_a_scale_is_no_flag(read, cells):
    with pytest.raises(QdecastError, match="Cannot read"):
        read(valued(cells))


def test_a_typical_year_is_read_in_the_order_of_its_months(read, notices):
    days = pd.date_range("2003-01-01", "2003-12-31")
    years = [2004, 1996, 2011, 1987, 1987, 2020, 1999, 2001, 2005, 1990, 2008, 1993]
    lines = [f"{years[day.month - 1]},{day.month},{day.day},{day.day_of_year}.5" for day in days]
    table = read("\n".join(["Year,Month,Day,T", *lines]))
    assert table.ds.tolist() == days.tolist()
    assert table.y.tolist() == (days.day_of_year + 0.5).tolist()
    assert "typical year" in notices()


def test_two_rows_with_a_mistyped_century_are_refused(read):
    months = [f"2020-{month:02}-01" for month in range(1, 13)]
    with pytest.raises(QdecastError, match="2201-01-01, as if the year were mistyped"):
        read(dated([*months, "2201-01-01", "2201-02-01"]))


def test_skipped_lines_do_not_decide_the_format(read):
    assert read("[1] A note\nds,y\n1,2\n2,3\n", skip=1).y.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("cells", "expected", "assumed"),
    [
        (["65.59K", "1.2M", "950", "-", "2B"], [65590, 1.2e6, 950, np.nan, 2e9], "multiples"),
        (["65.59K", "70K"], [65590, 70000], "multiples"),
        (["3", "2K", "900"], [3, 2000, 900], "multiples"),
        (["$1.2M", "$950", "$870"], [1.2e6, 950, 870], "multiples"),
        (["4.911", "4.936T", "3.2M", "3.05", "4.1"], [4.911, 4.936, 3.2, 3.05, 4.1], "flags"),
        (["4.91", "0.01M", "31.7M", "3.05", "4.1"], [4.91, 0.01, 31.7, 3.05, 4.1], "flags"),
        (["1.5m", "2.5m"], [1.5, 2.5], "a unit"),
    ],
)
def test_multiples_are_told_from_flags(read, notices, cells, expected, assumed):
    np.testing.assert_array_equal(read(valued(cells)).y, expected)
    assert f"as {assumed}" in notices()


@pytest.mark.parametrize("key", ["2019", "2019-Q1"])
def test_years_quarters_and_months_are_series_if_a_label_parts_them(read, rows, key):
    periods = {
        "A": ["2018", "2019", "2020"],
        "Q": ["2019-Q1", "2019-Q2"],
        "M": ["2019-01", "2019-02"],
    }
    periods["A"] += [str(year) for year in range(2021, 2031)] * (key == "2019")
    lines = [
        f"X,{kind},{time},{n}.5" for kind, own in periods.items() for n, time in enumerate(own)
    ]
    table = read("\n".join(["Place,Frequency,Time,Value", *lines]))
    assert len(table) == len(lines)
    assert rows(table).endswith(
        "Q: 2019-01-01=0.5, 2019-04-01=1.5; M: 2019-01-01=0.5, 2019-02-01=1.5"
    )


def test_a_header_may_name_spans(read, notices):
    first = "Nth week,Users\n0,100\n1,107\n2,114\n\n# Countries\nCountry,Users\nAA,310\nBB,120\n"
    text = (
        first + "\nNth day,30 days,7 days\n" + "".join(f"{n},{n * n},{n % 3}\n" for n in range(9))
    )
    assert read(text).groupby("unique_id").y.max().to_dict() == {"30 days": 64, "7 days": 2}
    assert "several tables" in notices()
    assert read(text, header=1).y.tolist() == [100, 107, 114]
    assert read(text, header=7).y.tolist() == [310, 120]


def test_fit_takes_the_grid_that_was_found_unless_the_table_has_changed(read, monkeypatch):
    table = read(dated(pd.date_range("2020-01-01", periods=30)))
    assert to_panel(table[::7]).series[0].timeline.frequency == "1 week"
    monkeypatch.delattr("qdecast.series.placing.find_grid")
    assert to_panel(table).series[0].timeline.frequency == "1 day"
