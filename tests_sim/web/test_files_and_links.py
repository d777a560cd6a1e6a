"""The page in Chromium: uploads, links and saved layouts, good and bad."""

import random
from pathlib import Path

import pytest

from bench import Builder, Layout, Program
from bench.layout import Pose
from tests_hil.wire.program_files import file

pytestmark = pytest.mark.browser

FIXTURES = Path(__file__).parents[2] / "fixtures"
MARKUP = "<img src=x onerror=alert(1)>"
GOOD_LINK = "#v=2&program=selftest&layout=n2e-sw&seed=3&speed=2&tilt=0_0&scheme=free"


def test_an_uploaded_program_runs_and_its_names_stay_text(sim):
    b = Builder(MARKUP, initial=[0.0], labels=["no", MARKUP])
    b.next_state(b.own + 1)
    b.output("scores", b.concatenate([2.5, b.own]))
    b.output(MARKUP, b.own)
    sim.upload(f"{MARKUP}.nca", b.build().data)
    sim.expect("#notice").to_contain_text(MARKUP)
    sim.expect("#program option:checked").to_have_text(f"{MARKUP} (uploaded)")
    sim.step(1)
    sim.expect("#cell-label").to_have_text("no")
    sim.step(5)
    for selector in ("#cell-label", "#verdict bdi", "#cell figcaption bdi"):
        sim.expect(selector).to_have_text(MARKUP)
    sim.page.get_by_role("tab", name="Operations").click()
    sim.expect("#operations dd bdi").to_have_text(MARKUP)
    assert sim.page.locator("img").count() == 1  # The logo.


def test_a_bad_upload_gets_a_message_and_the_world_is_kept(sim):
    sim.step(5)
    before, good = sim.snapshot(), Program.load("selftest").data
    for name, data, words in [
        ("empty.nca", b"", "too short"),
        (f"{MARKUP}.txt", b"hello " * 50, "not a .nca program"),
        ("cut.nca", good[:-9], "cut short"),
        ("flipped.nca", good[:99] + bytes([good[99] ^ 1]) + good[100:], "CRC"),
        ("newer.nca", file(version=3), "version"),
        ("wide.nca", file(c=65), "1 to 64 channels"),
        ("huge.nca", bytes(3_000_000), "too large"),
    ]:
        sim.upload(name, data)
        sim.expect("#notice.error").to_contain_text(name)
        sim.expect("#notice.error").to_contain_text(words)
        assert sim.snapshot() == before
    sim.expect("#program").to_have_value("firefly")
    sim.page.click("#reset")
    sim.step(5)
    assert sim.snapshot() == before


@pytest.mark.parametrize(
    "upload", [None, file(name=b"largest", constants=32_750)], ids=["name", "bytes"]
)
def test_a_copied_link_restores_layout_program_and_seed(visit, upload):
    sim = visit(permissions=["clipboard-read", "clipboard-write"])
    sim.choose(program="selftest", layout="digit:7", scheme="lockstep", seed=77)
    if upload:
        sim.upload("largest.nca", upload)
        sim.expect("#notice").to_contain_text("largest")
    sim.page.mouse.dblclick(*sim.point(-3, 1))
    sim.page.click("#reset")
    sim.page.click("#share")
    sim.expect("#notice").to_contain_text("Link copied")
    other = visit(sim.page.evaluate("navigator.clipboard.readText()"))
    other.expect("#scheme").to_have_value("lockstep")
    other.expect("#seed").to_have_value("77")
    for tab in (sim, other):
        tab.step(3)
    assert Layout.of(other.poses()) == Layout.of(sim.poses())
    (facts, ids, _, states), (*same, _, same_states) = sim.snapshot(), other.snapshot()
    assert [facts, ids, states] == [*same, same_states]


def test_the_version_1_link_opens_whole(visit, url):
    sim = visit(url + (FIXTURES / "links" / "version-1.txt").read_text().strip())
    assert Layout.of(sim.poses()) == Layout.from_text("^..>\n\n.v<")
    program = Program.load(FIXTURES / "programs" / "version-1.nca")
    restored = sim.ask("[simulation.program.id, simulation.seed, simulation.scheme]")
    assert restored == [f"{program.id:08X}", 42, "lockstep"]


def test_the_version_2_link_opens_whole(visit, url):
    sim = visit(url + (FIXTURES / "links" / "version-2.txt").read_text().strip())
    assert Layout.of(sim.poses()) == Layout.from_text("^>v<\n\n.v<")
    restored = sim.ask("[simulation.setup.shipped, simulation.seed, simulation.scheme]")
    assert restored == ["life", 42, "lockstep"]
    assert sim.ask("simulation.downhill") == {"x": 0.125, "y": -0.25}
    sim.expect("#speed-text").to_have_text("1/4×")
    sim.step(6)
    assert sim.alive() == {(-1, -1), (0, -1), (0, 1)}


def copied_link(sim):
    sim.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    sim.page.click("#share")
    sim.expect("#notice").to_contain_text("Link copied")
    return sim.page.evaluate("navigator.clipboard.readText()")


