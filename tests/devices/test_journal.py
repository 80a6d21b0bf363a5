"""Resuming, and which journal belongs to which run."""

import json
import shutil
import signal
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import qdecast
from qdecast import Forecaster, QdecastError
from qdecast.devices.jobs import journal
from qdecast.outputs import lock_for
from qdecast.training.fine_tuning import fine_tune

from .mocks import Line, Meter, Metered, Paid, Queue, run

SAMPLES = Path(__file__).parent / "samples"
TWO_WAVES = 0.5 * np.cos(0.3 * np.arange(60)) + 0.1 * np.cos(1.1 * np.arange(60))
PRECISE = {"tolerance": 0.05, "seed": 0, "yes": True}


def test_ctrl_c_keeps_the_job_in_hand(wave):
    device = Paid({2: signal.SIGINT})
    with pytest.raises(KeyboardInterrupt):
        run(wave, device, budget=400)
    assert len(device.jobs) == 2
    assert np.array_equal(run(wave, device, budget=400), run(wave, Paid(), journal="unbroken"))
    assert len(device.jobs) == 4


def test_a_run_resumes_from_a_journal_cut_anywhere(wave):
    options = {"mitigate": True, "journal": "cut"}
    unbroken = run(wave, Paid(), **options)
    text = Path("cut").read_bytes()
    header = text.index(b"\n") + 1
    for size in [0, header, *np.random.default_rng(0).integers(header, len(text), 12)]:
        Path("cut").write_bytes(text[:size])
        finished = sum(b'"done"' in line for line in text[:size].split(b"\n")[:-1])
        device = Paid()
        assert np.array_equal(run(wave, device, resend=True, **options), unbroken)
        assert np.array_equal(run(wave, device, **options), unbroken)
        assert len(device.jobs) == 5 - finished


def test_resuming_works_once_the_calibration_has_been_saved(cosine):
    options = {"tolerance": 0.1, "seed": 0, "yes": True}
    device = Paid({3: signal.SIGINT})
    with pytest.raises(KeyboardInterrupt):
        cosine.predict(5, device=device, calibration="saved.json", **options)
    resumed = cosine.predict(5, device=device, calibration="saved.json", **options)
    assert resumed.equals(
        cosine.predict(5, device=Paid(), calibration="b.json", journal="b", **options)
    )
    assert len(device.jobs) == 6


def test_fine_tuning_resumes_with_more_rounds(wave):
    y, device = wave.run(steps=3).values + 0.05, Paid()
    first = fine_tune(wave, y, device, shots=1000, iterations=1, yes=True)
    paid = len(device.jobs)
    second = fine_tune(wave, y, device, shots=1000, iterations=2, yes=True)
    assert np.array_equal(second.history[:2], first.history)
    assert len(device.jobs) - paid <= 4


def test_other_runs_journals_and_other_files_are_refused_and_left_alone(wave):
    run(wave, Paid(), journal="kept")
    text = Path("kept").read_bytes()
    for model, changes, content, named in [
        (wave.replace(angles=0.2), {}, text, "another model"),
        (wave.replace(angles=wave.angles + 1e-7), {}, text, "another model"),
        (wave, {"shots": 101}, text, "another model"),
        (wave, {}, text.replace(b'"format_version": 3', b'"format_version": 4'), "Upgrade"),
        (wave, {}, text.replace(b'"sending"', b'"sing"'), "damaged at line 2"),
        (wave, {}, text.replace(b'"00"', b'"100"'), "damaged at 'step 1'"),
        (wave, {}, b"ds,y\n1,2", "not a qdecast journal"),
        (wave, {}, b"notes", "not a qdecast journal"),
    ]:
        Path("kept").write_bytes(content)
        with pytest.raises(QdecastError, match=named):
            run(model, Paid(dict.fromkeys(range(9), AssertionError())), journal="kept", **changes)
        assert Path("kept").read_bytes() == content


def test_two_runs_cannot_share_a_journal(wave, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)  # as on Windows
    Path("shared").touch()
    with lock_for("shared"), pytest.raises(QdecastError, match="Another run"):
        run(wave, Paid(), journal="shared")


def test_a_resumed_run_stays_on_its_qubits(wave):
    first, second = Paid({2: signal.SIGINT}), Paid()
    first.qubits = (5, 6)  # as a transpiler might have chosen that day
    with pytest.raises(KeyboardInterrupt):
        run(wave, first)
    run(wave, second)
    assert [job.qubits for job in second.jobs] == [(5, 6)] * 2


