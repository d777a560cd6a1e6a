"""Whether frames keep failing on a port, going by the cell's counters and by the tap.

Lifting a tile cuts a frame too, and that is no fault. So a port is reported only when frames fail
again and again while the same neighbour, or none, is there.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from bench.check.findings import FindingKind, FindingLog
from bench.check.view import CellView
from bench.layout import Port
from bench.protocol import Direction, LinkFrame, Peer, Status
from bench.protocol.link import STATE_FRAME, LinkDecoder
from bench.protocol.messages import Tap

TAP_FRAMES_KEPT = 200

_EPISODES = 4
_EPISODE_US = 200_000
_MEMORY_US = 10_000_000
_QUIET_US = 1_000_000


@dataclass
class _PortRecord:
    neighbour: tuple[str, Port] | None = None
    episodes_us: deque[int] = field(default_factory=lambda: deque(maxlen=_EPISODES))


@dataclass
class _TapStream:
    offset: int
    decoder: LinkDecoder = field(default_factory=LinkDecoder)
    in_step: bool = False


class FrameWatch:
    def __init__(self, log: FindingLog) -> None:
        self._log = log
        self._ports: dict[tuple[CellView, Port], _PortRecord] = defaultdict(_PortRecord)
        self._streams: dict[tuple[CellView, Port, Direction], _TapStream] = {}

    def counters(self, view: CellView, before: Status, time_s: float) -> None:
        status = view.status
        comparable = status.boot == before.boot and status.controls.turn == before.controls.turn
        for port, now, then in zip(Port, status.ports, before.ports, strict=True):
            self._follow_neighbour(view, port, now, then)
            bad, missed = (now.bad - then.bad) % 2**16, (now.missed - then.missed) % 2**16
            if comparable and (bad or missed):
                what = "frames arrive damaged" if bad else "frames go missing"
                counted = f"{now.bad:,} bad, {now.missed:,} missed, {now.good:,} good"
                self._trouble(view, port, f"{what} ({counted})", time_s)

    def tap(self, view: CellView, tap: Tap, time_s: float) -> Iterator[LinkFrame]:
        """Decode tapped words, and yield the frames that hold a state."""
        key = (view, tap.port, tap.direction)
        stream = self._streams.get(key)
        if stream is None or stream.offset != tap.offset:
            stream = self._streams[key] = _TapStream(tap.offset)
        stream.offset = (tap.offset + len(tap.words) // 4) % 2**16
        kept = view.taps.setdefault((tap.port, tap.direction), deque(maxlen=TAP_FRAMES_KEPT))
        for tapped in stream.decoder.feed(tap.words):
            kept.append(tapped)
            if tapped.frame and tapped.frame.type == STATE_FRAME and len(tapped.frame.state):
                yield tapped.frame
            # A tap that starts, or resumes after a gap, may do so in the middle of a frame.
            if not tapped.frame and stream.in_step and tap.direction is Direction.RECEIVED:
                self._trouble(view, tap.port, "frames arrive damaged (seen on the tap)", time_s)
            stream.in_step = True

    def _follow_neighbour(self, view: CellView, port: Port, now: Peer, then: Peer) -> None:
        if now.cell_id is None:
            return
        record = self._ports[view, port]
        quiet = not record.episodes_us or view.watched_us - record.episodes_us[-1] > _QUIET_US
        if record.neighbour != (now.cell_id, now.port) or (then.cell_id is None and quiet):
            record.neighbour = (now.cell_id, now.port)
            record.episodes_us.clear()

    def _trouble(self, view: CellView, port: Port, message: str, time_s: float) -> None:
        episodes, now_us = self._ports[view, port].episodes_us, view.watched_us
        if episodes and now_us - episodes[-1] < _EPISODE_US:
            return
        episodes.append(now_us)
        if len(episodes) == _EPISODES and now_us - episodes[0] < _MEMORY_US:
            self._log.add("frames", view.finding(FindingKind.LINK, message, time_s, port))
