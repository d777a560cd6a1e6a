"""Flashing, listing and blinking through one cable."""

import json

import pytest

from bench.cli.main import run
from bench.flash import Order, RelayFlasher, Stage
from bench.layout import Layout
from bench.program import Program
from bench.rigs.emulator import EmulatedRig
from bench.swarm import Swarm

ROW = ["--emulate=grid:3x1", "--cables=1"]


def report(capsys, *arguments, status=0):
    assert run([*arguments, "--json"]) == status
    return json.loads(capsys.readouterr().out)["cells"]


def flash(swarm):
    with RelayFlasher(swarm, Order(program=Program.load("digits"))) as flasher:
        flasher.plan()
        return {row.id: row for row in flasher.run()}


def programs_after_a_power_cut(swarm):
    for cell_id in swarm.tiles.poses():
        swarm.rig.power(cell_id, False)
        swarm.rig.power(cell_id, True)
    swarm.wait(4)
    return [cell.read_program().name for cell in swarm.cells]


@pytest.fixture
def swarm():
    rig = EmulatedRig(Layout.parse("grid:4x1"), 0, Program.load("firefly"), cables=1)
    with Swarm(rig, relay=True) as swarm:
        yield swarm


def test_a_cell_that_is_cut_off_keeps_its_program_and_a_second_run_finishes(swarm):
    last = max(swarm.tiles.poses().items(), key=lambda item: item[1].x)[0]
    with RelayFlasher(swarm, Order(program=Program.load("digits"))) as flasher:
        flasher.plan()
        lift_s = swarm.now + 0.5
        swarm.session.before_pump = lambda: (
            swarm.now >= lift_s
            and swarm.tiles.poses()[last].x == 3
            and swarm.tiles.move(last, 9, 9)
        )
        rows = flasher.run()
    swarm.session.before_pump = None
    assert [row.stage for row in rows] == [Stage.DONE] * 3 + [Stage.FAILED]
    assert (rows[3].id, "keeps its old program" in rows[3].detail) == (last, True)

    swarm.tiles.move(last, 3, 0)
    assert programs_after_a_power_cut(swarm) == ["digits"] * 3 + ["firefly"]
    assert [row.stage for row in flash(swarm).values()] == [Stage.CURRENT] * 3 + [Stage.DONE]
    assert programs_after_a_power_cut(swarm) == ["digits"] * 4


def test_a_cell_that_loses_power_while_it_stores_is_not_called_done(swarm):
    last = max(swarm.tiles.poses().items(), key=lambda item: item[1].x)[0]
    swarm.rig.world.cut_power_after(swarm.rig.index_of(last), 40)
    rows = flash(swarm)
    assert [row.id for row in rows.values() if not row.ok] == [last]
    assert "has not confirmed" in rows[last].detail


def test_list_gives_hops_and_one_cell_can_be_flashed_or_blinked(capsys):
    cells = report(capsys, "list", *ROW)
    near, far = cells[0]["id"], cells[2]["id"]
    assert [(c["hops"], c["gateway"], c["address"]) for c in cells] == [
        (0, None, near),
        (1, near, None),
        (2, near, None),
    ]
    (row,) = report(capsys, "flash", *ROW, "--program=selftest", "--yes", "--cell", far[-6:])
    assert (row["id"], row["location"], row["result"]) == (far, "2 hops", "done")
    assert run(["fleet", "blink", far[-6:], *ROW]) == 0
    assert run(["flash", *ROW, "--program=selftest", "--yes", "--cell=nobody"]) == 2
