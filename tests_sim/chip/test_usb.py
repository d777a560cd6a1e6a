"""The image as a USB device, and as picotool sees it."""

import os
import re
import struct
import subprocess
import tomllib
import zlib
from itertools import pairwise
from pathlib import Path

import pytest
import serial
from cobs import cobs

from bench import Swarm
from bench.layout import Port
from bench.protocol import Controls, ResetCause, Status, commands
from bench.protocol.messages import STATUS
from tests_sim.chip import sample_programs
from tests_sim.chip.chips import PROJECT, TX_PINS, symbols
from tests_sim.chip.waveforms import uart_bursts

pytestmark = pytest.mark.chip

CLASS_REQUEST = 0x21
RESET_INTERFACE = 2


def picotool_info(image):
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    picotool = cache / "cellbench/bin/picotool"
    assert picotool.exists(), "picotool is missing. Run: firmware/setup-toolchain.sh"
    return subprocess.check_output([picotool, "info", "-a", image], text=True)


def test_picotool_reads_the_name_version_and_build_id_that_the_handshake_gives(image, lone):
    info = picotool_info(image)
    version = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["version"]
    name, in_image, build_id = (
        re.search(pattern, info, re.MULTILINE)[1]
        for pattern in (r"^ name: +(.*)", r"^ version: +(.*)", r"build-id=([0-9a-f]{12})$")
    )
    assert (name, in_image) == ("cellbench-cell", version)
    firmware = lone.cells[0].firmware
    assert (firmware.name, firmware.version, firmware.build_id) == (name, version, build_id)


def test_the_device_is_known_by_its_product_string_and_its_chip_id(pair):
    for index, chip_id in enumerate(pair.ids):
        device = pair.look(index)["usb"]
        assert (device["vid"], device["pid"]) == (0x2E8A, 0x0009)
        assert (device["product"], device["serial"]) == ("cellbench cell", chip_id)
        reset_interface = bytes([9, 4, RESET_INTERFACE, 0, 0, 0xFF, 0, 1])
        assert reset_interface in bytes(device["configuration"])


@pytest.mark.parametrize(
    "request_",
    [(1, 0, RESET_INTERFACE), (0x20, 0, 0, struct.pack("<IBBB", 1200, 0, 0, 8))],
    ids=["reset interface", "1200 baud"],
)
def test_the_host_can_send_the_cell_to_its_boot_loader(chip, request_):
    chip.usb_request(0, CLASS_REQUEST, 0x20, 0, 0, struct.pack("<IBBB", 115_200, 0, 0, 8))
    chip.sleep(0.05)
    assert not chip.look(0)["in_boot_loader"]
    chip.usb_request(0, CLASS_REQUEST, *request_)
    chip.wait_for(lambda: chip.look(0)["in_boot_loader"], timeout_s=0.5)


def test_the_reset_interface_restarts_a_busy_cell(chip, lone):
    lone.load("selftest")
    lone.run(0.05)
    chip.usb_request(0, CLASS_REQUEST, 2, 0, RESET_INTERFACE)
    lone.wait_for(lambda: lone.cells[0].status.reset_cause == ResetCause.REQUESTED, timeout=0.5)


def test_the_workaround_for_the_rp2040s_erratum_e15_is_left_out(image):
    names = symbols(image)
    assert "dcd_edpt_xfer" in names
    assert [name for name in names if name.startswith("e15_")] == []


def test_every_byte_value_crosses_usb_unaltered(lone):
    program = sample_programs.paper_sized()
    assert len(set(program.data)) == 256
    lone.load(program)
    assert lone.cells[0].read_program().data == program.data


def test_a_host_that_stops_reading_stalls_neither_updates_nor_links(pair):
    period_us = 5000
    pair.join(0, Port.E, 1, Port.W)
    with Swarm.connect(pair.ports) as swarm:
        swarm.load(sample_programs.still(bytes(75), period_ms=period_us // 1000))

    with serial.Serial(pair.ports[0], timeout=0) as port:
        pair.sleep(0.1)
        port.write(commands.control(Controls(tap=frozenset(Port))).encode(1))
        pair.probe(0, TX_PINS[Port.E])
        pair.sleep(1.5)
        frames = uart_bursts(pair.edges(0, TX_PINS[Port.E]))
        received = bytearray()
        for _ in range(100):
            pair.sleep(0.005)
            received += port.read(1 << 16)

    # Every update left on the link, on time.
    updates = [frame.words[5] for frame in frames]
    assert updates == list(range(updates[0], updates[0] + len(updates)))
    assert len(updates) >= 1.5e6 / period_us - 3
    assert max(b.start_ns - a.start_ns for a, b in pairwise(frames)) < 1.2 * period_us * 1000

    # Only whole messages were dropped, each was counted, and the neighbour was heard throughout.
    messages = [cobs.decode(frame) for frame in bytes(received).split(b"\0")[1:-1] if frame]
    assert all(zlib.crc32(m[:-4]).to_bytes(4, "little") == m[-4:] for m in messages)
    places = [index for index, message in enumerate(messages) if message[0] == STATUS]
    start, end = places[0], places[-1]
    first, last = Status.parse(messages[start]), Status.parse(messages[end])
    sent = int.from_bytes(messages[end][2:4], "little")
    sent -= int.from_bytes(messages[start][2:4], "little")
    assert last.dropped - first.dropped == sent - (end - start) > 100
    before, after = first.ports[Port.E], last.ports[Port.E]
    assert (after.bad, after.missed) == (before.bad, before.missed)
    assert after.good - before.good >= (last.time_us - first.time_us) / period_us - 2
