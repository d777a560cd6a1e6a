"""A recording as a source. Going back means checking it again from the start."""

from collections.abc import Callable
from dataclasses import replace

from bench.events import Flush, Tick
from bench.files import PathLike
from bench.record import Reader, Replayed
from bench.tui.core.census import Ownership
from bench.tui.core.observer import Observer
from bench.tui.core.pace import Pace
from bench.tui.core.snapshot import Circumstances, Focus, Snapshot

_TURN_S = 0.05
_SAMPLE_S = 0.25
_LONGEST_SLICE_S = 0.25
_EPSILON_S = 1e-6


class Playback:
    kind = "replay"

    def __init__(self, path: PathLike, *, speed: float = 1.0) -> None:
        self.recording = Reader(path, salvage=True)
        self.pace = Pace(speed)
        self.playing = True
        self._breathe: Callable[[], None] = lambda: None
        self._notices: list[str] = []
        self._span_s = (0.0, 0.0)
        self._entries = self.recording.entries()
        self._rewind()

    def open(self, breathe: Callable[[], None]) -> None:
        self._breathe = breathe
        first_s = None
        for entry in self.recording.entries():
            if isinstance(entry, Tick):
                first_s = entry.time_s if first_s is None else first_s
                self._span_s = (first_s, entry.time_s)
                breathe()
        if caveat := self.recording.caveat:
            self._notices.append(f"The recording is {caveat}.")
        self.seek(self._span_s[0])

    def idle_s(self) -> float:
        return _TURN_S

    def advance(self, focus: Focus) -> None:
        if self.playing and self.pace.speed:
            self._play_to(self._position_s + self.pace.owed_s(self._position_s))

    def play_or_pause(self) -> None:
        """At the end, it starts again."""
        if self._ended:
            self.seek(self._span_s[0])
        self.playing = not self.playing
        self.pace.set_speed(self.pace.speed, self._position_s)

    def step(self, updates: int) -> None:
        """Pause, and go on or back by this many periods of the program."""
        self.playing = False
        self.seek(self._position_s + updates * self._period_s())

    def skip(self, seconds: float) -> None:
        self.seek(self._position_s + seconds)

    def seek(self, time_s: float) -> None:
        time_s = max(self._span_s[0], min(time_s, self._span_s[1]))
        if time_s < self._position_s:
            self._rewind()
        self._play_to(time_s)
        self.pace.set_speed(self.pace.speed, self._position_s)

    def snapshot(self, focus: Focus, *, fresh: bool) -> Snapshot:
        self._flush()
        circumstances = Circumstances(
            speed=self.pace.speed,
            actual_speed=self.pace.actual_speed if self.playing else self.pace.speed,
            injected=tuple(self._run.injected),
            span_s=self._span_s,
            playing=self.playing,
        )
        # An emulated run is recorded several updates at a time, so the checker may be ahead.
        ahead_s = min(self._run.checker.time_s - self._position_s, _LONGEST_SLICE_S)
        self.observer.behind = max(0, int(ahead_s / self._period_s() + _EPSILON_S))
        snapshot = self.observer.snapshot(focus, Ownership(), circumstances, fresh=fresh)
        return replace(snapshot, time_s=min(self._position_s, snapshot.time_s))

    def take_notices(self) -> list[str]:
        notices, self._notices = self._notices, []
        return notices

    def close(self) -> None:
        self._entries.close()

    def _flush(self) -> None:
        """Journals are left to the recording's own times, so that the results stay the same."""
        self._run.apply(Flush(self._run.checker.time_s, journals=False))

    def _period_s(self) -> float:
        programs = list(self._run.checker.programs.values())
        return programs[-1].period_ms / 1000 if programs else _TURN_S

    def _rewind(self) -> None:
        self._entries.close()
        self._entries = self.recording.entries()
        self._run = Replayed(self.recording)
        self.observer = Observer(self._run.checker)
        self._run.listener = self.observer.hear
        self._position_s = self._sampled_s = 0.0
        self._ended = self._begun = False

    def _play_to(self, time_s: float) -> None:
        """Stop at the first tick that is not before this time; at the end, take all there is."""
        self._position_s = min(time_s, self._span_s[1])
        to_the_end, checker = time_s >= self._span_s[1], self._run.checker
        if self._begun and not to_the_end and checker.time_s >= time_s - _EPSILON_S:
            return
        for entry in self._entries:
            self._run.apply(entry)
            if not isinstance(entry, Tick):
                continue
            self._begun = True
            if entry.time_s - self._sampled_s >= _SAMPLE_S:
                self._sampled_s = entry.time_s
                self._flush()
                self.observer.keep_up()
                self._breathe()
            if not to_the_end and entry.time_s >= time_s - _EPSILON_S:
                return
        self._run.end()
        self._ended, self.playing = True, False
