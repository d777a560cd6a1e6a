"""A run as scenes: one moment of it, or evenly spaced frames."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator

import numpy as np

from bench.analysis.run import Run
from bench.analysis.updates import Rows, last_of_each
from bench.picture import Extent, Scene
from bench.picture.scene import with_missing
from bench.protocol.messages import LED_BYTES

# A flash may last a single update, and must not fall between two frames. So a frame shows each
# cell's brightest update since the frame before, looking back no further than this.
_EXPOSURE_S = 0.2


class Lights:
    """What each cell last showed, and with which program."""

    def __init__(self, run: Run, latest: Iterable[Rows]) -> None:
        self._run = run
        count = len(run.updates.ids)
        self._numbers = {cell_id: number for number, cell_id in enumerate(run.updates.ids)}
        # The last row stands for cells that never reported.
        self._times_s = np.full(count + 1, -np.inf)
        self._leds = np.zeros((count + 1, LED_BYTES), np.uint8)
        self._program_ids = np.zeros(count + 1, np.uint32)
        self._peak_leds, self._peaks = self._leds.copy(), np.full(count + 1, -1)
        for rows in latest:
            self._take(rows)

    def advance(self, after_s: float, until_s: float) -> None:
        self._peaks[:] = -1
        for rows in self._run.updates.between(after_s, until_s):
            self._take(rows)
            brightness = rows.reports["leds"].max(axis=1).astype(int)
            brightness[rows.times_s <= until_s - _EXPOSURE_S] = -1
            best = last_of_each(rows.cells, rows.times_s, brightness)
            best = best[brightness[best] >= self._peaks[rows.cells[best]]]
            self._peaks[rows.cells[best]] = brightness[best]
            self._peak_leds[rows.cells[best]] = rows.reports["leds"][best]

    def scene(self, time_s: float) -> Scene:
        run, programs = self._run, self._run.checker.programs
        findings = run.findings[: bisect_right(run.findings, time_s, key=lambda f: f.time_s)]
        faces = with_missing(run.places.at(time_s), findings, lambda i: run.places.pose(i, time_s))
        cells = [self._numbers.get(face.id, -1) if face.watched else -1 for face in faces]
        leds = np.where(self._peaks[cells, None] < 0, self._leds[cells], self._peak_leds[cells])
        names = {programs[i].name for i in set(self._program_ids[cells].tolist()) if i in programs}
        return Scene(time_s, faces, leds, sorted(names), findings)

    def _take(self, rows: Rows) -> None:
        last = last_of_each(rows.cells, rows.times_s)
        last = last[rows.times_s[last] >= self._times_s[rows.cells[last]]]
        cells = rows.cells[last]
        self._times_s[cells] = rows.times_s[last]
        self._leds[cells] = rows.reports["leds"][last]
        self._program_ids[cells] = rows.reports["program_id"][last]


class Film:
    """Frames `step_s` apart, the last of them at the end. An open start is the first update."""

    def __init__(self, run: Run, span: tuple[float, float], step_s: float) -> None:
        self._run = run
        self._step_s = step_s
        self.end_s = min(span[1], run.end_s)
        first_s = run.updates.begun_s.min(initial=np.inf)
        natural_s = max(float(first_s), run.start_s) if first_s <= self.end_s else run.start_s
        self.start_s = max(span[0], 0.0) if math.isfinite(span[0]) else natural_s
        steps = (self.end_s - self.start_s) / step_s
        self.count = 1 + math.ceil(min(max(steps - 1e-6, 0), 1e15))

    def extent(self) -> Extent:
        """Every place that a frame may show, with those of cells that had gone by the start."""
        places = self._run.places
        findings = [finding for finding in self._run.findings if finding.time_s <= self.end_s]
        outlines = with_missing((), findings, lambda i: places.pose(i, self.start_s))
        poses = places.all_between(self.start_s, self.end_s)
        return Extent.around([*poses, *(face.pose for face in outlines)])

    def scenes(self) -> Iterator[Scene]:
        lights, before_s = Lights(self._run, self._run.updates.latest(self.start_s)), self.start_s
        for number in range(self.count):
            last = number == self.count - 1
            time_s = self.end_s if last else self.start_s + number * self._step_s
            lights.advance(before_s, time_s)
            yield lights.scene(time_s)
            before_s = time_s
