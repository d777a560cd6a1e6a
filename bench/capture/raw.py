"""Bare float32 words, as the paper's own firmware sends them: no header, and no CRC.

The paper gives the width of a word and no more. A start bit, the lowest bit first and a stop bit
are assumed, as in any UART. Only the timing can show that a line carries such words.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.capture.channel import ChannelDecoder
from bench.capture.signals import Capture, CaptureError, Times
from bench.capture.uart import BAUD, WORD_BITS, Receiver

MAX_EDGES = 10_000_000

_TUNING_EDGES, _PIECE_EDGES = 4096, 1 << 16
# How far from the start of a bit an edge may lie, at three samples a bit.
_SLACK_BITS = 0.4
_SOUND_SHARE = 0.9
# A rest of this many bits between two words begins a new burst.
_REST_BITS = 10


class Burst(NamedTuple):
    """Words that follow each other without a rest. `sound` says which are rightly timed."""

    start_s: float
    values: NDArray[np.float32]
    sound: NDArray[np.bool_]


@dataclass(frozen=True)
class RawChannel:
    """`baud` is None if the channel carries no such words."""

    name: str
    edges: int
    baud: float | None = None
    inverted: bool = False
    bursts: tuple[Burst, ...] = ()
    begins_in_burst: bool = False

    @property
    def words(self) -> int:
        return sum(len(burst.values) for burst in self.bursts)

    @property
    def bad(self) -> int:
        return self.words - sum(int(burst.sound.sum()) for burst in self.bursts)


class _Reading(NamedTuple):
    values: NDArray[np.uint32]
    starts_s: Times
    sound: NDArray[np.bool_]
    bit_s: float
    """As measured between the falling edges of the sound words."""


def read_raw(capture: Capture) -> list[RawChannel]:
    decoders = [ChannelDecoder(index, name) for index, name in enumerate(capture.names)]
    edges: list[list[Times]] = [[np.empty(0)] for _ in decoders]
    gaps: list[list[Times]] = [[] for _ in decoders]
    start_s, end_s = np.inf, -np.inf
    for block in capture.blocks:
        end_s = block.end_s
        for index, (decoder, trace) in enumerate(zip(decoders, block.traces, strict=True)):
            start_s = min([start_s, end_s, *trace.times_s[:1].tolist()])
            edges[index].append(decoder.edges_of(trace))
            gaps[index].append(np.ravel(decoder.gaps.take(trace)))
        if sum(decoder.channel.edges for decoder in decoders) > MAX_EDGES:
            raise CaptureError(f"has over {MAX_EDGES:,} edges, the limit for --raw; cut it shorter")
    if start_s > end_s:
        raise CaptureError("is empty: it has a header, but no samples")
    channels = []
    for decoder, parts, unknown in zip(decoders, edges, gaps, strict=True):
        channel = decoder.channel
        bounds_s = np.concatenate([*unknown, np.ravel(decoder.gaps.finish(end_s))])
        is_high = bool(channel.level) ^ bool(channel.edges % 2)
        line = np.concatenate(parts)
        channels.append(_channel(channel.name, line, is_high, bounds_s, (start_s, end_s)))
    return channels


def _channel(
    name: str, edges: Times, starts_high: bool, gaps_s: Times, span_s: tuple[float, float]
) -> RawChannel:
    tuning = _tune(edges, starts_high, span_s)
    if tuning is None:
        return RawChannel(name, len(edges))
    bit_s, inverted = tuning
    values, starts_s, sound, bit_s = _read(edges, starts_high != inverted, bit_s, span_s[1])
    before, after = np.searchsorted(gaps_s, [starts_s, starts_s + WORD_BITS * bit_s], "right")
    sound &= (before == after) & (before % 2 == 0)
    cuts = np.flatnonzero(np.diff(starts_s) > (WORD_BITS + _REST_BITS) * bit_s) + 1
    pieces = (np.split(each, cuts) for each in (starts_s, values.view("<f4"), sound))
    bursts = [Burst(float(t[0]), floats, ok) for t, floats, ok in zip(*pieces, strict=True)]
    # Words that are read from the middle of one can pass for sound, and be other numbers.
    is_cut = float(edges[0]) - span_s[0] < WORD_BITS * bit_s and len(bursts) > 1
    is_cut = is_cut and not (bursts[0].sound.all() and len(bursts[0].sound) == len(bursts[1].sound))
    return RawChannel(name, len(edges), 1 / bit_s, inverted, tuple(bursts[is_cut:]), is_cut)


def _tune(
    edges: Times, starts_high: bool, span_s: tuple[float, float]
) -> tuple[float, bool] | None:
    """The length of a bit, and whether the line is inverted. Of equal readings, the first."""
    end_s = span_s[1] if len(edges) <= _TUNING_EDGES else float(edges[_TUNING_EDGES - 1])
    edges, best, best_share = edges[:_TUNING_EDGES], None, _SOUND_SHARE
    # A line rests for longer than any word keeps the other level.
    pulses_s = np.diff(edges, prepend=span_s[0], append=end_s)
    rests_high = starts_high == (pulses_s.argmax() % 2 == 0)
    for guess_s in _guesses(pulses_s[1:-1]):
        for inverted in (not rests_high, rests_high):
            bit_s = _read(edges, starts_high != inverted, guess_s, end_s).bit_s
            reading = _read(edges, starts_high != inverted, bit_s, end_s)
            if len(reading.values) > 1 and not _is_other_signal(reading.values):
                rests = np.flatnonzero(np.diff(reading.starts_s) > 2 * WORD_BITS * bit_s)
                share = reading.sound[rests[0] + 1 if len(rests) else 0 :].mean()
                if share > best_share:
                    best, best_share = (reading.bit_s, inverted), share + 0.02
    return best


def _guesses(pulses_s: Times) -> Iterator[float]:
    """The paper's rate, and then what the shortest pulses suggest."""
    if len(pulses_s) < 2:
        return
    yield 1 / BAUD
    shortest_s = pulses_s[pulses_s < 1.5 * np.quantile(pulses_s, 0.02)].mean()
    # A clock or a PWM signal has one or two lengths of pulse, and fits some rate by chance.
    if shortest_s and len(np.unique(np.rint(pulses_s / shortest_s))) > 2:
        yield from (shortest_s / bits * k for bits in (1, 2, 3) for k in (1, 0.99, 1.01))


