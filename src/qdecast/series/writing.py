"""Tables to files, and series' names to folder names."""

from __future__ import annotations

import gzip
import json
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qdecast.errors import QdecastError, import_extra
from qdecast.outputs import PathLike, atomic_path
from qdecast.series.fields import to_field

FORMULA_START = r"[\t\r]|\s*[=+\-@]"

_UNWRITABLE = (
    *(".xlsm", ".xlsb", ".xls", ".ods", ".zip", ".bz2", ".xz", ".zst", ".tar"),
    *(".feather", ".arrow", ".pkl", ".h5", ".npy", ".html", ".pdf", ".png", ".svg"),
)
_DEVICE_NAME = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def check_table_format(path: PathLike | None) -> None:
    """Refuse now a kind of file that `write_table` would refuse later."""
    if path is None:
        return
    suffix = _suffix(path)
    if suffix in (".xlsx", ".nc") and str(path).lower().endswith(".gz"):
        raise QdecastError(f"Cannot write a table as {suffix}.gz. Leave out the .gz.")
    if suffix in _UNWRITABLE:
        raise QdecastError(
            f"Cannot write a table as {suffix}. Use .csv, .tsv, .xlsx, .parquet, .json, .jsonl "
            "or .nc."
        )
    for module in ("xarray", "netCDF4") if suffix == ".nc" else ():
        import_extra(module, "netcdf")


def write_table(
    table: pd.DataFrame, path: PathLike | None = None, record: Mapping[str, Any] | None = None
) -> None:
    """Write CSV to standard output, or to a file in the format that its suffix names.

    `record` says how the model's data was read, which puts NetCDF on the source's grid.
    """
    if path is None or str(path) == "-":
        _as_plain_text(table).to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    check_table_format(path)
    suffix = _suffix(path)
    gzipped = str(path).lower().endswith(".gz")
    with atomic_path(path) as scratch:
        if suffix == ".xlsx":
            from qdecast.series.workbook import write_workbook

            write_workbook(table, scratch)
        elif suffix == ".nc":
            to_field(table, record).to_netcdf(scratch, engine="netcdf4")
        elif suffix in (".parquet", ".pq"):
            mixed = [name for name in table if table[name].dtype == object]
            table.astype(dict.fromkeys(mixed, "string")).to_parquet(scratch, index=False)
        elif suffix in (".json", ".jsonl", ".ndjson"):
            text = _as_json(table, one_a_line=suffix != ".json").encode()
            scratch.write_bytes(gzip.compress(text) if gzipped else text)
        else:
            _as_plain_text(table).to_csv(
                scratch,
                sep="\t" if suffix == ".tsv" else ",",
                index=False,
                lineterminator="\n",
                compression="gzip" if gzipped else None,
            )


def safe_names(names: Iterable[object]) -> list[str]:
    """Distinct folder names that stay inside their parent on any file system."""
    taken: set[str] = set()
    safe = []
    encoding = sys.getfilesystemencoding()
    for name in names:
        stem = unicodedata.normalize("NFKC", str(name)).encode(encoding, "replace").decode(encoding)
        stem = re.sub(r"[^\w.+-]", "_", stem)
        stem = stem.encode()[:100].decode(errors="ignore")
        stem = re.sub(r"^[.-]+|\.+$", "_", stem) or "_"
        if _DEVICE_NAME.match(stem):
            stem = f"_{stem}"
        candidate, copy = stem, 1
        while candidate.casefold() in taken:
            copy += 1
            candidate = f"{stem}_{copy}"
        taken.add(candidate.casefold())
        safe.append(candidate)
    return safe


def _suffix(path: PathLike) -> str:
    return Path(str(path).lower().removesuffix(".gz")).suffix


def _as_plain_text(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    plain = table.rename(columns=_defused)
    for name in plain:
        if plain[name].dtype.kind == "O" and not isinstance(plain[name].dtype, pd.PeriodDtype):
            codes, distinct = pd.factorize(plain[name], use_na_sentinel=False)
            plain[name] = np.array([_defused(cell) for cell in distinct], dtype=object)[codes]
    return plain


def _defused(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # A bare carriage return is not quoted, and would start a new row.
    text = re.sub(r"\r\n?", "\n", cell)
    return f"'{text}" if re.match(FORMULA_START, cell) else text


def _as_json(table: pd.DataFrame, one_a_line: bool) -> str:
    """Unlike pandas' writer, this keeps every digit and each time's UTC offset."""
    cells = table.astype(object).where(table.notna() & ~table.isin([np.inf, -np.inf]), None)
    records = [
        json.dumps(record, ensure_ascii=False, default=_json_text)
        for record in cells.to_dict("records")
    ]
    return "\n".join(records) + "\n" if one_a_line else "[\n" + ",\n".join(records) + "\n]\n"


def _json_text(cell: object) -> str:
    return cell.isoformat() if isinstance(cell, pd.Timestamp) else str(cell)
