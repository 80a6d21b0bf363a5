import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from qdecast.errors import QdecastError, QdecastWarning
from qdecast.series.future import future_inputs
from qdecast.series.panel import to_panel

DAYS = pd.date_range("2020-01-13", periods=4)
VALUES = [1.0, 2.0, np.nan, 4.0]
NAN = np.nan


def only(data, **options):
    panel = to_panel(data, **options)
    assert not panel.failures
    (series,) = panel.series
    return series


@pytest.mark.parametrize(
    "data",
    [
        pd.Series(VALUES, DAYS),
        pd.Series([1, 2, None, 4], DAYS, dtype="Int64"),
        pd.DataFrame({"ds": DAYS, "y": VALUES, "stray": 7.0}).iloc[[3, 0, 1]],
        pd.DataFrame({"ds": DAYS.strftime("%d/%m/%Y"), "y": VALUES}),
        pd.DataFrame({"when": DAYS.date, "y": VALUES}),
        pd.DataFrame({"unique_id": "y", "ds": DAYS, "y": VALUES}).set_index(["unique_id", "ds"]),
        pl.DataFrame({"ds": list(DAYS.date), "y": [1, 2, None, 4]}),
    ],
)
def test_dated_containers_agree(data):
    series = only(data)
    assert (series.ids, series.start, series.inputs.shape) == (("y",), 0, (4, 0))
    assert_array_equal(series.values[:, 0], VALUES)
    assert series.timeline.times(4, 1)[0] == pd.Timestamp("2020-01-17")


@pytest.mark.parametrize(
    "data",
    [
        *(VALUES, np.array(VALUES), np.c_[VALUES], [1, 2, None, 4], pl.Series(VALUES)),
        *(np.ma.masked_equal([1, 2, -9, 4], -9), pd.Series(VALUES).dropna()),
    ],
)
def test_undated_containers_count_from_zero(data):
    series = only(data)
    assert_array_equal(series.values[:, 0], VALUES)
    assert series.timeline.times(4, 2).tolist() == [4, 5]


def test_callers_data_is_neither_changed_nor_shared():
    table = pd.DataFrame({"ds": DAYS[::-1], "y": VALUES})
    before, array = table.copy(), np.ones(5)
    only(table).values[:] = 0
    only(array).values[:] = 0
    assert table.equals(before)
    assert array.all()


def test_bad_series_fail_alone():
    table = pd.DataFrame(
        {
            "unique_id": np.repeat([7, 8, 9, 10, 11], 3),
            "ds": [0, 1, 2] * 3 + [0, 2, 5] + [0, 1, 1],
            "y": [1, 2, 3, NAN, NAN, NAN, 1, np.inf, 3, 1, 2, 3, 1, 2, 3],
        }
    )
    panel = to_panel(table)
    assert [series.ids for series in panel.series] == [(7,)]
    words = {"8": "missing", "9": "infinite", "10": "irregular", "11": "--aggregate"}
    assert all(word in panel.failures[name] for name, word in words.items())


def test_one_stray_row_does_not_halve_the_step():
    times = pd.date_range("2020", periods=48, freq="h").union([pd.Timestamp("2020-01-01 05:30")])
    assert "05:00:00 is followed by" in to_panel(pd.Series(1.0, times)).failures["y"]


def test_joint_series_share_a_grid_and_inputs():
    table = pd.DataFrame(
        {"unique_id": list("aabb"), "ds": DAYS[[0, 1, 1, 3]], "y": [1, 2, 3, 4], "x": [5, 6, 6, 8]}
    )
    series = only(table, joint=True, inputs=["x"])
    assert series.name == "a+b"
    assert_array_equal(series.values, [[1, NAN], [2, 3], [NAN, NAN], [NAN, 4]])
    assert_array_equal(series.inputs[:, 0], [5, 6, NAN, 8])
    clash = to_panel(table.assign(x=[5, 6, 7, 8]), joint=True, inputs=["x"])
    assert "share their inputs" in clash.failures["a+b"]


def test_coordinates_named_x_y_z():
    table = pd.DataFrame(np.eye(3), columns=list("xyz"))
    assert only(table, joint=True).ids == ("x", "y", "z")
    with pytest.warns(QdecastWarning, match="Only the column y"):
        assert only(table).ids == ("y",)


def test_new_rows_go_on_the_known_grid():
    known = [only(pd.Series(VALUES, DAYS, name="load"))]
    row = only(pd.Series([5.0], pd.to_datetime(["2020-01-20"])), known=known)
    assert (row.name, row.start) == ("load", 7)
    assert only([5.0, 6.0], known=known).start is None
    other = to_panel(pd.Series(VALUES, DAYS, name="price"), known=known)
    assert (other.series, [series.name for series in other.new]) == ([], ["price"])


def test_new_joint_rows_take_the_models_order():
    known = [only(pd.DataFrame({"a": [1, 2], "b": [3, 4]}), joint=True)]
    swapped = only(pd.DataFrame({"b": [2], "a": [1]}), joint=True, known=known)
    assert swapped.values.tolist() == [[1, 2]]
    assert only([[1, 2]], joint=True, known=known).name == "a+b"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "empty"),
        ("tides.csv", "read_table"),
        (np.zeros((2, 2, 2)), "3 dimensions"),
        ([[1, 2], [3]], "not a table"),
        (["a", "b"], "real numbers"),
        (np.ones(3) * 1j, "real numbers"),
        (pd.DataFrame({"ds": ["01/02/2020", "01/03/2020"], "y": 1}), "day first or the month"),
        (pd.DataFrame({"ds": [DAYS[0], pd.NaT], "y": 1}), "Row 2 has no time"),
        (pd.DataFrame({"unique_id": ["a", None], "y": 1}), "Row 2 has no unique_id"),
    ],
)
def test_unusable_data(data, message):
    with pytest.raises(QdecastError, match=message):
        to_panel(data)


