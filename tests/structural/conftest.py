from types import SimpleNamespace

import numpy as np
import pytest

from qdecast.structural.calendar import Calendar
from qdecast.structural.fitting import fit_model

HOURLY = Calendar((24, 168, 8765.82), day=24)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def fit():
    """Fit the structural model alone. The calendar is "hourly", or the periods of its seasons."""

    def fitted(y, calendar=(), given=()):
        calendar = HOURLY if calendar == "hourly" else Calendar(calendar, given)
        model, estimate = fit_model(np.asarray(y, float), calendar)

        def forecast(horizon, history=None):
            """In the user's units, from the definition of the modes."""
            modes = (estimate if history is None else model.estimate(history)).modes
            powers = np.exp(np.outer(np.arange(1, horizon + 1), modes.rates))
            values = modes.intercept + (powers @ modes.amplitudes).real
            last = np.asarray(y if history is None else history, float)[-1]
            return model.scaling.transform.invert(values, last)

        rates = model.waves.rates
        return SimpleNamespace(
            model=model,
            estimate=estimate,
            forecast=forecast,
            periods=2 * np.pi / rates.imag[rates.imag > 0],
            events=[(e.kind, e.first, e.last) for e in estimate.disturbances],
        )

    return fitted


@pytest.fixture
def red_noise(rng):
    def draw(length, pole):
        return np.convolve(rng.normal(size=length + 200), pole ** np.arange(200))[200:][:length]

    return draw
