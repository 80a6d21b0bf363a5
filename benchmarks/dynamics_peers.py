"""Other forecasters of chaos, each tuned by its free runs in the last fifth of the history.

A peer takes standardised rows, how many of them it may learn from, and one of its settings. It
yields functions from (starts, steps) to runs (starts, steps, variables), one for each ridge. A run
knows the rows before its start.
"""

from functools import partial
from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd
from scipy import sparse

from qdecast.analysis.chaos import scaled_errors
from qdecast.baselines import QRC
from qdecast.dynamics.delays import evenly, following, windows
from qdecast.dynamics.validation import typical_error

RIDGES = 10.0 ** np.arange(-16, 0, 3)
NEURONS, LINKS, WASHOUT = 500, 10, 50


def readouts(design, targets):
    left, sizes, right = np.linalg.svd(design, full_matrices=False)
    for ridge in RIDGES * len(design):
        yield (right.T * sizes / (sizes**2 + ridge)) @ (left.T @ targets)


def within_reach(values, y):
    return np.clip(values, 1.5 * y.min(axis=0), 1.5 * y.max(axis=0))


def esn(y, known, radius, leak, gain):
    """A leaky echo state network (Jaeger, 2001)."""
    rng = np.random.default_rng(0)
    links = rng.standard_normal((NEURONS, NEURONS)) * (
        rng.random((NEURONS, NEURONS)) < LINKS / NEURONS
    )
    links = sparse.csr_array(links * radius / np.sqrt(LINKS))  # by the circular law
    feed, bias = gain * rng.uniform(-1, 1, (y.shape[1], NEURONS)), rng.uniform(-1, 1, NEURONS)

    def heard(state, row):
        """The regressors, which are the neurons, the row and a 1, after one more row."""
        old = state[:, :NEURONS]
        new = old + leak * (np.tanh((links @ old.T).T + row @ feed + bias) - old)
        return np.column_stack([new, row, np.ones(len(row))])

    states = [np.zeros((1, NEURONS))]
    for row in y:
        states.append(heard(states[-1], row[None]))
    states = np.vstack(states[1:])

    def run(weights, starts, steps):
        state, rows = states[starts - 1], []
        while len(rows) < steps:
            rows.append(within_reach(state @ weights, y))
            state = heard(state, rows[-1])
        return np.stack(rows, axis=1)

    return [partial(run, w) for w in readouts(states[WASHOUT : known - 1], y[WASHOUT + 1 : known])]


def nvar(y, known, taps, stride, degree):
    """A polynomial in delayed rows (Gauthier et al., 2021)."""
    lags, count = 1 + (taps - 1) * stride, y.shape[1]
    factors = list(combinations_with_replacement(range(1 + taps * count), degree))
    if len(factors) > min(2 * NEURONS, known):
        return []

    def monomials(window):
        tapped = window.reshape(len(window), lags, count)[:, ::stride].reshape(len(window), -1)
        return np.insert(tapped, 0, 1, axis=1)[:, factors].prod(axis=2)

    def run(weights, starts, steps):
        window, rows = windows(y, starts - 1, lags), []
        while len(rows) < steps:
            rows.append(within_reach(window[:, :count] + monomials(window) @ weights, y))
            window = np.hstack([rows[-1], window[:, :-count]])
        return np.stack(rows, axis=1)

    ends = np.arange(lags - 1, known - 1)
    changes = y[ends + 1] - y[ends]
    return [partial(run, w) for w in readouts(monomials(windows(y, ends, lags)), changes)]


def analogues(y, known, lags):
    """What followed the most similar past window (Lorenz, 1969)."""

    def run(starts, steps):
        ends = np.arange(lags - 1, max(known - steps, known // 2))
        gaps = windows(y, starts - 1, lags)[:, None] - windows(y, ends, lags)
        nearest = ends[np.linalg.norm(gaps, axis=2).argmin(axis=1)]
        return y[(nearest[:, None] + np.arange(1, steps + 1)) % known]

    return [run]


def qrc(y, known, tau, ridge):
    """The paper's quantum reservoir, with 4 qubits. It takes one variable, so each has its own."""
    unit = 1.5 * abs(y).max(axis=0)

    def one(column, starts, steps):
        reservoir = QRC(4, tau=tau, nodes=10, ridge=ridge)
        return [reservoir.fit(column[:start]).forecast(steps) for start in starts]

    def run(starts, steps):
        return np.stack([one(column, starts, steps) for column in (y / unit).T], axis=2) * unit

    return [run]


PEERS = {
    "ESN": (esn, list(product((0.4, 0.8, 1.2), (0.3, 1), (0.3, 1)))),
    "NVAR": (nvar, [(1, 1, 2), (1, 1, 3), (1, 1, 5), *product((2, 4, 6), (1, 3, 6), (2, 3, 5))]),
    "analogues": (analogues, [(2**power,) for power in range(7)]),
    "QRC": (qrc, list(product((1, 2.8), (1e-12, 1e-7)))),
}


def forecast(name, history, horizon):
    """The peers can't skip gaps, so those are bridged by straight lines."""
    peer, grid = PEERS[name]
    filled = pd.DataFrame(history).interpolate(limit_direction="both").to_numpy()
    centre, spread = filled.mean(axis=0), filled.std(axis=0)
    y, known = (filled - centre) / spread, len(filled) * 4 // 5
    steps = min(horizon // 2, 150, (len(y) - known) // 2)
    starts = evenly(np.arange(known, len(y) - steps), 10)
    truth = following(y, starts - 1, steps)
    scores = {
        (setting, number): typical_error(scaled_errors(run(starts, steps), truth, 1))
        for setting in grid
        for number, run in enumerate(peer(y, known, *setting))
    }
    setting, number = min(scores, key=scores.get)
    return centre + spread * peer(y, len(y), *setting)[number](np.array([len(y)]), horizon)[0]
