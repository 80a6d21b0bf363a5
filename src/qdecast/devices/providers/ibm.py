"""IBM's hardware, through its runtime service, and its fake backends."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC
from math import floor, inf, isnan, nan
from typing import Any, cast

from qdecast.devices.options import Options
from qdecast.devices.protocol import (
    Counts,
    Device,
    Job,
    JobRefused,
    overridden,
    without_keys,
)
from qdecast.devices.providers.qiskit import QiskitDevice, backend_of, is_done, is_from, pub_counts
from qdecast.devices.providers.rehearsal import Rehearsal
from qdecast.devices.providers.transport import check_transport
from qdecast.errors import QdecastError, import_extra

MAX_SHOTS, MAX_EXECUTIONS = 100_000, 10_000_000
# The service's own limit on a job, above which it refuses a cap.
_MAX_JOB_SECONDS = 3 * 3600
# A Session is billed while it waits for us. This is the SDK's own pause for one.
_SESSION_POLL_SECONDS = 0.1
_REAL, _FAKE = "qiskit_ibm_runtime.ibm_backend", "qiskit_ibm_runtime.fake_provider"


class IbmDevice(QiskitDevice):
    """`sampler` is the user's own, if any."""

    max_executions, has_sessions, least_length = MAX_EXECUTIONS, True, 0.0

    def __init__(self, backend: Any, service: Any, session: bool, sampler: Any = None) -> None:
        super().__init__(backend, f"ibm:{backend.name}", remote=True)
        self.service, self._sampler = service, sampler
        self.keys = [getattr(getattr(service, "_account", None), "token", "")]
        # A sampler that we build joins the user's `with Session(...)`, whatever we ask of it.
        around = import_extra("qiskit_ibm_runtime.utils.default_session", "qiskit").get_cm_session()
        mode = around if sampler is None else getattr(sampler, "mode", None)
        if mode and mode.backend() != backend.name:
            raise QdecastError(f"The open Session is on {mode.backend()}. Use that, or close it.")
        if session and isinstance(mode, _runtime().Batch):
            raise QdecastError("A Session cannot be opened inside a Batch. Drop one of them.")
        self._session: Any = None if isinstance(mode, _runtime().Batch) else mode
        self._wants_session = session and self._session is None
        if self._wants_session or self._session:
            self.poll_seconds = _SESSION_POLL_SECONDS
        self._latest: Any = None
        self._in_session: set[str] = set()
        self._elapsed, self._last_end = 0.0, nan
        self._calibrated = _date(backend.properties())

    def rep_delay(self) -> float | None:
        own = self._sampler and self._sampler.options.execution.rep_delay
        return own if isinstance(own, float) else super().rep_delay()

    def seconds_left(self) -> float | None:
        """Older clients cannot ask."""
        usage = self.service.usage() if hasattr(self.service, "usage") else {}
        return cast(float | None, usage.get("usage_remaining_seconds"))

    def last_calibrated(self) -> str | None:
        """A Session has the chip to itself, and the question would be billed."""
        if isnan(self._last_end):
            latest = _date(self.backend.properties(refresh=True))
            if latest != self._calibrated:
                self.backend.refresh()
                self.read_target()
                self._calibrated = latest
        return self._calibrated

    def open_session(self, seconds: float) -> str | None:
        if not self._wants_session:
            self._elapsed = self._session_usage()
            return None
        try:
            self._session = _runtime().Session(self.backend, max_time=max(floor(seconds), 1))
        except Exception as error:
            raise QdecastError(
                f"Cannot open a Session on {self.name}: {self.explain(error)}. The Open Plan has "
                "none, so leave session out there."
            ) from None
        return self._session.session_id and str(self._session.session_id)

    def close_session(self, session: str) -> None:
        if self._session is not None and self._session.session_id == session:
            self._session.close()
        else:
            _runtime().Session.from_id(session, self.service).close()

    def submit(self, job: Job) -> str:
        runtime = _runtime()
        self._sampler = self._sampler or runtime.SamplerV2(mode=self._session or self.backend)
        options = self._sampler.options
        tags = [*(options.environment.job_tags or ()), job.tag]
        cap = min(job.max_seconds or inf, options.max_execution_time or inf, _MAX_JOB_SECONDS)
        with (
            overridden(options.environment, "job_tags", tags),
            overridden(options, "max_execution_time", max(floor(cap), 1)),
            _posted_once(self.backend),
        ):
            try:
                sent = self._sampler.run(self.pubs(job, apart=False), shots=job.shots)
            except (runtime.IBMInputValueError, runtime.IBMNotAuthorizedError) as error:
                raise JobRefused(str(error)) from None
        self._latest = sent
        return self._own(sent)

    def collect(self, ticket: str, job: Job) -> list[Counts] | None:
        sent = self._job(ticket)
        return pub_counts(sent.result(), job) if is_done(sent) else None

    def billed(self, ticket: str) -> float | None:
        """A Session is billed by the clock, from when its first job leaves the queue."""
        if ticket not in self._in_session:
            return self._charged(ticket)
        last_end, self._last_end = self._last_end, time.monotonic()
        if not isnan(last_end):
            return self._last_end - last_end
        # Nothing is waited for while the clock runs.
        known = [self._session_usage() - self._elapsed, self._charged(ticket)]
        return max((seconds for seconds in known if seconds > 0), default=None)

    def find(self, tag: str) -> str | None:
        found = self.service.jobs(limit=1, job_tags=[tag])
        return self._own(found[0]) if found else None

    def _own(self, sent: Any) -> str:
        if self._session:
            self._in_session.add(str(sent.job_id()))
        return str(sent.job_id())

    def _job(self, job_id: str) -> Any:
        if self._latest is None or self._latest.job_id() != job_id:
            self._latest = self.service.job(job_id)
        return self._latest

    def _charged(self, job_id: str) -> float:
        """NaN until it is final. `job.usage()` gives 0 for that, as it does for a free job."""
        with suppress(Exception):
            usage = self._job(job_id).metrics()["usage"]
            seconds = float(usage.get("qpu_charge_time_seconds", usage.get("seconds")))
            if usage.get("status", "complete" if seconds else "pending") != "pending":
                return seconds
        return nan

    def _session_usage(self) -> float:
        with suppress(Exception):
            return float(self._session.usage())
        return 0.0


