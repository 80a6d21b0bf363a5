"""NetCDF through xarray, which decodes the CF conventions' times, packing and fill values."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qdecast.errors import QdecastError, import_extra, notice
from qdecast.reading.context import Context
from qdecast.reading.options import as_list, input_columns
from qdecast.reading.values.columns import without_missing_codes
from qdecast.series import labelled_arrays
from qdecast.series.dataset import DEFAULT_ID, Dataset
from qdecast.series.frames import to_dataset

MARKS = (b"\x89HDF\r\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def netcdf_series(data: bytes, context: Context) -> Dataset:
    """A series for each station or cell of the file's variable, or of those that --value names."""
    xarray, netcdf4 = import_extra("xarray", "netcdf"), import_extra("netCDF4", "netcdf")
    try:
        with netcdf4.Dataset("data.nc", memory=data) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", xarray.SerializationWarning)
            store = xarray.backends.NetCDF4DataStore(file)
            stored = xarray.open_dataset(store, decode_times=False, decode_timedelta=False)
            return _series(_with_stations(_with_times(stored, xarray)), context)
    except (OSError, RuntimeError, ValueError, IndexError, OverflowError) as error:
        raise QdecastError(
            f"Cannot read the NetCDF data ({error}). If it is cut short, fetch it again."
        ) from error


def _with_times(stored: Any, xarray: Any) -> Any:
    """Decode the times. CF leaves "months since" undefined, but publishers mean calendar months."""
    for name, variable in list(stored.variables.items()):
        unit, _, origin = str(variable.attrs.get("units", "")).partition(" since ")
        if origin and (length := {"month": 1, "year": 12}.get(unit.lower().removesuffix("s"))):
            year, month = map(int, [*origin.split()[0].split("-"), "1"][:2])
            elapsed = np.floor(variable.to_numpy() * length + 0.01).astype(np.int64)
            months = (12 * (year - 1970) + month - 1 + elapsed).astype("M8[M]")
            stored[name] = (variable.dims, months.astype("M8[s]"))
    return xarray.decode_cf(stored, decode_timedelta=False)


def _with_stations(file: Any) -> Any:
    """Files often keep their times or the names of their stations as ordinary variables."""
    return file.set_coords(
        [
            name
            for name, array in file.data_vars.items()
            if array.ndim == 1
            and (array.dtype.kind == "M" or labelled_arrays.is_id_variable(array))
        ]
    )


def _series(file: Any, context: Context) -> Dataset:
    options = context.options
    inputs = _variables(file, input_columns(options), "--input")
    time = next(iter(_variables(file, options.get("time"), "--time")), None)
    file = labelled_arrays.with_time_dimension(file)
    if as_list(options.get("id")) != ["none"]:
        file = _with_names(file, context)
    values = _value_variables(file, inputs, context) if context.with_values else []
    context.record.value = list(values)
    context.facts["value variable"] = ", ".join(values)
    arrays = [_without_codes(file[name], context) for name in values]
    drivers = {name: _without_codes(file[name], context) for name in inputs}
    table, context.record.fields = labelled_arrays.long_table(arrays, drivers, time)
    if (stations := _station_of_each_row(file)) is not None:
        table = _by_station(table, stations, len(arrays))
    dataset = to_dataset(table, inputs)
    if len(values) == 1 and not dataset.has_id_column:
        return replace(dataset, blocks=[replace(dataset.blocks[0], id=values[0])])
    return dataset


def _with_names(file: Any, context: Context) -> Any:
    """A file of one station names its series after the variable, unless others are in play."""
    if ids := _variables(file, context.options.get("id"), "--id"):
        file = file.set_coords(ids)
        file[ids[0]].attrs["cf_role"] = "timeseries_id"
    station, known = labelled_arrays.lone_station(file), context.known_names
    of_several = known and not {*known} & {*map(str, context.earlier.value), DEFAULT_ID}
    another = any(context.earlier.constants.get(name, own) != own for name, own in station.items())
    if ids or of_several or another:
        return labelled_arrays.with_station_dimension(file, station.values())
    context.record.constants = station
    return file


def _station_of_each_row(file: Any) -> NDArray[Any] | None:
    """CF's ragged arrays put stations end to end, with a count of rows or an index for each row."""
    for variable in map(file.__getitem__, file.variables):
        if "sample_dimension" in variable.attrs:
            names, _ = labelled_arrays.labels_along(file, variable.dims[0])
            labelled_arrays.check_size(int(variable.sum()))
            return np.repeat(names, variable.to_numpy().astype(np.int64))
        if dim := variable.attrs.get("instance_dimension"):
            names, _ = labelled_arrays.labels_along(file, dim)
            return np.asarray(np.take(names, variable.to_numpy().astype(np.int64)))
    return None


def _by_station(table: pd.DataFrame, stations: NDArray[Any], variables: int) -> pd.DataFrame:
    if variables > 1 or len(table) != len(stations):
        raise QdecastError("The stations are stored end to end. Choose one variable with --value.")
    if "ds" not in table.columns:
        table = table.set_axis(["y"], axis=1).reset_index(names="ds")
    return table.assign(unique_id=stations)


def _variables(file: Any, given: Any, flag: str) -> list[str]:
    """The variables that the user named, in any letter case."""
    names = {str(name).casefold(): str(name) for name in file.variables}
    wanted = [part.strip() for name in as_list(given) for part in str(name).split(",")]
    for name in wanted:
        if name.casefold() not in names:
            known = ", ".join(list(names.values())[:30])
            raise QdecastError(f"No variable is named {name!r}. Give {flag} one of: {known}.")
    return [name if name in file.variables else names[name.casefold()] for name in wanted]


def _value_variables(file: Any, inputs: list[str], context: Context) -> list[str]:
    if given := _variables(file, context.options.get("value"), "--value"):
        return given
    if recalled := [str(name) for name in context.earlier.value if name in file.variables]:
        return recalled
    names = [name for name in labelled_arrays.variables_over_time(file) if name not in inputs]
    if len(names) == 1:
        return names
    if names and all(file[name].squeeze().ndim <= 1 for name in names):
        notice(
            f"Read {len(names)} variables as separate series: {', '.join(names[:30])}. "
            "--value chooses among them."
        )
        return names
    raise QdecastError(
        f"{'Several variables' if names else 'No variable'} could be the one to forecast. Choose "
        f"with --value from: {', '.join(map(str, list(names or file.data_vars)[:30]))}."
    )


def _without_codes(array: Any, context: Context) -> Any:
    """Blank values outside the declared valid range, and fill values that were not declared."""
    if array.dtype.kind not in "iuf" or not array.size:
        return array
    labelled_arrays.check_size(array.size)
    numbers = array.to_numpy().astype(np.float64)
    attrs = array.attrs
    if "scale_factor" not in array.encoding and "add_offset" not in array.encoding:
        bounds = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
        low, high = map(float, attrs.get("valid_range", bounds))
        if outside := np.count_nonzero(invalid := (numbers < low) | (numbers > high)):
            notice(f"Took {outside:,} value(s) outside the valid range of {array.name} as missing.")
            numbers[invalid] = np.nan
    blanked = without_missing_codes(numbers.ravel(), str(array.name), set(), context)
    return array.copy(data=blanked.reshape(array.shape))
