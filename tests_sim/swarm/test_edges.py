"""The Python API as a new user gets it wrong."""

import numpy as np
import pytest

from bench import Builder, InputError, NoCellsError, Swarm


@pytest.fixture(scope="module")
def swarm():
    with Swarm.emulate("grid:2x1", program="firefly") as swarm:
        yield swarm
    assert swarm.findings == []


MISTAKES = [
    ("seconds", lambda s: s.run("3")),
    ("seconds", lambda s: s.run(-1)),
    ("seconds", lambda s: s.wait(None)),
    ("seconds", lambda s: s.wait(float("nan"))),
    ("count", lambda s: s.step(1.5)),
    ("count", lambda s: s.step(-1)),
    ("program", lambda s: s.load(3)),
    ("program", lambda s: s.load(Builder("unbuilt", initial=[0.0]))),
    ("program", lambda s: Swarm.emulate("grid:1x1", program=3)),
    ("seed", lambda s: Swarm.emulate("grid:1x1", "firefly")),
    ("seed", lambda s: s.set_seed(0.5)),
    ("tolerance", lambda s: Swarm.emulate("grid:1x1", tolerance="0.1")),
    ("record", lambda s: Swarm.emulate("grid:1x1", record=True)),
    ("path", lambda s: s.record(3)),
    ("ports", lambda s: Swarm.connect(3)),
    ("lab", lambda s: Swarm.connect(lab=True)),
    ("Swarm", lambda s: Swarm("grid:2x2")),
    ("name", lambda s: s.cell((0, 0))),
    ("cells", lambda s: s.pause(cells=s.cells[0])),
    ("cells", lambda s: s.step(cells=[s.cells[0].id])),
    ("condition", lambda s: s.wait_for(True)),
    ("timeout", lambda s: s.wait_for(lambda: False, "1")),
    ("fault", lambda s: s.inject(3)),
    ("ports", lambda s: s.tap(True)),
    ("seconds", lambda s: s.cells[0].blink("3")),
    ("turn", lambda s: s.cells[0].control(turn="left")),
    ("mute", lambda s: s.cells[0].control(mute=1)),
    ("drop", lambda s: s.cells[0].control(drop=2)),
    ("corrupt", lambda s: s.cells[0].control(corrupt=[0.5, 0, 0, 0])),
    ("update", lambda s: s.cells[0].evaluate(np.tile(s.states[0], 5), update=1.5)),
    ("x", lambda s: s.tiles.add(0.5, 1)),
    ("y", lambda s: s.tiles.move(s.cells[0].id, 0, "1")),
    ("id", lambda s: s.tiles.remove(s.cells[0])),
    ("quarter_turns", lambda s: s.tiles.turn(s.cells[0].id, 0.5)),
]


@pytest.mark.parametrize(("name", "call"), MISTAKES)
def test_a_wrong_argument_is_named_with_what_it_takes(swarm, name, call):
    with pytest.raises(InputError, match=f"^`{name}` takes .+, not "):
        call(swarm)
    assert [cell.paused for cell in swarm.cells] == [False, False]


def test_a_layout_may_be_a_drawing_or_an_array_but_not_a_size():
    for layout in ("##\n.#", np.array([[1, 1], [0, 1]])):
        with Swarm.emulate(layout) as swarm:
            assert [cell.position for cell in swarm.cells] == [(0, 0), (1, 0), (1, 1)]
    with pytest.raises(InputError, match=r"layout.*grid:"):
        Swarm.emulate((3, 3))


def test_numpy_numbers_do_as_numbers(swarm):
    swarm.load("firefly")
    swarm.step(np.int64(2))
    assert [cell.update for cell in swarm.cells] == [2, 2]
    before = swarm.now
    swarm.run(np.float32(0.5))
    assert swarm.now - before == pytest.approx(0.5, abs=0.01)


def test_another_swarms_cell_is_refused(swarm):
    with Swarm.emulate("grid:2x1") as other, pytest.raises(InputError, match="another swarm"):
        swarm.pause(cells=other.cells)


def test_commands_to_a_swarm_with_no_cell_left_are_errors():
    with Swarm.emulate("grid:1x1") as swarm:
        only = swarm.cells[0].id
        swarm.tiles.tether(only, False)
        commands = [lambda: swarm.load("firefly"), lambda: swarm.run(1), swarm.step, swarm.tap]
        for command in [*commands, swarm.pause, swarm.resume, lambda: swarm.set_seed(1)]:
            with pytest.raises(NoCellsError, match="no cell left"):
                command()
        swarm.wait(0.1)
        assert swarm.states.shape == (0, 0)
        swarm.tiles.tether(only)
        swarm.wait_for(lambda: swarm.cells)


def test_states_has_a_row_for_each_cell_padded_with_nan():
    def constant(*values):
        b = Builder("constant", initial=list(values))
        b.next_state(b.own)
        return b.build()

    with Swarm.emulate("grid:3x1") as swarm:
        left, middle, _ = swarm.cells
        swarm.load(constant(1.0, 2.0), cells=[left])
        swarm.load(constant(3.0), cells=[middle])
        np.testing.assert_array_equal(swarm.states, [[1, 2], [3, np.nan], [np.nan, np.nan]])


def test_repr_says_what_the_swarm_is_doing():
    with Swarm.emulate("grid:2x1") as swarm:
        swarm.load("firefly")
        swarm.step(3)
        assert repr(swarm) == (
            f"<Swarm of 2 cells (emulated), firefly, 2 paused, at {swarm.now:.1f} s, "
            "6 updates checked, 0 findings>"
        )
    assert "closed" in repr(swarm)
