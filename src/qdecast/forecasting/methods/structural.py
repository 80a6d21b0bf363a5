"""The automatic method: a structural model, estimated classically and realised as channels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from qdecast.arrays import Bools, Floats, Ints
from qdecast.distribution.error_laws import Errors, SymmetricErrors, coloured
from qdecast.errors import notice
from qdecast.forecasting.bounds import believable
from qdecast.forecasting.findings import findings_of
from qdecast.forecasting.fitted import FittedBank, FittedSeries, Schedule, run_banks
from qdecast.forecasting.methods.cycles import bank_of
from qdecast.forecasting.settings import Settings
from qdecast.realisation.simplifying import refitted, without_faint
from qdecast.series.panel import Observed
from qdecast.series.spans import DAY, WEEK, YEAR
from qdecast.series.timeline import Timeline
from qdecast.structural.blanks import Blanks, find_blanks
from qdecast.structural.calendar import Calendar
from qdecast.structural.clock import Clock, choose_clock, confirmed
from qdecast.structural.fitting import fit_model
from qdecast.structural.intervals import Intervals
from qdecast.structural.model import Estimate, StructuralModel
from qdecast.structural.parts import Part
from qdecast.structural.scaling import is_running_total
from qdecast.transforms import Transform

DEFAULT_CHANNELS = 300
# The channels may stray from the modes by this share of the error one step ahead, or by the second
# share of the series' spread if that is more. Dropping faint modes may use the third share of that.
_NOISE_SHARE, _EXACT_SHARE, _FAINT_SHARE = 0.05, 1e-4, 0.5
# They keep to it for at least so many histories, and so many steps.
_HISTORIES, _STEPS = 10, 2048
# Shots fall as 1 / radius². Past this radius a wave's distortion can no longer be worked out.
_DEVICE_RADIUS = 0.625
# After so many last rows that have no place on it, a scale no longer suits a series.
_ROWS_OFF_SCALE = 3
_OFF_SCALE = {
    Transform.LOG: ("on the log scale", "at or below zero"),
    Transform.SQRT: ("by its square root", "below zero"),
}
_SEASON_NAMES = {"daily": DAY, "weekly": WEEK, "yearly": YEAR}


@dataclass(frozen=True)
class _TwoPieceErrors(Errors):
    """One law below the forecast and another above it, with the same dependence between steps."""

    below: Errors
    above: Errors

    def quantiles(self, scores: Floats) -> Floats:
        below, above = self.below.quantiles(scores), self.above.quantiles(scores)
        return np.where(scores[:, None, None] < 0, below, above)

    def scores(self, rng: np.random.Generator, shocks: Floats) -> Floats:
        return self.above.scores(rng, shocks)


@dataclass(frozen=True, kw_only=True)
class StructuralSeries(FittedSeries):
    """One bank, with a channel for each mode of the level, trend, seasons, cycles and residual."""

    model: StructuralModel
    intervals: Intervals
    part_of: Ints
    """The number of the model's part that each channel belongs to."""
    clock: Clock
    blank_times: Blanks
    max_channels: int
    checksum: float
    """Of the bank as it was built, which tells whether it has been fine-tuned since."""
    capped: bool
    """Whether intervals are held to what is `believable`. Those of older models are not."""

    def schedules(self, future: Floats) -> list[Schedule]:
        steps = self._steps_ahead(len(future))
        if self.clock.assumed and self.model.seasons and (np.diff(steps, prepend=0) != 1).any():
            notice(
                f"The clocks change during the forecast of {self.name!r}, and its history does not "
                "show whether its daily pattern moves with them. It is taken to, as people's "
                "habits do. If it follows the sun instead, give the times in UTC."
            )
        return [Schedule(np.empty((steps.max() + 1, 0)), steps)]

    def blanks(self, horizon: int) -> Bools:
        ahead = self.history.timeline, self.length, horizon
        return self.blank_times.at(*ahead) | self.clock.closed(*ahead)

    def errors(self, outputs: Floats, future: Floats) -> Errors:
        steps, intervals = self._steps_ahead(len(outputs)), self.intervals

        def response() -> Floats:
            own = self._estimate.impulse_response(int(steps.max()))
            return coloured(own, self._estimate.residuals)[steps - steps[0], None]

        def side(sign: int) -> SymmetricErrors:
            return SymmetricErrors(
                lambda level: intervals.half_widths(steps, level, sign)[:, None],
                intervals.uncertainty.half_width(steps.astype(float), 80)[:, None],
                response,
            )

        errors = _TwoPieceErrors(side(-1), side(1)) if intervals.departure else side(1)
        if not self.capped:
            return errors
        return believable(errors, outputs, self.history.values, self.transform)

    def residuals(self) -> Floats:
        return self._estimate.residuals[
            self.clock.steps(self.history.timeline, 0, self.length), None
        ]

    def hindcasts(self, origins: Ints, steps: Ints) -> Floats:
        """The forecast from each row in `origins`, so many steps ahead, on the model's scale."""
        at = self.clock.steps(self.history.timeline, 0, self.length)[origins]
        return self.model.hindcasts(self._estimate, at, steps)

    def advanced(self, history: Observed) -> Self:
        if self._tuned:
            notice(
                f"The channels of {self.name!r} were built again for the new rows, which undoes "
                "their fine-tuning. Call fine_tune again before the next run on that device."
            )
        y, timeline = history.values[:, 0], history.timeline
        if count := np.count_nonzero(_off_scale(y, self.transform)[self.length :]):
            scale, values = _OFF_SCALE[self.transform]
            notice(
                f"{self.name!r} is modelled {scale}, so {count:,} new value(s) {values} were "
                "taken for gaps. If they are real, fit it again (--refit, refit=True)."
            )
        closed = self.clock.closed(timeline, self.length, len(y) - self.length)
        if count := np.count_nonzero(closed & ~np.isnan(y[self.length :])):
            notice(
                f"{count:,} new value(s) of {self.name!r} fall at times that never had one, and "
                "were not used. To forecast those times too, fit it again (--refit, refit=True)."
            )
        clock, blanks = confirmed(self.clock, y, timeline), find_blanks(np.isnan(y), timeline)
        estimate = self.model.estimate(clock.regridded(y, timeline))
        fields = _realised(history, self.model, estimate, clock, self.max_channels)
        return replace(self, **fields, blank_times=blanks)

    def outgrown(self, history: Observed) -> bool:
        y = history.values[:, 0]
        if self.transform is Transform.INCREMENTS:
            falls = bool((np.diff(y[self.length - 1 :]) < 0).any())
            return falls and not is_running_total(y[: history.filled])
        return bool(_off_scale(y[~np.isnan(y)][-_ROWS_OFF_SCALE:], self.transform).all())

    def revised(self, history: Observed) -> Self | None:
        y = self.clock.regridded(history.values[:, 0], history.timeline)
        return self.advanced(history) if self.model.can_follow(y) else None

    def reshaped(self, horizon: int, tolerance: float) -> Self:
        if self._tuned:
            return self
        steps, each = int(self._steps_ahead(horizon).max()), tolerance / 2**0.5
        if not self.capped:
            # An older release built this bank, and may have read the history in another way.
            (own,) = run_banks([self.qde], [Schedule.undriven(steps)])
            if np.sqrt(np.mean((own[:, 0] - self._estimate.modes.forecast(steps)) ** 2)) > each:
                return self
        modes = refitted(self._estimate.modes, each, steps)
        modes = without_faint(modes, _FAINT_SHARE * each, steps, self.max_channels)
        bank, part_of = bank_of(
            modes, self.model, self.length, each, steps, self.max_channels, _DEVICE_RADIUS
        )
        return replace(self, banks=(bank,), part_of=part_of)

    def parts(self, future: Floats) -> dict[str, Floats]:
        """Over the history as the filter saw them, and ahead as their channels compute them."""
        timeline, qde = self.history.timeline, self.qde
        past = self.model.decompose(self._estimate)[self.clock.steps(timeline, 0, self.length)]
        # The intercept is the trend's, which is part 0.
        models = [
            qde.replace(
                readout=qde.readout * (self.part_of == k)[:, None], bias=qde.bias * (k == 0)
            )
            for k in range(len(self.model.parts))
        ]
        ahead = run_banks(models, self.schedules(future) * len(models))
        parts: dict[str, Floats] = {}
        for part, before, after in zip(self.model.parts, past.T, ahead, strict=True):
            name = _part_name(part._replace(period=self.clock.in_rows(part.period)), timeline)
            parts[name] = parts.get(name, 0) + np.vstack([before[:, None], after])
        return {name: parts[name] for name in sorted(parts, key=lambda name: name == "residual")}

    @property
    def _tuned(self) -> bool:
        return _checksum(self.banks[0]) != self.checksum

    @cached_property
    def _estimate(self) -> Estimate:
        history = self.history
        return self.model.estimate(self.clock.regridded(history.values[:, 0], history.timeline))

    def _steps_ahead(self, horizon: int) -> Ints:
        timeline = self.history.timeline
        # When the clocks go back, the last row is not at the furthest step.
        recent = min(1 + int(DAY / timeline.step_length), self.length)
        if not (self.clock.local or self.clock.open_times):
            return np.arange(1, horizon + 1)
        steps = self.clock.steps(timeline, self.length - recent, recent + horizon)
        return np.asarray(np.maximum(steps[recent:] - steps[:recent].max(), 1))