def test_a_link_carries_the_glider_as_it_was_drawn(sim, visit):
    glider = {(0, -1), (1, 0), (-1, 1), (0, 1), (1, 1)}
    sim.choose(program="life", layout="grid:8x8")
    for place in glider:
        sim.page.mouse.click(*sim.point(*place))
    sim.ask("Array.from({ length: 220 }, () => simulation.step())")
    assert sim.alive() != glider
    other = visit(copied_link(sim))
    sim.expect("#notice").to_contain_text("pattern that you drew")
    sim.expect("#notice").to_contain_text("only on this computer")
    other.step(10)
    assert other.alive() == glider
    other.page.click("#clear")
    other.step(10)
    assert other.alive() == set()


def test_a_link_carries_tilt_and_speed_and_says_what_it_leaves_out(sim, visit):
    sim.choose(program="ripple")
    sim.page.click("#tilt", position={"x": 50, "y": 20})
    sim.page.fill("#speed", "-1")
    other = visit(copied_link(sim))
    sim.expect("#notice").to_contain_text("Your presses are not in it")
    assert other.ask("simulation.downhill") == sim.ask("simulation.downhill") != {"x": 0, "y": 0}
    other.expect("#tilt-text").to_have_text(sim.page.inner_text("#tilt-text"))
    other.expect("#speed-text").to_have_text("1/2×")


def test_the_command_in_a_saved_layout_names_the_same_program(sim):
    sim.choose(program="life", seed=5)
    for upload, program, named in [
        (None, "life", "life"),
        ("mine.nca", "selftest", "mine.nca"),
        ("a; b.nca", "ripple", "program.nca"),
    ]:
        if upload:
            sim.upload(upload, Program.load(program).data)
            sim.expect("#notice").to_contain_text(program)
        with sim.page.expect_download() as download:
            sim.page.click("#save")
        comment = download.value.path().read_text().splitlines()[0]
        assert comment == f"; cellbench --emulate layout.txt --program {named} --seed 5"


def test_a_bad_link_gets_a_message_and_the_world_is_kept(sim):
    sim.step(5)
    before = sim.snapshot()
    for old, new, words in [
        ("v=2", "v=3", "newer cellbench"),
        ("seed=3", "seed=4294967296", "a seed is"),
        ("free", "constructor", "no scheme"),
        ("n2e", "n?e", "layout is damaged"),
        ("n2e", "n99999999999999e", "places across"),
        ("n2e", "-".join(["n" * 100] * 41), "more than 4,096 cells"),
        ("selftest", "../cell.wasm", "no program"),
        ("selftest", MARKUP, MARKUP),
        ("program=selftest", "nca=%%%", "program is damaged"),
        ("program=selftest", "nca=AAAA", "too short"),
        ("&program=selftest", "", "cut short"),
        ("speed=2", "speed=3", "no speed"),
        ("0_0", "0.4_0.4", "tilt is damaged"),
        ("n2e", "N2e", "its program takes none"),
    ]:
        sim.follow(GOOD_LINK.replace(old, new))
        sim.expect("#notice.error").to_contain_text(words)
        assert sim.snapshot() == before
    sim.follow(GOOD_LINK)
    sim.expect("#status").to_contain_text("4 cells")
    sim.expect("#notice").to_be_hidden()


def test_a_first_visit_by_a_bad_link_says_so_and_shows_the_fireflies(visit, url):
    sim = visit(f"{url}#what")
    sim.expect("#notice.error").to_contain_text("This link does not work")
    sim.expect("#status").to_contain_text("29 cells")


def outcomes(sim, links):
    return sim.ask(
        """Promise.all([import("./link.js"), import("./catalogue.js").then(m => m.loadCatalogue())])
        .then(([{ fromFragment }, catalogue]) => argument.map(link => {
            try { return fromFragment(link, catalogue) && "good"; }
            catch (error) { return error.constructor.name; }
        }))""",
        links,
    )


def test_mutated_links_give_only_our_own_error(sim):
    rng, links = random.Random(0), []
    for whole in (GOOD_LINK, GOOD_LINK.replace("program=selftest", "nca=iU5DQQ")):
        for _ in range(1000):
            at = rng.randrange(len(whole))
            links.append(
                whole[:at] + rng.choice("%&=-.9n#é\0+") * rng.choice([1, 4]) + whole[at + 1 :]
            )
    assert set(outcomes(sim, links)) == {"good", "InputError"}


def test_a_link_that_was_cut_short_never_passes_for_another(sim):
    sim.choose(program="digits-upright", seed=1234)
    whole = sim.ask("location.hash")
    *cut, uncut = outcomes(sim, [whole[: end + 1] for end in range(len(whole))])
    assert (set(cut), uncut) == ({"InputError"}, "good")


def test_a_bad_seed_is_put_back(sim):
    sim.choose(seed="-1")
    sim.expect("#notice.error").to_contain_text("a seed is a whole number")
    sim.expect("#seed").to_have_value("0")


def test_a_saved_layout_is_a_file_that_cellbench_reads(sim):
    sim.choose(layout="digit:5")
    sim.page.mouse.dblclick(*sim.point(3, 1))
    sim.page.click("#turn")
    assert Pose(3, 1, 1) in sim.poses()
    with sim.page.expect_download() as download:
        sim.page.click("#save")
    assert Layout.parse(download.value.path()) == Layout.of(sim.poses())
    sim.choose(layout="/empty")
    sim.page.click("#save")
    sim.expect("#notice.error").to_contain_text("no cells to save")
