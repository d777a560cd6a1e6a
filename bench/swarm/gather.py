"""Attaching every cell that can be had, for commands that go on without the others."""

import contextlib
from dataclasses import dataclass

from bench.errors import BenchError
from bench.swarm.swarm import Swarm


@dataclass(frozen=True)
class LeftOut:
    address: str
    leased: bool
    """Whether that is because somebody else holds it."""
    reason: str


def attach_free(swarm: Swarm) -> list[LeftOut]:
    """Attach what can be attached, and describe the rest."""
    holders = {address: swarm.rig.holder(address) for address in swarm.rig.addresses()}
    free = [address for address, holder in holders.items() if holder is None]
    left_out = [LeftOut(a, True, f"held by {holder}") for a, holder in holders.items() if holder]
    with contextlib.suppress(BenchError):
        swarm.attach(free)
        return left_out
    # One of them is in trouble, which must not hide the others.
    for address in free:
        try:
            swarm.attach([address])
        except BenchError as error:
            left_out.append(LeftOut(address, False, str(error)))
    return left_out
