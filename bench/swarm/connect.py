"""Opening the rig that the user named, and greeting the cells on it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from bench.check import CellView
from bench.errors import CellError, InputError, NoCellsError
from bench.protocol import Ability, commands
from bench.swarm.session import Session

if TYPE_CHECKING:
    from bench.rigs.base import Rig

_GREETING_S = 5.0
_REQUIRED_HOSTS_VARIABLE = "CELLBENCH_LAB_REQUIRE"


def open_rig(
    ports: Sequence[str] = (),
    lab: str | None = None,
    *,
    allow_empty: bool = False,
    required_hosts: Sequence[str] = (),
) -> Rig:
    """The rig for real cells: a lab's, those on some ports, or those on USB."""
    rig: Rig
    if lab and ports:
        raise InputError("name either ports or a lab, not both")
    if not all(name.strip(", ") for name in required_hosts):
        raise InputError("a required host needs a name")
    if required_hosts and not lab:
        raise InputError("only a lab has hosts to require; give --lab")
    if lab:
        from bench.lab import require_extra

        require_extra()
        from bench.lab.rig import LabRig

        names = ",".join(required_hosts) or os.environ.get(_REQUIRED_HOSTS_VARIABLE, "")
        rig = LabRig(lab, names.replace(",", " ").split())
    else:
        from bench.rigs.serial import SerialRig

        rig = SerialRig(ports)
    if not allow_empty and not rig.addresses():
        with closing(rig):
            raise NoCellsError(f"{why_no_cells(rig)}; to go without hardware, use --emulate LAYOUT")
    return rig


def why_no_cells(rig: Rig) -> str:
    if rig.kind != "lab":
        return "no cells on USB: check cables and hub power, or run `cellbench doctor`"
    missing = "; ".join(missing_hosts(rig).values())
    return f"the lab has no cells: check that its agents are running{missing and f' ({missing})'}"


def missing_hosts(rig: Rig) -> Mapping[str, str]:
    """The known hosts of a lab that give it no cells, each with a sentence that says so."""
    return getattr(rig, "missing_hosts", {})


class OldFirmwareError(CellError):
    def __init__(self, cell_id: str) -> None:
        self.cell_id = cell_id
        super().__init__(
            f"cell {cell_id} has firmware that is too old; "
            "flash it with `cellbench flash --firmware cell.uf2`"
        )


def greet(session: Session, addresses: Sequence[str]) -> list[CellView]:
    """Wait until each stream has said which cell it is, and ask for its firmware."""
    checker = session.checker

    def heard_all() -> bool:
        return all(checker.cell_at(a) or checker.refusal_at(a) for a in addresses)

    for address in addresses:
        session.rig.send(address, commands.INFO.encode(0))
    session.pump(0.0)
    session.pump_until(heard_all, _GREETING_S)
    views = [view for address in addresses if (view := checker.cell_at(address))]
    for address in addresses:
        if refusal := checker.refusal_at(address):
            raise CellError(f"the cell on {address} {refusal}")
    if mute := [address for address in addresses if not checker.cell_at(address)]:
        error = CellError if views else NoCellsError
        causes = [n.message for n in checker.notices if n.message.partition(": ")[0] in mute]
        raise error(
            f"no cell answers on {', '.join(mute)}: the device is not a cell, its firmware has "
            "hung, or the port does not pass DTR on" + "".join(f"; {c}" for c in causes[:1])
        )
    for view in views:
        if Ability.SENSE not in view.status.abilities:  # All firmware since the relay has it.
            raise OldFirmwareError(view.id)
    session.tell([view for view in views if view.firmware is None], commands.INFO)
    return views