def fit_structural(
    observed: Observed, settings: Settings, *, transform: Transform | None = None
) -> StructuralSeries:
    """`transform` forces the scale. By default the fit chooses it."""
    y, timeline = observed.values[:, 0], observed.timeline
    blanks, calendar = find_blanks(np.isnan(y), timeline), calendar_of(timeline, settings.periods)
    clock, given = choose_clock(y, timeline, blanks), calendar.given
    if clock.open_times:
        periods = [map(clock.in_steps, own) for own in (calendar.natural, given)]
        natural, known = (tuple(period for period in own if period >= 2) for own in periods)
        calendar = Calendar(natural, known)
    horizon = settings.horizon_steps(observed)
    model, estimate = fit_model(clock.regridded(y, timeline), calendar, transform, horizon)
    for period in given:
        if not model.has_season(clock.in_steps(period)):
            reason = "no sign that it repeats" if period < len(y) else "less than one cycle of it"
            notice(
                f"The period of {timeline.describe(period)} was tried on {observed.name!r} and "
                f"left out, because the history holds {reason}."
            )
    limit = settings.max_channels or DEFAULT_CHANNELS
    fields = _realised(observed, model, estimate, clock, limit)
    return StructuralSeries(
        **fields,
        model=model,
        blank_times=blanks,
        transform=model.scaling.transform,
        max_channels=limit,
    )


