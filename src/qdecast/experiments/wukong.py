"""The paper's hardware test, on a simulation of Wukong's errors. No real chip is used."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qdecast import signals, train
from qdecast.arrays import Floats
from qdecast.devices import GridErrors, grid_errors, run_on_device
from qdecast.experiments import drawing
from qdecast.experiments.study import Study
from qdecast.experiments.waves import BARE, smallest

DEVICE = "wukong-sim"


@dataclass(frozen=True)
class Settings:
    points: int = 11
    steps: int = 25
    shots: int = 100_000


DEFAULT = FULL = Settings()


def run(study: Study, settings: Settings = DEFAULT) -> None:
    steps, y = settings.steps, signals.cosines(settings.steps + 1, 0.5, 2 * np.pi / settings.steps)
    model = train(smallest("cosine"), y, learn=BARE, start="spectrum", starts=1).model
    whole = grid_errors(model, DEVICE, points=settings.points)
    in_use = grid_errors(model, DEVICE, points=settings.points, steps=steps)
    for name, found in (("whole grid", whole), ("grid over the states in use", in_use)):
        text = f"simulated: with LECL, the worst error on the {name}"
        study.at_most(text, 1e-2, abs(found.after).max(), 1e-2)
    raw = abs(whole.before).max()
    study.claim("simulated: without LECL the grid's error is above 0.01", None, raw, raw > 1e-2)

    paths = {"ideal": model.run(steps=steps).states[:, 0]}
    for name, corrected, shots in (
        ("no LECL", model, None),
        ("LECL, whole grid", whole.model, None),
        ("LECL, states in use", in_use.model, None),
        (f"LECL, states in use, {settings.shots:,} shots", in_use.model, settings.shots),
    ):
        ran = run_on_device(corrected, DEVICE, steps=steps, shots=shots, seed=0, mitigate=False)
        paths[name] = ran.states[:, 0]
        if corrected is not model:
            text = f"simulated, {name}: the worst error over {steps} steps"
            study.at_most(text, "follows closely", abs(paths[name] - paths["ideal"]).max(), 0.05)
    _draw_maps(study, whole, settings.points)
    _draw_runs(study, paths)


def _draw_maps(study: Study, found: GridErrors, points: int) -> None:
    names = ["m", "x", "m, no LECL", "x, no LECL", "m, with LECL", "x, with LECL"]
    table = pd.DataFrame(np.hstack([found.states[0], found.before[0], found.after[0]]), None, names)
    study.table("grid", table)
    title = "Simulated Wukong: measured minus ideal ⟨Z⟩"
    with study.figure("grid", 1, 4, size=(11, 3), sharey=True, title=title) as axes:
        for axis, name in zip(axes, names[2:], strict=True):
            x, m, errors = (table[key].to_numpy().reshape(points, -1) for key in ("x", "m", name))
            top = abs(errors).max()
            mesh = axis.pcolormesh(x, m, errors, cmap="RdBu_r", vmin=-top, vmax=top)
            axis.figure.colorbar(mesh, ax=axis)
            axis.set(title=f"{name}: up to {top:.2g}", xlabel="x")
        axes[0].set_ylabel("m")


def _draw_runs(study: Study, paths: dict[str, Floats]) -> None:
    frames = {name: pd.DataFrame(path, columns=["m", "x"]) for name, path in paths.items()}
    study.table("cosine", pd.concat(frames, names=["run", "step"]).reset_index())
    with study.figure("cosine", 1, 2, sharey=True, title="Simulated Wukong: one period") as axes:
        for axis, qubit, title in zip(axes, "xm", ("data qubit", "memory qubit"), strict=True):
            axis.plot(frames["ideal"][qubit], color=drawing.GREY, linewidth=4, label="ideal")
            for name, style in zip(list(frames)[1:], ("--", ":", "-", "o"), strict=True):
                axis.plot(frames[name][qubit], style, label=name)
            axis.set(title=title, xlabel="step")
        drawing.legend(axes[0])
