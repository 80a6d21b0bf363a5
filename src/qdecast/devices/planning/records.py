"""An allocation and its models as JSON, for journals and calibration files."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, NonNegativeInt, PositiveInt

from qdecast.circuits.gates import Circuit
from qdecast.devices.jobs.journal import fingerprint
from qdecast.devices.jobs.runner import Site
from qdecast.devices.planning.allocation import Allocation, Layout
from qdecast.devices.planning.grids import Grid
from qdecast.devices.protocol import Device, QubitGroup
from qdecast.devices.workload import Task, Workload
from qdecast.errors import QdecastError
from qdecast.model.qde import QDE
from qdecast.transforms import Transform


class _Site(BaseModel):
    circuit: NonNegativeInt
    qubits: tuple[NonNegativeInt, ...]
    pinned: bool


class _Layout(BaseModel):
    sites: list[_Site] = Field(min_length=1)
    channels: list[list[NonNegativeInt]] = Field(min_length=1)
    repeats: list[PositiveInt]
    shots: PositiveInt | None
    grid_shots: PositiveInt | None


class _Grid(BaseModel):
    low: list[list[FiniteFloat]]
    high: list[list[FiniteFloat]]
    points: list[NonNegativeInt]


class AllocationRecord(BaseModel):
    layouts: list[_Layout]
    grid: _Grid | None = None

    @classmethod
    def of(cls, allocation: Allocation, device: Device) -> Self:
        circuits, grid = allocation.work.circuits, allocation.grid
        layouts = [
            _Layout(
                sites=[_recorded_site(site, circuits, device) for site in layout.sites],
                channels=layout.lanes.tolist(),
                repeats=layout.repeats.tolist(),
                shots=layout.shots,
                grid_shots=layout.grid_shots,
            )
            for layout in allocation.layouts
        ]
        boxes = _Grid(**{name: a.tolist() for name, a in vars(grid).items()}) if grid else None
        return cls(layouts=layouts, grid=boxes)

    def restore(self, work: Workload, device: Device, source: object) -> Allocation:
        """Raises ValueError or IndexError if the record does not fit the workload."""
        layouts = []
        for layout in self.layouts:
            sites = [
                site_as_before(
                    device, work.circuits[site.circuit], site.qubits, site.pinned, source
                )
                for site in layout.sites
            ]
            lanes = np.reshape(layout.channels, (len(layout.repeats), len(sites)))
            repeats = np.array(layout.repeats)
            layouts.append(Layout(tuple(sites), lanes, repeats, layout.shots, layout.grid_shots))
            if lanes.max() >= work.size or (len(sites) > 1 and not device.side_by_side):
                raise ValueError
        grid = None
        if self.grid:
            low, high = np.reshape([self.grid.low, self.grid.high], (2, work.size, work.width))
            grid = Grid(low, high, np.reshape(self.grid.points, work.size))
        return Allocation(work, tuple(layouts), grid)


class _Task(BaseModel):
    parameters: list[list[FiniteFloat]] = Field(min_length=1)
    inputs: list[list[FiniteFloat]]
    rows: list[PositiveInt]


class PlanRecord(AllocationRecord):
    """All that decides a run's jobs, so that it resumes as it began, whatever has been refitted."""

    circuits: str = ""
    banks: list[_Task] = []

    @classmethod
    def of(cls, allocation: Allocation, device: Device) -> Self:
        record = super().of(allocation, device)
        record.circuits = _shapes(allocation.work)
        record.banks = [
            _Task(
                parameters=task.model.parameters.reshape(task.model.channels, -1).tolist(),
                inputs=task.inputs.tolist() if task.inputs.size else [],
                rows=task.rows.tolist(),
            )
            for task in allocation.work.tasks
        ]
        return record

    def restore(self, work: Workload, device: Device, source: object) -> Allocation:
        if self.circuits != _shapes(work):
            raise QdecastError(
                f"The journal {source} is from a fit with other circuits. Resume it with the model "
                "that began it, or name another journal (--journal)."
            )
        tasks = map(_as_recorded, work.tasks, self.banks)
        forecasts = [
            replace(one, tasks=tuple(islice(tasks, len(one.tasks))), original=exact)
            for one, exact in zip(work.forecasts, work.exact, strict=True)
        ]
        return super().restore(Workload(forecasts, work.segment, work.skip_unread), device, source)


def site_as_before(
    device: Device, circuit: Circuit, qubits: QubitGroup, pinned: bool, source: object
) -> Site:
    """The site that a file names. Unless `pinned`, it is left to a device that picks it anyway."""
    if len(qubits) != circuit.qubits:
        raise ValueError
    if not pinned and (free := Site(circuit, None)).footprint(device).qubits == qubits:
        return free
    if not device.can_place:
        raise QdecastError(f"{source} was made on qubits {list(qubits)}. Choose another file.")
    return Site(circuit, qubits)


def _recorded_site(site: Site, circuits: list[Circuit], device: Device) -> _Site:
    qubits = site.qubits or site.footprint(device).qubits
    return _Site(circuit=circuits.index(site.circuit), qubits=qubits, pinned=bool(site.qubits))


def describe(circuit: Circuit) -> list[Any]:
    gates = [
        [g.name, g.qubits, g.parameter, float(g.scale), float(g.offset)] for g in circuit.gates
    ]
    ising = circuit.evolution
    plain = [circuit.qubits, gates, ising and [ising.fields, ising.couplings, ising.time]]
    rest = [circuit.formulas, circuit.opening, circuit.observables, circuit.copies]
    return plain if circuit.is_plain else plain + rest


def _shapes(work: Workload) -> str:
    """What a recorded bank takes from the present one: all but its parameters and its size."""
    banks = [
        [(work.circuits.index(t.model.circuit), t.model.rank, t.inputs.shape[1]) for t in one.tasks]
        for one in work.forecasts
    ]
    # Version 2 knew only these two scales, as whether a series was in logs.
    known = {Transform.IDENTITY: False, Transform.LOG: True}
    scales = [known.get(one.transform, one.transform.value) for one in work.forecasts]
    return fingerprint([describe(circuit) for circuit in work.circuits], banks, scales)


def _as_recorded(task: Task, record: _Task) -> Task:
    model = task.model
    if (channels := len(record.parameters)) != model.channels:
        shape: dict[str, Any] = {"rank": model.rank} if model.rank else {}
        kind: type[QDE] = type(model)
        model = kind(model.memory, model.data, channels, ansatz=model.circuit, **shape)
    inputs = np.reshape(record.inputs, (-1, task.inputs.shape[1])) if record.inputs else task.inputs
    model = model.replace(parameters=np.ravel(record.parameters))
    return replace(task, model=model, inputs=inputs, rows=np.array(record.rows))
