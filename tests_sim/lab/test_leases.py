import asyncio
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from bench.errors import CellError, LeaseError
from bench.events import Arrived, Departed, Departure, Notice, Sent
from bench.protocol import HEARTBEAT
from tests_sim.serial.ports import heard, of, poll_until, until

pytestmark = pytest.mark.lab


@pytest.fixture
def cells(lab):
    """Far ends by their lab addresses: two on one agent and one on another."""
    return lab.far_ends(a=2, b=1)


def test_anybody_may_watch_but_only_the_holder_commands(lab, cells):
    (held, held_end), (free, free_end), _ = cells.items()
    holder, watcher = lab.rig(), lab.rig()
    assert holder.addresses() == list(cells)
    holder.acquire([held])
    watcher.watch([held, free])
    poll_until(watcher, lambda events: len(of(Arrived, events)) == 2)

    for rig, address in [(watcher, held), (holder, free)]:
        rig.send(address, b"forbidden")
        refusal = f"agent a refuses: a command to {cells[address].path} needs its lease"
        poll_until(rig, lambda events, r=refusal: r in [n.message for n in of(Notice, events)])
    holder.send(held, b"allowed")
    got = held_end.read_until(lambda data: b"allowed" in data and data.count(HEARTBEAT) >= 2)
    assert b"forbidden" not in got
    held_end.write(b"answer")
    for rig in (holder, watcher):
        events = poll_until(rig, lambda events: heard(events, held) == b"answer")
        assert [event.data for event in of(Sent, events)] == [b"allowed"]

    # All this time the cell without a lease has had neither commands nor heartbeats.
    watcher.acquire([free])
    watcher.send(free, b"first")
    watcher.release([free])
    assert free_end.read_until(lambda data: b"first" in data).replace(HEARTBEAT, b"", 1) == b"first"


def test_a_request_gets_all_or_none_and_is_not_starved(lab, cells):
    x, y, z = cells
    small, large, late = lab.rig(), lab.rig(), lab.rig()
    small.acquire([z])
    with pytest.raises(LeaseError, match=f"{z} is leased by .*pytest"):
        large.acquire([x, z])
    assert small.holder(x) is None
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(large.acquire, [x, z], 30)
        until(lambda: small.wanted(z) and late.wanted(x))
        with pytest.raises(LeaseError, match="is promised to"):
            late.acquire([x])
        late.acquire([y])
        small.acquire([x], 30)  # A holder does not queue behind those who wait for it.
        small.release([x, z])
        waiting.result()
    until(lambda: small.holder(x) and small.holder(z) and not small.wanted(z))
    with pytest.raises(CellError, match="no agent in the lab offers"):
        small.acquire(["nobody/x"])


def test_a_process_does_not_queue_behind_one_that_waits_for_its_other_rig(lab, cells):
    x, y, _ = cells
    first, second = lab.rig(), lab.rig()
    first.acquire([x])
    waiter = lab.client(x, y)
    until(lambda: second.wanted(y), 60)
    second.acquire([y], 5)
    assert "held" not in waiter.output


def test_rivals_never_hold_a_cell_at_once(lab, cells):
    x, y, z = cells
    users = {}

    def work(rig, addresses):
        for _ in range(20):
            rig.acquire(addresses, 30)
            assert all(users.setdefault(address, rig) is rig for address in addresses)
            rig.poll(0.002)
            assert all(users.pop(address) is rig for address in addresses)
            rig.release(addresses)

    wishes = [[x, y], [y, z], [z, x], [x, y, z], [x]]
    with ThreadPoolExecutor(len(wishes)) as pool:
        list(pool.map(work, [lab.rig() for _ in wishes], wishes))


def test_killed_clients_leave_neither_leases_nor_wishes(lab, cells):
    x, y, _ = cells
    rig = lab.rig()
    holder = lab.client(x).wait_for("held")
    waiter = lab.client(x, y)
    until(lambda: rig.wanted(y))
    assert f"pid {holder.popen.pid}" in rig.holder(x)
    waiter.kill()
    holder.kill()
    rig.acquire([x, y], 30)
    assert not rig.wanted(y)


def test_a_suspended_holder_loses_its_cell_and_does_not_steal_it_back(lab, cells):
    x, _, _ = cells
    rig, sleeper = lab.rig(), lab.client(x).wait_for("Arrived")
    sleeper.popen.send_signal(signal.SIGSTOP)
    rig.acquire([x], 30)
    sleeper.popen.send_signal(signal.SIGCONT)
    sleeper.wait_for("Departed")
    rig.send(x, b"still ours")
    cells[x].read_until(lambda data: b"still ours" in data)
    sleeper.wait_for(f"the lease on {x} lapsed")
    rig.release([x])
    assert [event.cause for event in of(Departed, rig.poll(0))] == [Departure.RELEASED]
    sleeper.wait_for("Arrived", count=2)


def test_messages_of_a_newer_version_are_refused_by_name(lab, cells):

    from bench.lab import messages

    async def speak_version_2():
        async with await lab.connect() as newer:
            await newer.jetstream().publish("$KV.cellbench-leases.newer", b"\2")
            return await newer.request(messages.orders_subject("a"), b"\2", timeout=20)

    rig = lab.rig()
    answer = messages.decode(asyncio.run(speak_version_2()).data, messages.Answer)
    assert "its client speaks version 2" in answer.refusal
    with pytest.raises(LeaseError, match="speaks version 2"):  # It may hold any cell.
        rig.acquire(list(cells))
