"""Gets a command to its cell: down the cable, or as a parcel through a gateway."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from bench.check import CellView
from bench.protocol import relay
from bench.protocol.commands import Command

if TYPE_CHECKING:
    from bench.rigs.base import Rig


class Courier:
    """Parcels wait for `dispatch`, so that many travel in one message."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._parcels: dict[str, list[bytes]] = {}

    def send(self, view: CellView, command: Command, tag: int = 0) -> None:
        if view.gateway:
            self.post(view.gateway, relay.address_of(view.status.chip_id), command, tag)
        else:
            self._rig.send(view.address, command.encode(tag))

    def post(self, gateway: CellView, address: int, command: Command, tag: int = 0) -> None:
        self._parcels.setdefault(gateway.address, []).append(relay.pack_down(address, command, tag))

    def broadcast(self, gateways: Iterable[CellView], command: Command) -> None:
        """To every cell behind these gateways."""
        for gateway in gateways:
            self.post(gateway, relay.EVERY_CELL, command)

    def dispatch(self) -> None:
        parcels, self._parcels = self._parcels, {}
        for address, waiting in parcels.items():
            self._rig.send(address, b"".join(c.encode(0) for c in relay.forward(waiting)))
