"""The real SDKs' simulators and fakes."""

import pickle
import random
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest
import qiskit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import JobStatus
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend

from qdecast import QDE, QdecastError
from qdecast.devices import Device, grid_errors, run_on_device
from qdecast.devices.providers.pennylane import PennyLaneDevice
from qdecast.devices.providers.qiskit import BackendDevice

pytestmark = pytest.mark.filterwarnings("ignore:Qiskit backend .* has no QubitProperties")

SDKS = ["aer", "pennylane:default.qubit", "origin:local"]


def line_of_five():
    edges = [[a, b] for q in range(4) for a, b in ((q, q + 1), (q + 1, q))]
    return GenericBackendV2(5, ["cz", "rz", "sx", "x"], coupling_map=edges, noise_info=False)


@pytest.mark.parametrize("device", SDKS)
def test_a_calibrated_run_stays_within_what_the_dry_run_predicts(cosine, miss, device):
    options = {"device": device, "shots": 4000, "seed": 0}
    predicted = cosine.dry_run(5, **options).errors["y"]
    assert predicted[-1] < 0.07
    # Origin takes no seed, and five standard deviations are passed once in 100,000 runs.
    assert (abs(miss(cosine, 5, **options)) < 5 * predicted).all()


@pytest.mark.parametrize("device", SDKS)
def test_readings_scatter_as_independent_shots_do(device):
    still = QDE(ansatz="ry", channels=8).replace(angles=0, states=0, matrix=1e-9 * np.eye(2))
    run = run_on_device(still, device, steps=8, shots=400, mitigate=False, seed=0)
    assert (run.states[1:] * 1e9).std() == pytest.approx(400**-0.5, rel=0.35)


@pytest.mark.parametrize(
    ("make", "qubits"),
    [
        (line_of_five, None),
        (line_of_five, [4, 0, 2]),
        (lambda: "aer", [7, 1, 3]),
        (lambda: BackendSamplerV2(backend=line_of_five()), [3, 0, 1]),
        (StatevectorSampler, None),
        (AerSampler, None),
        (lambda: "pennylane:lightning.qubit", [5, 0, 2]),
        (lambda: qml.device("default.mixed", wires=["c", "a", "b", "d"]), None),
        (lambda: "origin:local", None),
    ],
)
def test_each_qubit_is_read_right_under_any_layout(lopsided, make, qubits):
    run = run_on_device(
        lopsided, make(), steps=1, shots=4000, mitigate=False, qubits=qubits, seed=0
    )
    assert run.states == pytest.approx(lopsided.run(steps=1).states, abs=0.08)
    assert not list(Path().iterdir())  # known simulators need no consent and keep no journal


@pytest.mark.parametrize("device", SDKS)
@pytest.mark.parametrize("ansatz", ["ry", "hea", "tiea"])
def test_every_ansatz_runs(device, ansatz):
    model = QDE(memory=2, ansatz=ansatz, layers=2, seed=1).replace(states=[0.9, -0.8, 0.7])
    run = run_on_device(model, device, steps=1, shots=10_000, mitigate=False, seed=0)
    assert run.states == pytest.approx(model.run(steps=1).states, abs=0.05)


def test_pennylane_is_exact_without_shots(cosine, miss):
    assert abs(miss(cosine, 3, device="pennylane:default.qubit")).max() < 1e-10


@pytest.mark.parametrize(
    "make",
    [
        lambda: AerSimulator(seed_simulator=5),
        lambda: AerSampler(seed=5),
        lambda: StatevectorSampler(seed=5),
        lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 5}),
        lambda: qml.device("default.qubit", seed=5),
    ],
)
def test_a_fixed_seed_repeats_a_run_but_not_its_steps_or_channels(make):
    # With no matrix, every step of both channels runs the same circuit.
    still = QDE(ansatz="ry", channels=2).replace(angles=0, states=0, matrix=1e-9 * np.eye(2))
    runs = [run_on_device(still, make(), steps=12, shots=400, mitigate=False) for _ in range(2)]
    assert np.array_equal(runs[0].states, runs[1].states)
    readings = runs[0].states[1:] * 1e9
    assert 0.6 < readings.std(axis=0).mean() * 400**0.5 < 1.4
    assert 0.6 < np.diff(readings, axis=1).std() * 200**0.5 < 1.4


