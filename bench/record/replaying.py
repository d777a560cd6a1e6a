"""Checks a recording again, by feeding its entries to a new checker."""

from collections.abc import Iterator

from bench.check import Checker
from bench.check.reports import ReportsCallback
from bench.events import Deframed, Received
from bench.files import PathLike
from bench.program import Program
from bench.protocol import Fault
from bench.record.format import End, Entry, Start
from bench.record.reader import Reader


class Replayed:
    """A run, as far as its entries have been applied."""

    def __init__(self, recording: Reader) -> None:
        self.recording = recording
        self.rig_kind = recording.rig_kind
        self.checker = Checker(recording.settings)
        self.injected: list[Fault] = []
        self.complete = False
        """Whether the entries reached the end that the recorder wrote."""

    def play(self) -> Iterator[Entry | Deframed]:
        """Apply all entries, giving each once the checker has had it."""
        for entry in self.recording.deframed_entries():
            self.apply(entry)
            yield entry
        # A run that was cut off is judged on what there is, lost reports included.
        self.checker.flush() if self.complete else self.checker.finish()

    def apply(self, entry: Entry | Deframed) -> None:
        match entry:
            case Received():  # By far the commonest, so it is tried first.
                self.checker.feed((entry,))
            case Deframed():
                self.checker.feed_deframed(entry)
            case Program():
                self.checker.add_program(entry)
            case Fault():
                self.injected.append(entry)
            case End():
                self.complete = True
                if entry.finished:
                    self.checker.finish()
            case Start():
                pass
            case _:
                self.checker.feed((entry,))


def replay(
    path: PathLike, *, salvage: bool = False, on_reports: ReportsCallback | None = None
) -> Replayed:
    run = Replayed(Reader(path, salvage=salvage))
    run.checker.on_reports = on_reports
    with run.checker.skimming():
        for _ in run.play():
            pass
    return run
