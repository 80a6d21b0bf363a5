"""The regression's rows and columns, whitened by the structural model's filter.

The same linear map acts on the series and on every column, so the coefficients keep their
meaning, and the regression's errors become those of a forecast.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil

import numpy as np
from scipy import fft, sparse

from qdecast.arrays import Bools, Complexes, Floats, Ints
from qdecast.errors import QdecastError
from qdecast.series.spans import DAY, HOUR
from qdecast.structural.effects import defaults
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.inputs import last_known
from qdecast.structural.effects.terms import Source, Term

# What the seasons leave of a column that is a season itself is rounding error.
_ROUNDING = 1e-12
# An impulse response is tapered to exp(−this) at its end, so that cutting it off leaves no echo.
_TAPER = 6


def known_rows(values: Floats, rows: Covariates, sources: Sequence[Source]) -> Bools:
    """Those that have a value, and in which every source is known."""
    return np.asarray(
        ~np.isnan(values) & ~np.any([source.unknown(rows) for source in sources], axis=0)
    )


class Regressors:
    """Arrays end in the axis of the regression's rows, which are the series' or means of them.

    Args:
        periods: The seasons, in the series' rows.
        width: The most columns that will be held at once.
    """

    def __init__(
        self,
        values: Floats,
        rows: Covariates,
        sources: Sequence[Source],
        periods: Sequence[float],
        local_clock: bool,
        width: int,
    ) -> None:
        seen = known_rows(values, rows, sources)
        if seen.sum() < defaults.FEWEST_ROWS:
            raise QdecastError(
                f"Only {seen.sum()} row(s) have a value and all the inputs, and the effects need "
                f"{defaults.FEWEST_ROWS}. Fill in the inputs, or leave out those with many gaps."
            )
        # Too many rows are averaged in runs, of up to an hour, and then cut to the latest.
        most = min(defaults.MOST_ROWS, defaults.MOST_CELLS // width)
        first, stop = (int(row) for row in np.flatnonzero(seen)[[0, -1]] + [0, 1])
        self.run = _run_length(ceil((stop - first) / most), rows)
        count = min((stop - first) // self.run, most)
        self._rows, self._used = rows, slice(stop - count * self.run, stop)
        self._seen = seen[self._used].reshape(count, self.run)
        self.seen = np.asarray(self._seen.any(axis=1))
        self._filled_from = np.maximum(last_known(self.seen), np.argmax(self.seen))
        periods = [period / self.run for period in periods]

        whole = [round(p) for p in periods if abs(p - round(p)) < 1e-9]
        season = max((p for p in whole if count >= defaults.FEWEST_SEASONS * p), default=1)
        self.slotted = [period for period in periods if _divides(period, season)]
        """The seasons that have a mean for each of their rows."""
        self._slots, self.lead = np.arange(count) % season, 1
        if rows.daily_or_finer:
            a_day = DAY / (rows.step * self.run)
            self.lead = int(np.clip(round(defaults.LEAD_DAYS * a_day), 1, ceil(count / 50)))
            if local_clock and season in (a_day, 7 * a_day) and a_day == round(a_day):
                self._slots = rows.slots_of(round(a_day))[self._used][:: self.run] % season
        counts = np.bincount(self._slots, self.seen, season)
        shares = self.seen / np.maximum(counts, 1)[self._slots]
        self._means = sparse.csr_array((shares, (self._slots, np.arange(count))), (season, count))
        waves = self._centred(_smooth_waves(count, periods, season)) * self.seen
        _, sizes, basis = np.linalg.svd(waves, full_matrices=False)
        self._waves = basis[sizes > 1e-6 * sizes.max()]
        self.freedom = int(self.seen.sum() - (counts > 0).sum()) - len(self._waves)
        """The rows that are left once the fixed seasons and the trend have had theirs."""
        self.memory = min(count, defaults.FILTER_ROWS)
        """How many rows back the filter looks."""
        self._size = fft.next_fast_len(count + self.memory, real=True)

    def averaged(self, values: Floats) -> Floats:
        """From the series' rows to the regression's, with 0 at the gaps."""
        runs = np.where(self._seen, values[self._used].reshape(self._seen.shape), 0)
        return runs[:, 0] if self.run == 1 else runs.sum(axis=1) / np.maximum(self._seen.sum(1), 1)

    def edges(self, blocks: int) -> Ints:
        """Where to cut the rows into about this many blocks, with as many values in each."""
        seen = np.flatnonzero(self.seen)
        blocks = min(blocks, len(seen) // 2)
        return seen[np.arange(1, blocks) * len(seen) // blocks]

    def evaluated(self, columns: Sequence[Term], sources: Sequence[Source]) -> Floats:
        raw, latest = np.empty((len(columns), len(self.seen))), None
        for out, column in zip(raw, columns, strict=True):
            if latest != (column.source, column.sizes):
                latest = (column.source, column.sizes)
                signal = sources[column.source].signal(dict(column.sizes), self._rows)
            out[:] = self.averaged(column.effect(signal, self._rows))
        return raw

    def deseasonalised(self, raw: Floats) -> Floats:
        """Each row of `raw` less its own fixed seasons and line, which a filter starts from."""
        left = self._centred(raw)
        left -= left @ self._waves.T @ self._waves
        left *= self.seen
        left[np.vecdot(left, left) <= _ROUNDING * np.vecdot(raw, raw)] = 0
        return left

    def spectra(self, raw: Floats) -> Complexes:
        """A gap repeats the row before it. Single precision halves the fit's largest cost."""
        left = self.deseasonalised(raw).astype(np.float32)
        filled = left if self.seen.all() else left[:, self._filled_from]
        return np.asarray(fft.rfft(filled, self._size))

    def whitener(self, response: Floats) -> Complexes:
        """The spectrum of the map from a series to a filter's errors, `lead` rows ahead.

        The series is the filter's errors one row ahead, convolved with its impulse `response`.
        """
        whole = fft.rfft(response * np.exp(np.linspace(0, -_TAPER, len(response))), self._size)
        return np.asarray(fft.rfft(response[: self.lead], self._size) / whole, np.complex64)

    def whitened(self, spectra: Complexes, whitener: Complexes) -> Floats:
        """With 0 at the gaps."""
        rows = fft.irfft(spectra * whitener, self._size, overwrite_x=True)[..., : len(self.seen)]
        return np.asarray(rows * self.seen)

    def _centred(self, values: Floats) -> Floats:
        return np.asarray(values - np.take((self._means @ values.T).T, self._slots, axis=1))


def _smooth_waves(count: int, periods: Sequence[float], slots: int) -> Floats:
    """A trend, and the first harmonics of the seasons that the slots don't cover."""
    time = np.arange(count)
    waves = [time / count]
    for period in periods:
        if count >= 2 * period and not _divides(period, slots):
            orders = np.arange(1, min(defaults.SEASON_HARMONICS, period // 2, count // 24) + 1)
            phases = 2 * np.pi * np.outer(orders, time) / period
            waves += [*np.cos(phases), *np.sin(phases)]
    return np.array(waves)


def _divides(period: float, slots: int) -> bool:
    return period <= slots and abs(slots / period - round(slots / period)) <= 1e-9


def _run_length(wanted: int, rows: Covariates) -> int:
    """The least divisor of an hour's rows that is as long as wanted, or the whole hour."""
    an_hour = max(int(HOUR // rows.step), 1) if rows.timeline.dated else 1
    longest = min(an_hour, 100 * wanted)
    return next((n for n in range(wanted, longest) if an_hour % n == 0), longest)
