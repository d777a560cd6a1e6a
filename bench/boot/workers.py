"""Runs each request of a boot loader in a thread of its own, and the tools that it needs."""

import contextlib
import itertools
import os
import re
import shutil
import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.boot.base import Progress, Request
from bench.errors import BenchError, cause

_OUTPUT_KEPT_BYTES = 16 << 10


class LastingError(BenchError):
    """A failure that another try will not mend."""


@dataclass(frozen=True)
class Exit:
    status: int
    output: str


def find_tool(name: str, advice: str) -> str:
    """The tool on PATH, or the one that CELLBENCH_<NAME> names."""
    variable = f"CELLBENCH_{name.upper()}"
    wanted = os.environ.get(variable) or name
    found = shutil.which(wanted)
    if found is None:
        raise LastingError(f"{wanted} was not found; {advice}, or set {variable} to its path")
    return str(Path(found).absolute())


class Work:
    """One request under way."""

    def __init__(self) -> None:
        self.progress = Progress()
        self._lock = threading.Lock()
        self._cancelled = False
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, arguments: Sequence[str], passes: Sequence[str] = (), cwd: str = ".") -> Exit:
        """Run a tool to its end. `passes` are the words that begin its progress bars, in order."""
        with self._lock:
            if self._cancelled:
                raise BenchError("cancelled")
            try:
                process = self._process = subprocess.Popen(
                    arguments,
                    cwd=cwd,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                )
            except OSError as error:
                raise LastingError(f"cannot run {arguments[0]}: {cause(error)}") from None
        output = b""
        with process:
            assert process.stdout
            while chunk := os.read(process.stdout.fileno(), 4096):
                output = (output + chunk)[-_OUTPUT_KEPT_BYTES:]
                for index, word in enumerate(passes):
                    for percent in re.findall(rf"{word}[^%]*?(\d{{1,3}})%".encode(), chunk)[-1:]:
                        self.progress = Progress((index + min(int(percent) / 100, 1)) / len(passes))
        return Exit(process.returncode, output.decode(errors="replace"))

    @contextlib.contextmanager
    def limited_to(self, seconds: float) -> Iterator[None]:
        """For work done in the caller's own thread."""
        timer = threading.Timer(seconds, self.cancel)
        timer.start()
        try:
            yield
        except BenchError:
            if self._cancelled:
                raise BenchError(f"the tool did not finish within {seconds:g} s") from None
            raise
        finally:
            timer.cancel()

    def cancel(self) -> None:
        with self._lock:
            self._cancelled = True
            if self._process:
                self._process.kill()


class Workers:
    """The `start`, `progress` and `cancel` of a boot loader whose `perform` blocks."""

    def __init__(self, perform: Callable[[Request, Work], bytes]) -> None:
        self._perform = perform
        self._tickets = itertools.count(1)
        self._work: dict[int, Work] = {}

    def start(self, request: Request) -> int:
        ticket = next(self._tickets)
        work = self._work[ticket] = Work()
        # A daemon, so that a wedged board cannot hold up the exit.
        threading.Thread(target=self._serve, args=(request, work), daemon=True).start()
        return ticket

    def progress(self, ticket: int) -> Progress:
        work = self._work.get(ticket)
        progress = work.progress if work else Progress(done=True, error="the request was cancelled")
        if progress.done:
            self._work.pop(ticket, None)
        return progress

    def cancel(self, ticket: int) -> None:
        if work := self._work.pop(ticket, None):
            work.cancel()

    def _serve(self, request: Request, work: Work) -> None:
        try:
            work.progress = Progress(1.0, done=True, data=self._perform(request, work))
        except (BenchError, OSError) as error:
            lasting = isinstance(error, LastingError)
            work.progress = Progress(done=True, error=cause(error), lasting=lasting)