@pytest.mark.parametrize("device", ["aer", "pennylane:default.qubit", "pennylane:lightning.qubit"])
def test_the_seed_option_repeats_a_run(wave, device):
    runs = [
        run_on_device(wave, device, steps=3, shots=500, mitigate=False, seed=seed).states
        for seed in (1, 1, 2)
    ]
    assert np.array_equal(runs[0], runs[1])
    assert not np.array_equal(runs[0], runs[2])


@pytest.mark.parametrize("device", SDKS)
def test_global_random_state_is_left_alone(wave, device):
    before = pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
    run_on_device(wave, device, steps=1, shots=10, mitigate=False)
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before  # noqa: NPY002


def test_channels_have_their_own_noise_when_aer_runs_shot_by_shot():
    noise = NoiseModel(basis_gates=["cz", "rz", "sx"])
    noise.add_all_qubit_quantum_error(depolarizing_error(0.04, 2), "cz")
    backend, seeds = AerSimulator(noise_model=noise, method="statevector"), []
    run = backend.run
    backend.run = lambda *a, **k: seeds.append(k["seed_simulator"]) or run(*a, **k)
    run_on_device(QDE(channels=4), backend, steps=1, shots=10, mitigate=False, seed=0)
    assert len(seeds) == 4
    assert np.diff(sorted(seeds)).min() > 10**6


def test_leaving_out_idle_qubits_noise_changes_no_count(wave, monkeypatch):
    options = {"steps": 3, "shots": 2000, "mitigate": False, "qubits": [4, 2], "seed": 0}
    trimmed = run_on_device(wave, "ibm:fake_manila", **options)
    monkeypatch.setattr("qdecast.devices.providers.qiskit._noise_on", lambda circuit, noise: noise)
    assert np.array_equal(run_on_device(wave, "ibm:fake_manila", **options).states, trimmed.states)


def test_calibration_helps_on_an_unknown_noisy_backend(wave):
    noise = NoiseModel(basis_gates=["cz", "rz", "sx"])
    noise.add_all_qubit_quantum_error(depolarizing_error(0.04, 2), "cz")
    noise.add_all_qubit_quantum_error(depolarizing_error(0.005, 1), "sx")
    noise.add_all_qubit_readout_error(ReadoutError([[0.97, 0.03], [0.06, 0.94]]))
    errors = grid_errors(wave, AerSimulator(noise_model=noise), points=3, shots=10_000, seed=0)
    assert abs(errors.after).max() < 0.04 < 0.12 < abs(errors.before).max()


def test_one_transpilation_and_one_job_a_step(cosine, monkeypatch):
    backend, calls = line_of_five(), []
    for owner, name in ((qiskit, "transpile"), (backend, "run")):
        real = getattr(owner, name)
        spy = lambda *a, real=real, name=name, **k: calls.append(name) or real(*a, **k)  # noqa: E731
        monkeypatch.setattr(owner, name, spy)
    cosine.predict(4, device=backend, shots=80)
    assert calls[-5:] == ["run"] * 5
    assert calls[:-5] == ["transpile"]


@pytest.mark.parametrize("session", [False, True])
def test_fake_ibm_backends_run_on_the_chosen_qubits(wave, session):
    options = {"shots": 2000, "seed": 0, "qubits": [3, 2], "session": session}
    errors = grid_errors(wave, "ibm:fake_manila", points=3, **options)
    # Qubit 2 of this chip misreads one bit in ten.
    assert abs(errors.before[..., 1]).max() > 0.15 > 0.08 > abs(errors.after).max()


def queued(jobs, status):
    """A paid backend of another provider, whose jobs all have the first of `status`."""
    backend = line_of_five()
    run = backend.run

    def queue(*arguments, **options):
        ticket, result = str(len(jobs)), run(*arguments, **options).result
        jobs[ticket] = SimpleNamespace(
            job_id=lambda: ticket, status=lambda: status[0], result=result
        )
        return jobs[ticket]

    backend.run = queue
    return backend


def attempt(model, backend, **options):
    device = BackendDevice(backend)
    device.remote = True
    return run_on_device(model, device, steps=1, mitigate=False, yes=True, timeout=0.01, **options)


@pytest.mark.parametrize(
    ("first", "named"), [(JobStatus.QUEUED, "still pending"), (JobStatus.CANCELLED, "cancelled")]
)
def test_another_providers_job_is_fetched_by_its_id(wave, first, named):
    backend = queued(jobs := {}, status := [first])
    backend.retrieve_job = jobs.get
    with pytest.raises(QdecastError, match=named):
        attempt(wave, backend)
    status[0] = JobStatus.DONE
    run = attempt(wave, backend)
    assert run.values == pytest.approx(wave.run(steps=1).values, abs=0.05)
    assert len(jobs) == 1


