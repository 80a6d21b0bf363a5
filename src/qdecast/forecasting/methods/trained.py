"""Fitting a given architecture: the user's own, or the default for driven and joint series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qdecast.arrays import Floats
from qdecast.baselines.naive import best_period, evident_periods, seasonal_naive
from qdecast.distribution.error_laws import Errors, SymmetricErrors
from qdecast.errors import QdecastError, collected_notices, notice
from qdecast.forecasting.fitted import (
    ChannelSummary,
    FittedBank,
    FittedSeries,
    Schedule,
)
from qdecast.forecasting.gaps import hold_inputs
from qdecast.forecasting.methods.structural import fit_structural
from qdecast.forecasting.methods.validation import STRAY, Validated, Validation
from qdecast.forecasting.settings import Settings
from qdecast.limits import FEWEST_VALUES
from qdecast.model.qde import QDE
from qdecast.model.running import run_models
from qdecast.series.panel import Observed
from qdecast.signals import centre_and_span
from qdecast.structural.uncertainty import Uncertainty
from qdecast.training.starts import can_start_from_spectrum
from qdecast.transforms import Transform

_NAIVE = "repeating the last season or value", "the mean"
# A loss is worth a notice beyond this ratio and this error, where y spans 1. Set by hand.
_NAIVE_MARGIN, _EXACT = 1.05, 1e-3
# So is shot noise of this share of a standard deviation.
_NOISY = 0.25
# As a power of the horizon. A short held-out stretch hides slow drift.
_LEAST_GROWTH = 0.1
_LINEAR_RADIUS, _TINY_RADIUS = 0.8, 2.0**-60


@dataclass(frozen=True, kw_only=True)
class TrainedSeries(FittedSeries):
    """One bank that follows new rows by a fixed gain. Every model of version 1 is one too."""

    gain: Floats
    """The filter gain for new rows, as (channels, qubits, data)."""
    uncertainty: tuple[Uncertainty, ...]
    """One for each of `history.ids`."""
    input_ranges: tuple[tuple[float, float], ...] = ()
    """For each input, the values that are encoded as −1 and 1."""

    def schedules(self, future: Floats) -> list[Schedule]:
        low, high = np.reshape(self.input_ranges, (-1, 2)).T
        encoded = (2 * future - low - high) / (high - low)
        if (abs(encoded) > 1).any():
            announce_clipped(self.name)
        return [Schedule.driven(np.clip(encoded, -1, 1))]

    def errors(self, outputs: Floats, future: Floats) -> Errors:
        return errors_of(self.uncertainty, len(outputs))

    def advanced(self, history: Observed) -> Self:
        # Row 0 of the run is the last old row, which the state has already seen.
        targets = self.transform.apply(history.values[self.length - 1 :])
        targets[0] = np.nan
        announce_off_scale(self, history)
        (schedule,) = self.schedules(hold_inputs(history.inputs, self.name, self.length))

        qde, gain = _rescale_linear(self.qde, self.gain, roomy=True)
        record = run_models(
            [qde], schedule.steps, inputs=schedule.inputs[None], targets=targets[None], gain=gain
        )
        qde, gain = _rescale_linear(qde.replace(states=record.state.T), gain, roomy=False)
        return replace(self, history=history, banks=(replace(self.banks[0], qde=qde),), gain=gain)


def errors_of(uncertainty: Sequence[Uncertainty], horizon: int) -> Errors:
    steps = np.arange(1.0, horizon + 1)

    def half_widths(level: float) -> Floats:
        return np.column_stack([one.half_width(steps, level) for one in uncertainty])

    return SymmetricErrors(half_widths, half_widths(80))


def announce_clipped(name: str) -> None:
    notice(
        f"An input of {name!r} lies far outside the range it had in training, and was clipped. "
        "Fit again on data that covers these values."
    )


def announce_off_scale(series: FittedSeries, history: Observed) -> None:
    new = history.values[series.length :]
    if count := int(np.sum(np.isnan(series.transform.apply(new)) & ~np.isnan(new))):
        notice(
            f"{series.name!r} is modelled on a {series.transform} scale, so {count} new value(s) "
            "at or below zero were treated as gaps. Fit again if such values are normal."
        )


def default_architecture(data: int, inputs: int, seed: int) -> QDE:
    """One memory qubit that no input overwrites, or two if there are inputs."""
    memory = max(inputs - data, 0) + (2 if inputs else 1)
    return QDE(memory=memory, data=data, ansatz="hea", layers=4, seed=seed)


def fit_trained(observed: Observed, settings: Settings, n_jobs: int | None) -> TrainedSeries:
    data, count = len(observed.ids), len(settings.inputs)
    template = settings.model or default_architecture(data, count, settings.seed)
    if template.data != data:
        raise QdecastError(
            f"The model has {template.data} data qubit(s), but is given {data} series at a time. "
            "Match data= to the number of series, and pass joint=True if there are several."
        )
    if observed.categories:
        raise QdecastError(
            f"The input {next(iter(observed.categories))!r} holds labels, and an architecture of "
            "your own takes only numbers. Leave out model= and training=, or code them yourself."
        )
    known = hold_inputs(observed.inputs, observed.name)
    (centre, span), (middle, reach) = map(centre_and_span, (observed.values, known))
    y, inputs = (observed.values - centre) / span, (known - middle) / reach
    horizon = settings.horizon_steps(observed)
    validation = Validation(y, inputs, horizon, settings.shots, settings.seed)

    def guide(rows: int, steps: int) -> Floats:
        with collected_notices():
            classical = fit_structural(observed.head(rows), Settings(horizon=settings.horizon))
            return (classical.in_units(classical.outputs(np.empty((steps, 0)))) - centre) / span

    guidable = (
        not (count or "start" in settings.training)
        and can_start_from_spectrum(template)
        and np.isfinite(y[: validation.cut]).sum() >= FEWEST_VALUES
    )
    found = validation.fit(
        template, {**settings.training, "n_jobs": n_jobs}, guide if guidable else None
    )
    _announce(found, validation, observed)
    qde, gain, errors = found.model, found.gain, found.verdict.errors
    channels = _describe(qde, y, inputs if count else None, float(span.mean()))
    qde = qde.replace(readout=qde.readout * span, bias=qde.bias * span)
    qde.bias[0] += centre
    uncertainty = tuple(_uncertainty(errors[..., k] * span[k]) for k in range(data))
    ranges = tuple(zip((middle - reach).tolist(), (middle + reach).tolist(), strict=True))
    return TrainedSeries(
        history=observed,
        banks=(FittedBank("trained", qde, channels, settings.inputs),),
        transform=Transform.IDENTITY,
        gain=gain / span,
        uncertainty=uncertainty,
        input_ranges=ranges,
    )


def _announce(found: Validated, validation: Validation, observed: Observed) -> None:
    name, y, cut, errors = observed.name, validation.y, validation.cut, found.verdict.errors[0]
    if found.guided:
        notice(
            f"On the held-out rows of {name!r}, gates trained on its values did not clearly beat "
            "gates trained to follow the automatic model's forecast, so the latter are used. To "
            "train on the values alone, name a start, as in training={'start': 'auto'}."
        )
    elif (excursion := validation.excursion(found.model)) > STRAY:
        notice(
            f"In the long run the forecast of {name!r} lies {excursion:.2g} standard deviations "
            "from the mean of its history. Unless that is a trend, trust only its first steps."
        )
    pairs = zip(y[:cut].T, y[cut : cut + len(errors)].T, strict=True)
    naive = np.sum([_naive_errors(past, truth, observed) for past, truth in pairs], axis=0)
    if (own := np.nansum(abs(errors))) > _NAIVE_MARGIN * naive.min() + _EXACT * errors.size:
        notice(
            f"On the held-out rows of {name!r}, this architecture lost to the naive forecast of "
            f"{_NAIVE[naive.argmin()]}: its error was {own / (naive.min() + _EXACT):.3g} times as "
            "large. Try more channels, or leave out model= and training=."
        )
    if validation.shots:
        noise = validation.shot_errors(found.model)
        if (ratio := noise[-1].mean() / (np.nanstd(y) or 1)) > _NOISY:
            notice(
                f"At {validation.shots:,} shots, noise adds about {ratio:.2g} standard deviations "
                f"to the forecast of {name!r} by step {len(noise)}. Take more shots."
            )


def _naive_errors(past: Floats, truth: Floats, observed: Observed) -> list[float]:
    """The summed absolute error of each of `_NAIVE`."""
    if np.isnan(past).all():
        return [0.0, 0.0]
    period = best_period(past, [*observed.timeline.calendar_periods(), *evident_periods(past)])
    forecasts = seasonal_naive(past, period, len(truth)), np.nanmean(past)
    return [float(np.nansum(abs(truth - forecast))) for forecast in forecasts]


def _uncertainty(errors: Floats) -> Uncertainty:
    """Past the held-out horizon, the spread goes on growing as it did over the later part."""
    found = Uncertainty.from_errors(errors)
    (early, late), steps = found.half_width(found.steps[-1] / np.array([8, 1]), 80), np.log(8)
    growth = np.log(late / early) / steps if early else found.growth
    return replace(found, growth=float(np.clip(growth, _LEAST_GROWTH, found.growth)))


def _describe(
    model: QDE, y: Floats, inputs: Floats | None, span: float
) -> tuple[ChannelSummary, ...]:
    """Each channel by the strongest period of its output over the history."""
    states = model.run(steps=len(y) - 1, inputs=inputs).states
    outputs = model.readout * states[..., -model.data :]
    outputs -= outputs.mean(axis=0)
    variances = outputs.var(axis=0).mean(axis=1)
    size = min(16 * len(y), len(y) + 2**16)
    peaks = 1 + abs(np.fft.rfft(outputs, size, axis=0)[1:]).sum(axis=2).argmax(axis=0)
    total = max(variances.sum(), np.nanvar(y, axis=0).mean()) or 1.0
    return tuple(
        ChannelSummary(
            "trained", float(size / peak), span * float(2 * v) ** 0.5, None, float(v / total)
        )
        for peak, v in zip(peaks, variances, strict=True)
    )


def _rescale_linear(model: QDE, gain: Floats, roomy: bool) -> tuple[QDE, Floats]:
    """The same bank with its linear channels at a tiny radius, or back at their working one.

    The automatic models of version 1 have such channels. With the memory qubit held at 0,
    x → x·cos θ at any radius. A large radius suits a device, and a tiny one lets new rows move the
    level any distance without meeting the clip.
    """
    shape = model.ansatz, model.layers, model.memory, model.data, model.rank
    if shape != ("ry", 1, 1, 1, 0) or not model.circuit.is_plain:
        return model, gain
    others = [model.matrix[:, 0], model.matrix[:, 1, :1], model.offset, model.states[:, :1]]
    linear = ~np.hstack([*others, gain[:, 0]]).any(axis=1)
    growth = _LINEAR_RADIUS / np.maximum(abs(model.states[:, 1]), _TINY_RADIUS)
    factors = np.where(linear, _TINY_RADIUS if roomy else growth, 1.0)[:, None]
    scaled = model.replace(states=model.states * factors, readout=model.readout / factors)
    return scaled, gain * factors[..., None]
