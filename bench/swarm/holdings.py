"""The cells that this process's own swarms hold, so that it never waits for itself."""

from __future__ import annotations

import os
import threading
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bench.check import CellView
from bench.errors import LeaseError
from bench.swarm.session import Session

if TYPE_CHECKING:
    from bench.rigs.base import Rig


@dataclass(frozen=True)
class _Holding:
    thread: int
    leased: Collection[str]


# Not weak: a swarm that was dropped without being closed keeps its leases.
_holdings: dict[Session, _Holding] = {}
_attachments: Counter[str] = Counter()
_guard = threading.Lock()


def note(session: Session, leased: Collection[str], attached: Iterable[CellView]) -> None:
    """A swarm has attached cells. `leased` is its own set of addresses, which it keeps current."""
    if session.rig.kind == "emulated":
        return
    with _guard:
        for closed in [other for other in _holdings if other.closed]:
            del _holdings[closed]
        _holdings[session] = _Holding(threading.get_ident(), leased)
        _attachments.update(view.id for view in attached)


def attachments() -> Counter[str]:
    """How often this process has attached each cell, by ID."""
    with _guard:
        return _attachments.copy()


def held_ids() -> set[str]:
    """The IDs of the cells that any open swarm of this process holds."""
    return {
        view.id
        for session, holding in _open()
        for view in session.checker.cells
        if view.address in holding.leased
    }


def refuse_own(rig: Rig, addresses: Sequence[str]) -> None:
    """Raise if another swarm of this thread holds one of the cells: no wait could free it."""
    held = {
        os.path.realpath(address)
        for session, holding in _open()
        if session.rig is not rig and holding.thread == threading.get_ident()
        for address in holding.leased
    }
    for address in addresses if held else ():
        if os.path.realpath(address) in held and rig.holder(address):
            raise LeaseError(
                f"{address} is leased by another swarm of this same process; "
                "use that swarm, or close it first"
            )


def _open() -> list[tuple[Session, _Holding]]:
    with _guard:
        return [(session, holding) for session, holding in _holdings.items() if not session.closed]
