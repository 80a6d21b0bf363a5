"""Channels side by side, and the best forecast for a number of seconds."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pennylane as qml
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qdecast import QDE, Forecaster, QdecastWarning
from qdecast.devices import Job, run_on_device
from qdecast.devices.planning.shots import _places
from qdecast.devices.providers.pennylane import PennyLaneDevice
from qdecast.devices.providers.qiskit import BackendDevice
from qdecast.devices.providers.rehearsal import Rehearsal

from .mocks import Line

TEN_MINUTES = {"seconds": 600, "yes": True}


@pytest.fixture(scope="module")
def tide():
    """One strong wave and two weak ones, in noise."""
    t, rng = np.arange(300), np.random.default_rng(0)
    waves = np.cos(0.5 * t) + 0.2 * np.cos(1.3 * t) + 0.05 * np.cos(2.1 * t)
    return Forecaster().fit(10 + waves + rng.normal(0, 0.02, len(t)))


@pytest.fixture
def trio(wave):
    model = QDE(ansatz="ry", channels=3).replace(angles=wave.angles)
    return model.replace(states=[[0.9, -0.5], [-0.3, 0.6], [0.1, -0.9]])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("spacing", [0, 1, 3])
def test_groups_are_coupled_sound_and_apart(tide, spacing):
    device = Line()
    device.chip_report.readout[7], device.chip_report.couplings[14, 15] = 0.4, 0.2
    groups = list(tide.dry_run(4, device=device, spacing=spacing, **TEN_MINUTES).placement)
    assert len(groups) >= 20 // (2 + spacing)
    assert all(abs(a - b) == 1 and 7 not in (a, b) and {a, b} != {14, 15} for a, b in groups)
    gaps = [abs(a - b) for one, other in combinations(groups, 2) for a in one for b in other]
    assert min(gaps) == spacing + 1


def test_the_heaviest_channel_has_most_copies_and_copies_cut_the_error(tide):
    device = Line()
    wide = tide.dry_run(8, device=device, **TEN_MINUTES)
    narrow = tide.dry_run(8, device=device, qubits=[0, 1], **TEN_MINUTES)
    assert rms(wide.errors["y"]) < rms(narrow.errors["y"]) / 2
    assert "copied onto" in str(wide)
    heavy = QDE(ansatz="ry", channels=2).replace(angles=[-0.3, 0.3], readout=[[1], [5]])
    heavy.angles[1, 0] = -0.31
    run_on_device(heavy, device, steps=1, seed=0, **TEN_MINUTES)
    places = np.concatenate([part.angles[:, 0] for part in device.jobs[-1].parts])
    assert np.mean(places == -0.31) == pytest.approx(5 / 6, abs=0.1)


@pytest.mark.parametrize("seed", range(20))
def test_places_are_dealt_as_well_as_by_adding_one_at_a_time(seed):
    rng = np.random.default_rng(seed)
    wanted = -np.sort(-rng.lognormal(0, 2, rng.integers(1, 12)))
    best, total = np.ones(len(wanted)), len(wanted) + rng.integers(0, 60)
    while best.sum() < total:
        best[np.argmax(wanted**2 / (best * (best + 1)))] += 1
    places = _places(wanted, total)
    assert (places.sum(), places.min()) == (total, pytest.approx(best.min(), abs=1))
    assert (wanted**2 / places).sum() <= 1.02 * (wanted**2 / best).sum()


def test_each_group_is_calibrated_for_its_own_errors(trio):
    options = {"steps": 3, "seconds": 10**7, "seed": 0, "yes": True}
    exact = trio.run(steps=3).states
    assert run_on_device(trio, Line(), **options).states == pytest.approx(exact, abs=1e-3)
    assert abs(run_on_device(trio, Line(), mitigate=False, **options).states - exact).max() > 0.1


def test_seconds_are_kept_and_the_dry_run_predicts_the_error(tide, miss):
    plan, misses = tide.dry_run(8, device=Line(12), **TEN_MINUTES), []
    for seed in range(8):
        misses.append(miss(tide, 8, device=(device := Line(12)), seed=seed, **TEN_MINUTES))
        assert 580 < sum(device.bills) == pytest.approx(plan.seconds) and plan.seconds <= 600
    assert 1 / 1.5 < rms(misses) / rms(plan.errors["y"]) < 1.5


def test_reshaping_pays_and_its_bias_is_what_the_dry_run_says(tide, miss):
    plan = tide.dry_run(8, device=Line(), **TEN_MINUTES)
    as_fitted = tide.dry_run(8, device=Line(), calibration="keeps the angles", **TEN_MINUTES)
    assert rms(plan.errors["y"]) < 0.7 * rms(as_fitted.errors["y"])
    assert 0 < rms(plan.bias["y"]) < rms(plan.errors["y"])
    # With a trillion times the shots in each second, only the bias is left.
    device = Line()
    collect = device.collect
    device.collect = lambda ticket, job: collect(ticket, replace(job, shots=10**16))
    assert miss(tide, 8, device=device, **TEN_MINUTES) == pytest.approx(plan.bias["y"], abs=1e-4)


def test_a_dearer_device_gets_fewer_shots_so_that_the_run_ends_in_time(tide):
    device = Line(8, markup=1.3)
    with pytest.warns(QdecastWarning, match="billed more than was planned"):
        tide.predict(8, device=device, **TEN_MINUTES)
    assert 560 < sum(device.bills) <= 600.01
    with pytest.warns(QdecastWarning, match="stopped after .* Raise --seconds"):
        tide.predict(9, device=(device := Line(8, markup=30)), **TEN_MINUTES)
    assert sum(device.bills) <= 600


@pytest.mark.parametrize("device", ["aer", "origin:local", "pennylane:default.qubit"])
def test_listed_groups_are_read_apart(trio, device):
    options = {"steps": 1, "shots": 4000, "mitigate": False, "seed": 0}
    run = run_on_device(trio, device, qubits=[[5, 0], [1, 3]], **options)
    assert run.states == pytest.approx(trio.run(steps=1).states, abs=0.08)


def test_pennylane_hardware_gets_all_groups_in_one_circuit(trio):
    simulator = qml.device("default.qubit", wires=6, seed=0)
    device, groups = PennyLaneDevice(simulator), [[5, 0], [1, 3], [4, 2]]
    device.remote = True
    execute, tapes = simulator.execute, []
    simulator.execute = lambda batch, *a, **k: tapes.extend(batch) or execute(batch, *a, **k)
    options = {"shots": 10_000, "mitigate": False, "yes": True}
    run = run_on_device(trio, device, steps=1, qubits=groups, **options)
    assert run.states == pytest.approx(trio.run(steps=1).states, abs=0.05)
    assert {len(tape.wires) for tape in tapes} == {6}
    assert sum(tape.shots.total_shots for tape in tapes) == pytest.approx(10_000, abs=20)


def test_a_slow_simulator_keeps_to_one_group_unless_time_is_the_aim(cosine):
    fake = FakeManilaV2()
    groups = [
        len(cosine.dry_run(3, device=device, **aim).placement)
        for device in (fake, BackendDevice(fake))
        for aim in ({"shots": 1000}, {"seconds": 60})
    ]
    assert groups == [2, 2, 1, 2]
    with pytest.warns(QdecastWarning, match="own errors come on top"):
        cosine.dry_run(3, device=fake, mitigate=False)


def test_a_rehearsal_has_the_chances_of_aers_own_noise_model(trio):
    backend, shots = FakeManilaV2(), 40_000
    first, second = (
        Job(trio.circuit, trio.angles[[k]], trio.states[[k]], shots, 0, qubits=group)
        for k, group in enumerate([(3, 2), (0, 1)])
    )
    quick = Rehearsal(backend).submit(replace(first, beside=(second,)))
    slow = [BackendDevice(backend).submit(job)[0] for job in (first, second)]
    for ours, aers in zip(quick, slow, strict=True):
        assert ours == pytest.approx(aers, abs=0.012 * shots)
