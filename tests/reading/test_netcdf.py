"""NetCDF files as netCDF4 itself writes them, and xarray's arrays in memory."""

import json

import numpy as np
import pandas as pd
import pytest

from qdecast.errors import QdecastError
from qdecast.reading.read import read_next, read_series, read_table
from qdecast.series.fields import to_field
from qdecast.series.panel import to_panel
from qdecast.series.writing import write_table

netcdf4, xarray = pytest.importorskip("netCDF4"), pytest.importorskip("xarray")


@pytest.fixture
def stored(tmp_path, notices):
    """Read a file of variables, each given as (dimensions, raw values, attributes)."""

    def stored(variables, format="NETCDF4", **options):
        with netcdf4.Dataset(tmp_path / "data", "w", format=format) as file:
            for name, (dims, values, attrs) in variables.items():
                values, attrs = np.asarray(values), dict(attrs)
                for dim, size in zip(dims.split(), values.shape, strict=True):
                    if dim not in file.dimensions:
                        file.createDimension(dim, size)
                fill = attrs.pop("_FillValue", None)
                variable = file.createVariable(name, values.dtype, dims.split(), fill_value=fill)
                variable.set_auto_maskandscale(False)
                variable.setncatts(attrs)
                variable[:] = values
        return read_table(tmp_path / "data", **options)

    return stored


def times(units="hours since 2020-01-13", values=(0.0, 1.0, 2.0), **attrs):
    return {"time": ("time", values, {"units": units, **attrs})}


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_stations_with_packed_values_and_gaps(stored, rows, format):
    names = np.array([list("Brest"), list("Dover")], "S1")
    packed = {"scale_factor": 0.5, "_FillValue": -32767, "ancillary_variables": "quality"}
    variables = times() | {
        "station_name": ("station letters", names, {}),
        "level": ("station time", np.int16([[2, -32767, 6], [8, 10, 12]]), packed),
        "quality": ("station time", np.ones((2, 3), np.int16), {}),
    }
    assert rows(stored(variables, format)) == (
        "Brest: 2020-01-13=1, 2020-01-13 01:00=nan, 2020-01-13 02:00=3; "
        "Dover: 2020-01-13=4, 2020-01-13 01:00=5, 2020-01-13 02:00=6"
    )


def test_a_series_for_each_cell_that_has_values(stored, notices):
    sea = np.float32([[[1, 1e20]], [[2, 1e20]], [[3, 1e20]]])
    variables = times() | {
        "lat": ("lat", np.float32([50.1]), {}),
        "lon": ("lon", np.float32([4, 4.5]), {}),
        "sst": ("time lat lon", sea, {"missing_value": np.float32(1e20)}),
    }
    table = stored(variables)
    assert (set(table.unique_id), table.y.tolist()) == ({"lon=4"}, [1, 2, 3])
    assert "Left out 1 of 2" in notices()


@pytest.mark.parametrize(
    ("clock", "last"),
    [
        (times("day as %Y%m%d.%f", (20200131.5, 20200131.75, 20200201.0)), "2020-02-01"),
        (times("month as %Y%m.%f", (201911.0, 201912, 202001)), "2020-01-01"),
        (times("months since 1960-01-01", (0.5, 1.5, 2.5)), "1960-03-01"),
        (times("days since 2000-01-01", (15.0, 45.0, 75.0), calendar="360_day"), "2000-03-16"),
        (times("days since 1800-01-01", np.arange(3) / 24 + 80000), "2019-01-13 02:00"),
        (times("days since 1850-01-01", (15.5, 45.0, 74.5), calendar="noleap"), "1850-03-16 12:00"),
    ],
)
def test_cf_times(stored, clock, last):
    assert stored(clock | {"v": ("time", [1.0, 2, 4], {})}).ds.iloc[-1] == pd.Timestamp(last)


def test_variables_are_chosen_by_name(stored):
    variables = times() | {name: ("time", [1.0, 2, n], {}) for n, name in enumerate(["u", "v"])}
    table = stored(variables, value="V", inputs="u")
    assert table[["unique_id", "y", "u"]].iloc[-1].tolist() == ["v", 1, 0]
    with pytest.raises(QdecastError, match=r"--value one of: .*u, v"):
        stored(variables, value="w")


