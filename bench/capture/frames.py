"""From the words of one line to its frames, as under "Frames" in docs/link-protocol.md."""

import struct
from dataclasses import dataclass
from zlib import crc32

import numpy as np

from bench.capture.uart import WORD_BITS, BaudMeter, Words
from bench.layout import Port
from bench.protocol.framing import CRC_RESIDUE
from bench.protocol.link import LONGEST_WORDS, STATE_FRAME, frame_words
from bench.protocol.messages import Floats, format_id

_REST_WORDS = 2


@dataclass(frozen=True, slots=True)
class Sender:
    cell: str
    port: Port


@dataclass(frozen=True, slots=True)
class State:
    """What a state frame says. `values` are float32."""

    program_id: int
    epoch: int
    update: int
    values: bytes

    @property
    def floats(self) -> Floats:
        return np.frombuffer(self.values, "<f4")


@dataclass(frozen=True, slots=True)
class Stretch:
    """Words on the channel with this index: one good frame, or some that made none."""

    channel: int
    start_s: float
    end_s: float
    good: bool
    data: bytes

    @property
    def words(self) -> tuple[int, ...]:
        return struct.unpack(f"<{len(self.data) // 4}I", self.data)

    @property
    def promised_words(self) -> int:
        """The length that its header gives, or 0 if it begins with none."""
        return frame_words(self.data)

    @property
    def type(self) -> int:
        return self.data[2] & 15

    @property
    def sequence(self) -> int:
        return self.data[1]

    @property
    def sender(self) -> Sender:
        chip_id = int.from_bytes(self.data[4:12], "little")
        return Sender(format_id(chip_id), Port(self.data[2] >> 4))

    @property
    def state(self) -> State | None:
        """None for other types of frame, which give words 3 onwards other meanings."""
        if not self.good or self.type != STATE_FRAME:
            return None
        program_id, epoch, update = struct.unpack_from("<3I", self.data, 12)
        return State(program_id, epoch, update, self.data[24:-4])


class Framer:
    """Every word fed comes out in some stretch. A bad one ends where the line rests."""

    def __init__(self, channel: int, bit_s: float) -> None:
        self.meter = BaudMeter(bit_s)
        self._channel = channel
        self._word_s = WORD_BITS * bit_s
        self._waiting = Words(np.empty(0, np.uint32), np.empty(0), np.empty(0))

    def feed(self, words: Words, *, last: bool = False) -> list[Stretch]:
        values = np.concatenate([self._waiting.values, words.values])
        starts_s = np.concatenate([self._waiting.starts_s, words.starts_s])
        fall_s = np.concatenate([self._waiting.fall_s, words.fall_s])
        data, times_s = values.astype("<u4").tobytes(), starts_s.tolist()
        found: list[Stretch] = []
        done = at = 0

        def cut(end: int, good: bool) -> None:
            nonlocal done
            if end > done:
                span = (times_s[done], times_s[end - 1] + self._word_s)
                found.append(Stretch(self._channel, *span, good, data[4 * done : 4 * end]))
            done = end

        while at < len(values):
            end = at + frame_words(data, 4 * at)
            if end > len(values) and not last:
                break
            if at < end <= len(values) and crc32(data[4 * at : 4 * end]) == CRC_RESIDUE:
                cut(at, good=False)
                cut(end, good=True)
                self.meter.add(starts_s[at:end], fall_s[at:end])
                at = end
                continue
            rested = at > done and times_s[at] - times_s[at - 1] > _REST_WORDS * self._word_s
            if rested or at - done == LONGEST_WORDS:
                cut(at, good=False)
            at += 1
        if last:
            cut(at, good=False)
        self._waiting = Words(values[done:], starts_s[done:], fall_s[done:])
        return found

    def touches(self, time_s: float, stretch: Stretch) -> bool:
        """Whether the line has no rest between a stretch and the capture's start or end."""
        away_s = max(stretch.start_s - time_s, time_s - stretch.end_s)
        return away_s < self._word_s
