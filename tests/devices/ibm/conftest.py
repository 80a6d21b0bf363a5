"""IBM's real client, sampler and Session, against a server on loopback.

Only signing in is left out, since the SDK does that at fixed addresses.
"""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.utils.backend_decoder import configuration_from_server_data

from ..mocks import Meter

CANCELLED = {"status": "Cancelled"}
FAULTS = {"too long": 1305, "fail": 9701, "invalid": 1517}


class IbmServer(ThreadingHTTPServer):
    """An ideal chip behind a `Meter`. `script` lists how to treat the coming submissions."""

    key = "ibm-key-1234"
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), IbmHandler)
        self.jobs, self.sessions, self.script, self.released = [], [], [], threading.Event()
        self.meter, self.plan = Meter(), 10**6
        self.configuration, self.properties = (
            json.loads((Path(FakeManilaV2.dirname) / name).read_text())
            for name in (FakeManilaV2.conf_filename, FakeManilaV2.props_filename)
        )
        self.configuration["backend_name"] = "ibm_test"
        self.url = f"http://127.0.0.1:{self.server_port}"

    def handle_error(self, request, address):
        """Clients leave on purpose."""

    def answer(self, method, path, query, body):
        match method, *path.strip("/").split("/"):
            case "POST", "jobs":
                return self.submit(body)
            case "GET", "jobs":
                found = [self.detail(job) for job in self.jobs if job["tags"] == query["tags"]]
                return 200, {"jobs": found, "count": len(found)}
            case "GET", "jobs", number:
                return 200, self.detail(self.jobs[int(number)])
            case "GET", "jobs", number, "results":
                job = self.jobs[int(number)]
                return 200, "" if job["ending"] or job["way"] == "empty" else results(job["params"])
            case "GET", "jobs", number, "metrics":
                pending = np.isnan(seconds := self.meter.usage(int(number)))
                usage = {"status": "complete", "qpu_charge_time_seconds": seconds}
                return 200, {"usage": {"status": "pending"} if pending else usage}
            case "GET", "instances", "usage":
                used = sum(self.meter.bills)
                return 200, {"usage_limit_seconds": self.plan, "usage_consumed_seconds": used}
            case "GET", "backends", _, ("configuration" | "properties") as part:
                return 200, getattr(self, part)
            case "POST", "sessions":
                if self.script[:1] == ["stall"]:
                    self.released.wait(20)
                self.sessions.append({**body, "accepting_jobs": True})
                return 200, {"id": f"s{len(self.sessions) - 1}"}
            case _, "sessions", name:
                session = self.sessions[int(name[1:])]
                session.update(body or {})
                return 200, {**session, "backend_name": "ibm_test", "state": "active"}
        return 200, {"state": True, "status": "active"}

    def submit(self, body):
        way = self.script.pop(0) if self.script else "counts"
        if way == "forbidden":
            return 403, {}
        program = decoded(body["params"])[1]
        (item,), number = program.items, len(self.jobs)
        used = {item.circuit.find_bit(q).index for step in item.circuit.data for q in step.qubits}
        if code := 1517 if used & self.faulty() else FAULTS.get(way):
            self.meter.faults[number] = code
        code = self.meter.run(program.shots * len(item.circuit_arguments), body["cost"])
        status = "Cancelled" if code == 1305 else "Failed"
        ending = code and {"status": status, "reason": "see the registry", "reason_code": code}
        known = {"id": str(number), "way": way, "polls": 0, "qubits": used}
        self.jobs.append({**body, **known, "ending": CANCELLED if way == "cancelled" else ending})
        moved = {"id": self.jobs[-1]["id"], "backend": "ibm_unknown"}
        replies = {"garbled": (200, "<html>"), "gateway": (502, {}), "moved": (200, moved)}
        return replies.get(way, (200, {"id": self.jobs[-1]["id"], "backend": body["backend"]}))

    def faulty(self):
        return {n for n, own in enumerate(self.properties["qubits"]) if own[-1]["value"] == 0}

    def break_qubit(self, qubit):
        today = self.properties["last_update_date"] = "2030-01-01T00:00:00Z"
        state = {"date": today, "name": "operational", "unit": "", "value": 0}
        self.properties["qubits"][qubit].append(state)

    def detail(self, job):
        job["polls"] += 1
        if job["way"] == "stall":
            self.released.wait(20)
        waits = job["way"] == "slow" and job["polls"] < 8
        state = job["ending"] or {"status": "Queued" if waits else "Completed"}
        return {"id": job["id"], "program": {"id": job["program_id"]}, "state": state}


