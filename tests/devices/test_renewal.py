"""Chips that drift, are recalibrated or lose qubits while a run goes on."""

from datetime import timedelta

import numpy as np
import pytest

from qdecast import QDE, QdecastWarning, fine_tune
from qdecast.devices.jobs import journal

from .mocks import Meter, Metered, run

LONG = {"steps": 8, "shots": None, "seconds": 10**5, "mitigate": True}


def drifted(device):
    for qubit in device.chip_report.readout:
        device.chip_report.readout[qubit] *= 1.5


def later(monkeypatch, hours):
    then = journal.now() + timedelta(hours=hours)
    monkeypatch.setattr(journal, "now", lambda: then)


def error(wave, values):
    return abs(values - wave.run(steps=len(values) - 1).values).max()


def test_a_calibration_that_the_provider_has_replaced_is_renewed(wave):
    silent, telling = Metered(Meter()), Metered(Meter())
    silent.changes[4] = lambda: drifted(silent)
    telling.changes[4] = lambda: (drifted(telling), setattr(telling, "stamp", "Tuesday"))
    with pytest.warns(QdecastWarning, match="of Tuesday, so it is measured again before step 3"):
        values = run(wave, telling, **LONG)
    assert error(wave, values) < 0.003 < 0.03 < error(wave, run(wave, silent, journal="b", **LONG))
    assert sum(telling.meter.bills) <= LONG["seconds"]
    assert np.array_equal(run(wave, telling, **LONG), values)
    assert len(telling.jobs) == len(silent.jobs) + 1


@pytest.mark.parametrize(("stop", "said"), [(3, "measured again"), (8, "cannot renew")])
def test_an_old_calibration_is_renewed_on_resuming_or_else_named(wave, monkeypatch, stop, said):
    device = Metered(Meter(), stop=stop)
    with pytest.raises(KeyboardInterrupt):
        run(wave, device, **LONG)
    later(monkeypatch, 30)
    with pytest.warns(QdecastWarning, match=f"is 30 hours old.* {said}"):
        assert error(wave, run(wave, device, **LONG)) < 0.003


def test_an_old_calibration_file_is_not_trusted(wave, monkeypatch):
    device = Metered(Meter())
    run(wave, device, calibration="saved.json", journal="a", **LONG)
    drifted(device)
    later(monkeypatch, 72)
    with pytest.warns(QdecastWarning, match="is 72 hours old"):
        assert error(wave, run(wave, device, calibration="saved.json", journal="b", **LONG)) < 0.003


@pytest.mark.parametrize("jobs", [0, 1, 2, 5])
def test_a_full_chip_that_loses_a_qubit_goes_on_with_fewer_groups(wave, jobs):
    model = QDE(ansatz="ry", channels=3).replace(angles=wave.angles, states=wave.states)
    device = Metered(Meter(), size=6)
    device.changes[jobs] = lambda: device.chip_report.couplings.update({(2, 3): 1.0})
    values = run(model, device, **LONG)
    assert error(model, values) < 0.01
    assert sum(device.meter.bills) <= LONG["seconds"]
    assert [len(job.parts) for job in device.jobs] == [3] * jobs + [2] * (len(device.jobs) - jobs)
    assert np.array_equal(run(model, Metered(Meter(faults={0: 1517}), size=6), **LONG), values)


def test_fine_tuning_names_a_calibration_that_has_been_replaced(wave):
    device = Metered(Meter())
    device.changes[2] = lambda: setattr(device, "stamp", "Tuesday")
    with pytest.warns(QdecastWarning, match="of Tuesday, and this run cannot renew it"):
        fine_tune(wave, wave.run(steps=2).values, device, shots=100, iterations=1, yes=True)
