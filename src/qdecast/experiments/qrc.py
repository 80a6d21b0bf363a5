"""The QRC baseline over its settings, and against QDE by both mean and median."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from qdecast import signals
from qdecast.baselines import QRC
from qdecast.experiments import drawing, waves
from qdecast.experiments.study import Columns, Study, grid, mse

AHEAD = 100
USUAL: dict[str, Any] = {"tau": 2.8, "nodes": 5, "trained": waves.TRAINED - 20, "washout": 20}
"""QRC sees the rows that QDE does. Of washouts from 0 to 70, 20 gives it the lowest mean error."""
LABELS = {"tau": "τ", "nodes": "V", "trained": "training rows", "washout": "washout"}
LABELS |= {"field": "h", "disorder": "W"}
PAPER_BEST = {"cosine": 0.0479, "periodic": 0.0302, "aperiodic": 0.0275}
"""The W of each map's lowest point, where h = 1."""


@dataclass(frozen=True)
class Settings:
    points: int = 13
    reservoirs: int = 100
    starts: int = 50
    tau: tuple[float, ...] = (0.28, 0.6, 1.0, 1.4, 1.8, 2.2, 2.6, 2.8, 3.0, 3.4, 4.0)
    nodes: tuple[int, ...] = (1, 2, 3, 5, 10, 20)
    trained: tuple[int, ...] = (30, 50, 100, 200, 400)
    washout: tuple[int, ...] = (0, 10, 25, 50, 100, 200, 400)


DEFAULT, FULL = Settings(), Settings(points=101)


def trial(signal: str, trained: int, washout: int, **options: Any) -> Columns:
    """One-step errors over the reservoirs, and the median error in closed loop."""
    y = signals.wave(signal, washout + trained + 1 + AHEAD)
    qrc = QRC(washout=washout, **options).fit(y[:-AHEAD])
    errors = mse(qrc.one_step(y[-AHEAD:]), y[-AHEAD:])
    return {
        **{name: getattr(np, name)(errors) for name in ("mean", "median", "std", "min", "max")},
        "training_median": np.median(qrc.loss),
        "closed_loop_median": np.median(mse(qrc.closed_loop(AHEAD), y[-AHEAD:])),
    }


def run(study: Study, settings: Settings = DEFAULT) -> None:
    names, usual = list(signals.WAVES), USUAL | {"reservoirs": settings.reservoirs}
    axis = np.logspace(-2, 2, settings.points).tolist()
    maps = study.trials(trial, grid(signal=names, field=axis, disorder=axis, **usual))
    study.table("maps", maps)
    training = asdict(waves.DEFAULT) | {"starts": settings.starts}
    jobs = grid(signal=names, recipe=waves.PAPER_RECIPE, **training)
    qde = study.trials(waves.trial, jobs).groupby("signal")["mse"].agg(["mean", "median"])
    jobs = [{"signal": s, "field": 1.0, "disorder": w, **usual} for s, w in PAPER_BEST.items()]
    chosen = study.trials(trial, jobs).set_index("signal")
    twice = {"trained": waves.TRAINED, "washout": waves.TRAINED}
    longer = study.trials(trial, [job | twice for job in jobs]).set_index("signal")
    both = pd.concat([chosen, longer]).join(qde.add_prefix("qde_"))
    study.table("comparison", both.reset_index())
    for signal in names:
        for ours, theirs in (("median", "mean"), ("mean", "mean"), ("median", "median")):
            left, right = qde[ours][signal], chosen[theirs][signal]
            text = f"{signal}: QDE's {ours} MSE is below QRC's {theirs}, at the paper's h and W"
            paper = "below" if ours != theirs else None
            study.claim(text, paper, f"{left:.2e} against {right:.2e}", left < right)

    # These claims are of QRC alone. On QDE's few rows, the weights of 20 nodes would overfit.
    sweeps = {
        name: study.trials(trial, grid(**jobs[0] | twice | {name: getattr(settings, name)}))
        for name in USUAL
    }
    study.table("sweeps", pd.concat(rows.assign(varied=name) for name, rows in sweeps.items()))
    for name, rows in sweeps.items():
        if name != "tau":
            ratio = rows["mean"].iloc[-1] / rows["mean"].iloc[0]
            ends = f"{LABELS[name]} = {rows[name].iloc[-1]} over that at {rows[name].iloc[0]}"
            study.at_most(f"QRC's mean MSE with {ends}", "lower", ratio, 1)
    _draw_maps(study, maps, qde)
    title = "QRC on the cosine, by default with twice QDE's rows"
    with study.figure("sweeps", 1, 4, sharey=True, title=title) as axes:
        for panel, (name, rows) in zip(axes, sweeps.items(), strict=True):
            _draw_slice(panel, rows, name, qde["median"]["cosine"])
        axes[0].set_ylabel("one-step MSE")
        drawing.legend(axes[0])


def _draw_maps(study: Study, maps: pd.DataFrame, qde: pd.DataFrame) -> None:
    with study.figure("maps", 3, 3, size=(11, 8.4)) as axes:
        for (left, *slices), (signal, rows) in zip(
            axes, maps.groupby("signal", sort=False), strict=True
        ):
            means = rows.pivot_table("mean", "disorder", "field")
            edges = np.log10(means.columns), np.log10(means.index)
            mesh = left.pcolormesh(*edges, means, norm="log", cmap="viridis")
            left.figure.colorbar(mesh, ax=left)
            best = rows.iloc[rows["mean"].argmin()]
            left.plot(*np.log10([best["field"], best["disorder"]]), "w*", markersize=10)
            left.set(title=f"{signal}: QRC's mean MSE", xlabel="log₁₀ h", ylabel="log₁₀ W")
            pairs = (("disorder", "field"), ("field", "disorder"))
            for panel, (varied, held) in zip(slices, pairs, strict=True):
                _draw_slice(panel, rows[rows[held] == best[held]], varied, qde["median"][signal])
                panel.set(xscale="log", title=f"{LABELS[held]} = {best[held]:.3g}")
        drawing.legend(axes[0, 1])


def _draw_slice(axis: Any, rows: pd.DataFrame, varied: str, qde: float) -> None:
    x = rows[varied]
    axis.fill_between(x, rows["min"], rows["max"], color="#e3e6ea", label="QRC, best to worst")
    axis.plot(x, rows["mean"], color=drawing.ORANGE, label="QRC, mean")
    axis.plot(x, rows["median"], color=drawing.GREEN, label="QRC, median")
    axis.plot(x, rows["training_median"], ":", color="#1f2937", label="QRC, median in training")
    axis.axhline(qde, color=drawing.BLUE, linestyle="--", label="QDE, median")
    axis.set(yscale="log", xlabel=LABELS[varied])
