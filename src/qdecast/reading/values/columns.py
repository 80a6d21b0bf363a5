"""A column of values, inputs or labels. Gaps become NaN, as do codes such as -999."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qdecast.arrays import Floats
from qdecast.errors import notice
from qdecast.reading.cells import Look, matches
from qdecast.reading.context import Context
from qdecast.reading.sheet import Column, Sheet
from qdecast.reading.values.numbers import read_numbers
from qdecast.series.categories import BLANK, Labels, code_labels
from qdecast.series.labels import Coded
from qdecast.series.writing import FORMULA_START

# Fewer than mark a missing number, since "none" and "M" are good labels.
_NO_LABEL = r"[-–—.?]*|#?n/a|(?-i:NA)|nan|null|<na>"
_CODE = r"9{2,}(\.9+)?|9\.9+|8{3,}(\.8+)?|7{4,}|3276[78]|65535|214748364[78]"
_FILL_VALUE = 1e20
_DECLARES = r"missing|fill.?value|no.?data|fehl|manquant|^-?[\d.]+$"


def read_values(column: Column, sheet: Sheet, context: Context) -> Floats:
    numbers, decimal = read_numbers(column, sheet, context, context.record.missing)
    if re.search(r"\d[.,]\d", " ".join(column.sample)):
        context.record.decimal = decimal
    return without_missing_codes(numbers, column.label, _declared_codes(sheet.notes), context)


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
    found = _find_missing_codes(numbers, label, declared, earlier.ranges.get(label, ()))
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


def _declared_codes(notes: Sequence[str]) -> set[float]:
    """Codes that the file's own notes give for a missing value."""
    lines = [note for note in notes if re.search(_DECLARES, note, re.IGNORECASE)]
    found = re.findall(r"(?<![\w.-])(-\d+(?:\.\d+)?|99+(?:\.\d+)?)(?![\w-])", " ".join(lines))
    return set(map(float, found))


def _find_missing_codes(
    values: Floats, label: str, declared: set[float], real_before: Sequence[float] = ()
) -> list[float]:
    """The codes that lie beyond all the real values, those of an earlier file included."""
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    suspect = lowest < 0 and lowest % 1 == 0 if np.isfinite(lowest) else True
    if not (suspect or _is_code(lowest, declared) or _is_code(highest, declared)):
        return []  # Most columns end here, without being sorted.
    distinct = np.union1d(values[np.isfinite(values)], real_before)
    low, high = 0, len(distinct)
    while low < high and distinct[low] < 0 and _is_code(distinct[low], declared):
        low += 1
    while low < high and distinct[high - 1] > 0 and _is_code(distinct[high - 1], declared):
        high -= 1
    real = distinct[low:high]
    codes = [
        code
        for code in (*distinct[:low], *distinct[high:])
        if code not in real_before and (code in declared or _is_far(code, real))
    ]
    lone = _lone_negatives(values, distinct)
    # A real lower tail is thin, and lies close to the other values.
    common = lone >= max(10, len(values) / 100)
    if (
        not (codes or real_before)
        and common
        and (distinct[-1] >= 50 or distinct[-1] < -distinct[0])
    ):
        codes = [distinct[0]]
    if codes:
        coded = np.isin(values, codes)
        notice(
            f"Took {', '.join(f'{code:.10g}' for code in codes)} in {label} as missing "
            f"({coded.sum():,} of {len(values):,} values). If it is real, give --missing none."
        )
    elif lone >= 3:
        notice(
            f"The only negative value in {label} is {distinct[0]:g}. "
            f"If it marks a missing value, give --missing={distinct[0]:g}."
        )
    return list(map(float, codes))


def _is_code(value: float, declared: set[float]) -> bool:
    spelt = re.fullmatch(_CODE, f"{abs(value):.7g}" if abs(value) < 1e6 else f"{abs(value):.0f}")
    return value in declared or bool(spelt) or abs(value) >= _FILL_VALUE


def _is_far(code: float, real: Floats) -> bool:
    if not len(real):
        return -_FILL_VALUE < code <= -99.9
    if abs(code) >= _FILL_VALUE:
        return bool(abs(code) > 1e8 * np.abs(real).max())
    gap = real[0] - code if code < 0 else code - real[-1]
    spread = real[-1] - real[0]
    if code <= -99 and real[0] >= 0:
        return True
    # A short code could well be a real value, so it must lie further out.
    needed = spread / 4 if code <= -999 else 2 * spread if 0 < code <= 99 else spread
    return bool(gap > max(needed, abs(code) / 3))


def _lone_negatives(values: Floats, distinct: Floats) -> int:
    """How often one whole negative number occurs in data that is otherwise never negative."""
    if len(distinct) < 20 or not distinct[0] < 0 <= distinct[1] or distinct[0] % 1:
        return 0
    return int(np.count_nonzero(values == distinct[0]))
