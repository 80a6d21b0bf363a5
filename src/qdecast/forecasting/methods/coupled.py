"""Nonlinear dynamics: one coupled bank, kept if its free runs beat the structural model's."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from qdecast.arrays import Floats
from qdecast.distribution.error_laws import Errors
from qdecast.dynamics import bank, defaults, ensemble, screen, tracking
from qdecast.dynamics.candidates import Candidate
from qdecast.dynamics.delays import complete, correlation_time
from qdecast.dynamics.search import Search
from qdecast.dynamics.validation import HeldOut, lifetime, typical_error
from qdecast.errors import QdecastError
from qdecast.forecasting.findings import finding_of
from qdecast.forecasting.fitted import (
    ChannelSummary,
    Finding,
    FittedBank,
    FittedSeries,
)
from qdecast.forecasting.methods.structural import calendar_of
from qdecast.forecasting.settings import Settings
from qdecast.limits import MAX_CHANNELS
from qdecast.model.coupled import CoupledQDE
from qdecast.series.panel import Observed
from qdecast.structural.detection.faults import Disturbance
from qdecast.structural.fitting import fit_model
from qdecast.transforms import Transform


@dataclass(frozen=True)
class Attractor:
    """Two or three coordinates in which to draw the orbit."""

    labels: tuple[str, ...]
    history: Floats
    """(points, coordinates), with NaN at gaps."""
    forecast: Floats
    """The same for a free run that goes on from the history."""


@dataclass(frozen=True, kw_only=True)
class CoupledSeries(FittedSeries):
    """One bank, laid out as in `dynamics.bank`."""

    held_out_errors: Floats
    """One-step errors on rows that the search held out, as (rows, data)."""
    held_out_steps: int | None = None
    """For how long most free runs in those rows followed the truth. Version 2 did not keep it."""

    @property
    def model(self) -> CoupledQDE:
        return cast(CoupledQDE, self.qde)

    @property
    def lags(self) -> int:
        """The last rows, which the bank holds whole."""
        return bank.memory_of(self.model).lags

    @cached_property
    def rows(self) -> Floats:
        """The history as the bank takes it."""
        return screen.without_spikes(self.history.values)

    @cached_property
    def trusted_steps(self) -> int:
        """The ensemble knows today's state, and the held-out runs know the law's rare errors."""
        most = defaults.LONGEST_ENSEMBLE if self.held_out_steps is None else self.held_out_steps
        return ensemble.trusted_steps(self.model, self.rows, self.held_out_errors, most)

    def errors(self, outputs: Floats, future: Floats) -> Errors:
        return ensemble.EnsembleErrors(self.model, self.rows, self.held_out_errors, outputs)

    def residuals(self) -> Floats:
        fitted = self.parts(np.empty((1, 0)))[self.banks[0].name]
        return np.asarray(self.rows - fitted[: self.length])

    def advanced(self, history: Observed) -> Self:
        rows = screen.without_spikes(history.values)
        moved = replace(self.banks[0], qde=tracking.synchronised(self.model, rows))
        kept = (one for one in self.findings if one.kind != "spike")
        findings = (*kept, *_spikes(history, rows))
        return replace(self, history=history, banks=(moved,), findings=findings)

    def revised(self, history: Observed) -> Self | None:
        whole = complete(screen.without_spikes(history.values), self.lags)
        return self.advanced(history) if len(whole) else None

    def parts(self, future: Floats) -> dict[str, Floats]:
        rows = self.rows
        first, fitted = complete(rows, self.lags)[0] + 1, np.full(rows.shape, np.nan)
        fitted[first:] = tracking.one_step(self.model, rows, first - 1)
        return {self.banks[0].name: np.vstack([fitted, self.outputs(future)])}

    def attractor(self, points: int = 2000) -> Attractor:
        """The first variables, or delays of a lone one, over the last rows and as many ahead."""
        seen = self.rows[-points:]
        orbit = np.vstack([seen, self.outputs(np.empty((len(seen), 0)))])
        if len(self.history.ids) > 1:
            labels = tuple(map(str, self.history.ids[:3]))
            return Attractor(labels, orbit[: len(seen), :3], orbit[len(seen) :, :3])
        delay = min(max(correlation_time(self.rows) // 2, 1), len(seen) // 3)
        delayed = orbit[np.arange(2 * delay, len(orbit))[:, None] - delay * np.arange(3), 0]
        labels = tuple(f"{self.name}({t})" for t in ("t", f"t − {delay}", f"t − {2 * delay}"))
        return Attractor(labels, delayed[: -len(seen)], delayed[-len(seen) :])


def fit_coupled(observed: Observed, settings: Settings) -> CoupledSeries | None:
    """None where a structural model, or for several variables separate models, would do as well."""
    count, variables = observed.values.shape
    if count < defaults.FEWEST_ROWS or variables > defaults.MOST_VARIABLES:
        return None
    if not _worth_a_search(rows := screen.without_spikes(observed.values)):
        return None
    search = Search(rows, settings.seed, settings.shots, settings.max_channels or MAX_CHANNELS)
    if not (best := search.best()):
        return None
    rival = _structural_errors(replace(observed, values=rows), settings, search.held_out, best)
    if not _beats(search.held_out.errors(best.model, best.noise, whole=True), rival):
        return None
    learnt = search.finish(best, settings.horizon_steps(observed))
    model = tracking.synchronised(learnt.model, rows)
    return CoupledSeries(
        history=observed,
        banks=(FittedBank("coupled", model, _summaries(model, rows)),),
        transform=Transform.IDENTITY,
        findings=(*_spikes(observed, rows), *([] if learnt.stays else [_strays(observed)])),
        held_out_errors=learnt.residuals,
        held_out_steps=learnt.held_out_steps,
    )


def _worth_a_search(rows: Floats) -> bool:
    if not screen.recurs(rows):
        return False
    return screen.linked(rows) if rows.shape[1] > 1 else screen.nonlinear(rows)


def _structural_errors(
    observed: Observed, settings: Settings, held_out: HeldOut, candidate: Candidate
) -> Floats:
    """Those of a structural fit that knows the same rows, on the candidate's free runs."""
    known, ends = observed.values[: held_out.split], held_out.ends(candidate.lags)
    runs = np.tile(np.nanmean(known, axis=0), (len(ends), held_out.steps, 1))
    calendar = calendar_of(observed.timeline, settings.periods)
    for column, y in enumerate(observed.values.T):
        with suppress(QdecastError):  # the mean stands in
            model, _ = fit_model(known[:, column], calendar, None)
            for run, end in zip(runs, ends, strict=True):
                outputs = model.estimate(y[: end + 1]).modes.forecast(held_out.steps)
                run[:, column] = model.scaling.transform.invert(outputs, y[end])
    return HeldOut(observed.values, settings.seed).errors_of(runs, ends)


