"""The real pyqpanda3 client, against a server on loopback."""

import json
import subprocess
import sys
import traceback
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from qdecast import QDE, QdecastError, QdecastWarning
from qdecast.cli.main import app
from qdecast.devices import run_on_device
from qdecast.devices.providers.origin import OriginCloud
from qdecast.devices.providers.origin_client import Client
from qdecast.devices.providers.transport import check_transport

CHIP = "origin:WK_C180"
QUICK = {"shots": 10_000, "mitigate": False, "yes": True}


def test_every_kind_of_reply_gives_the_right_states(origin, lopsided, capfd):
    origin.script = ["hex", "chances", "busy", "slow", "fail", "flaky", "state 6", "state 9"]
    run = run_on_device(lopsided, CHIP, steps=6, qubits=[46, 3, 45], **QUICK)
    assert run.states == pytest.approx(lopsided.run(steps=6).states, abs=0.06)
    texts = origin.texts()
    assert len(texts) == 7
    assert texts[3] == texts[4]
    assert "CZ q[2],q[0]" in texts[0]
    settings = origin.jobs[0]["Configuration"]
    assert (settings["amendFlag"], settings["mappingFlag"]) == (0, True)
    assert settings["specified_block"] == [3, 45, 46]
    assert origin.jobs[0]["ChipID"] == "WK_C180"
    (journal,) = Path().glob("*.journal")
    assert origin.key not in journal.read_text()
    assert capfd.readouterr().out == ""


def test_groups_share_one_program(origin, wave):
    model = QDE(ansatz="ry", channels=2).replace(angles=wave.angles)
    model.states = [[0.9, -0.5], [-0.3, 0.6]]
    run = run_on_device(model, CHIP, steps=1, qubits=[[9, 2], [4, 7]], **QUICK)
    assert run.states == pytest.approx(model.run(steps=1).states, abs=0.05)
    (job,) = origin.jobs
    assert all("CZ q[3],q[0]" in text and "CZ q[1],q[2]" in text for text in job["QProg"])
    assert job["Configuration"]["specified_block"] == [2, 4, 7, 9]


def test_a_job_in_doubt_is_not_sent_again(origin, wave, monkeypatch):
    monkeypatch.setattr("qdecast.devices.jobs.submission.LEAST_WAIT_SECONDS", 0.1)
    # One client for all, as each takes a second to start.
    with closing(OriginCloud("WK_C180")) as device:
        for way, named in [
            ("state 7", "Job 0 .* state 7"),
            ("empty", "Job 1 .* empty"),
            ("garbled", "may have taken 'step 1'"),
            ("cut", "may have taken 'step 1'"),
            ("stall", "job 4 .* no reply in .*Run the same command"),
        ]:
            origin.script, timeout = [way], 0.1 if way == "stall" else 60
            with pytest.raises(QdecastError, match=named):
                run_on_device(wave, device, steps=1, journal=way, timeout=timeout, **QUICK)
    origin.released.set()
    with closing(OriginCloud("WK_C180")) as device:
        for way in ("state 7", "stall"):
            run = run_on_device(wave, device, steps=1, journal=way, **QUICK)
            assert run.values == pytest.approx(wave.run(steps=1).values, abs=0.05)
        for way in ("empty", "garbled", "cut"):
            with pytest.raises(QdecastError, match="--resend"):
                run_on_device(wave, device, steps=1, journal=way, **QUICK)
    assert len(origin.jobs) == 5


def test_a_killed_command_resumes_to_the_same_forecast(origin, cosine):
    options = {"device": CHIP, "shots": 1000, "yes": True}
    unbroken = cosine.predict(5, journal="unbroken.journal", **options)["forecast"]
    sent, origin.jobs = origin.texts(), []

    cosine.save("model.json")
    origin.script = ["counts"] * 3 + ["hold"]
    arguments = f"predict model.json --horizon 5 --device {CHIP} --shots 1000 --yes".split()
    program = [sys.executable, "-c", "from qdecast.cli.main import run; run()", *arguments]
    with subprocess.Popen(program, stderr=subprocess.DEVNULL) as command:
        held = origin.holding.wait(120)
        command.kill()
    assert held
    assert len(origin.jobs) == 4
    (journal,) = Path().glob("qdecast-*.journal")
    assert json.loads(journal.read_text().splitlines()[-1])["id"] == "3"

    origin.released.set()
    resumed = CliRunner().invoke(app, arguments)
    forecast = [float(line.split(",")[2]) for line in resumed.stdout.splitlines()[1:]]
    np.testing.assert_allclose(forecast, unbroken, rtol=1e-9)
    assert origin.texts() == sent
    assert origin.key not in resumed.stderr


def test_a_key_that_the_server_echoes_reaches_no_message(origin, wave, monkeypatch):
    key = "mistyped-key-5678"
    monkeypatch.setenv("QDECAST_ORIGIN_KEY", key)
    with pytest.raises(QdecastError, match="bad key oqcs_auth=<key>") as caught:
        run_on_device(wave, CHIP, steps=1, **QUICK)
    assert key not in "".join(traceback.format_exception(caught.value))
    assert all(key not in path.read_text() for path in Path().iterdir())


def test_a_dry_run_needs_no_key_but_a_run_does(origin, cosine, monkeypatch):
    monkeypatch.delenv("QDECAST_ORIGIN_KEY")
    assert cosine.dry_run(25, device=CHIP, shots=1000, mitigate=False).jobs == 25
    with pytest.raises(QdecastError, match="QDECAST_ORIGIN_KEY"):
        cosine.predict(25, device=CHIP, **QUICK)
    assert not origin.jobs


@pytest.mark.parametrize(
    "url",
    [
        "http://cloud.invalid",
        "http://127.0.0.1.cloud.invalid",
        "http://127.0.0.1@cloud.invalid",
        "cloud.invalid",
        "ftp://127.0.0.1",
    ],
)
def test_addresses_that_would_expose_a_key_are_refused(url):
    with pytest.raises(QdecastError, match="https"):
        check_transport(url, "The address")


def test_plain_http_through_a_proxy_needs_the_users_word(origin, wave, monkeypatch):
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{origin.server_port}")
    with pytest.raises(QdecastError, match="QDECAST_ALLOW_HTTP"):
        run_on_device(wave, CHIP, steps=1, **QUICK)
    monkeypatch.setenv("QDECAST_ALLOW_HTTP", "1")
    with pytest.raises(QdecastError, match="--yes"):
        run_on_device(wave, CHIP, steps=1)
    assert not origin.jobs


def test_the_key_decides_the_address_only_where_plain_http_is_accepted(monkeypatch):
    # With the real SDK this would reach for Origin's cloud.
    qcloud = SimpleNamespace(QCloudService=lambda *given: given)
    monkeypatch.setitem(sys.modules, "pyqpanda3", SimpleNamespace(qcloud=qcloud))
    monkeypatch.setenv("QDECAST_ORIGIN_KEY", "key")
    monkeypatch.delenv("QDECAST_ORIGIN_URL", raising=False)
    with pytest.warns(QdecastWarning, match="leave the address to the key"):
        OriginCloud("WK_C180").connect()
    for allowed, address in (("0", ["https://pyqanda-admin.qpanda.cn"]), ("1", [])):
        monkeypatch.setenv("QDECAST_ALLOW_HTTP", allowed)
        (client := Client()).answer({"key": "key", "url": OriginCloud("WK_C180")._url})
        assert client.service == ("key", *address)
