"""The unmodified `cellbench`, pyserial, pyusb and picotool, on a real kernel's USB stack."""

import re

import pytest

from bench.boot.contents import Identity
from bench.boot.stand_in import stand_in
from bench.devices.usb import UDEV_RULE_PATH
from bench.program import Program
from tests_sim.usb.board import Board, Probe

pytestmark = pytest.mark.usb

UF2 = "/run/shared/cell.uf2"
FIRST_SLOT = 0x2000
BLINK = stand_in(Identity("blink", "1.0", "none"), 8 << 10)
# An ordinary user in the group plugdev, who may also read the files of this computer.
AS_USER = (
    *("env", "CELLBENCH_DATA_DIR=/run/nobody", "setpriv", "--reuid=nobody", "--regid=nogroup"),
    *("--groups=plugdev", "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"),
)


@pytest.fixture
def new(built):
    return (built / "cell.bin").read_bytes()


@pytest.fixture
def old(new):
    return re.sub(rb"build-id=[0-9a-f]{12}", b"build-id=01d01d01d01d", new)


def holds(board, image):
    """Sealing changes the link in the image's last block, which lies in its last two pages."""
    return board.flash[FIRST_SLOT:].startswith(image[:-512])


def results(report):
    return [cell["result"] for cell in report["cells"]]


def test_a_mixed_tray_is_listed_flashed_through_failures_and_checked(bench, new, old):
    running, deaf = bench.cell(0, 0, old), bench.cell(1, 0, old)
    canary, pulled = bench.cell(0, 1), bench.cell(1, 1)
    cells = [running, deaf, canary, pulled]
    bystander, probe = Board("E66000000000B1A5", bench.scratch, BLINK), Probe()
    deaf.ignores_reset = True
    pulled.unplug_after_bytes = len(new) // 2
    bench.plug(dict(enumerate([*cells, bystander, probe])))

    listed = bench.cellbench("list")
    assert {cell["id"]: cell["firmware"]["build_id"] for cell in listed["cells"]} == {
        running.chip_id: "01d01d01d01d",
        deaf.chip_id: "01d01d01d01d",
    }
    assert [other["kind"] for other in listed["others"]] == ["bootsel", "bootsel", "other", "probe"]

    command = ("flash", "--firmware", UF2, "--program", "firefly", "--yes")
    first = bench.cellbench(*command, status=1)
    assert results(first) == ["done", "failed", "done", "failed", "skipped", "skipped"]
    assert "ignores the reset" in first["cells"][1]["detail"]
    assert deaf.flash.startswith(old)
    assert pulled.flash[FIRST_SLOT:][:4096] == new[:4096]
    assert not holds(pulled, new)
    assert canary.write_times[-1] < min(running.write_times + pulled.write_times)
    assert pulled.write_times[0] < running.write_times[-1]  # Not one after the other.

    deaf.ignores_reset = False
    bench.plug({3: pulled})
    second = bench.cellbench(*command)
    assert results(second) == ["current", "done", "current", "done", "skipped", "skipped"]
    assert all(holds(cell, new) for cell in cells)

    checked = bench.cellbench("check", "--hil", "--seconds", 1.5, "--expect", "grid:2x2")
    assert (checked["rig"], checked["findings"]) == ("serial", [])
    assert {cell["id"] for cell in checked["cells"]} == {cell.chip_id for cell in cells}
    assert checked["checked"] >= 4 * 1000 // Program.load("firefly").period_ms

    assert bystander.flash == BLINK.ljust(4 << 20, b"\xff")
    assert bystander.device.touched == probe.device.touched == []
    assert bystander.starts == 1


@pytest.mark.full
def test_a_named_board_is_backed_up_through_a_garbled_serial_and_put_back(bench, new):
    board = bench.cell(5, 5, BLINK, flash_bytes=2 << 20)
    board.flash[-4096:] = bytes(range(256)) * 16
    board.has_reset_interface = False  # So only 1200 baud resets it.
    board.boot_serial = "E6\x7f?"
    before = bytes(board.flash)
    bench.plug({0: board})

    (row,) = bench.cellbench("flash", "--firmware", UF2, "--cell", "1-1", "--yes")["cells"]
    assert (row["id"], row["result"]) == (board.chip_id, "done")
    assert holds(board, new)

    bench.cellbench("flash", "--restore", row["backup"], "--cell", board.chip_id, "--yes")
    assert board.flash == before


def test_missing_permission_is_explained_and_the_rule_that_is_given_mends_it(bench, old):
    boards = {0: bench.cell(8, 8), 1: bench.cell(9, 9, old)}
    bench.plug(boards)
    denied = bench.cellbench("doctor", status=1, prefix=AS_USER)
    problems = [check for check in denied["checks"] if check["health"] == "problem"]
    assert [check["subject"] for check in problems] == ["bootsel 1-1", "cell 1-2"]
    assert all(denied["udev_rule"] in check["detail"] for check in problems)

    bench.unplug_all()
    install = f'echo "$0" >{UDEV_RULE_PATH} && udevadm control --reload'
    bench.guest.run("sh", "-c", install, denied["udev_rule"]).check_returncode()
    bench.plug(boards)
    checks = {
        check["subject"]: check for check in bench.cellbench("doctor", prefix=AS_USER)["checks"]
    }
    assert boards[0].chip_id in checks["bootsel 1-1"]["detail"]
    assert checks["controller vhci_hcd.0"]["detail"] == "2 boards"
    assert checks["cell 1-2"]["health"] == "ok"


CLAIMING = """
import subprocess, sys, usb.core, usb.util
board = usb.core.find(idVendor=0x2E8A, port_number=1)
usb.util.claim_interface(board, 1)
sys.exit(subprocess.call(sys.argv[1:]))
"""


@pytest.mark.full
def test_a_claimed_board_and_a_forbidden_flash_are_named_as_such(bench):
    claimed, forbidding = bench.cell(12, 12), bench.cell(14, 14)
    forbidding.forbids_flash = True
    bench.plug({0: claimed, 1: forbidding})
    command = ("flash", "--firmware", UF2, "--yes")
    first, second = bench.cellbench(*command, status=1, prefix=("python", "-c", CLAIMING))["cells"]
    assert "another program has claimed it" in first["detail"]
    assert "partition table forbids" in second["detail"]
