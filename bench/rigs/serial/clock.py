"""The serial rig's clock: the wall's, or that of an emulated chip which runs slower."""

import os
import threading
import time
from pathlib import Path
from typing import Protocol

from bench.errors import CellError, InputError, cause

STANDSTILL_LIMIT_S = 60.0
_READING_BYTES = 8


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since the clock was made. Safe to call from any thread."""

    def nap_s(self, until_s: float) -> float:
        """How much wall time to let pass before looking whether it is `until_s` yet."""


def choose_clock() -> Clock:
    path = os.environ.get("CELLBENCH_CLOCK")
    return FileClock(Path(path)) if path else WallClock()


class WallClock:
    def __init__(self) -> None:
        self._start_s = time.monotonic()

    def now(self) -> float:
        return time.monotonic() - self._start_s

    def nap_s(self, until_s: float) -> float:
        return min(until_s - self.now(), threading.TIMEOUT_MAX)


class FileClock:
    """Follows the little-endian u64 of microseconds that another process keeps in a file."""

    def __init__(self, path: Path, standstill_limit_s: float = STANDSTILL_LIMIT_S) -> None:
        self._path = path
        self._standstill_limit_s = standstill_limit_s
        self._guard = threading.Lock()
        self._moved_s = time.monotonic()
        self._elapsed_us = 0
        try:
            self._last_us = self._read()
        except OSError as error:
            raise InputError(f"{path}: cannot read CELLBENCH_CLOCK: {cause(error)}") from None

    def now(self) -> float:
        with self._guard:
            try:
                reading_us = self._read()
            except OSError:
                reading_us = None
            if reading_us is not None and reading_us != self._last_us:
                # A writer that starts again from zero does not turn our time back.
                if self._last_us is not None:
                    self._elapsed_us += max(reading_us - self._last_us, 0)
                self._last_us = reading_us
                self._moved_s = time.monotonic()
            return self._elapsed_us / 1e6

    def nap_s(self, until_s: float) -> float:
        due = self.now() >= until_s
        if time.monotonic() - self._moved_s > self._standstill_limit_s:
            raise CellError(
                f"{self._path}: this clock (CELLBENCH_CLOCK) has stood still for "
                f"{self._standstill_limit_s:g} s; is the emulator that keeps it still running?"
            )
        return 0.0 if due else 0.02

    def _read(self) -> int | None:
        """A reading that came out the same twice, and so was not torn by a write; else None."""
        with self._path.open("rb", buffering=0) as file:
            earlier = b""
            for _ in range(8):
                file.seek(0)
                reading = file.read(_READING_BYTES)
                if len(reading) == _READING_BYTES and reading == earlier:
                    return int.from_bytes(reading, "little")
                earlier = reading
        return None
