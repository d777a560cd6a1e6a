"""All that a program can sense in one update, as EVALUATE takes it."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bench.layout import Port
from bench.protocol.commands import ONE_G
from bench.protocol.messages import PEER_PRESENT


@dataclass(frozen=True)
class Senses:
    """By default, those of a level tile that lies alone and untouched."""

    buttons: Sequence[int] = ()
    """Those that are down."""
    acceleration: Sequence[float] = (0.0, 0.0, 1.0)
    """East, north and up, in g."""
    facing: Mapping[str, str] = field(default_factory=dict)
    """For each port that has a neighbour, the neighbour's port that faces it, as letters."""

    @classmethod
    def from_floats(cls, floats: Sequence[float]) -> "Senses":
        """From the 19 floats that a program reads."""
        return cls(
            [button for button in range(8) if floats[button]],
            floats[8:11],
            {p.name: Port(int(floats[15 + p])).name for p in Port if floats[11 + p]},
        )

    def floats(self) -> list[float]:
        return [
            *(button in self.buttons for button in range(8)),
            *(part / ONE_G for part in self._axes()),
            *(port >= 0 for port in self._ports()),
            *self._ports(),
        ]

    def pack(self) -> bytes:
        down = sum(1 << button for button in set(self.buttons))
        ports = (0 if port < 0 else PEER_PRESENT | port for port in self._ports())
        return struct.pack("<B3h4B", down, *self._axes(), *ports)

    def _axes(self) -> list[int]:
        return [round(g * ONE_G) for g in self.acceleration]

    def _ports(self) -> list[int]:
        return [Port[self.facing[p.name]] if p.name in self.facing else -1 for p in Port]