def decoded(params):
    from ibm_quantum_schemas.executor.version_2_0 import ParamsModel
    from qiskit_ibm_runtime.quantum_program.converters import quantum_program_from_2_0

    sent = ParamsModel.model_validate(params)
    return sent, quantum_program_from_2_0(sent)[0]


def results(params):
    from ibm_quantum_schemas.common import CompressedTensorModel
    from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel

    sent, program = decoded(params)
    (item,) = program.items
    rows = [
        shots_of(item.circuit.assign_parameters(row), program.shots)
        for row in item.circuit_arguments
    ]
    return QuantumProgramResultModel(
        data=[{"results": {"c": CompressedTensorModel.from_numpy(np.array(rows))}, "metadata": {}}],
        metadata={"chunk_timing": []},
        passthrough_data=sent.quantum_program.passthrough_data,
        semantic_role=sent.quantum_program.semantic_role,
    ).model_dump_json()


def shots_of(circuit, shots):
    ends = [step for step in circuit.data if step.name == "measure"]
    read = {
        circuit.find_bit(end.clbits[0]).index: circuit.find_bit(end.qubits[0]).index for end in ends
    }
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    chances = state.probabilities([read[bit] for bit in sorted(read)])
    outcomes = np.random.default_rng(0).choice(len(chances), shots, p=chances)
    return (outcomes[:, None] >> np.arange(len(read)) & 1).astype(bool)


class IbmHandler(BaseHTTPRequestHandler):
    def reply(self):
        address, sent = (
            urlsplit(self.path),
            self.rfile.read(int(self.headers["Content-Length"] or 0)),
        )
        status, reply = self.server.answer(
            self.command, address.path, parse_qs(address.query), sent and json.loads(sent)
        )
        body = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_PATCH = reply

    def log_message(self, *_):
        pass


class SignedIn(runtime.QiskitRuntimeService):
    def __init__(self, server):
        from qiskit_ibm_runtime.api.client import RuntimeClient

        self._account = SimpleNamespace(token=server.key, url=server.url)
        self._channel, self._backend_instance_groups = "ibm_quantum_platform", []
        self._active_api_client = RuntimeClient(
            SimpleNamespace(
                get_runtime_api_base_url=lambda: server.url,
                get_auth_handler=lambda: None,
                connection_parameters=dict,
                instance="test",
            )
        )
        self._api_clients = {"test": self._active_api_client}

    def backend(self, name, **_):
        if name != "ibm_test":
            raise runtime.IBMInputValueError(f"no {name} for {self._account.token}")
        client = self._active_api_client
        stated = configuration_from_server_data(client.backend_configuration(name, refresh=True))
        return runtime.IBMBackend(stated, self, client, "test")


@pytest.fixture
def ibm(monkeypatch):
    server = IbmServer()
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    server.service = SignedIn(server)
    monkeypatch.setattr(runtime, "QiskitRuntimeService", lambda: server.service)
    monkeypatch.setattr(runtime.accounts.AccountManager, "get", lambda: server.service._account)
    monkeypatch.delenv("IAM_URL", raising=False)
    # Otherwise the SDK reads the source of the whole call stack for each request.
    monkeypatch.setenv("USAGE_DATA_OPT_OUT", "True")
    yield server
    server.released.set()
    server.shutdown()
    server.server_close()
