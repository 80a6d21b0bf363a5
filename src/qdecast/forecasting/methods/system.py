"""A driven system: trained channels with memory, alone or blended with seasons and effects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qdecast.arrays import Bools, Floats
from qdecast.distribution.error_laws import Errors
from qdecast.errors import QdecastError, collected_notices, notice
from qdecast.forecasting.bounds import believable
from qdecast.forecasting.fitted import ChannelSummary, Finding, FittedBank, FittedSeries, Schedule
from qdecast.forecasting.gaps import fade_inputs, hold_inputs
from qdecast.forecasting.methods.driven import DrivenSeries, fit_driven
from qdecast.forecasting.methods.trained import announce_clipped, announce_off_scale, errors_of
from qdecast.forecasting.settings import Settings
from qdecast.identification import defaults
from qdecast.identification.cell import Cell
from qdecast.identification.ensemble import Ensemble, following, identify, root_mean_square
from qdecast.identification.scales import Scales, comparable
from qdecast.identification.screen import Screen, screen
from qdecast.series.panel import Observed
from qdecast.structural.blanks import find_blanks
from qdecast.structural.uncertainty import Uncertainty
from qdecast.transforms import Transform

PART = "hidden state"

# The filter forgets long before this, and takes a second for so many rows.
_FILTERED_ROWS = 100_000
# The two kinds of model are compared on so many last blocks, from the start and middle of each.
_COMPARED_BLOCKS, _ORIGINS_A_FIT = 6, 4
# Trained channels with less weight than the first are dropped, and with more than the second
# they stand alone. The weight is averaged over so many resamplings of the origins.
_LEAST_WEIGHT, _MOST_WEIGHT, _RESAMPLINGS = 0.4, 0.85, 200
# The final ensemble is larger than the held-out ones, so its odds are raised by this factor. On 13
# cuts of the training rows of two rivers and two wells, leaning so gained 1% over a year.
_ENSEMBLE_ODDS = 2
# After so many last values off its scale, the series needs a new fit.
_ROWS_OFF_SCALE = 3


@dataclass(frozen=True, kw_only=True)
class SystemSeries(FittedSeries):
    """The trained banks, and then any of `base`. Each kind's readouts are scaled by its weight."""

    scales: Scales
    columns: tuple[int, ...]
    """The inputs that drive the trained channels, in the order of their qubits."""
    free_error: float
    """The RMS error of a held-out free run, in the channels' own range."""
    trust: float
    """The setting of the filter, as in `Cell.track`."""
    uncertainty: Uncertainty
    base: FittedSeries | None = None
    """The fit of seasons and effects, on the same scale."""
    weight: float = 1.0
    """Of the trained channels."""

    def schedules(self, future: Floats) -> list[Schedule]:
        drives = self.scales.drives(future[:, self.columns])
        if (abs(drives) == 1).any():
            announce_clipped(self.name)
        own = [Schedule.driven(drives)] * len(self._trained_banks)
        return own + (self.base.schedules(future) if self.base else [])

    def errors(self, outputs: Floats, future: Floats) -> Errors:
        errors = errors_of([self.uncertainty], len(outputs))
        return believable(errors, outputs, self.history.values, self.transform)

    def blanks(self, horizon: int) -> Bools:
        timeline = self.history.timeline
        found = find_blanks(np.isnan(self.history.values[:, 0]), timeline)
        return found.at(timeline, self.length, horizon)

    def residuals(self) -> Floats:
        own = self.transform.apply(self.history.values) - self._tracked[0] / self.weight
        if self.base is None:
            return own
        return self.weight * own + (1 - self.weight) * self.base.residuals()

    def parts(self, future: Floats) -> dict[str, Floats]:
        """Over the history, the channels' part is their forecast one step ahead."""
        ahead = sum(self.bank_outputs(future)[: len(self._trained_banks)])
        others = {} if self.base is None else self._base_as_run().parts(future)
        parts = {name: (1 - self.weight) * part for name, part in others.items()}
        return parts | {PART: np.vstack([self._tracked[0], ahead])}

    def advanced(self, history: Observed) -> Self:
        announce_off_scale(self, history)
        _announce_gaps(history, self.columns, self.length)
        return self.at(history, self.base and self.base.advanced(history))

    def revised(self, history: Observed) -> Self | None:
        base = self.base and self.base.revised(history)
        return None if self.base and not base else self.at(history, base)

    def outgrown(self, history: Observed) -> bool:
        latest = history.values[~np.isnan(history.values)][-_ROWS_OFF_SCALE:]
        return bool(np.isnan(self.transform.apply(latest)).all())

    def at(self, history: Observed, base: FittedSeries | None) -> Self:
        """With the channels' memory at the end of this history, and beside this base."""
        series = replace(self, history=history, base=base)
        others = [weighted(bank, 1 - self.weight) for bank in base.banks] if base else []
        findings = base.findings if base else self.findings
        return replace(series, banks=(*series._tracked[1], *others), findings=findings)

    @property
    def _trained_banks(self) -> list[FittedBank]:
        return [bank for bank in self.banks if bank.channels[0].role == "system"]

    def _base_as_run(self) -> FittedSeries:
        """`base`, with any tuning that its banks have had since."""
        assert self.base is not None
        banks = self.banks[len(self._trained_banks) :]
        return replace(self.base, banks=tuple(weighted(b, 1 / (1 - self.weight)) for b in banks))

    @cached_property
    def _tracked(self) -> tuple[Floats, list[FittedBank]]:
        """The trained banks' output before each row is seen, and the banks after the last."""
        rows = slice(-_FILTERED_ROWS, None)
        targets = self.scales.targets(self.history.values[rows, 0])
        drives = self.scales.drives(fade_inputs(self.history.inputs[rows][:, self.columns]))
        outputs, banks = np.full((self.length, 1), np.nan), []
        outputs[rows] = 0
        for bank in self._trained_banks:
            qde = bank.qde.replace()
            cell = Cell(qde.qubits - len(self.columns), len(self.columns))
            for number, parameters in enumerate(cell.channels_of(qde)):
                run = cell.track(parameters, drives, targets, self.free_error, self.trust)
                qde.states[number, : cell.memory], qde.states[number, -1] = (
                    run[-1, :-1],
                    run[-1, -1],
                )
                outputs[rows] += qde.bias[number] + qde.readout[number] * run[:, -1:]
            banks.append(replace(bank, qde=qde))
        return outputs, banks


