"""Good state frames from the tap, queued as bytes and handed on in bulk, as record arrays."""

from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.check.reports.batch import Indices
from bench.protocol.link import frame_dtype, state_size_of


class TappedBatch(NamedTuple):
    """Frames of one state size. The other columns say where and when each was seen."""

    frames: NDArray[np.void]
    slots: Indices
    ports: Indices
    directions: Indices
    updates: NDArray[np.uint32]
    times_s: NDArray[np.float64]


def label_of(port: int, direction: int, frame_bytes: int) -> int:
    return frame_bytes << 3 | direction << 2 | port


class TappedQueue:
    """There are up to eight frames for each report, so the caller adds to the arrays itself."""

    def __init__(self) -> None:
        self.frames = bytearray()
        self.labels = array("H")
        """The `label_of` each frame."""
        self._marks: list[float] = []

    def __bool__(self) -> bool:
        return bool(self.frames)

    def mark(self, slot: int, update: int, time_s: float) -> None:
        """The frames that follow were seen by this cell, after this update."""
        self._marks += len(self.labels), slot, update, time_s

    def drain(self) -> Iterator[TappedBatch]:
        data, labels, marks = self.frames, np.array(self.labels, np.intp), self._marks
        self.frames, self.labels, self._marks = bytearray(), array("H"), []
        if not data:
            return
        starts, slots, updates, times_s = np.array(marks, float).reshape(-1, 4).T
        counts = np.diff(starts, append=len(labels)).astype(np.intp)
        seen = (
            slots.astype(np.intp).repeat(counts),
            labels & 3,
            labels >> 2 & 1,
            updates.astype(np.uint32).repeat(counts),
            times_s.repeat(counts),
        )
        lengths = labels >> 3
        if not np.ptp(lengths):
            yield TappedBatch(_records(data, int(lengths[0])), *seen)
            return
        for length in np.unique(lengths).tolist():
            rows = lengths == length
            chosen = np.frombuffer(data, np.uint8)[rows.repeat(lengths)].tobytes()
            yield TappedBatch._make((_records(chosen, length), *(column[rows] for column in seen)))


def _records(data: bytes | bytearray, length: int) -> NDArray[np.void]:
    return np.frombuffer(data, frame_dtype(state_size_of(length)))
