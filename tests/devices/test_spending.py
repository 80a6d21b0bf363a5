"""Budgets, consent and retries."""

import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from qdecast import QdecastError, QdecastWarning
from qdecast.devices import JobFailed, JobRefused
from qdecast.devices.jobs import budget
from qdecast.errors import collected_notices

from .mocks import Meter, Metered, Paid, run


class Failing(Paid):
    def submit(self, job):
        return str(len(super().submit(job)))

    def collect(self, ticket, job):
        raise JobFailed("the fridge is warm")


@pytest.mark.parametrize(
    "limits", [{}, {"max_circuits": 7, "max_shots": 30}, {"max_executions": 500}]
)
def test_the_dry_run_counts_what_is_sent_within_the_limits(cosine, limits):
    device = Paid()
    vars(device).update(limits)
    plan = cosine.dry_run(5, device=device, shots=1000)
    assert not device.jobs
    assert not list(Path().iterdir())
    cosine.predict(5, device=device, shots=1000, yes=True, budget=plan.shots)
    assert plan.jobs == len(device.jobs)
    assert limits or plan.jobs == 6
    assert plan.circuits == sum(len(job.states) for job in device.jobs)
    assert plan.shots == sum(job.executions for job in device.jobs)
    assert plan.seconds == pytest.approx(2 * plan.jobs + 0.00035 * plan.shots)
    for job in device.jobs:
        assert len(job.states) <= device.max_circuits
        assert job.shots <= device.max_shots
        assert job.executions <= device.max_executions


@pytest.mark.parametrize(
    ("changes", "typed", "named"),
    [
        ({"budget": 399}, None, "needs 400 shots"),
        ({"shots": 10**7}, None, "budget is 10,000,000"),
        ({"yes": False}, None, "--yes"),
        ({"yes": False}, "\n", "Nothing was sent"),
    ],
)
def test_nothing_is_spent_without_budget_and_consent(wave, monkeypatch, changes, typed, named):
    monkeypatch.setattr("sys.stdin", terminal(typed))
    device = Paid()
    with pytest.raises(QdecastError, match=named):
        run(wave, device, **changes)
    assert device.attempts == 0
    assert not list(Path().iterdir())


def test_an_absurd_run_is_refused_before_it_is_laid_out(cosine):
    device = Paid({1: AssertionError()})
    device.max_shots = 10**6
    assert cosine.dry_run(20, device=device, shots=10**12).jobs > 1000
    with pytest.raises(QdecastError, match="past the limit of 20,000,000"):
        cosine.predict(20, device=device, shots=10**12, budget=10**18)
    assert device.attempts == 0


def terminal(typed):
    stream = io.StringIO(typed)
    stream.isatty = lambda: typed is not None
    return stream


