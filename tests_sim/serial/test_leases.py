import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from bench.devices.leases import Leases, describe_process, lease_folder
from bench.errors import BenchError, LeaseError
from tests_sim.serial.ports import python, until

HOLD_A = """
from bench.devices.leases import Leases
leases = Leases(); leases.acquire({"a": "a"}); print(flush=True); input()
"""
WAIT_FOR_A = """
from bench.devices.leases import Leases
print(flush=True); Leases().acquire({"a": "a", "b": "b"}, 60)
"""


def cells(names):
    return {name: name for name in names}


def test_a_lease_names_its_holder_and_dies_with_it():
    ours = Leases()
    with python(HOLD_A, "--lab", "nats://ann:hunter2@127.0.0.1") as holder:
        with pytest.raises(LeaseError, match=f"a is leased by .*pid {holder.pid}") as refusal:
            ours.acquire(cells("a"))
        assert "hunter2" not in str(refusal.value)
        assert f"pid {holder.pid}" in ours.holder("a")
        holder.kill()
    assert ours.holder("a") is None
    ours.acquire(cells("a"))
    assert ours.holder("a") is None


def test_a_place_in_the_queue_dies_with_the_waiter():
    ours = Leases()
    ours.acquire(cells("a"))
    with python(WAIT_FOR_A) as waiter:
        until(lambda: ours.wanted("a"))
        assert not ours.wanted("c")
        waiter.kill()
    assert not ours.wanted("a")
    Leases().acquire(cells("b"))


@pytest.mark.parametrize(
    ("argv", "command"),
    [
        (["/bin/cellbench", "check", "--lab", "nats://secret@h"], "cellbench check"),
        (["/bin/cellbench", "--lab=nats://secret@h"], "cellbench"),
        (["/lib/pytest/__main__.py", "secret"], "pytest"),
        (["mine.py", "secret"], "mine.py"),
    ],
)
def test_the_holder_is_named_without_its_arguments(monkeypatch, argv, command):
    monkeypatch.setattr(sys, "argv", argv)
    assert describe_process().endswith(f"(pid {os.getpid()}, {command})")


def test_a_refused_request_takes_nothing():
    first, second = Leases(), Leases()
    first.acquire(cells("b"))
    with pytest.raises(LeaseError, match=r"still after 0\.05 s"):
        second.acquire(cells("abc"), 0.05)
    first.acquire(cells("ac"))


def test_small_requests_cannot_starve_a_large_one():
    small, large = Leases(), Leases()
    small.acquire(cells("a"))
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(large.acquire, cells("ab"), 20)
        until(lambda: small.wanted("b"))
        with pytest.raises(LeaseError, match="b is promised to"):
            Leases().acquire(cells("b"))
        small.release("a")
        with pytest.raises(LeaseError):
            small.acquire(cells("a"))
        waiting.result()


def test_a_holder_does_not_queue_behind_those_who_wait_for_it():
    holder, large = Leases(), Leases()
    holder.acquire(cells("a"))
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(large.acquire, cells("ab"), 20)
        until(lambda: holder.wanted("a"))
        holder.acquire(cells("b"), 20)
        holder.release("ab")
        waiting.result()


def test_overlapping_requests_in_any_order_all_get_a_turn_alone():
    users = dict.fromkeys("abc", 0)

    def work(names):
        leases = Leases()
        for _ in range(10):
            leases.acquire(cells(names), 20)
            before = {name: users[name] for name in names}
            os.sched_yield()
            users.update({name: count + 1 for name, count in before.items()})
            leases.release(names)

    with ThreadPoolExecutor() as pool:
        list(pool.map(work, ["ab", "ba", "bc", "ca", "cba"]))
    assert users == {"a": 40, "b": 40, "c": 30}


def test_a_file_that_a_rival_creates_at_the_same_moment_is_shared(monkeypatch):
    real_open, lost = os.open, []

    def open_after_a_rival(path, flags, *mode):
        if flags & os.O_EXCL:
            os.close(real_open(path, flags, *mode))
            lost.append(path.name)
        return real_open(path, flags, *mode)

    monkeypatch.setattr(os, "open", open_after_a_rival)
    leases = Leases()
    leases.acquire(cells("a"))
    assert "table" in lost
    with pytest.raises(LeaseError):
        Leases().acquire(cells("a"))


def test_every_user_may_use_the_folder_whatever_the_umask():
    umask = os.umask(0o077)
    try:
        Leases().acquire(cells("a"))
    finally:
        os.umask(umask)
    assert all(
        p.stat().st_mode & 0o666 == 0o666 for p in [lease_folder(), *lease_folder().iterdir()]
    )


def test_a_link_in_the_folder_is_not_written_through(tmp_path):
    leases = Leases()
    leases.acquire(cells("a"))
    leases.release("a")
    (lease,) = lease_folder().glob("*.lease")
    lease.unlink()
    (tmp_path / "thesis").write_text("precious")
    lease.symlink_to(tmp_path / "thesis")
    with pytest.raises(BenchError, match="set CELLBENCH_LEASE_DIR"):
        leases.acquire(cells("a"))
    assert (tmp_path / "thesis").read_text() == "precious"
