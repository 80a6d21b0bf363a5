import json
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime

from qdecast import QDE, QdecastError, QdecastWarning
from qdecast.devices import run_on_device
from qdecast.devices.jobs import budget, interrupts, submission

from ..mocks import Meter

CHIP = "ibm:ibm_test"
QUICK = {"steps": 1, "shots": 2000, "mitigate": False, "yes": True}


def test_channels_share_each_job_and_ibm_is_told_the_cap(ibm, wave):
    model = QDE(ansatz="ry", channels=2).replace(angles=wave.angles)
    model.states = [[0.9, -0.5], [-0.3, 0.6]]
    run = run_on_device(model, CHIP, steps=2, seconds=12, mitigate=False, yes=True)
    assert run.states == pytest.approx(model.run(steps=2).states, abs=0.06)
    # The first cap leaves the second job its overhead, and the second is all that is left.
    assert [job["cost"] for job in ibm.jobs] == [10, 12 - ibm.meter.bills[0]]
    (journal,) = Path().glob("*.journal")
    assert ibm.key not in journal.read_text()


def test_the_users_own_sampler_keeps_its_lower_cap_and_its_options(ibm, wave):
    sampler = runtime.SamplerV2(ibm.service.backend("ibm_test"), {"max_execution_time": 5})
    run_on_device(wave, sampler, **QUICK)
    assert ibm.jobs[0]["cost"] == sampler.options.max_execution_time == 5
    assert not sampler.options.environment.job_tags


@pytest.mark.parametrize(
    ("way", "named"),
    [("cancelled", "was cancelled"), ("too long", "1305"), ("empty", "empty"), ("invalid", "1517")],
)
def test_a_job_that_gave_no_counts_is_sent_again_only_when_asked(ibm, wave, way, named):
    ibm.script = [way]
    for _ in range(2):
        with pytest.raises(QdecastError, match=f"Job 0 .*{named}.*--resend"):
            run_on_device(wave, CHIP, **QUICK)
    assert len(ibm.jobs) == 1
    run = run_on_device(wave, CHIP, resend=True, **QUICK)
    assert run.values == pytest.approx(wave.run(steps=1).values, abs=0.07)
    assert len(ibm.jobs) == 2


@pytest.mark.parametrize(
    ("way", "jobs"), [("garbled", 1), ("gateway", 1), ("moved", 1), ("fail", 2)]
)
def test_a_job_whose_id_was_lost_is_found_and_only_a_failed_one_is_repeated(ibm, wave, way, jobs):
    ibm.script = [way]
    run = run_on_device(wave, CHIP, **QUICK)
    assert run.values == pytest.approx(wave.run(steps=1).values, abs=0.07)
    assert len(ibm.jobs) == jobs


def test_a_refused_job_costs_nothing(ibm, wave):
    ibm.script = ["forbidden"]
    with pytest.raises(QdecastError, match="did not take the job"):
        run_on_device(wave, CHIP, budget=2000, **QUICK)
    run_on_device(wave, CHIP, budget=2000, **QUICK)
    assert len(ibm.jobs) == 1


def test_the_timeout_bounds_a_stalled_read(ibm, wave, monkeypatch):
    monkeypatch.setattr(submission, "LEAST_WAIT_SECONDS", 0)
    ibm.script = ["stall"]
    with pytest.raises(QdecastError, match=r"Cannot read job 0 .* no reply"):
        run_on_device(wave, CHIP, timeout=0.1, **QUICK)
    ibm.released.set()
    run_on_device(wave, CHIP, **QUICK)
    assert len(ibm.jobs) == 1


def test_a_session_is_capped_polled_promptly_and_closed(ibm, wave, monkeypatch):
    pauses = []
    monkeypatch.setattr(interrupts, "_FIRST_POLL_SECONDS", 0.05)
    clock = SimpleNamespace(sleep=pauses.append, monotonic=time.monotonic)
    monkeypatch.setattr(submission, "time", clock)
    ibm.script = ["slow"]
    run_on_device(wave, CHIP, steps=1, seconds=4, mitigate=False, session=True, yes=True)
    assert (len(pauses), max(pauses)) == (7, 0.1)
    assert ibm.jobs[0]["session_id"] == "s0"
    assert (ibm.sessions[0]["max_ttl"], ibm.sessions[0]["accepting_jobs"]) == (4, False)


def test_a_session_is_closed_on_kill_or_else_by_the_next_run(ibm, wave, monkeypatch):
    def killed(seconds):
        signal.raise_signal(signal.SIGTERM)

    ibm.script = ["slow"]
    with monkeypatch.context() as patch:
        patch.setattr(submission, "time", SimpleNamespace(sleep=killed, monotonic=time.monotonic))
        with pytest.raises(SystemExit):
            run_on_device(wave, CHIP, session=True, journal="log", **QUICK)
    assert not ibm.sessions[0]["accepting_jobs"]

    # As after a power cut, which leaves no time to close it.
    *lines, last = Path("log").read_text().splitlines(keepends=True)
    assert json.loads(last).items() > {"event": "closed", "id": "s0"}.items()
    Path("log").write_text("".join(lines))
    ibm.sessions[0]["accepting_jobs"], ibm.jobs[0]["way"] = True, "counts"
    run_on_device(wave, CHIP, journal="log", **QUICK)
    assert not ibm.sessions[0]["accepting_jobs"]
    assert len(ibm.jobs) == 1


