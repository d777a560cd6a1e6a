"""Emulated cells behind COM ports, their leases, and what Windows says of USB devices."""

import fcntl
import json
import os
import termios
from contextlib import closing
from pathlib import Path

import pytest

from tests_sim.serial.ports import FarEnd

pytestmark = pytest.mark.wine

# Closing under a pending read frees memory in use, which only sometimes crashes. So it is counted.
REOPEN = """
import select, serial, sys, threading
from bench.rigs.serial.opening import open_stream
streamed, reading, closed_while_reading = 0, set(), []
class Watched(serial.Serial):
    def read(self, size):
        reading.add(self)
        try: return super().read(size)
        finally: reading.discard(self)
    def _close(self):
        closed_while_reading.append(self in reading)
        super()._close()
serial.Serial = Watched
for _ in range(200):
    stream = open_stream(sys.argv[1])
    streamed += bool(select.select([stream], [], [], 60)[0] and stream.recv(65536))
    stream.close()
print(streamed, len(closed_while_reading), sum(closed_while_reading), threading.active_count())
"""
HOLD = """
import os, sys
from bench import Swarm
swarm = Swarm.connect(sys.argv[1:])
print(os.getpid(), flush=True)
input()
os.kill(os.getpid(), 9)
"""


def test_cells_behind_com_ports_are_checked(windows, com_ports):
    ports = [f"--port={port}" for port in com_ports]
    check = ["check", *ports, "--program", "firefly", "--seconds", "3", "--expect", "grid:2x1"]
    report = json.loads(windows.cellbench(*check, "--json"))
    assert (report["rig"], report["findings"], report["lost"]) == ("serial", [], 0)
    assert report["checked"] > 200


def test_the_plugin_runs_on_com_ports(windows, com_ports):
    Path("test_mine.py").write_text("def test_one(cell): cell.id\ndef test_two(cell): cell.id\n")
    ports = [f"--cell-port={port}" for port in com_ports]
    assert "2 passed" in windows.python("-m", "pytest", "-q", "-W", "error", "--hil", *ports)


def test_200_opens_and_closes_of_a_streaming_port_end_cleanly(windows, com_ports):
    counts = windows.python("-X", "dev", "-c", REOPEN, com_ports[0])
    assert counts.split() == ["200", "200", "0", "1"]


def test_a_port_that_another_program_has_is_busy(windows):
    with closing(FarEnd()) as cell:
        other = os.open(cell.path, os.O_RDWR | os.O_NOCTTY)
        fcntl.ioctl(other, termios.TIOCEXCL)
        output = windows.cellbench("check", "--port", windows.plug("COM40", cell.path), status=3)
        os.close(other)
    assert "COM40: cannot open the port: it is busy: another program has it open" in output


def test_a_missing_port_is_not_busy(windows):
    assert "check the name and the cable" in windows.cellbench("check", "--port=COM99", status=3)


def test_a_lease_names_its_holder_and_dies_with_it(windows, com_ports):
    with windows.start("-c", HOLD, com_ports[0]) as holder:
        pid = holder.stdout.readline().strip()
        refusal = windows.cellbench("check", "--port", rf"\\.\{com_ports[0].lower()}", status=3)
        assert f"(pid {pid}, python)" in refusal
        holder.communicate("\n")
    assert holder.returncode == 9
    assert "PASS" in windows.cellbench("check", "--port", com_ports[0], "--seconds", "1")


def test_without_libusb_a_cell_is_told_from_another_pico_by_what_windows_keeps(windows):
    output = windows.python(Path(__file__).with_name("plug_in.py"))
    assert output.splitlines() == ["E6600000000000A1 COM3", "True False False"]
