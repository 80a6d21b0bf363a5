"""Qiskit's backends and samplers."""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from qdecast.arrays import Floats
from qdecast.circuits.gates import Circuit
from qdecast.devices.protocol import (
    UNLIMITED,
    Counts,
    Device,
    Footprint,
    Job,
    JobFailed,
    JobInvalid,
    JobOverran,
    JobStopped,
    in_doubt_on_error,
    overridden,
)
from qdecast.devices.providers import counts
from qdecast.devices.providers.transpiling import REGISTER, Transpiler
from qdecast.errors import import_extra

_SIMULATORS = (
    "qiskit_aer.",
    "qiskit.providers.basic_provider",
    "qiskit.providers.fake_provider",
    "qiskit.primitives.statevector_sampler",
    "qiskit_ibm_runtime.fake_provider",
)
# These hand their circuits to their backend as they are.
_PLAIN_SAMPLERS = ("qiskit.primitives.backend_sampler", "qiskit_ibm_runtime.")
_SAMPLING_METHODS = (None, "automatic", "density_matrix")
# Simulators hold every shot of a circuit in memory.
_LOCAL_MAX_SHOTS = 1_000_000
_RAN_TOO_LONG = re.compile(r"code 1305\b|execution time|too long|time limit", re.I)
_ERROR_CODE = re.compile(r"error code:? (\d{4})\b", re.I)
# IBM's internal faults, and those that its registry of errors says to retry. Any other code is
# taken for a fault of the job, such as 1517 for a gate that the chip lacks.
_PASSING_CODES = re.compile(r"9\d{3}|10(00|06|08|10|11)")


def aer() -> Device:
    return BackendDevice(import_extra("qiskit_aer", "qiskit").AerSimulator(), "aer")


def is_from(thing: Any, modules: str | tuple[str, ...]) -> bool:
    """Judged by its ancestry, so that no SDK is imported only to rule it out."""
    return any(kind.__module__.startswith(modules) for kind in type(thing).__mro__)


class QiskitDevice(Device):
    # What IBM's rule of thumb allows for a circuit. It stands where no bill will correct the price.
    least_length = 100e-6

    def __init__(self, backend: Any, name: str, remote: bool) -> None:
        self.backend, self.name, self.remote = backend, name, remote
        self.can_place = self.side_by_side = backend is not None
        self.max_circuits = getattr(backend, "max_circuits", None) or self.max_circuits
        own_limit = getattr(_configuration(backend), "max_shots", None) or UNLIMITED
        self.max_shots = own_limit if remote else _LOCAL_MAX_SHOTS
        self.read_target()

    def read_target(self) -> None:
        self.transpiler = Transpiler(self.backend, self.name)
        self.chip_report = self.transpiler.chip if self.backend is not None else None

    def price(self, circuits: Sequence[Circuit]) -> None:
        """IBM bills a shot as its `rep_delay` and the circuit's length."""
        if delay := self.rep_delay():
            length = max(map(self.transpiler.duration, circuits))
            self.shot_seconds = delay + max(length, self.least_length)

    def rep_delay(self) -> float | None:
        delay = getattr(_configuration(self.backend), "default_rep_delay", None)
        return delay if is_from(self.backend, "qiskit_ibm_runtime.") else None

    def footprint(self, circuit: Circuit) -> Footprint:
        qubits = self.qubits
        if qubits and self.chip_report and self.chip_report.connects(qubits):
            built = self.transpiler.confined(circuit, qubits)
        else:
            built = self.transpiler.lone(circuit, qubits)
            qubits = built.layout.initial_index_layout(True) if built.layout else qubits
        places = tuple(qubits or range(circuit.qubits))
        return Footprint(places, built.depth(), built.num_nonlocal_gates())

    def pubs(self, job: Job, apart: bool) -> list[tuple[Any, Floats]]:
        """One circuit with its values or, for a simulator that can't hold it, one for each part."""
        batches = [[part] for part in job.parts] if apart else [list(job.parts)]
        return [self.transpiler.bindings(parts, alone=not job.beside) for parts in batches]


class BackendDevice(QiskitDevice):
    """Asks a backend for counts, which is twice as fast as a sampler's list of shots."""

    def __init__(self, backend: Any, name: str | None = None) -> None:
        super().__init__(backend, name or backend.name, not is_from(backend, _SIMULATORS))
        self.seed = getattr(backend.options, "seed_simulator", None)
        self.slow_side_by_side = not self.remote
        # Qiskit has no standard way to fetch an old job, but providers agree on this name.
        owners = backend, getattr(backend, "provider", None)
        self._keeper = next((own for own in owners if hasattr(own, "retrieve_job")), None)
        self.can_retrieve = self._keeper is not None
        self._sent: dict[str, Any] = {}

    def submit(self, job: Job) -> list[Counts] | str:
        pubs = self.pubs(job, apart=not self.remote)
        circuits = [built.assign_parameters(row) for built, values in pubs for row in values]
        if not self.remote:
            return self._simulate(circuits, [built for built, _ in pubs], job)
        with in_doubt_on_error(self, len(circuits) > 1):
            sent = self.backend.run(circuits, shots=job.shots)
        self._sent = {(ticket := str(sent.job_id())): sent}
        return ticket

    def collect(self, ticket: str, job: Job) -> list[Counts] | None:
        if ticket not in self._sent:
            if self._keeper is None:
                return super().collect(ticket, job)
            self._sent[ticket] = self._keeper.retrieve_job(ticket)
        if not is_done(self._sent[ticket]):
            return None
        return counts.from_outcomes(
            _result_counts(self._sent[ticket].result()), counts.in_turn(job)
        )

    def _simulate(self, circuits: list[Any], kinds: list[Any], job: Job) -> list[Counts]:
        options, batches = {"shots": job.shots}, [circuits]
        if (noise := getattr(self.backend.options, "noise_model", None)) is not None:
            options["noise_model"] = _noise_on(kinds, noise)
            # Shot by shot, Aer seeds a batch's circuits so close together that they share noise.
            if getattr(self.backend.options, "method", None) not in _SAMPLING_METHODS:
                batches = [[circuit] for circuit in circuits]
        seeds = np.random.default_rng(job.seed).integers(1, 2**31, len(batches)).tolist()
        return [
            row
            for batch, seed in zip(batches, seeds, strict=True)
            for row in _result_counts(
                self.backend.run(batch, seed_simulator=seed, **options).result()
            )
        ]


