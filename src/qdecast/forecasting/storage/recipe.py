"""A series' recipe, and its schedule over a horizon. docs/formats.md describes both."""

from __future__ import annotations

from collections.abc import Iterator
from math import ceil, isfinite
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.encodings import explicit
from qdecast.circuits.gates import Circuit
from qdecast.circuits.qasm import input_names
from qdecast.circuits.sampling import sampling
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.methods.trained import TrainedSeries
from qdecast.model.coupled import CoupledQDE
from qdecast.transforms import Transform

SCHEDULE_FORMAT = "qdecast-schedule"

# Looking further ahead than this for a blank, a change of the clocks or a bound takes too long.
_LONGEST_LOOK = 600_000


def recipe(series: FittedSeries, kinds: tuple[str, ...], version: int) -> dict[str, Any]:
    """Later versions only add keys. Each channel names a file for each of `kinds`."""
    history, (low, high) = series.history, series.bounds
    entries = [
        {kind: f"channel_{number:02}.{kind}" for kind in kinds} | entry
        for number, entry in enumerate(_channel_entries(series, version))
    ]
    newer: dict[str, Any] = {
        "bounds": [low if isfinite(low) else None, high if isfinite(high) else None],
        "banks": [
            {"name": bank.name, "drives": bank.drives, **_step_entries(bank.qde.circuit)}
            for bank in series.banks
        ],
    }
    if series.transform is Transform.INCREMENTS:
        newer["last_values"] = series.last_values.tolist()
    return {
        "format_version": version,
        "series": history.ids,
        "last_time": str(history.timeline.times(series.length - 1, 1)[0]),
        "step": history.timeline.frequency,
        "transform": series.transform,
        "intercept": sum(bank.qde.bias.sum(axis=0) for bank in series.banks).tolist(),  # type: ignore[union-attr]
        "driven": _scaled_inputs(series),
        **(newer if version > 1 else {}),
        "channels": entries,
    }


def schedule(series: FittedSeries, future: Floats) -> dict[str, Any]:
    times = series.history.timeline.times(series.length, len(future))
    return {
        "format": SCHEDULE_FORMAT,
        "times": times.astype(str).tolist(),
        "blanks": np.flatnonzero(series.blanks(len(future))).tolist(),
        "banks": [
            {"inputs": own.inputs[1:].tolist(), "rows": own.rows.tolist()}
            for own in series.schedules(future)
        ],
    }


def needs_schedule(series: FittedSeries) -> bool:
    """Whether its drives, its steps or its blanks depend on more than the recipe holds."""
    if isinstance(series, TrainedSeries):
        return False
    if any(bank.drives for bank in series.banks):
        return True
    future = _look_ahead(series, 0)
    steps = np.arange(1, len(future) + 1)
    regular = all(np.array_equal(own.rows, steps) for own in series.schedules(future))
    return not regular or bool(series.blanks(len(future)).any())


def lowest_version(series: FittedSeries, bounds_given: bool, horizon: int) -> int:
    """Version 1 holds one bank of independent channels, and nothing after the transform.

    Versions 1 and 2 hold only plain circuits, and no transform but the logarithm.
    """
    plain = all(bank.qde.circuit.is_plain for bank in series.banks)
    if not plain or series.transform not in (Transform.IDENTITY, Transform.LOG):
        return 3
    if len(series.banks) > 1 or series.qde.rank or needs_schedule(series):
        return 2
    reach = series.transform.invert(np.array([-np.inf, np.inf]))
    if np.array_equal(reach, np.clip(reach, *series.bounds)):
        return 1
    if bounds_given or series.banks[0].drives:
        return 2
    # Most counts never come near zero, and then nothing is lost without that bound.
    free = series.transform.invert(series.outputs(_look_ahead(series, horizon)))
    return 1 if np.array_equal(free, np.clip(free, *series.bounds)) else 2


def _look_ahead(series: FittedSeries, horizon: int) -> Floats:
    """The future of a series that no input drives, for its own length and at least a year."""
    year = ceil(max(series.history.timeline.calendar_periods(), default=0))
    steps = max(min(max(series.length, year), _LONGEST_LOOK), horizon)
    return np.zeros((steps, series.history.inputs.shape[1]))


def _scaled_inputs(series: FittedSeries) -> list[dict[str, Any]]:
    """Inputs that reach their qubits by scaling alone, as a trained architecture's do."""
    if not isinstance(series, TrainedSeries):
        return []
    drives = series.banks[0].drives
    return [
        {"name": name, "qubit": series.qde.qubits - len(drives) + k, "range": ends}
        for k, (name, ends) in enumerate(zip(drives, series.input_ranges, strict=True))
    ]


def _step_entries(circuit: Circuit) -> dict[str, Any]:
    """What a bank's circuit files don't say, unless its circuit is plain."""
    if circuit.is_plain:
        return {}
    runs, (encoding, basis) = sampling(circuit), input_names(circuit)
    return {
        "encoding": dict(zip(encoding, explicit(circuit).formulas, strict=True)),
        "bases": [dict(zip(basis, turns, strict=True)) for turns in runs.turns.tolist()],
        "observables": [
            {"pauli": name, "basis": number}
            for name, number in zip(circuit.measured, runs.basis_of.tolist(), strict=True)
        ],
        "copies": circuit.copies,
    }


def _channel_entries(series: FittedSeries, version: int) -> Iterator[dict[str, Any]]:
    for number, bank in enumerate(series.banks):
        qde = bank.qde
        groups = {
            "state": qde.states,
            "matrix": qde.matrix,
            "offset": qde.offset,
            "readout": np.eye(qde.qubits)[-qde.data :] * qde.readout[..., None],
        }
        if isinstance(qde, CoupledQDE):
            groups |= {"gather": qde.gather, "scatter": qde.scatter}
        names = input_names(qde.circuit)[0]
        for channel in range(qde.channels):
            yield {
                **({"bank": number} if version > 1 else {}),
                "inputs": names,
                **{name: values[channel].tolist() for name, values in groups.items()},
            }
