"""Roll-outs and rollbacks of firmware on small tables, while power fails and tiles are moved.

A story has a first run with troubles, and a second one in peace. What each tile would start is read
from its flash, by the format's rules and not by the firmware.
"""

import contextlib
import functools
import random
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

from bench import fleet
from bench.boot.contents import CELL_FIRMWARE, Identity
from bench.boot.stand_in import stand_in
from bench.explore.programs import Mixer
from bench.flash import Image, Order, RelayFlasher, Row, Stage
from bench.flash.image import as_image
from bench.layout import Layout, Port
from bench.protocol.seal import SLOT_OFFSETS
from bench.rigs.emulator import EmulatedRig
from bench.rigs.emulator.boot import EmulatedBootLoader
from bench.rigs.emulator.world import Flaw
from bench.swarm import Swarm

_OLD = "emulated"
_LAYOUTS = ("^^", "^^^", "^>v", "^^\n^^", "^^^^", "^^\n.^", "^^^\n.^.", "^^^\n^^^")
_KINDS = ("power", "flash", "flash", "lift", "lift", "noise", "kill")
# About how long a run on such a table takes, and how many flash operations a tile does in it.
_RUN_S = {False: 7.0, True: 1.5}
_KEEPING_OPERATIONS = 17


@dataclass(frozen=True)
class Trouble:
    """It strikes `at_s` into the first run, and `lasts_s`.

    `power` switches the tile off. `flash` does so after `count` more erases and page writes. `lift`
    takes it away, and puts it back with `count` quarter-turns. `noise` spoils frames that it gets.
    `kill` ends the host's process.
    """

    kind: str
    tile: int
    at_s: float
    lasts_s: float
    count: int = 0


@dataclass(frozen=True)
class Story:
    """`flaw` is that of the first run's image. The second run begins `pause_s` after the first."""

    seed: int
    layout: str
    cables: int = 1
    roughness: float = 1.0
    period_ms: int = 1000
    image_bytes: int = 1024
    flaw: str | None = None
    rollback: bool = False
    troubles: tuple[Trouble, ...] = ()
    pause_s: float = 0.0

    @property
    def cells(self) -> int:
        return len(Layout.from_text(self.layout))

    @property
    def test(self) -> str:
        """The text of a pytest file."""
        return (
            f"# Found by: cellbench explore --seed {self.seed} --tables 0 --roll-outs 1\n\n"
            "from bench.explore.rollouts import Story, Trouble, play\n\n\n"
            f"def test_roll_out():\n    story = {self!r}\n"
            "    assert play(story) is None\n"
        )


class _Killed(BaseException):
    pass


def draw(seed: int) -> Story:
    dice = random.Random(f"roll-out {seed}")
    layout, rollback = dice.choice(_LAYOUTS), dice.random() < 0.15
    image_bytes = dice.choice((1024, 1024, 1024, 3900, 5000))
    operations = 1 if rollback else image_bytes // 256 + 3 + _KEEPING_OPERATIONS
    troubles = []
    for kind in dice.choices(_KINDS, k=dice.choice((1, 1, 2, 3))):
        at_s = 0.0 if kind == "flash" else round(dice.uniform(0, _RUN_S[rollback]), 2)
        tile = dice.randrange(len(Layout.from_text(layout)))
        lasts_s = dice.choice((0.1, 0.4, 1.0, 4.0))
        count = dice.randrange(operations if kind == "flash" else 4)
        troubles.append(Trouble(kind, tile, at_s, lasts_s, count))
    flawed = not rollback and dice.random() < 0.15
    return Story(
        *(seed, layout, dice.choice((1, 1, 1, 2)), dice.choice((0.0, 1.0, 1.0, 3.0))),
        period_ms=dice.choice((100, 1000, 1000)),
        image_bytes=image_bytes,
        flaw=dice.choice([flaw.name for flaw in Flaw]) if flawed else None,
        rollback=rollback,
        troubles=tuple(troubles),
        pause_s=dice.choice((0.0, 0.0, 0.0, 1.0, round(dice.uniform(0, 22), 1))),
    )


def examine(seed: int, *, shrinks: bool) -> tuple[Story, str | None]:
    """The story, and what went wrong in it."""
    story = draw(seed)
    wrong = play(story)
    while wrong and shrinks:
        if not (smaller := next(((s, w) for s in _simpler(story) if (w := play(s))), None)):
            break
        story, wrong = smaller
    return story, wrong


def play(story: Story) -> str | None:
    """What went wrong, if anything did."""
    table = _Table(story)
    image = _image("first", story.image_bytes)
    good = _image("good", story.image_bytes) if story.flaw else image
    first, second = (Order(rollback=True) if story.rollback else Order(i) for i in (image, good))
    try:
        table.prepare(image)
        rows, starts = table.run(first, story.troubles), table.starts()
        for objection in table.objections(rows, (_OLD,) if story.flaw else (_OLD, "first")):
            return f"after the first run, {objection}"
        table.rig.poll(story.pause_s)
        rows = table.run(second)
        if missing := [cell_id for cell_id in starts if cell_id not in {row.id for row in rows}]:
            return f"the second run did not reach {missing[0]}"
        # A rollback that finds nothing left to do says so by failing.
        if (failed := [row for row in rows if not row.ok]) and not story.rollback:
            return f"the second run failed on {failed[0].id}: {failed[0].detail}"
        for objection in table.objections(rows, (_OLD if story.rollback else good.build_id,)):
            return f"after the second run, {objection}"
    except Exception as error:
        return f"the bench raised {error!r}"
    return None


