"""From the edges of one line to its words, as under "Words" in docs/link-protocol.md."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.capture.signals import Times

BAUD = 115_200
WORD_BITS = 34
GLITCH_BITS = 0.35  # Over one sample, and under one bit, at three samples a bit.
_MIDDLES = np.arange(1, 33) + 0.5
_LONGEST_BOUNCE = 64


@dataclass(frozen=True)
class Words:
    """Each word's value and the time of its start bit.

    `fall_s` is the time from there to the word's last falling edge: 0 if it has no other.
    """

    values: NDArray[np.uint32]
    starts_s: Times
    fall_s: Times


class Receiver:
    """Takes the times at which a line changes, and reads each bit in its middle."""

    def __init__(self, bit_s: float, idle: bool) -> None:
        self.bit_s = bit_s
        self.glitches = 0
        self._idle = idle  # Whether the line is at its idle level before `_edges`.
        self._edges: Times = np.empty(0)
        self._bouncing: Times = np.empty(0)

    @property
    def in_word(self) -> bool:
        return len(self._edges) + len(self._bouncing) > (not self._idle)

    def feed(self, edges: Times, end_s: float) -> Words:
        """The words that are whole by `end_s`, up to which all edges have now been given."""
        edges = np.concatenate([self._edges, self._without_glitches(edges, end_s)])
        known_s = self._bouncing[0] if len(self._bouncing) else end_s
        first = int(not self._idle)
        falls = edges[first::2]
        # A word's last falling edge comes after 32 bits, and the next start bit after 34.
        following = np.searchsorted(falls, falls + 33 * self.bit_s, "right").tolist()
        whole = int(np.searchsorted(falls, known_s - 33 * self.bit_s))
        chosen, at = [], 0
        while at < whole:
            chosen.append(at)
            at = following[at]
        starts_s = falls[chosen]
        passed = np.searchsorted(edges, starts_s[:, None] + _MIDDLES * self.bit_s, "right")
        bits = passed % 2 == first
        values = np.packbits(bits, axis=1, bitorder="little").view("<u4").ravel()
        fall_s = falls[np.array([*chosen, at])[1:] - 1] - starts_s

        used = min(first + 2 * at, len(edges))
        self._edges = edges[used:]
        self._idle ^= used % 2 == 1
        return Words(values, starts_s, fall_s)

    def _without_glitches(self, edges: Times, end_s: float) -> Times:
        """A group of close edges becomes one edge, or none if it leaves the level as it was."""
        edges = np.concatenate([self._bouncing, edges])
        shortest_s = GLITCH_BITS * self.bit_s
        firsts = np.flatnonzero(np.diff(edges, prepend=-np.inf) >= shortest_s)
        self._bouncing = edges[:0]
        if (
            len(edges)
            and end_s - edges[-1] < shortest_s
            and (len(edges) - firsts[-1] < _LONGEST_BOUNCE)
        ):
            edges, self._bouncing, firsts = edges[: firsts[-1]], edges[firsts[-1] :], firsts[:-1]
        if len(firsts) == len(edges):
            return edges
        sizes = np.diff(firsts, append=len(edges))
        self.glitches += int((sizes // 2).sum())
        # The one edge lies where it leaves the line high for as long as the group did.
        signed = edges.copy()
        signed[1::2] *= -1
        merged = np.add.reduceat(signed, firsts) * np.where(firsts % 2, -1, 1)
        kept: Times = merged[sizes % 2 == 1]
        return kept


def header_bit_times(edges: Times) -> tuple[Times, NDArray[np.intp]]:
    """Where a frame seems to begin, at any baud rate: the length of a bit, and the first edge.

    A header follows a rest, and its 0xCE makes edges 26, 29 and 31 bits after its start.
    """
    rests_s = np.diff(edges, prepend=-np.inf)[:-30]
    starts = np.flatnonzero(rests_s > edges[4:-26] - edges[:-30])[:, None]
    middles = starts + np.arange(2, 26, 2)
    bit_s = (edges[middles] - edges[starts]) / 29
    fits = (bit_s > 0) & (rests_s[starts] > 40 * bit_s)
    for step, bits in ((-1, 26), (1, 31)):
        fits &= abs(edges[middles + step] - edges[starts] - bits * bit_s) < 0.5 * bit_s
    return bit_s[fits], np.broadcast_to(starts, fits.shape)[fits]


class BaudMeter:
    """Measures between falling edges only, so that slow rising edges do not count."""

    def __init__(self, bit_s: float) -> None:
        self._bit_s = bit_s
        self._within = np.zeros(3)  # The sums of bits², bits × seconds and seconds².
        self._across = np.zeros(2)  # Bits and seconds.

    def add(self, starts_s: Times, fall_s: Times) -> None:
        """Take in the words of one good frame."""
        bits = np.rint(fall_s / self._bit_s)
        self._within += (bits @ bits, bits @ fall_s, fall_s @ fall_s)
        self._across += (WORD_BITS * (len(starts_s) - 1), starts_s[-1] - starts_s[0])

    @property
    def baud(self) -> float | None:
        """Whole frames give the finer measure, unless the sender pauses between their words."""
        bits_bits, bits_s, s_s = self._within
        if not bits_bits:
            return None
        within_s, across_s = bits_s / bits_bits, self._across[1] / self._across[0]
        # One word's error: those of many may not cancel, as bits and samples can keep in step.
        error_s = np.sqrt(max(s_s - bits_s * within_s, 0) / bits_bits)
        paused = across_s - within_s > 2 * error_s
        return float(1 / (within_s if paused else across_s))
