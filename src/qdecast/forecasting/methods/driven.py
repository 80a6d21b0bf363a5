"""The automatic architecture with effects: driven channels beside the bank of cycles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from qdecast.arrays import Bools, Floats
from qdecast.distribution.error_laws import Errors, WithNormalError
from qdecast.errors import notice
from qdecast.forecasting.findings import finding_of
from qdecast.forecasting.fitted import (
    ChannelSummary,
    Finding,
    FittedBank,
    FittedSeries,
    Schedule,
    demand_of,
    run_banks,
)
from qdecast.forecasting.methods.structural import StructuralSeries, calendar_of, fit_structural
from qdecast.forecasting.settings import Settings
from qdecast.model.running import run_models
from qdecast.realisation.responses import Response
from qdecast.series.panel import Observed
from qdecast.series.spans import counted
from qdecast.structural.detection.faults import Disturbance, Kind, on_scale
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.description import Described, Occasion, describe, occasions
from qdecast.structural.effects.inputs import Blend, Input, Number, inputs_behind
from qdecast.structural.effects.remainder import less_effects, stuck_runs
from qdecast.structural.effects.search import find_effects
from qdecast.structural.effects.sources import announce_unused, gather_sources
from qdecast.structural.effects.terms import Effects, Term
from qdecast.structural.scaling import is_running_total
from qdecast.transforms import Transform


@dataclass(frozen=True, kw_only=True)
class DrivenSeries(FittedSeries):
    """The banks of `structural`, and then one for each term of the effects."""

    structural: StructuralSeries
    """Fitted to what the effects leave of the series."""
    effects: Effects
    peaks: tuple[float, ...]
    """For each term, the signal that is encoded as 1."""

    def schedules(self, future: Floats) -> list[Schedule]:
        rows = self._ahead(future)
        for source in inputs_behind(self.effects.sources):
            if isinstance(source, Number):
                source.announce_extremes(rows, self.name)
        return self._base.schedules(future[:, :0]) + self._driven_schedules(rows)

    def blanks(self, horizon: int) -> Bools:
        return self._base.blanks(horizon)

    def errors(self, outputs: Floats, future: Floats) -> Errors:
        spreads = self.effects.standard_errors(self._effects_ahead(future), self._ahead(future))
        base = self._base.errors(outputs, future[:, :0])
        return WithNormalError(base, spreads[:, None], accumulates=False)

    def residuals(self) -> Floats:
        return self.structural.residuals()

    def parts(self, future: Floats) -> dict[str, Floats]:
        parts = self._base.parts(future[:, :0])
        past = self.effects.by_source(self.effects.by_term(_rows_of(self.history)))
        whole = np.hstack([past, self._effects_ahead(future)])
        for source, effect in zip(self.effects.sources, whole, strict=True):
            parts[source.part] = parts.get(source.part, 0) + effect[:, None]
        return parts

    def advanced(self, history: Observed) -> Self:
        self._announce_lost_rows(history, self.length)
        remainder = remainder_of(history, self.effects, self.transform)
        driven = self._moved_on(self._driven_banks, history, self.length)
        return self._with(self._base.advanced(remainder), driven, history)

    def outgrown(self, history: Observed) -> bool:
        if replace(self.structural, transform=self.transform).outgrown(history):
            return True
        # A value that sticks is a sensor's fault, but a series that stays at zero has stopped.
        if history.values[history.filled - 1, 0] != 0:
            return False
        remainder = remainder_of(history, self.effects, self.transform)
        return any(run.ongoing for run in _left_out(history, remainder, self.transform))

    def revised(self, history: Observed) -> Self | None:
        self._announce_lost_rows(history, _rows_of(history).first_studied(history.values[:, 0]))
        base = self._base.revised(remainder_of(history, self.effects, self.transform))
        if base is None:
            return None
        rested = [
            replace(bank, qde=bank.qde.replace(states=response.channel().states))
            for bank, response in zip(self._driven_banks, self._responses, strict=True)
        ]
        return self._with(base, self._moved_on(rested, history, 0), history)

    def reshaped(self, horizon: int, tolerance: float) -> Self:
        return self._with(self._base.reshaped(horizon, tolerance), self._driven_banks, self.history)

    def described_effects(self) -> list[Described]:
        """Each input's response curve and each label's effect, in the user's units."""
        typical = float(np.nanmedian(self.structural.history.values))
        level = typical if self.transform is Transform.LOG else None
        return describe(self.effects, _rows_of(self.history), level)

    def used_inputs(self) -> list[str]:
        """The names of the inputs that act on the forecast."""
        return [source.name for source in inputs_behind(self.effects.sources)]

    def occasions(self, start: int, count: int) -> list[Occasion]:
        """The holidays, events and recurring days in use, in so many rows from `start`."""
        rows = Covariates(self.history.timeline, start, np.empty((count, 0)))
        return occasions(self.effects, rows)

    @property
    def _base(self) -> StructuralSeries:
        """`structural`, with any tuning that the banks have had since."""
        return replace(self.structural, banks=self.banks[: -len(self.peaks)])

    @property
    def _driven_banks(self) -> tuple[FittedBank, ...]:
        return self.banks[-len(self.peaks) :]

    @property
    def _responses(self) -> list[Response]:
        return list(map(Response, self.effects.terms, self.peaks))

    def _with(
        self, base: StructuralSeries, driven: Sequence[FittedBank], history: Observed
    ) -> Self:
        left = 1 - sum(bank.channels[0].share for bank in driven)
        banks = (*(_sharing(bank, left) for bank in base.banks), *driven)
        # What the structural model cannot see: the stuck runs that were left out, and resets.
        hidden = [
            replace(run, ongoing=False) for run in _left_out(history, base.history, self.transform)
        ]
        if self.transform is Transform.INCREMENTS:
            faults = on_scale(history.values[:, 0], self.transform, ())[1]
            hidden += [fault for fault in faults if fault.kind == "reset"]
        found = [finding_of(event, history.timeline, self.transform) for event in hidden]
        found += [_as_given(finding, history, self.transform) for finding in base.findings]
        findings = tuple(sorted(found, key=lambda finding: finding.first))
        return replace(self, history=history, structural=base, banks=banks, findings=findings)

    def _ahead(self, future: Floats) -> Covariates:
        return Covariates(self.history.timeline, self.length, future, ahead=True)

    def _drives(self, response: Response, rows: Covariates) -> Floats:
        return response.drives(self.effects.signal(response.term, rows), response.term.weekly(rows))

    def _driven_schedules(self, rows: Covariates) -> list[Schedule]:
        return [Schedule.driven(self._drives(response, rows)) for response in self._responses]

    def _effects_ahead(self, future: Floats) -> Floats:
        """The driven channels' output, as (sources, horizon)."""
        models = [bank.qde for bank in self._driven_banks]
        outputs = run_banks(models, self._driven_schedules(self._ahead(future)))
        return self.effects.by_source(np.array(outputs)[..., 0])

    def _moved_on(
        self, banks: Sequence[FittedBank], history: Observed, start: int
    ) -> list[FittedBank]:
        """The banks after the rows from `start` on. Only those with memory qubits change."""
        moved, rows = list(banks), _rows_of(history)
        for number, response in enumerate(self._responses):
            if response.term.delay:
                qde = banks[number].qde
                schedule = Schedule.driven(self._drives(response, rows)[start:])
                state = run_models([qde], schedule.steps, inputs=schedule.inputs[None]).state
                moved[number] = replace(banks[number], qde=qde.replace(states=state.T))
        return moved

    def _announce_lost_rows(self, history: Observed, start: int) -> None:
        rows, seen = _rows_of(history).since(start), ~np.isnan(history.values[start:, 0])
        for source in inputs_behind(self.effects.sources):
            if isinstance(source, Number):
                source.announce_extremes(rows, self.name)
            source.announce_gaps(rows, seen, self.name)