def test_stations_stored_end_to_end(stored, rows):
    common = {
        "time": ("obs", [0.0, 1, 0, 1, 2], {"units": "days since 2020-01-13"}),
        "code": ("station", np.int32([7, 8]), {"cf_role": "timeseries_id"}),
        "level": ("obs", [1.0, 2, 3, 4, 5], {}),
    }
    expected = "7: 2020-01-13=1, 2020-01-14=2; 8: 2020-01-13=3, 2020-01-14=4, 2020-01-15=5"
    counts = {"rows": ("station", np.int32([2, 3]), {"sample_dimension": "obs"})}
    indices = {"of": ("obs", np.int32([0, 0, 1, 1, 1]), {"instance_dimension": "station"})}
    assert rows(stored(common | counts)) == rows(stored(common | indices)) == expected


def test_a_file_cut_short(read):
    with pytest.raises(QdecastError, match="fetch it again"):
        read(b"\x89HDF\r\n\x1a\n" + bytes(50))


def test_a_data_array_in_memory():
    coords = {"site": ["a", "b"], "time": pd.date_range("2020-01-13", periods=3)}
    array = xarray.DataArray([[1, 2, 3], [4, 5, 6]], coords, name="level")
    found = {one.name: one.values[:, 0].tolist() for one in to_panel(array).series}
    assert found == {"a": [1, 2, 3], "b": [4, 5, 6]}
    (lone,) = to_panel(array.sel(site="b")).series
    assert (lone.name, lone.timeline.times(3, 1)[0]) == ("level", pd.Timestamp("2020-01-16"))


def test_a_slice_of_one_station_or_one_time_goes_to_its_own_series(tmp_path, notices):
    coords = {"time": pd.date_range("2020-01-01", periods=12), "station": ["Brest", "Dover"]}
    levels = xarray.DataArray(np.arange(24.0).reshape(12, 2), coords, name="level")

    def follow(first, later):
        first.to_netcdf(tmp_path / "first")
        later.to_netcdf(tmp_path / "later")
        fitted = to_panel(read_series(tmp_path / "first"))
        rows = read_next(tmp_path / "later", fitted.record, fitted.series)
        return to_panel(rows, known=fitted.series)

    def seen(series):
        return {one.name: (one.start, one.values.ravel().tolist()) for one in series}

    old, dover = levels[:10], {"Dover": (10, [21, 23])}
    assert seen(follow(old, levels[10:, 1]).series) == dover
    assert seen(to_panel(levels[10:, 1], known=to_panel(old).series).series) == dover
    assert seen(follow(old, levels[10]).series) == {"Brest": (10, [20]), "Dover": (10, [21])}
    assert seen(follow(old[:, 0], levels[10:, 0]).series) == {"level": (10, [20, 22])}
    other = follow(old[:, 0], levels[10:, 1])
    assert (other.series, [one.name for one in other.new]) == ([], ["Dover"])


@pytest.mark.parametrize(
    ("attrs", "expected"),
    [
        ({}, [1, np.nan, 300, 2]),
        ({"valid_range": np.int16([0, 5000])}, [1, np.nan, np.nan, 2]),
        ({"valid_max": np.float32(50), "_FillValue": -32767}, [1, np.nan, np.nan, 2]),
    ],
)
def test_packed_values_that_are_invalid_or_were_never_written(stored, attrs, expected):
    level = ("time", np.int16([100, -32767, 30000, 200]), {"scale_factor": 0.01} | attrs)
    table = stored(times(values=np.arange(4.0)) | {"level": level}, missing="none")
    np.testing.assert_allclose(table.y, expected)


