"""Conversion and checking of the arguments that models take."""

from __future__ import annotations

from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np

from qdecast.arrays import Floats
from qdecast.errors import QdecastError

Mode: TypeAlias = Literal["free", "one-step"]


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise QdecastError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Any) -> None:
    if not isinstance(value, str) or value not in choices:
        raise QdecastError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def numbers(name: str, value: Any) -> Floats:
    """A private, writable copy, so that kernels see one type and the caller's data is safe."""
    try:
        return np.array(value, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise QdecastError(f"{name} must be an array of numbers: {error}.") from error


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    array = numbers(name, value)
    if array.shape == shape:
        return array
    try:
        return np.full(shape, array)
    except ValueError:
        raise QdecastError(f"{name} must have shape {shape}, not {array.shape}.") from None


def finite(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    array = shaped(name, value, shape)
    if not np.isfinite(array).all():
        raise QdecastError(f"{name} must be finite, but holds NaN or infinity.")
    return array


def as_targets(y: Any, data: int) -> Floats:
    """y as (rows, data), with NaN at gaps."""
    targets = numbers("y", y)
    if targets.ndim == 1:
        targets = targets[:, None]
    if targets.ndim != 2 or targets.shape[1] != data or not len(targets):
        raise QdecastError(
            f"y must have a row for each time and a column for each of the {data} data "
            f"qubit(s), but its shape is {np.shape(y)}."
        )
    if np.isinf(targets).any():
        raise QdecastError("y holds infinite values. Replace them with NaN to mark gaps.")
    return targets


def as_inputs(inputs: Any, length: int, qubits: int) -> Floats:
    """Driven inputs as (rows, inputs)."""
    if inputs is None:
        return np.empty((length, 0))
    array = numbers("inputs", inputs)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or len(array) != length or array.shape[1] > qubits:
        raise QdecastError(
            f"inputs must have {length} rows and at most {qubits} columns (one a qubit), "
            f"but its shape is {np.shape(inputs)}."
        )
    if not (np.abs(array) <= 1).all():
        raise QdecastError("inputs must lie in [-1, 1] and have no gaps. Scale them first.")
    return array


def segment_for(mode: Mode, length: int) -> int:
    if mode == "free":
        return length
    one_of("mode", mode, ("free", "one-step"))
    return 1
