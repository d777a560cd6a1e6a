"""Checks a recording again, by feeding its entries to a new checker."""

from collections.abc import Callable, Iterator

from bench.check import Checker, News
from bench.events import Finished, Flush, Moved, Placed, Stopped
from bench.files import PathLike
from bench.protocol import Fault
from bench.record.format import End, Entry, Start
from bench.record.reader import Reader

_KILLED = "killed, or is still going"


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
        self._tells_moves = True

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
        elif isinstance(entry, Start):
            self._tells_moves = entry.tells_moves
        else:
            if isinstance(entry, Placed) and not self._tells_moves:
                self._infer_move(entry)
            news = self.checker.feed((entry,))
            if self.listener:
                self.listener(news)

    def end(self) -> None:
        """A run that was cut off is judged on what there is, and never passes."""
        if not self.complete:
            cause = "cut short by damage to its recording" if self.recording.damage else _KILLED
            self.apply(Stopped(self.checker.time_s, cause))
            self.apply(Finished(self.checker.time_s))

    def _infer_move(self, placed: Placed) -> None:
        if (before := self.checker.anchors.get(placed.cell_id)) is not None:
            self.apply(Moved(placed.time_s, placed.cell_id, removed=before == placed.pose))


def replay(
    path: PathLike, *, salvage: bool = False, listener: Callable[[News], None] | None = None
) -> Replayed:
    run = Replayed(Reader(path, salvage=salvage), listener)
    for _ in run.play():
        pass
    return run
