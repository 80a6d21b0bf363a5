"""What the gates add: the same window, mixes and readout, with and without circuits between them.

A figure is the geometric mean, over 20 origins after the history, of the steps before the error
passes 0.4 standard deviations. It is given as the mean and the standard deviation over seeds. The
penalty is chosen on the history's last fifth. Seconds are the processor's, for one fit.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
from dynamics_systems import STANDARD, UNSEEN
from threadpoolctl import threadpool_limits
from timing import print_table

from qdecast.analysis.chaos import VALID_ERROR, scaled_errors
from qdecast.dynamics import bank, defaults, training
from qdecast.dynamics.delays import Memory, following
from qdecast.dynamics.readout import Readout
from qdecast.dynamics.validation import HeldOut, lifetime, valid_steps

ROWS, ORIGINS, APART, HORIZON, SHAPES = 1500, 20, 40, 500, 6
PENALTIES = (1e-8, 1e-6, 1e-4, 1e-3, 1e-2)
# With the lags of each one's window.
SYSTEMS = {
    "Lorenz, x alone": (STANDARD["Lorenz, x alone"], 12),
    "Santa Fe laser": (UNSEEN["Santa Fe laser"], 12),
}


class Neurons:
    """Stands in for the simulator: each "qubit" gives a fixed function of its own state."""

    def __init__(self, function, slope):
        self.function, self.slope = function, slope

    def expectations(self, _, states):
        return self.function(states)

    def state_jacobians(self, _, states):
        return (self.slope(states) * (abs(states) < 1))[..., None] * np.eye(states.shape[-1])

    def angle_jacobians(self, _, states):
        return np.empty((*states.shape, 0))


class Tanh(bank.Features):
    simulator = Neurons(lambda z: np.tanh(2 * z), lambda z: 2 / np.cosh(2 * z) ** 2)


class Idle(bank.Features):
    """At angles of 0 only the CZs are left, and each qubit measures what it encodes."""

    simulator = Neurons(lambda z: z, np.ones_like)


# The kind of features, their channels of 4, and whether they are trained. A trained channel has
# 44 parameters and 4 neurons have 32, so 10 channels match 55 neurons: here 56.
MODELS = {
    "10 channels, trained": (bank.Features, 10, True),
    "the same, angles held at 0": (Idle, 10, True),
    "the same, untrained": (bank.Features, 10, False),
    "56 tanh neurons, trained": (Tanh, 14, True),
    "150 channels, untrained": (bank.Features, 150, False),
    "600 tanh neurons, untrained": (Tanh, 150, False),
}


def free_runs(features, weights, rows, ends, steps):
    window, runs = features.memory.windows(rows, ends), []
    for _ in range(steps):
        runs.append(np.clip(features.regressors(window) @ weights, -1, 1))
        window = np.hstack([runs[-1], window[:, :-1]])
    return np.stack(runs, axis=1)


def lasting(rows, lags, kind, channels, trains, seed):
    began, held_out, memory = time.process_time(), HeldOut(rows[:ROWS], seed), Memory(lags)
    ends = np.arange(lags - 1, held_out.split - 1)
    examples = memory.windows(rows, ends), rows[ends + 1]
    features = bank.random_features(examples[0], memory, channels, SHAPES, defaults.REACH, seed)
    if kind is not bank.Features:
        features = replace(kind(**vars(features)), angles=np.empty((channels, 0)))
    if trains:
        features = training.trained(features, *examples)
    readout, ends = Readout(features, *examples, seed), held_out.ends(lags)

    def score(weights):
        runs = free_runs(features, weights, rows, ends, held_out.steps)
        return lifetime(held_out.errors_of(runs, ends))

    weights = max(map(readout.weights, PENALTIES), key=score)
    seconds, ends = time.process_time() - began, ROWS + APART * np.arange(ORIGINS)
    runs = free_runs(features, weights, rows, ends, HORIZON)
    errors = scaled_errors(runs, following(rows, ends, HORIZON), rows[:ROWS].std())
    return np.exp(np.log(valid_steps(errors, VALID_ERROR).clip(1, HORIZON)).mean()), seconds


def scaled(system):
    length = ROWS + ORIGINS * APART + HORIZON
    x = system.orbit(length).reshape(length, -1)[:, :1]
    low, high = x[:ROWS].min(), x[:ROWS].max()
    return (2 * x - low - high) / (defaults.HEADROOM * (high - low))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    series = [(scaled(system), lags) for system, lags in SYSTEMS.values()]
    print_table(["features", *SYSTEMS, "seconds"], [])
    for name, model in MODELS.items():
        found = np.array([[lasting(*one, *model, seed) for seed in seeds] for one in series])
        cells = [f"{steps.mean():.0f} ± {steps.std(ddof=1):.0f}" for steps in found[..., 0]]
        print("|", " | ".join([name, *cells, f"{np.median(found[..., 1]):.1f}"]), "|", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
