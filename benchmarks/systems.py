"""What trained gates add: beside the same model with its angles at zero, and classical networks.

Usage: python benchmarks/systems.py [--folder FOLDER] [--seeds 3] [--starts 10] [--own] [NAME ...]

Without a folder the systems are simulated. The folder holds NAME.csv for each of MEASURED, with the
columns ds, y and the inputs; docs/systems.md names the sources. `--own` scores an architecture of
one's own on the bundled series instead.
"""

from __future__ import annotations

import argparse
import time
import warnings
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from unittest.mock import patch

import numba
import numpy as np
import pandas as pd
from systems_simulated import SYSTEMS
from timing import print_table

import qdecast
from qdecast.baselines import ESN
from qdecast.identification import defaults
from qdecast.identification.cell import Cell
from qdecast.identification.ensemble import best_members, train_members
from qdecast.training import starts
from qdecast.transforms import Transform

# The rows that are trained on, and the first that is scored.
MEASURED = {
    "silverbox": (20000, 20050),
    "tanks": (1024, 1074),
    "well_germany": (5359, 5359),
    "well_usa": (5415, 5415),
    "river_fulda": (2557, 2557),
    "river_small": (1095, 1095),
}
SIMULATED_ROWS = 2000


class ZeroAngles(Cell):
    """The CZs cancel, which leaves a linear model whose states are clipped."""

    def start(self, layer, rng):
        return np.r_[np.zeros(defaults.LAYERS * self.qubits), layer.ravel(), np.zeros(self.memory)]

    def jacobian(self, parameters, inputs, moved, noise=None):
        found = super().jacobian(parameters, inputs, moved, noise)
        found[:, : defaults.LAYERS * self.qubits] = 0
        return found


@numba.njit(cache=True, fastmath=True)
def network(layer, unit, spread, first, inputs, squashed, size):
    """(memory, output) = layer·v + spread·tanh(unit·v), for v = (memory, inputs, 1).

    With `squashed` the memory then passes through tanh. The Jacobian has `size` columns, or none.
    """
    rows, width = layer.shape
    memory, extra = rows - 1, len(unit) + len(spread)
    moved, jacobian = np.empty((len(inputs), rows)), np.empty((len(inputs), size))
    v, before, after = np.ones(width), np.zeros((rows, size)), np.zeros((rows, size))
    v[:memory] = first
    for i in range(memory if size else 0):
        before[i, size - memory + i] = 1
    for t in range(len(inputs)):
        v[memory:-1] = inputs[t]
        hidden = 0.0
        for j in range(len(unit)):
            hidden += unit[j] * v[j]
        hidden = np.tanh(hidden)
        for i in range(rows):
            total = spread[i] * hidden if extra else 0.0
            for j in range(width):
                total += layer[i, j] * v[j]
            if squashed and i < memory:
                moved[t, i] = np.tanh(total)
                slope = 1 - moved[t, i] ** 2
            else:
                moved[t, i], slope = min(max(total, -1.0), 1.0), 1.0 * (abs(total) < 1)
            if not size:
                continue
            after[i] = 0
            through = spread[i] * (1 - hidden**2) if extra else 0.0
            for j in range(width):
                after[i, extra + i * width + j] = slope * v[j]
                if extra:
                    after[i, j], after[i, width + i] = slope * through * v[j], slope * hidden
            for j in range(memory):
                by_state = slope * (layer[i, j] + (through * unit[j] if extra else 0.0))
                for p in range(size):
                    after[i, p] += by_state * before[j, p]
        before, after = after, before
        jacobian[t] = before[memory]
        v[:memory] = moved[t, :memory]
    return moved, jacobian


@dataclass(frozen=True)
class Network(Cell):
    """A linear model with one tanh unit in place of the angles, or else an Elman network."""

    elman: bool = False

    def start(self, layer, rng):
        if self.elman:
            # Smaller states keep tanh near its linear range, and so the stores' lifetimes.
            layer = layer.copy()
            layer[:-1, self.memory :] /= 3
            layer[-1, : self.memory] *= 3
            return np.r_[layer.ravel(), np.zeros(self.memory)]
        unit, spread = rng.normal(0, 1, self.qubits + 1), rng.normal(0, 1e-3, self.memory + 1)
        return np.r_[unit, spread, layer.ravel(), np.zeros(self.memory)]

    def run(self, parameters, inputs, noise=None):
        return self._network(parameters, inputs, 0)[0]

    def jacobian(self, parameters, inputs, moved, noise=None):
        return self._network(parameters, inputs, len(parameters))[1]

    def _network(self, parameters, inputs, size):
        edges = [0, 0] if self.elman else [self.qubits + 1, self.qubits + self.memory + 2]
        unit, spread, layer, first = np.split(parameters, [*edges, -self.memory])
        layer = layer.reshape(self.memory + 1, -1)
        return network(layer, unit, spread, first, inputs, self.elman, size)