def test_the_user_is_asked_once_and_a_finished_run_is_free(wave, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", terminal("y\n"))
    device = Paid()
    assert np.array_equal(run(wave, device, yes=False), run(wave, device, yes=False))
    question = "Spend at most 600 shots in 6 tasks on paid (400 in 4 if none fails)? [y/N] "
    assert capsys.readouterr().err == question
    assert device.attempts == 4


def test_passing_faults_are_retried_within_bounds(wave):
    busy = RuntimeError("status 503")
    patient = run(wave, Paid({2: busy, 3: ConnectionRefusedError()}), budget=400, journal="a")
    assert np.array_equal(patient, run(wave, Paid(), journal="b"))
    for fault, attempts in ((busy, 5), (JobRefused("no such chip"), 1)):
        device = Paid(dict.fromkeys(range(99), fault))
        with pytest.raises(QdecastError, match=str(fault)):
            run(wave, device)
        assert device.attempts == attempts


@pytest.mark.parametrize("fault", [TimeoutError(), ValueError("not JSON"), OSError("status 502")])
def test_a_job_that_may_have_run_is_sent_again_only_when_asked_and_within_budget(wave, fault):
    device = Paid({2: fault})
    for _ in range(2):
        with pytest.warns(QdecastWarning, match="after 1 of 4 steps.*may have taken 'step 2'"):
            assert np.isnan(run(wave, device, budget=400)).tolist() == [False] * 2 + [True] * 3
    assert device.attempts == 2
    with pytest.warns(QdecastWarning, match="as you asked"):
        assert np.isfinite(run(wave, device, budget=400, resend=True)).all()
    assert [job.executions for job in device.jobs] == [100, 66, 67, 67]


@pytest.mark.parametrize("queues", [True, False])
def test_a_job_that_keeps_failing_stops_the_run(wave, queues):
    device = Failing() if queues else Paid(dict.fromkeys(range(9), JobFailed("the fridge is warm")))
    with pytest.raises(QdecastError, match="the fridge is warm"):
        run(wave, device)
    assert device.attempts == 3


def spend(model, device, **options):
    """The values, and the seconds that each consent named."""
    with collected_notices() as notices:
        values = run(model, device, **{"shots": None, "mitigate": True, **options})
    limits = re.findall(r"Spending at most ([\d,]+) seconds", " ".join(notices))
    return values, [int(limit.replace(",", "")) for limit in limits]


@pytest.mark.parametrize("seed", range(40))
def test_the_bill_never_passes_the_consent_and_a_run_that_can_finish_does(wave, seed):
    rng = np.random.default_rng(seed)
    listed, steps = rng.choice([0.00025, 0.001, 0.004]), int(rng.integers(1, 9))
    seconds, meter = int(rng.integers(150, 900)), Meter.random(rng, listed)
    aim = {"seconds": seconds} if seed % 3 else {"shots": int(seconds / listed / steps / 2)}
    values, (agreed,) = spend(wave, Metered(meter, listed), steps=steps, **aim)
    assert sum(meter.bills) <= agreed == aim.get("seconds", agreed)
    assert values == pytest.approx(wave.run(steps=steps).values, abs=0.3)
    assert sum(meter.bills) > 0.5 * agreed or meter.shot < listed or "shots" in aim


@pytest.mark.parametrize("seed", range(20))
def test_no_price_delay_failure_or_resending_takes_the_bill_past_the_seconds(
    wave, seed, monkeypatch
):
    monkeypatch.setattr(budget, "BILL_WAIT_SECONDS", 0)
    rng = np.random.default_rng(seed)
    faults = {n: rng.choice([1517, 9701]) for n in range(30) if rng.random() < 0.15}
    price, overhead = 0.00025 * np.exp(rng.uniform(0, 4)), rng.uniform(1, 9)
    meter = Meter(price, overhead, 0.5, rng.choice([0, 2, 10**9]), faults, seed)
    device, seconds = Metered(meter, stop=rng.integers(6)), int(rng.integers(20, 400))
    for _ in range(4):
        with suppress(QdecastError, KeyboardInterrupt):
            spend(wave, device, seconds=seconds, resend=True)
    assert 0 < sum(meter.bills) <= seconds


def test_bills_that_never_come_cost_shots_but_not_the_forecast(wave, monkeypatch):
    monkeypatch.setattr(budget, "BILL_WAIT_SECONDS", 0.01)
    device = Metered(Meter(0.00028, lag=10**9))
    values, _ = spend(wave, device, seconds=200)
    assert values == pytest.approx(wave.run(steps=4).values, abs=0.05)
    assert 120 < sum(device.meter.bills) < sum(job.max_seconds for job in device.jobs) <= 200


def test_a_job_that_our_cap_stopped_is_sent_again_with_fewer_shots(wave):
    device = Metered(meter := Meter())
    device.changes[3] = lambda: setattr(meter, "shot", 0.001)
    values, _ = spend(wave, device, steps=8, seconds=600)
    assert meter.codes.count(1305) == 1
    assert np.isfinite(values).all()
    assert sum(meter.bills) <= 600


def test_a_forecast_that_must_stop_keeps_its_steps_and_resumes_with_more_seconds(cosine):
    device = Metered(meter := Meter())
    device.changes[4] = lambda: setattr(meter, "overhead", 12)
    options = {"level": 90, "device": device, "yes": True, "seed": 0}
    with collected_notices() as notices:
        short = cosine.predict(12, seconds=90, **options)
    (stopped,) = [text for text in notices if text.kind == "stopped"]
    reached = short["forecast"].count()
    assert f"after {reached} of 12 steps" in stopped
    assert "Raise --seconds" in stopped
    assert sum(meter.bills) <= 90
    numbers = short[["forecast", "lo-90", "hi-90"]]
    assert numbers[:reached].notna().all(axis=None)
    assert numbers[reached:].isna().all(axis=None)
    whole = cosine.predict(12, seconds=300, **options)["forecast"]
    assert whole[:reached].equals(short["forecast"][:reached])
    assert whole.to_numpy() == pytest.approx(cosine.predict(12)["forecast"], abs=0.1)


def test_seconds_do_not_lift_the_budget_where_shots_are_billed(wave):
    device = Paid()
    with pytest.raises(QdecastError, match=r"budget is 10,000,000.*may bill by the shot"):
        run(wave, device, shots=None, seconds=36_000)
    assert device.attempts == 0


def test_failures_cannot_take_more_shots_or_tasks_than_were_agreed(wave):
    device = Paid(dict.fromkeys([2, 4, 6], JobFailed("the fridge is warm")))
    with pytest.warns(QdecastWarning, match="600 shots in 6 tasks, and the rest"):
        assert np.isnan(run(wave, device)[4])
    assert device.attempts == 6
