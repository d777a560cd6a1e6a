"""The fields at the end of a STATUS, which the first firmware does not send."""

import enum
import functools
import struct
from dataclasses import dataclass

from bench.layout import Port
from bench.protocol.commands import ONE_G

# Abilities and the sensor, then the crash, then the route.
_SENSOR = struct.Struct("<BB3h")
_CRASH = struct.Struct("<8xB4I")
_ROUTE = struct.Struct("<IIH5B")
_ROUTE_PLACE = slice(_CRASH.size, _CRASH.size + _ROUTE.size)


class Ability(enum.IntFlag):
    """What firmware can do beyond version 1 of the protocols."""

    RELAY = 1
    SENSE = 2
    """The SENSE command, and programs of version 2."""


class SensorState(enum.IntEnum):
    ABSENT = 0
    FAILING = 1
    READING = 2


class CrashKind(enum.IntEnum):
    FAULT = 1
    HANG = 2


@dataclass(frozen=True, slots=True)
class Crash:
    """Where the processor was when a fault or a hang ended the cell's last boot."""

    kind: CrashKind
    pc: int
    lr: int
    status: int
    update: int


@dataclass(frozen=True, slots=True)
class Route:
    """A cell's place in the relay's tree. See docs/relay-protocol.md."""

    tree: int
    root: int
    interval_ms: int
    round: int
    hops: int
    parent: Port | None
    speaking: frozenset[Port]
    """The ports whose neighbour speaks the relay."""
    joined: frozenset[Port]
    """Those of them whose neighbour is in this tree."""
    crowded: bool


@functools.lru_cache(maxsize=4096)
def _route(data: bytes) -> Route | None:
    if len(data) < _ROUTE.size:
        return None
    tree, *numbers, parent, neighbours, flags = _ROUTE.unpack(data)
    root, interval_ms, round_, hops = numbers
    speaking, joined = (frozenset(p for p in Port if neighbours >> at + p & 1) for at in (0, 4))
    port = Port(parent) if parent <= Port.W else None
    route = Route(tree, root, interval_ms, round_, hops, port, speaking, joined, bool(flags & 1))
    return route if tree else None


def sensor_of(extras: bytes) -> SensorState | None:
    known = len(extras) >= _SENSOR.size
    return SensorState(min(extras[1] & 3, SensorState.READING)) if known else None


def acceleration_of(extras: bytes) -> tuple[float, ...] | None:
    if sensor_of(extras) is not SensorState.READING:
        return None
    return tuple(axis / ONE_G for axis in _SENSOR.unpack_from(extras)[2:])


def crash_of(extras: bytes) -> Crash | None:
    if len(extras) < _CRASH.size:
        return None
    kind, *registers = _CRASH.unpack_from(extras)
    return Crash(CrashKind(min(kind, CrashKind.HANG)), *registers) if kind else None


def route_of(extras: bytes) -> Route | None:
    return _route(extras[_ROUTE_PLACE])
