"""The paper's forward gradient: each step's Jacobians by parameter shift, carried through time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Floats, Ints
from qdecast.circuits import formulas
from qdecast.circuits.encodings import explicit
from qdecast.circuits.gates import Circuit, Gate
from qdecast.circuits.noise import Noise
from qdecast.circuits.sampling import sampling
from qdecast.devices.jobs.costs import Cost
from qdecast.devices.jobs.runner import Runner, Site
from qdecast.devices.options import Options
from qdecast.devices.planning.allocation import Allocation, Layout, evenly
from qdecast.devices.planning.placement import lone_site
from qdecast.devices.protocol import Device
from qdecast.devices.providers.registry import open_device
from qdecast.devices.rollout import Purpose, run_steps, running
from qdecast.devices.workload import Bundle, Forecast, Task, Workload
from qdecast.engine.recurrence import Record, Rows
from qdecast.errors import QdecastError
from qdecast.model.checks import Mode, segment_for
from qdecast.model.qde import QDE, batch_of
from qdecast.training.fitting import checked_rows
from qdecast.training.objective import observed


@dataclass(frozen=True)
class ShiftGradient:
    loss: float
    gradient: Floats
    """In the model's flat `parameters`."""
    circuits: int
    """Circuit runs made: L·(1 + 2n + 2|θ|) a channel, for L steps, n qubits and |θ| angles.

    Another encoding has each of its gates shifted, and every basis takes a run of its own.
    """
    paper_circuits: int
    """The paper's 4(n + 1)·L·|θ| a channel, which shifts the encoding anew for every angle."""
    shots: int


def shift_gradient(
    model: QDE,
    y: ArrayLike,
    device: Any = None,
    *,
    inputs: ArrayLike | None = None,
    mode: Mode = "free",
    **options: Any,
) -> ShiftGradient:
    """`model.loss_and_gradient(model.parameters, y)`, from a device's measurements alone.

    The device and the options are those of `Forecaster.predict`, but nothing is calibrated. By
    default the device is the noiseless simulator, which is exact unless `shots` is given.
    """
    work = training_workload(model, y, inputs, mode, skip_unread=False)
    with on_one_group(work, Noise() if device is None else device, options, "gradient") as run:
        runner, allocation = run
        models, everything = allocation.work.models, np.arange(len(model.parameters))
        records = run_steps(runner, allocation)
        (jacobian,) = jacobians(runner, allocation, models, records, [everything])
    (errors,) = residuals(work, records)
    paper = 4 * (model.qubits + 1) * work.steps * model.angles.size
    gradient = -2 * errors @ jacobian
    return ShiftGradient(
        float(errors @ errors), gradient, runner.used.circuits, paper, runner.used.shots
    )


@contextmanager
def on_one_group(
    work: Workload,
    device: Any,
    options: Mapping[str, Any],
    name: str,
    runs: int = 1,
    shifts: int = 1,
    details: Sequence[Any] = (),
) -> Iterator[tuple[Runner, Allocation]]:
    """A run without calibration and with even shots, priced for so many runs and Jacobians."""
    chosen = Options.of(options)
    chosen.refuse(f"A {name}", "tolerance", "seconds", "calibration")
    chosen.refuse_side_by_side(f"A {name}")
    if options.get("mitigate"):
        raise QdecastError(
            f"A {name} calibrates nothing. Pass grid_errors(model, device).model, or use fine_tune."
        )
    with open_device(device, work.circuits, chosen) as opened:
        on_site = partial(evenly, work, shots=chosen.shots or opened.default_shots)
        purpose = Purpose(
            name,
            lambda: on_site(lone_site(opened, work.circuits[0], chosen.groups)),
            lambda plan: plan.steps_cost(opened) * runs + shifts_cost(plan, opened) * shifts,
            on_site,
            details,
        )
        with running(opened, work, chosen, purpose) as run:
            yield run


def training_workload(
    model: QDE, y: ArrayLike, inputs: ArrayLike | None, mode: Mode, skip_unread: bool
) -> Workload:
    (targets,), (driven,), _ = checked_rows(model, y, inputs, 0)
    task = Task.of(model, driven, targets)
    return Workload([Forecast((task,))], segment_for(mode, len(targets)), skip_unread)


def residuals(work: Workload, records: Sequence[Record]) -> list[Floats]:
    """Each model's y − ŷ, scaled so that the squares add up to its loss."""
    targets = work.by_task([bundle.rows.targets for bundle in work.bundles])
    values = work.by_task([record.values for record in records])
    return [observed(y, (y - own)[None])[0] for y, own in zip(targets, values, strict=True)]


def shifts_cost(allocation: Allocation, device: Device) -> Cost:
    return sum((shifter.cost(device) for shifter in _shifters(allocation).values()), Cost())


def jacobians(
    runner: Runner,
    allocation: Allocation,
    models: Sequence[QDE],
    records: Sequence[Record],
    free: Sequence[Ints],
) -> list[Floats]:
    """Each model's ∂ŷ/∂(its free parameters), in the scale of `residuals`."""
    work, found = allocation.work, slopes(runner, allocation, models, records, free)
    targets = work.by_task([bundle.rows.targets for bundle in work.bundles])
    return [observed(y, own[None])[0] for y, own in zip(targets, found, strict=True)]


