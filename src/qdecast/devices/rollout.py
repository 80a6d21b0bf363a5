"""A run on a device from start to end: plan or resume, calibrate, then one job a step."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qdecast.arrays import Bools, Floats
from qdecast.devices.jobs.budget import account_objection, account_seconds, objection
from qdecast.devices.jobs.costs import Cost, probe_cost
from qdecast.devices.jobs.interrupts import unwinding_on_kill
from qdecast.devices.jobs.journal import LIMITS, Header, Journal, fingerprint
from qdecast.devices.jobs.matching import Identity, check_owner, default_path
from qdecast.devices.jobs.runner import Runner, Site
from qdecast.devices.options import Options
from qdecast.devices.planning import calibration_file, prediction, reshaping, shots, version_1
from qdecast.devices.planning.allocation import Allocation
from qdecast.devices.planning.calibration import Calibration, fit_on_grid, measure_step
from qdecast.devices.planning.placement import contrast, out_of_service
from qdecast.devices.planning.plan import Plan, summarise
from qdecast.devices.planning.records import AllocationRecord, PlanRecord, site_as_before
from qdecast.devices.protocol import Device, RunStopped, overridden
from qdecast.devices.providers.registry import open_device, require_open
from qdecast.devices.workload import Forecast, Workload
from qdecast.engine.recurrence import Record
from qdecast.errors import QdecastError, notice
from qdecast.model.qde import QDE

_OUTLINE_POINTS = 200
# A stale calibration is renewed if the later jobs keep this share of their shots. That adds at most
# 30% to the error, and drift can double it.
_SHARE_AFTER_RENEWAL = 0.6


class Rollout(NamedTuple):
    records: list[Record]
    """Traced, for each bundle. Rows after step `reached` mean nothing."""
    outputs: list[Floats]
    """For each forecast, as (horizon, data), like the RMS `errors` to expect of them. Both are NaN
    where the run did not reach."""
    errors: list[Floats]
    reached: int


def dry_run(forecasts: Sequence[Forecast], device: Any, options: Options) -> Plan:
    work = Workload(forecasts)
    with open_device(device, work.circuits, options) as opened:
        require_open(opened)
        planner = Planner(work, opened, options)
        allocation = planner.allocate()
        errors = prediction.errors(allocation, opened, planner.saved_layer)
        prediction.warn(allocation.work, errors, options.tolerance)
        if not options.mitigate and any(contrast(opened, s) < 1 for s in allocation.sites):
            notice("Without mitigation, the device's own errors come on top of the expected error.")
        cost = planner.price(allocation)
        cost += probe_cost(opened, cost)
        account = account_objection(opened, account_seconds(opened), cost.seconds(opened))
        if reason := objection(opened, options, cost) or account:
            notice(f"The run would be refused. {reason}")
        return summarise(allocation, opened, cost, planner.calibration_cost(allocation), errors)


def roll_out(
    forecasts: Sequence[Forecast], device: Any, options: Options, segment: int = 0
) -> Rollout:
    """A run that must stop gives the steps that it has, or raises if it has none."""
    work = Workload(forecasts, segment)
    with open_device(device, work.circuits, options) as opened:
        planner, steps = Planner(work, opened, options), None
        try:
            with running(opened, work, options, planner.purpose("run")) as (runner, allocation):
                steps = _Steps(planner, runner, allocation)
                records = allocation.work.run(steps.measure)
                if steps.stop:
                    raise steps.stop  # so that the journal stays unfinished
        except RunStopped as stop:
            if not (steps and steps.stop):
                raise
            notice(
                f"The run stopped after {steps.reached:,} of {work.steps:,} steps, and the later "
                f"ones are left empty. {stop}",
                kind="stopped",
            )
        errors = prediction.errors(steps.allocation, opened, steps.layer, runner.shortfall("step"))
    outputs = allocation.work.outputs(records)
    for forecast, *arrays in zip(allocation.work.forecasts, outputs, errors, strict=True):
        for array in arrays:
            array[np.max([task.rows for task in forecast.tasks], axis=0) > steps.reached] = np.nan
    return Rollout(records, outputs, errors, steps.reached)


def run_steps(
    runner: Runner, allocation: Allocation, models: Sequence[QDE] | None = None
) -> list[Record]:
    """The recurrence, with a job a step and no layer. `models` stand in for the workload's own."""
    work = allocation.work
    return work.run(partial(measure_step, runner, allocation, None, work.angles(models)), models)