@pytest.mark.parametrize(
    ("reason", "sent"), [("The fridge is warm", 3), ("Exceeded its maximum execution time", 1)]
)
def test_another_providers_failed_job_is_sent_again_unless_it_ran_too_long(wave, reason, sent):
    backend = queued(jobs := {}, [JobStatus.ERROR])
    send = backend.run
    backend.run = lambda *a, **k: SimpleNamespace(**vars(send(*a, **k)), error_message=reason.strip)
    with pytest.raises(QdecastError, match=r"fridge|time limit"):
        attempt(wave, backend)
    assert len(jobs) == sent


def test_a_pennylane_plugin_that_is_turned_away_while_it_waits_is_not_run_again(wave):
    plugin, batches = qml.device("default.qubit", wires=2), []

    def execute(batch, *_, **__):
        batches.append(batch)
        raise OSError("429 Client Error: Too Many Requests for url: /jobs/17/status")

    plugin.execute, device = execute, PennyLaneDevice(plugin)
    device.remote = True
    for _ in range(2):
        with pytest.raises(QdecastError, match=r"may have taken .* --resend"):
            run_on_device(wave, device, steps=1, shots=10, mitigate=False, yes=True)
    assert len(batches) == 1


def test_a_backend_that_cannot_fetch_jobs_says_so_and_waits_for_the_users_word(wave):
    backend = queued(jobs := {}, status := [JobStatus.QUEUED])
    with pytest.raises(QdecastError, match="cannot fetch a job later") as caught:
        attempt(wave, backend)
    assert "resume" not in str(caught.value)
    status[0] = JobStatus.DONE
    with pytest.raises(QdecastError, match=r"Job 0 .* cannot fetch .* --resend"):
        attempt(wave, backend)
    assert len(jobs) == 1
    attempt(wave, backend, resend=True)
    assert len(jobs) == 2


def test_groups_on_a_paid_backend_share_a_circuit(wave):
    model = QDE(ansatz="ry", channels=2).replace(angles=wave.angles)
    model.states, jobs = [[0.9, -0.5], [-0.3, 0.6]], {}
    run = attempt(model, queued(jobs, [JobStatus.DONE]), qubits=[[4, 3], [0, 1]], seed=0)
    assert run.states == pytest.approx(model.run(steps=1).states, abs=0.06)
    assert {len(bits) for bits in jobs["0"].result().get_counts(0)} == {4}


def test_a_group_that_is_not_coupled_fails_before_anything_is_recorded(wave):
    with pytest.raises(QdecastError, match=r"\[0, 2\] are not coupled"):
        attempt(wave, queued({}, []), qubits=[[0, 2], [3, 4]])
    assert not list(Path().iterdir())


class Opaque(BaseSamplerV2):
    """Shows no backend, so it may be anything."""

    def __init__(self):
        self.jobs, self.answering = 0, threading.Event()

    def run(self, pubs, *, shots=None):
        self.jobs += 1
        job = StatevectorSampler().run(pubs, shots=shots)
        return SimpleNamespace(
            job_id=job.job_id, result=lambda: self.answering.wait(20) and job.result()
        )


