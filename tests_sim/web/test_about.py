"""What the page says of a program, and that the catalogue which it says it from is true."""

import pytest

from bench import Builder, Layout, Program
from bench.program import shipped_names
from bench.web.traits import TRAITS


def test_the_catalogue_describes_every_shipped_program_as_it_was_made():
    assert sorted(TRAITS) == shipped_names()
    for name, traits in TRAITS.items():
        labels = tuple(Program.load(name).labels)
        assert labels == tuple(shape.partition(":")[2] for shape in traits.shapes)


def settle(sim):
    sim.ask("simulation.advance(60 * simulation.periodUs)")


@pytest.mark.browser
def test_digits_upright_gets_upright_tiles_and_reads_all_ten_presets(sim):
    sim.choose(layout="digit:8")
    sim.choose(program="digits-upright")
    sim.expect("#notice").to_contain_text("turned upright")
    assert {pose.turn for pose in sim.poses()} == {0}
    for digit in "0123456789":
        sim.choose(layout=f"digit:{digit}")
        settle(sim)
        count = len(Layout.parse(f"digit:{digit}").tiles)
        sim.expect("#verdict").to_have_text(f"{count} of {count} cells say {digit}")
        sim.expect("#layout").to_have_value(f"digit:{digit}")
    sim.page.click("#turn")
    sim.expect("#caution").to_contain_text("1 tile is not upright")
    sim.page.click("#straighten")
    sim.expect("#caution").to_be_empty()


@pytest.mark.browser
def test_an_upload_that_needs_upright_tiles_gets_them_in_one_step(sim):
    before = sim.poses()
    b = Builder("mine", initial=[0.0], upright=True)
    b.next_state(b.north)
    sim.upload("mine.nca", b.build().data)
    sim.expect("#notice").to_contain_text("turned upright")
    assert {pose.turn for pose in sim.poses()} == {0}
    sim.page.click("#undo")
    assert sim.poses() == before


@pytest.mark.browser
def test_an_answer_that_cannot_be_trusted_is_called_a_guess(sim):
    new = "is new to the program, so it only guesses."
    for program, layout, caution in [
        ("digits", "nnn-n1n-nnn-2n-nnn", "This shape may be 6 or 9."),
        ("digits", "nnnnn", ""),
        ("digits", "n2n-n2n-nnnn-3n-3n", f"This shape {new}"),
        ("polyomino-4", "nn1n", ""),
        ("digits-upright", "nnnnn", f"This shape {new}"),
        ("polyomino-4", "n1nnnnn", f"One of these shapes {new}"),
    ]:
        sim.follow(f"#v=1&seed=0&scheme=free&layout={layout}&program={program}")
        settle(sim)
        sim.expect("#caution").to_have_text(caution)
        sim.expect("#verdict").to_contain_text("guess" if caution else "say")
        sim.expect("#hint").to_contain_text("Knows the")


@pytest.mark.browser
def test_each_classifier_reads_the_shapes_that_the_page_says_it_knows(sim):
    misread = """import("./catalogue.js").then(m => m.loadCatalogue()).then(c => [...c.programs]
        .flatMap(([shipped, { bytes, shapes }]) => shapes.flatMap((shape, i) => {
            const upright = shipped === "digits-upright";
            const poses = shape.map(pose => (upright ? { ...pose, turn: 0 } : pose));
            simulation.start({ shipped, bytes, poses });
            simulation.advance(100 * simulation.periodUs);
            const label = simulation.program.labels[i];
            const right = simulation.cells.every(cell => simulation.look(cell).label === label);
            return right ? [] : [[shipped, label]];
        })))"""
    assert sim.ask(misread) == [["digits", "9"]]  # Of which the page warns.
