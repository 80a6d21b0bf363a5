"""Choosing the window, the encoding and the penalty of a coupled bank, by its free runs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qdecast.analysis.chaos import VALID_ERROR
from qdecast.arrays import Floats
from qdecast.dynamics import bank, defaults, long_run
from qdecast.dynamics.candidates import Candidate, Design, Fitter, rungs
from qdecast.dynamics.delays import evenly
from qdecast.dynamics.validation import valid_steps
from qdecast.model.coupled import CoupledQDE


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
        low, high = np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)
        self._centre, self._unit = (low + high) / 2, defaults.HEADROOM * (high - low) / 2
        self._fitter = Fitter((rows - self._centre) / self._unit, seed, shots, max_channels)
        self._ranked: list[Candidate] = []
        self.held_out = self._fitter.held_out

    def best(self) -> Candidate | None:
        """None if gaps leave too few whole windows."""
        fitter, ranked = self._fitter, self._ranked
        self._explore()
        if not ranked:
            return None
        if fitter.shots:
            good = [c for c in ranked if c.lifetime >= defaults.SHORTER_WINDOW * ranked[0].lifetime]
            return fitter.trained(min(good, key=lambda one: one.lags))
        for draw, one in enumerate(ranked[: defaults.WIDENED], 1):
            wide = replace(one.design, features=defaults.WIDE_FEATURES, draw=draw)
            if fitter.channels(wide) > fitter.channels(one.design):
                self._try(wide)
        if ranked[0].flawless:
            return ranked[0]
        if fitter.room(ranked[0].design) <= defaults.FEW_CHANNELS:
            self._rank(fitter.trained(ranked[0]))
        best = ranked[0]
        for other in ranked[1 : defaults.RIVALS]:
            blend = fitter.blend(best, other)
            if blend and blend.lifetime >= defaults.FAIR_SHARE * best.lifetime:
                best = blend
        return best

    def finish(self, chosen: Candidate, horizon: int | None = None) -> Learnt:
        """The bank fitted to all the rows, or a firmer one if only that stays on the attractor.

        Firmer banks lose the truth sooner, which a user who looks only a little ahead is spared.
        """
        rows, finals = self._fitter.rows, []
        near = horizon if horizon and horizon <= defaults.NEAR_LIFETIMES * chosen.lifetime else 0
        for one, model in self._final_banks(chosen):
            straying = long_run.straying(model, rows)
            # If all are far off, they tie, and the first forecasts best.
            finals.append((min(straying, defaults.FAR_STRAYING), model, one))
            if straying <= defaults.MOST_STRAYING or (
                near and long_run.in_range(model, rows, near)
            ):
                finals = finals[-1:]
                break
        straying, model, chosen = min(finals, key=lambda final: final[0])
        stays = straying <= defaults.MOST_STRAYING
        lasted = valid_steps(chosen.errors, VALID_ERROR, credit=defaults.TRUSTED_CREDIT)
        steps = np.quantile(lasted, 1 - defaults.TRUSTED_SHARE)
        model = bank.in_units(model, self._centre, self._unit)
        return Learnt(model, self._fitter.residuals(chosen) * self._unit, int(steps), stays)

    def _explore(self) -> None:
        """Try windows of doubling length, and then the designs beside the best so far."""
        shapes = defaults.SHAPES[2 if self._fitter.variables == 1 else 0]
        doubling = (lags for lags in defaults.LAGS if lags.bit_count() == 1)
        first = [Design(lags, shapes, defaults.REACH, defaults.FEATURES) for lags in doubling]
        first.append(replace(first[0], lags=defaults.STORE_LAGS, stores=True))
        for design in filter(self._fitter.can_use, first):
            self._try(design)
        # Under shots, training will find the rest.
        while not self._fitter.shots and len(self._ranked) < defaults.MOST_DESIGNS:
            tried = {one.design for one in self._ranked}
            near = (d for one in self._ranked for d in _beside(one.design) if d not in tried)
            if not (fresh := next(filter(self._fitter.can_use, near), None)):
                break
            self._try(fresh)

    def _try(self, design: Design) -> None:
        alike = [one.penalty for one in self._ranked if one.lags == design.lags]
        leading = [one.penalty for one in self._ranked[:1]]
        self._rank(self._fitter.random(design, alike[:1] or [*leading, defaults.FIRST_PENALTY]))

    def _rank(self, candidate: Candidate) -> None:
        self._ranked.append(candidate)
        self._ranked.sort(key=lambda one: -one.lifetime)

    def _final_banks(self, chosen: Candidate) -> Iterator[tuple[Candidate, CoupledQDE]]:
        """More features forecast longer, but are too slow to search with."""
        fitter = self._fitter
        few = fitter.room(chosen.design) <= defaults.FEW_CHANNELS
        if not (fitter.shots or few or chosen.flawless):
            yield chosen, fitter.refitted(chosen, widened=True)
        yield from ((one, fitter.refitted(one)) for one in self._finalists(chosen))

    def _finalists(self, chosen: Candidate) -> Iterator[Candidate]:
        """The chosen bank, then the best under larger penalties, then plain and sturdy ones."""
        yield chosen

        def promise(one: Candidate) -> float:
            return float(one.lifetime * one.penalty**defaults.FIRMNESS)

        others = [] if self._fitter.shots else sorted(self._ranked, key=promise, reverse=True)
        pool = [one for one in others[:3] if one is not chosen]
        pool += [firmer for one in (chosen, *others[:2]) for firmer in self._fitter.firmer(one)]
        pool = _lasting(pool, defaults.LEAST_KEPT * chosen.lifetime)
        yield from (pool[place] for place in evenly(np.arange(len(pool)), defaults.FALLBACKS))
        sturdy = []
        for lags, amplitude, penalty in defaults.STURDY if others else ():
            usable = max(one.lags for one in others if one.lags <= lags)
            design = Design(usable, defaults.SHAPES[2], amplitude, defaults.FEATURES)
            sturdy.append(self._fitter.held(design, penalty))
        yield from _lasting(sturdy, defaults.STURDY_KEPT * chosen.lifetime)


def _lasting(candidates: list[Candidate], least: float) -> list[Candidate]:
    """Those with at least this lifetime, the best first."""
    kept = (one for one in candidates if one.lifetime >= least)
    return sorted(kept, key=lambda one: -one.lifetime)


def _beside(design: Design) -> Iterator[Design]:
    yield replace(design, evened=not design.evened)
    for amplitude in rungs(defaults.AMPLITUDES, design.amplitude):
        yield replace(design, amplitude=amplitude)
    for lags in rungs(defaults.LAGS, design.lags):
        yield replace(design, lags=lags)
    yield replace(design, stores=not design.stores)
    for shapes in rungs(defaults.SHAPES, design.shapes):
        if min(shapes, design.shapes) < design.lags:
            yield replace(design, shapes=shapes)
