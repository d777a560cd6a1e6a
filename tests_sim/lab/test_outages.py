"""One physical layout on two agents, while parts of the lab die or stall."""

import asyncio
import gc
import json
import os
import signal
import sys

import pytest

from bench.check import Settings
from bench.errors import LeaseError
from bench.events import Notice
from bench.layout import Layout
from bench.swarm import Swarm
from tests_sim.lab.labs import PATIENCE_S, Lab, port_options, run
from tests_sim.serial.ports import of, poll_until

pytestmark = pytest.mark.lab

LAYOUT = "grid:3x2"
CRIPPLER = """
import sys
from bench import Swarm
swarm = Swarm.connect(lab=sys.argv[1])
swarm.pause()
swarm.cells[0].control(mute="NESW")
print("crippled", flush=True)
swarm.wait(600)
"""


@pytest.fixture
def halves(lab):
    """Like a chessboard's squares, so that every link runs between the two agents."""
    ports = lab.ports(LAYOUT)
    options = {"black": port_options(ports[::2]), "white": port_options(ports[1::2])}
    return options, dict(zip(options, lab.agents(**options), strict=True))


@pytest.fixture
def swarm(lab, halves):
    """An outage rightly leaves too little of so short a run checked; that finding is off."""
    settings = Settings(min_checked=0, expect=Layout.parse(LAYOUT))
    with Swarm(lab.rig(), settings=settings).start() as swarm:
        swarm.wait(0.5)
        yield swarm


def hear(swarm, words):
    swarm.wait_for(lambda: any(words in n.message for n in swarm.checker.notices), PATIENCE_S)


def recovers(swarm):
    """All cells are back and checked, they take commands, and nothing was held against them."""
    swarm.wait_for(lambda: len(swarm.cells) == 6, PATIENCE_S)
    enough = swarm.totals.checked + 6 * 100
    swarm.wait_for(lambda: swarm.totals.checked > enough, PATIENCE_S)
    swarm.step(2)
    swarm.finish()
    assert swarm.findings == []
    return {cell.address.split("/")[0] for cell in swarm.cells if cell.totals.lost}


def test_a_split_layout_is_checked_as_one(lab, halves):
    options = ("--lab", lab.url, "--seconds=2", "--expect", LAYOUT, "--json", "--tap")
    clean = run("check", *options, "--program=selftest")
    report = json.loads(clean.stdout)
    assert (clean.returncode, report["rig"], len(report["cells"])) == (0, "lab", 6)
    assert report["checked"] == report["updates"] > 0

    faulty = json.loads(run("check", *options, "--fault=noise@0.1").stdout)
    assert {finding["kind"] for finding in faulty["findings"]} == {"link"}


def test_a_killed_agent_is_announced_and_its_cells_return(lab, halves, swarm):
    options, agents = halves
    agents["white"].kill()
    hear(swarm, "agent white has said nothing")
    swarm.wait(0.1)
    assert [cell.address.split("/")[0] for cell in swarm.cells] == ["black"] * 3
    assert len(swarm.rig.addresses()) == 3
    lab.agent("white", *options["white"])
    hear(swarm, "agent white is back")
    assert recovers(swarm) == {"white"}


def test_a_killed_server_is_announced_and_leases_outlast_it(lab, halves, swarm):
    os.kill(lab.server_pid, signal.SIGKILL)
    assert lab.server.wait() == 1
    assert "the NATS server stopped" in lab.server.output
    hear(swarm, "lost the lab's server")
    swarm.wait(2)
    assert swarm.cells == []
    lab.start_server()
    hear(swarm, "is back")
    assert recovers(swarm) == {"black", "white"}
    assert not any("Traceback" in agent.output for agent in halves[1].values())
    rival = lab.rig()
    with pytest.raises(LeaseError):
        rival.acquire(rival.addresses()[:1])
    swarm.close()
    rival.acquire(rival.addresses(), 1)


def test_a_connection_that_breaks_with_bytes_unsent_is_noticed_quietly(lab, monkeypatch, caplog):
    rig = lab.rig()

    async def reset():
        raise ConnectionResetError

    async def break_with_bytes_unsent():
        # In one turn of the loop, or the rig's own traffic meets the reset first.
        connection = rig._client.connection.nats
        monkeypatch.setattr(connection._transport, "drain", reset)
        monkeypatch.setattr(connection, "_flush_pending", lambda *_, **__: asyncio.sleep(0))
        await connection.publish("unsent", b"bytes")

    rig._loop.wait(break_with_bytes_unsent())
    lab.server.kill()
    poll_until(rig, lambda events: any("lost the" in n.message for n in of(Notice, events)))
    monkeypatch.undo()
    gc.collect()  # That is when asyncio tells of a task that died.
    assert caplog.records == []


def test_a_server_that_hangs_is_given_up_and_found_again(lab, swarm):
    os.kill(lab.server_pid, signal.SIGSTOP)
    try:
        hear(swarm, "lost the lab's server")
    finally:
        os.kill(lab.server_pid, signal.SIGCONT)
    hear(swarm, f"{lab.url} is back")
    assert recovers(swarm) == {"black", "white"}


def test_a_stalled_agent_does_not_make_its_cells_look_silent(halves, swarm):
    agent = halves[1]["white"].popen
    agent.send_signal(signal.SIGSTOP)
    swarm.wait(2)
    agent.send_signal(signal.SIGCONT)
    recovers(swarm)


def test_a_killed_client_leaves_no_cell_leased_paused_or_muted(lab, halves):
    client = lab.start(sys.executable, "-c", CRIPPLER, lab.url).wait_for("crippled")
    with Swarm(lab.rig()) as watcher:

        def crippled():
            return [c for c in watcher.cells if c.status.paused or c.status.controls.mute]

        watcher.rig.watch(watcher.rig.addresses())
        watcher.wait_for(lambda: len(crippled()) == 6, PATIENCE_S)
        client.kill()
        watcher.wait_for(lambda: not crippled(), PATIENCE_S)
        assert len(watcher.attach(watcher.rig.addresses())) == 6


def test_an_agent_that_is_stopped_says_so_and_leaves_at_once(lab, halves, swarm):
    agent = halves[1]["white"]
    agent.popen.terminate()
    hear(swarm, "agent white has stopped")
    assert agent.wait() == 0
    assert len(lab.rig().addresses()) == 3


def test_ctrl_c_is_the_ordinary_end_of_an_agent_and_a_server():
    with Lab() as lab:
        for process in (*lab.agents(only=["--emulate=grid:1x1"]), lab.server):
            process.popen.send_signal(signal.SIGINT)
            assert process.wait() == 0, process.output
