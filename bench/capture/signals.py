"""What every reader makes of its file: named channels, whose levels come a block at a time."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]
Levels = NDArray[np.bool_]

MAX_CHANNELS = 1024
_NAMED = 8
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}


class CaptureError(Exception):
    """The file cannot be read. The message gives the cause, and leaves the file's name out."""


@dataclass(frozen=True)
class Trace:
    """The level that one channel has from each of some times on. Levels may repeat.

    Where `unknown` is set, the analyser or the simulator did not know the level.
    """

    times_s: Times
    levels: Levels
    unknown: Levels | None = None


@dataclass(frozen=True)
class Block:
    """A trace for each channel, up to `end_s`."""

    traces: Sequence[Trace]
    end_s: float


@dataclass(frozen=True)
class Capture:
    """`notes` says what the reader left out or assumed, and grows as the blocks are read."""

    names: Sequence[str]
    sample_rate_hz: float | None
    blocks: Iterator[Block]
    notes: list[str]

    def __post_init__(self) -> None:
        if not self.names:
            raise CaptureError("has no logic channel; export digital channels, one wire each")
        if len(self.names) > MAX_CHANNELS:
            raise CaptureError(f"has {len(self.names):,} channels; the limit is {MAX_CHANNELS:,}")


def parse_rate(text: str) -> float | None:
    """Hertz from a text such as `24 MHz`, `500k` or `1000000`. None unless it is one."""
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?(?:e\d)?) *([kmg]?)(?:hz)?", text.strip().lower())
    return (float(match[1]) * _PREFIXES[match[2]] or None) if match else None


def left_out(names: Sequence[str], why: str) -> list[str]:
    """The note on signals that a reader does not decode, if there are any."""
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return [f"not decoded, as {why}: {', '.join(names[:_NAMED])}{more}"] if names else []


def format_rate(rate_hz: float) -> str:
    for unit, size in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if rate_hz >= size:
            return f"{rate_hz / size:.4g} {unit}"
    return f"{rate_hz:.4g} Hz"
