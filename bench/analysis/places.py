"""Where the tiles lay at each time of a run, as the checker's map had it."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bench.analysis.offsets import Seconds
from bench.check import Checker
from bench.layout import Layout, Pose
from bench.picture import Face
from bench.picture.scene import faces_of

# A map that nothing anchors shifts while the first cells are heard, though no tile has moved.
_SURVEY_S = 2.0


class Places:
    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._maps: list[tuple[Face, ...]] = []
        self._known: dict[Face, Face] = {}
        self._moves: defaultdict[str, list[tuple[float, Pose]]] = defaultdict(list)
        self._changes = -1

    def observe(self, checker: Checker) -> None:
        """Call after each tick, when the map is up to date."""
        if self._changes == checker.changes:
            return
        self._changes, time_s = checker.changes, checker.time_s
        faces = tuple(self._known.setdefault(face, face) for face in faces_of(checker))
        if faces == self.at(np.inf):
            return
        if self._maps and not checker.anchors and time_s < self._times_s[0] + _SURVEY_S:
            time_s = self._times_s.pop()
            self._maps.pop()
            for face in faces:
                self._moves.pop(face.id, None)
        self._times_s.append(time_s)
        self._maps.append(faces)
        for face in faces:
            moves = self._moves[face.id]
            if not moves or moves[-1][1] != face.pose:
                moves.append((time_s, face.pose))

    def at(self, time_s: float) -> tuple[Face, ...]:
        return self._maps[self._index(time_s)] if self._maps else ()

    def pose(self, cell_id: str, time_s: float) -> Pose:
        """Where it lay, or was last seen. A `KeyError` if it was never on the map."""
        if cell_id not in self._moves:
            raise KeyError(cell_id)
        moves = self._moves[cell_id]
        return moves[max(0, bisect_right(moves, time_s, key=lambda move: move[0]) - 1)][1]

    def poses(self, cell_id: str, times_s: Seconds) -> NDArray[np.int32]:
        """A row of x, y and turn for each time."""
        moves = self._moves.get(cell_id) or [(0.0, Pose(0, 0))]
        numbers = np.searchsorted([since_s for since_s, _ in moves[1:]], times_s, side="right")
        return np.array([(pose.x, pose.y, pose.turn) for _, pose in moves], np.int32)[numbers]

    def all_between(self, start_s: float, end_s: float) -> Iterator[Pose]:
        for faces in self._maps[self._index(start_s) : self._index(end_s) + 1]:
            yield from (face.pose for face in faces)

    def last_layout(self) -> Layout | None:
        faces = next((faces for faces in reversed(self._maps) if faces), ())
        poses = {(face.pose.x, face.pose.y): face.pose for face in faces}
        return Layout.of(poses.values()) if poses else None

    def _index(self, time_s: float) -> int:
        return max(0, bisect_right(self._times_s, time_s) - 1)