def test_an_unknown_sampler_gets_consent_a_budget_a_journal_and_a_timeout(wave, monkeypatch):
    monkeypatch.setattr("qdecast.devices.jobs.submission.LEAST_WAIT_SECONDS", 0)
    sampler, options = Opaque(), {"steps": 1, "mitigate": False}
    with pytest.raises(QdecastError, match="budget is 10,000,000"):
        run_on_device(wave, sampler, shots=10**8, yes=True, **options)
    with pytest.raises(QdecastError, match="--yes"):
        run_on_device(wave, sampler, shots=100, **options)
    assert sampler.jobs == 0
    with pytest.raises(QdecastError, match="no reply"):
        run_on_device(wave, sampler, shots=100, yes=True, timeout=0.05, **options)
    sampler.answering.set()
    for resend in (True, False):
        run_on_device(wave, sampler, shots=100, yes=True, resend=resend, **options)
    assert sampler.jobs == 2


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"device": "are"}, "Unknown device 'are'"),
        ({"device": "origin:"}, "Unknown device"),
        ({"device": "ibm:fake_nowhere"}, "Unknown device"),
        ({"device": "pennylane:nothing"}, "Cannot open pennylane:nothing"),
        ({"device": 3}, "not a device"),
        ({"device": Device()}, "needs a name"),
        ({"device": type("Idle", (Device,), {"name": "idle"})()}, "defines no submit"),
        ({"device": "aer", "session": True}, "sessions"),
        ({"device": "aer", "qubits": [0]}, "give 2"),
        ({"device": "aer", "qubits": [1, 1]}, "differ"),
        ({"device": "ibm:fake_manila", "qubits": [0, 5]}, "qubits 0 to 4"),
        ({"device": qml.device("default.qubit", wires=1)}, "more wires"),
        ({"device": "wukong-sim", "qubits": [0, 1]}, "no qubits to choose"),
        ({"device": "aer", "shots": 0}, "shots must be"),
        ({"device": "aer", "shot": 10}, "Unknown option 'shot'"),
        ({"device": "aer", "shots": 10, "tolerance": 0.1}, "not both"),
        ({"device": "aer", "tolerance": float("nan")}, "positive"),
        ({"device": "aer", "tolerance": 1e-200}, "would take over"),
        ({"device": "aer", "yes": "no"}, "True or False"),
        ({"device": "aer", "seconds": 60, "shots": 10}, "not both"),
        ({"device": "aer", "seconds": -1}, "positive"),
        ({"device": "aer", "seconds": 3}, "each of its 3 jobs costs 2"),
        ({"device": "aer", "spacing": 1}, "no use for spacing"),
        ({"device": "aer", "qubits": [[0, 1], [1, 2]]}, "differ"),
        ({"device": "aer", "qubits": [[0, 1], [2]]}, "give 2"),
        ({"device": "ibm:fake_manila", "qubits": [[0, 1]], "spacing": 1}, "not both"),
        ({"shots": 10}, "Without a device"),
    ],
)
def test_bad_choices_are_errors(cosine, options, named):
    with pytest.raises(QdecastError, match=named):
        cosine.predict(2, **options)


def test_a_backend_that_is_refused_partway_through_a_batch_is_not_asked_again(wave):
    backend, batches = line_of_five(), []

    def run(circuits, **_):
        batches.append(circuits)
        raise OSError("429 Client Error: Too Many Requests")

    backend.run = run
    model = QDE(ansatz="ry", channels=3).replace(angles=wave.angles)
    with pytest.raises(QdecastError, match="all are counted"):
        attempt(model, backend, shots=100, budget=600)
    assert [len(batch) for batch in batches] == [3]
    with pytest.raises(QdecastError, match="all are counted"):
        attempt(model, backend, shots=100, budget=600, resend=True)
    with pytest.raises(QdecastError, match="600 shots in 6 tasks"):
        attempt(model, backend, shots=100, budget=600, resend=True)
    assert len(batches) == 2


def test_a_plugin_that_only_counts_is_read_in_the_right_order(lopsided):
    plugin = qml.device("default.qubit", wires=["c", "a", "b"], seed=0)
    execute, device = plugin.execute, PennyLaneDevice(plugin, "braket.local.qubit")

    def only_counts(batch, *arguments, **options):
        assert all(isinstance(t.measurements[0], qml.measurements.CountsMP) for t in batch)
        return execute(batch, *arguments, **options)

    plugin.execute = only_counts
    run = run_on_device(lopsided, device, steps=1, shots=2000, mitigate=False)
    assert run.states == pytest.approx(lopsided.run(steps=1).states, abs=0.08)


@pytest.mark.parametrize("qubits", [None, [[0, 1], [3, 4]]])
def test_no_rzz_goes_to_a_backend_with_fractional_gates(qubits):
    ansatz, backend, sent = qiskit.QuantumCircuit(2), FakeFractionalBackend(), []
    ansatz.ry(qiskit.circuit.Parameter("a"), 0)
    ansatz.rzz(-0.4, 0, 1)
    backend.run = lambda circuits, **_: sent.extend(circuits) or 1 / 0
    with pytest.raises(QdecastError, match="may have taken"):
        attempt(QDE(ansatz=ansatz), backend, qubits=qubits)
    assert "rzz" in backend.target
    assert {"cx", "rzz"} & set(sent[0].count_ops()) == {"cx"}
