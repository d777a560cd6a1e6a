"""Programs that grow from a seed."""

import numpy as np
import pytest

from bench.program import Builder

pytestmark = pytest.mark.browser


def first_channel(sim):
    return sim.state_bits().view(np.float32)[:, 0]


def test_the_seed_goes_to_the_middle_or_to_the_selected_cell(sim):
    sim.follow("#v=1&seed=0&scheme=free&layout=nnn&program=firefly")
    sim.expect("#plant").to_be_hidden()
    sim.upload("bed.nca", Builder("bed", [0.0], synchronous=True, seed_state=[7.0]).build().data)
    sim.expect("#plant").to_be_visible()
    assert first_channel(sim).tolist() == [0, 7, 0]
    sim.page.mouse.click(*sim.point(1, 0))
    sim.page.click("#plant")
    sim.step(3)
    assert first_channel(sim).tolist() == [0, 0, 7]


def test_the_butterfly_grows_and_heals_where_tiles_are_erased_and_added(sim):
    def by_place():
        return {(p.x, p.y): round(x) for p, x in zip(sim.poses(), first_channel(sim), strict=True)}

    sim.choose(program="grow")
    sim.expect("#layout").to_have_value("grid:7x7")
    sim.step(60)
    grown = by_place()
    assert sum(grown.values()) > 40
    for tool in ("erase", "add"):
        sim.page.check(f"#tool input[value={tool}]")
        sim.drag((-2, -1), (0, -1))
        assert by_place() != grown
        sim.step(80)
    assert by_place() == grown
