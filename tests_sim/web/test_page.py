"""The page in Chromium: handling cells, and what it shows of them."""

import functools
import http.server
import re

import numpy as np
import pytest

from bench import Builder, Layout, Program, Swarm
from bench.layout import Pose
from bench.reference import Lockstep, trace
from bench.web.site import export
from tests_sim.web.browser import serving

pytestmark = pytest.mark.browser


def reference_for(sim, program, seed=0):
    return Lockstep(Program.load(program), sim.poses(), [int(i, 16) for i in sim.ids()], seed)


def places(poses):
    return {(tile.x, tile.y) for tile in Layout.of(poses).tiles}


def test_a_digit_built_by_dragging_is_read_even_with_a_tile_turned(sim):
    sim.choose(program="digits", layout="/empty")
    four = [(tile.x - 1, tile.y - 2) for tile in Layout.parse("digit:4").tiles]
    sim.page.get_by_role("radio", name="Add").check()
    sim.drag((-3, -1), (-3, 2))  # Four spare tiles, in one stroke.
    for place in four[4:]:
        sim.page.mouse.click(*sim.point(*place))
    sim.page.get_by_role("radio", name="Move").check()
    for y, place in zip(range(-1, 3), four, strict=False):
        sim.drag((-3, y), place)
    sim.page.click("#turn")
    assert set(sim.poses()) == {Pose(*place, int(place == four[3])) for place in four}

    sim.page.click("#run")
    sim.expect("#verdict").to_have_text(f"{len(four)} of {len(four)} cells say 4")
    sim.expect("#cell-label").to_have_text("4")
    sim.expect("#cell-place").to_contain_text("north right")


@pytest.mark.parametrize("program", ["selftest", "firefly", "digits"])
def test_100_lockstep_updates_equal_the_reference_bit_for_bit(sim, program):
    sim.choose(program=program, layout="digit:6", scheme="lockstep", seed=4_000_000_000)
    assert len({pose.turn for pose in sim.poses()}) > 2
    reference = reference_for(sim, program, 4_000_000_000)
    sim.step(100)
    reference.step(100)
    sim.expect("#status").to_contain_text("100 steps")
    assert np.array_equal(sim.state_bits(), reference.states.view(np.uint32))


def test_lockstep_follows_the_layout_at_once_when_tiles_move(sim):
    sim.choose(program="selftest", layout="grid:4x4", scheme="lockstep")
    sim.step(3)
    sim.drag((0, 0), (2, 0))
    sim.page.mouse.dblclick(*sim.point(-1, -1))
    sim.page.mouse.click(*sim.point(1, 1))
    sim.page.click("#remove")
    reference = reference_for(sim, "selftest")
    reference.states, reference.update = sim.state_bits().view(np.float32), 3
    sim.step(2)
    reference.step(2)
    assert np.array_equal(sim.state_bits(), reference.states.view(np.uint32))


def test_on_separate_clocks_the_page_runs_the_same_cells_as_the_emulator(sim):
    sim.choose(program="selftest", layout="digit:2", seed=9)
    with Swarm.emulate(Layout.of(sim.poses()), seed=9) as swarm:
        assert list(swarm.tiles.poses()) == sim.ids()
    sim.page.click("#run")
    sim.wait_until("simulation.cells.every(cell => simulation.inspect(cell).update > 5)")
    sim.page.get_by_role("button", name="Stop").click()
    stopped = sim.snapshot()
    sim.page.click("#fit")
    assert sim.snapshot() == stopped
    sim.page.click("#reset")
    sim.expect("#cell-update").to_have_text("0")


def test_speed_scales_the_time_that_passes_in_a_frame(sim):
    sim.choose(layout="grid:1x1")
    pace = """import("./pacer.js").then(({ Pacer }) => {
        const [pacer, before] = [new Pacer(simulation), simulation.timeUs];
        pacer.set({ running: true, speed: argument });
        for (let ms = 0; ms <= 1000; ms += 20) pacer.tick(ms);
        for (let i = 0; i < 50; i++) pacer.tick(1000);
        return simulation.timeUs - before;
    })"""
    for scheme in ("free", "lockstep"):
        sim.choose(scheme=scheme)
        assert [sim.ask(pace, speed) for speed in (0.5, 4)] == [500_000, 4_000_000]
    sim.page.fill("#speed", "-2")
    sim.expect("#speed-text").to_have_text("1/4×")


