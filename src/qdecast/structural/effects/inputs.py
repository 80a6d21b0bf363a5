"""The user's input columns as sources: numbers, flags, categories, and a blend of numbers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qdecast.arrays import Bools, Floats, Ints
from qdecast.errors import QdecastError, notice
from qdecast.structural.blanks import find_blanks
from qdecast.structural.effects import defaults
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.terms import Mark, Sizes, Source, Term
from qdecast.transforms import Transform


@dataclass(frozen=True, kw_only=True)
class Input(Source):
    column: int
    patience: int = 0
    """For how many rows of a gap the last value still holds."""
    sparse: bool = False
    """Missing so often that its gaps count as no effect, or too little of the series is left."""

    def held(self, rows: Covariates) -> Floats:
        """The values, with the short gaps filled."""
        values = self._values(rows)
        if not np.isnan(values).any():
            return values
        last = last_known(~np.isnan(values))
        return np.where(np.arange(len(values)) - last <= self.patience, values[last], np.nan)

    def unknown(self, rows: Covariates) -> Bools:
        return np.isnan(self.held(rows)) & (not self.sparse)

    def announce_gaps(self, rows: Covariates, seen: Bools, series: str) -> None:
        """Say what became of the rows that have a value and lack this input."""
        missing = np.isnan(rows.inputs[:, self.column]) & seen
        if not missing.any():
            return
        left = np.count_nonzero(np.isnan(self.held(rows)) & missing)
        outcomes = {
            "its last value is carried on": missing.sum() - left,
            "it counts as having no effect" if self.sparse else "the row is skipped": left,
        }
        counts = {text: count for text, count in outcomes.items() if count}
        said = ", and ".join(
            f"on {count:,} of them " * (len(counts) > 1) + text for text, count in counts.items()
        )
        notice(
            f"The input {self.name!r} of {series!r} is missing on {missing.sum():,} row(s), first "
            f"at {rows.time(int(np.argmax(missing)))}: {said}. If empty means 0, write 0.",
            series=series,
        )

    def _values(self, rows: Covariates) -> Floats:
        return rows.inputs[:, self.column]


@dataclass(frozen=True, kw_only=True)
class Quantity(Source):
    """Encoded as (value − centre) / scale, so its effect is 0 at the centre."""

    centre: float
    scale: float
    low: float
    high: float
    """The range in training."""
    flag: bool = False
    paces: tuple[float, float] = (1.0, 1.0)
    """The share of a value's distance below and above that range that is encoded."""

    @abstractmethod
    def held(self, rows: Covariates) -> Floats:
        """The values, with NaN where they are not known."""

    def encoded(self, values: Floats) -> Floats:
        return (values - self.centre) / self.scale

    def signal(self, sizes: Sizes, rows: Covariates) -> Floats:
        return self._beyond(sizes, self._codes_at(rows))

    def signal_at(self, sizes: Sizes, values: Floats) -> Floats:
        return self._beyond(sizes, self._codes(values))

    def peak(self, sizes: Sizes, rows: Covariates) -> float:
        (mark,) = sizes
        ends = np.array([-1, 1]) * self.scale + self.centre
        return float(self.signal_at(sizes, ends).max()) if mark.label else 1.0

    def response(self, terms: Sequence[Term], values: Floats) -> Floats:
        """What its terms add to an average row, if it stays at each of these values."""
        curves = (
            term.shaped(self.signal_at(dict(term.sizes), values)) * np.mean(term.profile or 1.0)
            for term in terms
        )
        return np.asarray(sum(curves))

    def restrained(self, terms: Sequence[Term], transform: Transform) -> Self:
        """Paced so that, past its range, the response in the user's units stays within a line.

        A U shape and the log scale both steepen without end, and no row of the history says so.
        The line goes on from the outer part of the range.
        """
        paces = []
        for side, edge in ((-1, self.low), (1, self.high)):
            back = defaults.OUTER_SHARE * (self.high - self.low)
            room = self.scale * defaults.WIDEST_CODE - abs(edge - self.centre)
            shares = np.linspace(0, 1, 101)
            curve = self.response(terms, edge + side * np.append(-back, room * shares))
            curve = np.exp(curve - curve[1]) if transform is Transform.LOG else curve
            moves = (curve[1:] - curve[1]) * np.sign(curve[1] - curve[0])
            line = 1.001 * abs(curve[1] - curve[0]) * room / back
            # It may neither pass the line's end nor turn back.
            sound = (np.abs(curve[1:] - curve[1]) <= line) & (np.diff(moves, prepend=0) >= 0)
            paces.append(float(shares[np.logical_and.accumulate(sound)].max()))
        return replace(self, paces=(paces[0], paces[1]))

    def _beyond(self, sizes: Sizes, codes: Floats) -> Floats:
        """The codes, or with a threshold for a mark, how far they lie beyond that."""
        (mark,) = sizes
        if not mark.label:
            return codes
        beyond = codes - (float(mark.label) - self.centre) / self.scale
        return np.maximum(beyond if mark.role == "above" else -beyond, 0)

    def _codes_at(self, rows: Covariates) -> Floats:
        if self not in rows.codes:
            rows.codes[self] = self._codes(self.held(rows))
        return rows.codes[self]

    def _codes(self, values: Floats) -> Floats:
        codes = np.clip(self.encoded(values), -defaults.WIDEST_CODE, defaults.WIDEST_CODE)
        codes[np.isnan(codes)] = 0
        if self.paces == (1, 1):
            return codes
        inside = np.clip(codes, *self.encoded(np.array([self.low, self.high])))
        return np.asarray(inside + (codes - inside) * np.where(codes < inside, *self.paces))

    def thresholds(self, rows: Covariates, seen: Bools) -> list[Mark]:
        """Where the response may turn a corner. Each looks away from the centre."""
        values = self.held(rows)[seen]
        values = values[~np.isnan(values)]
        shares = np.array(defaults.THRESHOLD_SHARES)
        shares = shares[np.minimum(shares, 1 - shares) * len(values) >= defaults.ROWS_A_TERM]
        return [
            Mark("above" if value >= self.centre else "below", repr(value))
            for value in np.unique(np.quantile(values, shares, method="nearest")).tolist()
            if self.low < value < self.high
        ]


