"""Turning what users pass to `Swarm` and `Cell` into programs, ports and faults."""

import numbers
import os
from collections.abc import Iterable, Mapping, Sequence

from bench import arguments
from bench.files import PathLike
from bench.layout import Port
from bench.program import Program
from bench.protocol.faults import Fault, parse_port
from bench.protocol.senses import Senses

ProgramLike = Program | PathLike


def program(value: ProgramLike) -> Program:
    takes = "a Program (such as a Builder's `build()`), a shipped program's name, or a file's path"
    arguments.of_type(value, "program", Program | str | os.PathLike, takes)
    return value if isinstance(value, Program) else Program.load(value)


def ports(values: Iterable[Port | str], name: str) -> frozenset[Port]:
    """The ports of cells."""
    listed = arguments.several(values, name, str | numbers.Real, 'some ports, such as "NE"')
    return frozenset(map(parse_port, listed))


def serial_ports(values: Sequence[str]) -> list[str]:
    """The ports of the computer."""
    listed = [values] if isinstance(values, str | os.PathLike) else values or ()
    takes = "the paths or URLs of serial ports"
    return [os.fspath(p) for p in arguments.several(listed, "ports", str | os.PathLike, takes)]


def rates(values: Sequence[int], name: str) -> tuple[int, ...]:
    """On every how-manieth frame each port is to misbehave."""
    takes = "four numbers from 0 to 255, for N, E, S and W"
    listed = arguments.several(values, name, numbers.Integral, takes)
    if len(listed) != len(Port) or not all(0 <= rate <= 255 for rate in listed):
        raise arguments.wrong(name, takes, values)
    return tuple(listed)


def buttons(values: Iterable[int]) -> list[int]:
    takes = "a list of buttons, each a number from 0 to 7"
    listed = arguments.several(values, "buttons", numbers.Integral, takes)
    if not all(0 <= button < 8 for button in listed):
        raise arguments.wrong("buttons", takes, values)
    return [int(button) for button in listed]


def acceleration(values: Iterable[float]) -> list[float]:
    takes = "three numbers from -16 to 16: east, north and up, in g"
    listed = arguments.several(values, "acceleration", numbers.Real, takes)
    if len(listed) != 3 or not all(-16 <= g <= 16 for g in listed):
        raise arguments.wrong("acceleration", takes, values)
    return [float(g) for g in listed]


def senses(value: Senses) -> Senses:
    arguments.of_type(value, "senses", Senses, "a `Senses`")
    arguments.of_type(value.facing, "facing", Mapping, 'ports by port, such as {"N": "S"}')
    facing = {parse_port(ours).name: parse_port(its).name for ours, its in value.facing.items()}
    return Senses(buttons(value.buttons), acceleration(value.acceleration), facing)


def faults(named: Iterable[Fault | str]) -> list[Fault]:
    takes = 'a list such as ["cut:1,0:W", "drift"]'
    if isinstance(named, str):
        raise arguments.wrong("faults", takes, named)
    listed = arguments.several(named, "faults", Fault | str, takes)
    return [Fault.parse(fault) if isinstance(fault, str) else fault for fault in listed]
