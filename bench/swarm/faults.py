"""Choosing a fault's target, and causing it by whatever means the rig has."""

import random
from collections.abc import Sequence
from dataclasses import replace

from bench.errors import InputError, UnsupportedError
from bench.protocol import Fault, FaultKind
from bench.swarm.cell import Cell

# The test control that makes each fault, and on every how-manieth frame.
_BY_CONTROL = {
    FaultKind.NOISE: ("corrupt", 2),
    FaultKind.DROP: ("drop", 2),
    FaultKind.ONEWAY: ("drop", 1),
}
_LARGEST_N = 255
_RATE_ERROR = 0.1


def require_control(fault: Fault) -> None:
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


def aim(
    fault: Fault, candidates: Sequence[Cell], cells: Sequence[Cell], rng: random.Random
) -> Fault:
    """The fault with a cell from `candidates`, and a port if it needs one."""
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
        raise InputError(f"fault {fault}: no link between two tethered cells is there to strike")
    cell_id, port = rng.choice(ends)
    return replace(fault, cell=cell_id, port=port)


def cause_by_control(fault: Fault, cells: Sequence[Cell]) -> None:
    """Spoil what arrives at the fault's port, by having the neighbour send it so."""
    require_control(fault)
    by_id = {cell.id: cell for cell in cells}
    peer = by_id[fault.cell or ""].status.ports[fault.port or 0]
    sender = by_id[peer.cell_id or ""]
    name, _ = _BY_CONTROL[fault.kind]
    rates = list(getattr(sender.status.controls, name))
    rates[peer.port] = _every(fault)
    if name == "corrupt":
        sender.control(corrupt=rates)
    else:
        sender.control(drop=rates)
