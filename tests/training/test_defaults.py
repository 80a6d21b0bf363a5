"""A plain `train` on nonlinear dynamics, judged well past the rows that it saw."""

import numpy as np
import pytest
from scipy.integrate import odeint

from qdecast import QDE, signals, train


def orbit(slope, start, step):
    return odeint(lambda z, _: slope(*z), start, step * np.arange(750), rtol=1e-9, atol=1e-11)


def van_der_pol():
    return orbit(lambda x, v: (v, 1.5 * (1 - x * x) * v - x), [2, 0], 0.15)


SYSTEMS = {
    "van der Pol, position alone": (lambda: van_der_pol()[:, 0], QDE(2, layers=3)),
    "Lotka-Volterra": (
        lambda: orbit(lambda a, b: (1.1 * a - 0.4 * a * b, 0.1 * a * b - 0.4 * b), [10, 3], 0.25),
        QDE(0, 2, ansatz="tiea", layers=3),
    ),
    "FitzHugh-Nagumo": (
        lambda: orbit(
            lambda v, w: (v - v**3 / 3 - w + 0.5, 0.08 * (v + 0.7 - 0.8 * w)), [0, 0], 0.7
        ),
        QDE(1, 2, ansatz="tiea", layers=3),
    ),
    "circle": (lambda: orbit(lambda x, y: (-y, x), [1, 0], 0.3), QDE(1, 2)),
}


def relative_error(model, y, trained, inputs=None):
    values = model.run(steps=len(y) - 1, inputs=inputs).values
    return np.mean((values - y)[trained:] ** 2 / y.var(axis=0))


@pytest.mark.parametrize("name", SYSTEMS)
def test_free_runs_stay_on_the_orbit(name):
    make, model = SYSTEMS[name]
    y = signals.scale(make(), 250)
    assert relative_error(train(model, y[:250]).model, y, 250) < 1e-2


@pytest.mark.parametrize("order", [2, 5])
def test_narma(order):
    y, drive = (signals.scale(part, 500) for part in signals.narma(700, order))
    fit = train(QDE(2, layers=3), y[:500], inputs=drive[:500])
    assert relative_error(fit.model, y, 500, drive) < 1e-3


def test_a_noisy_fit_does_not_collapse_past_its_data():
    """Fitted to the last digit, this draw's free run was off by 0.04."""
    y = signals.wave("cosine", 601)
    noisy = signals.with_noise(y, 0.1, seed=24)[:501]
    fit = train(QDE(ansatz="ry"), noisy, learn=("angles", "states", "gain"), start="spectrum")
    assert relative_error(fit.model, y, 501) * y.var() < 1e-3
    assert fit.converged


@pytest.mark.parametrize("seed", [3, 4])
def test_a_chance_lead_does_not_let_a_stray_forecast_win(seed):
    """With seed 3 the lowest loss was 3% ahead, and its forecast worse than the mean."""
    y = signals.cosines(900, [1, 0.5, 0.2], [0.3, 0.71, 1.9])
    y = signals.scale(signals.with_noise(y, 0.2), 300)
    assert relative_error(train(QDE(channels=3), y[:300], seed=seed).model, y, 300) < 0.1
