"""A fresh connection sees the whole lab, names what is missing, and leaves nothing behind."""

import asyncio
import time
from contextlib import closing

import pytest

from bench.cli.main import run as cellbench
from bench.errors import InputError, NoCellsError
from bench.events import Notice
from bench.swarm.connect import open_rig
from tests_sim.serial.ports import of

pytestmark = pytest.mark.lab

LEASES = "KV_cellbench-leases"


def emulated(seed):
    return ["--emulate=grid:2x1", f"--seed={seed}"]


@pytest.mark.parametrize("count", [100, pytest.param(3000, marks=pytest.mark.full)])
def test_every_fresh_connection_sees_every_cell_and_leaves_no_consumer(lab, count):
    lab.agents(a=emulated(1), b=emulated(2), c=emulated(3))
    for _ in range(count):
        with closing(open_rig(lab=lab.url)) as rig:
            assert len(rig.addresses()) == 6
            assert sum("are emulated" in n.message for n in of(Notice, rig.poll(0))) == 3
    # The server deletes them in its own time. Those that were merely abandoned would stay for 5 s.
    deadline = time.monotonic() + 2
    while lab.jetstream(lambda stream: stream.stream_info(LEASES)).state.consumer_count >= 10:
        assert time.monotonic() < deadline


def test_values_that_are_slow_to_come_are_waited_for(lab, monkeypatch):
    from nats.aio.client import Client

    lab.far_ends(a=1, b=1)
    subscribe = Client.subscribe

    async def subscribe_slowly(self, subject, *, cb, **options):
        async def late(message):
            await asyncio.sleep(0.3 * message.subject.startswith("$KV."))
            await cb(message)

        return await subscribe(self, subject, cb=late, **options)

    monkeypatch.setattr(Client, "subscribe", subscribe_slowly)
    assert len(lab.rig().addresses()) == 2


def test_an_absent_host_is_named_can_be_required_and_can_be_forgotten(lab, capsys, monkeypatch):
    left, right = lab.agents(left=emulated(1), right=emulated(2))
    open_rig(lab=lab.url, required_hosts=["all"]).close()
    assert cellbench(["agent", "--lab", lab.url, "--forget=right"]) == 2
    assert "stop it first" in capsys.readouterr().err
    right.popen.terminate()
    right.wait()

    cellbench(["check", "--lab", lab.url, "--seconds=0.3"])
    assert "the lab is not whole: host right is absent" in capsys.readouterr().err
    open_rig(lab=lab.url, required_hosts=["left"]).close()
    for names, words in [
        (["all"], "host right is absent"),
        (["left,right"], "host right is absent"),
        (["lfet"], r"host lfet is not among those that the lab has known \(left, right\)"),
    ]:
        with pytest.raises(NoCellsError, match=words):
            open_rig(lab=lab.url, required_hosts=names)
    assert cellbench(["check", "--lab", lab.url, "--require-host=right"]) == 3
    assert "a required host is missing" in capsys.readouterr().err
    assert cellbench(["list", "--lab", lab.url]) == 0
    assert "host right is absent" in capsys.readouterr().err
    monkeypatch.setenv("CELLBENCH_LAB_REQUIRE", "all")
    assert cellbench(["list", "--lab", lab.url]) == 3

    assert cellbench(["agent", "--lab", lab.url, "--forget=rihgt"]) == 2
    assert "it knows left, right" in capsys.readouterr().err
    assert cellbench(["agent", "--lab", lab.url, "--forget=right"]) == 0
    assert cellbench(["list", "--lab", lab.url]) == 0

    monkeypatch.delenv("CELLBENCH_LAB_REQUIRE")
    left.popen.terminate()
    left.wait()
    with pytest.raises(NoCellsError, match=r"the lab has no cells.*host left is absent"):
        open_rig(lab=lab.url)


def test_a_lab_without_hosts_and_a_host_without_cells_are_named(lab):
    from bench.lab import messages

    with pytest.raises(NoCellsError, match="the lab has known no host"):
        open_rig(lab=lab.url, required_hosts=["all"])
    card = messages.encode(messages.Card("run", "an agent", False, ()))
    lab.jetstream(lambda stream: stream.publish("$KV.cellbench-agents.bare", card))
    assert lab.rig().missing_hosts == {"bare": "host bare offers no cells"}


@pytest.mark.parametrize(("names", "url"), [(["left"], None), ([""], "nats://127.0.0.1:0")])
def test_a_requirement_that_could_never_fail_is_refused(names, url):
    with pytest.raises(InputError, match="host"):
        open_rig(lab=url, required_hosts=names)


def test_the_servers_refusals_are_told_apart(lab):
    lab.jetstream(lambda stream: stream.create_key_value(bucket="cellbench-leases", history=3))
    with pytest.raises(InputError, match="bucket cellbench-leases has other settings"):
        lab.rig()
    lab.jetstream(lambda stream: stream.delete_key_value("cellbench-leases"))

    lab.jetstream(lambda stream: stream.create_key_value(bucket="cellbench-hosts", history=3))
    said = [notice.message for notice in of(Notice, lab.rig().poll(0))]
    assert "absent hosts cannot be named" in said[0]
    with pytest.raises(InputError, match="bucket cellbench-hosts has other settings"):
        open_rig(lab=lab.url, required_hosts=["all"])
