"""How strictly a run is judged."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bench.errors import InputError
from bench.layout import Layout


@dataclass(frozen=True, kw_only=True)
class Settings:
    tolerance: float = 0.0
    """How far a value may lie from the reference's. With 0, every bit must be the same."""
    min_checked: float = 0.95
    """The run is undecided if a smaller share of any cell's updates was checked."""
    expect: Layout | None = None
    """The wiring that the cells must have, in any rotation."""
    tiles: Mapping[str, tuple[int, int]] = field(default_factory=dict, hash=False)
    """The tiles that must be there, each with the place where it once lay. They may have moved."""
    departures_are_faults: bool = True
    """Whether a cell that is unplugged or switched off is a finding, or only an event."""
    max_link_errors: float = 0.001
    """The share of a link's frames that may fail."""
    moving: bool = False
    """Whether hands may move the tiles at any time. If not, each move must be declared."""
    relay: bool = False
    """Whether cells without a cable are to be reached too, so that a ghost is a finding."""

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance < math.inf:
            raise InputError(f"the tolerance must be 0 or more, not {self.tolerance}")
        if not 0 <= self.min_checked <= 1:
            raise InputError(f"the share to check must be from 0 to 1, not {self.min_checked}")
        if not 0 <= self.max_link_errors <= 1:
            raise InputError(
                f"the share of frames that may fail must be from 0 to 1, not {self.max_link_errors}"
            )

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "expect": self.expect and self.expect.to_text()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Settings":
        try:
            expect, tiles = stored["expect"], dict(stored.get("tiles", {}))
            return cls(
                tolerance=float(stored["tolerance"]),
                min_checked=float(stored["min_checked"]),
                expect=None if expect is None else Layout.from_text(str(expect), "expected layout"),
                tiles={str(i): (int(x), int(y)) for i, (x, y) in tiles.items()},
                departures_are_faults=bool(stored["departures_are_faults"]),
                max_link_errors=float(stored.get("max_link_errors", cls.max_link_errors)),
                moving=bool(stored.get("moving", True)),
                relay=bool(stored.get("relay", False)),
            )
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the checker's settings are damaged: {error}") from None