def weighted(bank: FittedBank, weight: float) -> FittedBank:
    qde = bank.qde.replace(readout=weight * bank.qde.readout, bias=weight * bank.qde.bias)
    channels = (
        replace(one, amplitude=weight * one.amplitude, share=weight * one.share)
        for one in bank.channels
    )
    return replace(bank, qde=qde, channels=tuple(channels))


def fit_system(observed: Observed, settings: Settings, n_jobs: int | None) -> FittedSeries:
    """Seasons and effects, trained channels or a blend of the two, as held-out rows decide."""
    # What the first fit says of its effects is true only if it is kept.
    with collected_notices() as notices:
        base = fit_driven(observed, settings)
    series = _with_channels(base, settings, n_jobs)
    for text in notices:
        if series is None or (series.base and text.kind != "unused inputs"):
            notice(text)
    if series is None:
        return base
    _announce_gaps(observed, series.columns, 0)
    _announce_unused(series, settings)
    return series


def _with_channels(
    base: FittedSeries, settings: Settings, n_jobs: int | None
) -> SystemSeries | None:
    """None if trained channels are forbidden, or not worth their time, or no help."""
    observed, forced = base.history, settings.hidden_state
    running_total = base.transform is Transform.INCREMENTS
    if not forced and (forced is False or running_total or not settings.inputs):
        return None
    first = max(len(observed.values) - defaults.MOST_ROWS, 0)
    y, inputs = _without_spikes(base)[first:], observed.inputs[first:]
    usable = _usable_inputs(observed, settings, first)
    if not (usable and _has_rows(y, forced)):
        if forced:
            raise QdecastError(
                "hidden_state=True needs an input of numbers that varies, and at least "
                f"{defaults.FEWEST_FORCED_ROWS} values that vary. Give more, or leave it out."
            )
        return None
    filled = fade_inputs(inputs[:, usable])
    found = screen(y, filled, observed.timeline.calendar_periods())
    if not (forced or (found.promising and _leaves_room(base, found, y))):
        return None

    ensemble = identify(
        y,
        filled[:, found.inputs],
        Transform.IDENTITY if running_total else base.transform,
        seed=settings.seed,
        shots=settings.shots,
        channels=min(settings.max_channels or defaults.MOST_CHANNELS, defaults.MOST_CHANNELS),
        n_jobs=n_jobs,
    )
    weight, narrowing = _weight(ensemble, y, base, settings)
    if weight < _LEAST_WEIGHT and not forced:
        return None
    if weight < _LEAST_WEIGHT:
        notice(
            f"On held-out rows of {observed.name!r}, seasons and effects did better than the "
            "trained channels that hidden_state=True asks for. Leave it out to let the fit choose."
        )
    columns = tuple(usable[k] for k in found.inputs)
    drives = tuple(settings.inputs[k] for k in columns)
    alone = forced or weight > _MOST_WEIGHT
    weight, narrowing = (1.0, 1.0) if alone else (weight, narrowing)
    series = SystemSeries(
        history=observed,
        banks=tuple(weighted(bank, weight) for bank in _banks(ensemble, y, drives)),
        transform=ensemble.scales.transform,
        findings=tuple(_spikes(base)),
        scales=ensemble.scales,
        columns=columns,
        free_error=root_mean_square(ensemble.free_errors) / ensemble.scales.span,
        trust=ensemble.trust,
        uncertainty=_uncertainty(ensemble, y, narrowing),
        weight=weight,
    )
    return series.at(observed, None if alone else base)


