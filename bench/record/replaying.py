"""Checks a recording again, by feeding its entries to a new checker."""

from bench.check import Checker
from bench.check.reports import ReportsCallback
from bench.files import PathLike
from bench.program import Program
from bench.protocol import Fault
from bench.record.format import End, Entry, Start
from bench.record.reader import Recording


class Replayed:
    """A run, as far as its entries have been applied."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.rig_kind = recording.rig_kind
        self.checker = Checker(recording.settings)
        self.injected: list[Fault] = []
        self.complete = False
        """Whether the entries reached the end that the recorder wrote."""

    def apply(self, entry: Entry) -> None:
        match entry:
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
    run = Replayed(Recording(path, salvage=salvage))
    run.checker.on_reports = on_reports
    for entry in run.recording.entries():
        run.apply(entry)
    # A run that was cut off is judged on what there is, lost reports included.
    run.checker.flush() if run.complete else run.checker.finish()
    return run