@pytest.mark.parametrize("padding", [{"_FillValue": -1.0}, {}])
def test_stations_with_times_of_their_own(stored, rows, padding, tmp_path):
    fill = padding.get("_FillValue", netcdf4.default_fillvals["f8"])
    clock = {"units": "days since 2020-01-13"} | padding
    variables = {
        "time": ("station obs", [[0.0, 1, fill], [1, 2, 3]], clock),
        "code": ("station", np.int32([7, 8]), {"cf_role": "timeseries_id"}),
        "lat": ("station", [48.4, 51.1], {}),
        "level": ("station obs", [[1.0, 2, fill], [3, 4, 5]], {"units": "m"} | padding),
    }
    table = stored(variables)
    assert (
        rows(table) == "7: 2020-01-13=1, 2020-01-14=2; 8: 2020-01-14=3, 2020-01-15=4, 2020-01-16=5"
    )
    field = to_field(table, read_series(tmp_path / "data").record)
    assert (field.lat.values.tolist(), field.y.units) == ([48.4, 51.1], "m")
    np.testing.assert_array_equal(field.y.sel(time="2020-01-16"), [np.nan, 5])


def test_groups_inherit_their_time_and_name_their_series(tmp_path, rows, notices):
    with netcdf4.Dataset(path := tmp_path / "data", "w") as file:
        file.createDimension("time", 2)
        file.createVariable("time", "f8", ["time"]).units = "days since 2020-01-13"
        file["time"][:] = [0, 1]
        file.createGroup("notes")
        for number, name in enumerate(["Brest", "Dover"]):
            file.createVariable(f"/{name}/level", "f8", ["time"])[:] = [number, 5]
    dover = "2020-01-13=1, 2020-01-14=5"
    assert (
        rows(read_table(path)) == f"Brest/level: 2020-01-13=0, 2020-01-14=5; Dover/level: {dover}"
    )
    assert (
        rows(read_table(path, sheet="Dover"))
        == rows(read_table(path, value="/Dover/level"))
        == dover
    )


@pytest.mark.parametrize("from_file", [False, True])
def test_a_table_goes_back_on_its_grid(tmp_path, notices, from_file):
    lat = xarray.DataArray(np.float32([50.1, 49.9]), dims="lat", attrs={"units": "degrees_north"})
    coords = {"lat": lat, "time": pd.date_range("2020-01-01", periods=3), "lon": [4, 5, 6]}
    sea = xarray.DataArray(
        np.arange(18.0).reshape(2, 3, 3), coords, name="sst", attrs={"units": "K"}
    )
    sea[0, :, 1] = np.nan
    sea.to_netcdf(tmp_path / "sea.nc")
    record = to_panel(read_series(tmp_path / "sea.nc") if from_file else sea).record
    table = read_table(tmp_path / "sea.nc").rename(columns={"y": "forecast"})
    table = pd.concat([table.assign(scenario=name, **{"p-above-8.5": 0.25}) for name in "ab"])
    write_table(table[::-1], tmp_path / "out.nc", json.loads(json.dumps(record)))
    field = xarray.load_dataset(tmp_path / "out.nc")
    xarray.testing.assert_equal(field.forecast.sel(scenario="a", drop=True), sea)
    assert (field.forecast.units, field["p-above-8.5"].units) == ("K", "1")
    assert (field.lat.units, field.lat.dtype) == ("degrees_north", np.float32)


def test_series_without_a_grid_are_written_as_stations(tmp_path, rows, notices):
    days = pd.date_range("2020-01-13", periods=2, tz="UTC")
    table = pd.DataFrame({"unique_id": [*"aabb"], "ds": [*days] * 2, "forecast": [1.0, 2, 3, 4]})
    write_table(table.assign(State=["N", "N", None, None]), tmp_path / "out.nc")
    assert xarray.load_dataset(tmp_path / "out.nc").State.values.tolist() == ["N", ""]
    expected = "a: 2020-01-13=1, 2020-01-14=2; b: 2020-01-13=3, 2020-01-14=4"
    assert rows(read_table(tmp_path / "out.nc")) == expected


def test_the_time_may_be_any_variable_that_the_user_names(stored, rows):
    variables = {"cycle": ("n", [5, 6], {}), "v": ("n site", [[1.0, 2], [3, 4]], {})}
    with pytest.raises(QdecastError, match="give --time"):
        stored(variables, value="v")
    assert rows(stored(variables, value="v", time="cycle")) == "0: 5=1, 6=3; 1: 5=2, 6=4"
