"""A port has one user, and a lease lives exactly as long as its holder."""

import fcntl
import os
import shutil
import signal
import socket
import struct
import subprocess
from contextlib import ExitStack, closing

import pytest
import serial

from bench.devices.leases import Leases, lease_folder
from bench.errors import CellError, LeaseError
from bench.events import Departed, Notice
from bench.rigs.serial import lease_keeper, terminal
from bench.rigs.serial.opening import open_stream
from tests_sim.serial.ports import heard, of, poll_until, python, until

TIOCGEXCL = 0x80045440
HOLD_AND_FORK = """
import os, sys
from bench.rigs.serial import SerialRig
rig = SerialRig(sys.argv[2:]); rig.acquire(sys.argv[2:])
ready, told = os.pipe()
if os.fork() == 0:
    if sys.argv[1] == "exits":
        rig.release(sys.argv[2:]); sys.exit()
    os.write(told, b"!")
else:
    os.wait() if sys.argv[1] == "exits" else os.read(ready, 1)
    print(flush=True)
sys.stdin.read()
"""


@pytest.fixture
def cat():
    with ExitStack() as stack:

        def start(path):
            process = stack.enter_context(
                subprocess.Popen(["cat", path], stdout=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        yield start


def is_exclusive(descriptor):
    return struct.unpack("i", fcntl.ioctl(descriptor, TIOCGEXCL, bytes(4))) == (1,)


@pytest.mark.parametrize("pseudo", [False, True])
def test_the_kernel_keeps_others_out_of_a_device_but_not_of_a_pseudo_terminal(
    far_end, monkeypatch, pseudo
):
    if not pseudo:
        monkeypatch.setattr(terminal, "is_pseudo_terminal", lambda _: False)
    path = far_end().path
    with serial.Serial(path) as witness:
        with closing(open_stream(path)):
            assert is_exclusive(witness.fileno()) != pseudo
        assert not is_exclusive(witness.fileno())


def test_nothing_to_read_is_not_a_hang_up_whatever_another_program_has_set(far_end):
    cell = far_end()
    with closing(open_stream(cell.path)) as stream:
        for _ in range(2):
            with pytest.raises(BlockingIOError):
                stream.recv(1)
            serial.Serial(cell.path).close()
        cell.close()
        assert stream.recv(1) == b""


@pytest.mark.parametrize("first", [True, False], ids=["there first", "comes later"])
def test_a_second_reader_is_named_and_the_cell_is_not_unplugged(far_end, make_rig, cat, first):
    cell = far_end()
    rig, events = make_rig(cell.path), []
    if not first:
        rig.acquire([cell.path])
        cell.write(b"ours")
        events = poll_until(rig, lambda events: heard(events, cell.path))
        until(lambda: not rig._lease_keeper._suspects)  # The look at a new port has begun.
    reader = cat(cell.path)
    until(lambda: os.path.realpath(f"/proc/{reader.pid}/fd/3") == cell.path)
    rig.acquire([cell.path])
    events += poll_until(rig, lambda events: cell.write(b"x") or of(Notice, events))
    assert f"cat (pid {reader.pid}) also has the port open" in of(Notice, events)[0].message
    assert not of(Departed, events)


def test_a_reader_that_the_system_does_not_name_is_still_the_cause(monkeypatch):
    monkeypatch.setattr(lease_keeper, "openers", lambda _: {})
    said = []
    keeper = lease_keeper.LeaseKeeper(Leases(), said.append)
    for address, thefts in {"once": 1, "often": 5}.items():
        keeper.opened(address, f"/dev/{address}")
        for _ in range(thefts):
            keeper.suspect(address, True)
    until(lambda: said)
    keeper.stop()
    assert [words.split(".")[0] for words in said] == ["often: another program is reading the port"]


def test_the_server_of_a_pseudo_terminal_is_no_intruder():
    code = "import os, sys; ends = os.openpty(); print(); print(os.ttyname(ends[1]), flush=True)"
    with python(f"{code}; sys.stdin.read()") as server:
        assert lease_keeper.openers([server.stdout.readline().decode().strip()]) == {}


@pytest.mark.parametrize(("code", "busy"), [(5, True), (2, False)])
def test_pyserials_words_for_a_windows_error_are_understood_in_any_language(
    monkeypatch, code, busy
):
    def refuse(*_, **__):
        raise serial.SerialException(
            f"could not open port 'COM7': OSError(13, 'Nein', None, {code})"
        )

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(CellError) as refusal:
        open_stream("COM7")
    assert refusal.value.busy == ("it is busy" in str(refusal.value)) == busy


def test_a_busy_port_names_the_program_that_has_it(far_end, make_rig, monkeypatch):
    monkeypatch.setattr("bench.rigs.serial.rig._SETTLE_S", 0)
    path = far_end().path
    code = "import serial, sys; p = serial.Serial(sys.argv[1], exclusive=True); print(flush=True)"
    with (
        python(f"{code}; sys.stdin.read()", path) as other,
        pytest.raises(CellError, match=rf"it is busy: \S+ \(pid {other.pid}\) has it open"),
    ):
        make_rig(path).acquire([path])


@pytest.mark.slow
def test_a_forked_child_does_not_keep_what_its_killed_parent_held(far_end, make_rig):
    path = far_end().path
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with python(HOLD_AND_FORK, "stays", path, url) as parent, server.accept()[0] as client:
            parent.send_signal(signal.SIGKILL)
            parent.wait()
            make_rig(path).acquire([path])
            client.settimeout(20)
            until(lambda: not client.recv(65536))


@pytest.mark.slow
def test_a_forked_child_does_not_give_away_what_its_parent_holds(far_end, make_rig):
    path = far_end().path
    with python(HOLD_AND_FORK, "exits", path) as parent:
        assert f"pid {parent.pid}" in make_rig(path).holder(path)
        with pytest.raises(serial.SerialException, match="exclusively lock"):
            serial.Serial(path, exclusive=True)


def test_a_lease_outlives_a_cleaning_of_its_folder(make_rig, monkeypatch):
    monkeypatch.setattr(lease_keeper, "_RENEW_S", 0)
    make_rig("loop://").acquire(["loop://"])
    shutil.move(lease_folder(), swept := lease_folder().with_name("swept"))
    shutil.rmtree(swept)
    until(lambda: make_rig("loop://").holder("loop://"))


def test_a_holder_hears_once_that_its_deleted_lease_was_taken():
    first, second = Leases(), Leases()
    first.acquire({"a": "a"})
    shutil.rmtree(lease_folder())
    second.acquire({"a": "a"})
    (complaint,) = first.renew()
    assert f"pid {os.getpid()}" in complaint
    assert first.renew() == second.renew() == []


def test_options_in_a_url_make_no_second_lease(make_rig):
    url = "rfc2217://127.0.0.1:2217"
    holder = Leases()
    holder.acquire({url: url})
    with pytest.raises(LeaseError):
        make_rig(f"{url}?ign_set_control").acquire([f"{url}?ign_set_control"])
