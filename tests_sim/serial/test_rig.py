import gc
import multiprocessing
import os
import random
import resource
import signal
import socket
import sys
import threading
import time
from contextlib import closing, suppress

import pytest
import serial

from bench.check.liveness import SILENCE_S
from bench.devices import usb
from bench.devices.usb import CellPort
from bench.errors import CellError, LeaseError
from bench.events import Arrived, Departed, Departure, Notice, Received, Sent, Tick
from bench.protocol import HEARTBEAT
from bench.rigs.backlog import Backlog
from bench.rigs.serial import directory, pump, streams
from bench.rigs.serial.opening import open_stream
from bench.rigs.serial.terminal import Terminal
from tests_sim.lab.labs import CELLBENCH, Process
from tests_sim.serial.ports import heard, of, poll_until, python, until

CHIP = "E66038B713123456"
EVERY_BYTE = bytes(range(256))
CHECK = """
import sys
from bench import Swarm
with Swarm.connect(sys.argv[1:]) as swarm:
    print(flush=True)
    swarm.wait(3.5)
print(swarm.findings)
"""


@pytest.fixture
def plugged(monkeypatch):
    """What a scan of USB finds."""
    ports = []
    monkeypatch.setattr(usb, "cell_ports", lambda: list(ports))
    monkeypatch.setattr(directory, "_SCAN_FRESH_S", 0)
    return ports


@pytest.fixture
def opened(far_end, make_rig):
    cell = far_end()
    rig = make_rig(cell.path)
    rig.acquire(rig.addresses())
    return rig, cell


def test_every_byte_value_passes_both_ways(opened):
    rig, cell = opened
    rig.send(cell.path, EVERY_BYTE)
    cell.write(EVERY_BYTE)
    events = poll_until(rig, lambda events: heard(events, cell.path) == EVERY_BYTE)
    cell.read_until(lambda data: EVERY_BYTE in data)
    assert isinstance(events[0], Arrived)
    assert isinstance(events[-1], Tick)
    assert [event.data for event in of(Sent, events)] == [EVERY_BYTE]


def test_ports_are_drained_and_sent_heartbeats_while_nobody_polls(opened):
    rig, cell = opened
    data = random.Random(1).randbytes(500_000)  # Far more than the kernel would hold.
    with os.fdopen(os.dup(cell.descriptor), "wb") as file:
        file.write(data)
    cell.read_until(lambda data: data.count(HEARTBEAT) >= 2)
    poll_until(rig, lambda events: heard(events, cell.path) == data)


def test_a_long_write_arrives_whole_and_in_order(far_end, make_rig):
    cell = far_end()
    rig = make_rig(cell.path, heartbeats=False)
    rig.acquire([cell.path])
    data = random.Random(2).randbytes(300_000)
    for start in range(0, len(data), 1000):
        rig.send(cell.path, data[start : start + 1000])
    assert cell.read_until(lambda got: len(got) >= len(data)) == data


def test_a_full_backlog_drops_the_oldest_bytes_and_counts_them():
    backlog = Backlog(limit_bytes=3000)
    chunks = [Received(n, "a", bytes(1000), n) for n in range(5)]
    backlog.put(Arrived(0, "a"), *chunks, complete_s=4)
    arrival, notice, *rest = backlog.take()
    assert arrival == Arrived(0, "a")
    assert "3,000 bytes were dropped" in notice.message
    assert rest == [*chunks[3:], Tick(4)]
    assert backlog.take() == [Tick(4)]


def test_ticks_stand_still_while_the_reader_does(opened, monkeypatch):
    rig, cell = opened
    stalled, go_on, drain = threading.Event(), threading.Event(), pump._drain
    monkeypatch.setattr(pump, "_drain", lambda s: (stalled.set(), go_on.wait(20), drain(s))[2])
    cell.write(b"late")
    assert stalled.wait(20)
    stalled_s = rig.now()
    assert rig.poll(0.05)[-1].time_s <= stalled_s
    assert rig.poll(0.05)[-1].time_s <= stalled_s
    go_on.set()
    events = poll_until(rig, lambda events: events[-1].time_s > stalled_s)
    assert heard(events, cell.path) == b"late"


def test_a_wedged_port_holds_up_neither_the_others_nor_closing(far_end, make_rig, monkeypatch):
    wedged, sound = far_end(), far_end()
    rig = make_rig(wedged.path, sound.path)
    rig.acquire(rig.addresses())
    for _ in range(40):
        rig.send(wedged.path, bytes(50_000))
    rig.send(sound.path, b"ping")
    sound.read_until(lambda data: b"ping" in data)
    sound.write(b"pong")
    events = poll_until(rig, lambda events: heard(events, sound.path) == b"pong")
    (notice,) = of(Notice, events)
    assert f"{wedged.path} takes no more bytes" in notice.message

    unstuck, finished, close = threading.Event(), [], Terminal.close
    monkeypatch.setattr(Terminal, "close", lambda s: (unstuck.wait(20), finished.append(close(s))))
    rig.close()
    assert not finished
    assert make_rig(wedged.path).holder(wedged.path) is None
    unstuck.set()