def test_the_panels_show_what_the_reference_computes(sim):
    program = Program.load("selftest")
    sim.choose(program="selftest", layout="grid:4x4", scheme="lockstep")
    reference = reference_for(sim, "selftest")
    sim.page.mouse.click(*sim.point(-2, 0))
    sim.step(5)
    reference.step(4)
    poses, before = sim.poses(), reference.states
    by_place = {(pose.x, pose.y): row for pose, row in zip(poses, before, strict=True)}
    index = next(i for i, pose in enumerate(poses) if (pose.x, pose.y) == (-2, 0))
    around = [by_place.get(poses[index].beyond(port), 0 * before[0]) for port in range(4)]
    inputs = np.array([before[index], *around])
    reference.step()

    sim.expect("#cell-update").to_have_text("5")
    shown = np.array(sim.page.locator(".states td").all_inner_texts(), float).reshape(-1, 6).T
    assert shown == pytest.approx(np.vstack([inputs, reference.states[index]]), abs=6e-4)

    sim.page.get_by_role("tab", name="Operations").click()
    sim.expect(".listing b").to_have_text([op.code.name for op in program.operations])
    results = sim.ask("simulation.trace(simulation.cellAt(view.cursor)).map(r => [...r])")
    expected = trace(program, inputs, cell_id=int(sim.ids()[index], 16), update=5)
    assert results == [result.ravel().tolist() for result in expected]


def test_weights_are_heat_maps_in_the_shape_of_their_product(sim):
    weights = np.arange(10.0).reshape(5, 2) - 3
    b = Builder("small", initial=[0.0])
    b.next_state((b.inputs @ weights).max())
    sim.upload("small.nca", b.build().data)
    sim.page.get_by_role("tab", name="Weights").click()
    sim.expect("#weights figure:first-of-type figcaption").to_contain_text("[5×2] ±6")
    canvas = sim.page.locator("#weights figure:first-of-type canvas")
    colours = canvas.evaluate("c => [...c.getContext('2d').getImageData(0, 0, 2, 5).data]")
    red, _, blue, _ = np.reshape(colours, (10, 4)).T
    assert blue[0] > red[0]
    assert list(red[3:]) == sorted(set(red[3:]))
    canvas.hover(position={"x": 5, "y": canvas.bounding_box()["height"] - 5})
    sim.expect("#weights figure:first-of-type figcaption").to_contain_text("[4, 0] = 5")


def test_leds_are_drawn_where_the_tile_has_them_and_turn_clockwise_with_it(sim):
    b = Builder("corner", initial=[0.0])
    b.show(b.constant(np.eye(75)[1]))  # Green in the north-west.
    sim.upload("corner.nca", b.build().data)
    sim.expect("#notice").to_contain_text("corner")
    sim.choose(layout="/empty")
    sim.page.mouse.dblclick(*sim.point(0, 0))
    sim.step(2)
    is_green = """(() => {
        const { x, y } = view.toCanvas(argument);
        const pen = document.getElementById("table").getContext("2d");
        const [red, green] = pen.getImageData(x, y, 1, 1).data;
        return green > 200 && red < 100;
    })()"""
    for x, y in [(1.5, 1.5), (5.5, 1.5), (5.5, 5.5), (1.5, 5.5)]:
        sim.wait_until(is_green, {"x": x / 7, "y": y / 7})
        sim.page.click("#turn")


