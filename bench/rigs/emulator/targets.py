"""Choosing the target of a fault that is there before the bench connects, from the table itself."""

import random
from collections.abc import Collection, Mapping
from dataclasses import replace

from bench.errors import InputError
from bench.layout import Port, Pose
from bench.protocol import Fault, FaultKind


def aim(
    fault: Fault, poses: Mapping[str, Pose], cabled: Collection[str], rng: random.Random
) -> Fault:
    """The fault with a cell's whole ID, and a port if it needs one."""
    candidates = [_named(fault, poses)] if fault.cell else list(poses)
    if fault.kind is FaultKind.UNPLUG:
        candidates = [cell_id for cell_id in candidates if cell_id in cabled]
        if not candidates:
            raise InputError(f"fault {fault}: there is no cable to pull")
    if not fault.kind.on_link:
        return replace(fault, cell=rng.choice(candidates))
    taken = {(pose.x, pose.y) for pose in poses.values()}
    ends = [
        (cell_id, port)
        for cell_id in candidates
        for port in Port
        if fault.port in (None, port) and poses[cell_id].beyond(port) in taken
    ]
    if not ends:
        raise InputError(f"fault {fault}: no link between two cells is there to strike")
    cell_id, port = rng.choice(ends)
    return replace(fault, cell=cell_id, port=port)


def _named(fault: Fault, poses: Mapping[str, Pose]) -> str:
    wanted = (fault.cell or "").replace(" ", "").upper()
    found = [i for i, pose in poses.items() if i.endswith(wanted) or wanted == f"{pose.x},{pose.y}"]
    if len(found) != 1:
        problem = "fits several cells" if found else "is none of the cells"
        raise InputError(f"fault {fault}: {fault.cell!r} {problem}")
    return found[0]