def _beats(errors: Floats, rival: Floats) -> bool:
    """Whether the bank's runs last as long as the rival's, and their errors are well below its."""
    floor = defaults.NEGLIGIBLE_ERROR
    longer = lifetime(errors, floor) / lifetime(rival, floor)
    share = defaults.WINNING_RATIO * np.sqrt(longer)
    return bool(longer >= 1 and typical_error(errors, floor) < share * typical_error(rival, floor))


def _summaries(model: CoupledQDE, rows: Floats) -> tuple[ChannelSummary, ...]:
    """The first channel holds the output. The others act only through it."""
    first = ChannelSummary("coupled", None, float(np.nanstd(rows[:, 0])), None, 1.0)
    return (first, *[replace(first, amplitude=0.0, share=0.0)] * (model.channels - 1))


def _spikes(history: Observed, rows: Floats) -> tuple[Finding, ...]:
    places = np.argwhere(np.isnan(rows) & ~np.isnan(history.values)).tolist()
    faults = [Disturbance("spike", row, row, history.values[row, column]) for row, column in places]
    return tuple(finding_of(fault, history.timeline, Transform.IDENTITY) for fault in faults)


def _strays(observed: Observed) -> Finding:
    text = (
        "The dynamics that were learnt don't keep the history's spread in a long run. Rely on the "
        "trusted steps only, and beyond them on the intervals."
    )
    return Finding("straying", 0, len(observed.values) - 1, text)
