import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qdecast import QDE
from qdecast.devices import run_on_device, wukong_noise
from qdecast.training.fine_tuning import fine_tune
from qdecast.training.parameter_shift import shift_gradient


def shared_angles():
    a, b, circuit = Parameter("a"), Parameter("b"), QuantumCircuit(3)
    circuit.cry(2 * a - b, 0, 2)
    circuit.rxx(a + 0.4, 1, 2)
    return circuit


@pytest.mark.parametrize("mode", ["free", "one-step"])
@pytest.mark.parametrize("ansatz", ["ry", "hea", "tiea", shared_angles()])
@pytest.mark.parametrize(
    ("data", "driven", "noise"), [(2, False, None), (1, True, wukong_noise(3))]
)
def test_the_exact_gradient_is_the_engines(ansatz, mode, data, driven, noise):
    rng = np.random.default_rng(0)
    model = QDE(memory=3 - data, data=data, channels=2, ansatz=ansatz, layers=2)
    model.parameters += rng.normal(0, 0.05, len(model.parameters))
    y = rng.uniform(-0.5, 0.5, (8, data))
    y[3, 0] = np.nan
    given = {"inputs": rng.uniform(-1, 1, 8) if driven else None, "mode": mode}
    loss, gradient = model.loss_and_gradient(model.parameters, y, noise=noise, **given)
    shifted = shift_gradient(model, y, noise, **given)
    assert shifted.loss == pytest.approx(loss, abs=1e-12)
    assert shifted.gradient == pytest.approx(gradient, abs=1e-10)


def test_states_at_the_edge_give_the_engines_gradient(wave):
    model, y = wave.replace(states=[1, 0]), [-1, -0.5, 0.2]
    _, gradient = model.loss_and_gradient(model.parameters, y)
    assert shift_gradient(model, y).gradient == pytest.approx(gradient, abs=1e-10)


def test_shots_give_the_gradient_roughly_and_runs_are_counted(wave):
    y = 0.4 * np.cos(0.4 * np.arange(11))
    _, gradient = wave.loss_and_gradient(wave.parameters, y)
    shifted = shift_gradient(wave, y, shots=10**6, seed=0)
    assert 0 < np.linalg.norm(shifted.gradient - gradient) < 0.03 * np.linalg.norm(gradient)
    assert (shifted.circuits, shifted.paper_circuits) == (10 * (1 + 4 + 4), 4 * 3 * 10 * 2)
    assert shifted.shots == 90 * 10**6


def test_an_sdk_gives_the_same_gradient(wave):
    y = [0.4, 0.1, -0.2]
    _, gradient = wave.loss_and_gradient(wave.parameters, y)
    shifted = shift_gradient(wave, y, "pennylane:default.qubit")
    assert shifted.gradient == pytest.approx(gradient, abs=1e-10)


@pytest.mark.parametrize("shots", [None, 100_000])
def test_fine_tuning_learns_a_devices_errors(wave, shots):
    y, options = wave.run(steps=20).values, {"mitigate": False, "shots": shots, "seed": 0}
    tuned = fine_tune(wave, y, "wukong-sim", **options)
    before, after = (
        np.mean((run_on_device(model, "wukong-sim", steps=20, mitigate=False).values - y) ** 2)
        for model in (wave, tuned.model)
    )
    assert after < before / 50
    assert tuned.loss == tuned.history.min() < tuned.history[0] / 50


def test_a_forecaster_is_tuned_through_its_calibration_and_left_as_it_was(cosine):
    exact = cosine.predict(25)["forecast"]
    tuned = cosine.fine_tune(25, device="wukong-sim")
    before, after = (
        abs(model.predict(25, device="wukong-sim")["forecast"] - exact).max()
        for model in (cosine, tuned)
    )
    assert after < before / 3
    assert cosine.predict(25)["forecast"].equals(exact)
    assert abs(tuned.predict(25)["forecast"] - exact).max() < 0.01
