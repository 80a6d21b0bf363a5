"""NetCDF through xarray, which decodes the CF conventions' times, packing and fill values."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qdecast.errors import QdecastError, import_extra, notice
from qdecast.reading.context import Context
from qdecast.reading.options import as_list, input_columns
from qdecast.reading.sources import cf
from qdecast.reading.values.columns import without_missing_codes
from qdecast.series import labelled_arrays
from qdecast.series.dataset import DEFAULT_ID, Dataset
from qdecast.series.frames import to_dataset
from qdecast.series.labelled_arrays import Field

MARKS = (b"\x89HDF\r\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")


class _Group(NamedTuple):
    """One group of a file, with the coordinates that it inherits."""

    path: str  # empty for the root
    raw: Any  # as stored
    file: Any  # decoded


def netcdf_series(data: bytes, context: Context) -> Dataset:
    """A series for each station or cell of the file's variable, or of those that --value names."""
    xarray, netcdf4 = import_extra("xarray", "netcdf"), import_extra("netCDF4", "netcdf")
    try:
        with netcdf4.Dataset("data.nc", memory=data) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", xarray.SerializationWarning)
            groups, context = _chosen_groups(list(_groups(file, {}, xarray)), context)
            return _all_series(groups, context)
    except (OSError, RuntimeError, ValueError, IndexError, OverflowError) as error:
        raise QdecastError(
            f"Cannot read the NetCDF data ({error}). If it is cut short, fetch it again."
        ) from error


def _groups(node: Any, inherited: dict[Any, Any], xarray: Any) -> Iterator[_Group]:
    store = xarray.backends.NetCDF4DataStore(node)
    raw = xarray.open_dataset(store, decode_cf=False)
    for name, one in inherited.items():
        if name not in raw.variables and raw.sizes.get(one.dims[0]) == one.size:
            raw[name] = one
    yield _Group(node.path.strip("/"), raw, cf.decoded(raw, xarray))
    coords = {
        name: one
        for name, one in raw.variables.items()
        if one.dims == (name,) or (one.ndim == 1 and " since " in str(one.attrs.get("units")))
    }
    for child in node.groups.values():
        yield from _groups(child, inherited | coords, xarray)


def _chosen_groups(groups: list[_Group], context: Context) -> tuple[list[_Group], Context]:
    """Those that hold the values. --sheet, or a variable named like group/level, chooses one."""
    if not groups[1:]:
        return groups, context
    given = [str(name).strip("/").rpartition("/") for name in as_list(context.options.get("value"))]
    paths = {path for path, _, _ in given if path}
    if sheet := context.options.get("sheet") or (not paths and context.earlier.sheet):
        paths = {str(sheet).strip("/")}
    if unknown := sorted(paths - {group.path for group in groups}):
        known = ", ".join(group.path for group in groups[1:30])
        raise QdecastError(f"No group is named {unknown[0]!r}. Give --sheet one of: {known}.")
    wanted = [name for _, _, name in given]
    chosen = [group for group in groups if group.path in paths or not paths]
    names = {name.casefold() for names in wanted for name in names.split(",")}
    if names:
        full = [g for g in chosen if names <= {str(name).casefold() for name in g.raw.variables}]
    else:
        full = [group for group in chosen if _variables_over_time(group.file)]
    chosen = full or chosen[-1:]
    context.record.sheet = chosen[0].path if paths and not chosen[1:] else None
    context.facts["group"] = ", ".join(group.path or "/" for group in chosen[:30])
    return chosen, replace(context, options=context.options | {"value": wanted or None})


def _all_series(groups: list[_Group], context: Context) -> Dataset:
    """Of several groups, each gives its name to its series."""
    if not groups[1:]:
        return _series(groups[0], context)
    notice(f"Read {len(groups)} groups: {context.facts['group']}. --sheet chooses one.")
    parts = [_series(group, context) for group in groups]
    if any(part.categories != parts[0].categories for part in parts):
        raise QdecastError("The groups' inputs have different labels. Choose one with --sheet.")
    context.record.fields, context.record.constants = [], {}
    blocks = [
        replace(block, id=f"{group.path}/{block.id}".lstrip("/"))
        for group, part in zip(groups, parts, strict=True)
        for block in part.blocks
    ]
    return replace(parts[0], blocks=blocks, has_id_column=True)


