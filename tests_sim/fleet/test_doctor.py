import json
import os
import sys

import pytest

from bench.cli.main import run
from bench.devices.leases import Leases
from bench.fleet import Inventory
from tests_sim.serial.ports import python
from tests_sim.usb.fakes import DENIED, A, Bus


@pytest.fixture
def bus(monkeypatch):
    for tool in ("PICOTOOL", "OPENOCD"):
        monkeypatch.setenv(f"CELLBENCH_{tool}", "no-such-tool")
    return Bus(monkeypatch)


def examine(capsys, status=0):
    assert run(["doctor", "--json"]) == status
    checks = json.loads(capsys.readouterr().out)["checks"]
    return {check["subject"]: f"{check['health']}: {check['detail']}" for check in checks}


def test_missing_tools_and_cells_are_warnings(bus, capsys):
    checks = examine(capsys)
    assert all(checks[subject].startswith("warning") for subject in ("picotool", "openocd", "USB"))


def test_a_data_folder_that_is_a_file_is_a_warning(bus, capsys, data_folder):
    data_folder.touch()
    assert examine(capsys)["inventory"].startswith(f"warning: {data_folder} is not a folder")


@pytest.mark.parametrize("name", ["", "inventory.sqlite"])
def test_the_inventory_and_its_folder_must_both_be_writable(
    bus, capsys, monkeypatch, data_folder, name
):
    Inventory().set_name(A, "Ada")
    assert examine(capsys)["inventory"].startswith("ok: 1 known")
    locked = data_folder / name  # Not by its mode, which would not stop root.
    monkeypatch.setattr(os, "access", lambda path, *_: path != locked)
    assert examine(capsys)["inventory"].startswith(f"warning: {locked} cannot be written")


@pytest.mark.parametrize(("count", "health"), [(20, "ok"), (21, "warning")])
def test_a_crowded_controller_is_a_warning(bus, capsys, count, health):
    for number in range(count):
        bus.add(number, f"E66{number:013X}", 0x000F)
    assert examine(capsys)["controller 99"].startswith(f"{health}: {count} boards")


def test_no_permission_is_a_problem_that_comes_with_its_cure(bus, capsys):
    bus.add(1, A, 0x000F, error=DENIED)
    assert run(["doctor"]) == 1
    assert (
        'ATTRS{idVendor}=="2e8a"' if sys.platform == "linux" else "driver"
    ) in capsys.readouterr().out


def test_placeholder_and_duplicate_ids_are_problems(bus, capsys):
    for number, serial in enumerate([A, A, "E" * 16]):
        bus.add(number, serial)
    checks = examine(capsys, status=1)
    assert "same serial" in checks["cell 99-0"]
    assert "placeholder" in checks["cell 99-2"]


def test_the_holder_of_a_lease_is_named(bus, capsys):
    bus.add(1, A)
    leases = Leases()
    leases.acquire({A: A})
    try:
        assert str(os.getpid()) in examine(capsys)["cell 99-1"].partition("busy")[2]
    finally:
        leases.release([A])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has /proc")
def test_a_program_that_has_the_port_open_is_named(bus, capsys, tmp_path):
    bus.add(1, A)
    bus.ports[0].device = str(tmp_path / "port")
    code = "import sys; port = open(sys.argv[1], 'w'); print(flush=True); sys.stdin.read()"
    with python(code, bus.ports[0].device) as other:
        assert f"(pid {other.pid})" in examine(capsys)["cell 99-1"]
