"""Checks a recording again, by feeding its entries to a new checker."""

from collections.abc import Callable, Iterator

from bench.check import Checker, News
from bench.events import Finished, Flush
from bench.files import PathLike
from bench.protocol import Fault
from bench.record.format import End, Entry, Start
from bench.record.reader import Reader


class Replayed:
    """A run, as far as its entries have been applied. `listener` hears what the checker learns."""

    def __init__(self, recording: Reader, listener: Callable[[News], None] | None = None) -> None:
        self.recording = recording
        self.rig_kind = recording.rig_kind
        self.checker = Checker(recording.settings)
        self.injected: list[Fault] = []
        self.complete = False
        """Whether the entries reached the end that the recorder wrote."""
        self.listener = listener

    def play(self) -> Iterator[Entry]:
        """Apply all entries, giving each once the checker has had it."""
        for entry in self.recording.entries():
            self.apply(entry)
            yield entry
        self.end()

    def apply(self, entry: Entry) -> None:
        if isinstance(entry, Fault):
            self.injected.append(entry)
        elif isinstance(entry, End):
            self.complete = True
            self.apply((Finished if entry.finished else Flush)(self.checker.time_s))
        elif not isinstance(entry, Start):
            news = self.checker.feed((entry,))
            if self.listener:
                self.listener(news)

    def end(self) -> None:
        """A run that was cut off is judged on what there is, lost reports included."""
        if not self.complete:
            self.apply(Finished(self.checker.time_s))


def replay(
    path: PathLike, *, salvage: bool = False, listener: Callable[[News], None] | None = None
) -> Replayed:
    run = Replayed(Reader(path, salvage=salvage), listener)
    for _ in run.play():
        pass
    return run
