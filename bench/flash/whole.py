"""A whole run in one call, for front ends that ask nothing in between."""

from collections.abc import Callable, Sequence

from bench.flash.image import Image
from bench.flash.relayed import RelayFlasher
from bench.flash.rows import Order, Row
from bench.flash.run import Flasher, require_targets
from bench.program import Program
from bench.swarm import Swarm


def flash(
    swarm: Swarm,
    *,
    firmware: Image | None = None,
    program: Program | None = None,
    cells: Sequence[str] = (),
    force: bool = False,
    rollback: bool = False,
    on_update: Callable[[Row], None] | None = None,
) -> list[Row]:
    """Flash and verify the boards of a swarm's rig, or those named, without asking.

    A board's failure is in its row. Call it on the swarm's thread.
    """
    order = Order(firmware, program, tuple(cells), force, rollback=rollback)
    with (RelayFlasher if swarm.relay or rollback else Flasher)(swarm, order, on_update) as flasher:
        require_targets(flasher.plan())
        return flasher.run()
