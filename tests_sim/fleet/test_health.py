"""`fleet health` finds the edge that wears, at the right end, and chance does not alarm it."""

import json

import numpy as np
import pytest

from bench.cli.main import run
from bench.fleet import IN_MEMORY, Inventory
from bench.fleet.health import assess
from bench.layout import Port, Pose
from tests_sim.fleet import fleets
from tests_sim.fleet.fleets import made_up_run, shuffled, tile_id

ROW = [Pose(x, 0) for x in range(4)]
BAD = (1, Port.E)


@pytest.fixture
def dice():
    return np.random.default_rng(1)


def on(edge, share, stray=0.0):
    return lambda *link: stray + share * (edge in link)


def health_of(records):
    inventory = Inventory(IN_MEMORY)
    for record in records:
        inventory.add_run(record)
    return assess(inventory)


def cared_for(health):
    return [(int(e.cell[4:], 16), e.port) for e in health.edges if e.needs_care]


def printed(capsys, *arguments):
    capsys.readouterr()
    assert run(["fleet", *arguments]) == 0
    out = capsys.readouterr().out
    return json.loads(out) if "--json" in arguments else out


@pytest.mark.slow
def test_a_wearing_edge_of_an_emulated_fleet_heads_the_list():
    outcome = fleets.emulated_fleet(0, wearing=True)
    assert (outcome.heads_at_the_end, outcome.worsens) == (True, True)


@pytest.mark.full
def test_a_hundred_emulated_fleets_that_wear_and_a_hundred_that_do_not():
    wearing = [fleets.emulated_fleet(seed, wearing=True) for seed in range(100)]
    healthy = [fleets.emulated_fleet(seed, wearing=False) for seed in range(100, 200)]
    counts = {name: sum(vars(each)[name] for each in wearing) for name in vars(wearing[0])}
    alarms = sum(each.anything_worsens for each in healthy)
    print(f"wearing: {counts}; healthy with anything worsening after any run: {alarms}")
    assert counts["heads_at_the_end"] >= 95
    assert counts["heads_before_a_failure"] > 50
    assert alarms <= 5


def steady_fleet(dice, kind):
    """Nothing in it gets worse."""
    own = dice.lognormal(np.log(5e-5), 1.5, (30, 4)) if kind == "unequal" else np.zeros((30, 4))
    for _ in range(fleets.RUNS):
        knocked = (int(dice.integers(30)), Port(dice.integers(4))) if kind == "knocks" else None
        frames = int(10 ** dice.uniform(2, 5)) if kind == "lengths" else 1000

        def share_of(*link, knocked=knocked):
            return 2e-4 + own[link[0]] + own[link[1]] + 0.02 * (knocked in link)

        yield made_up_run(dice, shuffled(dice), share_of, frames)


@pytest.mark.parametrize("kind", ["plain", "unequal", "knocks", "lengths"])
@pytest.mark.parametrize(("count", "most"), [(2, 0), pytest.param(100, 5, marks=pytest.mark.full)])
def test_steady_fleets_are_not_called_worsening(dice, kind, count, most):
    alarms = sum(fleets.worsens(health_of(steady_fleet(dice, kind))) for _ in range(count))
    print(f"{kind}: {alarms} of {count}")
    assert alarms <= most


def test_a_bad_edge_that_stays_as_it_is_heads_the_list_but_does_not_worsen(dice):
    health = health_of(made_up_run(dice, shuffled(dice), on(BAD, 0.01, 1e-4)) for _ in range(20))
    assert cared_for(health) == [BAD]
    assert health.edges[0].share == pytest.approx(0.01, rel=0.3)
    assert not fleets.worsens(health)


def test_two_bad_edges_are_both_found_and_their_partners_are_cleared(dice):
    other = (7, Port.S)

    def share_of(*link):
        return 0.05 * (BAD in link) + 0.01 * (other in link)

    health = health_of(made_up_run(dice, shuffled(dice), share_of) for _ in range(20))
    assert cared_for(health) == [BAD, other]