def _spikes(base: FittedSeries) -> list[Finding]:
    """Other findings, such as a level shift, may be the inputs' doing."""
    return [finding for finding in base.findings if finding.kind == "spike"]


def _without_spikes(base: FittedSeries) -> Floats:
    y = base.history.values[:, 0].copy()
    for spike in _spikes(base):
        y[spike.first : spike.last + 1] = np.nan
    return y


def _usable_inputs(observed: Observed, settings: Settings, first: int) -> list[int]:
    """Numbers and on-off switches that vary, and that are known on most rows."""
    return [
        k
        for k, (name, u) in enumerate(zip(settings.inputs, observed.inputs[first:].T, strict=True))
        if len(observed.categories.get(name, ())) <= 2
        and np.isnan(u).mean() < 0.5
        and np.nanmin(u) < np.nanmax(u)
    ]


def _has_rows(y: Floats, forced: bool | None) -> bool:
    seen = y[~np.isnan(y)]
    fewest = defaults.FEWEST_FORCED_ROWS if forced else defaults.FEWEST_ROWS
    return len(seen) >= fewest and bool(np.ptp(seen))


def _leaves_room(base: FittedSeries, found: Screen, y: Floats) -> bool:
    """Whether the base, by its own intervals, errs by more than noise far ahead."""
    with collected_notices():
        future = hold_inputs(base.history.inputs, base.name)[-(len(y) // defaults.BLOCKS) :]
        # For a normal law, the mean absolute error lies at a score of 0.8.
        low, high = base.errors(base.outputs(future), future).quantiles(np.array([-0.8, 0.8]))
    modelled = base.transform.apply(y)
    unexplained = np.mean(high - low) / 2 / np.nanmean(abs(modelled - np.nanmean(modelled)))
    noise = found.unexplained if found.persistence < defaults.WHITE else 0
    return bool(unexplained > max(defaults.LEAST_ERROR, defaults.NEAR_NOISE * noise))


def _weight(
    ensemble: Ensemble, y: Floats, base: FittedSeries, settings: Settings
) -> tuple[float, float]:
    """The channels' best weight on held-out rows, and the blend's error as a share of theirs."""
    own, other = _held_out_errors(ensemble, y, base, settings)
    channels = len(base.channels) + len(ensemble.members)
    if ensemble.scales.transform is not base.transform or channels > (
        settings.max_channels or channels
    ):
        return float(np.sum(own**2) < np.sum(other**2)), 1.0
    draws = np.random.default_rng(0).integers(len(own), size=(_RESAMPLINGS, len(own)))
    gains, sizes = (
        np.sum(e * (other - own), axis=1)[draws].sum(axis=1) for e in (other, other - own)
    )
    weight = float(np.clip(gains / np.maximum(sizes, 1e-300), 0, 1).mean())
    weight *= _ENSEMBLE_ODDS / (1 + (_ENSEMBLE_ODDS - 1) * weight)
    return weight, root_mean_square(weight * own + (1 - weight) * other) / root_mean_square(own)


def _held_out_errors(
    ensemble: Ensemble, y: Floats, base: FittedSeries, settings: Settings
) -> tuple[Floats, Floats]:
    """Of the channels and of the base, as (origins, steps), with 0 where either has none.

    The base is fitted again on the rows before an origin, and more than once, since which effects
    it finds is partly luck.
    """
    observed, first = base.history, base.length - len(y)
    late = np.arange(len(ensemble.origins))[-_COMPARED_BLOCKS * defaults.ORIGINS_A_BLOCK :]
    chosen, longest = late[:: defaults.ORIGINS_A_BLOCK // 2], ensemble.forecasts.shape[1]
    # A few steps from a few origins would be too little to judge by.
    steps = np.clip(settings.horizon_steps(observed) or longest, 1 + longest // 8, longest)
    own = ensemble.scales.transform.invert(ensemble.forecasts[chosen, :steps])
    other = np.full(own.shape, np.nan)
    with collected_notices():
        inputs = hold_inputs(observed.inputs, observed.name)
        for number, origin in enumerate(first + ensemble.origins[chosen]):
            if number % _ORIGINS_A_FIT == 0:
                earlier = fit_driven(observed.head(origin), settings)
            else:
                earlier = earlier.advanced(observed.head(origin))
            forecast = earlier.in_units(earlier.outputs(inputs[origin : origin + steps]))
            other[number, : len(forecast)] = forecast[:, 0]
    truth = comparable(following(y, ensemble.origins[chosen], steps), y)
    errors = truth - comparable(np.array([own, other]), y)
    errors[:, np.isnan(errors).any(axis=0)] = 0
    return errors[0], errors[1]


def _uncertainty(ensemble: Ensemble, y: Floats, narrowing: float) -> Uncertainty:
    """Far ahead the corrected state is forgotten, and the error is that of a free run."""
    steps = ensemble.forecasts.shape[1]
    truth = following(ensemble.scales.transform.apply(y), ensemble.origins, steps)
    near = Uncertainty.from_errors(narrowing * (truth - ensemble.forecasts))
    free = Uncertainty.from_errors(narrowing * ensemble.free_errors[:, None])
    spreads = np.minimum([*near.spreads, np.inf], free.spreads[0])
    return Uncertainty((*near.steps, 2.0 * steps), tuple(spreads.tolist()), 0.0, near.tail)


def _banks(ensemble: Ensemble, y: Floats, drives: tuple[str, ...]) -> list[FittedBank]:
    """One for each size of memory."""
    scales, banks = ensemble.scales, []
    modelled = scales.transform.apply(y)
    explained = max(1 - root_mean_square(ensemble.free_errors) ** 2 / np.nanvar(modelled), 0)
    swing = float(np.nanmax(y) - np.nanmin(y)) / 2
    for cell in dict.fromkeys(one.cell for one in ensemble.members):
        members = [one for one in ensemble.members if one.cell == cell]
        weights = np.array([[one.weight] for one in members])
        qde = cell.bank([one.parameters for one in members])
        qde.readout, qde.bias = scales.span * weights, scales.centre * weights
        channels = tuple(
            ChannelSummary("system", None, swing * weight, None, float(explained * weight))
            for weight in weights[:, 0].tolist()
        )
        banks.append(FittedBank(f"{cell.memory} hidden states", qde, channels, drives))
    return banks


def _announce_gaps(history: Observed, columns: tuple[int, ...], first: int) -> None:
    if missing := int(np.isnan(history.inputs[first:, columns]).sum()):
        notice(
            f"{history.name!r} lacks {missing:,} input values. In each gap the input is taken to "
            "fall back to its mean."
        )


def _announce_unused(series: SystemSeries, settings: Settings) -> None:
    used = [*series.banks[0].drives]
    if isinstance(series.base, DrivenSeries):
        used += series.base.used_inputs()
    unused = [repr(name) for name in settings.inputs if name not in used]
    if series.base is None:
        unused += [name for name in ("holidays", "events", "periods") if getattr(settings, name)]
    if unused:
        notice(
            f"{series.name!r} is forecast by trained channels, which make no use of "
            f"{', '.join(unused)}. For seasons and effects instead, pass hidden_state=False "
            "(--no-hidden-state)."
        )