def test_future_inputs():
    past = pd.DataFrame({"unique_id": "b", "ds": DAYS[:2], "y": VALUES[:2], "x": [4, 5]})
    (history,) = to_panel(past, inputs=["x"]).series

    def future(data, count=2):
        return future_inputs(data, ["x"], [history], [count])[0][:, 0].tolist()

    table = pd.DataFrame({"unique_id": np.repeat(["a", "b"], 4), "ds": [*DAYS] * 2, "x": range(8)})
    assert future(table.iloc[::-1]) == [6, 7]
    assert future([8, 9, 10]) == future(pd.DataFrame({"x": [8, 9]})) == [8, 9]
    assert future(pd.Series(range(4), DAYS)) == [2, 3]
    with pytest.raises(QdecastError, match=r"'x' of b has no value for 2020-01-17.*step 3 of 3"):
        future(table, 3)
    with pytest.raises(QdecastError, match="no column 'x'"):
        future(table.rename(columns={"x": "z"}))


@pytest.mark.parametrize(
    "days", ["Sun Mon Tue Wed Thu", "Mon Wed Fri", "Sat Sun", "Tue Wed Thu Fri Sat"]
)
def test_any_regular_set_of_weekdays_is_a_grid(days):
    times = pd.bdate_range("2024-01-03", periods=45, freq="C", weekmask=days)
    series = only(pd.Series(1.0, times[:40].delete(17)))
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [17]
    assert series.timeline.times(40, 5).tolist() == times[40:].tolist()


def test_a_row_on_a_closed_day_blocks_no_others():
    history = only(pd.Series(1.0, pd.bdate_range("2024-01-01", periods=20)))
    with pytest.warns(QdecastWarning, match="2024-01-27"):
        news = only(
            pd.Series([5.0, 6, 7], pd.to_datetime(["2024-01-26", "2024-01-27", "2024-01-29"])),
            known=[history],
        )
    assert (news.start, news.values.tolist()) == (19, [[5], [7]])


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-12-01", "2023-12-01")
        .to_series()
        .loc[lambda t: t.dt.month % 12 < 2]
        .index,
        pd.date_range("2015-12-01", "2023-12-01", freq="MS")
        .to_series()
        .loc[lambda t: t.dt.month % 12 < 2]
        .index,
        pd.date_range("2024-01-01 09:00", periods=161, freq="bh"),
    ],
)
def test_times_that_never_have_a_value_are_gaps(times):
    series = only(pd.Series(1.0, times))
    grid = series.timeline.times(0, len(series.values))
    assert grid[~np.isnan(series.values[:, 0])].tolist() == times.tolist()


@pytest.mark.parametrize("year", [2019, 2026, 2090])
def test_a_lone_far_row_is_judged_alike_in_any_year(year):
    days = pd.date_range(f"{year}-01-01", periods=60)

    def with_row(later):
        return to_panel(pd.Series(1.0, days.append(days[-1:] + pd.Timedelta(days=later))))

    assert "lies alone" in with_row(400).failures["y"]
    with pytest.warns(QdecastWarning, match="After a long gap"):
        assert len(with_row(45).series[0].values) == 105


@pytest.mark.parametrize(("step", "rows"), [("D", 1), ("h", 1), ("h", 24)])
def test_a_day_after_an_outage_is_taken_unless_a_slip_explains_its_date(step, rows):
    times = pd.date_range("2020-01-01", "2020-03-05", freq=step, inclusive="left")
    history = only(pd.Series(1.0, times))

    def day(date):
        return pd.Series(1.0, pd.date_range(date, periods=rows, freq=step))

    for slip in ("2020-05-03", "2020-08-05", "2021-03-05", "2020-06-03"):
        assert "far beyond the rest" in to_panel(day(slip), known=[history]).failures["y"]
    start = only(day("2020-04-20"), known=[history]).start
    assert start == 110 * (24 if step == "h" else 1)


def test_a_lone_row_on_a_closed_day_is_left_out():
    history = only(pd.Series(1.0, pd.bdate_range("2020-01-06", "2020-02-28")))
    with pytest.warns(QdecastWarning, match="days of the week.*2020-02-29"):
        panel = to_panel(pd.Series([1.0], pd.to_datetime(["2020-02-29"])), known=[history])
    assert (panel.series, panel.failures) == ([], {})


def test_inputs_may_be_numbers_flags_or_categories():
    table = pd.DataFrame(
        {"ds": DAYS, "y": 1, "heat": [1, 2, 3, 4], "open": [True, False, True, True]}
        | {"sale": ["no", "Yes", "no", None], "sky": ["sun", "rain", "sun", "fog"]}
    )
    names = ["heat", "open", "sale", "sky"]
    series = only(table, inputs=names)
    assert series.categories == {"sky": ("fog", "rain", "sun")}
    assert_array_equal(series.inputs.T, [[1, 2, 3, 4], [1, 0, 1, 1], [0, 1, 0, NAN], [2, 1, 2, 0]])
    ahead = pd.DataFrame({"heat": [5], "open": False, "sale": "yes", "sky": "rain"})
    assert future_inputs(ahead, names, [series], [1])[0].tolist() == [[5, 0, 1, 1]]
    with pytest.raises(QdecastError, match=r"'snow' at 2020-01-17.*'fog', 'rain', 'sun'"):
        future_inputs(ahead.assign(sky="snow"), names, [series], [1])
