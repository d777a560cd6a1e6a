"""The accelerometer, powering off by it, and the buttons."""

import math

from bench.bringup.results import Result, failed, noted, passed, skipped
from bench.bringup.subject import Subject
from bench.check.liveness import EXCUSE_S
from bench.protocol import SensorState

_SENSOR_START_S = 0.5
_SETTLE_S = 0.15
_POWER_OFF_S = 3.0
_AXES = ("east", "north", "up")
_REGISTERS = "WIRING_SENSOR_EAST_REGISTER, WIRING_SENSOR_NORTH_REGISTER, WIRING_SENSOR_Z_REGISTER"
_RAISED = ("WIRING_SENSOR_EAST_RAISED", "WIRING_SENSOR_NORTH_RAISED", "WIRING_SENSOR_Z_UPRIGHT")
_BUS_PINS = "WIRING_SENSOR_SDA_PIN, WIRING_SENSOR_SCL_PIN"
_NO_READING = "the sensor gives no upright reading"
_FLAT = "Lay the tile flat, with its LEDs up."

Reading = tuple[float, ...]


def _reading(subject: Subject) -> Reading | None:
    subject.swarm.wait(_SETTLE_S)
    return subject.look().acceleration


def _words(reading: Reading) -> str:
    return ", ".join(f"{axis} {g:+.2f}" for axis, g in zip(_AXES, reading, strict=True)) + " g"


def _is_upright(subject: Subject) -> bool:
    reading = _reading(subject)
    return reading is not None and reading[2] > 0.5


def sensor(subject: Subject, required: bool) -> Result:
    subject.swarm.wait(_SENSOR_START_S)
    if subject.look().acceleration is not None and not _is_upright(subject):
        subject.do(_FLAT)
    reading, board = _reading(subject), subject.board
    if reading is None:
        return _without_reading(subject, required)

    measured, strength = f"lying flat, it reads {_words(reading)}", math.hypot(*reading)
    if reading[2] < -0.5:
        cause = "the sensor is upside down: it faces away from the LEDs, or the tile lies on them"
        return failed(measured, cause, f"negate {_RAISED[2]}, and one of the other two axes")
    if not 0.8 < strength < 1.2:
        cause = f"gravity comes out as {strength:.2f} g, so the sensor's range is another"
        return failed(measured, cause, f"multiply {', '.join(_RAISED)} by {strength:.2f}")
    if reading[2] < 0.8 * strength:
        return failed(measured, "the sensor stands on its side, or the tile does", _REGISTERS)
    expected, found = board.number("sensor"), board.number("answer")
    if expected and found and found != expected:
        return noted(
            f"{measured}, but it answers at {found:#04x} and not at {expected:#04x}",
            "the sensor is at the other address, which its SA0 pin chooses; the cell tries both",
            f"WIRING_SENSOR_ADDRESS {found:#04x} and WIRING_SENSOR_OTHER_ADDRESS {expected:#04x}",
        )
    return passed(measured)


def _without_reading(subject: Subject, required: bool) -> Result:
    board = subject.board
    lines = f"{board.pin('SDA', 'i2c')} and {board.pin('SCL', 'i2c', 1)}"
    state, address = board.word("bus"), board.number("answer") or 0
    if state == "stuck":
        cause = "a line is shorted to ground, or the sensor has no power"
        return failed(f"one of {lines} stays low", cause, _BUS_PINS)
    if state == "stranger":
        found, expected = board.number("answer", 1) or 0, board.number("sensor", 1) or 0
        return failed(
            f"the chip at {address:#04x} gives the ID {found:#04x}, not {expected:#04x}",
            "it is another kind of sensor",
            "WIRING_SENSOR_ID, and the registers after it, from that sensor's datasheet",
        )
    if state == "asleep":
        cause = "its set-up does not switch it on"
        return failed("the sensor reads 0 on every axis", cause, "WIRING_SENSOR_SETUP")
    if subject.cell.status.sensor is SensorState.FAILING:
        cause = "a loose wire, or SDA and SCL lack their 4.7 kΩ pull-ups"
        return failed("the sensor has stopped answering", cause, _BUS_PINS)
    answers = {"y": "yes", "n": "no"}
    if required or subject.choose("No sensor answers. Is one fitted?", answers) == "y":
        return failed(
            f"nothing answers on {lines}",
            "SDA and SCL are swapped, the sensor has no power, its CS pin is not high, or it is at "
            "another address",
            f"{_BUS_PINS} or WIRING_SENSOR_ADDRESS",
        )
    return skipped("no sensor answers")


