"""The page on a small touch screen."""

import itertools

import pytest

from tests_sim.web.browser import Simulator

pytestmark = pytest.mark.browser

SCREEN = {"width": 360, "height": 740}


@pytest.fixture(scope="module")
def shared_tab(browser, url):
    return Simulator(browser, url, viewport=SCREEN, is_mobile=True, has_touch=True)


@pytest.fixture(autouse=True)
def _usual_screen(shared_tab):
    shared_tab.page.set_viewport_size(SCREEN)


def test_a_finger_drags_and_two_zoom(sim):
    sim.touch([sim.point(0, 0)], [sim.point(1, 1)], [sim.point(3, 1)])
    sim.wait_until("simulation.cellAt({ x: 3, y: 1 }) && !simulation.cellAt({ x: 0, y: 0 })")
    sim.page.get_by_role("radio", name="Erase").tap()
    sim.page.touchscreen.tap(*sim.point(1, 0))
    sim.expect("#status").to_contain_text("28 cells")
    size = sim.ask("view.size")
    sim.touch([(150, 250), (210, 250)], [(135, 250), (225, 250)], [(120, 250), (240, 250)])
    sim.wait_until("view.size > 1.8 * argument", size)
    assert len(sim.poses()) == 28


@pytest.mark.parametrize("tool", ["Press", "Erase"])
def test_a_pinch_only_zooms_though_its_first_finger_lands_early_and_slides(sim, tool):
    sim.choose(program="life", layout="grid:4x4")
    sim.page.get_by_role("radio", name=tool).tap()
    size, (x, y) = sim.ask("view.size"), sim.point(-1, 0)
    first = (x - 20, y)
    sim.touch([(x, y)], [first], [first, (x + 40, y)], [first, (x + 100, y)])
    sim.wait_until("view.size > 1.5 * argument", size)
    sim.step(8)
    assert (sim.alive(), len(sim.poses())) == (set(), 16)
    sim.page.get_by_role("radio", name="Press").tap()
    sim.page.touchscreen.tap(*sim.point(-1, 0))
    sim.step(8)
    assert sim.alive() == {(-1, 0)}


def overlap(one, other):
    return all(
        one[at] < other[at] + other[side] and other[at] < one[at] + one[side]
        for at, side in (("x", "width"), ("y", "height"))
    )


@pytest.mark.parametrize(("width", "height"), [(375, 667), (320, 568), (667, 375)])
def test_every_control_is_whole_and_none_covers_a_tile(sim, width, height):
    sim.page.set_viewport_size({"width": width, "height": height})
    sim.choose(program="ripple", layout="grid:8x8")
    assert sim.page.evaluate("document.documentElement.scrollWidth") == width
    controls = sim.page.locator("main button:visible, #tool, #hint").all()
    (x, y), side = sim.point(-4.5, -4.5), 8 * sim.ask("view.size")
    boxes = [{"x": x, "y": y, "width": side, "height": side}]
    boxes += [control.bounding_box() for control in controls]
    assert all(0 <= box["x"] <= width - box["width"] for box in boxes)
    assert boxes[0]["width"] >= 8 * 16  # Or a finger could not choose a tile.
    assert not [pair for pair in itertools.combinations(boxes, 2) if overlap(*pair)]
    sim.page.tap("#share")
    sim.expect("#notice").to_contain_text("starts the cells afresh")
    sim.expect("#notice").to_be_in_viewport(ratio=1)
