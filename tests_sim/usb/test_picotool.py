"""The USB boot loader against a scripted picotool. `test_tray.py` has the real one."""

import errno
import os

import pytest
import serial
import usb.util

from bench.boot import Action, Request, UsbBootLoader
from bench.errors import InputError
from tests_sim.serial.ports import until
from tests_sim.usb.fakes import A, B, Bus

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the scripted tool is a shell script")


@pytest.fixture
def bus(monkeypatch):
    made = Bus(monkeypatch)
    made.add(1, A, 0x000F, "RP2350 Boot")
    return made


@pytest.fixture
def script(tmp_path, monkeypatch):
    def install(body):
        tool = tmp_path / "pico tool"
        tool.write_text(f'#!/bin/sh\necho "$@" >>"$0.log"\n{body}\n')
        tool.chmod(0o755)
        monkeypatch.setenv("CELLBENCH_PICOTOOL", str(tool))
        return tmp_path / "pico tool.log"

    return install


def carry_out(action=Action.BOOT, chip_id=A, **options):
    loader = UsbBootLoader()
    ticket = loader.start(Request(action, "99-1", chip_id, **options))
    return until(lambda: (progress := loader.progress(ticket)).done and progress)


def test_the_bus_address_is_looked_up_again_before_each_step(bus, script):
    log = script("")
    carry_out()
    bus.handles[0].address = 42
    carry_out()
    assert log.read_text().splitlines() == [
        f"reboot --bus 99 --address {n} --ser {A}" for n in (11, 42)
    ]


def test_another_board_in_the_socket_is_not_touched(bus, script):
    log = script("")
    assert "another board" in carry_out(chip_id=B).error
    assert not log.exists()


def test_without_picotool_no_cell_is_sent_to_bootsel(bus, monkeypatch):
    bus.handles[0].idProduct = 0x0009
    monkeypatch.setenv("CELLBENCH_PICOTOOL", "no-such-picotool")
    progress = carry_out(Action.ENTER)
    assert progress.lasting
    assert "install picotool" in progress.error


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (NotImplementedError("Operation not supported"), "holding BOOTSEL"),
        (serial.SerialException(errno.EACCES, "could not open port"), "no permission"),
    ],
)
def test_a_reset_that_this_computer_cannot_send_is_not_the_boards_fault(
    script, monkeypatch, error, advice
):
    def refuse(*_, **__):
        raise error

    script("")
    Bus(monkeypatch).add(1, A)
    monkeypatch.setattr(serial, "Serial", refuse)
    by_port = isinstance(error, serial.SerialException)
    monkeypatch.setattr(usb.util, "find_descriptor", (lambda *_, **__: None) if by_port else refuse)
    progress = carry_out(Action.ENTER)
    assert progress.lasting
    assert advice in progress.error


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        ("exit 245", "does not hold what was written"),
        ("exit 247", "check its cable"),
        ("kill -ABRT $$", "check its cable"),
        ("exit 249", "unplugged, or another program has claimed it"),
        (r"printf 'Saving [=] 5%%\rERROR: odd\n'; exit 157", "status 157: ERROR: odd"),
        ("exit 0", "read 0 of 4096 bytes"),
    ],
)
def test_failures_come_out_as_advice(bus, script, body, advice):
    script(f"ulimit -c 0; {body}")
    progress = carry_out(Action.READ, size=4096)
    assert advice in progress.error
    assert not progress.lasting


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        ("echo 'but picotool was unable to\nconnect'; exit 249", "no permission"),
        ("echo 'ERROR: Failed to initialise libUSB'; exit 250", "libusb cannot start"),
        ("echo 'returned an error: permission failure'; exit 157", "partition table forbids"),
    ],
)
def test_failures_that_no_retry_mends_are_told_apart(bus, script, body, advice):
    script(body)
    progress = carry_out(Action.READ, size=4096)
    assert advice in progress.error
    assert progress.lasting


def test_progress_is_followed_and_cancelling_ends_the_tool(bus, script, tmp_path):
    script(rf"echo $$ >{tmp_path}/pid; printf 'Loading into Flash: [==  ]  50%%\r'; exec sleep 60")
    loader = UsbBootLoader()
    ticket = loader.start(Request(Action.WRITE, "99-1", A, data=bytes(4096)))
    until(lambda: loader.progress(ticket).fraction == 0.25)
    loader.cancel(ticket)

    def ended():
        try:
            return os.kill(int((tmp_path / "pid").read_text()), 0)
        except ProcessLookupError:
            return True

    until(ended)


def test_boards_that_share_a_serial_have_no_id(bus):
    bus.add(2, A, 0x000F)
    assert [board.chip_id for board in UsbBootLoader().survey().boards] == [None, None]


def test_a_rig_on_named_ports_sees_no_other_board(bus):
    from bench.rigs.serial import SerialRig

    rig = SerialRig(["loop://"])
    assert rig.boot_loader.survey().boards == ()
    rig.close()


@pytest.mark.parametrize(
    ("offset", "size"), [(1, 4096), (0, 100), (16 << 20, 4096), (0, 1 << 20), (0, 0)]
)
def test_a_request_outside_the_limits_is_refused(offset, size):
    with pytest.raises(InputError):
        Request(Action.READ, "99-1", A, offset, size)
