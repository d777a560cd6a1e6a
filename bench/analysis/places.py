"""Which tiles were on the table at each time of a run, and where they lay.

Wiring tells only how tiles lie to each other, so the checker draws each map from its top left
corner, and all of it shifts when a tile leaves that corner. Here each piece of a new map is laid
where most of its tiles lay before. At the end all maps are moved as one, to agree with the last.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from bench.analysis.offsets import Seconds
from bench.check import CellView, Checker
from bench.layout import Layout, Pose
from bench.layout.wiring import Island, anchored, cornered, motion, moved
from bench.picture import Face
from bench.picture.scene import faces_of

# The map grows together while the first cells are heard, though no tile has moved.
_SURVEY_S = 2.0


class Places:
    """`observe` the whole run, then `seal`, then ask."""

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._maps: list[tuple[Face, ...]] = []
        self._known: dict[Face, Face] = {}
        self._last: dict[str, Pose] = {}
        self._motion = (0, 0, 0)
        """The turn and the shift that lead from these maps to the checker's last."""
        self._moves: defaultdict[str, list[tuple[float, Pose]]] = defaultdict(list)
        self._changes = -1

    def observe(self, checker: Checker) -> None:
        """Call after each tick, when the map is up to date."""
        if self._changes == checker.changes:
            return
        self._changes, time_s = checker.changes, checker.time_s
        faces, views = faces_of(checker), {view.id: view for view in checker.cells if view.present}
        surveying = self._maps and not checker.anchors and time_s < self._times_s[0] + _SURVEY_S
        if surveying and {face.id for face in faces} >= self._last.keys():
            time_s = self._times_s[0]
            self._times_s, self._maps, self._last = [], [], {}
        flat = [piece for piece in _pieces(checker, faces) if _is_flat(piece, views)]
        self._last |= self._lay(flat, checker.anchors)
        if flat:
            cell_id, pose = next(iter(flat[0].items()))
            self._motion = motion(self._last[cell_id], pose)
        self._last = {face.id: face.pose for face in faces} | self._last
        faces = self._placed(faces, self._last)
        if faces != self.at(np.inf):
            self._times_s.append(time_s)
            self._maps.append(faces)

    def seal(self) -> None:
        for number, (time_s, faces) in enumerate(zip(self._times_s, self._maps, strict=True)):
            poses = moved({face.id: face.pose for face in faces}, *self._motion)
            self._maps[number] = self._placed(faces, poses)
            for face in self._maps[number]:
                moves = self._moves[face.id]
                if not moves or moves[-1][1] != face.pose:
                    moves.append((time_s, face.pose))

    def at(self, time_s: float) -> tuple[Face, ...]:
        return self._maps[self._index(time_s)] if self._maps else ()

    def gone(self, time_s: float) -> set[str]:
        """The tiles that had been on the table by then, and could no longer be watched."""
        before = {cell_id for cell_id, moves in self._moves.items() if moves[0][0] <= time_s}
        return before - {face.id for face in self.at(time_s) if face.watched}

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

    def _lay(self, pieces: Iterable[Island], anchors: Mapping[str, Pose]) -> dict[str, Pose]:
        poses: dict[str, Pose] = {}
        for piece in pieces:
            told = {(p.x, p.y) == (a.x, a.y) for i, p in piece.items() if (a := anchors.get(i))}
            # A piece that its anchors disagree about still holds the links of before a move.
            laid = piece if told == {True} else anchored(piece, self._last) or piece
            taken = {(pose.x, pose.y) for pose in poses.values()}
            if not told and any((pose.x, pose.y) in taken for pose in laid.values()):
                laid = cornered(laid, max(x for x, _ in taken) + 2)
            poses |= laid
        return poses

    def _placed(self, faces: Iterable[Face], poses: Mapping[str, Pose]) -> tuple[Face, ...]:
        placed = (Face(face.id, poses[face.id], face.watched) for face in faces)
        return tuple(self._known.setdefault(face, face) for face in placed)


def _pieces(checker: Checker, faces: Iterable[Face]) -> list[Island]:
    """The groups of joined tiles, the largest first."""
    numbers = {view.id: view.island for view in checker.cells}
    numbers |= {ghost.id: ghost.island for ghost in checker.ghosts}
    pieces: defaultdict[int, Island] = defaultdict(dict)
    for face in faces:
        pieces[numbers[face.id]][face.id] = face.pose
    return sorted(pieces.values(), key=len, reverse=True)


def _is_flat(piece: Island, views: Mapping[str, CellView]) -> bool:
    """A tile that was moved quickly has its old links beside its new ones: no map shows both."""
    return all(
        pose.beyond(port) == (piece[other].x, piece[other].y)
        for cell_id, pose in piece.items()
        if cell_id in views
        for port, other in views[cell_id].neighbours.items()
        if other in piece and other != cell_id
    )
