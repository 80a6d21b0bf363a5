"""The series of the dynamics benchmark, in three groups.

STANDARD has the usual test systems. TUNING served, with STANDARD, to set the constants in
`qdecast.dynamics.defaults`. UNSEEN had no part in that.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

from qdecast import signals

WARM_UP = 500


@dataclass(frozen=True)
class System:
    orbit: Callable[[int], np.ndarray]
    """From a length to that many rows."""
    horizon: int
    columns: slice | int = 0
    rows: int = 2000
    noise: float = 0.0
    """Of the observations, in standard deviations."""
    gaps: float = 0.0
    """The share of the rows that are missing."""

    def cases(self, origins):
        """Histories that don't overlap, each with the noiseless truth that follows it."""
        length = origins * self.rows + self.horizon
        truth = self.orbit(length).reshape(length, -1)[:, self.columns].reshape(length, -1)
        rng = np.random.default_rng(0)
        seen = truth + self.noise * truth.std(axis=0) * rng.standard_normal(truth.shape)
        seen[rng.random(length) < self.gaps] = np.nan
        for end in range(self.rows, length - self.horizon + 1, self.rows):
            yield seen[end - self.rows : end], truth[end : end + self.horizon]


def flow(slope, start, step):
    def orbit(length):
        times = step * np.arange(WARM_UP + length)
        rows = odeint(lambda u, t: slope(t, *u), start, times, rtol=1e-11, atol=1e-12, mxstep=10**5)
        return rows[WARM_UP:]

    return orbit


def iterated(rule, *start):
    def orbit(length):
        rows = [start]
        while len(rows) < WARM_UP + length:
            rows.append(rule(*rows[-1]))
        return np.array(rows[WARM_UP:])

    return orbit


def chen(_, x, y, z):
    return 35 * (y - x), 28 * y - 7 * x - x * z, x * y - 3 * z


def halvorsen(_, *u):
    return [-1.4 * u[i] - 4 * u[i - 2] - 4 * u[i - 1] - u[i - 2] ** 2 for i in range(3)]


def chua(_, x, y, z):
    diode = -5 / 7 * x - 3 / 14 * (abs(x + 1) - abs(x - 1))
    return 15.6 * (y - x - diode), x - y + z, -28 * y


def thomas(_, *u):
    return [np.sin(u[i - 2]) - 0.18 * u[i] for i in range(3)]


def lorenz96(_, *u):
    return [(u[(i + 1) % len(u)] - u[i - 2]) * u[i - 1] - u[i] + 8 for i in range(len(u))]


def duffing(t, x, v):
    return v, x - x**3 - 0.3 * v + 0.5 * np.cos(1.2 * t)


def ueda(t, x, v):
    return v, 7.5 * np.cos(t) - 0.05 * v - x**3


def rucklidge(_, x, y, z):
    return 6.7 * y - 2 * x - y * z, x, y * y - z


def hyperchaos(_, x, y, z, w):
    return -y - z, x + 0.25 * y + w, 3 + x * z, 0.05 * w - 0.5 * z


def food_chain(_, x, y, z):
    grazed, hunted = 5 * x * y / (1 + 3 * x), 0.1 * y * z / (1 + 2 * y)
    return x * (1 - x) - grazed, grazed - hunted - 0.4 * y, hunted - 0.01 * z


def ikeda(x, y):
    turned = 1 + 0.9 * (x + 1j * y) * np.exp(1j * (0.4 - 6 / (1 + x * x + y * y)))
    return turned.real, turned.imag


def tinkerbell(x, y):
    return x * x - y * y + 0.9 * x - 0.6013 * y, 2 * x * y + 2 * x + 0.5 * y


def laser(length):
    """A far-infrared laser's intensity (Hübner et al., 1989), from the Santa Fe competition."""
    from reservoirpy.datasets import santafe_laser

    return santafe_laser()[:length].astype(float)


def recorded(path):
    """Each orbit of 3,000 rows in an .npz file, seen in four ways."""
    for name, orbit in np.load(path).items():

        def last(length, orbit=orbit):
            return orbit[-length:]

        yield name, System(last, 1000, ALL)
        yield f"{name}, x alone", System(last, 1000)
        yield f"{name}, x alone, 5% noise", System(last, 1000, noise=0.05)
        yield f"{name}, x alone, 500 rows", System(last, 1000, rows=500)


ALL = slice(None)
STANDARD = {
    "Lorenz": System(signals.lorenz, 1200, ALL),
    "Lorenz, x alone": System(signals.lorenz, 800),
    "Lorenz, 1% noise": System(signals.lorenz, 600, ALL, noise=0.01),
    "Rössler": System(signals.rossler, 2500, ALL),
    "Mackey-Glass": System(signals.mackey_glass, 2500),
    "Hénon, x alone": System(signals.henon, 100),
}
TUNING = {
    "Chen": System(flow(chen, [-3, 2, 20], 0.02), 600, ALL),
    "Chen, x alone, 2% noise": System(flow(chen, [-3, 2, 20], 0.02), 300, noise=0.02),
    "Chua, x alone": System(flow(chua, [0.7, 0, 0], 0.05), 600),
    "Halvorsen, x alone": System(flow(halvorsen, [-5, 0, 0], 0.05), 1000),
    "Ueda, x alone": System(flow(ueda, [2.5, 0], 0.2), 800),
    "Food chain": System(flow(food_chain, [0.8, 0.2, 8], 2.0), 1000, ALL),
    "Hyperchaos": System(flow(hyperchaos, [-10, -6, 0, 10], 0.1), 1500, ALL),
    "Lorenz, fine steps": System(lambda n: signals.lorenz(n, step=0.004), 2500, rows=10_000),
    "Lorenz, coarse steps": System(lambda n: signals.lorenz(n, step=0.15), 150),
    "Lorenz, z alone, 5% noise": System(signals.lorenz, 500, 2, noise=0.05),
    "Lorenz, 500 rows": System(signals.lorenz, 1000, ALL, rows=500),
    "Lorenz, x alone, 5% gaps": System(signals.lorenz, 600, gaps=0.05),
    "Rössler, x alone, 2% noise": System(signals.rossler, 1000, noise=0.02),
    "Mackey-Glass, delay 30": System(lambda n: signals.mackey_glass(n, delay=30), 1500),
    "Hénon, 3% noise, 300 rows": System(signals.henon, 40, rows=300, noise=0.03),
    "Tinkerbell, x alone": System(iterated(tinkerbell, -0.72, -0.64), 150),
}
UNSEEN = {
    "Thomas": System(flow(thomas, [0.1, 0, 0], 0.3), 1500, ALL),
    "Lorenz-96, 5 variables": System(flow(lorenz96, [8.1, 8, 8, 8, 8], 0.05), 800, ALL),
    "Forced Duffing, x alone": System(flow(duffing, [1, 0], 0.25), 600),
    "Rucklidge, x alone, 1% noise": System(flow(rucklidge, [1, 0, 4.5], 0.15), 500, noise=0.01),
    "Ikeda": System(iterated(ikeda, 0.1, 0.1), 60, ALL),
    "Logistic, 300 rows": System(iterated(lambda x: (3.8 * x * (1 - x),), 0.2), 100, rows=300),
    "Santa Fe laser": System(laser, 500, rows=1900),
}