class Planner:
    """Plans and calibrates a forecast. Fine-tuning overrides its price."""

    def __init__(self, work: Workload, device: Device, options: Options) -> None:
        self.work, self.device, self.options = work, device, options
        path = options.calibration
        self.saved = calibration_file.read(path, work, device, options) if path else None
        self.saved_layer = self.saved.layer if self.saved else None
        aimed = bool(options.seconds or options.tolerance)
        asked = options.groups or options.seconds or options.spacing is not None
        # Uncalibrated groups each err in their own way, and a model may be tuned to the best one.
        pays = options.mitigate and (aimed or not device.slow_side_by_side)
        self.alone = not (asked or pays)
        # A bare model is the user's own, and a saved calibration belongs to the model's angles.
        fitted = all(forecast.source for forecast in work.forecasts)
        self.reshapes = aimed and fitted and options.mitigate and not path
        self._named = False

    def purpose(self, name: str, *details: Any) -> Purpose:
        as_before = partial(version_1.allocate, self.work, self.device, self.options)
        return Purpose(name, self.allocate, self.price, as_before, details)

    def allocate(self) -> Allocation:
        allocate = partial(
            shots.allocate,
            device=self.device,
            options=self.options,
            price=self.price,
            alone=self.alone,
            saved=self.saved.allocation if self.saved else None,
        )
        if self.reshapes:
            return reshaping.best(self.work, self.device, self.options, allocate, self.price)
        return allocate(self.work)

    def price(self, allocation: Allocation) -> Cost:
        return self.calibration_cost(allocation) + allocation.steps_cost(self.device)

    def calibration_cost(self, allocation: Allocation) -> Cost:
        return Cost() if self.saved else allocation.calibration_cost(self.device)

    def calibrate(self, runner: Runner, allocation: Allocation) -> Calibration | None:
        """The saved calibration, a new one, or None without mitigation. It warns of large errors
        before anything is spent, and again if the calibration shows them."""
        path, layer = self.options.calibration, self.saved_layer
        if self.saved and not self.saved.allocation.has_slots_of(allocation):
            raise QdecastError(
                f"{path} is not the calibration that {runner.journal.path} began with. Leave it "
                "out to resume, or choose another journal."
            )
        warned = self._warn(allocation, layer)
        if allocation.grid is None or not allocation.layouts:
            return None
        source = str(path)
        if layer is None:
            layer = fit_on_grid(runner, allocation).calibration
            source = f"{self.device.name}, over {allocation.points} states a channel"
            if path:
                calibration_file.write(path, calibration_file.Saved(allocation, layer), self.device)
            if not warned:
                self._warn(allocation, layer)
        elif not allocation.grid.covers(allocation.work):
            notice(
                f"This run visits states that {path} did not cover. A new file would fit better."
            )
        notice(f"Calibration from {source}: {layer.verdict()}.")
        # Training folds the layer into its models, so it cannot take a new one.
        runner.watch = runner.watch or (lambda calibrated, _: self.name_if_stale(layer, calibrated))
        return layer

    def name_if_stale(self, layer: Calibration, calibrated: str | None) -> None:
        stale = layer.why_stale(calibrated) or (layer.time is None and "has no date")
        if stale and not self._named:
            self._named = True
            notice(
                f"The calibration {stale}, and this run cannot renew it. The chip's drift may add "
                "to the error, which the intervals do not count."
            )

    def _warn(self, allocation: Allocation, layer: Calibration | None) -> bool:
        errors = prediction.errors(allocation, self.device, layer)
        return prediction.warn(allocation.work, errors, self.options.tolerance)


