"""Clients, agents and the server, stopped and continued."""

import asyncio
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from bench.events import Arrived, Notice
from tests_sim.lab.labs import PATIENCE_S, port_options, stopped
from tests_sim.serial.ports import FarEnd, of, poll_until, until

pytestmark = pytest.mark.lab

LEASES = "KV_cellbench-leases"


@pytest.fixture
def contest(lab):
    """A cell and its far end, the rig that holds it, and a process that waits for it."""
    ((cell, end),) = lab.far_ends(a=1).items()
    holder = lab.rig()
    holder.acquire([cell])
    waiter = lab.client(cell)
    until(lambda: holder.wanted(cell), PATIENCE_S)
    return cell, end, holder, waiter


def commands(rig, cell, end):
    """Send a command until it lands: they are dropped in an outage. Gives the notices."""
    word, said = random.randbytes(8).hex().encode(), []

    def landed():
        rig.send(cell, word)
        time.sleep(0.05)
        events = rig.poll(0)
        said.extend(notice.message for notice in of(Notice, events))
        return any(getattr(event, "data", None) == word for event in events)

    until(landed, PATIENCE_S)
    end.read_until(lambda data: word in data)
    return said


def still_holds(cell, end, holder, waiter):
    said = commands(holder, cell, end)
    until(lambda: holder.wanted(cell) or "held" in waiter.output, PATIENCE_S)
    time.sleep(3.5)  # The waiter's patience with an expired key ends after 3 s.
    said += commands(holder, cell, end)
    assert "held" not in waiter.output
    assert not [message for message in said if "lapsed" in message]


def stall(lab, seconds):
    with stopped(lab.server_pid):
        time.sleep(seconds)


def test_a_holder_keeps_its_lease_through_a_stall_that_expires_it(lab, contest):
    stall(lab, 4.8)  # Long enough for keys to expire, but not for anybody to reconnect.
    still_holds(*contest)
    cell, _, holder, waiter = contest
    holder.release([cell])
    waiter.wait_for("held")


@pytest.mark.full
@pytest.mark.parametrize(
    "seconds", [1, 2, 3, 3.5, 4, 4.2, 4.4, 4.6, 4.7, 4.8, 4.9, 5, 5.2, 5.5, 6, 6.5, 7, 8, 9, 10]
)
def test_a_holder_keeps_its_lease_through_a_stall_of_any_length(lab, contest, seconds):
    time.sleep(random.Random(seconds).random())  # Anywhere between two renewals.
    stall(lab, seconds)
    still_holds(*contest)


def expire_leases(lab):
    """What a forward step of the server's clock does: a key expires before its time."""

    async def work(stream):
        config = (await stream.stream_info(LEASES)).config
        await stream.update_stream(replace(config, max_age=2, duplicate_window=2))
        while "Nats-Marker-Reason" not in (await stream.get_last_msg(LEASES, "$KV.>")).headers:
            await asyncio.sleep(0.02)
        await stream.update_stream(config)

    lab.jetstream(work)


def test_a_slow_holder_keeps_its_lease_from_old_and_new_rivals_when_all_keys_expire(lab):
    (cell,) = lab.far_ends(a=1)
    holder, rival = lab.client(cell).wait_for("held"), lab.rig()
    until(lambda: rival.holder(cell))

    with ThreadPoolExecutor() as pool, stopped(holder.popen.pid):
        expire_leases(lab)
        newcomer = lab.rig()  # It sees that a key has expired, but not what that held.
        assert f"pid {holder.popen.pid}" in rival.holder(cell)
        attempts = [pool.submit(rig.acquire, [cell]) for rig in (rival, newcomer)]
        time.sleep(0.3)
    assert all("is leased by" in str(attempt.exception()) for attempt in attempts)
    assert "lapsed" not in holder.output


def test_a_replaced_agent_that_wakes_says_nothing_and_obeys_nobody(lab):
    (old,) = lab.agents(a=["--emulate=grid:1x1"])
    rig = lab.rig()
    (cell,) = rig.addresses()
    rig.acquire([cell])
    poll_until(rig, lambda events: of(Arrived, events))
    with stopped(old.popen.pid):
        lab.agents(a=["--emulate=grid:1x1"])
        poll_until(rig, lambda events: of(Arrived, events), PATIENCE_S)
    time.sleep(1.5)
    old.popen.terminate()  # Nor does it take the other's card with it.
    assert old.wait() in (0, 2)
    time.sleep(0.2)
    assert of(Notice, rig.poll(0)) == []
    assert rig.addresses() == [cell]


def test_a_client_whose_news_of_leases_is_cut_off_reads_them_afresh(lab):
    (cell,) = lab.far_ends(a=1)
    rig = lab.rig()

    async def drop_consumers(stream):
        for consumer in await stream.consumers_info(LEASES):
            await stream.delete_consumer(LEASES, consumer.name)

    lab.jetstream(drop_consumers)
    lab.rig().acquire([cell])
    until(lambda: rig.holder(cell), PATIENCE_S)


WATCHER = """
import sys, time
from bench.lab.rig import LabRig
rig = LabRig(sys.argv[1])
while True:
    print("taken" if rig.holder(sys.argv[2]) else "free", flush=True)
    time.sleep(0.1)
"""


@pytest.mark.full
@pytest.mark.parametrize("seconds", [15, 20, 25])
def test_those_who_slept_for_long_see_the_lab_as_it_is(lab, seconds):
    end = lab.enter_context(closing(FarEnd()))
    (agent,) = lab.agents(a=port_options([end.path]))
    cell = f"a/{end.path}"
    holder = lab.client(cell).wait_for("held")
    watchers = [lab.start(sys.executable, "-c", WATCHER, lab.url, cell) for _ in range(8)]
    with ExitStack() as asleep:
        for process in (*(watcher.wait_for("taken") for watcher in watchers), agent):
            asleep.enter_context(stopped(process.popen.pid))
        holder.kill()
        time.sleep(seconds)
    for watcher in watchers:
        until(lambda w=watcher: w.output.endswith("free\n" * 20), PATIENCE_S)
    rig = lab.rig()
    until(lambda: rig.addresses() == [cell], PATIENCE_S)
    rig.acquire([cell], 30)
    commands(rig, cell, end)
