"""The steps in their order, and what is watched between them."""

from collections.abc import Callable, Collection, Mapping
from functools import partial

from bench.bringup import chip, edges, lights, senses, storage
from bench.bringup.results import Outcome, Result, failed, noted, skipped
from bench.bringup.subject import Subject
from bench.check.verdict.crashes import describe_crash, name_places
from bench.errors import BenchError, MachineError
from bench.layout import Port
from bench.symbols import Symbols

_LOST = "the cell crashed, lost its power, or lost its cable"
_RETURN_S = 5.0  # For a cell that has crashed to be back on USB.

# Parts that may be absent. Their steps also learn whether the user requires them.
PARTS = (*(f"port-{port.name}" for port in Port), "sensor")
_STEPS: Mapping[str, Callable[..., Result]] = {
    "usb": chip.usb,
    "reboot": chip.reboot,
    "clock": chip.clock,
    "floats": chip.floats,
    "speed": chip.speed,
    "flash": storage.flash,
    **{f"port-{port.name}": partial(edges.edge, port) for port in Port},
    "directions": edges.directions,
    "lamp": lights.lamp,
    "colours": lights.colours,
    "order": lights.order,
    "buttons": senses.buttons,
    "sensor": senses.sensor,
    "tilt": senses.tilt,
    "flip": senses.flip,
}
STEPS = tuple(_STEPS)


def bring_up(
    subject: Subject,
    on_result: Callable[[str, Result], None],
    *,
    skip: Collection[str] = (),
    require: Collection[str] = (),
    symbols: Symbols | None = None,
) -> None:
    """Give `on_result` a result for each of STEPS, and one called "restart" for each crash."""
    if crash := _crash(subject, symbols):
        on_result("restart", noted(f"before this run, {crash}", _advice(symbols)))
    with storage.running_program_kept(subject):
        gone = False
        for name in STEPS:
            if gone or name in skip:
                on_result(name, skipped("the cell has gone" if gone else "skipped on request"))
                continue
            result = _step(subject, name, name in require)
            gone = not subject.until(lambda: subject.cell.present, _RETURN_S)
            if gone and result.outcome is not Outcome.FAIL:
                result = failed("the cell has left USB", _LOST)
            on_result(name, result)
            if subject.cell.status.boot != subject.expected_boot:
                subject.expected_boot = subject.cell.status.boot
                on_result("restart", _restart(subject, name, symbols))


def _step(subject: Subject, name: str, required: bool) -> Result:
    try:
        return _STEPS[name](subject, required) if name in PARTS else _STEPS[name](subject)
    except MachineError as error:  # This computer's fault, which says nothing of the board.
        return skipped(str(error))
    except BenchError as error:
        return failed(str(error), _LOST)


def _crash(subject: Subject, symbols: Symbols | None) -> str | None:
    if (crash := subject.cell.status.crash) is None:
        return None
    words = f"{describe_crash(crash)}; update {crash.update}"
    return name_places(words, subject.cell.view, symbols) if symbols else words


def _advice(symbols: Symbols | None) -> str:
    return "a bug in the firmware" + ("" if symbols else "; --elf cell.elf names the function")


def _restart(subject: Subject, step: str, symbols: Symbols | None) -> Result:
    if subject.cell.present:
        subject.look()  # The build ID of the new boot.
    if crash := _crash(subject, symbols):
        return failed(f"in the step '{step}', {crash}", _advice(symbols))
    cause = subject.cell.status.reset_cause.name.lower().replace("_", " ")
    return failed(
        f"the cell restarted in the step '{step}' (cause: {cause})",
        "its supply dipped: a short circuit, a loose cable, or LEDs that draw too much",
        "lower WIRING_LED_BUDGET_MA if it happens while the LEDs are lit",
    )
