"""A swarm as a source: it runs, follows its rig, and taps the link that is being looked at."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from bench import fleet
from bench.check import Settings
from bench.devices.usb import Kind
from bench.errors import BenchError
from bench.fleet import health as fleet_health
from bench.fleet.meter import Meter
from bench.fleet.table_file import Table
from bench.program import Program
from bench.protocol import commands
from bench.rigs.base import Rig
from bench.swarm import Swarm
from bench.tui.core.census import Ownership
from bench.tui.core.follower import Follower
from bench.tui.core.observer import Observer
from bench.tui.core.pace import Pace
from bench.tui.core.senses import Senses
from bench.tui.core.snapshot import Circumstances, Focus, Health, Member, Snapshot
from bench.tui.core.traffic import End

_TURN_S = 0.05
_FOLLOW_S = 0.5
_SURVEY_S = 2.0
# A relayed cell's LEDs come this often, which is as often as the screen is painted.
_JOURNAL_S = 0.1
# After a tile is moved, its old neighbours go on naming it until their timeout.
_FLUX_S = 0.7
# Cell-seconds emulated in one go: what a job or a key may have to wait for.
_BITE = 30.0


class Live:
    """`program` is loaded into the RAM of the cells that are there at the start."""

    def __init__(
        self,
        rig: Rig,
        *,
        seed: int = 0,
        program: Program | None = None,
        speed: float = 1.0,
        relay: bool = False,
        table: Table | None = None,
        history: bool | None = None,
    ) -> None:
        self.kind, self.seed = rig.kind, seed
        self.has_tiles = rig.tiles is not None
        settings = Settings(departures_are_faults=False, moving=True)
        settings = table.demand(settings) if table else settings
        self.swarm = Swarm(rig, settings=settings, seed=seed, relay=relay, judged=False)
        self._meter = Meter(self.swarm, "monitor", history)
        self.unrecorded: str | None = None
        """Why this spell is not in the history, though it should be."""
        if self.swarm.relay:
            self.swarm.relay.shortest_interval_s = _JOURNAL_S
        self.senses = Senses(self.swarm)
        self.observer = Observer(self.swarm.checker)
        self.swarm.listen(self.observer.hear)
        self.follower = Follower(self.swarm, rig)
        self.pace = Pace(speed)
        self.names: dict[str, str] = {}
        self.recording: str | None = None
        self.blinking_until_s: dict[str, float] = {}
        self._program = program
        self._breathe: Callable[[], None] = lambda: None
        self._boards: tuple[Member, ...] = ()
        self._tapped: list[End] = []
        self._followed_s = self._surveyed_s = -math.inf
        self._advancing = self._opened = False
        self._shown_health: fleet_health.Health | None = None
        self._retired: set[str] = set()

    def open(self, breathe: Callable[[], None]) -> None:
        self._breathe = breathe
        self.swarm.before_each_poll(self._before_pump)
        self.pace.set_speed(self.pace.speed, self.swarm.now)
        try:
            self.follow()
        finally:
            self._opened = True
        if self._program and any(cell.program != self._program for cell in self.swarm.cells):
            self.swarm.load(self._program)
            self.swarm.resume()
        if self._program and self._program.seed_state is not None and self.swarm.cells:
            self.swarm.plant()

    def idle_s(self) -> float:
        if not self.swarm.virtual:
            return _TURN_S / 2  # Bytes wait in the rig, and cost less in bulk.
        if not self.pace.speed:
            return _TURN_S
        return max(0.0, _TURN_S - max(0.0, self.pace.owed_s(self.swarm.now)) / self.pace.speed)

    def advance(self, focus: Focus) -> None:
        swarm, wall_s = self.swarm, time.monotonic()
        if wall_s - self._followed_s >= _FOLLOW_S:
            self.follow()
        if wall_s - self._surveyed_s >= _SURVEY_S:
            self._surveyed_s = wall_s
            self._survey(focus)
        self._tap(focus)
        self.senses.keep_up()
        owed_s = self.pace.owed_s(swarm.now) if swarm.virtual and self.pace.speed else 0.0
        self._advancing = True
        try:
            swarm.poll(max(0.0, min(owed_s, 0.5, _BITE / max(1, len(swarm.leased)))))
        finally:
            self._advancing = False

    def follow(self) -> None:
        self._followed_s = time.monotonic()
        if self.follower.follow():
            fleet.remember(self.swarm)

    @cached_property
    def health(self) -> fleet_health.Health | None:
        """From the history as it was when first asked. That of other tiles is of no use beside
        emulated ones."""
        try:
            inventory, ids = fleet.Inventory(), {view.id for view in self.swarm.views}
            if self.has_tiles and not any(e.runs and e.id in ids for e in inventory.entries()):
                return None
            return fleet_health.assess(inventory)
        except BenchError as error:
            self.follower.notices.append(str(error))
            return None

    def snapshot(self, focus: Focus, *, fresh: bool) -> Snapshot:
        swarm, follower, now_s = self.swarm, self.follower, self.swarm.now
        in_flux = self.has_tiles and now_s - swarm.wiring_changed_s < _FLUX_S
        table = swarm.tiles.poses() if in_flux else None
        tiles = swarm.tiles.poses() if self.has_tiles and swarm.relay else {}
        ownership = Ownership(
            swarm.leased,
            follower.holders,
            follower.problems,
            self.names,
            self._boards,
            table,
            tiles,
        )
        circumstances = Circumstances(
            speed=self.pace.speed,
            actual_speed=self.pace.actual_speed,
            recording=self.recording if swarm.is_recording else None,
            injected=tuple(swarm.injected),
            blinking=frozenset(i for i, end_s in self.blinking_until_s.items() if now_s < end_s),
            downhill=self.senses.downhill,
        )
        snapshot = self.observer.snapshot(focus, ownership, circumstances, fresh=fresh)
        if focus.boards and self._opened and swarm.views:
            self._shown_health = self.health
        return replace(snapshot, fleet=self._shown_health, ready=self._opened)

    def take_notices(self) -> list[str]:
        notices, self.follower.notices = self.follower.notices, []
        return notices + self.swarm.take_notices()

    def close(self) -> None:
        try:
            self.swarm.close()
        finally:
            self.unrecorded = self._meter.keep(self.swarm.verdict)

    def _before_pump(self) -> None:
        """Inside a job, virtual time would race; hold it to the wall, but never in slow motion."""
        if self._advancing:
            return
        self._breathe()
        if self.swarm.virtual and self.pace.speed:
            ahead_s = -self.pace.owed_s(self.swarm.now, at_least=1.0)
            if ahead_s > _TURN_S:
                time.sleep(min(ahead_s / max(1.0, self.pace.speed), 0.25))

    def _survey(self, focus: Focus) -> None:
        if not self.has_tiles:
            self.names = fleet.names()
            retired = fleet.retired({view.id for view in self.swarm.views})
            self.follower.notices += [retired[i] for i in retired.keys() - self._retired]
            self._retired.update(retired)
        boards = self.swarm.boot_loader.survey().boards if focus.boards else ()
        self._boards = tuple(
            Member(
                board.chip_id or board.location,
                Health.BOOTSEL,
                self.names.get(board.chip_id or "", ""),
                address=board.address or board.location,
                note=board.problem or f"at {board.location}",
            )
            for board in boards
            if board.kind is Kind.BOOTSEL
        )

    def _tap(self, focus: Focus) -> None:
        """Compared with what the cells say, since a reboot or a lent lease ends a tap."""
        ends = self.observer.ends(focus)
        if not ends and not self._tapped:
            return
        swarm, concerned = self.swarm, {end.cell for end in ends + self._tapped}
        if ends != self._tapped:
            self.observer.forget_frames(ends)
            self._tapped = ends
        for view in swarm.views:
            if view.id in concerned and view.address in swarm.leased:
                ports = frozenset(end.port for end in ends if end.cell == view.id)
                if ports != view.status.controls.tap and not swarm.is_missing(view):
                    control = commands.control(replace(view.status.controls, tap=ports))
                    # No wait for the reply: a cell that has hung must not hold up the rest.
                    swarm.send(view, control)
