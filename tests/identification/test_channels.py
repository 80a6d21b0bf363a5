"""The sparse kernels against the engine and Qiskit, and the pieces of training."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from scipy.signal import lfilter

from qdecast import QDE
from qdecast.forecasting.gaps import fade_inputs
from qdecast.identification.cell import Cell
from qdecast.identification.descent import folds_of, resonance
from qdecast.identification.ensemble import Member, best_members
from qdecast.identification.polynomial import polynomial_of
from qdecast.identification.scales import InputScale
from qdecast.identification.screen import screen


def random_channel(cell, rng):
    parameters = cell.start(rng.normal(0, 0.35, (cell.memory + 1, cell.qubits + 1)), rng)
    parameters[: 2 * cell.qubits] = rng.normal(0, 0.7, 2 * cell.qubits)
    return cell.starting_at(parameters, rng.uniform(-0.5, 0.5, cell.memory))


@pytest.mark.parametrize(("qubits", "layers"), [(2, 1), (4, 3), (8, 2)])
def test_the_polynomial_is_what_qiskit_measures(qubits, layers, to_qiskit):
    qde = QDE(qubits - 1, ansatz="ry", layers=layers, seed=qubits)
    z, terms = np.random.default_rng(0).uniform(-1, 1, qubits), polynomial_of(qde.circuit)
    factors = np.where(terms.states, z, np.where(terms.roots, np.sqrt(1 - z**2), 1)).prod(axis=1)
    measured = np.bincount(terms.qubits, terms.coefficients(qde.angles[0]) * factors)
    state = Statevector(to_qiskit(qde.circuit, qde.angles[0], z))
    assert measured == pytest.approx([state.probabilities([q]) @ [1, -1] for q in range(qubits)])


@pytest.mark.parametrize("seed", [1, 2])
def test_a_run_is_the_engines_and_its_jacobian_matches_differences(seed):
    rng, cell = np.random.default_rng(seed), Cell(5 - seed, 1 + seed)
    parameters, inputs = random_channel(cell, rng), rng.uniform(-1, 1, (40, cell.inputs))
    # Exact zeros and ones are where a derivative by division could fail.
    parameters[[0, -1]], inputs[5:7, 0] = 0, [0, 1]
    bank = cell.bank([parameters])
    expected = bank.run(inputs=np.vstack([inputs[:1], inputs])).values[1:]
    assert cell.run(parameters, inputs)[:, -1] == pytest.approx(expected, abs=1e-12)
    assert np.array_equal(cell.channels_of(bank)[0], parameters)

    noise, steps = rng.normal(0, 0.05, (40, cell.qubits)), 1e-6 * np.eye(len(parameters))
    runs = np.array([[cell.run(parameters + s, inputs, noise) for s in (d, -d)] for d in steps])
    found = cell.jacobian(parameters, inputs, cell.run(parameters, inputs, noise), noise)
    assert found == pytest.approx((runs[:, 0, :, -1] - runs[:, 1, :, -1]).T / 2e-6, abs=1e-6)


def test_the_filter_of_a_linear_channel_is_kalmans():
    cell, rng = Cell(1, 1), np.random.default_rng(0)
    parameters = np.r_[np.zeros(4), 0.9, 0.1, 0, 0.8, 0, 0, 0]
    u, y = rng.uniform(-0.5, 0.5, 60), rng.normal(0, 0.05, 60)
    y[20:25] = np.nan
    wander = 3 * np.mean(np.diff(lfilter([0.1], [1, -0.9], u)) ** 2)
    x, variance, expected = 0.0, 0.0, []
    for push, value in zip(u, y, strict=True):
        expected.append(0.8 * x)
        if not np.isnan(value):
            gain = 0.8 * variance / (0.64 * variance + 0.1**2)
            x, variance = x + gain * (value - 0.8 * x), variance * (1 - 0.8 * gain)
        x, variance = 0.9 * x + 0.1 * push, 0.81 * variance + wander
    assert cell.track(parameters, u[:, None], y, 0.1, 3)[:, -1] == pytest.approx(expected)


def test_a_member_that_tips_over_on_unseen_inputs_gets_no_weight():
    stressed = [np.zeros(9), np.full(9, 0.01), np.full(9, -0.01), np.ones(9), np.zeros(9)]
    losses = [1.1e-3, 1.2e-3, 1.2e-3, 1e-3, 1e-1]
    members = [Member(None, None, k, losses[k], None, stressed[k]) for k in range(5)]
    weights = {one.fold: one.weight for one in best_members(members, 5)}
    assert weights[3] < 1e-4 and weights[4] < 1e-3 and sum(weights.values()) == pytest.approx(1)


def test_no_fold_hides_one_season_of_three_years():
    folds = folds_of(np.zeros(3 * 365)).reshape(3, 365)
    assert (np.diff(np.sort(folds, axis=0), axis=0) != 0).all()


def test_a_resonance_is_found_and_a_store_has_none():
    u, pole = np.random.default_rng(0).normal(size=500), 0.95 * np.exp(0.7j)
    y = lfilter([1], np.poly([pole, pole.conjugate()]), u)
    assert resonance(y, u[:, None]) == pytest.approx(pole)
    assert resonance(lfilter([1], np.poly([0.9, 0.5]), u), u[:, None]) is None


def test_the_screen_passes_a_memory_and_nothing_else():
    rng = np.random.default_rng(0)
    u, noise = rng.normal(size=(1500, 30)), rng.normal(0, 0.1, 1500)
    found = screen(lfilter([1], [1, -0.9], u[:, 17]) + noise, u, [7, 365.25])
    assert found.promising and found.inputs[0] == 17 and len(found.inputs) <= 4
    day = np.sin(2 * np.pi * np.arange(1500) / 24)
    u[:, 0] = day + 0.2 * u[:, 0]
    for y in (noise, noise.cumsum(), 2 * u[:, 1] + noise, np.roll(day, 5) + noise):
        assert not screen(y, u[:, :3], [24, 168]).promising


@pytest.mark.parametrize("compressed", [False, True])
def test_an_input_leaves_room_for_records(compressed):
    rain = np.random.default_rng(0).gamma(0.3, 9, 500)
    scale = InputScale.of(rain, compressed)
    ends = np.array([rain.min(), rain.max(), 1e9])
    assert scale.encode(ends) == pytest.approx([-0.8, 0.8, 1])


def test_a_storm_does_not_last_through_a_gap():
    rain = np.r_[np.random.default_rng(0).gamma(0.3, 9, 500), 80, np.full(9, np.nan)]
    level = np.r_[np.linspace(0, 1, 501), np.full(9, np.nan)]
    filled = fade_inputs(np.column_stack([rain, level]))
    assert filled[-8] == pytest.approx([np.nanmean(rain), 1], rel=0.1)
