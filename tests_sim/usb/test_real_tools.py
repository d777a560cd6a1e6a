"""The real OpenOCD, and the real firmware files."""

import json
import re
import shutil
import subprocess

import pytest

from bench.boot import Action, Request
from bench.boot.openocd import SwdBootLoader
from bench.errors import BenchError, InputError
from bench.flash import load_image
from bench.protocol.seal import PARTITION_TABLE
from tests_sim.serial.ports import until
from tests_sim.usb.board import PICOTOOL

pytestmark = pytest.mark.usb

PROBE = "NO5UCHPR0BE"
# In place of a probe and a chip, for OpenOCD's own interpreter. `program` remains OpenOCD's.
NO_HARDWARE = """
proc note {args} { set f [open $::folder/log a]; puts $f [join $args]; close $f }
foreach name {init reset flash verify_image} { proc $name {args} "note $name \\$args" }
proc read_memory {args} {
    if {[file exists $::folder/locked]} { error "Error connecting DP" }
    return [list [exec cat $::folder/low] 0xe6600000]
}
proc dump_image {name address size} {
    note dump $address
    set f [open $name w]; puts -nonewline $f [string repeat x $size]; close $f
}
note [string map {\\n ""} "ports [gdb_port] [tcl_port] [telnet_port]"]
proc rescue {} { note rescue; file delete $::folder/locked }
"""
BY_VARIABLE = "if {[info exists RESCUE]} rescue"
# The ends of rp2350.cfg and of rp2350-rescue.cfg, in the ways that builds of OpenOCD have them.
RESCUES = {
    "by variable": (BY_VARIABLE, None),
    "by file": ("", "source [find target/rp2350.cfg]; rescue; shutdown"),
    "by both": (BY_VARIABLE, "set RESCUE 1; source [find target/rp2350.cfg]"),
}


@pytest.fixture
def target_file(tmp_path, monkeypatch):
    """Debian's OpenOCD has none for the RP2350."""
    assert shutil.which("openocd"), "openocd is missing: run .ci/tiers/usb"
    monkeypatch.setenv("OPENOCD_SCRIPTS", str(tmp_path))
    (tmp_path / "target").mkdir()
    return tmp_path / "target/rp2350.cfg"


def test_an_openocd_without_the_rp2350_says_which_to_install(target_file):
    with pytest.raises(BenchError, match=r"does not know the RP2350.*Raspberry Pi's build"):
        SwdBootLoader(PROBE)


def test_openocd_takes_the_command_line_as_far_as_looking_for_the_probe(target_file):
    target_file.write_text("source [find target/rp2040.cfg]")
    with pytest.raises(BenchError, match=f"no probe with the serial {PROBE}"):
        SwdBootLoader(PROBE)


@pytest.mark.parametrize("way", RESCUES)
def test_openocd_opens_no_ports_confirms_the_target_and_rescues_it(target_file, tmp_path, way):
    ending, rescue_file = RESCUES[way]
    target_file.write_text(f"set folder {{{tmp_path}}}\n{NO_HARDWARE}{ending}\n")
    if rescue_file:
        target_file.with_name("rp2350-rescue.cfg").write_text(rescue_file)
    (tmp_path / "low").write_text("0xa1")
    (tmp_path / "locked").touch()
    loader = SwdBootLoader(PROBE)
    (board,) = loader.survey().boards
    assert board.chip_id == "E6600000000000A1"

    def carry_out(action, **options):
        ticket = loader.start(Request(action, board.location, board.chip_id, **options))
        return until(lambda: (progress := loader.progress(ticket)).done and progress)

    assert carry_out(Action.READ, offset=8192, size=4096).data == b"x" * 4096
    assert carry_out(Action.WRITE, offset=4096, data=bytes(4096)).error is None
    assert carry_out(Action.BOOT).error is None
    (tmp_path / "low").write_text("0xb2")
    assert "another board" in carry_out(Action.WRITE, data=bytes(4096)).error
    log = (tmp_path / "log").read_text().splitlines()
    assert {line for line in log if line.startswith("ports")} == {
        "ports disabled disabled disabled"
    }
    assert log.count("rescue") == 1
    assert "dump 0x1c002000" in log  # XIP_NOCACHE_NOALLOC_NOTRANSLATE_BASE, in the SDK.
    (write,) = [line for line in log if "write_image" in line]
    assert write.endswith("0x10001000")


def test_a_probe_serial_cannot_carry_tcl():
    with pytest.raises(InputError):
        SwdBootLoader("A; shutdown")


def test_the_real_uf2_elf_and_bin_read_as_picotool_reads_them(built):
    info = subprocess.check_output([PICOTOOL, "info", "-a", built / "cell.uf2"], text=True).split()
    whole = (built / "cell.bin").read_bytes().rstrip(b"\0")
    for name in ("cell.uf2", "cell.elf", "cell.bin"):
        image = load_image(built / name)
        assert image.version == info[info.index("version:") + 1]
        assert f"build-id={image.build_id}" in info
        assert image.data.startswith(whole)


def test_picotool_makes_the_same_partition_table_and_reads_the_seal(built, tmp_path):
    anybody = {"permissions": dict.fromkeys(("secure", "nonsecure", "bootloader"), "rw")}
    slot = {"size": "856K", "families": ["rp2350-arm-s"], **anybody}
    table = {
        "version": [1, 0],
        "unpartitioned": {"families": ["absolute"], **anybody},
        "partitions": [{"start": "8K", **slot}, {"start": "864K", "link": ["a", 0], **slot}],
    }
    (tmp_path / "table.json").write_text(json.dumps(table))
    create = [PICOTOOL, "partition", "create", "table.json", "table.bin", "--singleton"]
    subprocess.run(create, cwd=tmp_path, check=True)
    assert (tmp_path / "table.bin").read_bytes().ljust(8192, b"\xff") == PARTITION_TABLE

    (tmp_path / "sealed.bin").write_bytes(load_image(built / "cell.uf2").sealed(7, for_trial=False))
    info = subprocess.check_output([PICOTOOL, "info", "-a", tmp_path / "sealed.bin"], text=True)
    assert "Load 0x10000000->" in info
    assert re.search(r"version: +0\.7\n", info)