def _is_other_signal(values: NDArray[np.uint32]) -> bool:
    """Bytes with rests between them read as words whose high bits are all set, which are NaNs.
    At two or three times their rate, they change only at every second or third bit."""
    changes = int(np.bitwise_or.reduce(values ^ values << 1))
    pitch = math.gcd(*(bit + 1 for bit in range(32) if changes >> bit & 1))
    return pitch in (2, 3) or bool(np.mean(values >> 23 == 0x1FF) > 0.5)


def _read(edges: Times, starts_idle: bool, bit_s: float, end_s: float) -> _Reading:
    receiver, parts = Receiver(bit_s, starts_idle), []
    for at in range(0, len(edges), _PIECE_EDGES):
        piece = edges[at : at + _PIECE_EDGES]
        parts.append(receiver.feed(piece, piece[-1] if at + len(piece) < len(edges) else end_s))
    values, starts_s, falls_s = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("values", "starts_s", "fall_s")
    )
    if not len(values):
        return _Reading(values, starts_s, np.empty(0, bool), bit_s)
    # Each edge must lie where a bit begins, and the line must rest during the stop bit.
    word = np.maximum(np.searchsorted(starts_s, edges, "right") - 1, 0)
    bits = (edges - starts_s[word]) / bit_s
    astray = (bits > 0) & (bits < WORD_BITS - 0.5) & (abs(bits - np.rint(bits)) > _SLACK_BITS)
    passed = np.searchsorted(edges, starts_s + (WORD_BITS - 0.5) * bit_s)
    sound = (passed % 2 == 0) == starts_idle
    sound[word[astray]] = False
    lengths = np.rint(falls_s[sound] / bit_s)
    if lengths.any():
        bit_s = float(lengths @ falls_s[sound] / (lengths @ lengths))
    return _Reading(values, starts_s, sound, bit_s)