class _PlanChanged(Exception):
    """The journal now holds a renewal, with which the step in hand begins again."""


class _Steps:
    """Measures a forecast's steps, while the chip's qubits fail and its errors drift."""

    def __init__(self, planner: Planner, runner: Runner, allocation: Allocation) -> None:
        self.planner, self.runner, self.allocation = planner, runner, allocation
        self.layer: Calibration | None = None
        self.reached = 0
        self.stop: RunStopped | None = None
        self._angles = allocation.work.angles()
        self._renewed_at = 0
        runner.watch = self._watch

    def measure(self, states: Floats, live: Bools) -> Floats:
        """After a stop it gives zeros, so that the recurrence ends with what it has."""
        while not self.stop:
            try:
                self._calibrate()
                step = self.allocation, self.layer, self._angles, states, live
                values = measure_step(self.runner, *step)
            except _PlanChanged:
                continue
            except RunStopped as stop:
                if not self.reached:
                    raise
                self.stop = stop
            else:
                self.reached += 1
                return values
        return np.zeros((len(states), self.allocation.work.observables))

    def _calibrate(self) -> None:
        """Before the first step, and before any that the journal renews."""
        runner, old = self.runner, self.allocation
        if not (renewal := runner.journal.renewals.get(self.reached + 1)):
            if not self.reached:
                self.layer = self.planner.calibrate(runner, old)
            return
        number, placement = renewal
        with _reading(runner.journal, f"its renewal of step {self.reached + 1}"):
            record = AllocationRecord.model_validate(placement)
            self.allocation = new = record.restore(old.work, runner.device, runner.journal.path)
        steps = new.steps_cost(runner.device, after=self.reached)
        runner.budget.left = steps + new.calibration_cost(runner.device)
        runner.renew(number)
        self.layer = None  # or it would be found stale while the new one is measured
        if new.grid:
            self.layer = fit_on_grid(runner, new).calibration

    def _watch(self, calibrated: str | None, after_invalid: bool) -> None:
        device, options, old = self.runner.device, self.runner.options, self.allocation
        step = self.reached + 1
        if lost := out_of_service(device, [layout.sites for layout in old.layouts]):
            cause = f"Qubits {list(lost[0].qubits or ())} of {device.name} are out of service"
            with overridden(device, "qubits", None):
                new = shots.relocated(old, device, options)
            if out_of_service(device, [layout.sites for layout in new.layouts]):
                raise RunStopped(f"{cause}, and no others will do. Resume once they are mended.")
            notice(f"{cause}, so from step {step:,} the run moves to others.")
            self._renew(new)
        if self.layer is None or after_invalid or step == self._renewed_at:
            return
        stale, price = self.layer.why_stale(calibrated), old.calibration_cost(device)
        if stale and self.runner.budget.share_with(price) >= _SHARE_AFTER_RENEWAL:
            notice(f"The calibration {stale}, so it is measured again before step {step:,}.")
            self._renew(old)
        self.planner.name_if_stale(self.layer, calibrated)

    def _renew(self, allocation: Allocation) -> None:
        placement = AllocationRecord.of(allocation, self.runner.device).model_dump()
        self._renewed_at = self.reached + 1
        self.runner.journal.renewed(self._renewed_at, placement)
        raise _PlanChanged


@dataclass(frozen=True)
class Purpose:
    """What a run is for, and so how it is planned."""

    name: str
    allocate: Callable[[], Allocation]
    price: Callable[[Allocation], Cost]
    allocate_version_1: Callable[[Site], Allocation]
    details: Sequence[Any] = ()
    """Whatever else decides the jobs."""
    version_1: Sequence[Any] | None = None
    """What release 1.0 hashed, if not the models, their rows and the details."""


