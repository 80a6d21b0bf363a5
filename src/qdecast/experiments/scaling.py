"""The cosine's one-step error from random starts, as channels, layers and qubits grow."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from qdecast import QDE, signals, train
from qdecast.experiments import drawing
from qdecast.experiments.study import Columns, Study, grid, mse
from qdecast.experiments.waves import BARE, FIRST_ANGLES, TRAINED

# As (channels, memory qubits, data qubits).
MORE_CHANNELS = ((1, 1, 1), (2, 1, 1), (3, 1, 1))
MORE_QUBITS = ((1, 2, 1), (1, 3, 1), (1, 2, 2))
SHAPE = ["channels", "memory", "data"]


@dataclass(frozen=True)
class Settings:
    layers: tuple[int, ...] = (1, 2, 3, 4)
    trials: int = 50
    iterations: int = 100


DEFAULT, FULL = Settings(), Settings(layers=(1, 2, 3, 4, 5, 6), iterations=500)


def trial(
    channels: int, memory: int, data: int, layers: int, trials: int, iterations: int
) -> Columns:
    """Every data qubit is fed the cosine, and the error is their mean."""
    y = np.tile(signals.wave("cosine", 2 * TRAINED + 1)[:, None], data)
    fits = train(
        QDE(memory, data, channels, "ry", layers),
        y[: TRAINED + 1],
        mode="one-step",
        learn=(*BARE, "readout"),
        start="random",
        first_angles=FIRST_ANGLES,
        starts=trials,
        prune=False,
        iterations=iterations,
    ).trials
    runs = [fit.model.run(y, mode="one-step").values[TRAINED + 1 :].ravel() for fit in fits]
    return {"start": range(trials), "mse": mse(runs, y[TRAINED + 1 :].ravel())}


def run(study: Study, settings: Settings = DEFAULT) -> None:
    shapes = [dict(zip(SHAPE, shape, strict=True)) for shape in MORE_CHANNELS + MORE_QUBITS]
    results = study.trials(trial, [job for s in shapes for job in grid(**s, **asdict(settings))])
    study.table("errors", results)
    deepest = results[results["layers"] == max(settings.layers)].groupby(SHAPE)["mse"]
    one, three, wide = MORE_CHANNELS[0], MORE_CHANNELS[-1], MORE_QUBITS[1]

    def ratio(values: pd.Series, shape: tuple[int, ...]) -> float:
        return float(values[shape] / values[one])

    depth = f"at {max(settings.layers)} layers"
    best = results.groupby([*SHAPE, "layers"])["mse"].median().groupby(SHAPE).min()
    text = "more channels help: each at its best depth, the median MSE of 3 channels over that of 1"
    study.at_most(text, "much lower", ratio(best, three), 0.1)
    text = f"more qubits improve the best case: {depth}, the least MSE of 4 qubits over that of 2"
    study.at_most(text, "lower", ratio(deepest.min(), wide), 1)
    spread = ratio(deepest.agg(lambda errors: np.log10(errors).std()), wide)
    text = f"more qubits vary more: {depth}, the spread of log MSE of 4 qubits over that of 2"
    study.claim(f"{text} is above 1", "greater", spread, spread > 1)

    with study.figure("scaling", 2, 3, sharex=True, sharey=True) as axes:
        for axis, (shape, rows) in zip(axes.flat, results.groupby(SHAPE, sort=False), strict=True):
            colour = drawing.BLUE if shape in MORE_CHANNELS else drawing.GREEN
            drawing.violins(axis, rows.groupby("layers")["mse"], colour)
            axis.set_title("channels {}, memory {}, data {}".format(*shape))
        axes[0, 0].figure.supxlabel("layers", fontsize=10)
        axes[0, 0].figure.supylabel("one-step MSE over the next 100 steps", fontsize=10)
