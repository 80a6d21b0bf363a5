"""xarray's arrays as long tables, with a series for each station or cell."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from qdecast.errors import QdecastError, notice
from qdecast.limits import MAX_TABLE_ROWS
from qdecast.series.dataset import DEFAULT_ID

_TIME_NAMES = ("time", "t", "ds", "date", "valid_time")
_BOOKKEEPING = {"flag_values", "flag_meanings", "sample_dimension", "instance_dimension"}
_ID_NAMES = ("station_name", "station_id", "station", "name", "id")
# Other attributes, such as a valid range or a link to bounds, may not hold for a forecast.
_KEPT_ATTRS = ("units", "standard_name", "long_name", "axis", "positive", "cf_role")


@dataclass
class Field:
    """A variable's grid in plain values, which a model keeps to put its forecasts on."""

    name: str
    attrs: dict[str, str]
    time: str  # the name of that dimension
    order: list[str]  # of all dimensions
    sizes: dict[str, int]  # of those but the time
    coords: dict[str, dict[str, Any]]  # each with its dims, dtype, flat data and attrs
    series: list[str]  # the name of each place, with the last dimension running fastest

    @classmethod
    def of(cls, array: Any, time: str, names: Sequence[Any]) -> Field:
        """`array` has the other dimensions, and may have the time's."""
        sizes = {str(dim): int(size) for dim, size in array.sizes.items() if dim != time}
        order = [*map(str, array.dims)] if time in array.dims else [*sizes, time]
        coords = {
            str(name): _stored(one)
            for name, one in array.coords.items()
            if time not in one.dims and one.dtype.kind in "iufSUO"
        }
        name = str(array.name or DEFAULT_ID)
        return cls(name, _kept_attrs(array), time, order, sizes, coords, [*map(str, names)])

    def coordinates(self) -> dict[str, Any]:
        """The coordinates as xarray takes them."""
        try:
            return {
                name: (
                    one["dims"],
                    np.array(one["data"], one["dtype"]).reshape(
                        [self.sizes[d] for d in one["dims"]]
                    ),
                    one["attrs"],
                )
                for name, one in self.coords.items()
            }
        except (KeyError, TypeError, ValueError) as error:
            raise QdecastError(
                "The model's record of its grid is damaged. Fit it again."
            ) from error


def _stored(coordinate: Any) -> dict[str, Any]:
    cells, is_text = coordinate.to_numpy().ravel().tolist(), coordinate.dtype.kind in "SUO"
    return {
        "dims": [*map(str, coordinate.dims)],
        "dtype": "str" if is_text else coordinate.dtype.name,
        "data": [str(_plain(c)) if is_text else c if math.isfinite(c) else None for c in cells],
        "attrs": _kept_attrs(coordinate),
    }


def _kept_attrs(variable: Any) -> dict[str, str]:
    return {name: str(variable.attrs[name]) for name in _KEPT_ATTRS if name in variable.attrs}