def test_a_link_that_has_never_been_parted_needs_a_swap_and_the_swap_tells(dice, capsys):
    for _ in range(3):
        Inventory().add_run(made_up_run(dice, ROW, on(BAD, 0.02)))
    first, second = printed(capsys, "health", "--json")["edges"][:2]
    assert {(e["cell"], e["port"]) for e in (first, second)} == {
        (tile_id(1), "E"),
        (tile_id(2), "W"),
    }
    assert first["rival"] == {"cell": second["cell"], "port": second["port"]}
    assert " ".join(printed(capsys, "health").split()).count("Swap 0002 with 0003") == 1

    swapped = [Pose(3, 0), Pose(1, 0), Pose(4, 0), Pose(2, 0)]
    Inventory().add_run(made_up_run(dice, swapped, on(BAD, 0.02)))
    health = assess(Inventory())
    assert (cared_for(health), health.edges[0].rival) == ([BAD], None)


def test_a_mended_edge_leaves_the_list_and_takes_no_blame_for_a_later_partner(dice):
    records = [made_up_run(dice, shuffled(dice), on(BAD, 0.05)) for _ in range(8)]
    records += [made_up_run(dice, ROW, on(BAD, 0)) for _ in range(25)]
    assert not health_of(records).edges[0].failing
    assert BAD not in cared_for(health_of(records))
    health = health_of([*records, made_up_run(dice, ROW, on((2, Port.W), 0.05))])
    assert [edge.rival is not None for edge in health.edges if edge.failing] == [True, True]


@pytest.mark.parametrize("action", ["retire", "forget"])
def test_the_partners_of_a_tile_that_is_gone_do_not_inherit_its_faults(dice, capsys, action):
    for _ in range(6):
        Inventory().add_run(made_up_run(dice, shuffled(dice), on(BAD, 0.05)))
    assert cared_for(assess(Inventory())) == [BAD]
    printed(capsys, action, tile_id(1))
    assert cared_for(assess(Inventory())) == []
    assert tile_id(1) not in {cell["id"] for cell in printed(capsys, "health", "--json")["cells"]}


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [("clock_ppm", -2000, "clock"), ("update_us", 700, "update time"), ("restarts", 1, "faults")],
)
def test_a_tile_that_gets_worse_heads_the_tiles(dice, capsys, field, value, words):
    for number in range(30):
        record = made_up_run(dice, ROW, on(BAD, 0))
        if number >= 24:
            record.tiles[field][2] = value
        Inventory().add_run(record)
    cells = printed(capsys, "health", "--json")["cells"]
    assert [(c["id"], c["worsening_in"]) for c in cells if c["worsening"]] == [
        (tile_id(2), [words])
    ]
    assert cells[0]["id"] == tile_id(2)
    assert f"worsening in {words}" in " ".join(printed(capsys, "health").split())


def test_a_slower_program_is_not_a_slower_tile(dice):
    records = [made_up_run(dice, ROW, on(BAD, 0)) for _ in range(30)]
    for record in records[24:]:
        record.tiles["update_us"], record.tiles["program_id"] = 9000, 8
    assert not fleets.worsens(health_of(records))


def test_checks_of_emulated_cells_leave_a_record_only_when_asked(capsys):
    check = ["check", "--emulate", "grid:3x1", "--seconds", "1", "--fault", "cut:1,0@before"]
    assert run(check) == 1
    assert not Inventory().path.exists()
    assert run([*check, "--history"]) == 1
    edges = printed(capsys, "health", "--json")["edges"]
    assert [(edge["share"], edge["failing"]) for edge in edges] == [(1, True)] * 2 + [
        (0, False)
    ] * 2
    assert sorted(c["failed_runs"] for c in printed(capsys, "list", "--json")["cells"]) == [0, 1, 1]
