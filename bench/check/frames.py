"""Decodes the tap, and hands failed frames, tapped or counted, to the rule that judges them."""

import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from zlib import crc32

from bench.check.episodes import EpisodeWatch
from bench.check.excuses import Excuse, ExcuseKind
from bench.check.findings import FindingLog
from bench.check.links import LinkWatch
from bench.check.roster import Roster
from bench.check.settings import Settings
from bench.check.tapped import TappedQueue, label_of
from bench.check.view import CellView
from bench.layout import PORTS, Port
from bench.protocol import Direction, LinkFrame, Status
from bench.protocol.framing import CRC_RESIDUE
from bench.protocol.link import STATE_FRAME, LinkDecoder, TapLog
from bench.protocol.messages import REPORT, REPORT_PROGRESS, ProtocolError, Tap

TAP_FRAMES_KEPT = 200

# How a TAP message starts if its words start a frame: its type, port and direction, and offset;
# then the frame's length, and its type, mark and sender.
_START = struct.Struct("<B3xHHBx10s")
_WORDS = slice(8, -4)


@dataclass(slots=True)
class _TapStream:
    offset: int
    log: TapLog
    decoder: LinkDecoder = field(default_factory=LinkDecoder)
    in_step: bool = False
    noted: bool = False
    ended: bool = False


@dataclass(slots=True)
class _Habit:
    """A stream whose last message ended with a state frame. Its next is most likely another."""

    stream: _TapStream
    sender: CellView
    state_size: int
    head: bytes
    frame_bytes: int
    frame_words: int
    label: int


class FrameWatch:
    def __init__(
        self,
        roster: Roster,
        log: FindingLog,
        settings: Settings,
        queue: TappedQueue,
        on_ghost: Callable[[LinkFrame], None],
    ) -> None:
        """Tapped states go to `queue`, or to `on_ghost` if their sender reports nothing itself."""
        self.links = LinkWatch(roster, log, settings)
        self.edges_tapped: set[tuple[str, int]] = set()
        self._roster = roster
        self._queue = queue
        self._on_ghost = on_ghost
        self._episodes = EpisodeWatch(log) if settings.first_rules else None
        self._streams: dict[tuple[CellView, Port, Direction], _TapStream] = {}
        self._habits: dict[CellView, dict[int, _Habit]] = {}
        self._gaps: set[tuple[CellView, Port]] = set()

    def status(self, view: CellView, before: Status, changed: bool, time_s: float) -> None:
        """`changed` says that more has happened since `before` than updates and good frames."""
        self.links.status(view, before, changed, time_s)
        if changed:
            if self._episodes:
                self._episodes.counters(view, before, time_s)
            if _tapping(view.status) != _tapping(before):
                self._end_taps(view, before)

    def taps(self, view: CellView, messages: list[bytes], time_s: float) -> list[bytes]:
        """Take in TAP messages. Returns the reports among them, which say after which update each
        came.

        Nearly every message is one good frame like the last of its stream, and needs no decoder.
        """
        queue, habits, reports = self._queue, self._habits.setdefault(view, {}), []
        frames, add_label, start_of = queue.frames, queue.labels.append, _START.unpack_from
        queue.mark(view.slot, view.update, time_s)
        for message in messages:
            try:
                kind, tap, offset, state_size, head = start_of(message)
            except struct.error:
                kind = tap = -1
            if kind == REPORT:
                reports.append(message)
                queue.mark(view.slot, REPORT_PROGRESS.unpack_from(message)[-1], time_s)
            elif (
                (habit := habits.get(tap))
                and head == habit.head
                and state_size == habit.state_size
                and offset == (stream := habit.stream).offset
                and len(frame := message[_WORDS]) == habit.frame_bytes
                and crc32(frame) == CRC_RESIDUE
                and habit.sender.departure is None
            ):
                stream.offset = (offset + habit.frame_words) & 0xFFFF
                stream.log.append(frame)
                frames += frame
                add_label(habit.label)
            else:
                with suppress(ProtocolError):  # As good as lost, like a message with a wrong CRC.
                    self._decode(view, Tap.parse(message), time_s)
        return reports

    def _decode(self, view: CellView, tap: Tap, time_s: float) -> None:
        stream, number, habit = self._stream_of(view, tap), tap.port + 256 * tap.direction, None
        for tapped in stream.decoder.feed(tap.words):
            stream.log.append(tapped)
            frame, data, habit = tapped.frame, tapped.data, None
            if frame and frame.type == STATE_FRAME and len(frame.state):
                if sender := self._roster.present(frame.cell_id):
                    label = label_of(tap.port, tap.direction, size := len(data))
                    self._queue.frames += data
                    self._queue.labels.append(label)
                    head = len(frame.state), data[2:12]
                    habit = _Habit(stream, sender, *head, size, size // 4, label)
                else:
                    self._on_ghost(frame)
            # A tap that starts, or resumes after a gap, may do so in the middle of a frame.
            if not frame and stream.in_step and tap.direction is Direction.RECEIVED:
                self.links.tapped_damage(view, tap.port)
                if self._episodes:
                    self._episodes.tapped_damage(view, tap.port, time_s)
            stream.in_step = True
        if habit and stream.decoder.between_frames:
            self._habits[view][number] = habit
        else:
            self._habits[view].pop(number, None)

    def _stream_of(self, view: CellView, tap: Tap) -> _TapStream:
        """The stream that these words continue, or a new one after a gap."""
        key = (view, tap.port, tap.direction)
        stream = self._streams.get(key)
        if stream is None or stream.offset != tap.offset:
            if stream and not stream.ended:
                self._gaps.add((view, tap.port))
            log = stream.log if stream else TapLog(TAP_FRAMES_KEPT)
            view.taps[tap.port, tap.direction] = log
            stream = self._streams[key] = _TapStream(tap.offset, log)
        stream.offset = (tap.offset + len(tap.words) // 4) % 2**16
        if not stream.noted and tap.direction is Direction.RECEIVED:
            stream.noted = True
            self.edges_tapped.add((view.id, (tap.port + view.status.controls.turn) % len(PORTS)))
        return stream

    def excuses(self, view: CellView) -> Iterator[Excuse]:
        yield from self.links.excuses(view)
        for port in PORTS:
            if (view, port) in self._gaps:
                message = "some tapped words never reached the host, and were not checked"
                yield Excuse(ExcuseKind.TAP_GAP, message, view.id, port)

    def _end_taps(self, view: CellView, before: Status) -> None:
        """A tap that was switched or restarted may resume anywhere."""
        self._habits.pop(view, None)
        for port in before.controls.tap:
            for direction in Direction:
                if stream := self._streams.get((view, port, direction)):
                    stream.ended, stream.noted = True, False


def _tapping(status: Status) -> tuple[object, ...]:
    return status.boot, status.packed_controls[:3]