@dataclass(frozen=True, kw_only=True)
class Number(Input, Quantity):
    def unknown(self, rows: Covariates) -> Bools:
        return super().unknown(rows) | self._unencodable(rows)

    def excess(self, rows: Covariates) -> Floats:
        values = self._values(rows)
        given = np.abs(np.nan_to_num(self.encoded(values)))
        # What a slower pace holds back counts as two standard errors, and what is clipped as one.
        used = (np.abs(self._codes(values)) + np.minimum(given, defaults.WIDEST_CODE)) / 2
        return np.asarray(np.maximum(given / np.maximum(used, 1e-300) - 1 - 1e-12, 0))

    def announce_extremes(self, rows: Covariates, series: str) -> None:
        """Name the value that lies farthest outside the training range."""
        values, clipped = rows.inputs[:, self.column], self._unencodable(rows)
        outside = np.nan_to_num(np.maximum(values - self.high, self.low - values))
        named = clipped | (rows.ahead & (outside > defaults.EDGE_SHARE * (self.high - self.low)))
        if not named.any():
            return
        row = int(np.argmax(np.where(clipped if clipped.any() else named, outside, -np.inf)))
        limit = self.centre + np.sign(values[row] - self.centre) * defaults.WIDEST_CODE * self.scale
        if not rows.ahead:
            outcome = "Such rows were treated as gaps. Correct them, or fit again"
        elif clipped.any():
            outcome = f"It was clipped to {limit:.4g}, the most that the model can encode. Check it"
        else:
            outcome = "Its effect there is extrapolated, no faster than a straight line. Check it"
        others = f" (and {named.sum() - 1:,} more)" * int(named.sum() > 1)
        notice(
            f"The input {self.name!r} of {series!r} is {values[row]:.6g} at {rows.time(row)}"
            f"{others}, outside its range in training, {self.low:.6g} to {self.high:.6g}. "
            f"{outcome}{', or fit on data that covers such values' * rows.ahead}.",
            series=series,
        )

    def _unencodable(self, rows: Covariates) -> Bools:
        codes = np.abs(self.encoded(rows.inputs[:, self.column]))
        return np.asarray(codes > defaults.WIDEST_CODE * (1 + 1e-12))

    def _values(self, rows: Covariates) -> Floats:
        """In the history, a value that is rejected is missing, so that no lag remembers it."""
        values = super()._values(rows)
        return values if rows.ahead else np.where(self._unencodable(rows), np.nan, values)


@dataclass(frozen=True, kw_only=True)
class Blend(Quantity):
    """What its members' slopes add to the series, for one that answers to them together.

    A price follows the load less the wind, say, and falls steeply only when that is small.
    """

    members: tuple[Number, ...]
    slopes: tuple[float, ...]

    @classmethod
    def of(cls, members: Sequence[Number], slopes: Sequence[float], rows: Covariates) -> Blend:
        values, (*others, last) = _weighted(members, slopes, rows), [one.name for one in members]
        centre = float(np.median(values))
        return cls(
            f"{', '.join(others)} and {last} together",
            members=tuple(members),
            slopes=tuple(slopes),
            centre=centre,
            # Wide enough that it is never clipped, whatever its members are.
            scale=sum(map(abs, slopes)) + 2 * abs(centre),
            low=float(values.min()),
            high=float(values.max()),
        )

    def held(self, rows: Covariates) -> Floats:
        return _weighted(self.members, self.slopes, rows)

    def unknown(self, rows: Covariates) -> Bools:
        return np.asarray(np.any([member.unknown(rows) for member in self.members], axis=0))

    def excess(self, rows: Covariates) -> Floats:
        return np.asarray(np.max([member.excess(rows) for member in self.members], axis=0))