class SamplerDevice(QiskitDevice):
    """A sampler is local if it, or the backend that it shows, is a known simulator."""

    can_retrieve = False

    def __init__(self, sampler: Any) -> None:
        backend, name = backend_of(sampler), type(sampler).__name__
        remote = not is_from(sampler if backend is None else backend, _SIMULATORS)
        super().__init__(backend, name if backend is None else f"{name} on {backend.name}", remote)
        self.sampler = sampler
        own = getattr(*home) if (home := _seed_home(sampler)) else None
        self.seed = int(own) if isinstance(own, int | np.integer) else None
        self.slow_side_by_side = not remote and is_from(sampler, _SIMULATORS + _PLAIN_SAMPLERS)
        self._sent: dict[str, Any] = {}

    def submit(self, job: Job) -> list[Counts] | str:
        pubs, in_tasks = self.pubs(job, self.slow_side_by_side), self.remote and len(job.states) > 1
        with seeded(self.sampler, job.seed), in_doubt_on_error(self, in_tasks):
            sent = self.sampler.run(pubs, shots=job.shots)
            if not self.remote:
                return pub_counts(sent.result(), job)
        ticket = str(sent.job_id()) if hasattr(sent, "job_id") else job.tag
        self._sent = {ticket: sent}
        return ticket

    def collect(self, ticket: str, job: Job) -> list[Counts] | None:
        if ticket not in self._sent:
            return super().collect(ticket, job)
        return pub_counts(self._sent[ticket].result(), job)


def is_done(sent: Any) -> bool:
    """Whether a provider's job has its result. Raises if it has ended without one."""
    status = sent.status()
    status = getattr(status, "name", status)  # IBM's runtime gives a string
    if status.startswith("CANCELLED"):
        raise JobStopped("it was cancelled")
    if status == "ERROR":
        reason = sent.error_message() if hasattr(sent, "error_message") else "its status is ERROR"
        if not reason:
            raise JobStopped("it failed for a reason that cannot be read")
        if _RAN_TOO_LONG.search(reason := str(reason)):
            raise JobOverran("it ran past its time limit (on IBM, error 1305)")
        if (code := _ERROR_CODE.search(reason)) and not _PASSING_CODES.fullmatch(code[1]):
            raise JobInvalid(reason)
        raise JobFailed(reason)
    return bool(status == "DONE")


def backend_of(sampler: Any) -> Any:
    """None unless it is a BackendV2, whose target says what to transpile for."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    backend = backend() if callable(backend) else backend
    return backend if hasattr(backend, "target") else None


def pub_counts(result: Any, job: Job) -> list[Counts]:
    """From the result of `QiskitDevice.pubs`. IBM's is None while it cannot be read."""
    found = []
    for pub in result or ():
        bits = pub.data[REGISTER]
        columns = counts.in_turn(job) if len(result) == 1 else [list(range(bits.num_bits))]
        packed = bits.array.reshape(-1, *bits.array.shape[-2:])[..., ::-1]
        rows = (np.unpackbits(row, axis=1, bitorder="little") for row in packed)
        found += counts.from_shots(rows, columns)
    return found


def seeded(sampler: Any, seed: int | None) -> AbstractContextManager[None]:
    """Lend the sampler this job's seed: a fixed one would repeat the same noise at every step."""
    from qiskit.primitives import StatevectorSampler

    if seed is None or not (home := _seed_home(sampler)):
        return nullcontext()
    # Given a number, this sampler starts afresh from it for every row of a job.
    restarts = isinstance(sampler, StatevectorSampler)
    return overridden(*home, np.random.default_rng(seed) if restarts else seed)


def _noise_on(circuits: list[Any], noise: Any) -> Any:
    """The same noise, less idle qubits': a large chip's whole model takes seconds a job to load."""
    used = {c.find_bit(qubit).index for c in circuits for step in c.data for qubit in step.qubits}
    trimmed = copy.copy(noise)
    trimmed._local_quantum_errors = {
        gate: {qubits: error for qubits, error in errors.items() if used.issuperset(qubits)}
        for gate, errors in noise._local_quantum_errors.items()
    }
    return trimmed


def _result_counts(result: Any) -> list[Counts]:
    rows = map(result.get_counts, range(len(result.results)))
    return [{int(bits, 2): int(count) for bits, count in row.items()} for row in rows]


def _seed_home(sampler: Any) -> tuple[Any, str] | None:
    options = getattr(sampler, "options", None)
    homes = [(sampler, "_seed"), (options, "seed_simulator")]
    homes.append((getattr(options, "simulator", None), "seed_simulator"))
    return next((home for home in homes if hasattr(*home)), None)


def _configuration(backend: Any) -> Any:
    return backend.configuration() if hasattr(backend, "configuration") else backend
