"""Coupled banks of a given design, fitted to a history and run in its held-out rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.dynamics import bank, defaults, training
from qdecast.dynamics.delays import Memory, complete, correlation_time, evenly
from qdecast.dynamics.readout import Readout
from qdecast.dynamics.validation import HeldOut, lifetime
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
    def penalty(self) -> float:
        return self.parts[0].penalty

    @property
    def lags(self) -> int:
        return max(part.design.lags for part in self.parts)

    @property
    def model(self) -> CoupledQDE:
        return bank.assemble(*_averaged(self.parts))


class Fitter:
    """For rows (rows, variables) within ±1, with NaN at gaps."""

    def __init__(self, rows: Floats, seed: int, shots: int | None, max_channels: int) -> None:
        self.rows, self.variables, self.shots = rows, rows.shape[1], shots
        self.held_out = HeldOut(rows, seed)
        self._seed, self._split = seed, self.held_out.split
        ramps = defaults.RAMP_CHANNELS * self.variables if shots else 0
        self._max_channels: int = max_channels - ramps
        # A window far longer than the series' memory adds cost and no information.
        self._most_lags = min(8 * correlation_time(rows), self._split // 8)

    def can_use(self, design: Design) -> bool:
        memory = design.memory
        return (
            len(memory.places) * self.variables <= defaults.MOST_DELAYS
            and design.lags <= self._most_lags
            and memory.lifetime <= self._split // 8
            and not (design.stores and self.shots)
            and self.room(design) > 0
            and len(self._ends(memory, self._split)) >= max(self._split // 8, 50)
            and len(self.held_out.ends(design.lags)) == defaults.STARTS
        )

    def channels(self, design: Design) -> int:
        """Of features, which are no more than the rows to fit them."""
        wanted = min(design.features, self._split) // bank.qubits_for(self.variables)
        return min(wanted, self.room(design))

    def room(self, design: Design) -> int:
        """The channels that the window leaves for features."""
        return self._max_channels - bank.delay_channels(len(design.memory.places), self.variables)

    def random(self, design: Design, penalties: Sequence[float]) -> Candidate:
        """With random angles and encodings, at the best penalty near these."""
        return self._tuned(design, self._random_features(design), penalties)

    def held(self, design: Design, penalty: float) -> Candidate:
        """The same at just this penalty."""
        features = self._random_features(design)
        readout = self._readout(design, features, penalty, self._split)
        return self._run((self._part(design, features, readout, penalty),), readout)

    def trained(self, like: Candidate) -> Candidate:
        """A few channels with trained angles and encodings, on this candidate's window."""
        design = replace(like.design, features=defaults.TRAINED_FEATURES, amplitude=defaults.REACH)
        examples = self._examples(design, self._split, defaults.TRAINING_VALUES // self.variables)
        start = self._random_features(design)
        if self.shots:
            copies = min(defaults.COPIES, self.room(design) // self.channels(design))
            features = training.trained_for_shots(start, *examples, self.shots, copies)
        else:
            features = training.trained(start, *examples)
        return self._tuned(design, features, [like.penalty])

    def blend(self, one: Candidate, other: Candidate) -> Candidate | None:
        """The mean of both's parts. None if they can't share a window, or are too many."""
        parts = one.parts + other.parts
        designs = [part.design for part in parts]
        *shorter, longest = sorted((design.memory.places for design in designs), key=len)
        nested = all(places == longest[: len(places)] for places in shorter)
        fits = sum(map(self.channels, designs)) <= min(map(self.room, designs))
        return self._run(parts) if nested and fits and len(parts) <= defaults.MOST_PARTS else None

    def firmer(self, candidate: Candidate) -> list[Candidate]:
        """The same features under larger penalties."""
        parts, firmer = candidate.parts, []
        readouts = [self._readout(p.design, p.features, p.penalty, self._split) for p in parts]
        for least in defaults.FIRMER:
            if least > min(part.penalty for part in parts):
                held = (
                    self._part(part.design, part.features, readout, max(part.penalty, least))
                    for part, readout in zip(parts, readouts, strict=True)
                )
                firmer.append(self._run(tuple(held), readouts[0]))
        return firmer

    def refitted(self, candidate: Candidate, widened: bool = False) -> CoupledQDE:
        """With weights from all the rows, and if `widened` with as many new features as fit."""
        parts, count = [], len(candidate.parts)
        room = min(self.room(part.design) for part in candidate.parts)
        most = min(defaults.FINAL_FEATURES, room * bank.qubits_for(self.variables)) // count
        for part in candidate.parts:
            design, features = part.design, part.features
            wide = replace(design, features=most)
            if widened and self.channels(wide) > len(features.angles):
                features = self._random_features(wide)
            readout = self._readout(design, features, part.penalty, len(self.rows))
            parts.append(self._part(design, features, readout, part.penalty))
        return bank.assemble(*_averaged(parts))

    def residuals(self, candidate: Candidate) -> Floats:
        """Its one-step errors on the held-out rows."""
        features, weights = _averaged(candidate.parts)
        ends = self._ends(features.memory, len(self.rows))
        ends = ends[ends + 1 >= self._split][-defaults.MOST_RESIDUALS :]
        fitted = features.regressors(features.memory.windows(self.rows, ends)) @ weights
        return np.asarray(self.rows[ends + 1] - np.clip(fitted, -1, 1))

    def _ends(self, memory: Memory, stop: int) -> Ints:
        """The ends of whole windows whose next row is known, and lies before `stop`."""
        targets = complete(self.rows[:stop], memory.lags + 1)
        # The stores need a while to forget their start.
        return targets[targets >= 2 * memory.lifetime] - 1

    def _examples(
        self, design: Design, stop: int, most: int = defaults.MOST_EXAMPLES
    ) -> tuple[Floats, Floats]:
        ends = evenly(self._ends(design.memory, stop), most)
        return design.memory.windows(self.rows, ends), self.rows[ends + 1]

    def _random_features(self, design: Design) -> bank.Features:
        seen, seed = self._examples(design, len(self.rows))[0], self._seed + design.draw
        return bank.random_features(
            seen, design.memory, self.channels(design), design.shapes, design.amplitude, seed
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
        ladder = [penalty for penalty in defaults.PENALTIES if penalty >= least]
        waiting = {max(first, ladder[0]) for first in firsts}
        tried: dict[float, Candidate] = {}
        while waiting:
            for penalty in sorted(waiting):
                part = self._part(design, features, readout, penalty)
                tried[penalty] = self._run((part,), readout)
            best = max(tried.values(), key=lambda one: one.lifetime)
            waiting = set(rungs(ladder, best.penalty)) - set(tried)
        return best

    def _part(
        self, design: Design, features: bank.Features, readout: Readout, penalty: float
    ) -> Part:
        return Part(design, penalty, features, readout.weights(penalty, self.shots))

    def _run(self, parts: tuple[Part, ...], readout: Readout | None = None) -> Candidate:
        """A fit for shots has one part, whose readout knows the noise."""
        noise = readout.step_noise(parts[0].weights, self.shots) if readout and self.shots else None
        errors = self.held_out.errors(bank.assemble(*_averaged(parts)), noise)
        return Candidate(parts, errors, noise)


def _averaged(parts: Sequence[Part]) -> tuple[bank.Features, Floats]:
    return bank.averaged([(part.features, part.weights) for part in parts])


def rungs(ladder: Sequence[Rung], value: Rung) -> list[Rung]:
    """The values next below and next above."""
    place = ladder.index(value)
    return [*ladder[max(place - 1, 0) : place], *ladder[place + 1 : place + 2]]
