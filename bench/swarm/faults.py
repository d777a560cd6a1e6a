"""Choosing a fault's target, and causing it by whatever means the rig has."""

import random
from collections.abc import Sequence

from bench import lookup
from bench.errors import InputError, UnsupportedError
from bench.protocol import Fault, FaultKind
from bench.swarm.cell import Cell

# The test control that makes each fault, and on every how-manieth frame.
BY_CONTROL = {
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
    if fault.kind not in BY_CONTROL:
        raise UnsupportedError(
            f"only emulated cells can be given the fault {fault.kind}; "
            f"others take {', '.join(BY_CONTROL)}"
        )
    if fault.rate and abs(_every(fault) * fault.rate - 1) > _RATE_ERROR:
        raise UnsupportedError(
            f"fault {fault}: real cells spoil every n-th frame, for an n from 1 to {_LARGEST_N}; "
            f"the nearest rate is {1 / _every(fault):.3g}"
        )


def _every(fault: Fault) -> int:
    return min(round(1 / fault.rate), _LARGEST_N) if fault.rate else BY_CONTROL[fault.kind][1]


def aim(fault: Fault, cells: Sequence[Cell], rng: random.Random) -> Fault:
    if fault.before:
        raise InputError(f"fault {fault}: it is too late for that; give it to `Swarm.emulate`")
    ids, targets = {cell.id for cell in cells}, []
    for view in (cell.view for cell in cells):
        links = [port for port, other in view.neighbours.items() if other in ids]
        runs = bool(view.status.program_id)
        targets.append(lookup.Target(view.id, view.position, links, not view.gateway, runs))
    return lookup.aim(fault, targets, rng)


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
    name, _ = BY_CONTROL[fault.kind]
    rates = list(getattr(sender.status.controls, name))
    rates[port] = _every(fault)
    if name == "corrupt":
        sender.control(corrupt=rates)
    else:
        sender.control(drop=rates)
