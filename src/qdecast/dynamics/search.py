"""Choosing the delays, the encoding and the penalty of a coupled bank, by its free runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from qdecast.analysis.chaos import VALID_ERROR
from qdecast.arrays import Floats, Ints
from qdecast.dynamics import bank, defaults, long_run, training
from qdecast.dynamics.delays import Memory, complete, correlation_time, evenly
from qdecast.dynamics.readout import Readout
from qdecast.dynamics.validation import HeldOut, lifetime, valid_steps
from qdecast.model.coupled import CoupledQDE

Rung = TypeVar("Rung", bound=float)


@dataclass(frozen=True)
class Design:
    lags: int
    shapes: int
    amplitude: float
    features: int
    stores: bool = False
    evened: bool = False
    """Whether examples count by how well they can be fitted."""
    draw: int = 0
    """Tells apart banks that differ only in their random features."""

    @property
    def memory(self) -> Memory:
        lifetimes = [self.lags * share for share in defaults.STORES if self.stores]
        return Memory(self.lags, tuple(lifetime / (1 + lifetime) for lifetime in lifetimes))


@dataclass(frozen=True)
class Part:
    """Features, and their weights as fitted without the held-out rows."""

    design: Design
    penalty: float
    features: bank.Features
    weights: Floats


@dataclass(frozen=True)
class Candidate:
    """A bank whose next row is the mean of its parts'."""

    parts: tuple[Part, ...]
    errors: Floats
    """Of its held-out runs, as (runs, steps), in standard deviations."""
    noise: Floats | None = None
    """What shots add to each step of those runs."""

    @cached_property
    def lifetime(self) -> float:
        return lifetime(self.errors)

    @property
    def flawless(self) -> bool:
        """Whether the held-out rows leave no room to show a gain."""
        return bool(np.nanmax(self.errors) < min(defaults.THRESHOLDS))

    @property
    def design(self) -> Design:
        return self.parts[0].design

    @property
    def lags(self) -> int:
        return max(part.design.lags for part in self.parts)

    @property
    def model(self) -> CoupledQDE:
        return bank.assemble(*_averaged(self.parts))


@dataclass(frozen=True)
class Learnt:
    model: CoupledQDE
    """Fitted to all the rows, in their units."""
    residuals: Floats
    """One-step errors on rows that were held out, as (rows, variables)."""
    held_out_steps: int
    """For how long most held-out runs followed the truth."""
    stays: bool
    """Whether a long run keeps the history's mean, spread and speed."""


