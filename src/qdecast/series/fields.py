"""Tables back on the grid of the array that their series came from, as an xarray Dataset."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qdecast.errors import QdecastError, import_extra, notice
from qdecast.limits import MAX_TABLE_ROWS
from qdecast.series.labelled_arrays import Field

# Columns that tell apart the rows of one series at one time. Each becomes a dimension.
_FURTHER_DIMS = ("scenario", "cutoff", "path")
_NUMBERS = r"y|forecast|(lo|hi|q)-.*"


def to_field(table: pd.DataFrame, record: Mapping[str, Any] | None = None) -> Any:
    """A variable for each column of a table of unique_id and ds.

    `record` says how the model's data was read. If that was no array, or had other series, they
    lie along a dimension `unique_id`, as CF's stations do.
    """
    xarray = import_extra("xarray", "netcdf")
    if not {"unique_id", "ds"} <= set(table.columns):
        raise QdecastError(
            "Only a table of series and times can be NetCDF. Write this one as .csv."
        )
    table = table.assign(**{n: _cf_times(table[n]) for n in ("ds", "end", "cutoff") if n in table})
    keys = [*(name for name in _FURTHER_DIMS if name in table), "ds"]
    if table.duplicated(["unique_id", *keys]).any():
        raise QdecastError("A series has two rows at one time, unlike a field. Write it as .csv.")
    labels = _label_columns(table, keys)
    columns = [name for name in table if name not in ("unique_id", *keys, *labels)]
    fields = [Field(**stored) for stored in (record or {}).get("fields", ())]
    names = table["unique_id"].astype(str)
    if fields and not names.isin([name for field in fields for name in field.series]).all():
        notice("Some series are not on the source's grid, so all were written as stations.")
        fields = []
    fields = fields or [_stations(table, labels)]
    axes = {name: pd.Index(table[name].unique()) for name in keys}
    axes["ds"] = axes["ds"].sort_values()
    variables: dict[str, Any] = {}
    for field in fields:
        places = pd.Index(field.series).get_indexer(pd.Index(names))
        rows = table[places >= 0]
        where = (*(axes[key].get_indexer(pd.Index(rows[key])) for key in keys), places[places >= 0])
        coords = {field.time if key == "ds" else key: axis.to_numpy() for key, axis in axes.items()}
        shape = [len(axis) for axis in axes.values()]
        if math.prod(shape) * len(field.series) * len(columns) > MAX_TABLE_ROWS:
            raise QdecastError(
                f"On their grid, the series pass the limit of {MAX_TABLE_ROWS:,} values. "
                "Use a shorter horizon, or write .parquet."
            )
        for column in columns if len(rows) else ():
            cells = _spread(rows[column], where, (*shape, len(field.series)))
            name = re.sub(r"[/\s]", "_", f"{field.name}_{column}" if fields[1:] else str(column))
            variables[name] = xarray.DataArray(
                cells.reshape(*shape, *field.sizes.values()),
                coords | field.coordinates(),
                [*coords, *field.sizes],
                attrs=_attributes(str(column), field),
            ).transpose(*keys[:-1], *field.order)
    return xarray.Dataset(variables, attrs={"Conventions": "CF-1.8", "source": "qdecast"})


def _cf_times(times: pd.Series[Any]) -> Any:
    """CF's times have no zone, and mean UTC."""
    if isinstance(times.dtype, pd.PeriodDtype):
        return times.dt.start_time
    return times.dt.tz_convert(None) if isinstance(times.dtype, pd.DatetimeTZDtype) else times


def _label_columns(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """Words or codes with one value for each series."""
    by_series = table.groupby("unique_id", observed=True)
    return [
        name
        for name in table.columns
        if name not in ("unique_id", *keys)
        and table[name].dtype.kind not in "fMm"
        and not re.fullmatch(f"end|{_NUMBERS}", str(name))
        and by_series[name].nunique().max() <= 1
    ]


def _stations(table: pd.DataFrame, labels: list[str]) -> Field:
    firsts = table.drop_duplicates("unique_id")
    coords = {
        name: {
            "dims": ["unique_id"],
            "dtype": "str",
            "data": ["" if pd.isna(cell) else str(cell) for cell in firsts[name]],
            "attrs": {"cf_role": "timeseries_id"} if name == "unique_id" else {},
        }
        for name in ("unique_id", *labels)
    }
    names = firsts["unique_id"].astype(str).tolist()
    return Field("y", {}, "time", ["unique_id", "time"], {"unique_id": len(names)}, coords, names)


def _spread(column: pd.Series[Any], where: tuple[Any, ...], shape: tuple[int, ...]) -> Any:
    """The column's cells at their places, and missing values everywhere else."""
    if column.dtype.kind in "Mm":
        values = column.to_numpy()
        cells = np.full(shape, "NaT", values.dtype)
    elif column.dtype.kind in "iufb":
        values, cells = column.to_numpy(np.float64, na_value=np.nan), np.full(shape, np.nan)
    else:
        values = column.astype(object).fillna("").astype(str).to_numpy(object)
        cells = np.full(shape, "", object)
    cells[where] = values
    return cells


def _attributes(column: str, field: Field) -> dict[str, str]:
    """A chance has no unit. Forecasts and their limits have the source's."""
    title = {"long_name": f"{column} of {field.attrs.get('long_name', field.name)}"}
    if column.startswith(("p-above-", "p-below-")):
        return title | {"units": "1"}
    return field.attrs | title if field.attrs and re.fullmatch(_NUMBERS, column) else {}