def slopes(
    runner: Runner,
    allocation: Allocation,
    models: Sequence[QDE],
    records: Sequence[Record],
    free: Sequence[Ints],
) -> list[Floats]:
    """Each model's ∂ŷ/∂(its free parameters), as (rows, data, free)."""
    work, shifters, found = allocation.work, _shifters(allocation), []
    for bundle, record in zip(work.bundles, records, strict=True):
        angles = np.vstack([models[number].angles for number in bundle.numbers])
        states = record.entering.transpose(2, 0, 1)
        by_state, by_angle = shifters[bundle].measure(runner, angles, states)
        own = []
        for place, number in enumerate(bundle.numbers):
            lanes, one = slice(*bundle.edges[place : place + 2]), slice(place, place + 1)
            rows = Rows(bundle.rows.targets[one], bundle.rows.inputs[one], work.segment)
            part = record._replace(values=record.values[one], trace=record.trace[..., lanes])
            steps = by_state[lanes], by_angle[lanes]
            jacobian = batch_of([models[number]]).propagate(rows, part, *steps, free[number])
            own.append(jacobian[0])
        found.append(own)
    return work.by_task(found)


def _shifters(allocation: Allocation) -> dict[Bundle, _Shifter]:
    """The allocation has one site for each circuit that is run."""
    layouts = {layout.sites[0].circuit: layout for layout in allocation.layouts}
    ends = allocation.work.ends
    return {b: _Shifter(b, layouts.get(b.circuit), ends) for b in allocation.work.bundles}


class _Shifter:
    """Measures every step's Jacobians of a finished run, in one job where the device allows."""

    def __init__(self, bundle: Bundle, layout: Layout | None, ends: Ints) -> None:
        own = bundle.circuit if bundle.circuit.is_plain else explicit(bundle.circuit)
        self.formulas, (self.circuit, self.sources, self.scales) = own.formulas, _untied(own)
        self.site = Site(self.circuit, layout.sites[0].qubits if layout else None)
        self.shots = layout.shots if layout else None
        self.undriven = 0 if own.formulas else own.qubits - bundle.rows.inputs.shape[2]
        """How many qubits have their RY(arccos z) shifted. Other encodings are among the gates."""
        repeats, steps = np.zeros(len(ends), int), np.arange(bundle.steps + 1)
        if layout:
            repeats[layout.lanes[:, 0]] = layout.repeats
        self.repeats = (repeats[:, None] * ((steps > 0) & (steps <= ends[:, None])))[bundle.lanes]

    def cost(self, device: Device) -> Cost:
        shifts = 2 * (self.undriven + len(self.sources)) * len(sampling(self.circuit).bases)
        return Cost.of(device, shifts * int(self.repeats.sum()), self.shots)

    def measure(self, runner: Runner, angles: Floats, states: Floats) -> tuple[Floats, Floats]:
        """As (lanes, rows, observable, qubit encoded) and (lanes, rows, observable, angle)."""
        qubits, gates, undriven = self.circuit.qubits, len(self.sources), self.undriven
        trained = np.broadcast_to(angles[:, None], (*states.shape[:2], angles.shape[1]))
        every = np.concatenate([trained, formulas.evaluate(self.formulas, states)], axis=-1)
        turns = np.zeros(states.shape) if self.formulas else np.arccos(states)
        # f′(φ) = (f(φ + s) − f(φ − s)) / 2 sin s for any s. A state encodes only 0 ≤ φ ≤ π, so s
        # is the most that stays in range, which is the usual π/2 at z = 0.
        reach = np.minimum(turns, np.pi - turns)
        signs = np.array([1.0, -1.0])[:, None, None]
        moves = signs * np.eye(undriven + gates)
        encoding = np.zeros((2, undriven + gates, qubits))
        encoding[..., :undriven] = moves[..., :undriven]
        shifted = np.cos(turns[:, :, None, None] + reach[:, :, None, None] * encoding)
        own = (every[..., self.sources] * self.scales)[:, :, None, None]
        turned = np.broadcast_to(
            own + np.pi / 2 * moves[..., undriven:], (*shifted.shape[:-1], gates)
        )
        repeats = np.repeat(self.repeats.ravel(), 2 * (undriven + gates))
        flat = turned.reshape(len(repeats), 1, gates), shifted.reshape(-1, 1, qubits)
        values = runner.measure("slopes", [self.site], *flat, self.shots, repeats)
        pairs = values[..., : self.circuit.outputs].reshape(*shifted.shape[:-1], -1)
        halves = -np.diff(pairs, axis=2)[:, :, 0].mT / 2

        by_gate = halves[..., undriven:] @ (
            np.eye(every.shape[2])[self.sources] * self.scales[:, None]
        )
        by_angle, by_formula = np.split(by_gate, [angles.shape[1]], axis=-1)
        by_state = by_formula @ formulas.slopes(self.formulas, states)
        sines = (1 - states**2)[:, :, None, :undriven]  # sin s · sin φ, since dz = −sin φ dφ
        np.divide(-halves[..., :undriven], sines, out=by_state[..., :undriven], where=sines > 0)
        return by_state, np.ascontiguousarray(by_angle)


def _untied(circuit: Circuit) -> tuple[Circuit, Ints, Floats]:
    """The circuit with an angle for each trained gate, and the angle and scale behind each.

    The shift rule holds for one gate at a time, and an imported ansatz may share its angles.
    """
    gates = list(circuit.gates)
    trained: list[Gate] = []
    for place, gate in enumerate(circuit.gates):
        if gate.parameter is not None:
            gates[place] = replace(gate, parameter=len(trained), scale=1.0)
            trained.append(gate)
    sources, scales = [gate.parameter for gate in trained], [gate.scale for gate in trained]
    untied = replace(circuit, gates=tuple(gates), formulas=(), copies=())
    return untied, np.array(sources, int), np.array(scales, float)
