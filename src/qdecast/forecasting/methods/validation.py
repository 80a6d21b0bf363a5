"""Training an architecture of the user's own, with the last quarter of the rows held out.

Everything here is on a scale where y spans ±0.5.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qdecast.arrays import Floats
from qdecast.identification.ensemble import over_horizons
from qdecast.model.batch import free_rows
from qdecast.model.qde import QDE, batch_of, simulator_of
from qdecast.model.running import run_models
from qdecast.training.curriculum import Progress
from qdecast.training.fitting import LEARNABLE, train
from qdecast.training.starts import can_start_from_spectrum, strongest_sinusoids

# All of these are set by hand, and not varied.
_HELD_OUT_SHARE, _ORIGINS, _LONGEST_CHECK = 0.25, 12, 2000
_FEEDBACK_SHARES = (0.0, 0.01, 0.1, 0.4, 1.0)
# The starts with the lowest loss, whose earlier iterations are tried too.
_FINALISTS = 3
# The long run lasts so many histories. It strays if its RMS distance from the history's mean is
# more than so many standard deviations.
_HISTORIES, STRAY = 3, 1.5
# The most iterations over all the rows, and on a guide.
_LAST_ITERATIONS, _GUIDED_ITERATIONS = 20, 16
# A guide is fitted over this many histories, within these rows, and checked over twice as many.
_GUIDE_HISTORIES, _GUIDE_ROWS = 1.5, (200, 8000)
# The best of many iterations is lucky, so training on the rows must cut the guided error to this
# share. With an error below the second share of a standard deviation it needs no rival, and
# below the third the series has no noise.
_CLEAR_WIN, _CLOSE, _EXACT = 0.8, 0.02, 1e-3
# Above so many rows times qubits, a fit takes fewer starts and iterations unless told otherwise.
_SMALL_WORK, _BRIEF_ITERATIONS = 2500, 40
# Shot noise falls as 1 / radius. It is measured on so many runs of at most so many steps.
_DEVICE_RADIUS, _NOISY_RUNS, _NOISY_STEPS = 0.6, 4, 64


class Candidate(NamedTuple):
    model: QDE
    row: int
    """The row of its states."""
    options: Mapping[str, Any]
    """Those of `train` that take it on to all the rows."""


class Verdict(NamedTuple):
    """How a candidate did on the held-out rows."""

    score: float
    candidate: Candidate
    share: float
    """Of each error, that is best fed back."""
    errors: Floats
    """(origins, steps, data). The first origin is the last row that was trained on."""


class Validated(NamedTuple):
    model: QDE
    """At the last row."""
    gain: Floats
    verdict: Verdict
    guided: bool


@dataclass(frozen=True)
class Validation:
    y: Floats
    inputs: Floats
    horizon: int | None
    shots: int | None
    seed: int

    @property
    def cut(self) -> int:
        """The first held-out row. Every variable has values on both sides, if it has several."""
        seen = [np.flatnonzero(~np.isnan(column)) for column in self.y.T]
        return max(min(rows[int((1 - _HELD_OUT_SHARE) * len(rows))] for rows in seen), 2)

    def fit(
        self,
        template: QDE,
        given: Mapping[str, Any],
        guide: Callable[[int, int], Floats] | None,
    ) -> Validated:
        """`guide(rows, steps)` is a classical forecast from the first rows, to be learnt."""
        options = self._options(template, given)
        best = min(map(self._judged, self._trained(template, options)), key=lambda one: one.score)
        error = np.nanmean(abs(best.errors)) / (np.nanstd(self.y) or 1)
        if guide and error > _CLOSE:
            rival = self._judged(self._guided(template, options, guide, self.cut))
            far = [np.nanmean(abs(one.errors[:, : self.horizon])) for one in (best, rival)]
            if best.score > _CLEAR_WIN * rival.score or far[0] > _CLEAR_WIN * far[1]:
                model = self._guided(template, options, guide, len(self.y)).model
                return Validated(model, rival.share * _gain(model), rival, True)
        # It learns from the held-out rows too: for as few iterations, unless there is no noise to
        # overfit. Then `train` knows better which of its starts lasts.
        first, exact = best.candidate.model, error < _EXACT and not self.shots
        start, last = (template, options) if exact else (first, best.candidate.options)
        further = train(start, self.y, inputs=self._driven(), **last).model
        ends = [self._followed(Candidate(one, 0, {}), best.share)[0] for one in (further, first)]
        model = min(ends, key=lambda one: max(self.excursion(one), STRAY))
        return Validated(model, best.share * _gain(model), best, False)

    def excursion(self, model: QDE) -> float:
        """In standard deviations, the RMS distance of a long run from the mean of the history."""
        inputs = np.tile(self.inputs, (_HISTORIES, 1))
        run = run_models([model], len(inputs) - 1, inputs=inputs[None]).values[0]
        distance = np.sum(np.mean((run - np.nanmean(self.y, axis=0)) ** 2, axis=0))
        return float(np.sqrt(distance / max(np.nanvar(self.y, axis=0).sum(), 1e-12)))

    def shot_errors(self, model: QDE) -> Floats:
        """The RMS error that the shots add to each of the first steps, as (steps, data)."""
        assert self.shots
        steps = min(self.horizon or _NOISY_STEPS, _NOISY_STEPS, len(self.y) - self.cut)
        batch, inputs = batch_of([model] * _NOISY_RUNS), self.inputs[None, -steps - 1 :]
        rng, shots = np.random.default_rng(self.seed), self.shots

        def measure(states: Floats) -> Floats:
            exact = simulator_of(model).expectations(batch.bank.angles.T, states[:, None])[:, 0]
            return exact + rng.normal(0, np.sqrt(np.maximum(1 - exact**2, 0) / shots))

        noisy = batch.run(measure, free_rows(model.data, inputs), steps + 1).values
        misses = noisy - run_models([model], steps, inputs=inputs).values
        return np.asarray(np.sqrt(np.mean(misses[:, 1:] ** 2, axis=0)))

    def _driven(self, rows: int | None = None) -> Floats | None:
        return self.inputs[:rows] if self.inputs.size else None

    def _options(self, template: QDE, given: Mapping[str, Any]) -> dict[str, Any]:
        options: dict[str, Any] = {"seed": self.seed, "learn": LEARNABLE}
        if not self.inputs.size and can_start_from_spectrum(template):
            # A full LECL is a linear model, and would take a wave's rotation away from the gates.
            options["learn"] = ("angles", "states", "gain", "readout")
            if (work := len(self.y) * template.states.size) > _SMALL_WORK:
                options |= {"starts": max(8 * _SMALL_WORK // work, 2)}
                options |= {"iterations": _BRIEF_ITERATIONS}
        return options | dict(given)

    def _variants(
        self, template: QDE, y: Floats, options: Mapping[str, Any]
    ) -> list[tuple[QDE, Mapping[str, Any]]]:
        """For a device there is a second, whose small, fixed readouts keep its orbits wide."""
        spectral = not self.inputs.size and can_start_from_spectrum(template)
        free = "readout" in options["learn"] and options.get("start") not in ("given", "random")
        if not (self.shots and spectral and free and not isinstance(options["learn"], str)):
            return [(template, options)]
        level, _, amplitudes = strongest_sinusoids(y[:, 0], template.channels)
        readout = abs(amplitudes)[:, None] / _DEVICE_RADIUS
        wide = template.replace(readout=readout, bias=level / template.channels)
        learn = [name for name in options["learn"] if name != "readout"]
        return [(template, options), (wide, {**options, "learn": learn, "start": "spectrum"})]

    def _trained(self, template: QDE, options: Mapping[str, Any]) -> list[Candidate]:
        y, inputs = self.y[: self.cut], self._driven(self.cut)
        return [
            Candidate(model, 0, _going_on(own, count))
            for start, own in self._variants(template, y, options)
            for model, count in _checkpoints(start, y, inputs, own)
        ]

    def _guided(
        self,
        template: QDE,
        options: Mapping[str, Any],
        guide: Callable[[int, int], Floats],
        rows: int,
    ) -> Candidate:
        """The iteration that follows the guide best, also past the part that it was trained on."""
        fitted = int(np.clip(_GUIDE_HISTORIES * rows, *_GUIDE_ROWS))
        wanted = np.vstack([[np.nan], guide(rows, 2 * fitted)])
        brief = {"learn": options["learn"], "start": "spectrum", "starts": 1}
        brief["iterations"] = _GUIDED_ITERATIONS
        models = [
            model
            for start, own in self._variants(template, wanted[:fitted], brief)
            for model, _ in _checkpoints(start, wanted[:fitted], None, own)
        ]
        errors = (wanted - run_models(models, 2 * fitted).values)[:, 1:]
        scores = np.hypot(abs(errors).mean(axis=(1, 2)), [self._noise(one) for one in models])
        return Candidate(models[int(np.argmin(scores))], rows - 1, {})

    def _judged(self, candidate: Candidate) -> Verdict:
        trials = [(*self._followed(candidate, share), share) for share in _FEEDBACK_SHARES]
        end, errors, share = min(trials, key=lambda one: over_horizons(one[1][:, : self.horizon]))
        straying = 1.0 if candidate.row else max(self.excursion(end) / STRAY, 1)
        score = np.hypot(over_horizons(errors[:, : self.horizon]), self._noise(end))
        return Verdict(float(score * straying), candidate, share, errors)

    def _noise(self, model: QDE) -> float:
        return float(self.shot_errors(model).mean()) if self.shots else 0.0

    def _followed(self, candidate: Candidate, share: float) -> tuple[QDE, Floats]:
        """With this share of each error fed back: the last row's model, and held-out errors."""
        model, first, _ = candidate
        y, inputs, gain = self.y[first:], self.inputs[first:], share * _gain(model)
        record = run_models(
            [model], len(y) - 1, inputs=inputs[None], targets=y[None], gain=gain, traced=True
        )
        held = len(self.y) - self.cut
        steps = min(held, _LONGEST_CHECK)
        origins = self.cut - 1 - first + np.unique(np.arange(_ORIGINS) * held // _ORIGINS)
        windows = origins[:, None] + np.arange(steps + 1)
        surprises = np.nan_to_num(y[origins] - record.values[0, origins])
        states = record.moved[origins].mT + np.einsum("cqd,od->ocq", gain, surprises)
        starts = [model.replace(states=state) for state in states]
        inside = np.minimum(windows, len(y) - 1)
        errors = y[inside] - run_models(starts, steps, inputs=inputs[inside]).values
        errors[windows >= len(y)] = np.nan
        return model.replace(states=record.state.T), errors[:, 1:]


def _gain(model: QDE) -> Floats:
    return batch_of([model]).shared_gain()


def _checkpoints(
    template: QDE, y: Floats, inputs: Floats | None, options: Mapping[str, Any]
) -> list[tuple[QDE, int]]:
    """The best starts and the first, after 1, 2, 4 and so on iterations of the last stage."""
    last_segment = int(options.get("mode") == "one-step")
    counts: dict[int, int] = defaultdict(int)
    kept: dict[int, list[tuple[QDE, int]]] = defaultdict(list)

    def keep(progress: Progress) -> None:
        if progress.segment == last_segment:
            count = counts[progress.start] = counts[progress.start] + 1
            if count.bit_count() == 1:
                kept[progress.start].append((progress.model, count))

    trials = train(template, y, inputs=inputs, callback=keep, **options).trials
    ranked = sorted(range(len(trials)), key=lambda number: trials[number].loss)
    chosen = dict.fromkeys([*ranked[:_FINALISTS], 0])
    return [one for k in chosen for one in (*kept[k], (trials[k].model, max(counts[k], 1)))]


def _going_on(options: Mapping[str, Any], iterations: int) -> dict[str, Any]:
    iterations = min(iterations, _LAST_ITERATIONS)
    return {**options, "start": "given", "segments": (), "iterations": iterations}