class Search:
    """For rows (rows, variables), with NaN at gaps, that pass `screen.recurs`."""

    def __init__(self, rows: Floats, seed: int, shots: int | None, max_channels: int) -> None:
        self._seed, self._shots, self._max_channels = seed, shots, max_channels
        if shots:
            self._max_channels -= defaults.RAMP_CHANNELS * rows.shape[1]
        low, high = np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)
        self._centre, self._unit = (low + high) / 2, defaults.HEADROOM * (high - low) / 2
        self._rows, self._variables = (rows - self._centre) / self._unit, rows.shape[1]
        self._correlation_time, self.held_out = (
            correlation_time(self._rows),
            HeldOut(self._rows, seed),
        )
        self._split, self._ranked = self.held_out.split, list[Candidate]()

    def best(self) -> Candidate | None:
        """None if gaps leave too few whole windows."""
        if not (ranked := self._explored()):
            return None
        if self._shots:
            good = [c for c in ranked if c.lifetime >= defaults.SHORTER_WINDOW * ranked[0].lifetime]
            return self._trained(min(good, key=lambda one: one.design.lags))
        for draw, one in enumerate(ranked[: defaults.WIDENED], 1):
            wide = replace(one.design, features=defaults.WIDE_FEATURES, draw=draw)
            if self._channels(wide) > self._channels(one.design):
                ranked = self._with(wide, ranked)
        if self._room(ranked[0].design) <= defaults.FEW_CHANNELS and not ranked[0].flawless:
            ranked = sorted([*ranked, self._trained(ranked[0])], key=lambda one: -one.lifetime)
        self._ranked = ranked
        return ranked[0] if ranked[0].flawless else self._blended(ranked)

    def finish(self, chosen: Candidate) -> Learnt:
        """The bank fitted to all the rows, or the next best if only that stays on the attractor."""
        models = ((one, self._refitted(one)) for one in self._finalists(chosen))
        first = next(models)
        tried = islice(chain([first], models), defaults.FINALISTS)
        staying = next((pair for pair in tried if long_run.stays(pair[1], self._rows)), None)
        one, model = staying or first
        return Learnt(
            bank.in_units(model, self._centre, self._unit),
            self._residuals(one),
            int(np.quantile(valid_steps(one.errors, VALID_ERROR), 1 - defaults.TRUSTED_SHARE)),
            staying is not None,
        )

    def _finalists(self, chosen: Candidate) -> Iterator[Candidate]:
        """The chosen bank, then firmer ones, as far as they last nearly as long."""
        yield chosen
        # Long windows with large penalties are the likeliest to stay.
        others = sorted(self._ranked, key=lambda one: -one.lifetime * one.parts[0].penalty ** 0.1)
        groups = [chosen.parts, *(one.parts for one in others[:2] if not self._shots)]
        pool = [one for one in others[:3] if one is not chosen and not self._shots]
        for parts in groups:
            readouts = [self._readout(p.design, p.features, p.penalty, self._split) for p in parts]
            for penalty in defaults.FIRMER:
                if penalty > min(part.penalty for part in parts):
                    pool.append(self._judged(parts, readouts, penalty))
        pool = [one for one in pool if one.lifetime >= defaults.LEAST_KEPT * chosen.lifetime]
        pool.sort(key=lambda one: -one.lifetime)
        yield from (pool[i] for i in evenly(np.arange(len(pool)), defaults.FINALISTS - 1))

    def _refitted(self, candidate: Candidate) -> CoupledQDE:
        parts = []
        for part in candidate.parts:
            readout = self._readout(part.design, part.features, part.penalty, len(self._rows))
            parts.append((part.features, readout.weights(part.penalty, self._shots)))
        return bank.assemble(*bank.averaged(parts))

    def errors_to_the_end(self, candidate: Candidate) -> Floats:
        """Those of its held-out runs, which here go on after they are lost."""
        return self.held_out.errors(candidate.model, candidate.noise, whole=True)

    def _residuals(self, chosen: Candidate) -> Floats:
        features, weights = _averaged(chosen.parts)
        lags = chosen.lags
        ends = self._ends(lags, self._split, len(self._rows))[-defaults.MOST_RESIDUALS :]
        fitted = features.regressors(features.memory.windows(self._rows, ends)) @ weights
        return np.asarray((self._rows[ends + 1] - np.clip(fitted, -1, 1)) * self._unit)

    def _explored(self) -> list[Candidate]:
        """Windows of doubling length, and then the designs beside the best. The best come first."""
        shapes = defaults.SHAPES[2 if self._variables == 1 else 0]
        doubling = (lags for lags in defaults.LAGS if lags.bit_count() == 1)
        waiting = [Design(lags, shapes, defaults.REACH, defaults.FEATURES) for lags in doubling]
        waiting.append(replace(waiting[0], lags=defaults.STORE_LAGS, stores=True))
        waiting = [design for design in waiting if self._can_use(design)]
        ranked: list[Candidate] = []
        while waiting and len(ranked) < defaults.MOST_DESIGNS:
            ranked = self._with(waiting.pop(0), ranked)
            if not waiting and not self._shots:  # training will find the rest
                tried = {one.design for one in ranked}
                beside = (near for one in ranked for near in self._beside(one.design))
                waiting = list(
                    islice((d for d in beside if d not in tried and self._can_use(d)), 1)
                )
        return ranked

    def _blended(self, ranked: Sequence[Candidate]) -> Candidate:
        """The leader, averaged with those behind it that do it no harm."""
        best = ranked[0]
        for other in ranked[1 : defaults.RIVALS]:
            designs = [part.design for part in (*best.parts, *other.parts)]
            fits = sum(map(self._channels, designs)) <= min(map(self._room, designs))
            windows = sorted((design.memory.places for design in designs), key=len)
            nested = all(places == windows[-1][: len(places)] for places in windows)
            if fits and nested and len(designs) <= defaults.MOST_PARTS:
                blend = self._run(best.parts + other.parts)
                if blend.lifetime >= defaults.FAIR_SHARE * best.lifetime:
                    best = blend
        return best

    def _can_use(self, design: Design) -> bool:
        # A window far longer than the series' memory adds cost and no information.
        lags, memory = design.lags, design.memory
        return (
            len(memory.places) * self._variables <= defaults.MOST_DELAYS
            and lags <= min(8 * self._correlation_time, self._split // 8)
            and memory.lifetime <= self._split // 8
            and not (design.stores and self._shots)
            and self._room(design) > 0
            and len(self._ends(lags, 2 * memory.lifetime, self._split)) >= max(self._split // 8, 50)
            and len(self.held_out.ends(lags)) == defaults.STARTS
        )

    def _ends(self, lags: int, first: int, stop: int) -> Ints:
        """The ends of whole windows whose next row is known, and lies in first to stop."""
        targets = complete(self._rows[:stop], lags + 1)
        return targets[targets >= first] - 1

    def _examples(
        self, design: Design, stop: int, most: int = defaults.MOST_EXAMPLES
    ) -> tuple[Floats, Floats]:
        # The stores need a while to forget their start.
        ends = evenly(self._ends(design.lags, 2 * design.memory.lifetime, stop), most)
        return design.memory.windows(self._rows, ends), self._rows[ends + 1]

    def _channels(self, design: Design) -> int:
        """Of features, which are no more than the rows to fit them."""
        wanted = min(design.features, self._split) // bank.qubits_for(self._variables)
        return min(wanted, self._room(design))

    def _room(self, design: Design) -> int:
        return self._max_channels - bank.delay_channels(len(design.memory.places), self._variables)

    def _with(self, design: Design, ranked: Sequence[Candidate]) -> list[Candidate]:
        """The ranking, with this design's best candidate in it."""
        alike = (one.parts[0].penalty for one in ranked if one.design.lags == design.lags)
        firsts = list(islice(alike, 1)) or [
            *(one.parts[0].penalty for one in ranked[:1]),
            defaults.FIRST_PENALTY,
        ]
        new = self._tuned(design, self._random_features(design), firsts)
        return sorted([*ranked, new], key=lambda one: -one.lifetime)

    def _random_features(self, design: Design) -> bank.Features:
        return bank.random_features(
            self._examples(design, len(self._rows))[0],
            design.memory,
            self._channels(design),
            design.shapes,
            design.amplitude,
            self._seed + design.draw,
        )

    def _readout(
        self, design: Design, features: bank.Features, penalty: float, stop: int
    ) -> Readout:
        readout = Readout(features, *self._examples(design, stop), self._seed)
        if design.evened:
            readout.even_out(penalty)
        return readout

    def _tuned(self, design: Design, features: bank.Features, firsts: Sequence[float]) -> Candidate:
        """At the best penalty, found by walking from the best of `firsts`."""
        readout = self._readout(design, features, firsts[0], self._split)
        least = min(defaults.LEAST_PENALTY * readout.least_error, defaults.FIRST_PENALTY)
        ladder = [rung for rung in defaults.PENALTIES if rung >= least]
        waiting = {max(first, ladder[0]) for first in firsts}
        tried: dict[float, Candidate] = {}
        while waiting:
            for rung in sorted(waiting):
                tried[rung] = self._judged(
                    [Part(design, rung, features, np.empty(0))], [readout], rung
                )
            penalty = max(tried, key=lambda rung: tried[rung].lifetime)
            waiting = set(_rungs(ladder, penalty)) - set(tried)
        return tried[penalty]

    def _judged(
        self, parts: Sequence[Part], readouts: Sequence[Readout], least: float
    ) -> Candidate:
        fitted = []
        for part, readout in zip(parts, readouts, strict=True):
            penalty = max(part.penalty, least)
            fitted.append(
                replace(part, penalty=penalty, weights=readout.weights(penalty, self._shots))
            )
        noise = readouts[0].step_noise(fitted[0].weights, self._shots) if self._shots else None
        return self._run(tuple(fitted), noise)

    def _run(self, parts: tuple[Part, ...], noise: Floats | None = None) -> Candidate:
        model = bank.assemble(*_averaged(parts))
        return Candidate(parts, self.held_out.errors(model, noise), noise)

    def _beside(self, design: Design) -> Iterator[Design]:
        yield replace(design, evened=not design.evened)
        for amplitude in _rungs(defaults.AMPLITUDES, design.amplitude):
            yield replace(design, amplitude=amplitude)
        for lags in _rungs(defaults.LAGS, design.lags):
            yield replace(design, lags=lags)
        yield replace(design, stores=not design.stores)
        for shapes in _rungs(defaults.SHAPES, design.shapes):
            if min(shapes, design.shapes) < design.lags:
                yield replace(design, shapes=shapes)

    def _trained(self, one: Candidate) -> Candidate:
        """A few channels with trained angles and encodings, on this candidate's window."""
        design = replace(one.design, features=defaults.TRAINED_FEATURES, amplitude=defaults.REACH)
        examples = self._examples(design, self._split, defaults.TRAINING_VALUES // self._variables)
        start = self._random_features(design)
        if self._shots:
            copies = min(defaults.COPIES, self._room(design) // self._channels(design))
            features = training.trained_for_shots(start, *examples, self._shots, copies)
        else:
            features = training.trained(start, *examples)
        return self._tuned(design, features, [one.parts[0].penalty])


def _averaged(parts: Sequence[Part]) -> tuple[bank.Features, Floats]:
    return bank.averaged([(part.features, part.weights) for part in parts])


def _rungs(ladder: Sequence[Rung], value: Rung) -> list[Rung]:
    """The values next below and next above."""
    place = ladder.index(value)
    return [*ladder[max(place - 1, 0) : place], *ladder[place + 1 : place + 2]]
