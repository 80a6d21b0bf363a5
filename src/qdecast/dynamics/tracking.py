"""The state of a coupled bank at the end of a history, which may have gaps."""

from __future__ import annotations

import numpy as np

from qdecast.analysis.chaos import VALID_ERROR, scaled_errors
from qdecast.arrays import Floats, Ints
from qdecast.dynamics import bank, defaults
from qdecast.dynamics.delays import complete
from qdecast.model.coupled import CoupledQDE
from qdecast.model.running import free_runs, run_models

_FAIR_MATCH = VALID_ERROR / 4
# A run that has come through a long gap is about as far off in the gap as it is after it.
_DOUBTS = (0, 1, -1, 3, -3)
_ROWS_AT_ONCE = 2000


def synchronised(model: CoupledQDE, rows: Floats) -> CoupledQDE:
    """The bank with its states at the last of these rows, which must hold one whole window."""
    states, unseen = last_states(model, rows)
    model = model.replace(states=states[0])
    return model.replace(states=run_models([model], unseen).state.T)


def last_states(model: CoupledQDE, rows: Floats) -> tuple[Floats, int]:
    """The possible states at the last row that has a value, likeliest first, and the rows since.

    The bank itself fills the gaps in the last window. After a long gap it has lost the orbit, and
    misses the values that follow. The gaps are then filled from the most similar past windows.
    """
    memory, last = bank.memory_of(model), np.flatnonzero(~np.isnan(rows).all(axis=1))[-1]
    whole, spread = complete(rows, memory.lags), np.nanstd(rows, axis=0)
    window = memory.windows(rows, np.array([last]))
    if last > whole[-1]:
        forecasts = np.vstack([rows[: whole[-1] + 1], one_step(model, rows[: last + 1], whole[-1])])
        fills = memory.windows(forecasts, np.array([last]))
        past, spreads = memory.windows(rows, whole), np.tile(spread, len(memory.places))
        misses = scaled_errors(past, window, spreads)
        # After more gaps than values, a fair match may be luck, so only a close one counts.
        long_gap = np.isnan(rows[whole[-1] : last + 1]).mean() > 0.5
        miss = scaled_errors(fills, window, spreads)[0]
        if miss > max(misses.min(), 0 if long_gap else _FAIR_MATCH):
            fills = past[np.argsort(misses)[: defaults.ANALOGUES]]
        elif long_gap:
            fills = fills + np.outer(_DOUBTS, miss * spreads)
        window = np.where(np.isnan(window), fills, window)
    return bank.states_for(model, window), len(rows) - 1 - int(last)


def one_step(model: CoupledQDE, rows: Floats, end: int) -> Floats:
    """The forecast of each row after `end`, which ends a whole window, from those before it."""
    memory, filled = bank.memory_of(model), rows.copy()

    def after(ends: Ints) -> Floats:
        return free_runs(model, bank.states_for(model, memory.windows(filled, ends)), 1)[:, 1]

    for row in end + np.flatnonzero(np.isnan(rows[end:]).any(axis=1)):
        filled[row] = np.where(np.isnan(rows[row]), after(np.array([row - 1]))[0], rows[row])
    pieces = np.array_split(np.arange(end, len(rows) - 1), len(rows) // _ROWS_AT_ONCE + 1)
    return np.vstack([rows[:0], *(after(ends) for ends in pieces if len(ends))])
