"""How long forecasts of chaotic series stay valid, beside an ESN, NVAR, analogues and the QRC.

A figure is the mean, over the origins, of the steps before the error passes 0.4 standard
deviations. Seconds are the processor's, for one fit with its search. The laser needs reservoirpy.
"""

import argparse
import time
import warnings
from functools import partial

import dynamics_peers
import numpy as np
import pandas as pd
from dynamics_systems import STANDARD, TUNING, UNSEEN, recorded
from threadpoolctl import threadpool_limits
from timing import print_table

from qdecast import Forecaster, QdecastWarning, analysis, signals
from qdecast.circuits.gates import z_values
from qdecast.dynamics.tracking import synchronised
from qdecast.model.batch import free_rows
from qdecast.model.qde import batch_of, simulator_of

GROUPS = {"standard": STANDARD, "unseen": UNSEEN, "tuning": TUNING}
LORENZ_TIMES_A_ROW, SHOTS = 0.906 * 0.02, 10**6


def fitted(history, **settings):
    table = pd.DataFrame(history).add_prefix("v")
    return Forecaster(joint=history.shape[1] > 1, **settings).fit(table)


def ours(history, horizon):
    ahead = fitted(history).predict(horizon)
    return ahead.pivot(index="ds", columns="unique_id", values="forecast").to_numpy()


METHODS = {"qdecast": ours} | {
    name: partial(dynamics_peers.forecast, name) for name in dynamics_peers.PEERS
}


def compare(systems, methods, origins):
    for name, system in systems.items():
        cases, row = list(system.cases(origins)), [name]
        for method in methods:
            start, steps = time.process_time(), []
            for history, truth in cases:
                forecast = METHODS[method](history, len(truth))
                steps.append(analysis.valid_time(forecast, truth, spread=np.nanstd(history, 0)))
            row.append(f"{np.mean(steps):.0f} ({(time.process_time() - start) / origins:.1f} s)")
        print("| " + " | ".join(row) + " |", flush=True)


def under_shots(models, horizon):
    """Runs of one bank from several states, side by side, with each step's shots drawn at random.

    `predict(device=...)` draws them too, but spends most of its time on forecasting their error.
    """
    one, rng = models[0], np.random.default_rng(0)

    def measure(states):
        by_channel = states.reshape(len(models), *one.states.shape).swapaxes(0, 1)
        counts = rng.multinomial(SHOTS, simulator_of(one).probabilities(one.angles, by_channel))
        return (counts @ z_values(one.qubits).T / SHOTS).swapaxes(0, 1).reshape(states.shape)

    return batch_of(models).run(measure, free_rows(one.data), horizon + 1).values[:, 1:]


def lorenz_model(origins=60, apart=100, horizon=450):
    """The spectrum of one model, and the valid time under shots of another."""
    orbit = signals.lorenz(2000 + origins * apart + horizon)
    (trained,) = fitted(orbit[:2000], shots=SHOTS).models.values()
    ends = 2000 + apart * np.arange(origins)
    runs = under_shots([synchronised(trained, orbit[:end]) for end in ends], horizon)
    times = [
        analysis.valid_time(run, orbit[end : end + horizon], spread=orbit.std(axis=0))
        * LORENZ_TIMES_A_ROW
        for run, end in zip(runs, ends, strict=True)
    ]
    print(
        f"{trained.channels} channels at {SHOTS:,} shots: {np.mean(times):.2f} ± "
        f"{np.std(times) / np.sqrt(origins):.2f} Lyapunov times",
        flush=True,
    )
    (model,) = fitted(orbit[:2000]).models.values()
    print("exponents:", analysis.lyapunov_spectrum(model, 3, steps=20_000, dt=0.02).round(3))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("group", help=f"{', '.join(GROUPS)}, lorenz, or an .npz file of orbits")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--only", default="", help="the systems whose names hold this")
    parser.add_argument("--origins", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", QdecastWarning)
    if arguments.group == "lorenz":
        return lorenz_model()
    ours(signals.henon(200)[:, :1], 1)  # compiles
    print_table(["system", *arguments.methods], [])
    known = GROUPS.get(arguments.group)
    systems = known.items() if known else recorded(arguments.group)
    chosen = {name: system for name, system in systems if arguments.only in name}
    return compare(chosen, arguments.methods, arguments.origins if known else 1)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
