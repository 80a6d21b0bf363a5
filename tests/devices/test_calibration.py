import json
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from qdecast import QDE, Noise, QdecastError, QdecastWarning
from qdecast.devices import grid_errors, run_on_device, wukong_noise
from qdecast.devices.jobs import journal

from .mocks import Line, Meter, Metered

MISREAD = Noise(depolarizing=0.1, amplitude_damping=0.05, readout=[[0.97, 0.08], [0.03, 0.92]])


def test_calibration_rescues_the_cosine_on_wukong(cosine, miss):
    with pytest.warns(QdecastWarning, match=r"0\.\d+ before and 0\.00\d+ after"):
        calibrated = abs(miss(cosine, device="wukong-sim")).max()
    assert calibrated <= 0.03
    assert abs(miss(cosine, device="wukong-sim", mitigate=False)).max() >= max(3 * calibrated, 0.3)


def test_without_mitigation_a_device_is_the_engine_under_its_noise(lopsided):
    inputs = np.linspace(-0.5, 0.5, 11)
    run = run_on_device(lopsided, "wukong-sim", steps=10, inputs=inputs, mitigate=False)
    expected = lopsided.run(inputs=inputs, noise=wukong_noise(3))
    assert run.states == pytest.approx(expected.states, abs=1e-12)
    assert run.end.parameters == pytest.approx(expected.end.parameters, abs=1e-12)


@pytest.mark.parametrize("qubits", [1, 2, 3, 4])
def test_affine_errors_cancel_exactly_through_the_models_own_layer(qubits):
    rng = np.random.default_rng(qubits)
    model = QDE(memory=qubits - 1, channels=2, layers=2, seed=qubits)
    model.matrix = rng.uniform(-0.6, 0.6, model.matrix.shape)
    model.offset = rng.uniform(-0.2, 0.2, model.offset.shape)
    run = run_on_device(model, MISREAD, steps=12)
    assert run.values == pytest.approx(model.run(steps=12).values, abs=1e-6)


def test_the_whole_square_reaches_the_papers_error_and_its_optimum():
    model = QDE(ansatz="ry").replace(angles=[-0.04 * np.pi, 0.04 * np.pi], states=[0, 0.5])
    errors = grid_errors(model, "wukong-sim", points=11)
    assert errors.states.shape == (1, 121, 2)
    assert abs(errors.after).max() < 1e-2 < 0.1 < abs(errors.before).max()

    ideal = np.array([model.replace(states=z).run(steps=1).states[1, 0] for z in errors.states[0]])
    raw = ideal + errors.before[0]
    search = minimize(
        lambda p: ((raw @ p[:4].reshape(2, 2).T + p[4:] - ideal) ** 2).sum(), np.zeros(6)
    )
    assert [*errors.model.matrix.ravel(), *errors.model.offset[0]] == pytest.approx(
        search.x, abs=1e-5
    )
    assert abs(grid_errors(model, "wukong-sim", steps=25).after).max() < abs(errors.after).max() / 3


def test_shot_noise_does_not_shrink_the_fitted_gain(wave):
    many = QDE(ansatz="ry", channels=300).replace(angles=wave.angles, states=wave.states)
    matrices = grid_errors(many, Noise(), steps=25, shots=100, seed=0).model.matrix
    # Plain least squares would give about 0.9.
    assert matrices.mean(axis=0) == pytest.approx(np.eye(2), abs=0.02)


def test_a_saved_calibration_is_reused_only_where_it_belongs(cosine, wave):
    options = {"device": "wukong-sim", "shots": 10_000, "seed": 0, "calibration": "saved.json"}
    assert cosine.dry_run(10, **options).calibration_shots > 0
    assert cosine.predict(10, **options).equals(cosine.predict(10, **options))
    assert cosine.dry_run(10, **options).calibration_shots == 0
    with pytest.warns(QdecastWarning, match="did not cover"):
        cosine.predict(50, **options)
    with pytest.raises(QdecastError, match="calibration of wukong-sim"):
        cosine.predict(10, device=MISREAD, calibration="saved.json")
    with pytest.raises(QdecastError, match="another model"):
        run_on_device(wave, "wukong-sim", steps=3, calibration="saved.json")
    text = Path("saved.json").read_text()
    for spoilt in ("", "[]", text[:200], text.replace('"offset": [', '"offset": [1,')):
        Path("saved.json").write_text(spoilt)
        with pytest.raises(QdecastError, match="cannot be read"):
            cosine.predict(10, **options)
        assert Path("saved.json").read_text() == spoilt


def test_the_version_1_calibration_still_works(wave):
    shutil.copy(Path(__file__).parent / "samples" / "calibration_v1.json", "old.json")
    with pytest.warns(QdecastWarning, match="Calibration from old.json"):
        run = run_on_device(wave, "wukong-sim", steps=10, calibration="old.json")
    assert run.values == pytest.approx(wave.run(steps=10).values, abs=0.01)


def test_the_version_2_calibration_brings_its_groups(wave):
    shutil.copy(Path(__file__).parent / "samples" / "calibration_v2.json", "old.json")
    options, device = {"steps": 10, "shots": 10**6, "seed": 1, "yes": True}, Line(24)
    run = run_on_device(wave, device, calibration="old.json", **options)
    assert run.values == pytest.approx(wave.run(steps=10).values, abs=0.02)
    assert [len(job.parts) for job in device.jobs] == [2] * 11  # the probe and the steps
    with pytest.raises(QdecastError, match="was made on qubits"):
        run_on_device(wave, device, calibration="old.json", qubits=[8, 9], **options)


def test_the_version_3_calibration_knows_when_it_was_made(wave, monkeypatch):
    shutil.copy(Path(__file__).parent / "samples" / "calibration_v3.json", "old.json")
    made = datetime.fromisoformat(json.loads(Path("old.json").read_text())["time"])
    monkeypatch.setattr(journal, "now", lambda: made)
    for stamp, jobs in (("Monday", 4), ("Tuesday", 5)):
        device = Metered(Meter(), size=4)
        device.stamp = stamp
        options = {"steps": 4, "shots": 10_000, "seed": 0, "yes": True, "journal": stamp}
        values = run_on_device(wave, device, calibration="old.json", **options).values
        assert values == pytest.approx(wave.run(steps=4).values, abs=0.1)
        assert len(device.jobs) == jobs
