"""A column of values or of an input, with its gaps as NaN."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdecast.arrays import Floats
from qdecast.reading.cells import Look, matches
from qdecast.reading.context import Context
from qdecast.reading.sheet import Column, Sheet
from qdecast.reading.values.missing_codes import declared_codes, find_missing_codes
from qdecast.reading.values.numbers import read_numbers
from qdecast.series.categories import BLANK, Labels, code_labels
from qdecast.series.labels import Coded
from qdecast.series.writing import FORMULA_START

# Fewer than mark a missing number, since "none" and "M" are good labels.
_NO_LABEL = r"[-–—.?]*|#?n/a|(?-i:NA)|nan|null|<na>"


def read_values(column: Column, sheet: Sheet, context: Context) -> Floats:
    numbers, decimal = read_numbers(column, sheet, context, context.record.missing)
    if re.search(r"\d[.,]\d", " ".join(column.sample)):
        context.record.decimal = decimal
    return without_missing_codes(numbers, column.label, declared_codes(sheet.notes), context)


def without_missing_codes(
    numbers: Floats, label: str, declared: set[float], context: Context
) -> Floats:
    """The numbers with NaN for codes such as -999: the user's, an earlier file's and any found."""
    missing, earlier, record = context.record.missing, context.earlier, context.record
    given = [cell.replace(",", ".") for cell in missing if re.fullmatch(r"-?\d+([.,]\d*)?", cell)]
    numbers = _blanked(numbers, list(map(float, given)))
    if "none" in missing:
        return numbers
    codes = earlier.missing_codes.get(label, [])
    numbers = _blanked(numbers, codes)
    found = find_missing_codes(numbers, label, declared, earlier.ranges.get(label, ()))
    numbers = _blanked(numbers, found)
    if codes := sorted({*codes, *found}):
        record.missing_codes[label] = codes
    ends = float(np.fmin.reduce(numbers)), float(np.fmax.reduce(numbers))
    if np.isfinite(ends).all():
        record.ranges[label] = ends
    return numbers


def _blanked(numbers: Floats, codes: list[float]) -> Floats:
    return np.where(np.isin(numbers, codes), np.nan, numbers) if codes else numbers


def read_input(
    column: Column, name: str, sheet: Sheet, context: Context
) -> tuple[Floats, Labels | None]:
    """An input's numbers, or else the index of each row's label, and the labels."""
    was_categorical = any(name in history.categories for history in context.known[:1])
    if not was_categorical and column.look != Look.TEXT:
        return read_values(column, sheet, context), None
    cells = column.encoded.dictionary
    spellings = [
        BLANK if absent or cell in set(context.record.missing) - {"none"} else cell
        for cell, absent in zip(cells.to_pylist(), matches(cells, _NO_LABEL), strict=True)
    ]
    return code_labels(name, column.codes, spellings)


def read_labels(column: Column) -> Coded:
    """A column of names, which are whole numbers if all are written as such."""
    names = column.encoded.dictionary
    if matches(names, r"0|-?[1-9]\d{0,17}").all():
        return Coded(column.codes, names.cast(pa.int64()).to_pylist())
    # This undoes the apostrophe that keeps a name like =A1 as text in our own files.
    merged = pc.replace_substring_regex(names, f"^'({FORMULA_START})", r"\1").dictionary_encode()
    same = len(merged.dictionary) == len(names)
    codes = column.codes if same else merged.indices.to_numpy()[column.codes]
    return Coded(codes, merged.dictionary.to_pylist())
