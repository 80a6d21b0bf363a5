"""NARMA, a driven nonlinear series: errors by qubits and layers, and a long run."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import pandas as pd

from qdecast import QDE, signals, train
from qdecast.arrays import Floats
from qdecast.experiments import drawing
from qdecast.experiments.study import Columns, Study, grid, mse
from qdecast.experiments.waves import BARE

TRAINED, AHEAD, LONG = 500, 100, 5000


@dataclass(frozen=True)
class Settings:
    order: int = 2
    qubits: tuple[int, ...] = (2, 3, 4, 5)
    layers: tuple[int, ...] = (1, 2, 3, 4)
    trials: int = 50
    iterations: int = 60


DEFAULT, FULL = Settings(), Settings(layers=(1, 2, 3, 4, 5), iterations=300)


def series(order: int, trained: int, ahead: int = 0) -> tuple[Floats, Floats]:
    """y and its inputs, scaled so that their training rows span ±0.5."""
    y, drive = signals.narma(trained + 1 + ahead, order)
    return signals.scale(y, trained + 1), signals.scale(drive, trained + 1)


def trial(
    order: int, qubits: int, layers: int, trials: int, iterations: int, lecl: bool
) -> Columns:
    y, drive = series(order, TRAINED, AHEAD)
    fits = train(
        QDE(memory=qubits - 1, layers=layers),
        y[:-AHEAD],
        inputs=drive[:-AHEAD],
        learn=(*BARE, "lecl", "readout") if lecl else BARE,
        starts=trials,
        prune=False,
        iterations=iterations,
    ).trials
    runs = [fit.model.run(inputs=drive).values[-AHEAD:] for fit in fits]
    return {"start": range(trials), "nmse": mse(runs, y[-AHEAD:]) / y[-AHEAD:].var()}


def run(study: Study, settings: Settings = DEFAULT) -> None:
    # Without the LECL the fit creeps, and takes longer to settle.
    paper = asdict(settings) | {"qubits": 3, "layers": 4, "iterations": 3 * settings.iterations}
    results = study.trials(trial, grid(**asdict(settings), lecl=True) + grid(**paper, lecl=False))
    study.table("errors", results)
    medians = results.groupby(["lecl", "qubits", "layers"])["nmse"].median()
    for lecl, how in ((True, "with LECL and readout"), (False, "with angles and states alone")):
        if (lecl, 3, 4) in medians:
            text = f"(2,1), 4 layers, {how}: the median MSE / variance"
            study.at_most(text, None, medians[lecl, 3, 4], 1e-4)
    ratios = medians[True] / medians[True].groupby("qubits").shift()
    text = "each layer helps: the largest median MSE over that with a layer fewer"
    study.at_most(text, "always lower", ratios.max(), 1)

    with study.figure("narma", 1, len(settings.qubits), sharey=True, squeeze=False) as (axes,):
        for axis, (qubits, rows) in zip(
            axes, results[results["lecl"]].groupby("qubits"), strict=True
        ):
            drawing.violins(axis, rows.groupby("layers")["nmse"])
            axis.set(title=f"{qubits} qubits", xlabel="layers")
        axes[0].set_ylabel("MSE / variance, next 100 steps")
    _long_run(study, settings.order)


def _long_run(study: Study, order: int) -> None:
    y, drive = series(order, TRAINED, LONG)
    model = train(QDE(memory=2, layers=4), y[:-LONG], inputs=drive[:-LONG]).model
    curve = pd.DataFrame({"input": drive, "truth": y, "qde": model.run(inputs=drive).values})
    study.table("long-run", curve.reset_index(names="step"))
    error = mse(curve["qde"][-LONG:], y[-LONG:]) / y[-LONG:].var()
    study.at_most(f"the MSE / variance over {LONG:,} more steps", None, error, 1e-4)
    title = f"NARMA-{order}, (2, 1)-QDE: MSE / variance {error:.1e} over {LONG:,} steps"
    with study.figure("long-run", 1, 2, sharey=True, title=title) as axes:
        for axis, part in zip(
            axes, (curve[TRAINED - 200 : TRAINED + 200], curve[-400:]), strict=True
        ):
            drawing.forecast(axis, part["truth"], part["qde"], TRAINED)
            axis.set_xlabel("step")
        drawing.legend(axes[0])
