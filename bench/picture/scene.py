"""What a picture shows: tiles, their LEDs, and what has been found so far."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bench.check import Checker, Finding
from bench.layout import Pose
from bench.protocol.messages import LED_BYTES


@dataclass(frozen=True)
class Face:
    """One tile. Unless it is `watched`, nothing is known of its LEDs."""

    id: str
    pose: Pose
    watched: bool


@dataclass(frozen=True)
class Extent:
    """A rectangle of places."""

    left: int
    top: int
    columns: int
    rows: int

    @classmethod
    def around(cls, poses: Iterable[Pose]) -> Self:
        xs, ys = zip(*([(pose.x, pose.y) for pose in poses] or [(0, 0)]), strict=True)
        return cls(min(xs), min(ys), max(xs) - min(xs) + 1, max(ys) - min(ys) + 1)


@dataclass(frozen=True)
class Scene:
    time_s: float
    faces: tuple[Face, ...]
    leds: NDArray[np.uint8]
    """For each face, 75 bytes in the cell's own frame."""
    programs: Sequence[str]
    findings: Sequence[Finding]

    @classmethod
    def now(cls, checker: Checker) -> Self:
        findings, views = checker.findings, {view.id: view for view in checker.cells}
        faces = with_missing(faces_of(checker), findings, lambda cell_id: views[cell_id].pose)
        leds = np.zeros((len(faces), LED_BYTES), np.uint8)
        for row, face in enumerate(faces):
            if face.watched:
                leds[row] = views[face.id].leds.ravel()
        names = {view.program.name for view in views.values() if view.present and view.program}
        return cls(checker.time_s, faces, leds, sorted(names), findings)


def faces_of(checker: Checker) -> tuple[Face, ...]:
    """The tiles that are known to be on the table."""
    cells = [Face(view.id, view.pose, True) for view in checker.cells if view.present]
    return *cells, *(Face(g.id, Pose(*g.position, g.turn), False) for g in checker.ghosts)


def with_missing(
    faces: tuple[Face, ...], findings: Iterable[Finding], last_pose: Callable[[str], Pose]
) -> tuple[Face, ...]:
    """Under these tiles, the outlines of cells that have a finding and have gone."""
    gone = {finding.cell for finding in findings if finding.cell} - {face.id for face in faces}
    outlines = []
    for cell_id in sorted(gone):
        with contextlib.suppress(KeyError):  # It was never on the map.
            outlines.append(Face(cell_id, last_pose(cell_id), False))
    return *outlines, *faces