def test_a_process_that_never_closes_its_rig_still_exits(far_end):
    code = """
import sys
from bench.rigs.serial import SerialRig
rig = SerialRig(sys.argv[1:]); rig.acquire(sys.argv[1:]); rig.send(sys.argv[1], bytes(500_000))
print(flush=True)
"""
    with python(code, far_end().path) as process:
        assert process.wait(20) == 0


def test_a_port_that_comes_back_is_opened_again(far_end, make_rig, tmp_path):
    link, before, after = tmp_path / "cell", far_end(), far_end()
    link.symlink_to(before.path)
    rig = make_rig(str(link))
    rig.acquire([str(link)])
    before.close()
    (departure,) = of(Departed, poll_until(rig, lambda events: of(Departed, events)))
    assert departure.cause is Departure.UNPLUGGED
    assert rig.addresses() == []
    rig.send(str(link), b"dropped")
    link.unlink()
    link.symlink_to(after.path)
    assert not of(Sent, poll_until(rig, lambda events: of(Arrived, events)))
    after.write(b"again")
    poll_until(rig, lambda events: heard(events, str(link)) == b"again")
    assert make_rig(after.path).holder(after.path)


def test_a_port_is_no_longer_listed_once_its_departure_can_be_seen(opened, monkeypatch):
    rig, cell = opened
    listed, put = [], Backlog.put

    def spy(backlog, *events, **options):
        listed.extend(rig.addresses() for _ in of(Departed, events))
        put(backlog, *events, **options)

    monkeypatch.setattr(Backlog, "put", spy)
    cell.close()
    poll_until(rig, lambda events: of(Departed, events))
    assert listed == [[]]


def test_a_stranger_who_inherits_a_pseudo_terminals_number_is_left_alone(opened, monkeypatch):
    rig, cell = opened
    attempts, looks, look = [], [], directory.NamedPorts.port
    monkeypatch.setattr("bench.rigs.serial.rig.open_stream", attempts.append)
    monkeypatch.setattr(directory.NamedPorts, "port", lambda *a: (looks.append(1), look(*a))[1])
    cell.close()
    until(lambda: len(looks) >= 2)
    assert attempts == []
    assert rig.addresses() == []


def test_two_spellings_of_a_port_are_one_cell(opened, make_rig, tmp_path):
    rig, cell = opened
    link = tmp_path / "by-id"
    link.symlink_to(cell.path)
    other = make_rig(str(link), cell.path)
    assert other.addresses() == [str(link)]
    with pytest.raises(LeaseError, match=f"pid {os.getpid()}"):
        other.acquire([str(link)])
    rig.release([cell.path])
    assert of(Departed, rig.poll(0))[0].cause is Departure.RELEASED
    other.acquire([str(link)])


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_forked_child_does_not_keep_a_released_port(opened, make_rig):
    rig, cell = opened
    child = multiprocessing.get_context("fork").Process(target=signal.pause)
    child.start()
    try:
        rig.release([cell.path])
        make_rig(cell.path).acquire([cell.path])
    finally:
        child.kill()
        child.join()


def test_a_port_and_its_chip_id_are_one_cell(plugged, make_rig, tmp_path, monkeypatch):
    (tmp_path / "1-2/1-2:1.0").mkdir(parents=True)
    (tmp_path / "1-2/serial").write_text(CHIP.lower() + "\n")
    (tmp_path / "ttyACM987").mkdir()
    (tmp_path / "ttyACM987/device").symlink_to(tmp_path / "1-2/1-2:1.0")
    monkeypatch.setattr(directory, "_SYSFS_TTY", tmp_path)
    make_rig().acquire([CHIP])
    assert f"pid {os.getpid()}" in make_rig("/dev/ttyACM987").holder("/dev/ttyACM987")


def test_named_ports_cause_no_scan(far_end, make_rig, monkeypatch):
    monkeypatch.delattr(usb, "cell_ports")
    rig = make_rig(far_end().path)
    rig.acquire(rig.addresses())
    assert of(Arrived, rig.poll(0))


@pytest.mark.parametrize(
    ("port", "cause"),
    [
        ("{tmp}/missing", "No such file"),
        ("{tmp}/notes.txt", "not a serial port"),
        ("{tmp}", "Is a directory"),
        ("nonsense://x", "'nonsense' not known"),
        ("socket://127.0.0.1", "expected socket://HOST:PORT"),
    ],
)
def test_a_bad_port_is_one_line_and_leaves_nothing_leased(far_end, make_rig, tmp_path, port, cause):
    (tmp_path / "notes.txt").write_text("keep")
    good = far_end().path
    rig = make_rig(good, port.format(tmp=tmp_path))
    with pytest.raises(CellError, match=f"cannot open the port: .*{cause}"):
        rig.acquire(rig.addresses())
    make_rig(good).acquire([good])
    assert (tmp_path / "notes.txt").read_text() == "keep"


