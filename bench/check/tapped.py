"""Good state frames from the tap, queued as bytes and handed on in bulk, as record arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.check.batch import Indices
from bench.protocol.link import frame_dtype, state_size_of


class TappedBatch(NamedTuple):
    """Frames of one state size. The other columns say where and when each was seen."""

    frames: NDArray[np.void]
    slots: Indices
    ports: Indices
    directions: Indices
    updates: NDArray[np.uint32]
    times_s: NDArray[np.float64]


class TappedQueue:
    """There are up to eight frames for each report, so the caller appends to the lists itself."""

    def __init__(self) -> None:
        self.frames: list[bytes] = []
        self.taps: list[int] = []
        """For each frame, its port plus 256 times its direction."""
        self._marks: list[float] = []

    def mark(self, slot: int, update: int, time_s: float) -> None:
        """The frames that follow were seen by this cell, after this update."""
        self._marks += len(self.frames), slot, update, time_s

    def drain(self) -> Iterator[TappedBatch]:
        frames, taps, marks = self.frames, self.taps, self._marks
        self.frames, self.taps, self._marks = [], [], []
        if not frames:
            return
        starts, *columns = np.array(marks, float).reshape(-1, 4).T
        counts = np.diff(starts, append=len(frames)).astype(np.intp)
        slots, updates, times_s = (column.repeat(counts) for column in columns)
        directions, ports = np.divmod(np.fromiter(taps, np.intp, len(taps)), 256)
        seen = slots.astype(np.intp), ports, directions, updates.astype(np.uint32), times_s
        lengths = set(map(len, frames))
        for length in sorted(lengths):
            rows: slice | list[int] = slice(None)
            chosen = frames
            if len(lengths) > 1:
                rows = [row for row, frame in enumerate(frames) if len(frame) == length]
                chosen = [frames[row] for row in rows]
            records = np.frombuffer(b"".join(chosen), frame_dtype(state_size_of(length)))
            yield TappedBatch._make((records, *(column[rows] for column in seen)))
