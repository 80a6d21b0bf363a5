import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit.quantum_info import Statevector
from typer.testing import CliRunner

from qdecast import QDE, Forecaster, Noise, QdecastError, QdecastWarning
from qdecast.cli.main import app
from qdecast.devices import run_on_device
from qdecast.devices.protocol import Job
from qdecast.devices.providers.simulated import SimulatedDevice
from qdecast.transforms import Transform

IDEAL = Noise()


class Watched(SimulatedDevice):
    def __init__(self):
        super().__init__()
        self.jobs = []

    def submit(self, job):
        self.jobs.append(job)
        return super().submit(job)


@pytest.fixture(scope="module")
def panel():
    """A daily series modelled in logs, and an hourly one a thousand times smaller."""
    t = np.arange(400)
    series = {
        "load": ("D", 7 + 0.5 * np.cos(0.9 * t)),
        "tide": ("h", np.cos(0.5 * t) + 0.1 * np.cos(1.3 * t)),
    }
    parts = [
        pd.DataFrame({"unique_id": name, "ds": pd.date_range("2020", periods=400, freq=f), "y": y})
        for name, (f, y) in series.items()
    ]
    model = Forecaster().fit(pd.concat(parts))
    # Set here, so that these tests don't depend on when a fit chooses logs.
    logs = model._series[0]
    assert logs.transform == "identity"
    history = replace(logs.history, values=np.exp(logs.history.values))
    model._series[0] = replace(logs, history=history, transform=Transform.LOG)
    return model


def test_shots_follow_the_joint_distribution_of_the_bits(to_qiskit):
    model, state = QDE(memory=2, layers=3, seed=1), np.array([0.2, -0.5, 0.1])
    (counts,) = SimulatedDevice().submit(Job(model.circuit, model.angles, state[None], 10**8, 0))
    chances = Statevector(to_qiskit(model.circuit, model.angles[0], state)).probabilities()
    assert [counts[outcome] / 1e8 for outcome in range(8)] == pytest.approx(chances, abs=3e-4)


@pytest.mark.parametrize("mitigate", [False, True])
def test_the_predicted_error_is_the_spread_at_100_000_shots(cosine, miss, mitigate):
    options = {"device": IDEAL, "shots": 100_000, "mitigate": mitigate}
    runs = np.array([miss(cosine, seed=seed, **options) for seed in range(50)])
    predicted = cosine.dry_run(25, **options).errors["y"]
    assert np.sqrt(np.mean(runs**2, axis=0)) == pytest.approx(predicted, rel=0.35)


def test_a_tolerance_holds_in_each_series_own_units(panel, miss):
    options = {"device": IDEAL, "tolerance": 0.5}
    errors = panel.dry_run("1d", **options).errors
    assert [len(errors[name]) for name in ("load", "tide")] == [1, 24]
    plan = panel.dry_run(6, **options)
    assert 0.4 < plan.errors["load"].max() <= 0.5
    assert plan.errors["tide"].max() <= 0.5
    runs = np.array([miss(panel, 6, seed=seed, **options) for seed in range(30)])
    predicted = np.concatenate(list(plan.errors.values()))
    assert np.sqrt(np.mean(runs**2, axis=0)) == pytest.approx(predicted, rel=0.45)


def test_one_job_a_step_carries_every_series_until_it_ends(panel):
    device = Watched()
    table = panel.predict("1d", device=device, shots=10**9, mitigate=False, seed=0)
    assert table["forecast"].to_numpy() == pytest.approx(
        panel.predict("1d")["forecast"], 2e-3, 2e-3
    )
    sizes = [job.executions for job in device.jobs]
    assert len(sizes) == 24
    assert sizes[0] > sizes[1] == sizes[-1]
    assert sum(sizes) == panel.dry_run("1d", device=device, shots=10**9, mitigate=False).shots


def test_a_driven_joint_model_runs_and_its_error_is_predicted():
    t = np.arange(70)
    table = pd.DataFrame({"a": 5 * np.cos(0.4 * t), "b": np.sin(0.4 * t), "u": np.cos(0.15 * t)})
    shape, training = QDE(data=2, layers=2), {"starts": 1, "iterations": 10}
    model = Forecaster(model=shape, inputs=["u"], joint=True, training=training).fit(table[:60])
    given = {"inputs": table[["u"]][60:].to_numpy()}
    exact = model.predict(10, **given)["forecast"].to_numpy()
    options = {"device": IDEAL, "shots": 10**7, **given}
    runs = [model.predict(10, seed=seed, **options)["forecast"] - exact for seed in range(40)]
    errors = model.dry_run(10, **options).errors
    assert np.std(runs, axis=0) == pytest.approx(np.r_[errors["a"], errors["b"]], rel=0.4)


