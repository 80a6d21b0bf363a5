"""Other encodings, observables and delays, and the one-step mode, on devices."""

import numpy as np
import pytest

from qdecast import QDE, Noise
from qdecast.devices import rollout, run_on_device, wukong_noise
from qdecast.devices.options import Options
from qdecast.devices.planning import shot_noise
from qdecast.devices.workload import Forecast, Task, Workload

from .mocks import Line

KINDS = {
    "reuploaded": {"encoding": "zz", "reupload": True, "layers": 2},
    "observables": {"observables": ["ZI", "XZ", "YY", "IX", "ZZ"]},
    "delays": {"delays": 1},
    "product": {"ansatz": "product"},
    "all": {"encoding": "linear", "observables": ["XZI", "IZY", "IIZ", "ZII"], "delays": 1},
}


def build(kind):
    model, rng = QDE(channels=2, seed=1, **KINDS[kind]), np.random.default_rng(0)
    states = rng.uniform(-0.6, 0.6, model.states.shape)
    return model.replace(matrix=rng.uniform(-0.45, 0.45, model.matrix.shape), states=states)


def forecast(model, steps):
    return Forecast((Task.of(model, np.empty((steps + 1, 0))),))


@pytest.mark.parametrize("kind", KINDS)
def test_shots_give_the_engines_run_under_the_same_noise(kind):
    model = build(kind)
    exact = model.run(steps=3, noise=wukong_noise(model.qubits)).states
    for shots in (None, 10**11):
        run = run_on_device(model, "wukong-sim", steps=3, shots=shots, mitigate=False, seed=0)
        assert run.states == pytest.approx(exact, abs=3e-5)


@pytest.mark.parametrize(
    ("device", "options", "within"),
    [
        ("aer", {"shots": 4000}, 0.05),
        ("origin:local", {"shots": 4000}, 0.05),
        ("pennylane:default.qubit", {}, 1e-10),
    ],
)
def test_the_sdks_agree(device, options, within):
    model = build("all")
    run = run_on_device(model, device, steps=2, mitigate=False, seed=0, **options)
    assert run.states == pytest.approx(model.run(steps=2).states, abs=within)


def test_a_fake_chip_runs_them_side_by_side():
    for kind, qubits in (("reuploaded", None), ("product", [[0, 3], [4, 1]])):
        model = build(kind)
        run = run_on_device(model, "ibm:fake_manila", steps=2, shots=10**5, qubits=qubits, seed=0)
        assert run.states == pytest.approx(model.run(steps=2).states, abs=0.03)


@pytest.mark.parametrize("kind", KINDS)
def test_the_calibration_undoes_a_loss_of_contrast_and_is_saved(kind):
    model = build(kind)
    for _ in range(2):
        run = run_on_device(model, Noise(depolarizing=0.3), steps=4, calibration="saved.json")
        assert run.states == pytest.approx(model.run(steps=4).states, abs=1e-5)


@pytest.mark.parametrize("kind", ["observables", "all"])
@pytest.mark.parametrize("mitigate", [False, True])
def test_the_dry_run_predicts_the_spread(kind, mitigate):
    model, options = build(kind), Options(shots=10**6, mitigate=mitigate)
    predicted = rollout.dry_run([forecast(model, 3)], Noise(), options).errors["y[0]"]
    runs = [
        run_on_device(model, Noise(), steps=3, shots=10**6, mitigate=mitigate, seed=seed).values
        for seed in range(30)
    ]
    assert np.std(runs, axis=0)[1:] == pytest.approx(predicted, rel=0.4)


def test_circuits_with_different_bases_share_a_chip_and_are_priced(wave):
    rich, device, options = build("observables"), Line(8), Options(seconds=10**6, seed=0, yes=True)
    both = [forecast(wave, 2), forecast(rich, 2)]
    plan, outcome = rollout.dry_run(both, device, options), rollout.roll_out(both, device, options)
    for model, values in zip((wave, rich), outcome.outputs, strict=True):
        assert values[:, 0] == pytest.approx(model.run(steps=2).values[1:], abs=0.02)
    assert plan.circuits == sum(len(job.states) for job in device.jobs)
    assert plan.shots == sum(job.executions for job in device.jobs)


@pytest.mark.parametrize("mode", ["free", "one-step"])
def test_the_truth_is_fed_back_as_the_engine_does(mode):
    model, y, noise = build("delays"), [0.3, -0.2, np.nan, 0.5], Noise(depolarizing=0.1)
    run = run_on_device(model, noise, y=y, steps=5, mode=mode, mitigate=False)
    exact = model.run(y, steps=5, mode=mode, noise=noise)
    assert run.values == pytest.approx(exact.values, abs=1e-12)
    assert run.end.states == pytest.approx(exact.end.states, abs=1e-12)


def test_feeding_back_the_truth_keeps_the_predicted_noise_from_growing(wave):
    model = QDE(ansatz="ry", channels=2).replace(angles=wave.angles, states=wave.states)
    y = model.run(steps=12).values
    work = Workload([Forecast((Task.of(model, np.empty((13, 0)), y[:, None]),))], segment=1)
    predicted = np.sqrt(shot_noise.variances(work, None)[0].stepping.sum(axis=(1, 2)) / 10**6)
    options = {"y": y, "mode": "one-step", "shots": 10**6, "mitigate": False}
    runs = [run_on_device(model, Noise(), seed=seed, **options).values - y for seed in range(20)]
    assert np.sqrt(np.mean(np.square(runs)[:, 1:] / predicted**2)) == pytest.approx(1, abs=0.15)
    assert predicted[-1] < 1.3 * predicted[0]