def fit_driven(observed: Observed, settings: Settings) -> StructuralSeries | DrivenSeries:
    """The series with its effects, or the plain structural fit if it shows none."""
    total = is_running_total(observed.values[: observed.filled, 0])
    driven, rows = _steps_of(observed) if total else observed, _rows_of(observed)
    sources = gather_sources(driven, rows, settings.inputs, settings.holidays, settings.events)
    if not sources:
        return fit_structural(observed, settings)
    periods = calendar_of(observed.timeline, settings.periods).periods
    room = None if settings.max_channels is None else settings.max_channels // 2
    scales = [Transform.IDENTITY] if total else [Transform.IDENTITY, Transform.LOG]
    effects, scale = find_effects(driven.values[:, 0], rows, sources, periods, scales, room)
    announce_unused(sources, effects, observed.name, limited=room is not None)
    if not effects.terms:
        return fit_structural(observed, settings)
    transform = Transform.INCREMENTS if total else scale
    remainder = remainder_of(observed, effects, transform)
    if any(run.ongoing for run in _left_out(observed, remainder, transform)):
        if settings.inputs or settings.holidays or settings.events:
            notice(
                f"{observed.name!r} has stopped moving, so its forecast ignores all inputs and "
                "calendars. Fit it again once it moves.",
                series=observed.name,
            )
        return fit_structural(observed, settings)
    if settings.max_channels is not None:
        settings = replace(settings, max_channels=settings.max_channels - len(effects.terms))
    base = fit_structural(remainder, settings, transform=scale)
    return _assembled(observed, base, effects, transform)