def tilt(subject: Subject) -> Result:
    if not subject.person or not _is_upright(subject):
        return skipped(_NO_READING if subject.person else subject.why_unasked)
    for axis, edge in enumerate("EN"):
        if not subject.do(f"Stand the tile up with its {edge} edge at the top, and hold it there."):
            return skipped(subject.why_unasked)
        reading = _reading(subject) or (0.0, 0.0, 0.0)
        measured = f"with {edge} at the top, it reads {_words(reading)}"
        if reading[axis] < -0.5:
            cause = f"the sensor's {_AXES[axis]} axis points the other way"
            return failed(measured, cause, f"negate {_RAISED[axis]}")
        if abs(reading[1 - axis]) > 0.7:
            advice = "swap WIRING_SENSOR_EAST_REGISTER and WIRING_SENSOR_NORTH_REGISTER"
            return failed(measured, "the sensor is mounted a quarter-turn round", advice)
        if reading[axis] < 0.5:
            cause = "the tile was not raised, or the header lacks this axis"
            return failed(measured, cause, _REGISTERS)
    return passed("raising E and raising N each show on the right axis")


def flip(subject: Subject) -> Result:
    cell = subject.cell
    if not subject.person or subject.look().sensor is not SensorState.READING:
        return skipped(_NO_READING if subject.person else subject.why_unasked)
    if cell.status.never_upright:
        return skipped(_NO_READING)
    boot = cell.status.boot
    if not subject.do("Turn the tile over, and leave it lying on its LEDs."):
        return skipped(subject.why_unasked)
    off = subject.until(lambda: cell.status.powering_off or cell.status.boot != boot, _POWER_OFF_S)
    reading = cell.status.acceleration or (0.0, 0.0, 0.0)
    subject.do("Turn it back, with its LEDs up. If it has a power button, press that.")
    if not off:
        cause = "the sensor does not turn with the tile, or another axis goes through the LEDs"
        return failed(f"it stayed on, and read {_words(reading)}", cause, _REGISTERS)
    if not subject.until(lambda: cell.status.boot != boot, EXCUSE_S):
        return failed(
            f"it powered off, and was not back {EXCUSE_S:g} s after it was turned upright",
            "the power hold pin cuts the sensor's supply, so nothing can wake the cell",
            "WIRING_POWER_HOLD_PIN",
        )
    subject.expected_boot = cell.status.boot
    return passed("it powers off when face down, and starts again when upright")


def buttons(subject: Subject) -> Result:
    def names(bits: int) -> str:
        down = [subject.board.pin(f"button {n}", "buttons", n) for n in range(8) if bits >> n & 1]
        return " and ".join(down) or "no button"

    if stuck := subject.look().buttons:
        return failed(
            f"with nobody pressing, the cell sees {names(stuck)} down",
            "the pin is tied to ground: a four-legged switch may be in a quarter-turn round",
            "WIRING_BUTTON_PINS",
        )
    good = 0
    for number in range(len(subject.board.numbers("buttons"))):
        bit = 1 << number
        if not subject.do(f"Hold {names(bit)} down."):
            continue
        if (down := subject.look().buttons) != bit:
            cause = "the buttons are in another order" if down else "it does not close to ground"
            measured = f"with {names(bit)} held, the cell sees {names(down)} down"
            return failed(measured, cause, f"entry {number + 1} of WIRING_BUTTON_PINS")
        good |= bit
    if good:
        return passed(f"the cell sees {names(good)} pressed")
    return skipped("none is stuck down, but none was pressed")
