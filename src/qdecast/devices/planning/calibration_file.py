"""A calibration as JSON, for later runs of the same model on the same qubits."""

from __future__ import annotations

from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from pydantic import AwareDatetime, BaseModel, Field, FiniteFloat

from qdecast.devices.jobs.journal import check_version, fingerprint
from qdecast.devices.options import Options
from qdecast.devices.planning.allocation import Allocation, one_by_one
from qdecast.devices.planning.calibration import Calibration
from qdecast.devices.planning.grids import Grid
from qdecast.devices.planning.records import AllocationRecord, describe, site_as_before
from qdecast.devices.protocol import Device
from qdecast.devices.workload import Workload
from qdecast.errors import QdecastError
from qdecast.outputs import PathLike, check_output, write_text

FORMAT: Literal["qdecast-calibration"] = "qdecast-calibration"
VERSION = 3


class Saved(NamedTuple):
    allocation: Allocation
    layer: Calibration


class _Layer(BaseModel):
    matrix: list[list[FiniteFloat]]
    offset: list[FiniteFloat]
    before: FiniteFloat
    after: FiniteFloat
    shots: int = Field(ge=0, lt=2**63)


_NAMES = tuple(_Layer.model_fields)


class _Heading(BaseModel):
    format: Literal["qdecast-calibration"]
    format_version: int
    device: str
    circuits: str
    time: AwareDatetime | None = None
    calibrated: str | None = None
    """Like `time`, it is new in version 3."""


class _File(_Heading):
    placement: AllocationRecord
    layers: list[_Layer]


class _ChannelV1(_Layer):
    low: list[FiniteFloat]
    high: list[FiniteFloat]


class _FileV1(_Heading):
    qubits: tuple[int, ...]
    channels: list[_ChannelV1]


def write(path: PathLike, saved: Saved, device: Device) -> None:
    columns = [getattr(saved.layer, name).tolist() for name in _NAMES]
    content = _File(
        format=FORMAT,
        format_version=VERSION,
        device=device.name,
        circuits=_circuits(saved.allocation.work),
        time=saved.layer.time,
        calibrated=saved.layer.calibrated,
        placement=AllocationRecord.of(saved.allocation, device),
        layers=[
            _Layer(**dict(zip(_NAMES, row, strict=True))) for row in zip(*columns, strict=True)
        ],
    )
    write_text(path, content.model_dump_json(indent=1) + "\n")


def read(path: PathLike, work: Workload, device: Device, options: Options) -> Saved | None:
    """None if there is no such file yet."""
    if not Path(path).is_file():
        check_output(path)
        return None
    try:
        text = Path(path).read_bytes()
        version = check_version(text, FORMAT, VERSION, path)
        _check_match(path, heading := _Heading.model_validate_json(text), work, device)
        if version == 1:
            allocation, layers = _from_version_1(text, work, device, options)
        else:
            content = _File.model_validate_json(text)
            allocation, layers = content.placement.restore(work, device, path), content.layers
        arrays = {name: np.array([getattr(one, name) for one in layers], float) for name in _NAMES}
        layer = Calibration(**arrays, time=heading.time, calibrated=heading.calibrated)
        shape = (len(allocation.slots.lanes), work.observables)
        fits = layer.offset.shape == shape and layer.matrix.shape == (*shape, shape[1])
        if not (fits and allocation.grid):
            raise ValueError
    except (OSError, ValueError, IndexError):
        raise QdecastError(
            f"{path} cannot be read as a qdecast calibration. Choose another file."
        ) from None
    _check_serves(path, allocation, device, options)
    return Saved(allocation, layer)


def _from_version_1(
    text: bytes, work: Workload, device: Device, options: Options
) -> tuple[Allocation, list[_Layer]]:
    """It has one group, and a layer for every channel, even one that is not run."""
    content, live = _FileV1.model_validate_json(text), work.ends > 0
    pinned = content.qubits in options.groups
    site = site_as_before(device, work.circuits[0], content.qubits, pinned, options.calibration)
    boxes = [[getattr(one, end) for one in content.channels] for end in ("low", "high")]
    low, high = np.reshape(boxes, (2, work.size, work.width))
    layout = one_by_one(site, live.astype(int), None, None)
    allocation = Allocation(work, (layout,), Grid(low, high, np.zeros(work.size, int)))
    return allocation, [content.channels[lane] for lane in np.flatnonzero(live)]


def _check_match(path: PathLike, heading: _Heading, work: Workload, device: Device) -> None:
    if heading.circuits != _circuits(work) or heading.device != device.name:
        other = "another model" if heading.device == device.name else heading.device
        raise QdecastError(
            f"{path} is the calibration of {other}. Choose a new file, to calibrate afresh."
        )


def _check_serves(path: PathLike, made: Allocation, device: Device, options: Options) -> None:
    if set(made.slots.lanes.tolist()) != set(np.flatnonzero(made.work.ends).tolist()):
        raise QdecastError(
            f"{path} was made for other channels of this model. Choose a new file, to calibrate "
            "afresh."
        )
    groups = [site.qubits or site.footprint(device).qubits for site in made.sites]
    if options.groups and not set(groups) <= set(options.groups):
        raise QdecastError(
            f"{path} was made on qubits {', '.join(str(list(group)) for group in groups)}. Use "
            "those, or choose another file."
        )


def _circuits(work: Workload) -> str:
    """For one circuit, this is the hash of version 1."""
    return fingerprint(*map(describe, work.circuits), work.angles())
