"""The structural model of one series, and what its filter makes of a history.

    transform(y) = level + trend + seasons + cycles + autocorrelated residual + noise

docs/method.md gives each term. `estimate` is a function of the history alone, so a model that is
fitted and then given more rows stands where it would if it had met them all at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdecast.arrays import Complexes, Floats, Ints
from qdecast.structural import defaults
from qdecast.structural.candidates import Candidates
from qdecast.structural.cleaning import Cleaned, Waves, cleaned
from qdecast.structural.detection.faults import Disturbance, on_scale
from qdecast.structural.detection.interventions import confirming_rows
from qdecast.structural.detection.regression import centred_times
from qdecast.structural.filter import impulse_response, run_filter
from qdecast.structural.intervals import Departure, Intervals, size_intervals
from qdecast.structural.modes import Modes, on_real_axis
from qdecast.structural.parts import RESIDUAL, TREND, Part
from qdecast.structural.powers import Powers
from qdecast.structural.scaling import Scaling
from qdecast.structural.selection import PastForecasts
from qdecast.transforms import Transform

# A lifetime, in steps, that no horizon reaches.
_FOR_EVER = 1e15


@dataclass(frozen=True)
class Estimate:
    """At the last row of a history, in the units of transform(y)."""

    modes: Modes
    intervals: Intervals
    disturbances: tuple[Disturbance, ...]
    noise: float
    """The usual error one step ahead."""
    residuals: Floats
    """The error one step ahead at each row of the history. NaN where there is none."""
    gains: tuple[Complexes, Complexes]
    """The rates of the filter's modes, and how far an innovation moves each."""
    series: Cleaned
    weights: Floats
    """Of the candidates."""

    def impulse_response(self, lags: int) -> Floats:
        """How far an innovation moves its own row and each later one."""
        return impulse_response(*self.gains, lags)


