"""The page's main jobs in Firefox and WebKit. CI runs the first test; the rest are `full`."""

import numpy as np
import pytest

from bench import Layout, Program
from bench.reference import Lockstep
from tests_hil.wire.program_files import file
from tests_sim.web.webdriver import ARROW_DOWN, CONTROL, ENTER, DrivenTab, firefox, wait_for, webkit

pytestmark = pytest.mark.browser

DIGIT = "#v=1&seed=7&scheme=lockstep&layout=n1e-s1w-nes-2w-2n&program=digits"
GLIDER = {(0, -1), (1, 0), (-1, 1), (0, 1), (1, 1)}


@pytest.fixture(scope="module")
def home(launch, tmp_path_factory):
    return tmp_path_factory.mktemp(launch.__name__)


@pytest.fixture(scope="module", params=[firefox, webkit])
def launch(request):
    return request.param


@pytest.fixture(scope="module")
def tab(launch, home):
    with launch(home) as send:
        yield DrivenTab(send)


def choose(tab, menu, name):
    tab.click(f"#{menu} [value='{name}']")


def erase_a_row(tab):
    tab.click("#tool [value=erase]")
    tab.drag((-2, 0), (2, 0))
    tab.wait_for_text("#status", "24 cells")
    return Layout.of(tab.poses())


def assert_steps_equal_the_reference(tab, program, count):
    ids = [int(chip, 16) for chip in tab.ids()]
    reference = Lockstep(Program.load(program), tab.poses(), ids, tab.ask("simulation.seed"))
    tab.step(count)
    reference.step(count)
    assert np.array_equal(tab.state_bits(), reference.states.view(np.uint32))


def test_a_link_opens_computes_exactly_and_takes_an_edit_that_can_be_undone(tab, url):
    tab.open(url + DIGIT)
    assert_steps_equal_the_reference(tab, "digits", 60)
    tab.wait_for_text("#verdict", "9 of 9 cells say 4")
    tab.drag((1, 2), (2, 1))
    moved = Layout.from_text("^.>\nv.<\n^>v\n..<^")
    assert Layout.of(tab.poses()) == moved
    tab.chord(CONTROL, "z")
    assert Layout.of(tab.poses()) == Layout.from_text("^.>\nv.<\n^>v\n..<\n..^")
    tab.click("#redo")
    tab.reload()
    assert Layout.of(tab.poses()) == moved


@pytest.mark.full
@pytest.mark.parametrize("program", ["selftest", "firefly", "picture"])
def test_100_lockstep_updates_equal_the_reference_bit_for_bit(tab, url, program):
    tab.open(url + DIGIT.replace("digits", program))
    assert_steps_equal_the_reference(tab, program, 100)


@pytest.mark.full
def test_running_fireflies_flash_red_on_the_screen(tab, url):
    tab.open(url)
    tab.click("#run")
    tab.wait_until(
        """(({ x, y }) => {
            const pen = document.getElementById("table").getContext("2d");
            const [red, green] = pen.getImageData(x, y, 1, 1).data;
            return red > 200 && green < 60;
        })(view.toCanvas({ x: 0.5, y: 0.5 }))"""
    )


@pytest.mark.full
def test_undo_and_back_return_to_the_drawing_that_a_menu_replaced(tab, url):
    tab.open(url)
    drawing = erase_a_row(tab)
    tab.evaluate("() => document.getElementById('layout').focus()")
    tab.chord(ARROW_DOWN)
    tab.wait_for_text("#status", "0 cells")
    tab.click("#undo")
    assert Layout.of(tab.poses()) == drawing
    choose(tab, "layout", "grid:4x4")
    tab.reload()
    tab.send("Back")
    tab.wait_for_text("#status", "24 cells")
    assert Layout.of(tab.poses()) == drawing
    assert tab.settings() == ["firefly", "/own", "free", "0", "0"]
    tab.send("Forward")
    tab.wait_for_text("#status", "16 cells")
    assert tab.settings() == ["firefly", "grid:4x4", "free", "0", "0"]


@pytest.mark.full
def test_a_broken_link_and_a_reload_leave_the_work(tab, url):
    tab.open(url)
    drawing = erase_a_row(tab)
    tab.follow(DIGIT[:20])
    tab.wait_for_text("#notice", "This link does not work")
    tab.reload()
    assert Layout.of(tab.poses()) == drawing


@pytest.mark.full
def test_the_address_catches_up_with_more_edits_than_the_browser_lets_it_follow(tab, url):
    tab.open(url + "#v=1&seed=0&scheme=free&layout=n&program=firefly")
    tab.evaluate(
        """() => {
            for (let i = 0; i < 1200; i++) document.getElementById("turn").click();
            document.getElementById("remove").click();
        }"""
    )
    tab.wait_until("location.hash.includes('layout=&')")


@pytest.mark.full
def test_a_glider_travels_through_the_clipboard(tab, url):
    tab.open(url)
    choose(tab, "program", "life")
    choose(tab, "layout", "grid:8x8")
    for place in GLIDER:
        tab.drag(place)
    tab.click("#share")
    tab.wait_for_text("#notice", "Link copied")
    tab.click("#seed")
    tab.chord(CONTROL, "a")
    tab.chord(CONTROL, "v")
    tab.wait_until("document.getElementById('seed').value.startsWith('http')")
    tab.open(tab.settings()[3])
    tab.step(10)
    assert tab.alive() == GLIDER


@pytest.mark.full
def test_the_largest_upload_and_a_typed_seed_survive_a_reload(tab, url, tmp_path):
    data = file(name=b"largest", constants=32_750)
    (tmp_path / "largest.nca").write_bytes(data)
    tab.open(url)
    tab.type("#file", str(tmp_path / "largest.nca"))
    tab.wait_for_text("#notice", "largest")
    tab.click("#seed")
    tab.chord(CONTROL, "a")
    tab.chord("5")
    tab.chord(ENTER)
    tab.reload()
    assert tab.ask("[[...simulation.program.bytes], simulation.seed]") == [list(data), 5]


@pytest.mark.full
def test_the_ball_tilts_the_table_and_every_panel_fills(tab, url):
    tab.open(url + DIGIT.replace("digits", "ripple"))
    tab.type("#tilt", ARROW_DOWN * 4)
    tab.wait_for_text("#tilt-text", "Tilt 30°")
    tab.step(2)
    tab.wait_for_text("#cell-update", "2")
    for panel, text in (("weights", "±"), ("operations", "MAT_MUL")):
        tab.click(f"[aria-controls={panel}]")
        tab.wait_for_text(f"#{panel}", text)


@pytest.mark.full
@pytest.mark.parametrize("launch", [firefox], indirect=True)  # WebKit's would ask where to.
def test_a_layout_is_downloaded(tab, url, home):
    tab.open(url)
    drawing = erase_a_row(tab)
    tab.click("#save")
    wait_for((home / "layout.txt").read_text)
    assert Layout.parse(home / "layout.txt") == drawing
