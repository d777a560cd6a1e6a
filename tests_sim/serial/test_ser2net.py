"""An emulated cell behind a real ser2net, raw and with RFC 2217."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from bench import Swarm
from bench.errors import CellError
from bench.events import Arrived, Departed
from bench.rigs.serial.opening import open_stream
from tests_sim.serial.ports import heard, of, poll_until, until
from tests_sim.serving import served

pytestmark = [pytest.mark.ser2net, pytest.mark.filterwarnings("error")]

ACCEPTERS = {"socket": "tcp", "rfc2217": "telnet(rfc2217),tcp"}
STRICT = [sys.executable, "-W", "error", "-X", "dev"]


@pytest.fixture(params=ACCEPTERS)
def scheme(request):
    return request.param


@pytest.fixture
def ser2net(scheme, tmp_path):
    """Serves a device for the length of a `with`, always at the same URL."""
    program = shutil.which("ser2net", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "ser2net is missing: run .ci/tiers/ser2net"
    with socket.create_server(("127.0.0.1", 0)) as free:
        number = free.getsockname()[1]

    @contextmanager
    def serving(device):
        (tmp_path / "ser2net.yaml").write_text(
            f"connection: &cell\n  accepter: {ACCEPTERS[scheme]},127.0.0.1,{number}\n"
            f"  connector: serialdev(nouucplock=true),{device},115200n81,local,nobreak\n"
        )
        command = [program, "-n", "-c", tmp_path / "ser2net.yaml", "-P", tmp_path / "pid"]
        with subprocess.Popen(command) as server:
            try:
                listening = f":{number:04X} 00000000:0000 0A"
                until(lambda: listening in Path("/proc/net/tcp").read_text())
                yield f"{scheme}://127.0.0.1:{number}"
            finally:
                server.kill()

    return serving


@pytest.fixture
def url(ser2net):
    with served("grid:1x1", 1) as (port,), ser2net(port) as url:
        yield url


def test_every_byte_value_passes_both_ways(ser2net, far_end, make_rig):
    cell, data = far_end(), bytes(range(256)) * 40 + b"\r\0\r\n\xff\xff"
    with ser2net(cell.path) as url:
        rig = make_rig(url, heartbeats=False)
        rig.acquire([url])
        rig.send(url, data)
        assert cell.read_until(lambda got: len(got) >= len(data)) == data
        cell.write(data)
        poll_until(rig, lambda events: heard(events, url) == data)


def test_the_last_command_before_closing_arrives(ser2net, far_end):
    cell = far_end()
    with ser2net(cell.path) as url:
        with closing(open_stream(url)) as stream:
            cell.write(b"unread")
            stream.send(b"resume")
        cell.read_until(lambda got: got == b"resume")


def test_a_check_passes_with_warnings_as_errors(url):
    check = ["-m", "bench", "check", "--port", url, "--program", "firefly", "--seconds", "1"]
    done = subprocess.run([*STRICT, *check, "--json"], capture_output=True, text=True)
    report = json.loads(done.stdout)
    assert (done.returncode, report["lost"], report["findings"]) == (0, 0, [])
    assert report["checked"] > 25
    assert "Warning" not in done.stderr


def test_pytest_reconnects_for_each_test_with_warnings_as_errors(url, tmp_path):
    (tmp_path / "test_many.py").write_text(
        "import pytest\n@pytest.mark.parametrize('n', range(10))\ndef test_it(cell, n): cell.id\n"
    )
    pytest_ = ["-m", "pytest", "-q", "-W", "error", "--hil", f"--cell-port={url}?ign_set_control"]
    done = subprocess.run([*STRICT, *pytest_], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert "10 passed" in done.stdout


def test_a_server_that_is_slow_to_free_the_port_is_waited_for(url):
    last_user = threading.Timer(1.5, open_stream(url).close)
    last_user.start()
    with Swarm.connect([url]) as swarm:
        assert len(swarm.cells) == 1
    assert swarm.findings == []
    last_user.join()


def test_a_server_with_another_client_is_busy(url, monkeypatch):
    monkeypatch.setattr("bench.rigs.serial.rig._REMOTE_SETTLE_S", 0)
    with closing(open_stream(url)), pytest.raises(CellError, match="another client"):
        Swarm.connect([url])


def test_a_device_that_the_server_lacks_is_named_as_the_servers_trouble(ser2net, tmp_path):
    with ser2net(tmp_path / "gone") as url, pytest.raises(CellError, match="the server"):
        open_stream(url)


def test_the_wrong_scheme_is_told_the_right_one(url, scheme):
    (wrong,) = ACCEPTERS.keys() - {scheme}
    with pytest.raises(CellError, match=f"use {scheme}://"):
        open_stream(url.replace(scheme, wrong) + "?timeout=0.5")


def test_a_server_that_is_restarted_is_connected_again(ser2net, far_end, make_rig):
    cell = far_end()
    with ser2net(cell.path) as url:
        rig = make_rig(url)
        rig.acquire([url])
    poll_until(rig, lambda events: of(Departed, events))
    with ser2net(cell.path):
        poll_until(rig, lambda events: of(Arrived, events))
        cell.write(b"again")
        poll_until(rig, lambda events: heard(events, url) == b"again")
