"""Driven banks, coupled banks and series with several banks, through the one recurrence."""

import numpy as np
import pandas as pd
import pytest

from qdecast import Forecaster, Noise
from qdecast.devices import rollout, run_on_device
from qdecast.devices.options import Options
from qdecast.devices.workload import Forecast, Task
from qdecast.model.coupled import CoupledQDE
from qdecast.training.parameter_shift import shift_gradient

from .mocks import Line

MISREAD = Noise(depolarizing=0.1, readout=[[0.97, 0.08], [0.03, 0.92]])


@pytest.fixture(scope="module")
def load():
    """A cycle and a response to an input: the model, and the input's future."""
    t, rng = np.arange(306), np.random.default_rng(0)
    heat = rng.uniform(-1, 1, len(t))
    y = 3 * np.cos(0.5 * t) + 2 * heat + heat**2 + rng.normal(0, 0.05, len(t))
    model = Forecaster(inputs=["heat"]).fit(pd.DataFrame({"y": y, "heat": heat})[:300])
    assert len(model.banks["y"]) > 1
    return model, {"inputs": heat[300:, None]}


@pytest.fixture
def coupled():
    rng, model = np.random.default_rng(0), CoupledQDE(memory=2, channels=3, rank=2, ansatz="ry")
    model.scatter = rng.normal(0, 0.15, model.scatter.shape)
    return model.replace(matrix=0.5 * np.eye(3), readout=[[1], [0], [0]])


def test_all_banks_of_a_series_are_measured_and_add_up(load, miss):
    model, given = load
    assert abs(miss(model, 6, device=MISREAD, **given)).max() < 1e-6
    assert abs(miss(model, 6, device=MISREAD, mitigate=False, **given)).max() > 0.5


def test_all_banks_share_each_job_on_a_chip(load, miss):
    (model, given), device = load, Line()
    options = {"device": device, "seconds": 600, "yes": True, "seed": 0, **given}
    predicted = model.dry_run(6, **options).errors["y"]
    assert (abs(miss(model, 6, **options)) < 4 * predicted).all()
    assert predicted.max() < 0.1
    assert len(device.jobs) == 8  # the probe, the calibration and the steps


def test_banks_of_different_widths_share_a_chip(wave, coupled):
    tasks, device = tuple(Task.of(model, np.empty((4, 0))) for model in (wave, coupled)), Line()
    outcome = rollout.roll_out([Forecast(tasks)], device, Options(seconds=10**7, seed=0, yes=True))
    exact = wave.run(steps=3).values + coupled.run(steps=3).values
    assert outcome.outputs[0][:, 0] == pytest.approx(exact[1:], abs=1e-3)
    groups = [part.qubits for part in device.jobs[-1].parts]
    assert {len(group) for group in groups} == {2, 3}
    assert len(set().union(*groups)) == sum(map(len, groups)) >= 20


def test_all_banks_are_fine_tuned(load):
    model, given = load
    exact, options = model.predict(6, **given)["forecast"], {"device": MISREAD, "mitigate": False}
    before, after = (
        abs(one.predict(6, **options, **given)["forecast"] - exact).max()
        for one in (model, model.fine_tune(6, **options, **given))
    )
    assert after < before / 5


def test_a_coupled_bank_runs_is_calibrated_and_has_the_engines_gradient(coupled):
    raw = run_on_device(coupled, MISREAD, steps=8, mitigate=False)
    assert raw.states == pytest.approx(coupled.run(steps=8, noise=MISREAD).states, abs=1e-12)
    exact = coupled.run(steps=8).values
    assert run_on_device(coupled, MISREAD, steps=8).values == pytest.approx(exact, abs=1e-6)
    _, gradient = coupled.loss_and_gradient(coupled.parameters, exact + 0.1)
    assert shift_gradient(coupled, exact + 0.1).gradient == pytest.approx(gradient, abs=1e-10)


def test_the_noise_that_a_coupled_bank_passes_between_channels_is_predicted(coupled):
    coupled.matrix = 0
    forecast = Forecast((Task.of(coupled, np.empty((5, 0))),))
    predicted = rollout.dry_run([forecast], Noise(), Options(shots=10**5)).errors["y[0]"]
    runs = [run_on_device(coupled, Noise(), steps=4, shots=10**5, seed=s).values for s in range(40)]
    assert np.std(runs, axis=0)[1:] == pytest.approx(predicted, rel=0.35)
