"""Which series are worth a search for coupled channels."""

import numpy as np
import pytest

from qdecast import signals
from qdecast.dynamics import screen

T = np.arange(1200)


@pytest.fixture(scope="module")
def lorenz():
    return signals.lorenz(len(T))


def passes(y):
    return screen.recurs(y[:, None]) and screen.nonlinear(y[:, None])


@pytest.mark.parametrize("seed", range(3))
def test_seasons_trends_and_noise_are_turned_away(seed):
    noise = np.random.default_rng(seed).standard_normal(len(T))
    daily = np.exp(2 * np.sin(2 * np.pi * T / 24))
    ordinary = {
        "white noise": noise,
        "random walk": noise.cumsum(),
        "trend": T + noise,
        "constant": 0.0 * T,
        "sinusoids": np.sin(0.3 * T) + np.sin(0.3 * 2**0.5 * T),
        "quiet weekends": daily * np.where(T // 24 % 7 < 5, 1, 0.3) + 0.02 * noise,
        "solar power": np.maximum(np.cos(np.pi * T / 12) + 0.1, 0) * (4 + noise[T // 24]),
        "square wave": (T % 130 < 50) + 0.01 * noise,
        "rare events": 1.0 * (noise > 2),
    }
    assert [name for name, y in ordinary.items() if passes(y)] == []


def test_chaos_passes_in_any_units_and_under_noise_and_gaps(lorenz):
    rng, x = np.random.default_rng(0), lorenz[:, 0]
    assert passes(signals.henon(200)[:, 0])
    assert passes(1e9 + 1e3 * x)
    assert passes(x + 0.02 * x.std() * rng.standard_normal(len(x)))
    assert passes(np.where(rng.random(len(x)) < 0.05, np.nan, x))


def test_a_smooth_law_passes_where_too_few_rows_come_back_for_neighbours():
    x = signals.rossler(320)[:, :1]
    assert screen._error_ratio(x) > 0.55
    assert passes(x[:, 0])


def test_a_cubic_gains_from_a_noisy_law_and_not_from_a_season(lorenz):
    noise = np.random.default_rng(0).standard_normal((len(T), 1))
    week = np.exp(2 * np.sin(2 * np.pi * T / 24)) * np.where(T // 24 % 7 < 5, 1, 0.3)
    assert screen._cubic_ratio(lorenz[:, :1] + 0.2 * noise) < 0.6
    assert screen._cubic_ratio(week[:, None] + 0.1 * noise) > 0.8


def test_a_rare_excursion_is_no_trend_but_a_late_shift_is(lorenz):
    x = lorenz[:, :1]
    assert screen.recurs(np.where((T > 1100) & (T < 1108), 3, 1)[:, None] * (x + 20))
    assert not screen.recurs(x + 30 * (T > 1100)[:, None])


def test_only_lone_faults_are_taken_for_spikes(lorenz):
    for clean in (signals.rossler(len(T)), signals.henon(len(T)), lorenz + 50 * (T > 600)[:, None]):
        assert np.array_equal(screen.without_spikes(clean), clean)
    faulty = lorenz.copy()
    faulty[[300, 900], [0, 2]] = -999, 70
    assert np.argwhere(np.isnan(screen.without_spikes(faulty))).tolist() == [[300, 0], [900, 2]]


def test_a_surrogate_with_the_same_spectrum_does_not_pass(lorenz):
    spectrum = np.fft.rfft(lorenz[:, 0])
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, len(spectrum))
    assert not passes(np.fft.irfft(spectrum * np.exp(1j * phases)))


def test_variables_are_linked_only_within_one_system(lorenz):
    assert screen.linked(lorenz)
    assert not screen.linked(np.column_stack([lorenz, signals.henon(len(T))[:, 0]]))