@contextmanager
def running(
    device: Device, work: Workload, options: Options, purpose: Purpose
) -> Iterator[tuple[Runner, Allocation]]:
    """A run that is in a journal goes on with the models and the shots that it began with."""
    path = Path(options.journal) if options.journal else None
    if not (options.shots or options.tolerance or options.seconds or device.default_shots):
        if path:
            notice(f"An exact run has no jobs to record, so {path} is not used.")
        path, recorded = None, False
    else:
        recorded = bool(path) or device.remote
    identity = _identity(device, work, options, purpose) if recorded else None
    journal = Journal((path or default_path(identity)) if identity else None)
    with ExitStack() as stack:
        stack.callback(journal.close)
        journal.open()
        if not journal.finished:
            require_open(device)
        if identity and (header := journal.header):
            check_owner(identity, journal)
            # Jobs must be split as they were, whatever the provider allows today.
            for name, limit in zip(LIMITS, header.limits or (), strict=False):
                stack.enter_context(overridden(device, name, limit))
            allocation = _resumed(journal, header, device, work, options, purpose)
        else:
            allocation = purpose.allocate()
            if device.remote and options.groups:
                for site in allocation.sites:
                    site.footprint(device)  # qubits that never worked are a slip, not a failure
            if identity:
                plan = PlanRecord.of(allocation, device).model_dump()
                journal.header = identity.header(plan, [getattr(device, name) for name in LIMITS])
        runner = Runner(device, journal, options, purpose.price(allocation))
        with unwinding_on_kill(device.remote):
            try:
                runner.budget.close_sessions()
                yield runner, allocation
            finally:
                runner.budget.close_sessions()
        journal.finish()


@contextmanager
def _reading(journal: Journal, place: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, IndexError):
        raise QdecastError(f"{journal.path} is damaged at {place}. Choose another.") from None


def _resumed(
    journal: Journal,
    header: Header,
    device: Device,
    work: Workload,
    options: Options,
    purpose: Purpose,
) -> Allocation:
    if journal.attempts:
        done = sum(attempt.succeeded for attempt in journal.attempts.values())
        notice(f"Resuming from {journal.path}, which holds {done:,} finished job(s).")
    with _reading(journal, "line 1"):
        if header.plan:
            return PlanRecord.model_validate(header.plan).restore(work, device, journal.path)
        circuit, pinned = work.circuits[0], bool(options.groups)
        site = site_as_before(device, circuit, header.qubits or (), pinned, journal.path)
    return purpose.allocate_version_1(site)


def _identity(device: Device, work: Workload, options: Options, purpose: Purpose) -> Identity:
    aim = [options.shots, options.tolerance, bool(options.seconds), options.mitigate, options.seed]
    shapes = [(one.horizon, len(one.names)) for one in work.forecasts]
    asked = [purpose.name, aim, options.groups, options.spacing or 0, shapes, work.segment]
    hashed = purpose.version_1 or [version_1.models_and_rows(work), *purpose.details]
    return Identity(
        device.name,
        fingerprint(device.name, *asked, *purpose.details),
        work.steps,
        options.seconds and float(options.seconds),
        np.concatenate([one.source for one in work.forecasts]),
        _outline(work),
        version_1.run_hash(device, work, options, purpose.name, *hashed),
    )


def _outline(work: Workload) -> Floats:
    """Besides its scale, a fitted series is known by its forecast, a bare model by its numbers."""
    parts = []
    for one, exact, scale in zip(work.forecasts, work.exact, work.scales, strict=True):
        parts.append(np.log(np.where(scale, scale, 1)))
        if one.source:
            parts.append(exact[:: -(-len(exact) // _OUTLINE_POINTS)] / np.where(scale, scale, 1))
        else:
            for task in one.tasks:
                targets = np.zeros(0) if task.targets is None else task.targets
                parts += [task.model.parameters, task.inputs, np.nan_to_num(targets, nan=-9)]
    return np.concatenate([part.ravel() for part in parts])
