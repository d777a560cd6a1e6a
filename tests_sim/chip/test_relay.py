"""Three chips in a row, of which only the first has its USB port open."""

import pytest

from bench import Program, Reference, Swarm, secret
from bench.layout import Port
from tests_hil.wire.owner import KEY_AT, key_of, key_sector
from tests_sim.chip.chips import STATUS_LED_PIN, build_variant, default_header

pytestmark = pytest.mark.chip

STACK_BYTES = 4096


def in_a_row(chips):
    chips.join(0, Port.E, 1, Port.W)
    chips.join(1, Port.E, 2, Port.N)  # The last is turned.
    owner = secret.find_or_make().secret
    for chip, chip_id in enumerate(chips.ids):  # As if each had had the cable once.
        chips.set_flash(chip, KEY_AT, key_sector(key_of(int(chip_id, 16), owner)))
    return chips


def test_one_cable_loads_steers_and_checks_three_chips(start_chips):
    chips, selftest = in_a_row(start_chips(3)), Program.load("selftest")
    with Swarm.connect(chips.ports[:1], relay=True) as swarm:
        cells = [swarm.cell(chip_id) for chip_id in chips.ids]
        assert [cell.hops for cell in cells] == [0, 1, 2]

        swarm.load(selftest, store=True)
        for chip in range(3):
            assert chips.flash(chip, 0x1B1000, 0x1B1000 + len(selftest.data)) == selftest.data

        swarm.step(2)
        assert swarm.states.tobytes() == Reference(selftest).step(swarm.cells, 2).tobytes()

        cells[2].blink(1)
        chips.probe(2, STATUS_LED_PIN)
        swarm.run(1)
        assert len(chips.edges(2, STATUS_LED_PIN)) > 3

    assert swarm.findings == []
    for cell in cells:
        assert cell.totals.checked == cell.totals.updates >= 50
    # An interrupt may come on top of the deepest call, and its frame holds the float registers.
    assert max(chips.look(chip)["stack_bytes"] for chip in range(3)) < STACK_BYTES - 1024


@pytest.mark.full
def test_the_far_chip_gives_its_program_back_reboots_and_reports_a_hang(start_chips):
    chips = in_a_row(start_chips(3))
    with Swarm.connect(chips.ports[:1], relay=True) as swarm:
        far = swarm.cell(chips.ids[2])
        swarm.load("firefly", store=True)
        far.reboot()
        assert far.read_program() == Program.load("firefly")
        swarm.run(0.5)
        assert swarm.findings == []
        chips.hang(2)
        swarm.wait_for(lambda: any("hung" in str(found) for found in swarm.findings), timeout=8)
    assert {finding.cell for finding in swarm.findings} == {far.id}


def test_a_chip_built_without_the_relay_stays_a_ghost_and_passes_nothing_on(
    start_chips, image, tmp_path
):
    header = default_header().replace("WIRING_RELAY 1", "WIRING_RELAY 0")
    chips = in_a_row(start_chips(3, [image, build_variant(tmp_path / "shut", header), image]))
    with Swarm.connect(chips.ports[:1], relay=True) as swarm:
        swarm.load("selftest", store=True)
        assert [cell.id for cell in swarm.cells] == [chips.ids[0]]
        assert [ghost.id for ghost in swarm.ghosts] == [chips.ids[1]]
    for chip in (1, 2):
        assert chips.flash(chip, 0x1B0000, 0x1B2000) == b"\xff" * 0x2000
