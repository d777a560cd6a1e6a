"""One pass over a recording, which checks it and gathers all that is asked about afterwards."""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack

import numpy as np

from bench import arguments
from bench.analysis.clocks import Clocks
from bench.analysis.moment import Recent
from bench.analysis.places import Places
from bench.analysis.updates import Numbers, Updates
from bench.check import Checker, News
from bench.errors import InputError
from bench.events import Tick
from bench.files import PathLike
from bench.lookup import find_cell
from bench.record import Reader, Replayed

_SLACK_S = 1e-6


class Run:
    """`on_tick` sees the checker as it goes, and once more at the end."""

    def __init__(
        self,
        path: PathLike,
        *,
        salvage: bool = False,
        on_tick: Callable[[Checker], None] | None = None,
    ) -> None:
        self.replayed = Replayed(Reader(path, salvage=salvage), self._hear)
        self.checker = self.replayed.checker
        self.places = Places()
        self.start_s = self.end_s = 0.0
        self._clocks = Clocks()
        self.recent = Recent()
        self.updates = Updates(self._clocks)
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._play([self.places.observe, *([on_tick] if on_tick else [])])
            on_failure.pop_all()
        self.findings = self.checker.findings

    def close(self) -> None:
        self.updates.close()

    def time(self, time_s: float, name: str) -> float:
        """A time that the user gave, if it lies within the run."""
        time_s = arguments.real(time_s, name, what="a time in seconds")
        if not self.start_s - _SLACK_S <= time_s <= self.end_s + _SLACK_S:
            raise InputError(
                f"{self.replayed.recording.path}: {name} is {time_s:g} s, which is outside the "
                f"run: that goes from {self.start_s:g} to {math.floor(self.end_s * 1e3) / 1e3} s"
            )
        return time_s

    def span(
        self, start_s: float | None, end_s: float | None, names: tuple[str, str]
    ) -> tuple[float, float]:
        """The bounds that the user gave, as `Updates.between` takes them."""
        first_s = -math.inf if start_s is None else self.time(start_s, names[0])
        last_s = math.inf if end_s is None else self.time(end_s, names[1])
        if first_s > last_s:
            raise InputError(f"{names[0]} is {first_s:g} s, after {names[1]} at {last_s:g} s")
        return math.nextafter(first_s, -math.inf), last_s

    def numbers(self, names: Iterable[str]) -> Numbers:
        """The cells with these IDs, ends of IDs, or last places "x,y", among `updates.ids`."""
        views = self.checker.cells
        at = {f"{face.pose.x},{face.pose.y}": face.id for face in self.places.at(math.inf)}
        ids = {find_cell(at.get(name.replace(" ", ""), name), views).id for name in names}
        return np.flatnonzero([cell_id in ids for cell_id in self.updates.ids])

    def _play(self, observers: list[Callable[[Checker], None]]) -> None:
        checker = self.checker
        first_s = math.inf
        for entry in self.replayed.play():
            if (time_s := getattr(entry, "time_s", None)) is not None:
                first_s, self.end_s = min(first_s, time_s), max(self.end_s, time_s)
            if isinstance(entry, Tick):
                for observe in observers:
                    observe(checker)
        for observe in observers:
            observe(checker)
        # Greeting the cells takes a moment, and nobody should have to know how long.
        self.start_s = float(math.floor(min(first_s, self.end_s)))
        self.updates.seal()
        self.places.seal()

    def _hear(self, news: News) -> None:
        in_lab = self.replayed.rig_kind == "lab"
        for reading in news.clocks:
            self._clocks.sample(reading, reading.view.cable.partition("/")[0] if in_lab else None)
        for ids, reports in news.reports():
            self.updates.add(ids, reports)
        self.recent.hear(news)
