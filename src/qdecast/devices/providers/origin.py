"""Origin's local simulator and its cloud, through pyqpanda3."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from threading import Timer
from typing import Any

from qdecast.circuits.qasm import to_originir
from qdecast.devices.options import Options
from qdecast.devices.protocol import (
    Counts,
    Device,
    Job,
    JobFailed,
    JobRefused,
    JobStopped,
    as_gates,
)
from qdecast.devices.providers.counts import from_outcomes
from qdecast.devices.providers.transport import ALLOW_HTTP, check_transport
from qdecast.errors import QdecastError, import_extra, notice

KEY, URL = "QDECAST_ORIGIN_KEY", "QDECAST_ORIGIN_URL"

# Given no address, the SDK takes the one in a new key, or this host over plain HTTP for an old key.
# It does not say which kind a key is, so the key decides only where plain HTTP is accepted.
_DEFAULT_URL = "https://pyqanda-admin.qpanda.cn"
_REQUEST_SECONDS = 60.0
# pyqpanda3 calls a job FAILED in any state that it does not know, and if the query itself fails.
_REALLY_FAILED = re.compile(r"\brun failed\b")
_UNKNOWN_STATE = re.compile(r"unsupported taskState\W*(\w*)")
# In QPanda 2, these states mean that a job on a real chip is still running.
_STILL_RUNNING = ("6", "9")
# The SDK raises one error both for a refusal, in the server's words, and for a reply that it cannot
# parse. Only whole words that name the account or a closed chip are taken for a refusal.
_REFUSED = re.compile(
    r"\b((api.?)?key|token|unauthori[sz]ed|authenticat\w+|permission|balance|quota|insufficient"
    r"|offline|maintenance)\b",
    re.I,
)


class OriginLocal(Device):
    name = "origin:local"
    # It has no layout, but takes groups so that a run can be rehearsed.
    can_place = side_by_side = True
    max_shots = 1_000_000

    def __init__(self) -> None:
        self._machine = import_extra("pyqpanda3.core", "origin").CPUQVM()
        self._compiler = import_extra("pyqpanda3.intermediate_compiler", "origin")

    def submit(self, job: Job) -> list[Counts]:
        counts = []
        for text in (text for part in job.parts for text in _programs(part)):
            self._machine.run(self._compiler.convert_originir_string_to_qprog(text), job.shots)
            counts.append({_outcome(k): n for k, n in self._machine.result().get_counts().items()})
        return counts


class OriginCloud(Device):
    remote = can_place = side_by_side = True
    # The SDK states no limits, so these are cautious.
    max_circuits, max_shots = 200, 10_000

    def __init__(self, chip_id: str) -> None:
        self.chip_id, self.name = chip_id, f"origin:{chip_id}"
        self._client: subprocess.Popen[str] | None = None
        left_to_key = os.environ.get(ALLOW_HTTP) == "1"
        self._url = os.environ.get(URL) or (None if left_to_key else _DEFAULT_URL)
        self.keys = [os.environ.get(KEY, "").strip()]
        if self._url:
            check_transport(self._url, URL)

    def connect(self) -> None:
        if not self.keys[0]:
            raise QdecastError(f"{self.name} needs your Origin API key. Put it in {KEY}.")
        if self._url == _DEFAULT_URL:
            notice(
                f"Using Origin's default host. If your key names another, set {URL} to it, or set "
                f"{ALLOW_HTTP}=1 to leave the address to the key, which may mean plain HTTP."
            )
        if not self.qubits:
            notice(
                f"{self.name} may choose other qubits for each job, which a calibration cannot "
                "follow. Fix them with --qubits."
            )

    def submit(self, job: Job) -> str:
        places = sorted(qubit for part in job.parts for qubit in part.qubits or ())
        programs = _pinned_programs(job, places) if places else _programs(job)
        request = {"programs": programs, "shots": job.shots, "chip": self.chip_id, "qubits": places}
        try:
            return str(self._ask(request))
        except RuntimeError as error:
            if _REFUSED.search(cause := str(error)) and not re.search("HTTP|curl", cause):
                raise JobRefused(cause) from None
            raise

    def collect(self, ticket: str, job: Job) -> list[Counts] | None:
        reply = self._ask({"job": ticket})
        if reply["status"] == "FAILED":
            _unless_running(reply["error"])
        if reply["status"] != "FINISHED":
            return None
        rows = reply["counts"]
        if not (rows and all(rows)):
            rows = [{key: p * job.shots for key, p in row.items()} for row in reply["chances"]]
        # Bits come in the order of the chip's qubits.
        groups = [part.qubits or range(part.circuit.qubits) for part in job.parts]
        places = sorted(qubit for group in groups for qubit in group)
        columns = [[places.index(qubit) for qubit in group] for group in groups]
        return from_outcomes(({_outcome(k): n for k, n in row.items()} for row in rows), columns)

    def close(self) -> None:
        # A call that was left waiting may get here at the same time as the run.
        client, self._client = self._client, None
        if client is not None:
            client.kill()
            with suppress(OSError, ValueError):
                client.communicate()

    def _ask(self, request: dict[str, Any]) -> Any:
        if self._client is None:
            self._client = subprocess.Popen(
                [sys.executable, "-P", Path(__file__).with_name("origin_client.py")],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
                # Ctrl-C must not reach it while a job's id is on the way.
                start_new_session=True,
            )
            try:
                self._exchange({"key": self.keys[0], "url": self._url})
            except (RuntimeError, TimeoutError) as error:
                self.close()
                raise JobRefused(f"pyqpanda3 did not start: {error}") from None
        return self._exchange(request)

    def _exchange(self, request: dict[str, Any]) -> Any:
        client = self._client
        assert client and client.stdin and client.stdout
        watch, line = Timer(_REQUEST_SECONDS, client.kill), ""
        watch.daemon = True
        watch.start()
        try:
            with suppress(OSError):
                print(json.dumps(request), file=client.stdin, flush=True)
                line = client.stdout.readline()
        finally:
            watch.cancel()
            if not line.endswith("\n"):
                self.close()
        if self._client is None:
            raise TimeoutError(
                f"Origin's client stopped, or had no reply in {_REQUEST_SECONDS:g} s"
            )
        reply = json.loads(line)
        if "fault" in reply:
            raise RuntimeError(reply["fault"])
        return reply["answer"]


def from_name(name: str, options: Options) -> Device:
    if name == "local":
        return OriginLocal()
    if find_spec("pyqpanda3") is None:
        import_extra("pyqpanda3", "origin")
    return OriginCloud(name)


def _unless_running(error: str) -> None:
    if _REALLY_FAILED.search(error):
        raise JobFailed(error)
    if not (unknown := _UNKNOWN_STATE.search(error)):
        raise RuntimeError(error)
    if unknown[1] not in _STILL_RUNNING:
        raise JobStopped(f"it is in state {unknown[1]}, which pyqpanda3 does not know")


def _programs(job: Job, places: tuple[int, ...] | None = None) -> list[str]:
    circuit, rows = as_gates(job.circuit), zip(job.angles, job.states, strict=True)
    return [to_originir(circuit, angles, state, places) for angles, state in rows]


def _pinned_programs(job: Job, places: list[int]) -> list[str]:
    """For each row, the gates of all parts and one measurement. Qubit i stands for places[i]."""
    head = [f"QINIT {len(places)}", f"CREG {len(places)}"]
    tail = [f"MEASURE q[{bit}],c[{bit}]" for bit in range(len(places))]
    own = [_programs(part, tuple(map(places.index, part.qubits or ()))) for part in job.parts]
    programs = []
    for texts in zip(*own, strict=True):
        lines = (line for text in texts for line in text.splitlines())
        gates = [line for line in lines if not line.startswith(("QINIT", "CREG", "MEASURE"))]
        programs.append("\n".join([*head, *gates, *tail, ""]))
    return programs


def _outcome(key: str) -> int:
    """A key that is neither binary nor hexadecimal gives −1, which no circuit can."""
    if not re.fullmatch(r"[01]+|0[xX][0-9a-fA-F]+", key):
        return -1
    return int(key, 16 if "x" in key.lower() else 2)
