"""Decodes the raw words that cells tap from their links."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple
from zlib import crc32

from bench.check.cells import Cells, CellView
from bench.check.reports.tapped import TappedQueue, label_of
from bench.check.verdict.excuses import Excuse, ExcuseKind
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
class _Expected:
    """The frame that a stream will most likely bring next: one like its last."""

    stream: _TapStream
    sender: CellView
    state_size: int
    head: bytes
    frame_bytes: int
    frame_words: int
    label: int


class Decoded(NamedTuple):
    """What some messages held besides the good states of watched cells, which are queued."""

    reports: list[bytes]
    ghost_frames: list[LinkFrame]
    """Their senders report nothing themselves."""
    damaged: list[Port]
    """The port of each frame that arrived broken."""


class TapDecoder:
    def __init__(self, cells: Cells) -> None:
        self.queue = TappedQueue()
        self.edges_tapped: set[tuple[str, int]] = set()
        self._cells = cells
        self._streams: dict[tuple[CellView, Port, Direction], _TapStream] = {}
        self._expected: dict[CellView, dict[int, _Expected]] = {}
        self._gaps: set[tuple[CellView, Port]] = set()

    def log(self, view: CellView, port: Port, direction: Direction) -> TapLog | None:
        stream = self._streams.get((view, port, direction))
        return stream.log if stream else None

    def decode(self, view: CellView, messages: list[bytes], time_s: float) -> Decoded:
        """Take in TAP messages, and the reports among them, which say after which update each came.

        Nearly every message is one good frame like the last of its stream. It skips the decoder,
        which makes a tapped check four times as fast.
        """
        decoded = Decoded([], [], [])
        queue, expectations = self.queue, self._expected.setdefault(view, {})
        frames, add_label, start_of = queue.frames, queue.labels.append, _START.unpack_from
        queue.mark(view.slot, view.update, time_s)
        for message in messages:
            try:
                kind, tap, offset, state_size, head = start_of(message)
            except struct.error:
                kind = tap = -1
            if kind == REPORT:
                decoded.reports.append(message)
                queue.mark(view.slot, REPORT_PROGRESS.unpack_from(message)[-1], time_s)
            elif (
                (expected := expectations.get(tap))
                and head == expected.head
                and state_size == expected.state_size
                and offset == (stream := expected.stream).offset
                and len(frame := message[_WORDS]) == expected.frame_bytes
                and crc32(frame) == CRC_RESIDUE
                and expected.sender.departure is None
            ):
                stream.offset = (offset + expected.frame_words) & 0xFFFF
                stream.log.append(frame)
                frames += frame
                add_label(expected.label)
            else:
                with suppress(ProtocolError):  # As good as lost, like a message with a wrong CRC.
                    self._decode(view, Tap.parse(message), decoded)
        return decoded

    def _decode(self, view: CellView, tap: Tap, decoded: Decoded) -> None:
        stream, number, expected = self._stream_of(view, tap), tap.port + 256 * tap.direction, None
        for tapped in stream.decoder.feed(tap.words):
            stream.log.append(tapped)
            frame, data, expected = tapped.frame, tapped.data, None
            if frame and frame.type == STATE_FRAME and len(frame.state):
                if sender := self._cells.present(frame.cell_id):
                    label = label_of(tap.port, tap.direction, size := len(data))
                    self.queue.frames += data
                    self.queue.labels.append(label)
                    head = len(frame.state), data[2:12]
                    expected = _Expected(stream, sender, *head, size, size // 4, label)
                else:
                    decoded.ghost_frames.append(frame)
            # A tap that starts, or resumes after a gap, may do so in the middle of a frame.
            if not frame and stream.in_step and tap.direction is Direction.RECEIVED:
                decoded.damaged.append(tap.port)
            stream.in_step = True
        if expected and stream.decoder.between_frames:
            self._expected[view][number] = expected
        else:
            self._expected[view].pop(number, None)

    def _stream_of(self, view: CellView, tap: Tap) -> _TapStream:
        """The stream that these words continue, or a new one after a gap."""
        key = (view, tap.port, tap.direction)
        stream = self._streams.get(key)
        if stream is None or stream.offset != tap.offset:
            if stream and not stream.ended:
                self._gaps.add((view, tap.port))
            log = stream.log if stream else TapLog(TAP_FRAMES_KEPT)
            stream = self._streams[key] = _TapStream(tap.offset, log)
        stream.offset = (tap.offset + len(tap.words) // 4) % 2**16
        if not stream.noted and tap.direction is Direction.RECEIVED:
            stream.noted = True
            self.edges_tapped.add((view.id, (tap.port + view.status.controls.turn) % len(PORTS)))
        return stream

    def excuses(self, view: CellView) -> Iterator[Excuse]:
        for port in PORTS:
            if (view, port) in self._gaps:
                message = "some tapped words never reached the host, and were not checked"
                yield Excuse(ExcuseKind.TAP_GAP, message, view.id, port)

    def status(self, view: CellView, before: Status) -> None:
        """A tap that was switched or restarted may resume anywhere."""
        if _tapping(view.status) == _tapping(before):
            return
        self._expected.pop(view, None)
        for port in before.controls.tap:
            for direction in Direction:
                if stream := self._streams.get((view, port, direction)):
                    stream.ended, stream.noted = True, False


def _tapping(status: Status) -> tuple[object, ...]:
    return status.boot, status.packed_controls[:3]
