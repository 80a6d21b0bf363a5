"""Table I: a cosine and two composites, on the paper's smallest circuits."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from qdecast import QDE, analysis, signals, train
from qdecast.experiments import drawing
from qdecast.experiments.study import Columns, Study, grid, mse

TRAINED = 100
BARE = ("angles", "states")
# With a full LECL to learn, the fit of a wave moves the rotation out of the gates.
WITH_GAIN = (*BARE, "gain")
FIRST_ANGLES = 0.1
"""The spread of the first angles, which the paper does not give. A slow wave needs small angles."""
_ADAM = {"start": "random", "optimizer": "adam", "first_angles": FIRST_ANGLES}
PAPER_RECIPE = "one-step, Adam"
RECIPES: dict[str, dict[str, Any]] = {
    PAPER_RECIPE: {"mode": "one-step", **_ADAM},
    "one-step, Adam, any angle": {"mode": "one-step", **_ADAM, "first_angles": None},
    "one-step, spectrum": {"mode": "one-step", "start": "spectrum"},
    "free, spectrum": {"mode": "free", "start": "spectrum"},
    "free, Adam": {"mode": "free", **_ADAM},
    "free, LECL": {"mode": "free", "start": "spectrum", "learn": WITH_GAIN},
}
PAPER_MSE = {"cosine": 1.10e-6, "periodic": 5.21e-6, "aperiodic": 8.10e-5}
PAPER_COUNTS = {"cosine": (2, 5, 2), "periodic": (4, 10, 4), "aperiodic": (4, 10, 4)}


@dataclass(frozen=True)
class Settings:
    starts: int = 50
    adam_iterations: int = 1000


DEFAULT = FULL = Settings()


def smallest(signal: str) -> QDE:
    """The paper's circuit: a CZ and two RYs, in one channel for each line of the signal."""
    return QDE(channels=len(signals.WAVES[signal][0]), ansatz="ry")


def trial(signal: str, recipe: str, starts: int, adam_iterations: int) -> Columns:
    """Each start's error over the next 100 steps, with its loss curve and its values."""
    y, options = signals.wave(signal, 2 * TRAINED + 1), {"learn": BARE, **RECIPES[recipe]}
    if options.get("optimizer") == "adam":
        options |= {"iterations": adam_iterations, "segments": []}
    fits = train(smallest(signal), y[: TRAINED + 1], starts=starts, prune=False, **options).trials
    truth = y if options["mode"] == "one-step" else None
    runs = [fit.model.run(truth, steps=2 * TRAINED, mode=options["mode"]).values for fit in fits]
    return {
        "start": range(starts),
        "mse": mse(np.array(runs)[:, TRAINED + 1 :], y[TRAINED + 1 :]),
        "values": runs,
        "history": [
            np.pad(fit.history, (0, max(len(f.history) for f in fits) - len(fit.history)), "edge")
            for fit in fits
        ],
    }


def run(study: Study, settings: Settings = DEFAULT) -> None:
    jobs = grid(signal=list(signals.WAVES), recipe=list(RECIPES), **asdict(settings))
    results = study.trials(trial, jobs)
    study.table("errors", results[["signal", "recipe", "start", "mse"]])
    summary = results.groupby(["signal", "recipe"], sort=False)["mse"].agg(["median", "mean"])
    study.table("summary", summary.reset_index())
    counts = {signal: analysis.resources(smallest(signal)) for signal in signals.WAVES}
    study.table("resources", pd.DataFrame([{"signal": s, **asdict(c)} for s, c in counts.items()]))

    for signal, paper in PAPER_MSE.items():
        medians, count = summary["median"][signal], counts[signal]
        ours = (count.qubits, count.gates, count.parameters)
        text = f"{signal}: qubits, gates and parameters are as in Table I"
        study.claim(text, str(PAPER_COUNTS[signal]), str(ours), ours == PAPER_COUNTS[signal])
        for recipe, how in (
            (PAPER_RECIPE, "one-step MSE by the paper's recipe (Adam, small first angles)"),
            ("one-step, Adam, any angle", "one-step MSE by Adam, from angles anywhere in [0, 2π),"),
            ("one-step, spectrum", "one-step MSE, started from the spectrum,"),
            ("free, spectrum", "free-running MSE on the bare circuit"),
            ("free, LECL", "free-running MSE with a diagonal LECL"),
        ):
            stated = paper if recipe.startswith("one-step") else None
            text, extra = f"{signal}: the median {how}", recipe != PAPER_RECIPE
            study.at_most(text, stated, medians[recipe], paper, extra=extra)
    _draw_errors(study, results)
    _draw_losses(study, results)


def _draw_errors(study: Study, results: pd.DataFrame) -> None:
    shown = []
    with study.figure("waves", 2, 3, sharey="row", height_ratios=[2, 3]) as axes:
        for (top, bottom), signal in zip(axes.T, signals.WAVES, strict=True):
            rows = results[results["signal"] == signal]
            ranked = rows[rows["recipe"] == PAPER_RECIPE].sort_values("mse")
            values = ranked["values"].iloc[len(ranked) // 2]
            curve = pd.DataFrame({"truth": signals.wave(signal, len(values)), "qde": values})
            shown.append(curve.reset_index(names="step").assign(signal=signal))
            drawing.forecast(top, curve["truth"], curve["qde"], TRAINED)
            top.set(title=f"{signal}: the median start, one-step", xlabel="step")
            errors = rows.groupby("recipe", sort=False)["mse"]
            drawing.violins(bottom, {str(name).replace(", ", "\n"): e for name, e in errors})
            bottom.axhline(np.log10(PAPER_MSE[signal]), color=drawing.ORANGE, linestyle="--")
            bottom.tick_params("x", labelsize=7)
        axes[0, 0].plot([], "--", color=drawing.ORANGE, label="Table I")
        axes[1, 0].set_ylabel("MSE over the next 100 steps")
        drawing.legend(axes[0, 0])
    study.table("forecasts", pd.concat(shown))


def _draw_losses(study: Study, results: pd.DataFrame) -> None:
    curves = []
    with study.figure("losses", 1, 3, sharey=True) as axes:
        for axis, signal in zip(axes, signals.WAVES, strict=True):
            for recipe, rows in results[results["signal"] == signal].groupby("recipe", sort=False):
                loss = pd.Series(np.median(rows["history"].tolist(), axis=0), name="loss")
                axis.loglog(loss.index + 1, loss, label=recipe)
                curve = loss.rename_axis("iteration").reset_index()
                curves.append(curve.assign(signal=signal, recipe=str(recipe)))
            axis.set(title=signal, xlabel="iteration")
        axes[0].set_ylabel("median training loss")
        drawing.legend(axes[0])
    study.table("losses", pd.concat(curves))
