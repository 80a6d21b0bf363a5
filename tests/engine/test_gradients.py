import numpy as np
import pytest

from qdecast.circuits.noise import Noise
from qdecast.engine.simulator import Simulator
from qdecast.errors import QdecastError
from qdecast.model.coupled import CoupledQDE
from qdecast.model.qde import QDE

NOISE = Noise(depolarizing=0.02, gate_depolarizing=0.01, t1=50, t2=30, gate_time=1, cz_time=2)


def on_path(model, path):
    model._exact = Simulator(model.circuit, path=path)
    return model


@pytest.mark.parametrize("path", ["tensor", "statevector"])
@pytest.mark.parametrize("ansatz", ["ry", "hea", "tiea"])
@pytest.mark.parametrize("mode", ["free", "one-step"])
@pytest.mark.parametrize("memory", [1, 2, 3])
def test_derivatives_equal_finite_differences(against_differences, path, ansatz, mode, memory):
    model = on_path(QDE(memory, 1, channels=2, ansatz=ansatz, layers=2, seed=memory), path)
    y = 0.5 * np.cos(0.4 * np.arange(8))
    y[4] = np.nan
    against_differences(model, y, mode=mode)


@pytest.mark.parametrize("noise", [None, NOISE])
def test_derivatives_with_inputs_two_outputs_and_noise(against_differences, noise):
    rng = np.random.default_rng(1)
    y = rng.uniform(-0.5, 0.5, (10, 2))
    y[3, 0] = y[6] = np.nan
    options = {"inputs": rng.uniform(-1, 1, 10), "mode": "one-step", "noise": noise}
    against_differences(QDE(1, 2, channels=2, layers=2), y, **options)


@pytest.mark.parametrize(
    ("path", "mode", "noise", "driven"),
    [
        ("tensor", "free", None, False),
        ("tensor", "one-step", NOISE, True),
        ("statevector", "one-step", None, False),
    ],
)
def test_derivatives_of_coupled_channels(against_differences, path, mode, noise, driven):
    rng = np.random.default_rng(4)
    model = on_path(CoupledQDE(1, 2, channels=3, rank=2, ansatz="ry", layers=2), path)
    model.scatter = rng.normal(0, 1.5, model.scatter.shape)
    y = rng.uniform(-0.5, 0.5, (7, 2))
    y[3, 0] = y[5] = np.nan
    options = {"inputs": rng.uniform(-1, 1, 7) if driven else None, "mode": mode, "noise": noise}
    assert (abs(model.run(y, **options).states) == 1).any()
    against_differences(model, y, **options)


@pytest.mark.parametrize("angle", [0.0, np.pi, np.pi / 2])
def test_the_state_vector_is_exact_where_euler_angles_are_singular(angle):
    model, y = QDE(3, layers=2).replace(angles=angle), 0.5 * np.cos(np.arange(5))
    wanted = model.jacobian(model.parameters, y)
    assert on_path(model, "statevector").jacobian(model.parameters, y) == pytest.approx(wanted)


def test_derivatives_where_the_sweeps_are_too_many_to_keep():
    model, y = QDE(channels=1500, layers=2).replace(readout=1e-3), 0.5 * np.cos(np.arange(4))
    errors = model.run(y).values - y
    step = 1e-6 * np.random.default_rng(0).normal(size=model.parameters.shape)
    ahead = model.replace(parameters=model.parameters + step).run(y).values - y
    rise = np.mean(ahead[1:] ** 2) - np.mean(errors[1:] ** 2)
    assert model.loss_and_gradient(model.parameters, y)[1] @ step == pytest.approx(rise, rel=1e-3)


def test_derivatives_through_a_wide_evolution(against_differences):
    against_differences(QDE(7, 1, ansatz="tiea"), np.array([0.3, -0.2, 0.1]))


def test_derivatives_where_the_state_is_clipped(against_differences):
    model = QDE(channels=2, seed=3).replace(matrix=3 * np.eye(2))
    y = np.array([0.2, 3.0, -0.4, 0.1, -2.5, 0.3])
    assert (np.abs(model.run(y, mode="one-step").states) == 1).any()
    against_differences(model, y, mode="one-step")


@pytest.mark.parametrize("path", ["tensor", "statevector"])
@pytest.mark.parametrize("edge", [1.0, -1.0, 1 - 1e-16])
def test_derivatives_are_finite_at_the_poles(path, edge):
    model = on_path(QDE(2, 1, layers=2).replace(states=edge), path)
    y = np.full(50, edge)
    for mode in ("free", "one-step"):
        loss, gradient = model.loss_and_gradient(model.parameters, y, mode=mode)
        assert np.isfinite([loss, *gradient]).all() and gradient.any()
        assert np.isfinite(model.jacobian(model.parameters, y, mode=mode)).all()


@pytest.mark.parametrize("seed", range(5))
def test_derivatives_of_long_chaotic_runs_stay_finite(seed):
    model = QDE(2, 1, layers=3, seed=seed).replace(matrix=2.5 * np.eye(3))
    y = np.zeros(5000)
    assert np.isfinite(model.loss_and_gradient(model.parameters, y)[1]).all()
    assert np.isfinite(model.jacobian(model.parameters, y)).all()


@pytest.mark.parametrize("place", [0, 4, -1])
@pytest.mark.parametrize("bad", [np.inf, -np.inf, np.nan])
def test_a_gradient_refuses_parameters_that_are_not_finite(place, bad):
    model = QDE()
    parameters = model.parameters.copy()
    parameters[place] = bad
    with pytest.raises(QdecastError, match="parameters must be finite"):
        model.loss_and_gradient(parameters, np.zeros(6))


@pytest.mark.parametrize("row", [0, 2, 5])
def test_a_gradient_refuses_infinite_targets(row):
    model, y = QDE(), np.zeros(6)
    y[row] = -np.inf
    with pytest.raises(QdecastError, match="infinite"):
        model.loss_and_gradient(model.parameters, y)
