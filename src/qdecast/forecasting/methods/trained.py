"""Fitting a given architecture: the user's own, or the default for driven and joint series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qdecast.arrays import Floats
from qdecast.distribution.error_laws import Errors, SymmetricErrors
from qdecast.errors import QdecastError, notice
from qdecast.forecasting.fitted import (
    ChannelSummary,
    FittedBank,
    FittedSeries,
    Schedule,
)
from qdecast.forecasting.gaps import hold_inputs
from qdecast.forecasting.settings import Settings
from qdecast.model.qde import QDE, batch_of
from qdecast.model.running import run_models
from qdecast.series.panel import Observed
from qdecast.signals import centre_and_span
from qdecast.structural.uncertainty import Uncertainty
from qdecast.training.fitting import train
from qdecast.training.starts import can_start_from_spectrum
from qdecast.transforms import Transform

_FEEDBACK_SHARES = (0.01, 0.1, 0.4, 1.0)
_ORIGINS = 24
_LONGEST_CHECK = 2000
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
    driven = inputs if count else None
    options = settings.training.copy()
    if not count and can_start_from_spectrum(template):
        # A full LECL is a linear model, and would take a wave's rotation away from the gates.
        options.setdefault("learn", ("angles", "states", "gain", "readout"))
    result = train(template, y, inputs=driven, seed=settings.seed, n_jobs=n_jobs, **options)
    if not result.converged and result.loss > 1e-4 * np.nanvar(y):
        notice(
            f"Training on {observed.name!r} was still improving when it stopped. "
            "More iterations may give a better forecast."
        )

    trials = [_filtered(result.model, share, y, inputs) for share in _FEEDBACK_SHARES]
    qde, gain, errors = min(trials, key=lambda trial: float(np.nanmean(trial[2] ** 2)))
    channels = _describe(result.model, y, driven, float(span.mean()))
    qde = qde.replace(readout=qde.readout * span, bias=qde.bias * span)
    qde.bias[0] += centre
    uncertainty = tuple(Uncertainty.from_errors(errors[..., k] * span[k]) for k in range(data))
    ranges = tuple(zip((middle - reach).tolist(), (middle + reach).tolist(), strict=True))
    return TrainedSeries(
        history=observed,
        banks=(FittedBank("trained", qde, channels, settings.inputs),),
        transform=Transform.IDENTITY,
        gain=gain / span,
        uncertainty=uncertainty,
        input_ranges=ranges,
    )


def _filtered(model: QDE, share: float, y: Floats, inputs: Floats) -> tuple[QDE, Floats, Floats]:
    """Follow the history with this share of each error fed back.

    Returns the model at the last row, the gain, and the errors of free runs along the way.
    """
    gain = share * batch_of([model]).shared_gain()
    record = run_models(
        [model], len(y) - 1, inputs=inputs[None], targets=y[None], gain=gain, traced=True
    )

    steps = min(len(y) // 2, _LONGEST_CHECK)
    origins = np.unique(np.linspace(0, len(y) - steps - 1, _ORIGINS).astype(int))
    windows = origins[:, None] + np.arange(steps + 1)
    surprises = np.nan_to_num(y[origins] - record.values[0, origins])
    states = record.moved[origins].mT + np.einsum("cqd,od->ocq", gain, surprises)
    starts = [model.replace(states=state) for state in states]
    runs = run_models(starts, steps, inputs=inputs[windows]).values
    return model.replace(states=record.state.T), gain, (y[windows] - runs)[:, 1:]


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