def test_the_keyboard_adds_moves_turns_and_removes(sim):
    sim.choose(layout="/empty")
    sim.page.focus("#table")
    keys = "Enter ArrowRight Enter r r Shift+ArrowLeft Shift+ArrowDown ArrowUp Enter Delete"
    for key in keys.split():
        sim.page.keyboard.press(key)
    assert set(sim.poses()) == {Pose(0, 0, 0), Pose(1, 1, 2)}
    sim.expect("#spoken").to_have_text("1, 0: empty")
    sim.page.keyboard.press("Space")
    sim.expect("#run").to_have_text("Stop")


@pytest.fixture
def keeping_up(sim):
    """The pacer never runs out of time for a frame, however busy this computer is."""
    sim.page.evaluate("performance.now = () => 0; 0")
    yield
    sim.page.evaluate("delete performance.now")


def test_each_frame_holds_every_flash_of_a_swarm_at_any_speed(sim, keeping_up):
    count = """import("./pacer.js").then(({ Pacer }) => {
        const flashes = (advance, isFlashing) => {
            simulation.start();
            const seen = simulation.cells.map(() => "");
            while (advance()) simulation.cells.forEach((cell, i) => (seen[i] += +isFlashing(cell)));
            return seen.map(frames => frames.match(/1+/g)?.length ?? 0);
        };
        const [pacer, [speed, frameMs]] = [new Pacer(simulation), argument];
        pacer.set({ running: true, speed });
        const isRed = ([red, green]) => red > green;
        let [ms, endUs] = [0, 0];
        const drawn = flashes(
            () => (endUs = simulation.timeUs) < 6e6 && (pacer.tick((ms += frameMs)), true),
            cell => isRed(pacer.exposure.leds(cell) ?? simulation.leds(cell)),
        );
        const inSlowMotion = () => simulation.scheme === "lockstep"
            ? simulation.step()
            : simulation.advance(Math.min(5000, endUs - simulation.timeUs));
        const happened = flashes(
            () => simulation.timeUs < endUs && (inSlowMotion(), true),
            cell => simulation.inspect(cell).state[1] === 1,
        );
        return [drawn, happened];
    })"""
    for scheme in ("free", "lockstep"):
        sim.choose(scheme=scheme)
        for speed_and_frame_ms in ([0.5, 17], [4, 17], [8, 17], [16, 33]):
            drawn, happened = sim.ask(count, speed_and_frame_ms)
            assert drawn == happened
            assert min(happened) >= 2


def test_a_flash_that_is_shorter_than_a_frame_reaches_the_screen(sim, keeping_up):
    sim.choose(layout="grid:1x1")
    # A lone firefly gains 0.01 of its phase in each update, so it flashes every 100 or 101.
    watch = """Promise.all([import("./pacer.js"), import("./table.js")]).then(([one, other]) => {
        const canvas = document.getElementById("table");
        const [pacer, table] = [new one.Pacer(simulation), new other.Table(canvas)];
        const [cell] = simulation.cells;
        const { x, y } = view.toCanvas({ x: cell.x + 0.5, y: cell.y + 0.5 });
        const flashes = [];
        pacer.set({ running: true, speed: argument });
        for (let ms = 0, was = false; simulation.timeUs < 12.5e6; ms += 1000 / 30) {
            pacer.tick(ms);
            table.draw(simulation, view, pacer.exposure);
            const [red, green] = canvas.getContext("2d").getImageData(x, y, 1, 1).data;
            const is = red > 200 && green < 60;
            if (is && !was) flashes.push(simulation.inspect(cell).update);
            was = is;
        }
        return flashes;
    })"""
    flashes = sim.ask(watch, 16)
    assert len(flashes) >= 6
    assert max(np.diff([0, *flashes])) < 150


def test_the_export_runs_from_a_folder_of_another_server_and_loads_nothing_else(visit, tmp_path):
    export(tmp_path / "some" / "folder")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with serving(http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)) as address:
        sim = visit(f"{address}some/folder/", reduced_motion="no-preference")
        sim.expect("#status").to_have_text(re.compile(r"29 cells · [1-9]"))
        assert places(sim.poses()) == places(Layout.parse("disc:3").poses())
    assert all(request.startswith(f"{address}some/folder/") for request in sim.requests)