def is_labelled_array(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "xarray"


def labelled_frame(data: Any, inputs: Sequence[str] = ()) -> tuple[pd.DataFrame, list[Field]]:
    """A DataArray, or a Dataset with its inputs, as `long_table` gives it."""
    data = with_time_dimension(data)
    if not hasattr(data, "data_vars"):
        return long_table(
            [data], {name: data.coords[name] for name in inputs if name in data.coords}
        )
    names = [name for name in variables_over_time(data) if name not in inputs]
    drivers = {name: data[name] for name in inputs if name in data.variables}
    if not names and not drivers:
        raise QdecastError("The Dataset has no variable that varies in time. Pass a DataArray.")
    values = [data[name] for name in (["y"] if "y" in names else names)]
    return long_table(values, drivers)


def with_time_dimension(data: Any) -> Any:
    """One day's field often has its date as a scalar coordinate."""
    if _time_coordinate(data) is not None:
        return data
    lone = [name for name, one in data.coords.items() if not one.ndim and one.dtype.kind == "M"]
    return data.expand_dims(min(lone, key=lambda name: name not in _TIME_NAMES)) if lone else data


def lone_station(data: Any) -> dict[str, str]:
    """The name of the only station, if a scalar holds it, under the name of that scalar."""
    for name in getattr(data, "variables", data.coords):
        if not data[name].ndim and is_id_variable(data[name]):
            return {str(name): str(_plain(data[name].item()))}
    return {}


def with_station_dimension(data: Any, stations: Collection[str]) -> Any:
    """If the only station is one of these, its series take its name, as they would among others."""
    for name, label in lone_station(data).items():
        if label in stations:
            return data.assign_coords({name: data[name]}).expand_dims(name)
    return data


def variables_over_time(dataset: Any) -> list[str]:
    return [
        name
        for name, array in dataset.data_vars.items()
        if is_quantity(dataset, name) and _time_coordinate(array) is not None
    ]


def is_quantity(dataset: Any, name: Any) -> bool:
    """Whether a variable holds numbers that CF does not mark as describing another's."""
    variables, own = dataset.variables.values(), dataset.variables[name]
    links = ("bounds", "ancillary_variables", "climatology")
    describing = " ".join(str(one.attrs.get(link, "")) for one in variables for link in links)
    is_own = name not in describing.split() and _BOOKKEEPING.isdisjoint(own.attrs)
    return own.dtype.kind in "iuf" and is_own


def long_table(
    values: Sequence[Any], inputs: dict[str, Any], time: str | None = None
) -> tuple[pd.DataFrame, list[Field]]:
    """A frame that `to_dataset` takes, and the grid of each variable.

    The columns are ds, y and the inputs, and unique_id unless there is one unlabelled series.
    """
    arrays = list(values) or list(inputs.values())[:1]
    check_size(sum(array.size for array in arrays) * (1 + len(inputs)))
    parts = [_one_variable(array, inputs, time, len(arrays) > 1) for array in arrays]
    tables, fields = [table for table, _ in parts], [field for _, field in parts]
    table = pd.concat(tables, ignore_index=True) if len(tables) > 1 else tables[0]
    if "unique_id" in table.columns or inputs or not values:
        return table, fields
    # Like a pandas Series, a lone array gives its name to the series.
    name = arrays[0].name or DEFAULT_ID
    fields[0].series = [str(name)]
    return table.set_index("ds").rename_axis("time").rename(columns={"y": name}), fields


def check_size(count: int) -> None:
    if count > MAX_TABLE_ROWS:
        raise QdecastError(
            f"The array has {count:,} values, more than the limit of {MAX_TABLE_ROWS:,}. "
            "Select a region or a period with xarray, and pass that to fit."
        )


def _one_variable(
    array: Any, inputs: dict[str, Any], time: str | None, one_of_several: bool
) -> tuple[pd.DataFrame, Field]:
    clock = array.coords[time] if time in array.coords else _time_coordinate(array)
    if clock is None and array.ndim == 1:
        clock = array[array.dims[0]]
    if clock is None or clock.ndim != 1:
        raise QdecastError(
            f"Cannot tell which of the dimensions {', '.join(map(str, array.dims))} is the time. "
            "Name it time, or give --time."
        )
    others = [dim for dim in array.dims if dim != clock.dims[0]]
    names = _series_names(array, others, one_of_several)
    field = Field.of(array, str(clock.dims[0]), names or [DEFAULT_ID])
    array = array.transpose(*others, clock.dims[0])
    count = math.prod(array.shape[:-1])
    times, real = _times(clock)

    def rows(variable: Any) -> Any:
        return variable.to_numpy().reshape(count, clock.size)[:, real]

    values = rows(array)
    # Cells such as the land in a map of the sea never have a value.
    used = pd.notna(values).any(axis=1)
    if not used.any():
        raise QdecastError(
            f"All values of {array.name or 'the array'} are missing. Check the data."
        )
    if not used.all():
        notice(f"Left out {count - used.sum():,} of {count:,} series, which have no values.")
    table = pd.DataFrame({"ds": times[np.tile(np.arange(len(times)), used.sum())]})
    table["y"] = values[used].ravel()
    for name, driver in inputs.items():
        if extra := set(driver.dims) - set(array.dims):
            raise QdecastError(
                f"The input {name!r} varies along {extra.pop()}, but the values do not. "
                "Select one place for it with xarray."
            )
        table[name] = rows(driver.broadcast_like(array).transpose(*array.dims))[used].ravel()
    if names:
        table.insert(0, "unique_id", pd.Index(names)[used].repeat(len(times)))
    return table, field


def _time_coordinate(array: Any) -> Any:
    """The coordinate that holds dates, or else one that is named or marked as the time."""
    along = [one for one in array.coords.values() if one.ndim == 1 and one.size]
    along.sort(key=lambda one: one.name not in array.dims)
    dated = (one for one in along if one.dtype.kind == "M" or _has_model_calendar(one))
    marked = (one for one in along if one.attrs.get("axis") == "T" or one.dtype.kind == "m")
    named = (array[dim] for dim in array.dims if str(dim).lower() in _TIME_NAMES)
    return next((one for found in (dated, marked, named) for one in found), None)


def _has_model_calendar(clock: Any) -> bool:
    return bool(clock.dtype == object and hasattr(clock.to_numpy()[0], "calendar"))


def _times(clock: Any) -> tuple[pd.Index[Any], Any]:
    """The times, and the rows that they belong to."""
    if not _has_model_calendar(clock):
        return _without_rounding(clock.to_index()), slice(None)
    # Climate models have years of 360 or 365 days. Each date keeps its name, if it has one.
    dates = clock.to_numpy()
    months = np.array([12 * (date.year - 1970) + date.month - 1 for date in dates], "M8[M]")
    offsets = [date - date.replace(day=1, hour=0, minute=0, second=0) for date in dates]
    times = months.astype("M8[us]") + np.array(offsets, "m8[us]")
    real = times.astype("M8[M]") == months
    if dates[0].calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        dropped = f" {np.count_nonzero(~real):,} row(s) like 30 February were dropped."
        notice(
            f"Dates of the {dates[0].calendar} calendar were read as ordinary dates. Days that it "
            f"lacks are gaps.{'' if real.all() else dropped}"
        )
    return _without_rounding(pd.DatetimeIndex(times[real])), real


def _without_rounding(times: pd.Index[Any]) -> pd.Index[Any]:
    """Times stored as fractions of a day miss their second by a little."""
    if isinstance(times, pd.DatetimeIndex) and times.tz is None and len(times) > 1:
        stride = pd.Series(times).diff().abs().median()
        for unit in ("min", "s"):
            slack = min(stride / 1000, pd.Timedelta(1, unit) / 10)
            if pd.Series(times - times.round(unit)).abs().max() <= slack:
                return times.round(unit)
    return times


def _series_names(array: Any, dims: list[Any], with_variable: bool) -> list[Any]:
    """A name for each series, such as "Brest" or "lat=50.5/lon=4". A lone one has none."""
    parts = [[array.name]] if with_variable else []
    varying = [dim for dim in dims if array.sizes[dim] > 1]
    for dim in dims:
        labels, are_names = labels_along(array, dim)
        if are_names or (varying == [dim] and all(type(label) is int for label in labels)):
            parts.append(labels)
        elif dim in varying:
            parts.append([f"{dim}={label}" for label in labels])
    if len(parts) == 1:
        return parts[0]
    return ["/".join(map(str, names)) for names in product(*parts)] if parts else []


def labels_along(array: Any, dim: Any) -> tuple[list[Any], bool]:
    """What tells apart the places along a dimension, and whether those are their names."""
    along = [one for one in array.coords.values() if one.dims == (dim,)]
    along.sort(key=lambda one: one.attrs.get("cf_role") != "timeseries_id")
    ids = (one for one in along if is_id_variable(one) or one.dtype.kind in "SUO")
    distinct = (one for one in ids if len(set(one.to_numpy().tolist())) == one.size)
    found = next(distinct, None)
    labels = (array[dim] if found is None else found).to_numpy()
    if labels.dtype.kind == "f":
        # str gives the shortest digits of a 32-bit float: 50.1, not 50.099998.
        return [str(label).removesuffix(".0") for label in labels], False
    return [_plain(label) for label in labels.tolist()], found is not None


def _plain(label: Any) -> Any:
    label = label.decode(errors="replace") if isinstance(label, bytes) else label
    return label.strip() if isinstance(label, str) else label


def is_id_variable(variable: Any) -> bool:
    return variable.attrs.get("cf_role") == "timeseries_id" or variable.name in _ID_NAMES
