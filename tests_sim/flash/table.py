"""A row of emulated boards to flash."""

from dataclasses import replace

from bench.boot import SECTOR_BYTES, Action, Request, Survey
from bench.flash import flash
from bench.flash.image import parse_image
from bench.layout import Layout
from bench.program import Program
from bench.rigs.emulator import EmulatedRig
from bench.rigs.emulator.boot import Trouble
from bench.swarm import Swarm
from tests_sim.flash.samples import binary

NEW = parse_image(binary())
FIREFLY, PAPER = Program.load("firefly"), Program.load("firefly-paper")


class Table:
    """Emulated cells with firefly stored, which pass for real ones, so that history is kept."""

    def __init__(self, *troubles):
        self.rig = EmulatedRig(Layout.parse(f"grid:{len(troubles)}x1"), 0, FIREFLY)
        self.rig.virtual = False
        self.swarm, self.loader, self.ids = (
            Swarm(self.rig),
            self.rig.boot_loader,
            self.rig.addresses(),
        )
        for cell_id, trouble in zip(self.ids, troubles, strict=True):
            if trouble:
                self.loader.afflict(cell_id, Trouble(trouble))
        self.updates = []

    def flash(self, firmware=NEW, on_update=None, **options):
        on_update = on_update or self.updates.append
        self.rows = flash(self.swarm, firmware=firmware, on_update=on_update, **options)
        return [row.stage.value for row in self.rows]

    def running(self):
        """The version and stored program of each cell, as it tells them after a power cycle."""
        for cell_id in self.rig.addresses():
            self.loader.replug(cell_id)
        self.swarm.wait(2)
        self.loader.survey()
        cells = self.swarm.attach(self.rig.addresses())
        found = {
            cell.id: (cell.firmware.version, cell.program and cell.program.name) for cell in cells
        }
        self.swarm.detach(self.rig.addresses())
        return [found.get(cell_id) for cell_id in self.ids]

    def hold(self, flash):
        """Give the first board, which is blank, this flash, and plug it in again."""
        for at in range(0, len(flash), SECTOR_BYTES):
            if (sector := flash[at : at + SECTOR_BYTES]).strip(b"\xff"):
                self.loader.start(Request(Action.WRITE, "1-1", self.ids[0], at, data=sector))
        self.swarm.wait(1)
        self.loader.replug(self.ids[0])
        self.swarm.wait(1)
        assert self.loader.flash(self.ids[0]) == flash

    def distort(self, change):
        """Pass each board through `change` on its way into a survey."""
        survey = self.loader.survey
        self.loader.survey = lambda: Survey(tuple(map(change, survey().boards)))

    def follow_locations(self):
        """Let requests go by location, as those on USB do."""
        start = self.loader.start
        self.loader.start = lambda r: start(replace(r, chip_id=self.ids[int(r.location[2:]) - 1]))