def test_shots_go_where_the_weight_is(wave):
    model = QDE(ansatz="ry", channels=3).replace(angles=wave.angles, states=wave.states)
    model.angles[:, 0] += [0, 1e-6, 2e-6]
    model.readout, device = [[3], [1], [0]], Watched()
    run_on_device(model, device, steps=5, shots=1000, mitigate=False)
    job = device.jobs[0]
    shots = [job.shots * (job.angles[:, 0] == angle).sum() for angle in model.angles[:, 0]]
    assert shots == pytest.approx([1500, 500, 0], rel=0.4)
    assert sum(shots) == pytest.approx(2000, abs=5)


def test_noise_that_would_swamp_the_forecast_is_announced(cosine):
    with pytest.warns(QdecastWarning, match="swamps the forecast of 'y'"):
        cosine.dry_run(25, device=IDEAL, shots=100)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cosine.dry_run(25, device=IDEAL, shots=100_000)


def test_intervals_take_in_shot_noise_as_the_calibration_amplifies_it(cosine):
    exact, inside = cosine.predict(10)["forecast"], []
    for seed in range(60):
        table = cosine.predict(10, 80, device=Noise(depolarizing=0.5), shots=100_000, seed=seed)
        inside.append(exact.between(table["lo-80"], table["hi-80"]))
    assert 0.7 < np.mean(inside) < 0.9


def test_the_command_line_plans_runs_and_exports(cosine):
    cosine.save("model.json")

    def command(line, code=0):
        result = CliRunner().invoke(app, line.split())
        assert result.exit_code == code, result.output
        return result

    start = "predict model.json --horizon 25 "
    plan = cosine.dry_run(25, device="wukong-sim", tolerance=0.02)
    printed = command(start + "--device wukong-sim --tolerance 0.02 --dry-run").stdout
    assert printed == f"{plan}\n"
    assert (plan.depth, plan.two_qubit_gates, plan.jobs) == (4, 1, 26)
    command(start + "--device wukong-sim --shots 500 --seed 3 --no-mitigate --out out.csv")
    expected = cosine.predict(25, device="wukong-sim", shots=500, seed=3, mitigate=False)
    assert pd.read_csv("out.csv")["forecast"].to_numpy() == pytest.approx(expected["forecast"])
    for bad in (
        "--dry-run",
        "--device are",
        "--device aer --qubits a,b",
        "--device aer --journal model.json",
    ):
        command(start + bad, code=2)

    command("export model.json --out circuits --format originir")
    channel = json.loads(Path("circuits/recipe.json").read_text())["channels"][0]
    lines = (Path("circuits") / channel["originir"]).read_text().splitlines()
    assert lines[3] == f"RY q[1],({np.arccos(channel['state'][1])})"


@pytest.mark.parametrize("transform", [Transform.SQRT, Transform.INCREMENTS])
def test_a_tolerance_holds_for_roots_and_running_totals(miss, transform):
    model = Forecaster().fit(30 + 5 * np.cos(0.5 * np.arange(80)))
    (fit,) = model._series
    assert fit.transform == "identity"
    history = replace(fit.history, values=transform.invert(fit.history.values))
    model._series[0] = replace(fit, history=history, transform=transform)
    options = {"device": IDEAL, "tolerance": 0.5}
    predicted = model.dry_run(6, **options).errors["y"]
    assert 0.4 < predicted.max() <= 0.5
    runs = np.array([miss(model, 6, seed=seed, **options) for seed in range(15)])
    # A running total's is an upper bound.
    assert 0.5 < np.sqrt(np.mean(runs**2 / predicted**2)) < 1.3


def test_a_horizon_that_is_out_of_reach_is_priced_as_far_as_it_can_be(cosine):
    whole = cosine.dry_run(200, device=IDEAL, shots=10**12, mitigate=False).errors["y"]
    for aim in ({"seconds": 100}, {"tolerance": whole[100]}):
        with pytest.warns(QdecastWarning, match=r"for the first \d+ step"):
            plan = cosine.dry_run(200, device=IDEAL, mitigate=False, **aim)
        assert 20 < plan.jobs == len(plan.errors["y"]) < 120
        assert plan.seconds <= aim.get("seconds", np.inf)
        assert plan.error <= aim.get("tolerance", np.inf)
        with pytest.raises(QdecastError, match="shorter horizon"):
            cosine.predict(200, device=IDEAL, mitigate=False, **aim)
