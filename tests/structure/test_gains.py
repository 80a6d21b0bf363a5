"""The filter that takes in new rows without training."""

import numpy as np
import pytest

from qdecast.forecasting.structure.search import find_modes

T = np.arange(1500.0)
WAVE = np.sin(2 * np.pi * T / 24)


def filtered(modes, rows):
    """The amplitudes after the rows, and each row's error."""
    amplitudes, errors = modes.amplitudes, []
    for row in rows:
        amplitudes = amplitudes * modes.eigenvalues
        errors.append(row - modes.intercept - amplitudes.real.sum())
        amplitudes = amplitudes + modes.gains * errors[-1]
    return amplitudes, np.array(errors)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("past", [0 * T - 5, WAVE, T % 7 - 3, T / 100 + WAVE])
def test_a_level_shift_is_followed(rng, predict, closed_loop_radius, past, noise):
    modes, _ = find_modes(past[:500] + rng.normal(0, noise, 500))
    amplitudes, _ = filtered(modes, past[500:600] + 2)
    assert closed_loop_radius(modes) < 1
    assert np.abs(predict(modes, 200, amplitudes) - past[600:800] - 2).mean() < 0.3


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_new_amplitude_and_phase_are_followed(rng, predict, noise):
    modes, _ = find_modes(WAVE[:500] + rng.normal(0, noise, 500))
    changed = 2 * np.sin(2 * np.pi * T / 24 + 1)
    amplitudes, _ = filtered(modes, changed[500:800])
    assert np.abs(predict(modes, 100, amplitudes) - changed[800:900]).mean() < 0.2


@pytest.mark.parametrize("pole", [0, 0.6, 0.95])
def test_one_step_errors_are_near_the_least_possible(red_noise, closed_loop_radius, pole):
    y = 5 * WAVE + red_noise(len(T), pole)
    modes, _ = find_modes(y[:700], calendar=(24, 168))
    assert closed_loop_radius(modes) < 1
    assert filtered(modes, y[700:])[1].std() < 1.1  # the shocks themselves have 1