def calendar_of(timeline: Timeline, periods: Sequence[float | str]) -> Calendar:
    natural, given = timeline.calendar_periods(), tuple(map(timeline.period, periods))
    if timeline.rule not in ("elapsed", "wall_clock", "duration") or timeline.step_length >= DAY:
        return Calendar(natural, given)
    start = timeline.origin / DAY if timeline.dated else None
    return Calendar(natural, given, DAY / timeline.step_length, start)


def _realised(
    history: Observed, model: StructuralModel, estimate: Estimate, clock: Clock, limit: int
) -> dict[str, Any]:
    """The fields of a series that change with its history."""
    timeline, length, scaling = history.timeline, len(history.values), model.scaling
    tolerance = max(_NOISE_SHARE * estimate.noise, _EXACT_SHARE * scaling.unit)
    # Rounding the horizon up lets series of about one length share their channels' design.
    horizon = max(1 << (_HISTORIES * length).bit_length(), _STEPS)
    modes = without_faint(estimate.modes, _FAINT_SHARE * tolerance, horizon, limit)
    bank, part_of = bank_of(modes, model, length, tolerance, horizon, limit)
    if clock.open_times:
        channels = [replace(c, period=c.period and clock.in_rows(c.period)) for c in bank.channels]
        bank = replace(bank, channels=tuple(channels))
    steps = clock.steps(timeline, 0, length)
    return {
        "history": history,
        "banks": (bank,),
        "findings": findings_of(estimate.disturbances, timeline, steps, scaling.transform),
        "intervals": estimate.intervals,
        "part_of": part_of,
        "clock": clock,
        "capped": True,
        "checksum": _checksum(bank),
    }


def _off_scale(y: Floats, transform: Transform) -> Bools:
    return np.asarray(np.isnan(transform.apply(y)) & ~np.isnan(y) & (transform in _OFF_SCALE))


def _checksum(bank: FittedBank) -> float:
    return math.fsum([*bank.qde.angles.flat, *bank.qde.matrix.flat, *bank.qde.offset.flat])


def _part_name(part: Part, timeline: Timeline) -> str:
    if part.kind != "season":
        return part.kind
    for name, length in _SEASON_NAMES.items():
        if timeline.dated and math.isclose(
            part.period * timeline.step_length, length, rel_tol=1e-3
        ):
            return name
    return f"season of {timeline.describe(part.period)}"
