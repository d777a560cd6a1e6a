"""Decodes the tap, and hands failed frames, tapped or counted, to the rule that judges them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from bench.check.episodes import EpisodeWatch
from bench.check.excuses import Excuse, ExcuseKind
from bench.check.findings import FindingLog
from bench.check.links import LinkWatch
from bench.check.roster import Roster
from bench.check.settings import Settings
from bench.check.view import CellView
from bench.layout import Port
from bench.protocol import Direction, LinkFrame, Status
from bench.protocol.link import STATE_FRAME, LinkDecoder
from bench.protocol.messages import Tap

TAP_FRAMES_KEPT = 200


@dataclass
class _TapStream:
    offset: int
    decoder: LinkDecoder = field(default_factory=LinkDecoder)
    in_step: bool = False
    noted: bool = False
    ended: bool = False


class FrameWatch:
    def __init__(self, roster: Roster, log: FindingLog, settings: Settings) -> None:
        self.links = LinkWatch(roster, log, settings)
        self.edges_tapped: set[tuple[str, int]] = set()
        self._episodes = EpisodeWatch(log) if settings.first_rules else None
        self._streams: dict[tuple[CellView, Port, Direction], _TapStream] = {}
        self._gaps: set[tuple[CellView, Port]] = set()

    def status(self, view: CellView, before: Status, changed: bool, time_s: float) -> None:
        """`changed` says that more has happened since `before` than updates and good frames."""
        self.links.status(view, before, changed, time_s)
        if changed:
            if self._episodes:
                self._episodes.counters(view, before, time_s)
            if _tapping(view.status) != _tapping(before):
                self._end_taps(view, before)

    def tap(self, view: CellView, tap: Tap, time_s: float) -> Iterator[LinkFrame]:
        """Decode tapped words, and yield the frames that hold a state."""
        key = (view, tap.port, tap.direction)
        stream = self._streams.get(key)
        if stream is None or stream.offset != tap.offset:
            if stream and not stream.ended:
                self._gaps.add((view, tap.port))
            stream = self._streams[key] = _TapStream(tap.offset)
        stream.offset = (tap.offset + len(tap.words) // 4) % 2**16
        if not stream.noted and tap.direction is Direction.RECEIVED:
            stream.noted = True
            self.edges_tapped.add((view.id, (tap.port + view.status.controls.turn) % len(Port)))
        kept = view.taps.setdefault((tap.port, tap.direction), deque(maxlen=TAP_FRAMES_KEPT))
        for tapped in stream.decoder.feed(tap.words):
            kept.append(tapped)
            if tapped.frame and tapped.frame.type == STATE_FRAME and len(tapped.frame.state):
                yield tapped.frame
            # A tap that starts, or resumes after a gap, may do so in the middle of a frame.
            if not tapped.frame and stream.in_step and tap.direction is Direction.RECEIVED:
                self.links.tapped_damage(view, tap.port)
                if self._episodes:
                    self._episodes.tapped_damage(view, tap.port, time_s)
            stream.in_step = True

    def excuses(self, view: CellView) -> Iterator[Excuse]:
        yield from self.links.excuses(view)
        for port in Port:
            if (view, port) in self._gaps:
                message = "some tapped words never reached the host, and were not checked"
                yield Excuse(ExcuseKind.TAP_GAP, message, view.id, port)

    def _end_taps(self, view: CellView, before: Status) -> None:
        """A tap that was switched or restarted may resume anywhere."""
        for port in before.controls.tap:
            for direction in Direction:
                if stream := self._streams.get((view, port, direction)):
                    stream.ended, stream.noted = True, False


def _tapping(status: Status) -> tuple[object, ...]:
    return status.boot, status.packed_controls[:3]
