"""Barren plateaus: how the variances of the loss and its gradient fall with the qubit count."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import pandas as pd

from qdecast import QDE, analysis
from qdecast.experiments import drawing, narma
from qdecast.experiments.study import Columns, Study, grid

MEASURES = ("loss", "gradient")


@dataclass(frozen=True)
class Settings:
    qubits: tuple[int, ...] = (2, 3, 4, 5, 6, 7, 8)
    layers: tuple[int, ...] = (1, 2, 5, 10, 20)
    samples: int = 400
    steps: int = 50


DEFAULT, FULL = Settings(), Settings(layers=(1, 2, 5, 10, 15, 20), steps=narma.TRAINED)


def trial(qubits: int, layers: int, samples: int, steps: int) -> Columns:
    """On NARMA-2. The gradient is in the data qubit's first angle."""
    y, drive = (part[: steps + 1] for part in narma.series(2, narma.TRAINED))
    model = QDE(memory=qubits - 1, layers=layers)
    found = analysis.variances(model, y, inputs=drive, samples=samples)
    return {"loss": found.loss, "gradient": found.gradient.reshape(layers, qubits, -1)[0, -1, 0]}


def run(study: Study, settings: Settings = DEFAULT) -> None:
    results = study.trials(trial, grid(**asdict(settings)))
    study.table("variances", results)
    fits = {
        (measure, layers): analysis.decay_rate(rows["qubits"], rows[measure])
        for measure in MEASURES
        for layers, rows in results.groupby("layers")
    }
    table = [(*key, *fit) for key, fit in fits.items()]
    study.table("rates", pd.DataFrame(table, columns=["measure", "layers", "rate", "r_squared"]))
    shallow, deep = min(settings.layers), max(settings.layers)
    for measure in MEASURES:
        rate, r_squared = fits[measure, deep]
        text = f"at {deep} layers the {measure}'s variance falls as exp(−rate·qubits)"
        holds = rate >= 0.3 and r_squared >= 0.95
        study.claim(f"{text}, with a rate of 0.3 or more and R² ≥ 0.95", "exponential", rate, holds)
        text = f"at {shallow} layer(s) the decay rate of the {measure}'s variance"
        study.at_most(text, "no decay", fits[measure, shallow][0], 0.1)

    with study.figure("plateaus", 1, 2, size=(11, 3.6)) as axes:
        for axis, measure in zip(axes, MEASURES, strict=True):
            for layers, rows in results.groupby("layers"):
                label = f"{layers} layer{'s' * (layers != 1)}"
                axis.semilogy(rows["qubits"], rows[measure], "o-", label=label)
            title = f"Variance of the {measure}: rate {fits[measure, deep][0]:.2f} at {deep} layers"
            axis.set(title=title, xlabel="qubits", xticks=settings.qubits)
        drawing.legend(axes[0])