def test_a_port_that_another_program_owns_is_refused(far_end, make_rig, monkeypatch):
    monkeypatch.setattr("bench.rigs.serial.rig._SETTLE_S", 0)
    path = far_end().path
    with serial.Serial(path, exclusive=True), pytest.raises(CellError, match="another program"):
        make_rig(path).acquire([path])


def test_dtr_is_raised_and_a_silent_port_is_explained(far_end, make_rig, monkeypatch):
    levels = []
    monkeypatch.setattr(serial.Serial, "_update_dtr_state", lambda port: levels.append(port.dtr))
    monkeypatch.setattr(pump, "_MUTE_AFTER_S", 0)
    rig = make_rig(far_end().path)
    rig.acquire(rig.addresses())
    assert levels == [True, False, True]
    (notice,) = of(Notice, poll_until(rig, lambda events: of(Notice, events)))
    assert "says nothing" in notice.message


def test_a_chip_id_is_leased_while_away_and_followed_from_port_to_port(plugged, far_end, make_rig):
    rig = make_rig()
    rig.acquire([CHIP])
    assert rig.addresses() == []
    assert make_rig().holder(CHIP)
    for cell in [far_end(), far_end()]:
        plugged[:] = [CellPort(CHIP, cell.path, "1-2")]
        poll_until(rig, lambda events: of(Arrived, events))
        assert rig.addresses() == [CHIP]
        cell.write(b"here")
        poll_until(rig, lambda events: heard(events, CHIP) == b"here")
        plugged.clear()
        cell.close()
        poll_until(rig, lambda events: of(Departed, events))


def test_cells_without_an_id_of_their_own_are_kept_apart(plugged, far_end, make_rig):
    paths = sorted(far_end().path for _ in range(2))
    plugged += [CellPort(None, path, path) for path in paths]
    rig = make_rig()
    assert rig.addresses() == rig.addresses() == paths
    assert [notice.message.split(":")[0] for notice in of(Notice, rig.poll(0))] == paths
    rig.acquire(paths[:1])
    make_rig().acquire(paths[1:])


def test_a_url_without_a_descriptor_is_bridged(make_rig):
    rig = make_rig("loop://", heartbeats=False)
    rig.acquire(["loop://"])
    rig.send("loop://", EVERY_BYTE)
    poll_until(rig, lambda events: heard(events, "loop://") == EVERY_BYTE)


def test_a_socket_is_connected_again(make_rig):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        rig = make_rig(url)
        rig.acquire([url])
        for _ in range(2):
            with server.accept()[0] as connection:
                connection.sendall(b"hello")
                poll_until(rig, lambda events: heard(events, url) == b"hello")


@pytest.mark.slow
def test_256_ports_work_at_once_from_the_usual_descriptor_limit(far_end, make_rig):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    streams.raise_descriptor_limit()
    cells = [far_end() for _ in range(256)]
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
    rig = make_rig(*(cell.path for cell in cells))
    rig.acquire(rig.addresses())
    assert max(map(int, os.listdir("/dev/fd"))) > 1023  # noqa: PTH208
    for cell in cells:
        rig.send(cell.path, cell.path.encode())
        cell.read_until(lambda data, cell=cell: cell.path.encode() in data)
        cell.write(cell.path.encode() * 100)
    poll_until(
        rig, lambda events: all(heard(events, c.path) == c.path.encode() * 100 for c in cells)
    )
    rig.close()
    make_rig(*(cell.path for cell in cells)).acquire([cell.path for cell in cells])


def test_serving_a_port_never_hands_the_gil_to_a_busy_thread(far_end):
    """With so long a switch interval, only a call that lets go of the GIL lets another run."""
    cell, turns, stop = far_end(), [], threading.Event()

    def rival():
        while not stop.wait(0.0001):
            turns.append(1)

    def serve(stream):
        stream.send(b"")
        with suppress(BlockingIOError):
            stream.recv(1)

    interval, thread = sys.getswitchinterval(), threading.Thread(target=rival)
    with closing(open_stream(cell.path)) as stream:
        serve(stream)
        gc.collect()  # Freeing an earlier test's emulator would let go of the GIL too.
        sys.setswitchinterval(100)
        thread.start()
        try:
            until(lambda: turns)
            before, end = len(turns), time.monotonic() + 0.1
            while time.monotonic() < end:
                serve(stream)
            assert len(turns) == before
        finally:
            sys.setswitchinterval(interval)
            stop.set()


@pytest.mark.slow
def test_a_host_that_stalls_does_not_find_its_cells_silent():
    with closing(Process([*CELLBENCH, "emulate", "grid:2x2"], {})) as emulator:
        ports = emulator.wait_for("Serving").output.split()[:4]
        with python(CHECK, *ports) as host:
            host.send_signal(signal.SIGSTOP)
            time.sleep(SILENCE_S + 0.5)
            host.send_signal(signal.SIGCONT)
            assert host.communicate(timeout=20)[0].strip() == b"[]"