@dataclass(frozen=True)
class StructuralModel:
    scaling: Scaling
    start: int
    """The row of the history that is row 0 here: the first that has a sound value."""
    periods: tuple[float, ...]
    """Of the seasons that the series may have. A shift that keeps to one of them is no shift."""
    waves: Waves
    free_cycles: Floats
    """Two rows: the variance of each cycle whose frequency was fitted, and of its estimate."""
    candidates: Candidates
    log_priors: Floats
    """Of the candidates. Their past forecasts turn these into weights, anew for each history."""
    parts: tuple[Part, ...]
    part_of: Ints
    horizon: int | None = None
    """The steps ahead for which the candidates are weighed, if the user named them."""

    @property
    def seasons(self) -> list[float]:
        return [part.period for part in self.parts if part.kind == "season"]

    @property
    def caps(self) -> bool:
        """Whether any candidate sets outliers apart."""
        return bool((self.candidates.trust < 1).any())

    def has_season(self, period: float) -> bool:
        """Whether any mode turns at one of this period's harmonics."""
        harmonics = self.candidates.rates.imag * period / (2 * np.pi)
        return bool(((harmonics > 0.5) & (np.abs(harmonics - harmonics.round()) < 0.01)).any())

    def can_follow(self, y: Floats) -> bool:
        """Whether a revised history still has enough values on this model's scale."""
        transform = self.scaling.transform
        seen = np.count_nonzero(~np.isnan(transform.apply(y)[self.start :]))
        return not transform.excludes(y) and bool(seen >= defaults.FEWEST_SOUND_ROWS)

    def estimate(self, y: Floats) -> Estimate:
        """Filter a history whose first rows are those that the model was fitted on."""
        series, faults = self._cleaned(y)
        past = PastForecasts.of(self.candidates, series, self.horizon)
        return self.estimate_from(past, series, faults, y)

    def hindcasts(self, estimate: Estimate, origins: Ints, steps: Ints) -> Floats:
        """The forecast of transform(y) from each row in `origins`, so many steps ahead.

        The state at an origin has seen no later row, but the weights and the cleaning have.
        """
        series, weights = estimate.series, estimate.weights
        inside = (origins >= self.start) & (origins < self.start + len(series.z))
        rows, where = np.unique(origins[inside] - self.start, return_inverse=True)
        run = run_filter(self.candidates, series.believed(self.candidates.trust), rows)
        ahead = np.tensordot(weights, run.states, 1) @ np.exp(
            np.outer(self.candidates.rates, steps)
        )
        passing = (1 - weights @ self.candidates.trust) * series.excess[rows, None]
        z = ahead.real + passing * np.exp(series.outlier_rate * steps) + series.offsets[rows, None]
        table = np.full((len(origins), len(steps)), np.nan)
        table[inside] = self.scaling.centre + self.scaling.unit * z[where]
        return table

    def decompose(self, estimate: Estimate) -> Floats:
        """Each part at each row, as the filter saw it: (rows, parts), NaN before the start."""
        series, weights, rows = estimate.series, estimate.weights, len(estimate.residuals)
        believed, last = series.believed(self.candidates.trust), np.array([len(series.z) - 1])
        run = run_filter(self.candidates, believed, last, self._membership)
        table = np.full((rows, len(self.parts)), np.nan)
        stop = self.start + len(series.z)
        table[self.start : stop] = np.tensordot(weights, self._settled(run.parts, believed), 1)
        table[self.start : stop, 0] += series.offsets
        table[self.start : stop, 1] += series.departures
        state = weights @ run.states[:, 0]
        for number in range(len(self.parts) if stop < rows else 0):
            own = self.part_of == number
            waves = Waves(self.candidates.rates[own], state[own])
            table[stop:, number] = waves.values(rows - stop + 1)[1:]
        table *= self.scaling.unit
        table[:, 0] += self.scaling.centre
        if (value := self._stuck_value(estimate.disturbances)) is not None:
            table[stop:] = np.eye(1, len(self.parts)) * value
        return table

    def estimate_from(
        self, past: PastForecasts, series: Cleaned, faults: list[Disturbance], y: Floats
    ) -> Estimate:
        """From the candidates' runs over the history y, as cleaned."""
        length, unit, weights = len(series.z), self.scaling.unit, past.weights(self.log_priors)
        skipped = len(y) - self.start - length
        intervals = size_intervals(past, weights, series.z, self.seasons, self.free_cycles, skipped)
        state = weights @ past.states[:, -1]
        variances = self._variances(state, weights, series)

        # What the last rows add for a while: an outlier's excess, and any departure.
        passing = {past.outlier_rate: float(weights @ past.last_excess)}
        if departures := [event for event in series.events if event.kind == "departure"]:
            departure = self._departure(departures[0].first, series, weights @ past.gains)
            intervals = replace(intervals, departure=departure.after(skipped))
            if departure.kept:
                passing[-1 / departure.kept] = departure.size
        rates = np.append(self.candidates.rates, [*passing])
        state = unit * np.append(state, [*passing.values()]) * np.exp(rates * skipped)
        state = np.where(on_real_axis(rates), state.real, state)
        part_of = np.append(self.part_of, [self.parts.index(RESIDUAL)] * len(passing))
        variances = np.append(variances, np.zeros(len(passing)))
        intercept = self.scaling.centre + float(state[rates == 0].real.sum())
        modes = Modes(intercept, rates, state, part_of, variances).only(rates != 0)
        intervals = intervals.scaled(unit)
        if (value := self._stuck_value(faults)) is not None:
            size = value - float(modes.forecast(1)[0])
            departure = Departure(size, lifetime=float(skipped), kept=_FOR_EVER)
            intervals = replace(intervals, departure=departure)
            modes = replace(modes.only(np.zeros(0, np.int64)), intercept=value)

        errors = unit * (weights @ past.next_errors)
        sizes = np.abs(errors[~np.isnan(errors)])
        events = faults + [self._in_history(event, y) for event in series.events]
        return Estimate(
            modes,
            intervals,
            tuple(sorted(events, key=lambda event: event.first)),
            noise=float(sizes[len(sizes) // 2 :].mean()),
            residuals=np.pad(errors, (self.start, skipped), constant_values=np.nan),
            gains=(self.candidates.rates, weights @ past.gains),
            series=series,
            weights=weights,
        )

    def _cleaned(self, y: Floats) -> tuple[Cleaned, list[Disturbance]]:
        values, faults = on_scale(y, self.scaling.transform, self.periods)
        z = self.scaling.apply(values[self.start :])
        series = cleaned(z[: np.flatnonzero(~np.isnan(z))[-1] + 1], self.waves, self.periods)
        return series.capped(self.waves, self.seasons) if self.caps else series, faults

    def _departure(self, first: int, series: Cleaned, gains: Complexes) -> Departure:
        """A move is expected to last the longer, the longer it has, and the more that errors do."""
        rates, rows = self.candidates.rates, len(series.z)
        needed = confirming_rows(rows, self.periods)
        age = min(rows - first, needed)
        lasting = np.clip((gains * np.exp(rates * needed)).real @ (rates.imag == 0), 0, 1)
        doubt = max(float((1 - age / needed) * (1 - lasting * (age > 1))) ** 2, 1 / _FOR_EVER)
        lifetime = defaults.DEPARTURE_LIFETIME * age**2 / doubt
        return Departure(float(series.departures[-1]), lifetime, kept=(age - 1) / doubt)

    def _stuck_value(self, faults: Sequence[Disturbance]) -> float | None:
        """On the model's scale, the value at which the series has come to rest, if it has."""
        transform = self.scaling.transform
        values = np.array([fault.size for fault in faults if fault.ongoing])
        if not len(values) or transform.excludes(values):
            return None
        return float((values if transform is Transform.INCREMENTS else transform.apply(values))[0])

    def _in_history(self, event: Disturbance, y: Floats) -> Disturbance:
        """Placed by the rows of y, and sized as `Disturbance` says."""
        first, last, transform = (
            self.start + event.first,
            self.start + event.last,
            self.scaling.transform,
        )
        size = self.scaling.unit * event.size
        if event.kind == "spike":
            size = y[first] - (y[first - 1] if transform is Transform.INCREMENTS else 0)
        elif transform is Transform.SQRT:
            root = np.sqrt(max(np.nanmedian(y[first : last + 1]), 0))
            size = root**2 - max(root - size, 0) ** 2
        return replace(event, first=first, last=last, size=float(size))

    @property
    def _membership(self) -> tuple[Ints, int]:
        return self.part_of, len(self.parts)

    def _settled(self, parts: Floats, z: Floats) -> Floats:
        """At first the filter cannot tell the parts apart, so early rows come from a run back."""
        rates, seeds, length = self.candidates.rates, self.candidates.seeds, z.shape[-1]
        # What the seeds expect is known at every row. Only the rest is the same run backwards.
        powers, expected = Powers(rates, length), np.zeros(parts.shape)
        for candidate, part in np.ndindex(len(seeds), len(self.parts)):
            expected[candidate, :, part] = powers.combine(seeds[candidate] * (self.part_of == part))
        unseeded, rest = replace(self.candidates, seeds=0 * seeds), z - expected.sum(axis=2)
        back = run_filter(unseeded, rest[:, ::-1], parts=self._membership).parts[:, ::-1]
        forward = np.clip(4 * np.arange(length) / length - 1, 0, 1)[:, None]
        return np.asarray(forward * parts + (1 - forward) * (expected + back))

    def _variances(self, state: Complexes, weights: Floats, series: Cleaned) -> Floats:
        """Roughly, each mode's share of the history's variance."""
        rates, length = self.candidates.rates, len(series.z)
        total = float(np.nanvar(series.z)) or 1.0
        random = np.abs(weights @ self.candidates.variances)
        waves = np.abs(state) ** 2 / np.where(on_real_axis(rates), 1, 2)
        shares = np.where(-rates.real * length > 1, random, waves) / total
        # The level's and the trend's modes partly cancel, so the one that moves most is given the
        # variance of a line through the history.
        slow = self.part_of == self.parts.index(TREND)
        rises = (state * np.expm1(rates * length)).real * slow
        shares[slow] = 0
        times = centred_times(length)
        line = (times @ (series.filled - self.waves.values(length))) ** 2 / (times @ times) / length
        shares[np.abs(rises).argmax()] += min(line / total, 1)
        return np.asarray(shares / max(shares.sum(), 1))
