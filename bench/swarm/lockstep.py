"""Stepping paused cells together, over their real links."""

from collections.abc import Sequence

from bench.check import CellView
from bench.layout import Port
from bench.protocol import commands
from bench.swarm.session import Session


def step(session: Session, views: Sequence[CellView], count: int) -> None:
    """All latch, then all compute, so no cell can see a state from the same step."""
    by_id = {view.id: view for view in views}
    neighbours: dict[CellView, dict[Port, CellView]] = {
        view: {port: by_id[i] for port, i in view.neighbours.items() if i in by_id}
        for view in views
    }
    start = {view: (view.epoch, view.update) for view in views}
    for done in range(count):
        now = {view: (epoch, update + done) for view, (epoch, update) in start.items()}
        session.call(
            {
                view: [commands.latch({port: now[other] for port, other in beside.items()})]
                for view, beside in neighbours.items()
            }
        )
        session.call({view: [commands.compute(now[view][1] + 1)] for view in views})
