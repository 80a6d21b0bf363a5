import numpy as np
import pytest
from scipy.integrate import solve_ivp

from qdecast import QdecastError, signals

T = np.arange(300)
W = np.pi / 25


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cosine", 0.5 * np.cos(W * T)),
        ("periodic", 0.2 * np.cos(W * T) + 0.3 * np.sin(2 * W * T)),
        ("aperiodic", 0.2 * np.cos(W * T) + 0.3 * np.sin(np.sqrt(5) * W * T)),
    ],
)
def test_the_papers_waves(name, expected):
    assert signals.wave(name, 300) == pytest.approx(expected, abs=1e-13)


def test_noise_is_uniform_and_seeded():
    noise = signals.with_noise(np.ones(20_000), 0.1, seed=3) - 1
    assert 0.099 < abs(noise).max() <= 0.1
    assert noise.var() == pytest.approx(0.01 / 3, rel=0.03)
    assert np.array_equal(noise, signals.with_noise(np.ones(20_000), 0.1, seed=3) - 1)
    assert not np.array_equal(noise, signals.with_noise(np.ones(20_000), 0.1, seed=4) - 1)


@pytest.mark.parametrize("order", [1, 2, 5, 10])
@pytest.mark.parametrize("own", [False, True])
def test_narma_follows_its_recurrence(order, own):
    s = 0.1 + 0.1 * np.prod([np.sin(2 * np.pi * k * T / 100) for k in (2.11, 3.73, 4.11)], axis=0)
    if own:
        s = np.random.default_rng(0).uniform(0, 0.2, 300)
    y, inputs = signals.narma(300, order, s if own else None)
    assert inputs[1:] == pytest.approx(s[:-1])
    assert y.min() > 0.1
    for t in range(order, 299):
        memory = sum(y[t - j] for j in range(order))
        step = 0.3 * y[t] + 0.05 * y[t] * memory + 1.5 * s[t - order + 1] * s[t] + 0.1
        assert y[t + 1] == pytest.approx(step)


def test_rayleigh_matches_another_integrator():
    def slope(_, z):
        return z[1], np.pi * z[1] * (1 - 3 * z[0] ** 2) - np.pi**2 * z[0]

    exact = solve_ivp(slope, (0, 12), [0, 0.01], "DOP853", 0.04 * T, rtol=1e-12, atol=1e-14)
    assert signals.rayleigh(300) == pytest.approx(exact.y.T, abs=1e-6)


def test_rayleigh_without_damping_is_harmonic():
    x, v = signals.rayleigh(300, step=0.1, epsilon=0, omega=2, start=(1, 0)).T
    assert x == pytest.approx(np.cos(0.2 * T), abs=1e-7)
    assert v == pytest.approx(-2 * np.sin(0.2 * T), abs=1e-7)


def test_scale_keeps_gaps_and_constants():
    scaled = signals.scale([[0, 7], [np.nan, 7], [4, 7], [8, 7]], rows=3)
    np.testing.assert_array_equal(scaled, [[-0.5, 0], [np.nan, 0], [0.5, 0], [1.5, 0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: signals.wave("square", 10), "cosine, periodic"),
        (lambda: signals.wave("cosine", 0), "length"),
        (lambda: signals.cosines(5, [1, 2, 3], [1, 2]), "amplitudes"),
        (lambda: signals.narma(100, 30), "diverges"),
        (lambda: signals.narma(100, 2, np.zeros(7)), "drive"),
        (lambda: signals.rayleigh(10, step=0), "positive"),
        (lambda: signals.scale([np.nan]), "finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(QdecastError, match=message):
        call()
