"""The steps that a bare board can pass: USB, a reboot, the clock, floats and speed."""

import math
import statistics

import numpy as np

from bench.bringup import samples
from bench.bringup.results import Result, failed, passed, skipped
from bench.bringup.subject import Subject
from bench.errors import CellError
from bench.program import Program
from bench.protocol import ResetCause
from bench.reference import run_update, same_bits

# A link bears about 0.4% between two cells, so each may have half of that.
CLOCK_TOLERANCE = 0.002
_CLOCK_LIMIT_S = 30.0
_CLOCK_STEP_S = 0.05
_HOST_TICK_S = 0.001
_CRYSTAL_MHZ = 12
_CRYSTAL = "none: set XOSC_HZ and the PLLs in an SDK board file, and give it to CMake as PICO_BOARD"
_HOLD_PIN = "WIRING_POWER_HOLD_PIN must be the pin that keeps the supply on"
_UPDATES_TIMED = 10
_SLOWEST_UPDATE_US = 10_000  # A fifth of the network's period.


def usb(subject: Subject) -> Result:
    cell, firmware = subject.cell, subject.cell.firmware
    named = f"{firmware.name} {firmware.version}, build {firmware.build_id}" if firmware else "?"
    port = "" if cell.address == cell.id else f" on {cell.address}"
    return passed(f"cell {cell.id} answers{port}, with {named}")


def reboot(subject: Subject) -> Result:
    began_s = subject.swarm.now
    try:
        subject.reboot()
    except CellError as error:
        return failed(
            str(error),
            "the board loses its supply in a reset, or its port came back under another name",
            _HOLD_PIN,
        )
    cause = subject.cell.status.reset_cause
    measured = f"back after {subject.swarm.now - began_s:.2f} s"
    if cause is ResetCause.REQUESTED:
        return passed(measured)
    measured += f", but its reset cause is '{cause.name.lower().replace('_', ' ')}'"
    if cause is ResetCause.WATCHDOG:
        return failed(measured, "the firmware crashes as it starts, or with the stored program")
    return failed(
        measured,
        "the supply drops during a reset",
        _HOLD_PIN,
    )


def clock(subject: Subject) -> Result:
    """The cell reads its clock between our question and its answer. So each pair of readings
    bounds the rate from both sides, however busy this computer is."""
    swarm, end_s = subject.swarm, subject.swarm.now + _CLOCK_LIMIT_S
    readings: list[tuple[float, float, float]] = []
    low, high, boot = -1.0, math.inf, subject.look().boot
    while swarm.now < end_s:
        asked_s = swarm.now
        status = subject.look()
        answered_s, cell_s = swarm.now + _HOST_TICK_S, status.time_us / 1e6
        if status.boot != boot:
            return skipped("the cell restarted while its clock was measured")
        for then_asked_s, then_cell_s, then_answered_s in readings:
            low = max(low, (cell_s - then_cell_s) / (answered_s - then_asked_s) - 1)
            if asked_s > then_answered_s:
                high = min(high, (cell_s - then_cell_s) / (asked_s - then_answered_s) - 1)
        readings.append((asked_s, cell_s, answered_s))
        error, doubt = (low + high) / 2, abs(high - low) / 2
        measured = f"{error:+.2%} ± {doubt:.2%} against this computer's clock"
        if abs(error) + doubt <= CLOCK_TOLERANCE:
            return passed(measured)
        if abs(error) - doubt > CLOCK_TOLERANCE and doubt <= max(CLOCK_TOLERANCE, abs(error) / 20):
            return failed(
                f"{measured}, and the limit is {CLOCK_TOLERANCE:.1%}",
                f"a wrong crystal: the firmware expects {_CRYSTAL_MHZ} MHz, and this one runs at "
                f"about {_CRYSTAL_MHZ * (1 + error):.2f} MHz, so neighbours will not understand it",
                _CRYSTAL,
            )
        swarm.wait(_CLOCK_STEP_S)
    return skipped(f"undecided after {_CLOCK_LIMIT_S:g} s: between {low:+.2%} and {high:+.2%}")


# Own states whose dot product the program format fixes, and what a wrong answer gives away.
_PRODUCTS = (
    (
        [-1, 1 + 2**-12, 1 + 2**-11, 1 + 2**-12],
        0.0,
        "the compiler fuses multiply and add; build with -ffp-contract=off",
    ),
    ([2**-126, 0, 0.5, 0], 2**-127, "subnormal numbers are flushed to zero; clear FPSCR.FZ"),
)
_EDGES = [0.0, -0.0, 1.0, -1.0, 1e-45, -1e-39, 3e38, -3e38, math.inf, -math.inf, math.nan]


def floats(subject: Subject) -> Result:
    cell = subject.cell
    subject.run(samples.dot_product())
    for own, product, cause in _PRODUCTS:
        if (actual := float(cell.evaluate([*own, *[0] * 16]).state[0])) != product:
            return failed(f"a dot product came out as {actual!r}, not {product!r}", cause)

    program, rng = Program.load("selftest"), np.random.default_rng(1)
    subject.run(program)
    shape = (5, program.state_size)
    cases = [rng.normal(0, scale, shape) for scale in (1, 8, 60) for _ in range(8)]
    cases += [rng.choice(_EDGES[:count], shape) for count in (6, 8, 11) for _ in range(2)]
    for number, inputs in enumerate(cases, 1):
        expected = run_update(program, inputs[None], cell_id=int(cell.id, 16), update=number)
        got = cell.evaluate(inputs, update=number)
        if not same_bits(got.state, expected.state[0]).all() or any(got.leds != expected.leds[0]):
            return failed(
                f"update {number} of selftest gave {got.state}, and the reference "
                f"{expected.state[0]}; {sum(got.leds != expected.leds[0])} LED bytes differ",
                "the compiler reorders float arithmetic (-ffast-math), or the firmware has a bug; "
                "`pytest tests_hil --hil -k operation` names the operation",
            )
    return passed(f"{len(_PRODUCTS) + len(cases)} updates have the right bits")


def speed(subject: Subject) -> Result:
    subject.run(samples.network())
    by_update: dict[int, int] = {}

    def timed_enough() -> bool:
        if report := subject.cell.report:
            by_update[report.update] = report.compute_us
        return len(by_update) >= _UPDATES_TIMED

    subject.until(timed_enough, 3.0)
    times_us = list(by_update.values())
    if not times_us:
        return failed("no update was reported", "the firmware does not run programs")
    measured = (
        f"an update of the paper's network takes {statistics.median(times_us):,.0f} µs, "
        f"and at worst {max(times_us):,}"
    )
    if max(times_us) <= _SLOWEST_UPDATE_US:
        return passed(measured)
    return failed(
        f"{measured}; the limit is {_SLOWEST_UPDATE_US:,}",
        "the firmware was built without optimisation, or its flash is clocked very slowly",
    )
