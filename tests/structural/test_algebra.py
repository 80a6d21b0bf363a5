"""The fast products and solves, against dense matrices."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from qdecast.structural import components
from qdecast.structural.candidates import side_by_side
from qdecast.structural.detection.regression import FREE, Sinusoids, fit_sinusoids
from qdecast.structural.filter import run_filter
from qdecast.structural.powers import Powers


@pytest.mark.parametrize("length", [1, 2, 49, 50, 333])
def test_powers(rng, length):
    rates = -rng.random(5) / 20 + 3j * rng.random(5)
    table = np.exp(np.outer(np.arange(length) + 2.5, rates))
    amplitudes, values = rng.normal(size=10).view(complex), rng.normal(size=length)
    powers = Powers(rates, length, start=2.5)
    np.testing.assert_allclose(powers.combine(amplitudes), (table @ amplitudes).real, atol=1e-11)
    np.testing.assert_allclose(powers.project(values), values @ table, atol=1e-11)


def test_sinusoids_match_weighted_least_squares(rng):
    t, frequencies = np.arange(200) - 99.5, np.array([0.03, 0.036, 0.2])
    z, weights = rng.normal(size=200), rng.random(200)
    angles = 2 * np.pi * np.outer(t, frequencies)
    design = np.c_[np.cos(angles), np.sin(angles), t**0, t]
    best = np.linalg.lstsq(design * weights[:, None] ** 0.5, z * weights**0.5)[0]
    _, residual = fit_sinusoids(z, weights, Sinusoids.none().plus(frequencies, FREE))
    np.testing.assert_allclose(residual, z - design @ best, atol=1e-3)


PROCESS = components.total(
    [
        components.autoregression(2.0, 15.0),
        components.damped_trend(0.01, 20.0, 300.0),
        components.cycles([1 / 7, 0.31, 0.5], [1.0, 0.5, 0.2], 40.0),
        components.cycles(0.05, 1.0),
        components.white_noise(0.3),
    ]
)


def test_the_filter_forecasts_as_a_gaussian_process_does(rng):
    covariance = toeplitz(PROCESS.covariance(110))
    z = 0.5 * np.linalg.cholesky(covariance)[:80, :80] @ rng.normal(size=80)
    run = run_filter(side_by_side([PROCESS], 80), z, np.array([79]))

    solved = np.linalg.solve(covariance[:80, :80], z)
    ahead = run.states[0, 0] @ np.exp(np.outer(PROCESS.rates, np.arange(1, 31)))
    np.testing.assert_allclose(ahead.real, covariance[80:, :80] @ solved, atol=1e-8)
    innovations = np.diag(np.linalg.cholesky(covariance))[:80] ** 2
    np.testing.assert_allclose(run.variances[0], innovations, rtol=1e-8)


@pytest.mark.parametrize("window", [1, 5, 30, 400])
def test_a_frozen_gain_stays_stable(rng, window):
    z = rng.normal(size=5000)
    run = run_filter(side_by_side([PROCESS], window), z, np.array([4999]))
    assert np.abs(run.forecasts).max() < 8


def test_the_filter_bounds_a_spike_but_follows_a_run():
    walk = components.total([components.local_level(0.1, 1e5), components.white_noise(1)])
    z = np.r_[np.zeros(50), 1000, np.zeros(49), np.full(20, 1000.0)]
    forecasts = run_filter(side_by_side([walk], 120), z, np.array([119])).forecasts[0]
    assert forecasts[51] < 2  # a plain Kalman filter jumps to 270
    assert forecasts[-1] > 950
