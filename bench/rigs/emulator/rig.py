"""The emulated world as a rig, and as the table that its tiles lie on."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from bench import arguments
from bench.errors import InputError
from bench.events import Arrived, Departed, Departure, Event, Moved, Placed, Received, Sent, Tick
from bench.layout import MAX_CELLS, Layout, Port, Pose
from bench.lookup import Target, aim
from bench.program import Program
from bench.protocol import HEARTBEAT, Fault, FaultKind
from bench.protocol.commands import without_keys
from bench.protocol.messages import format_id
from bench.protocol.owner import EMULATOR_OWNER, Owner
from bench.rigs.emulator.world import ROUGHNESS, World

if TYPE_CHECKING:
    from bench.boot import BootLoader
    from bench.rigs.base import Tiles

# The world runs in slices, and the cells' queues are emptied between them. Not even the busiest
# program fills a queue in the shortest; the longest is cheap, and still shows silence soon enough.
_SHORTEST_SLICE_US = 25_000
_LONGEST_SLICE_US = 250_000
_HALF_A_QUEUE_BYTES = 32 * 1024
_HEARTBEAT_US = 500_000
_MOST_JITTER_US = 100_000
_TABLE_REACH = 10_000
# From this many cells on, the rig takes the `ShortCuts`.
_MANY_CELLS = 512


class EmulatedRig:
    """`program` is in the flash of every cell, those added later included.

    Without `heartbeats`, the caller sends them. With `cables`, only that many tiles have one, the
    first in reading order. `jitter_us` makes each update up to that much late. `roughness` is as
    for `World`. The `faults` are there from the start, and no event tells of them.
    """

    kind = "emulated"
    virtual = True

    def __init__(
        self,
        layout: Layout,
        seed: int = 0,
        program: Program | None = None,
        *,
        heartbeats: bool = True,
        cables: int | None = None,
        jitter_us: int = 0,
        roughness: float = ROUGHNESS,
        faults: Sequence[Fault] = (),
        owner: Owner = EMULATOR_OWNER,
    ) -> None:
        if not 0 <= seed < 2**32:
            raise InputError(f"the seed must be from 0 to {2**32 - 1}, not {seed}")
        self.world = World(seed, roughness, owner)
        self.owner = owner
        """Whose key the cells start with, and as whom a swarm on this rig signs."""
        self.world.set_jitter(arguments.whole(jitter_us, "jitter_us", 0, _MOST_JITTER_US))
        self.cables = None if cables is None else arguments.whole(cables, "cables", 1)
        self.program = program
        self._heartbeats = heartbeats
        self._random = random.Random(seed)
        self._indices: dict[str, int] = {}
        self._ids: dict[int, str] = {}
        self._poses: dict[str, Pose] = {}
        self._occupied: set[tuple[int, int]] = set()
        self._untethered: set[str] = set()
        self._off: set[str] = set()
        self._leased: set[str] = set()
        self._open: set[str] = set()
        self._events: list[Event] = []
        self._now_us = self._heartbeat_us = self._horizon_us = 0
        self._slice_us = _SHORTEST_SLICE_US
        self._ahead_us = 0
        self._upright = bool(program and program.upright)
        self._lay_out((layout.upright() if self._upright else layout).poses(seed))
        self.faults_before = [self._strike_before(fault) for fault in faults]
        """The `faults`, with their targets."""

    @property
    def tiles(self) -> Tiles:
        return self

    @cached_property
    def boot_loader(self) -> BootLoader:
        from bench.rigs.emulator.boot import EmulatedBootLoader

        return EmulatedBootLoader(self)

    def now(self) -> float:
        return self._now_us / 1e6

    def addresses(self) -> list[str]:
        return [cell_id for cell_id in self._indices if self._reachable(cell_id)]

    def acquire(self, addresses: Sequence[str], timeout_s: float = 0.0) -> None:
        self._leased.update(addresses)
        self._reconnect(addresses, Departure.UNPLUGGED)

    def release(self, addresses: Sequence[str]) -> None:
        self._leased.difference_update(addresses)
        self._reconnect(addresses, Departure.RELEASED)

    def watch(self, addresses: Sequence[str]) -> None:
        """Nobody else can hold these cells, so there is nothing to share."""

    def holder(self, address: str) -> str | None:
        return None

    def wanted(self, address: str) -> bool:
        return False

    def send(self, address: str, data: bytes) -> None:
        if address in self._open:
            self.world.write(self._indices[address], data)
            self._events.append(Sent(self.now(), address, without_keys(data)))

    def poll(self, timeout_s: float) -> list[Event]:
        events, self._events = self._events, []
        if events:  # After a command or an arrival, a cell may have much more to say.
            self._slice_us = _SHORTEST_SLICE_US
        end_us = self._now_us + round(timeout_s * 1e6)
        slices = []
        while True:
            if not (step_us := self._ahead_us):
                step_us = min(self._slice_us, end_us - self._now_us)
                self._advance(step_us, wait=True)
            self._ahead_us = 0
            self._now_us += step_us
            drained = self.world.drain()
            self._pace(step_us, max((len(data) for _, data, _ in drained), default=0))
            slices.append((self.now(), drained))
            if self._now_us >= end_us:
                break
        if self._now_us + self._slice_us <= self._horizon_us:
            self._ahead_us = self._slice_us
            self._advance(self._ahead_us, wait=False)
        for now_s, drained in slices:  # Only now, so that the world need not wait for it.
            events += [
                Received(now_s, self._ids[index], data, stamp_us / 1e6)
                for index, data, stamp_us in drained
            ]
            events.append(Tick(now_s))
        return events

    def run_ahead_until(self, time_s: float) -> None:
        """A large world runs one slice ahead, on another core."""
        if len(self._open) >= _MANY_CELLS:
            self._horizon_us = max(self._horizon_us, round(time_s * 1e6))

    def preload(self, addresses: Sequence[str], program: Program) -> bool:
        """Only all cells of a large world take it so, and only before any time has passed."""
        everyone = len(set(addresses)) == len(self._indices) >= _MANY_CELLS
        return everyone and self._now_us == 0 and self.world.load_paused(program.data)

    def close(self) -> None:
        self.release(sorted(self._leased))

    def poses(self) -> dict[str, Pose]:
        return dict(self._poses)

    def add(self, x: int, y: int, turn: int | None = None, *, tethered: bool | None = None) -> str:
        if len(self._indices) >= MAX_CELLS:
            raise InputError(f"the emulator takes at most {MAX_CELLS:,} cells")
        x, y = arguments.whole(x, "x"), arguments.whole(y, "y")
        self._check_free(x, y)
        if turn is None:
            turn = 0 if self._upright else self._random.randrange(4)
        pose = Pose(x, y, arguments.whole(turn, "turn") % 4)
        index = self.world.add(pose.x, pose.y, pose.turn)
        if self.program:
            self.world.install(index, self.program.data)
        tethered = self.cables is None if tethered is None else tethered
        cell_id = self._note_cell(index, self.world.cell_id(index), pose, tethered=tethered)
        self._events.append(Moved(self.now(), cell_id))
        return cell_id

    def move(self, cell_id: str, x: int, y: int) -> None:
        index, old = self.index_of(cell_id), self._poses[cell_id.upper()]
        x, y = arguments.whole(x, "x"), arguments.whole(y, "y")
        if (x, y) != (old.x, old.y):
            self._check_free(x, y)
            self.world.place(index, x, y, old.turn)
            self._note_pose(self._ids[index], Pose(x, y, old.turn))
            self._events.append(Moved(self.now(), self._ids[index]))

    def turn(self, cell_id: str, quarter_turns: int = 1) -> None:
        index, old = self.index_of(cell_id), self._poses[cell_id.upper()]
        pose = replace(old, turn=(old.turn + arguments.whole(quarter_turns, "quarter_turns")) % 4)
        self.world.place(index, pose.x, pose.y, pose.turn)
        self._note_pose(self._ids[index], pose)
        self._events.append(Moved(self.now(), self._ids[index]))

    def remove(self, cell_id: str) -> None:
        index = self.index_of(cell_id)
        cell_id = self._ids[index]
        self.tether(cell_id, False)
        self.world.remove(index)
        pose = self._poses.pop(cell_id)
        self._occupied.remove((pose.x, pose.y))
        self._events.append(Moved(self.now(), cell_id, removed=True))
        self._untethered.remove(cell_id)
        del self._indices[cell_id], self._ids[index]

    def tether(self, cell_id: str, tethered: bool = True) -> None:
        cell_id = self._ids[self.index_of(cell_id)]
        (self._untethered.discard if tethered else self._untethered.add)(cell_id)
        self._reconnect([cell_id], Departure.RELEASED)
        self._events.append(Moved(self.now(), cell_id))

    def inject(self, fault: Fault) -> None:
        index = self.index_of(fault.cell or "")
        self._slice_us = _SHORTEST_SLICE_US  # A restart may bring a busier program.
        if fault.kind is FaultKind.UNPLUG:
            self._untethered.add(self._ids[index])
            self._reconnect([self._ids[index]], Departure.UNPLUGGED)
        else:
            self.world.inject(fault.kind.value, index, fault.port or 0, fault.rate)

    def heal(self) -> None:
        self.world.heal()

    @contextmanager
    def unannounced(self) -> Iterator[None]:
        """Of what is done to the tiles meanwhile, events tell only what a USB bus would."""
        first = len(self._events)
        try:
            yield
        finally:
            self._events[first:] = [
                event for event in self._events[first:] if isinstance(event, Arrived | Departed)
            ]

    def index_of(self, cell_id: str) -> int:
        """The cell's number in `world`."""
        arguments.of_type(cell_id, "id", str, "a cell's ID, such as `cell.id`")
        if cell_id.upper() not in self._indices:
            raise InputError(f"there is no emulated cell {cell_id}")
        return self._indices[cell_id.upper()]

    def power(self, cell_id: str, on: bool) -> None:
        """Stop or start a cell's firmware, as its boot loader does."""
        (self._off.discard if on else self._off.add)(cell_id)
        self.world.set_power(self.index_of(cell_id), on)
        self._reconnect([cell_id], Departure.UNPLUGGED)

    def _lay_out(self, poses: Sequence[Pose]) -> None:
        for pose in poses:
            self._check_free(pose.x, pose.y)
        for (index, chip_id), pose in zip(self.world.add_all(poses).items(), poses, strict=True):
            tethered = self.cables is None or index < self.cables
            self._note_cell(index, chip_id, pose, tethered=tethered)
        if self.program:
            self.world.install_all(self.program.data)

    def _strike_before(self, given: Fault) -> Fault:
        targets, runs = [], bool(self.program)
        for i, pose in self._poses.items():
            links = [port for port in Port if pose.beyond(port) in self._occupied]
            targets.append(Target(i, (pose.x, pose.y), links, self._reachable(i), runs))
        fault = aim(given.from_the_start(), targets, self._random)
        if fault.kind is FaultKind.FLIP:  # It has switched itself off long since.
            self.power(fault.cell or "", False)
        else:
            self.inject(fault)
        if not self.addresses():
            raise InputError(f"fault {given}: it would leave no cell with a cable")
        return fault

    def _advance(self, step_us: int, *, wait: bool) -> None:
        if self._heartbeats and self._now_us - self._heartbeat_us >= _HEARTBEAT_US:
            self._heartbeat_us = self._now_us
            self.world.broadcast(HEARTBEAT)
        self.world.advance(step_us, wait=wait)

    def _pace(self, step_us: int, most_bytes: int) -> None:
        """Lengthen the slice, but only so far that the busiest cell half fills its queue."""
        if step_us >= _SHORTEST_SLICE_US:
            fitting_us = step_us * _HALF_A_QUEUE_BYTES // max(most_bytes, 1)
            wanted_us = min(fitting_us, 2 * self._slice_us, _LONGEST_SLICE_US)
            self._slice_us = max(wanted_us, _SHORTEST_SLICE_US)

    def _reachable(self, cell_id: str) -> bool:
        return cell_id in self._indices and not (
            cell_id in self._untethered or cell_id in self._off
        )

    def _reconnect(self, cell_ids: Sequence[str], cause: Departure) -> None:
        """Open or close each cell's stream, whichever its lease, cable and power now call for."""
        changes: dict[bool, list[int]] = {}
        for cell_id in cell_ids:
            should_be_open = cell_id in self._leased and self._reachable(cell_id)
            if should_be_open == (cell_id in self._open):
                continue
            changes.setdefault(should_be_open, []).append(self._indices[cell_id])
            if should_be_open:
                self._open.add(cell_id)
                self._events.append(Arrived(self.now(), cell_id))
            else:
                self._open.remove(cell_id)
                self._events.append(Departed(self.now(), cell_id, cause))
        for connected, indices in changes.items():
            self.world.set_hosts(indices, connected)

    def _check_free(self, x: int, y: int) -> None:
        if max(abs(x), abs(y)) > _TABLE_REACH:
            raise InputError(f"({x}, {y}) is off the table, which ends at ±{_TABLE_REACH:,}")
        if (x, y) in self._occupied:
            raise InputError(f"a tile lies at ({x}, {y}) already")

    def _note_cell(self, index: int, chip_id: int, pose: Pose, *, tethered: bool) -> str:
        cell_id = self._ids[index] = format_id(chip_id)
        self._indices[cell_id] = index
        if not tethered:
            self._untethered.add(cell_id)
        self._note_pose(cell_id, pose)
        return cell_id

    def _note_pose(self, cell_id: str, pose: Pose) -> None:
        if old := self._poses.get(cell_id):
            self._occupied.remove((old.x, old.y))
        self._occupied.add((pose.x, pose.y))
        self._poses[cell_id] = pose
        self._events.append(Placed(self.now(), cell_id, pose))
