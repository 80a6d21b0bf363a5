"""A coupled bank computes the regression that it was built from."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qdecast.dynamics import bank, ensemble, tracking, training
from qdecast.dynamics.delays import Memory
from qdecast.dynamics.readout import Readout, shot_noise
from qdecast.model.running import free_runs


def random_bank(lags, variables, seed, amplitude=0.55, keeps=()):
    rng = np.random.default_rng(seed)
    windows = rng.uniform(-0.5, 0.5, (60, (lags + len(keeps)) * variables))
    features = bank.random_features(windows, Memory(lags, keeps), 2, 4, amplitude, seed)
    weights = rng.normal(0, 0.05, (features.regressors(windows).shape[1], variables))
    return windows, features, weights


@pytest.mark.parametrize(("lags", "variables"), [(1, 1), (6, 1), (3, 3)])
def test_a_free_run_equals_a_regression_on_qiskits_expectations(lags, variables, to_qiskit):
    windows, features, weights = random_bank(lags, variables, lags)
    model = bank.in_units(bank.assemble(features, weights), np.full(variables, 7), 3.0)
    run = free_runs(model, bank.states_for(model, 7 + 3 * windows[:1]), 3)[0]
    window = windows[0]
    for row in run[1:]:
        measured = []
        for angles, state in zip(features.angles, features.states(window[None])[:, 0], strict=True):
            vector = Statevector(to_qiskit(model.circuit, angles, state))
            measured += [vector.probabilities([q]) @ [1, -1] for q in range(model.qubits)]
        expected = np.r_[measured, window, 1] @ weights
        assert row == pytest.approx(7 + 3 * expected, abs=1e-10)
        window = np.r_[expected, window[:-variables]]


@pytest.mark.parametrize("amplitude", [0.55, 3], ids=["smooth", "clipped"])
def test_a_push_moves_the_row_that_is_fed_back(amplitude):
    windows, features, weights = random_bank(3, 2, 0, amplitude)
    model = bank.assemble(features, weights)
    window, pushes = windows[:1], 0.1 * windows[1:5, :2]
    runs, _ = ensemble.pushed_runs(model, bank.states_for(model, window), pushes[None])
    for row, push in zip(runs[0], pushes, strict=True):
        assert row == pytest.approx((features.regressors(window) @ weights)[0], abs=1e-12)
        window = np.r_[row + push, window[0, :-2]][None]


def test_one_step_forecasts_follow_the_rows_and_fill_their_gaps_with_clipped_features():
    windows, features, weights = random_bank(3, 2, 0, amplitude=3)
    rows = windows[:9, :2].copy()
    rows[4], rows[5, 1] = np.nan, np.nan
    found = tracking.one_step(bank.assemble(features, weights), rows, 2)
    for row in range(3, 9):
        expected = features.regressors(rows[row - 3 : row][::-1].reshape(1, -1))[0] @ weights
        assert found[row - 3] == pytest.approx(expected, abs=1e-10)
        rows[row] = np.where(np.isnan(rows[row]), expected, rows[row])


@pytest.mark.parametrize("variables", [1, 2])
def test_the_stores_in_the_qubits_agree_with_those_worked_out_from_the_rows(variables):
    _, features, weights = random_bank(2, variables, 0, keeps=(0.5, 0.8))
    model, memory = bank.assemble(features, weights), features.memory
    assert bank.memory_of(model) == memory == Memory(2, (0.5, 0.8))
    rows = np.random.default_rng(1).uniform(-0.5, 0.5, (300, variables))
    window = np.tile(rows[0], (4, 1))
    for row in rows:
        window = np.array([row, window[0], window[1:3].mean(0), 0.2 * window[2] + 0.8 * window[3]])
    assert memory.windows(rows, np.array([299]))[0] == pytest.approx(window.ravel())
    run = tracking.synchronised(model, rows).run(steps=20).values.reshape(21, -1)[1:]
    seen = memory.windows(np.vstack([rows, run]), np.arange(299, 319))
    assert run == pytest.approx(features.regressors(seen) @ weights, abs=1e-10)


def test_an_average_of_banks_forecasts_the_mean_of_their_rows():
    (windows, *long), (_, *short) = random_bank(3, 2, 0, keeps=(0.5,)), random_bank(2, 2, 1)
    features, weights = bank.averaged([short, long])
    each = long[0].regressors(windows) @ long[1], short[0].regressors(windows[:, :4]) @ short[1]
    assert features.regressors(windows) @ weights == pytest.approx(np.mean(each, axis=0))


def test_the_readout_recovers_known_weights():
    windows, features, weights = random_bank(2, 2, 1)
    readout = Readout(features, windows, features.regressors(windows) @ weights, seed=0)
    assert readout.weights(1e-12) == pytest.approx(weights, abs=1e-8)


def test_ramps_add_up_to_the_newest_row_and_one_at_a_time_has_shot_noise():
    windows, features, _ = random_bank(3, 2, 2)
    ramps = bank.with_ramps(features, 2).regressors(windows)[:, 8:32].reshape(-1, 2, 12)
    assert 0.9 * ramps.mean(axis=2) == pytest.approx(windows[:, :2])
    assert ((abs(ramps) < 1 - 1e-9).sum(axis=2) == 1).all()


def test_training_fits_a_law_that_as_many_random_channels_cannot():
    seen, fresh = np.random.default_rng(9).uniform(-0.5, 0.5, (2, 400, 2))
    start = bank.random_features(seen, Memory(2), 2, 4, 0.55, seed=0)

    def law(windows):
        return np.sin(4 * windows[:, :1]) * windows[:, 1:]

    def error(features):
        weights = np.linalg.lstsq(features.regressors(seen), law(seen))[0]
        return np.median(abs(features.regressors(fresh) @ weights - law(fresh)))

    assert error(training.trained(start, seen, law(seen))) < error(start) / 5


def test_the_gradient_of_training_for_shots_equals_finite_differences():
    windows, start, _ = random_bank(2, 1, 3)
    targets = np.sin(3 * windows[:, :1]) * windows[:, 1:]
    noise = shot_noise(bank.with_ramps(start, 1).regressors(windows), 100)
    # Stretched, so that some states are out of reach.
    encodings = 1.3 * np.dstack([start.projections, start.centres]).reshape(2, -1)
    here = np.hstack([start.angles, encodings]).ravel()
    step = 1e-6 * np.random.default_rng(0).standard_normal(len(here))
    below, at, above = (
        training._Fit(start, here + k * step, windows, targets, noise, True) for k in (-1, 0, 1)
    )
    assert at.gradient @ step == pytest.approx((above.loss - below.loss) / 2, rel=1e-4)
