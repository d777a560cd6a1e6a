"""What an operator can do to a live swarm. Each runs on the worker's thread.

Cells are named by ID. What an action returns is a line for the user.
"""

import random
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from pathlib import Path

from bench import fleet
from bench.check import Finding
from bench.errors import BenchError, CellError, InputError
from bench.flash import Row, emulated_image, flash, load_image
from bench.fleet import hands_on, table_map
from bench.layout import Port
from bench.program import Program
from bench.protocol import Fault, FaultKind
from bench.swarm import Cell
from bench.text import counted
from bench.tui.core.live import Live

Ids = Collection[str]

_BLINK_S = 3.0
# Findings go on for a moment after their cause has ended.
_AFTERMATH_S = 1.0
_RELAYED_AFTERMATH_S = 3.0
_JOINING_S = 4.0
# Faults that always show, whatever the cell is computing.
_SURPRISES = (FaultKind.NOISE, FaultKind.DROP, FaultKind.ONEWAY, FaultKind.UPSET, FaultKind.FREEZE)


class Actions:
    def __init__(self, live: Live) -> None:
        self._live = live
        self._swarm = live.swarm
        self._random = random.Random(live.seed)
        self._healed = 0
        self._newcomers: set[str] = set()

    def pause_or_resume(self, ids: Ids) -> None:
        """Resumes them if all are paused."""
        cells = self._cells(ids)
        change = self._swarm.resume if all(cell.paused for cell in cells) else self._swarm.pause
        change(cells=cells)

    def step(self, ids: Ids) -> None:
        self._swarm.step(cells=self._cells(ids))

    def load(self, ids: Ids, source: str) -> str:
        program, cells = Program.load(source), self._cells(ids)
        self._swarm.load(program, cells=cells)
        if program.seed_state is not None and cells == self._swarm.cells:
            self._swarm.plant()
        self._swarm.resume(cells=cells)
        return f"Loaded {program.name} into the RAM of {counted(len(cells), 'cell')}."

    def flash(
        self, ids: Ids, firmware: str | None, program: str | None, on_row: Callable[[Row], None]
    ) -> list[Row]:
        """An empty `firmware` is the emulator's stand-in image. No `ids` means every board."""
        image = None if firmware is None else load_image(firmware) if firmware else emulated_image()
        return flash(
            self._swarm,
            firmware=image,
            program=None if program is None else Program.load(program),
            cells=sorted(ids),
            on_update=on_row,
        )

    def blink(self, ids: Ids) -> None:
        for cell in self._cells(ids):
            cell.blink(_BLINK_S)
            self._live.blinking_until_s[cell.id] = self._swarm.now + _BLINK_S

    def light(self, findings: Sequence[Finding]) -> str:
        """Light the tiles and edges that have findings, or else those that the history blames."""
        lights = table_map.to_light(table_map.spots_of(self._swarm.checker, findings))
        if not lights and (health := self._live.health):
            lights = {tile.cell: frozenset() for tile in health.tiles if tile.needs_care}
            for edge in (edge for edge in health.edges if edge.needs_care):
                lights[edge.cell] = lights.get(edge.cell, frozenset()) | {edge.port}
        if not (lit := hands_on.light(self._swarm, lights)):
            return "No tile here has a finding, or a history that says it needs care."
        self._live.blinking_until_s |= dict.fromkeys(lit, self._swarm.now + _BLINK_S)
        return f"Lit {counted(len(lit), 'tile')} for {hands_on.LIGHT_S} s. {hands_on.SIGNS}"

    def press(self, ids: Ids) -> None:
        self._live.senses.press(cell.view for cell in self._cells(ids))
        self._live.senses.keep_up()

    def plant(self, ids: Ids) -> None:
        for cell in self._cells(ids):
            self._swarm.plant(cell)

    def tilt(self, downhill: Port | None) -> None:
        self._cells(())
        self._live.senses.downhill = downhill
        self._live.senses.keep_up()

    def name(self, cell_id: str, name: str) -> None:
        """An empty name takes the old one away."""
        self._inventory.set_name(cell_id, name.strip() or None)
        self._live.names = {e.id: e.name for e in self._inventory.entries() if e.name}

    def reboot(self, ids: Ids) -> str:
        cells = self._cells(ids)
        for cell in cells:
            cell.reboot()
        return f"Rebooted {counted(len(cells), 'cell')}."

    def record(self, path: str) -> str:
        if Path(path).is_file():
            raise InputError(f"{path}: exists already; choose another name")
        self._swarm.record(path)
        self._live.recording = path
        return f"Recording to {path}."

    def stop_recording(self) -> str:
        self._swarm.stop_recording()
        return f"Saved. Watch it with: cellbench --replay {shlex.quote(self._live.recording or '')}"

    def inject(self, ids: Ids, kind: FaultKind) -> str:
        faults = [self._swarm.inject(Fault(kind, cell.id)) for cell in self._cells(ids)]
        if len(faults) > 1:
            return f"Injected {kind} into {counted(len(faults), 'cell')}."
        port, cell_id = faults[0].port, faults[0].cell or ""
        where = self._live.names.get(cell_id, cell_id[-4:])
        return f"Injected {kind} into {where}{'' if port is None else f', port {port.name}'}."

    def surprise(self) -> str:
        linked = any(cell.neighbours for cell in self._cells(()))
        kinds = [k for k in _SURPRISES if (linked if k.on_link else self._live.has_tiles)]
        self._swarm.inject(Fault(self._random.choice(kinds or [FaultKind.NOISE])))
        return "Something is wrong somewhere. Watch the map."

    def heal(self) -> str:
        """Undo the injected faults, and clear the findings."""
        swarm = self._swarm
        faults, self._healed = swarm.injected[self._healed :], len(swarm.injected)
        swarm.heal()
        on_table = swarm.tiles.poses() if self._live.has_tiles else {}
        struck = [fault for fault in faults if fault.cell in on_table and not fault.kind.on_link]
        for fault in struck:
            if fault.kind is FaultKind.UNPLUG:
                swarm.tiles.tether(fault.cell or "")
            elif fault.kind in (FaultKind.UPSET, FaultKind.FREEZE, FaultKind.FLIP):
                swarm.tiles.power(fault.cell or "", False)
                swarm.tiles.power(fault.cell or "", True)
        swarm.wait(_AFTERMATH_S)
        self._welcome({fault.cell or "" for fault in struck})
        swarm.wait(_RELAYED_AFTERMATH_S if swarm.relay else _AFTERMATH_S)
        self._live.observer.clear_findings()
        return f"Healed {counted(len(faults), 'fault')}, and cleared the findings."

    def add(self, x: int, y: int) -> None:
        cell_id = self._swarm.tiles.add(x, y)
        self._live.follow()
        self._welcome({cell_id})

    def move(self, ids: Ids, dx: int, dy: int) -> None:
        """Shift tiles together, or none if one would land on another."""
        tiles = self._swarm.tiles
        poses = tiles.poses()
        moving = [cell_id for cell_id in ids if cell_id in poses]
        taken = {(p.x, p.y) for cell_id, p in poses.items() if cell_id not in moving}
        if any((poses[i].x + dx, poses[i].y + dy) in taken for i in moving):
            raise InputError("another tile lies there; choose an empty place")
        # The foremost goes first, and so makes room for the one behind.
        for cell_id in sorted(moving, key=lambda i: -(poses[i].x * dx + poses[i].y * dy)):
            tiles.move(cell_id, poses[cell_id].x + dx, poses[cell_id].y + dy)
        self._swarm.poll()
        self._welcome()

    def turn(self, ids: Ids, quarter_turns: int) -> None:
        for cell_id in ids:
            self._swarm.tiles.turn(cell_id, quarter_turns)
        self._swarm.poll()

    def remove(self, ids: Ids) -> None:
        for cell_id in ids:
            self._swarm.tiles.remove(cell_id)
        self._swarm.poll()

    def plug_or_unplug(self, ids: Ids) -> None:
        tethered = set(self._swarm.addresses())
        for cell_id in ids:
            self._swarm.tiles.tether(cell_id, cell_id not in tethered)
        self._swarm.poll()
        self._welcome()

    @cached_property
    def _inventory(self) -> fleet.Inventory:
        """Emulated cells are gone when the monitor closes, so their names go with them."""
        return fleet.Inventory(fleet.IN_MEMORY if self._live.has_tiles else None)

    def _cells(self, ids: Ids) -> Sequence[Cell]:
        """Those of `ids`, or of all cells, that are ours and are answering."""
        swarm, leased = self._swarm, self._swarm.leased
        chosen = [cell for cell in swarm.cells if not ids or cell.id in ids]
        ours = [cell for cell in chosen if cell.view.cable in leased]
        if awake := [cell for cell in ours if not swarm.is_missing(cell.view)]:
            return awake
        if ours:
            raise CellError(f"cell {ours[0].id} is silent, so it takes no commands")
        if not ids and not self._live.follower.holders:
            raise BenchError("there is no cell to do that to")
        raise CellError(
            "a cell takes commands only with a cable or by --relay, and while nobody else holds it"
        )

    def _welcome(self, ids: Ids = ()) -> None:
        """Have tiles that have started from their flash fall in, as soon as they can be reached."""
        swarm = self._swarm
        poses = swarm.tiles.poses() if self._live.has_tiles else {}
        self._newcomers = {cell_id for cell_id in (*self._newcomers, *ids) if cell_id in poses}
        if not self._newcomers:
            return

        def there() -> set[str]:
            return {cell.id for cell in swarm.cells}

        taken = {(poses[cell_id].x, poses[cell_id].y) for cell_id in there() & poses.keys()}
        near = {i for i in self._newcomers if any(poses[i].beyond(p) in taken for p in Port)}
        if swarm.relay:
            swarm.poll_until(lambda: near <= there(), _JOINING_S)
        joined = self._newcomers & there()
        self._newcomers -= joined
        self._fall_in(joined)

    def _fall_in(self, ids: Ids) -> None:
        """Have cells that start from their flash do what the others do."""
        new = [cell for cell in self._swarm.cells if cell.id in ids]
        others = [cell for cell in self._swarm.cells if cell.id not in ids]
        programs = Counter(cell.program for cell in others if cell.program)
        if not new or not programs:
            return
        program = programs.most_common(1)[0][0]
        if strays := [cell for cell in new if cell.program != program]:
            self._swarm.load(program, cells=strays)
        paused = all(cell.paused for cell in others)
        (self._swarm.pause if paused else self._swarm.resume)(cells=new)
