"""The checker's link counts twice a second, kept in a temporary file."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from bench.analysis.scratch import Scratch
from bench.check import Checker

_EVERY_S = 0.5

Ports = dict[str, dict[str, Any]]


class LinkLog:
    def __init__(self) -> None:
        self._scratch = Scratch()
        self._sampled_s = -math.inf
        self._counts: dict[tuple[str, int], tuple[int, int]] = {}

    def close(self) -> None:
        self._scratch.close()

    def observe(self, checker: Checker) -> None:
        if checker.time_s >= self._sampled_s + _EVERY_S:
            self.sample(checker)

    def sample(self, checker: Checker) -> None:
        """`failing` is the share of the frames since the last sample that were bad or missed."""
        self._sampled_s = checker.time_s
        cells: defaultdict[str, Ports] = defaultdict(dict)
        for link in checker.links:
            frames, failed = self._counts.get((link.cell, link.port), (0, 0))
            self._counts[link.cell, link.port] = link.frames, link.failed
            share = (link.failed - failed) / (link.frames - frames) if link.frames > frames else 0
            cells[link.cell][link.port.name] = {
                "neighbour": link.neighbour or "",
                "good": link.good,
                "bad": link.bad,
                "missed": link.missed,
                "failing": min(max(share, 0), 1),
            }
        self._scratch.append(json.dumps([checker.time_s, cells]).encode())

    def samples(self) -> Iterator[tuple[float, str, Ports]]:
        for number in range(len(self._scratch)):
            time_s, cells = json.loads(self._scratch.read(number))
            yield from ((time_s, cell, ports) for cell, ports in cells.items())
