"""One channel of a capture: finds its baud rate and polarity, then counts its frames."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from bench.capture.frames import Framer, Sender, Stretch
from bench.capture.gaps import Gaps
from bench.capture.signals import Times, Trace
from bench.capture.uart import BAUD, WORD_BITS, Receiver, header_bit_times

_SEARCH_EDGES = 8192
_FRAME_EDGES = 2500  # More than the longest frame has.
_MAX_SENDERS = 64


@dataclass
class Channel:
    """What one channel carried. `level` is its last, and `baud` is measured on good frames.

    `unknown_s` is how long its level was not known, and `hidden` whether that spoilt any frame.
    """

    name: str
    edges: int = 0
    level: bool | None = None
    baud: float | None = None
    inverted: bool = False
    glitches: int = 0
    bad: int = 0
    types: Counter[int] = field(default_factory=Counter)
    senders: Counter[Sender] = field(default_factory=Counter)
    begins_in_frame: bool = False
    ends_in_frame: bool = False
    unknown_s: float = 0.0
    hidden: bool = False

    @property
    def good(self) -> int:
        return self.types.total()

    @property
    def sender(self) -> Sender | None:
        """The one that sent most frames."""
        return self.senders.most_common(1)[0][0] if self.senders else None


@dataclass(frozen=True)
class _Tuning:
    bit_s: float
    idle_level: bool


class ChannelDecoder:
    """Holds edges back until some reading of them gives frames, and keeps to that reading."""

    def __init__(self, index: int, name: str) -> None:
        self.channel = Channel(name)
        self.gaps = Gaps()
        self._index = index
        self._start_s = 0.0
        self._began_unknown = False
        self._held: Times = np.empty(0)
        self._level = True  # Before the edges that are held.
        self._passed_over: tuple[float, float] | None = None
        self._tuned: tuple[Receiver, Framer] | None = None

    def edges_of(self, trace: Trace) -> Times:
        """The times at which the level changes. Call it once for each trace, in order.

        While the level is unknown, the line is taken to keep the last one, or at first to be high.
        """
        channel, times_s, levels = self.channel, trace.times_s, trace.levels
        if trace.unknown is not None and trace.unknown.any():
            self._began_unknown |= channel.level is None and bool(trace.unknown[0])
            times_s, levels = times_s[~trace.unknown], levels[~trace.unknown]
        if not len(levels):
            return times_s
        if channel.level is None:
            self._start_s = float(times_s[0])
            channel.level = self._level = self._began_unknown or bool(levels[0])
        edges = times_s[np.diff(levels, prepend=channel.level)]
        channel.level = bool(levels[-1])
        channel.edges += len(edges)
        return edges

    def feed(self, edges: Times, end_s: float, *, last: bool = False) -> list[Stretch]:
        found = []
        self.channel.unknown_s = self.gaps.total_s
        if not self._tuned:
            self._held = np.concatenate([self._held, edges])
            if last or len(self._held) >= _SEARCH_EDGES:
                self._tune(end_s)
            if not self._tuned:
                return []
            edges, self._held = self._held, np.empty(0)
            if self._passed_over:
                found.append(Stretch(self._index, *self._passed_over, False, bytes(4)))
        receiver, framer = self._tuned
        framed = framer.feed(receiver.feed(edges, end_s), last=last)
        found += self._without_hidden(framed, WORD_BITS * receiver.bit_s)
        channel = self.channel
        if last:
            channel.ends_in_frame = receiver.in_word
            unfinished = found and found[-1].promised_words > len(found[-1].words)
            if unfinished and framer.touches(end_s, found[-1]):
                channel.ends_in_frame = True
                found.pop()
        if found and not (channel.good or channel.bad or channel.begins_in_frame):
            first = found[0]
            whole = first.promised_words or self._passed_over
            if not whole and framer.touches(self._start_s, first):
                channel.begins_in_frame = True
                del found[0]
        channel.baud, channel.glitches = framer.meter.baud, receiver.glitches
        for stretch in found:
            self._count(stretch)
        return found

    def _without_hidden(self, found: list[Stretch], word_s: float) -> list[Stretch]:
        """A frame whose CRC holds is good whatever was unknown."""
        kept = [s for s in found if s.good or not self.gaps.explain(s, word_s)]
        self.channel.hidden |= len(kept) < len(found)
        if found:
            self.gaps.forget(found[-1].end_s - 2 * word_s)
        return kept

    def _count(self, stretch: Stretch) -> None:
        channel = self.channel
        if not stretch.good:
            channel.bad += 1
            return
        channel.types[stretch.type] += 1
        sender = stretch.sender
        if sender in channel.senders or len(channel.senders) < _MAX_SENDERS:
            channel.senders[sender] += 1

    def _tune(self, end_s: float) -> None:
        held = self._held
        if not len(held):
            return
        if tuning := self._best_tuning(held, end_s):
            self.channel.inverted = not tuning.idle_level
            self._tuned = self._reader(tuning)
        elif (dropped := len(held) - _FRAME_EDGES) > 0:
            began_s = self._passed_over[0] if self._passed_over else float(held[0])
            self._passed_over = (began_s, float(held[dropped - 1]))
            self._held = held[dropped:].copy()
            self._level ^= dropped % 2 == 1
            self.gaps.forget(float(held[dropped - 1]))

    def _reader(self, tuning: _Tuning) -> tuple[Receiver, Framer]:
        idle = self._level == tuning.idle_level
        return Receiver(tuning.bit_s, idle), Framer(self._index, tuning.bit_s)

    def _best_tuning(self, edges: Times, end_s: float) -> _Tuning | None:
        """The reading with most good frames, or else most bad ones that name the same chip.

        Bad frames count only at the nominal rate: at others, the LEDs' data can pass for them.
        """
        tunings = [_Tuning(1 / BAUD, True), _Tuning(1 / BAUD, False)]
        bit_s, starts = header_bit_times(edges)
        if len(bit_s):
            # Chance matches scatter, while those of real headers agree.
            ordered = np.sort(bit_s)
            near = np.searchsorted(ordered, ordered * 1.03) - np.arange(len(ordered))
            agree = (bit_s >= ordered[near.argmax()]) & (bit_s < ordered[near.argmax()] * 1.03)
            idle_level = self._level ^ bool(np.mean(starts[agree] % 2) > 0.5)
            tunings += [_Tuning(bit_s[agree].mean() * k, idle_level) for k in (1, 0.993, 1.007)]
        best, best_score = None, (0, 1)
        for tuning in tunings:
            receiver, framer = self._reader(tuning)
            found = framer.feed(receiver.feed(edges, end_s), last=True)
            whole = (s for s in found if s.promised_words == len(s.data) // 4)
            chips = Counter(s.sender for s in whole if tuning.bit_s == 1 / BAUD)
            score = (sum(stretch.good for stretch in found), max(chips.values(), default=0))
            if score > best_score:
                baud = framer.meter.baud
                best, best_score = _Tuning(1 / baud, tuning.idle_level) if baud else tuning, score
        return best
