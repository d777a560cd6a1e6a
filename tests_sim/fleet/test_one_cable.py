"""A keeper's day, on an emulated table behind one pseudo-terminal, in real time."""

import json

import pytest

from bench import Builder, Swarm
from bench.cli.main import run
from bench.fleet import Inventory
from tests_sim.fleet.table import table

pytestmark = pytest.mark.slow


@pytest.fixture
def hands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with table("grid:3x2") as hands:
        assert run(["init", "--port", *hands.ports]) == 0
        yield hands


def test_a_bad_contact_and_a_missing_tile_are_named_drawn_and_lit(hands, capsys):
    assert run(["check", "--seconds", "0.5"]) == 0
    assert Inventory().runs() == []
    hands.do("set_power", 5, False)
    hands.do("inject", "noise", 3, hands.port_facing(3, "E"), 0.1)
    capsys.readouterr()
    assert run(["check", "--seconds", "2", "--show", "--history"]) == 1
    out, short = capsys.readouterr().out, [cell_id[-4:] for cell_id in hands.ids]
    assert f"silent: cell {hands.ids[5]} at 2,1" in out
    assert f"facing cell {hands.ids[4]} at 1,1" in out
    assert f"1 {short[3]} XX {short[4]} ({short[5]})" in " ".join(out.split())
    assert [hands.lit(tile) for tile in (2, 3, 4)] == [
        "..... ..... ..#.. ..... #####",
        "....# ....# ..#.# ....# ....#",
        "#...# #...# #.#.# #...# #...#",
    ]
    run(["fleet", "health", "--json"])
    health = json.loads(capsys.readouterr().out)
    assert {edge["cell"] for edge in health["edges"] if edge["failing"]} == set(hands.ids[3:5])
    assert (health["cells"][0]["id"], health["cells"][0]["missed_runs"]) == (hands.ids[5], 1)


def test_a_check_gives_back_what_ran_and_a_restart_what_is_stored(hands, capsys):
    def running():
        capsys.readouterr()
        run(["list", "--json"])
        return [cell["program"] for cell in json.loads(capsys.readouterr().out)["cells"]]

    with Swarm.connect(hands.ports, relay=True) as swarm:
        swarm.load(Builder("mine", initial=[0.0]).build())
        swarm.set_seed(77)
    assert run(["check", "--program", "selftest", "--seconds", "0.5"]) == 0
    with Swarm.connect(hands.ports, relay=True) as swarm:
        assert {(c.program.name, c.status.seed, c.paused) for c in swarm.cells} == {
            ("mine", 77, False)
        }
    assert run(["check", "--program", "selftest", "--seconds", "0.5", "--keep"]) == 0
    assert run(["fleet", "restart", "1,0", hands.ids[5]]) == 0
    assert running() == ["selftest", "firefly", "selftest", "selftest", "selftest", "firefly"]