def from_name(name: str, options: Options) -> Device:
    if name.lower().startswith("fake"):
        backend = _fake_backend(name)
        return Rehearsal(backend, f"ibm:{backend.name}")
    runtime, keys = _runtime(), [os.environ.get("QISKIT_IBM_TOKEN", "")]
    try:
        account = runtime.accounts.AccountManager.get()
        keys.append(account.token)
        check_transport(account.url, "The IBM account's url")
        check_transport(os.environ.get("IAM_URL") or account.url, "IAM_URL")
        service = runtime.QiskitRuntimeService()
        return IbmDevice(service.backend(name), service, options.session)
    except QdecastError:
        raise
    except Exception as error:
        raise QdecastError(
            f"Cannot open ibm:{name}: {without_keys(str(error), keys)}. Check the name, and set "
            "QISKIT_IBM_TOKEN and QISKIT_IBM_URL or call QiskitRuntimeService.save_account."
        ) from None


def from_backend(backend: Any, options: Options) -> Device | None:
    """None for a backend that needs nothing of IBM's runtime."""
    if is_from(backend, _REAL):
        return IbmDevice(backend, backend.service, options.session)
    return Rehearsal(backend) if is_from(backend, _FAKE) else None


def from_sampler(sampler: Any, options: Options) -> Device | None:
    if options.session:
        raise QdecastError("A sampler brings its own mode. Build it on a Session, or drop session.")
    backend = backend_of(sampler)
    if is_from(backend, _REAL):
        return IbmDevice(backend, backend.service, session=False, sampler=sampler)
    return None


@contextmanager
def _posted_once(backend: Any) -> Iterator[None]:
    """After a status such as 502 the SDK posts a job again, though the first may have arrived."""
    from urllib3 import Retry

    http = getattr(getattr(backend, "_api_client", None), "_session", None)
    if http is None:
        yield
        return
    adapter = http.get_adapter(http.base_url)
    kept = ("total", "connect", "backoff_factor", "status_forcelist")
    # The plain class repeats only requests that are safe to repeat.
    plain = Retry(**{name: getattr(adapter.max_retries, name) for name in kept})
    with overridden(adapter, "max_retries", plain):
        yield


def _date(properties: Any) -> str | None:
    return (
        f"{properties.last_update_date.astimezone(UTC):%Y-%m-%d %H:%M:%SZ}" if properties else None
    )


def _fake_backend(name: str) -> Any:
    fakes = import_extra("qiskit_ibm_runtime.fake_provider", "qiskit")
    for title, kind in vars(fakes).items():
        with suppress(AttributeError):
            if name in (kind.backend_name, title):
                return kind()
    raise QdecastError(
        f"Unknown device 'ibm:{name}'. Fake backends are named like ibm:fake_manila, and listed "
        "in qiskit_ibm_runtime.fake_provider."
    )


def _runtime() -> Any:
    return import_extra("qiskit_ibm_runtime", "qiskit")