def _series(group: _Group, context: Context) -> Dataset:
    options, file = context.options, group.file
    inputs = _variables(file, input_columns(options), "--input")
    time = next(iter(_variables(file, options.get("time"), "--time")), None)
    file = labelled_arrays.with_time_dimension(file.set_coords(time) if time else file)
    if as_list(options.get("id")) != ["none"]:
        file = _with_names(file, context)
    values = _value_variables(file, inputs, context) if context.with_values else []
    context.record.value = list(values)
    context.facts["value variable"] = ", ".join(values)
    arrays = [_without_codes(file[name], group.raw, context) for name in values]
    drivers = {name: _without_codes(file[name], group.raw, context) for name in inputs}
    table, fields = _by_station(file, arrays, drivers, time) or labelled_arrays.long_table(
        arrays, drivers, time
    )
    dataset = to_dataset(table, inputs)
    context.record.fields = fields
    if len(values) == 1 and not dataset.has_id_column:
        fields[0].series = values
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


def _by_station(
    file: Any, arrays: list[Any], drivers: dict[str, Any], time: str | None
) -> tuple[pd.DataFrame, list[Field]] | None:
    """As `long_table`, for the layouts in which each station has times of its own."""
    first = next(iter([*arrays, *drivers.values()]), None)
    if first is None:
        return None
    if (clock := cf.own_times(file, first, time)) is not None:
        dim = cf.station_dimension(file, clock)
        clock = clock.transpose(dim, ...)
        station = np.repeat(np.arange(clock.shape[0]), clock.shape[1])
        columns = {"ds": clock, "y": first} | drivers
        table = pd.DataFrame(
            {
                name: one.broadcast_like(clock).transpose(*clock.dims).to_numpy().ravel()
                for name, one in columns.items()
            }
        )
    elif ragged := cf.ragged_stations(file):
        dim, station = ragged
        table, _ = labelled_arrays.long_table(arrays[:1], drivers, time)
        if "ds" not in table.columns:
            table = table.set_axis(["y"], axis=1).reset_index(names="ds")
    else:
        return None
    if arrays[1:] or len(table) != len(station):
        raise QdecastError("Each station has times of its own. Choose one variable with --value.")
    names, _ = labelled_arrays.labels_along(file, dim)
    # Shorter stations are padded with rows that have no time.
    table = table.assign(unique_id=np.take(names, station))[table["ds"].notna()]
    described = [name for name, one in file.variables.items() if one.dims == (dim,)]
    described = [name for name in described if "sample_dimension" not in file[name].attrs]
    places = file.set_coords(described)[dim].rename(first.name).assign_attrs(first.attrs)
    return table, [Field.of(places, "time", names)]


def _variables_over_time(file: Any) -> list[str]:
    return labelled_arrays.variables_over_time(file) or [
        name
        for name, array in file.data_vars.items()
        if labelled_arrays.is_quantity(file, name) and cf.own_times(file, array, None) is not None
    ]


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
    names = [name for name in _variables_over_time(file) if name not in inputs]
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


def _without_codes(array: Any, raw: Any, context: Context) -> Any:
    """Blank values outside the declared valid range, and fill values that were not declared."""
    if array.dtype.kind not in "iuf" or not array.size:
        return array
    labelled_arrays.check_size(array.size)
    numbers = array.to_numpy().astype(np.float64)
    if raw[array.name].dtype.kind in "iuf":
        numbers[cf.invalid_values(raw[array.name], numbers)] = np.nan
    blanked = without_missing_codes(numbers.ravel(), str(array.name), set(), context)
    return array.copy(data=blanked.reshape(array.shape))
