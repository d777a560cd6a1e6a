"""Choosing a fault's target, and causing it by whatever means the rig has."""

import random
from collections.abc import Sequence
from dataclasses import replace

from bench.errors import InputError, UnsupportedError
from bench.lookup import find_cell
from bench.protocol import Fault, FaultKind
from bench.swarm.cell import Cell

# The test control that makes each fault, and on every how-manieth frame.
_BY_CONTROL = {
    FaultKind.NOISE: ("corrupt", 2),
    FaultKind.DROP: ("drop", 2),
    FaultKind.ONEWAY: ("drop", 1),
    FaultKind.CUT: ("drop", 1),
}
_LARGEST_N = 255
_RATE_ERROR = 0.1


def require_control(fault: Fault) -> None:
    if fault.before:
        raise UnsupportedError(
            f"fault {fault}: only emulated cells can have a fault before the bench connects"
        )
    if fault.kind not in _BY_CONTROL:
        raise UnsupportedError(
            f"only emulated cells can be given the fault {fault.kind}; "
            f"others take {', '.join(_BY_CONTROL)}"
        )
    if fault.rate and abs(_every(fault) * fault.rate - 1) > _RATE_ERROR:
        raise UnsupportedError(
            f"fault {fault}: real cells spoil every n-th frame, for an n from 1 to {_LARGEST_N}; "
            f"the nearest rate is {1 / _every(fault):.3g}"
        )


def _every(fault: Fault) -> int:
    return min(round(1 / fault.rate), _LARGEST_N) if fault.rate else _BY_CONTROL[fault.kind][1]


def aim(fault: Fault, cells: Sequence[Cell], rng: random.Random) -> Fault:
    """The fault with the whole ID of one of these cells, and a port if it needs one."""
    try:
        named = fault.cell and find_cell(fault.cell, [cell.view for cell in cells])
    except InputError as error:
        raise InputError(f"fault {fault}: {error}") from None
    candidates = [cell for cell in cells if not named or cell.view is named]
    if fault.before:
        raise InputError(f"fault {fault}: it is too late for that; give it to `Swarm.emulate`")
    if fault.kind is FaultKind.UNPLUG:
        candidates = [cell for cell in candidates if not cell.view.gateway]
        if not candidates:
            raise InputError(f"fault {fault}: there is no cable to pull")
    if fault.kind is FaultKind.UPSET:
        candidates = [cell for cell in candidates if cell.status.program_id]
        if not candidates:
            raise InputError(f"fault {fault}: there is no program to upset; load one first")
    if not fault.kind.on_link:
        return replace(fault, cell=rng.choice(candidates).id)
    tethered = {cell.id for cell in cells}
    ends = [
        (cell.id, port)
        for cell in candidates
        for port, neighbour in cell.neighbours.items()
        if neighbour in tethered and fault.port in (None, port)
    ]
    if not ends:
        raise InputError(f"fault {fault}: no link between two cells in reach is there to strike")
    cell_id, port = rng.choice(ends)
    return replace(fault, cell=cell_id, port=port)


def cause_by_control(fault: Fault, cells: Sequence[Cell]) -> None:
    """Spoil what arrives at the fault's port, by having the neighbour send it so."""
    require_control(fault)
    by_id = {cell.id: cell for cell in cells}
    struck = by_id[fault.cell or ""]
    peer = struck.status.ports[fault.port or 0]
    _spoil_sent(by_id[peer.cell_id or ""], peer.port, fault)
    if fault.kind is FaultKind.CUT:
        _spoil_sent(struck, fault.port or 0, fault)


def _spoil_sent(sender: Cell, port: int, fault: Fault) -> None:
    name, _ = _BY_CONTROL[fault.kind]
    rates = list(getattr(sender.status.controls, name))
    rates[port] = _every(fault)
    if name == "corrupt":
        sender.control(corrupt=rates)
    else:
        sender.control(drop=rates)