def test_errors_hide_the_key_and_plain_http_is_refused(ibm, wave):
    with pytest.raises(QdecastError, match="no ibm_typo for <key>"):
        run_on_device(wave, "ibm:ibm_typo", steps=1)
    ibm.service._account.url = "http://cloud.invalid"
    with pytest.raises(QdecastError, match="plain HTTP"):
        run_on_device(wave, CHIP, steps=1)


@pytest.mark.parametrize("seed", range(6))
def test_the_bill_keeps_within_the_seconds_and_the_run_ends(ibm, wave, seed):
    rng, delay = np.random.default_rng(seed), (0.001, 0.004)[seed % 2]
    ibm.configuration["default_rep_delay"], ibm.meter = delay * 1e6, Meter.random(rng, delay)
    seconds = int(rng.integers(60, 200))
    run = run_on_device(wave, CHIP, steps=2, seconds=seconds, mitigate=False, yes=True)
    assert run.values == pytest.approx(wave.run(steps=2).values, abs=0.15)
    assert 0.5 * seconds < sum(ibm.meter.bills) <= seconds


def test_the_price_is_the_rep_delay_and_the_circuits_length(ibm, cosine):
    ibm.configuration["default_rep_delay"] = 4000
    sampler = runtime.SamplerV2(ibm.service.backend("ibm_test"), {"execution": {"rep_delay": 1e-4}})
    for device, delay in ((CHIP, 0.004), (sampler, 1e-4)):
        plan = cosine.dry_run(3, device=device, shots=10_000, qubits=[0, 1])
        # This chip takes 5 µs to read a qubit, and as long to reset it.
        assert 10e-6 < (plan.seconds - 2 * plan.jobs) / plan.shots - delay < 15e-6


def test_a_run_that_the_plan_cannot_pay_for_does_not_start(ibm, wave):
    ibm.plan = 40
    with pytest.raises(QdecastError, match="has 40 left"):
        run_on_device(wave, CHIP, steps=2, seconds=60, yes=True)
    assert not ibm.jobs


def test_a_run_moves_off_a_faulty_qubit_and_then_replays_with_no_backend(ibm, wave, monkeypatch):
    options = {**QUICK, "steps": 2, "qubits": [0, 1]}
    ibm.script = ["counts", "forbidden"]
    assert np.isnan(run_on_device(wave, CHIP, **options).values[2])
    ibm.break_qubit(1)
    with pytest.warns(QdecastWarning, match=r"\[0, 1\] .* out of service, so from step 2"):
        values = run_on_device(wave, CHIP, **options).values
    assert values == pytest.approx(wave.run(steps=2).values, abs=0.1)
    assert [1 in job["qubits"] for job in ibm.jobs] == [True, False]
    with pytest.raises(QdecastError, match=r"Qubit 1 .* is faulty"):
        run_on_device(wave, CHIP, journal="new", **options)

    assert np.array_equal(run_on_device(wave, CHIP, **options).values, values)
    monkeypatch.setattr(runtime, "QiskitRuntimeService", None)
    assert np.array_equal(run_on_device(wave, CHIP, **options).values, values)
    assert len(ibm.jobs) == 2


def test_a_qubit_that_fails_while_a_job_waits_costs_that_job_only(ibm, wave):
    submit = ibm.submit

    def broken_first(body):
        if not ibm.jobs:
            ibm.break_qubit(1)
        return submit(body)

    ibm.submit = broken_first
    run = run_on_device(wave, CHIP, qubits=[0, 1], **QUICK)
    assert run.values == pytest.approx(wave.run(steps=1).values, abs=0.07)
    assert ibm.meter.codes == [1517, None]


def test_the_timeout_bounds_opening_a_session(ibm, wave, monkeypatch):
    monkeypatch.setattr(budget, "LEAST_WAIT_SECONDS", 0)
    ibm.script = ["stall"]
    with pytest.raises(QdecastError, match=r"Cannot open a session .* no reply"):
        run_on_device(wave, CHIP, session=True, timeout=0.05, **QUICK)
    assert not ibm.jobs


def test_a_surrounding_session_is_counted_by_the_clock(ibm, wave, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 40.0 * len(ibm.jobs))
    monkeypatch.setattr("qdecast.devices.providers.ibm.time", clock)
    with runtime.Session(backend := ibm.service.backend("ibm_test")):
        run = run_on_device(wave, backend, steps=6, seconds=30, mitigate=False, yes=True)
        assert [session["accepting_jobs"] for session in ibm.sessions] == [True]
    assert [job["session_id"] for job in ibm.jobs] == ["s0"] * 2
    assert np.isfinite(run.values).sum() == 3