def test_a_refit_in_other_last_digits_resumes_the_unfinished_run():
    first, again, other = (Forecaster().fit(TWO_WAVES * (1 + e)) for e in (0, 1e-11, 0.1))
    assert not first.predict(3).equals(again.predict(3))
    unbroken = first.predict(3, device=Queue(), journal="unbroken", **PRECISE)["forecast"]
    with pytest.raises(KeyboardInterrupt):
        first.predict(3, device=Queue(stop=3), **PRECISE)
    assert again.predict(3, device=(device := Queue()), **PRECISE)["forecast"].equals(unbroken)
    assert len(device.places) == 1
    other.predict(3, device=(device := Queue()), **PRECISE)
    assert len(device.places) == 4


def test_another_fit_of_the_same_data_does_not_start_beside_an_unfinished_run():
    with pytest.raises(KeyboardInterrupt):
        Forecaster().fit(TWO_WAVES).predict(3, device=Queue(stop=2), **PRECISE)
    coarse, device = Forecaster(max_channels=1).fit(TWO_WAVES), Queue()
    with pytest.raises(QdecastError, match="unfinished run on the same data"):
        coarse.predict(3, device=device, **PRECISE)
    assert not device.places
    coarse.predict(3, device=device, journal="new", **PRECISE)
    assert len(device.places) == 4


def test_a_finished_version_1_journal_replays(wave):
    shutil.copy(SAMPLES / "journal_v1.jsonl", "old")
    device = Paid()
    # Its two finished jobs read 1 on the data qubit in 31 and 31 of 100 shots.
    assert run(wave, device, steps=2, journal="old") == pytest.approx([0.4, 0.38, 0.38])
    assert device.attempts == 0


def test_an_unfinished_version_1_run_resumes_and_is_never_paid_for_again():
    shutil.copy(SAMPLES / "unfinished_v1.jsonl", "qdecast-old.journal")
    device = Queue()
    with pytest.raises(QdecastError, match=r"unfinished run of qdecast 1\.0"):
        Forecaster().fit(TWO_WAVES).predict(3, device=device, **PRECISE)
    table = qdecast.load(SAMPLES / "model_v1.json").predict(3, device=device, **PRECISE)
    # What release 1.0 gives when it is not interrupted.
    assert table["forecast"].to_numpy() == pytest.approx(
        [0.2553080692, 0.4302576595, 0.6003421266], abs=1e-9
    )
    assert len(device.places) == 1
    Forecaster().fit(TWO_WAVES).predict(5, device=device, **PRECISE)
    assert len(device.places) == 7


def test_an_unfinished_version_2_run_resumes_on_its_groups():
    old = shutil.copy(SAMPLES / "unfinished_v2.jsonl", Path("qdecast-old.journal"))
    model, device = qdecast.load(SAMPLES / "model_v1.json"), Line(6)
    device.chip_report.couplings[0, 1] = 0.5  # today, placement would avoid it
    table = model.predict(2, device=device, seconds=100, seed=0, yes=True)
    assert table["forecast"].to_numpy() == pytest.approx(model.predict(2)["forecast"], abs=0.05)
    (job,) = device.jobs
    assert {part.qubits for part in job.parts} == {(1, 0), (3, 2), (4, 5)}
    before, after = (path.read_text() for path in (SAMPLES / "unfinished_v2.jsonl", old))
    assert after.startswith(before.replace('"format_version": 2', '"format_version": 3'))
    assert model.predict(2, device=device, seconds=100, seed=0).equals(table)


def test_a_subclass_written_for_release_1_0_is_told_its_qubits(wave):
    device = Queue()
    assert run(wave, device, shots=10**6, qubits=[7, 3]) == pytest.approx(
        wave.run(steps=4).values, abs=0.01
    )
    assert device.places == [(7, 3)] * 4


def test_an_unfinished_version_3_run_resumes_from_its_renewal_and_asks_for_its_bills(
    wave, monkeypatch
):
    old = shutil.copy(SAMPLES / "unfinished_v3.jsonl", Path("qdecast-old.journal"))
    events = [json.loads(line) for line in old.read_text().splitlines()]
    monkeypatch.setattr(journal, "now", lambda: datetime.fromisoformat(events[-1]["time"]))
    device = Metered(meter := Meter(), size=4)
    device.stamp, meter.bills, meter.codes = "Tuesday", [20] * 8, [None] * 8
    values = run(wave, device, steps=8, shots=None, seconds=300, mitigate=True)
    assert values == pytest.approx(wave.run(steps=8).values, abs=0.05)
    assert (len(device.jobs), sorted(meter.asked)) == (4, [7, 8, 9, 10, 11])


def test_a_finished_version_2_journal_replays_when_its_chip_is_gone(wave, monkeypatch):
    shutil.copy(SAMPLES / "finished_v2.jsonl", "qdecast-old.journal")
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    values = run(wave, "ibm:ibm_gone", steps=2, shots=250_000)
    assert values == pytest.approx([0.4, 0.33226134, 0.24375005], abs=1e-8)  # as release 1.1 gave
    with pytest.raises(QdecastError, match="'qiskit' extra"):
        run(wave, "ibm:ibm_gone", steps=3, shots=250_000)
