"""What the checker remembers of one conversation with a cell, by cable or through the relay."""

from dataclasses import dataclass, field

from bench.check.view import CellView
from bench.protocol.framing import Deframer


@dataclass
class Stream:
    incoming: Deframer = field(default_factory=Deframer)
    outgoing: Deframer = field(default_factory=Deframer)
    view: CellView | None = None
    gateway: CellView | None = None
    """The tethered cell that it goes through, if it is relayed."""
    steady: tuple[object, ...] = ()
    asked: tuple[int, int] | None = None
    """The tag and code of the last command whose reply matters here."""
    asked_s: float | None = None
    """When the oldest INFO that is still unanswered was sent."""
    refusal: str | None = None
