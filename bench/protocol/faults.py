"""The faults that can be injected, and their spelling."""

import enum
import math
from dataclasses import dataclass, replace

from bench.errors import InputError
from bench.layout import Port

SPELLING = "KIND[=RATE][:CELL[:PORT]][@SECONDS|@before]"


class FaultKind(enum.StrEnum):
    UPSET = "upset"
    NOISE = "noise"
    DROP = "drop"
    DELAY = "delay"
    ONEWAY = "oneway"
    CUT = "cut"
    FLAP = "flap"
    DRIFT = "drift"
    FREEZE = "freeze"
    REBOOT = "reboot"
    FLIP = "flip"
    UNPLUG = "unplug"

    @property
    def on_link(self) -> bool:
        """Whether it strikes the link at one port, rather than a whole cell."""
        return self in _ON_LINK


_ON_LINK = frozenset(map(FaultKind, ("noise", "drop", "delay", "oneway", "cut", "flap")))
# The highest rate of each kind that takes one: a share of the frames, or of the time.
_HIGHEST_RATE = {
    FaultKind.NOISE: 1.0,
    FaultKind.DROP: 1.0,
    FaultKind.FLAP: 0.9,
    FaultKind.DRIFT: 0.9,
}
_LOWEST_RATE = 1e-6


@dataclass(frozen=True)
class Fault:
    """A fault. The seed chooses a cell or port that is left out."""

    kind: FaultKind
    cell: str | None = None
    port: Port | None = None
    at_s: float | None = None
    rate: float | None = None
    """Its strength, or None for the usual one of its kind."""
    before: bool = False
    """Whether it is there before the bench connects."""

    @classmethod
    def parse(cls, text: str) -> "Fault":
        target, timed, when = text.strip().partition("@")
        name, cell, port, *rest = [part.strip() for part in f"{target}::".split(":")]
        if any(rest):
            raise InputError(f"fault {text!r}: write it as {SPELLING}")
        name, rated, rate = (part.strip() for part in name.partition("="))
        try:
            kind = FaultKind(name.lower())
        except ValueError:
            raise InputError(f"fault {text!r}: the kinds are {', '.join(FaultKind)}") from None
        if port and not kind.on_link:
            raise InputError(f"fault {text!r}: {kind} strikes a whole cell, so it takes no port")
        before = when.strip().lower() == "before"
        return cls(
            kind,
            cell or None,
            parse_port(port) if port else None,
            _seconds(when, text) if timed and not before else None,
            _rate(rate, kind, text) if rated else None,
            before,
        )

    def from_the_start(self) -> "Fault":
        """This fault as one that is there before the bench connects, if it can be."""
        if self.at_s is not None:
            raise InputError(f"fault {self}: `faults` are there from the start; use `inject` later")
        if self.kind is FaultKind.REBOOT:
            raise InputError(f"fault {self}: a restart before the bench connects leaves no fault")
        return replace(self, before=True)

    def __str__(self) -> str:
        kind = self.kind if self.rate is None else f"{self.kind}={self.rate:g}"
        target = f"{kind}:{self.cell or ''}:{'' if self.port is None else self.port.name}"
        when = "@before" if self.before else "" if self.at_s is None else f"@{self.at_s:g}"
        return target.rstrip(":") + when


def parse_port(port: Port | str) -> Port:
    """A port, given as one or by its letter."""
    try:
        return Port[port.upper()] if isinstance(port, str) else Port(port)
    except (KeyError, ValueError):
        raise InputError(f"there is no port {port!r}: the ports are N, E, S and W") from None


def _seconds(word: str, text: str) -> float:
    if not 0 <= _number(word) < math.inf:
        raise InputError(
            f"fault {text!r}: after @ comes a time in seconds, such as @2.5, or `before`"
        )
    return float(word)


def _rate(word: str, kind: FaultKind, text: str) -> float:
    if kind not in _HIGHEST_RATE:
        raise InputError(f"fault {text!r}: only {', '.join(_HIGHEST_RATE)} take a rate")
    if not _LOWEST_RATE <= _number(word) <= _HIGHEST_RATE[kind]:
        raise InputError(
            f"fault {text!r}: after = comes a share from {_LOWEST_RATE:f} to "
            f"{_HIGHEST_RATE[kind]:g}, such as {kind}=0.01"
        )
    return float(word)


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan
