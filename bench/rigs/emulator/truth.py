"""What is really so of each emulated tile, as firmware/emulator/truth.c tells it."""

import struct
from collections.abc import Mapping
from typing import NamedTuple

from bench.layout import PORTS, Port
from bench.protocol import FaultKind, ResetCause
from bench.protocol.messages import format_id

ROW = struct.Struct("<QIIHHBBBx" + "HBBHHH" * 4)
_NO_PEER = 0xFFFF
_WHOLE_RATE = 10_000
_BOOTING, _RUNNING = 1, 2
_UPSIDE_DOWN, _CABLED, _PAUSED, _DAMAGED = 1, 2, 4, 8
# By their bits, which are in the order of `Fault` in firmware/emulator/world.h.
_LINK_FAULTS = tuple(map(FaultKind, ("noise", "drop", "delay", "oneway", "cut", "flap")))


class Contact(NamedTuple):
    """One edge of a tile that touches another."""

    neighbour: str
    facing: Port
    faults: Mapping[FaultKind, float]
    """Those that strike here, each with its rate, or with 1 if it has none."""


class TrueTile(NamedTuple):
    updates: int
    """All that it has done since it was put on the table, whatever restarts came between."""
    program_id: int
    """Of the program that it runs, or 0."""
    drift: float
    boots: int
    asked_to_restart: bool
    """Whether its last boot was on a host's request."""
    works: bool
    """Whether it is running or starting, and has not been turned face down since."""
    booting: bool
    cabled: bool
    """Whether a host has its port open."""
    paused: bool
    damaged: bool
    """Whether the program in its memory has a flipped bit."""
    contacts: Mapping[Port, Contact]


def parse(rows: bytes) -> dict[str, TrueTile]:
    unpacked = list(ROW.iter_unpack(rows))
    ids = [format_id(row[0]) for row in unpacked]
    return {cell_id: _tile(row, ids) for cell_id, row in zip(ids, unpacked, strict=True) if row[0]}


def _tile(row: tuple[int, ...], ids: list[str]) -> TrueTile:
    _, updates, program_id, drift, boots, power, cause, flags = row[:8]
    contacts = {}
    for port in PORTS:
        peer, facing, bits, noise, drop, flap = row[8 + 6 * port : 14 + 6 * port]
        if peer != _NO_PEER:
            rates = (noise, drop, _WHOLE_RATE, _WHOLE_RATE, _WHOLE_RATE, flap)
            struck = (bit for bit in range(bits.bit_length()) if bits >> bit & 1)
            faults = {_LINK_FAULTS[bit]: rates[bit] / _WHOLE_RATE for bit in struck}
            contacts[port] = Contact(ids[peer], PORTS[facing], faults)
    return TrueTile(
        updates=updates,
        program_id=program_id,
        drift=drift / _WHOLE_RATE,
        boots=boots,
        asked_to_restart=cause == ResetCause.REQUESTED,
        works=power in (_BOOTING, _RUNNING) and not flags & _UPSIDE_DOWN,
        booting=power == _BOOTING,
        cabled=bool(flags & _CABLED),
        paused=bool(flags & _PAUSED),
        damaged=bool(flags & _DAMAGED),
        contacts=contacts,
    )