class _Table:
    def __init__(self, story: Story) -> None:
        self._story = story
        program, shape = Mixer(1, story.period_ms).program, Layout.from_text(story.layout)
        self.rig = EmulatedRig(
            shape, story.seed, program, cables=story.cables, roughness=story.roughness
        )
        self._loader = EmulatedBootLoader(self.rig)
        self._homes = self.rig.poses()
        self._ids = list(self._homes)
        self._programs = self.rig.world.flash(0)
        self._inventory = fleet.Inventory(fleet.IN_MEMORY)
        self._runs = 0

    def prepare(self, image: Image) -> None:
        for cell_id in self._ids:
            if self._story.rollback:
                self._loader.overwrite(cell_id, SLOT_OFFSETS[1], image.sealed(2, for_trial=False))
            elif self._story.flaw:
                self._loader.plant(cell_id, image.build_id, Flaw[self._story.flaw])

    def run(self, order: Order, troubles: tuple[Trouble, ...] = ()) -> list[Row]:
        """As one process would. Afterwards every trouble is over."""
        self._runs += 1
        swarm = Swarm(self.rig, seed=self._runs, relay=True, judged=False)
        flasher = RelayFlasher(swarm, order, inventory=self._inventory)
        flasher.plan()
        under_way = [self._act(trouble, swarm.now) for trouble in troubles]

        def go_on() -> None:
            for each in under_way:
                next(each, None)

        swarm.before_each_poll(go_on)
        with contextlib.suppress(_Killed), swarm, flasher:
            flasher.run()
        for each in under_way:
            each.close()
        return flasher.rows

    def starts(self) -> dict[str, str | None]:
        """The build that each tile would start after a power cut."""
        starts = {}
        for cell_id in self._ids:
            kept = [seal for seal in self._loader.images(cell_id) if seal and not seal.for_trial]
            newest = max(kept, key=lambda seal: seal.generation, default=None)
            starts[cell_id] = newest.label.build_id if newest else None
        return starts

    def objections(self, rows: list[Row], allowed: tuple[str, ...]) -> Iterator[str]:
        starts = self.starts()
        for cell_id, build_id in starts.items():
            if build_id not in allowed:
                yield f"{cell_id} would start {build_id or 'nothing'}"
            if self.rig.world.flash(self.rig.index_of(cell_id)) != self._programs:
                yield f"{cell_id} has lost its stored program"
        for row in rows:
            if row.stage in (Stage.DONE, Stage.CURRENT) and row.build_id != starts[row.id]:
                yield f"{row.id} is {row.stage} on {row.build_id}, but starts {starts[row.id]}"

    def _act(self, trouble: Trouble, start_s: float) -> Generator[None, None, None]:
        rig, cell_id = self.rig, self._ids[trouble.tile]
        index, home = rig.index_of(cell_id), self._homes[cell_id]
        yield from self._until(start_s + trouble.at_s)
        if trouble.kind == "kill":
            rig.close()  # Whatever the run says from now on is lost.
            raise _Killed
        try:
            if trouble.kind == "flash":
                rig.world.cut_power_after(index, trouble.count)
                while rig.world.truth()[cell_id].works:
                    yield from self._until(rig.now() + 0.2)
            with rig.unannounced():
                if trouble.kind in ("power", "flash"):
                    rig.power(cell_id, False)
                elif trouble.kind == "lift":
                    rig.move(cell_id, 100 + 2 * trouble.tile, 100)
                    rig.turn(cell_id, trouble.count)
                else:
                    rig.world.inject("noise", index, Port(trouble.count), 0.2)
            yield from self._until(rig.now() + trouble.lasts_s)
        finally:
            with rig.unannounced():
                rig.world.cut_power_after(index, -1)
                rig.move(cell_id, home.x, home.y)
                rig.power(cell_id, True)
                rig.heal()

    def _until(self, time_s: float) -> Iterator[None]:
        while self.rig.now() < time_s:
            yield


def _simpler(story: Story) -> Iterator[Story]:
    for at in range(len(story.troubles)):
        yield replace(story, troubles=story.troubles[:at] + story.troubles[at + 1 :])
    tiles = max([2, story.cables, *(trouble.tile + 1 for trouble in story.troubles)])
    plain = Story(story.seed, "^" * tiles)
    for name in ("layout", "cables", "roughness", "period_ms", "image_bytes", "flaw", "pause_s"):
        if getattr(story, name) != getattr(plain, name):
            yield replace(story, **{name: getattr(plain, name)})


@functools.cache
def _image(build_id: str, size_bytes: int) -> Image:
    return as_image(stand_in(Identity(CELL_FIRMWARE, "explored", build_id), size_bytes))