def _assembled(
    observed: Observed, base: StructuralSeries, effects: Effects, transform: Transform
) -> DrivenSeries:
    """Driven channels for the effects, run through the history and set beside the base's."""
    rows = _rows_of(observed)
    peaks = tuple(effects.sources[t.source].peak(dict(t.sizes), rows) for t in effects.terms)
    whole = np.nanvar(transform.apply(observed.values))
    left = np.nanvar(base.transform.apply(base.history.values))
    unit = base.transform.slope(float(np.nanmedian(observed.values)))
    by_term = effects.by_term(rows)
    variances = by_term.var(axis=1)
    total = max(whole, left + variances.sum())
    driven = []
    for term, peak, effect, variance in zip(effects.terms, peaks, by_term, variances, strict=True):
        source, response = effects.sources[term.source], Response(term, peak)
        summary = ChannelSummary(
            role="input" if isinstance(source, Input | Blend) else "calendar",
            period=None,
            amplitude=unit * float(np.abs(effect).max()),
            decay=1 - term.decay if term.decay else None,
            share=float(variance / total),
        )
        names = response.drive_names(source.name)
        driven.append(
            FittedBank(_bank_name(source.name, term), response.channel(), (summary,), names)
        )
    series = DrivenSeries(
        history=observed,
        banks=(*base.banks, *driven),
        transform=transform,
        structural=base,
        effects=effects,
        peaks=peaks,
    )
    series._announce_lost_rows(observed, rows.first_studied(observed.values[:, 0]))
    return series._with(base, series._moved_on(driven, observed, 0), observed)


def remainder_of(history: Observed, effects: Effects, transform: Transform) -> Observed:
    """The series without its effects, in the user's units. Of a running total, its steps."""
    if transform is Transform.INCREMENTS:
        history, transform = _steps_of(history), Transform.IDENTITY
    effect, periods = effects.total(_rows_of(history)), history.timeline.calendar_periods()
    values = history.values[:, 0]
    left = transform.invert(less_effects(values, effect, transform, periods))
    # A value that has no logarithm is passed on as it is, for the structural model to judge.
    left = np.where(np.isnan(transform.apply(values)), values, left)
    return replace(history, values=left[:, None], inputs=history.inputs[:, :0], categories={})


def _steps_of(total: Observed) -> Observed:
    steps = Transform.INCREMENTS.apply(total.values)
    return replace(total, values=np.where(steps < 0, np.nan, steps))


def _left_out(history: Observed, remainder: Observed, transform: Transform) -> list[Disturbance]:
    """The stuck runs that the effects did not explain."""
    values = (_steps_of(history) if transform is Transform.INCREMENTS else history).values[:, 0]
    runs = stuck_runs(values, history.timeline.calendar_periods())
    return [run for run in runs if np.isnan(remainder.values[run.first : run.last + 1]).all()]


def _sharing(bank: FittedBank, left: float) -> FittedBank:
    """Its channels' shares, scaled down to what the effects leave of the variance."""
    total = sum(channel.share for channel in bank.channels)
    if total <= left:
        return bank
    channels = (replace(one, share=one.share * max(left, 0) / total) for one in bank.channels)
    return replace(bank, channels=tuple(channels))


def _as_given(finding: Finding, history: Observed, transform: Transform) -> Finding:
    """Quoting the user's own value, and not what the effects left of it."""
    if finding.kind not in ("spike", "stuck"):
        return finding
    first, last = finding.first, finding.last
    value = demand_of(history.values, transform)[first, 0]
    event = Disturbance(cast(Kind, finding.kind), first, last, value, last + 1 >= history.filled)
    return finding_of(event, history.timeline, transform)


def _rows_of(history: Observed) -> Covariates:
    return Covariates(history.timeline, 0, history.inputs)


def _bank_name(source: str, term: Term) -> str:
    mark = term.sizes[0][0]
    if term.decay:
        return f"{source}, averaged over {counted(round(term.decay / (1 - term.decay)), 'step')}"
    if term.delay:
        return f"{source}, {counted(term.delay, 'step')} before"
    if mark.role in ("above", "below"):
        return f"{source}, {mark.role} {float(mark.label):.4g}"
    return source + ", U shape" * bool(term.bend) + ", by time of week" * bool(term.profile)
