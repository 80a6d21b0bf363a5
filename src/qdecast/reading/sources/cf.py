"""The parts of the CF conventions, and of custom, that xarray does not decode."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdecast.arrays import Bools
from qdecast.errors import QdecastError, import_extra, notice
from qdecast.series import labelled_arrays
from qdecast.series.dates import midnight_of
from qdecast.series.spans import DAY, SECOND

# CDO's absolute times, each with the factor that makes it a day like 20240131.
_ABSOLUTE = {"day as %Y%m%d.%f": 1, "month as %Y%m.%f": 100, "year as %Y.%f": 10_000}


def decoded(raw: Any, xarray: Any) -> Any:
    """Unpacked values and real dates, with the times and the stations' names as coordinates."""
    stored = raw.copy()
    for name, variable in raw.variables.items():
        units = str(variable.attrs.get("units", ""))
        unit, _, origin = units.partition(" since ")
        if units in _ABSOLUTE:
            stored[name] = (variable.dims, _absolute_times(variable.to_numpy(), _ABSOLUTE[units]))
        elif origin and (length := {"month": 1, "year": 12}.get(unit.lower().removesuffix("s"))):
            # CF leaves "months since" undefined, but publishers mean calendar months.
            year, month = map(int, [*origin.split()[0].split("-"), "1"][:2])
            elapsed = np.floor(variable.to_numpy() * length + 0.01).astype(np.int64)
            count = 12 * (year - 1970) + month - 1 + elapsed
            stored[name] = (variable.dims, count.astype("M8[M]").astype("M8[s]"))
        elif origin and variable.ndim > 1 and (fill := _default_fill(variable)) is not None:
            stored[name] = variable.copy(deep=False)
            stored[name].attrs["_FillValue"] = fill
    file = xarray.decode_cf(stored, decode_timedelta=False)
    return file.set_coords(
        [
            name
            for name, array in file.data_vars.items()
            if array.ndim == 1
            and (array.dtype.kind == "M" or labelled_arrays.is_id_variable(array))
        ]
    )


def _absolute_times(numbers: NDArray[Any], factor: int) -> NDArray[Any]:
    day = np.floor(numbers).astype(np.int64) * factor + {1: 0, 100: 1, 10_000: 101}[factor]
    ticks, valid = midnight_of(day // 10_000, day // 100 % 100, day % 100)
    if not valid.all():
        raise QdecastError(
            f"The time {numbers[~valid][0]:.10g} is no date of the ordinary calendar. "
            "Write the file with relative times (cdo -r copy)."
        )
    if factor == 1:
        ticks = ticks + np.rint(numbers % 1 * (DAY // SECOND)).astype(np.int64) * SECOND
    return ticks.astype("M8[us]")


def _default_fill(raw: Any) -> Any:
    """What the library leaves where nothing was written. Any byte may be a real value."""
    if "_FillValue" in raw.attrs or raw.dtype.itemsize == 1 or raw.dtype.kind not in "iuf":
        return None
    return raw.dtype.type(import_extra("netCDF4", "netcdf").default_fillvals[raw.dtype.str[1:]])


def invalid_values(raw: Any, numbers: NDArray[Any]) -> Bools:
    """Where a variable was never written, or lies outside its valid range.

    Args:
        raw: The variable as it is stored.
        numbers: Its values, unpacked.
    """
    stored, attrs = raw.to_numpy().reshape(numbers.shape), raw.attrs
    is_unsigned = attrs.get("_Unsigned") == "true" and stored.dtype.kind == "i"
    fill = None if is_unsigned else _default_fill(raw)
    invalid = np.zeros(numbers.shape, bool) if fill is None else stored == fill
    limits = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    for limit, beyond in zip(limits, (np.less, np.greater), strict=True):
        if limit is None:
            continue
        bound, values = np.asarray(limit, float if isinstance(limit, str) else None), stored
        if bound.dtype.kind == "f" and stored.dtype.kind != "f":
            values = numbers  # CF wants packed limits, but a limit of another type is unpacked.
        elif is_unsigned:
            bound, values = (one.astype(f"u{stored.itemsize}") for one in (bound, stored))
        invalid |= beyond(values, bound)
    invalid &= ~np.isnan(numbers)
    if invalid.any():
        notice(
            f"Took {invalid.sum():,} value(s) of {raw.name} as missing, since they were never "
            "written or lie outside the valid range."
        )
    return np.asarray(invalid)


def own_times(file: Any, array: Any, time: str | None) -> Any:
    """The variable that gives each station times of its own (CF's H.2.2), if there is one."""
    if array.ndim != 2 or any(file[dim].dtype.kind == "M" for dim in array.dims):
        return None
    names = [time] if time else file.variables
    clocks = (file[name] for name in names if {*file[name].dims} == {*array.dims})
    return next((clock for clock in clocks if clock.dtype.kind == "M"), None)


def station_dimension(file: Any, clock: Any) -> Any:
    """Of the two dimensions of `own_times`, the one with names, or else the first."""
    named = [file[name] for name in file.variables if labelled_arrays.is_id_variable(file[name])]
    dims = (one.dims[0] for one in named if one.ndim == 1 and one.dims[0] in clock.dims)
    return next(dims, clock.dims[0])


def ragged_stations(file: Any) -> tuple[Any, NDArray[Any]] | None:
    """If stations lie end to end, their dimension and the index of each row's station."""
    for variable in map(file.__getitem__, file.variables):
        if "sample_dimension" in variable.attrs:
            labelled_arrays.check_size(int(variable.sum()))
            counts = variable.to_numpy().astype(np.int64)
            return variable.dims[0], np.repeat(np.arange(len(counts)), counts)
        if dim := variable.attrs.get("instance_dimension"):
            return dim, variable.to_numpy().astype(np.int64)
    return None
