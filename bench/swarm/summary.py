"""A swarm at a glance: as one array, one line, or a picture."""

from collections.abc import Sequence

import numpy as np

from bench.check import CellView, Checker
from bench.picture import Scene
from bench.protocol.messages import Floats
from bench.text import counted, printable


def states(views: Sequence[CellView]) -> Floats:
    """A row for each cell. Smaller states are padded with NaN."""
    each = [view.state for view in views]
    stacked = np.full((len(each), max(map(len, each), default=0)), np.nan, np.float32)
    for row, state in zip(stacked, each, strict=True):
        row[: len(state)] = state
    return stacked


def line(checker: Checker, rig_kind: str, *, closed: bool) -> str:
    views = [view for view in checker.cells if view.present]
    names = {printable(view.program.name) if view.program else "no program" for view in views}
    paused = sum(view.status.paused for view in views)
    parts = [
        f"{counted(len(views), 'cell')} ({rig_kind})",
        *sorted(names),
        *(["closed"] if closed else [f"{paused} paused"] if paused else []),
        f"at {checker.time_s:.1f} s",
        f"{counted(checker.totals.checked, 'update')} checked",
        counted(len(checker.findings), "finding"),
    ]
    return f"<Swarm of {', '.join(parts)}>"


def picture(checker: Checker) -> bytes | None:
    from bench.picture.painter import for_notebook

    return for_notebook(Scene.now(checker))
