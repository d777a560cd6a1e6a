"""Returns cells to the image that they had before. It goes one way, so a second run is harmless."""

from collections.abc import Mapping

from bench.check import CellView
from bench.flash.ledger import Ledger, in_words
from bench.flash.restarts import PATIENCE_S, Restarts
from bench.flash.rows import Stage
from bench.protocol import update
from bench.protocol.update import Idle, Slots
from bench.swarm import Swarm


def plan(slots: Mapping[CellView, Slots]) -> dict[CellView, tuple[Stage, str]]:
    """A cell stays where it is if it runs a build that the others return to.

    It has missed the roll-out that is being undone, or an earlier run has returned it already.
    """
    plans: dict[CellView, tuple[Stage, str]] = {}
    returned_to = set()
    able_first = sorted(
        slots, key=lambda v: (slots[v].idle is not Idle.EARLIER, -slots[v].generation)
    )
    for view in able_first:
        running, earlier = in_words(view.firmware), _earlier(slots[view])
        if running in returned_to and not slots[view].on_trial:
            plans[view] = Stage.CURRENT, running
        elif slots[view].idle is Idle.EARLIER:
            plans[view] = Stage.PLANNED, f"{running}: go back to {earlier}"
            returned_to |= {earlier} - {running}
        else:
            plans[view] = Stage.FAILED, f"it holds no earlier image, and stays on {running}"
    return plans


def run(swarm: Swarm, slots: Mapping[CellView, Slots], ledger: Ledger) -> None:
    """`slots` has the cells that are to go back."""
    restarts, views = Restarts(swarm), list(slots)
    ledger.show(views, Stage.REBOOTING)
    for view in views:
        ledger.begin(view)
    boots = {view: view.status.boot for view in views}
    restarts.end_trials([view for view in views if slots[view].on_trial])
    restarts.wait(0.2)
    errors = restarts.order([v for v in views if not slots[v].on_trial], update.roll_back)
    told = [view for view in views if view not in errors]
    restarts.wait(PATIENCE_S, lambda: all(view.status.boot != boots[view] for view in told))
    away = restarts.call_roll(told, 0.0)
    for view in views:
        running = in_words(view.firmware)
        if view in errors:
            ledger.finish(view, ok=False, detail=f"it was not rolled back: {errors[view]}")
        elif view in away:
            ledger.finish(view, ok=False, detail="it did not come back; run it again to finish")
        elif running != _earlier(slots[view]):
            ledger.finish(view, ok=False, detail=f"it still runs {running}; run it again to finish")
        else:
            ledger.finish(view, ok=True, detail=f"back on {running}")


def _earlier(slots: Slots) -> str:
    return f"{slots.idle_version} {slots.idle_build_id}"