@dataclass(frozen=True, kw_only=True)
class Category(Input):
    """Each label has a size. The commonest has none, and nor has one that the fit never saw."""

    labels: tuple[str, ...]

    def signal(self, sizes: Sizes, rows: Covariates) -> Floats:
        table = np.array([*(sizes.get(Mark("on", label), 0.0) for label in self.labels), 0.0])
        codes = np.nan_to_num(self.held(rows), nan=len(self.labels))
        return np.asarray(table[np.clip(codes, 0, len(self.labels)).astype(int)])

    def peak(self, sizes: Sizes, rows: Covariates) -> float:
        return max(map(abs, sizes.values()))

    def marks(self, rows: Covariates) -> list[Mark]:
        values = self._values(rows)
        counts = np.bincount(values[~np.isnan(values)].astype(int))
        order = np.argsort(-counts, kind="stable")[1:]
        return [Mark("on", self.labels[code]) for code in order if counts[code]]


def describe_input(
    name: str, column: int, labels: tuple[str, ...] | None, rows: Covariates, seen: Bools
) -> Number | Category | None:
    """The source for a column, from the rows whose value was `seen`. None if it never varies."""
    values = rows.inputs[:, column]
    known = values[seen & ~np.isnan(values)]
    if not len(known):
        raise QdecastError(
            f"The input {name!r} has no value on any row that has a value to forecast. "
            "Fill it in, or leave it out."
        )
    if known.min() == known.max():
        return None
    source = (
        _number(name, column, known)
        if labels is None
        else Category(name, column=column, labels=labels)
    )
    if len(known) == seen.sum():
        return source
    source = replace(source, patience=_patience(values))
    lost = source.unknown(rows)
    # Leaving out the same time of every week would hide that time from the seasons.
    habit = find_blanks(lost | ~seen, rows.timeline) != find_blanks(~seen, rows.timeline)
    return replace(source, sparse=habit or bool(lost[seen].mean() > defaults.SPARSE))


def inputs_behind(sources: Sequence[Source]) -> list[Input]:
    """Those that are sources themselves or members of a blend, each once."""
    every = (one for s in sources for one in (s.members if isinstance(s, Blend) else (s,)))
    return list({one.name: one for one in every if isinstance(one, Input)}.values())


def last_known(known: Bools) -> Ints:
    """For each row, the last known one up to it, or row 0."""
    return np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))


def _weighted(members: Sequence[Number], slopes: Sequence[float], rows: Covariates) -> Floats:
    return np.asarray(np.dot(slopes, [member.signal({Mark(): 1.0}, rows) for member in members]))


def _number(name: str, column: int, known: Floats) -> Number:
    # A mistyped value would squeeze all the others into a sliver of the qubit's range.
    low, high = np.quantile(known, [0.01, 0.99], method="nearest")
    if high > low:
        reach = defaults.WILD * (high - low)
        known = known[(known >= low - reach) & (known <= high + reach)]
    low, high = float(known.min()), float(known.max())
    flag = bool(((known == low) | (known == high)).all())
    centre = low if flag else float(np.median(known))
    farthest = max(high - centre, centre - low)
    # An input that has been drifting out of its range will go on, so it gets more room.
    early = known[: max(len(known) // 2, 1)]
    drift = 0.0 if flag else abs(float(np.median(early) - np.median(known[len(early) :])))
    scale = max(
        farthest / defaults.TRAINING_CODE,
        (farthest + defaults.DRIFT_ROOM * drift) / defaults.WIDEST_CODE,
    )
    return Number(name, column=column, centre=centre, scale=scale, low=low, high=high, flag=flag)


def _patience(values: Floats) -> int:
    """The longest gap, of 1, 2, 4, ... rows, over which the input hardly changes."""
    patience, variance = 0, np.nanvar(values)
    while (lag := max(2 * patience, 1)) < len(values):
        changes = (values[lag:] - values[:-lag]) ** 2
        if np.isnan(changes).all() or np.nanmean(changes) > defaults.HELD_ERROR * variance:
            break
        patience = lag
    return patience
