import warnings

import numpy as np
import pytest

from qdecast import QDE, Forecaster, QdecastWarning
from qdecast.devices.jobs import interrupts, submission


@pytest.fixture(autouse=True)
def quiet_and_quick(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(submission, "RETRY_SECONDS", (0.0,) * 4)
    monkeypatch.setattr(interrupts, "_FIRST_POLL_SECONDS", 0.001)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.delenv("QDECAST_ORIGIN_KEY", raising=False)
    monkeypatch.delenv("QDECAST_ALLOW_HTTP", raising=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QdecastWarning)
        yield


@pytest.fixture(scope="session")
def cosine():
    """The default model of the paper's cosine."""
    return Forecaster().fit(0.5 * np.cos(0.04 * np.pi * np.arange(100)))


@pytest.fixture(scope="session")
def miss():
    """A device's forecast minus the exact one."""

    def measure(model, horizon=25, inputs=None, **options):
        forecast = model.predict(horizon, inputs=inputs, **options)["forecast"]
        return (forecast - model.predict(horizon, inputs=inputs)["forecast"]).to_numpy()

    return measure


@pytest.fixture
def wave():
    return QDE(ansatz="ry").replace(angles=[-0.3, 0.3], states=[0.1, 0.4])


@pytest.fixture
def lopsided():
    """Three qubits with very different ⟨Z⟩, so that any mix-up of bits shows."""
    model = QDE(memory=2, ansatz="hea", seed=3).replace(states=[0.95, -0.9, 0.3])
    return model.replace(angles=0.08 * model.angles)