CELLS = {
    "trained gates": Cell,
    "angles at zero": ZeroAngles,
    "linear and a tanh unit": Network,
    # One more state makes up for the angles.
    "Elman network": lambda memory, inputs: Network(memory + 1, inputs, elman=True),
}


def system_error(table, fitted, scored, cell_of, seed):
    """The RMS error of one free run, in standard deviations of the truth."""
    table = table[(skipped := max(fitted - defaults.MOST_ROWS, 0)) :]
    y, inputs = table["y"].to_numpy(), table.iloc[:, 2:].to_numpy()
    fitted, scored = fitted - skipped, scored - skipped
    problem, members = train_members(
        y[:fitted], inputs[:fitted], Transform.IDENTITY, seed, cell_of=cell_of
    )
    scales, best = problem.scales, best_members(members, defaults.MOST_CHANNELS)
    run = sum(m.weight * m.cell.run(m.parameters, scales.drives(inputs))[:, -1] for m in best)
    misses = (scales.transform.invert(scales.outputs(run)) - y)[scored:]
    return np.sqrt(np.nanmean(misses**2)) / np.nanstd(y[scored:])


def turning_in_the_layer(model, sinusoids, *others, start=starts.spectral_start):
    """A spectral start whose rotation is in the LECL, for a model whose angles stay at zero."""
    cosines, sines = np.cos(sinusoids[1]), np.sin(sinusoids[1])
    matrix = np.array([[cosines, sines], [-sines, cosines]]).transpose(2, 0, 1)
    return start(model, sinusoids, *others).replace(matrix=matrix)


def own_error(y, kind, seed):
    """The mean absolute error over the later half, as a share of the first half's mean's."""
    past, truth = np.array_split(y, 2)
    qde, training = qdecast.QDE(channels=8, ansatz="ry"), {}
    if kind == "echo state network":
        centre, span = np.nanmean(past), np.nanmax(past) - np.nanmin(past)
        scaled = pd.Series((past - centre) / span).interpolate().to_numpy()
        # The angles, states, gains, offsets and readout of each channel, and one bias.
        rival = ESN(parameters=9 * qde.channels + 1, seed=seed).fit(scaled)
        forecast = centre + span * np.ravel(rival.forecast(len(truth)))
    else:
        start = starts.spectral_start
        if kind == "angles at zero":
            qde, start = qde.replace(angles=0), turning_in_the_layer
            training = {"learn": ("states", "lecl", "readout")}
        elif kind == "trained on the values alone":
            training = {"start": "auto"}
        with patch.object(starts, "spectral_start", start):
            model = qdecast.Forecaster(model=qde, training=training, seed=seed).fit(past)
        forecast = model.predict(len(truth))["forecast"].to_numpy()
    return np.nanmean(abs(forecast - truth)) / np.nanmean(abs(np.nanmean(past) - truth))


def compare(cases, kinds, error, seeds):
    """Each cell is the mean over the seeds, and their standard deviation."""
    seconds = dict.fromkeys(kinds, 0.0)

    def cell(case, kind):
        began = time.process_time()
        errors = [error(case, kind, seed) for seed in range(seeds)]
        seconds[kind] += (time.process_time() - began) / seeds / len(cases)
        return f"{np.mean(errors):.3g} ± {np.std(errors, ddof=1):.1g}"

    rows = [[name, *(cell(case, kind) for kind in kinds)] for name, case in cases.items()]
    print_table(["", *kinds], [*rows, ["seconds a fit", *(f"{s:.1f}" for s in seconds.values())]])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--starts", type=int, default=10)
    parser.add_argument("--own", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", qdecast.QdecastWarning)
    if given.own:
        names = "co2", "elnino", "sunspots"
        tables = (qdecast.read_table(files(qdecast) / f"examples/{name}.csv") for name in names)
        cases = {n: table["y"].to_numpy() for n, table in zip(names, tables, strict=True)}
        kinds = "trained gates", "trained on the values alone", "angles at zero"
        own_error(cases["sunspots"], kinds[0], 0)  # compiles
        compare(cases, [*kinds, "echo state network"], own_error, given.seeds)
        return
    defaults.MOST_STARTS, rows = given.starts, SIMULATED_ROWS
    cases = {n: (f(2 * rows, np.random.default_rng(0)), rows, rows) for n, f in SYSTEMS.items()}
    for cell_of in CELLS.values():
        system_error(cases["tanks"][0], 100, 100, cell_of, 0)  # compiles
    if given.folder:
        cases = {n: (pd.read_csv(given.folder / f"{n}.csv"), *c) for n, c in MEASURED.items()}
    cases = {name: cases[name] for name in given.names or cases}
    compare(
        cases, CELLS, lambda case, kind, seed: system_error(*case, CELLS[kind], seed), given.seeds
    )


if __name__ == "__main__":
    main()
