"""Decoders for a probed pin, written from the link protocol and the WS2812B's timing limits."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

Edges = list[tuple[float, int | None]]

BIT_NS = 1e9 / 115_200
WORD_BITS = 34
LATCH_NS = 280_000


@dataclass(frozen=True)
class Burst:
    """Words that follow each other without a pause."""

    words: list[int]
    start_ns: float
    bit_ns: float

    @property
    def end_ns(self) -> float:
        return self.start_ns + len(self.words) * WORD_BITS * self.bit_ns


def uart_bursts(edges: Edges) -> list[Burst]:
    """The whole bursts on a link's line. The first and the last may be cut, and are left out."""
    groups: list[Edges] = [[]]
    for (before_ns, level), edge in pairwise(edges):
        if level == 1 and edge[0] - before_ns > 1.5 * WORD_BITS * BIT_NS:
            groups.append([])
        groups[-1].append(edge)
    return [_burst(group) for group in groups[1:-1]]


def _burst(edges: Edges) -> Burst:
    times = [time_ns for time_ns, _ in edges]
    words, starts = [], []
    start = 0
    while start < len(edges):
        start_ns = times[start]
        places = [bisect_right(times, start_ns + (bit + 0.5) * BIT_NS) for bit in range(WORD_BITS)]
        first, *data, last = (edges[place - 1][1] for place in places)
        assert (first, last) == (0, 1), f"no start or stop bit in the word at {start_ns} ns"
        for time_ns in times[start : places[-1]]:
            bits = (time_ns - start_ns) / BIT_NS
            assert abs(bits - round(bits)) < 0.25, f"the edge at {time_ns} ns is off the bit grid"
        words.append(sum(level << bit for bit, level in enumerate(data)))
        starts.append(start_ns)
        start = places[-1]
    return Burst(words, starts[0], (starts[-1] - starts[0]) / (len(words) - 1) / WORD_BITS)


def led_pictures(edges: Edges) -> list[bytes]:
    """The red, green and blue of each LED of the chain, for each picture that was latched."""
    changes = edges[1:]  # The probe may have been set in mid-pulse.
    pulses = [(rise, fall - rise) for (rise, level), (fall, _) in pairwise(changes) if level == 1]
    runs: list[str] = []
    last_ns = None
    for rise_ns, high_ns in pulses:
        if last_ns is None or rise_ns - last_ns > LATCH_NS:
            runs.append("")
        else:
            assert abs(rise_ns - last_ns - 1250) < 50, f"a bit lasts {rise_ns - last_ns} ns"
        assert 250 <= high_ns <= 550 or 650 <= high_ns <= 950, f"a pulse of {high_ns} ns"
        runs[-1] += "1" if high_ns > 600 else "0"
        last_ns = rise_ns
    assert all(len(run) == 600 for run in runs[1:-1]), "a picture is not 25 LEDs long"
    pictures = []
    for run in (run for run in runs if len(run) == 600):
        grb = int(run, 2).to_bytes(75)
        pictures.append(bytes(grb[led + colour] for led in range(0, 75, 3) for colour in (1, 0, 2)))
    return pictures
