import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import usb.core
import usb.util
from serial.tools import list_ports

from bench.devices import usb as discovery
from bench.devices import windows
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


def test_a_product_that_the_system_does_not_give_comes_from_usb(bus):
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


@pytest.fixture
def on_windows(bus, monkeypatch):
    """Makes the bus as Windows shows it. Its value lists the serial of each device opened."""
    opened, languages = [], usb.util.get_langids

    def plugged(_vendor, pid, serial):
        return [h for h in bus.handles if (h.idProduct, h.strings[0]) == (pid, serial)]

    def ports():
        return [type(port)(**vars(port) | {"product": None}) for port in bus.ports]

    monkeypatch.setattr(list_ports, "comports", ports)
    monkeypatch.setattr(windows, "product", lambda *device: plugged(*device)[0].strings[1])
    monkeypatch.setattr(windows, "is_present", lambda *device: bool(plugged(*device)))
    monkeypatch.setattr(discovery, "_BUSES_AGREE", False)
    monkeypatch.setattr(discovery, "_STRINGS_KEPT_S", -1)
    monkeypatch.setattr(
        usb.util,
        "get_langids",
        lambda handle: (opened.append(handle.strings[0]), time.sleep(0.01), languages(handle))[2],
    )
    return opened


def test_on_windows_cells_are_found_without_libusb(bus, on_windows, monkeypatch):
    bus.add(1, A)
    bus.add(2, B, product="Pico")
    monkeypatch.delattr(usb.core, "find")
    assert [port.chip_id for port in cell_ports()] == [A]


def test_on_windows_a_board_is_opened_once_however_many_threads_scan(bus, on_windows):
    bus.add(1, A, 0x000F)
    with ThreadPoolExecutor(4) as pool:
        assert {s.devices[0].serial for s in pool.map(lambda _: scan(), range(12))} == {A}
    assert on_windows == [A]
    bus.handles.clear()
    bus.add(1, B, 0x000F)
    assert scan().devices[0].serial == B


def test_on_windows_ports_and_devices_are_joined_by_serial_and_not_by_place(bus, on_windows):
    first, second = bus.add(1, A), bus.add(2, B)
    bus.ports[0].location, bus.ports[1].location = "99-2:x.0", "99-1:x.0"
    assert [(d.serial, d.port, d.handle) for d in scan().devices] == [
        (A, "/dev/fake1", first),
        (B, "/dev/fake2", second),
    ]
