import pytest
import usb.core
from serial.tools import list_ports

from bench.devices import usb as discovery
from bench.devices.usb import cell_ports, scan
from tests_sim.usb.fakes import DENIED, GONE, A, B, Bus


@pytest.fixture
def bus(monkeypatch):
    return Bus(monkeypatch)


def test_only_a_cell_has_its_port_offered(bus):
    bus.add(1, A)
    bus.add(2, B, product="Pico")
    bus.add(3, "E6600000000000C3", 0x000C, "Debug Probe (CMSIS-DAP)")
    bus.add(4, "E6600000000000D4", 0x000F, "RP2350 Boot")
    bus.add(5, "E0C9125B0D9B", 0x0003, "RP2 Boot")
    bus.add(6, "e6600000000000f6", 0x0005, "Board in FS mode")
    assert [d.kind for d in scan().devices] == [
        "cell",
        "other",
        "probe",
        "bootsel",
        "rp2040",
        "other",
    ]
    assert [(p.chip_id, p.device, p.location) for p in cell_ports()] == [(A, "/dev/fake1", "99-1")]


def test_a_cell_keeps_its_address_when_its_path_changes(bus):
    bus.add(1, A)
    bus.ports[0].device = "/dev/elsewhere"
    assert [(port.address, port.device) for port in cell_ports()] == [(A, "/dev/elsewhere")]


@pytest.mark.parametrize("serial", ["EEEEEEEEEEEEEEEE", "0" * 16, "E66\x00?", "", None, A + "0", B])
def test_a_placeholder_garbled_or_duplicate_serial_is_no_id(bus, serial):
    bus.add(1, serial)
    bus.add(2, B)
    assert (cell_ports()[0].chip_id, cell_ports()[0].address) == (None, "/dev/fake1")


def test_on_windows_the_product_comes_from_usb(bus):
    bus.add(1, A)
    bus.add(2, B, product="Pico")
    for number, port in enumerate(bus.ports):
        vars(port).update(product=None, device=f"COM{number}", location=f"1-{number}:x.0")
    assert [(port.chip_id, port.device) for port in cell_ports()] == [(A, "COM0")]
    assert len(scan().devices) == 2


@pytest.mark.parametrize("error", [TypeError, ValueError, OSError])
def test_a_device_that_leaves_in_mid_scan_costs_no_other(bus, monkeypatch, error):
    bus.add(1, A)
    bus.add(2, B, 0x000F, error=GONE)
    assert len(scan().devices) == 1

    def vanish():
        raise error

    monkeypatch.setattr(list_ports, "comports", vanish)
    assert [port.chip_id for port in cell_ports()] == [A]


@pytest.mark.parametrize("error", [DENIED, ValueError("The device has no langid")])
def test_no_langid_is_told_as_no_permission(bus, error):
    bus.add(1, A, 0x000F, error=error)
    (device,) = scan().devices
    assert (device.kind, device.problem) == ("bootsel", discovery.NO_PERMISSION)


def test_without_libusb_running_cells_are_still_found(bus, monkeypatch):
    def no_backend(**_):
        raise usb.core.NoBackendError

    bus.add(1, A)
    monkeypatch.setattr(usb.core, "find", no_backend)
    assert "libusb is missing" in scan().problem
    assert (
        [device.serial for device in scan().devices]
        == [port.chip_id for port in cell_ports()]
        == [A]
    )
