"""What the LED pin says, decoded as a WS2812B chain would."""

import re
from itertools import pairwise

import numpy as np
import pytest

from bench import Swarm
from bench.protocol import Ability, Signal
from tests_sim.chip import sample_programs
from tests_sim.chip.chips import LED_PIN, STATUS_LED_PIN, build_variant, default_header
from tests_sim.chip.waveforms import led_pictures

pytestmark = pytest.mark.chip

# Every byte differs from its neighbours, and together they stay within the brightness limit.
DIM = bytes([255, 128, 170, *(1 + index * 7 % 31 for index in range(72))])


def shown(chips, swarm, picture):
    """The picture in the chain, and the one in the report."""
    chips.probe(0, LED_PIN)
    swarm.load(sample_programs.still(picture))
    swarm.run(0.1)
    return led_pictures(chips.edges(0, LED_PIN))[-1], swarm.cells[0].report.leds.tobytes()


def test_the_led_pin_carries_the_reported_picture(chip, lone):
    assert shown(chip, lone, DIM) == (DIM, DIM)


def test_a_bright_picture_is_dimmed_in_proportion_to_150_milliamps(chip, lone):
    bright = bytes([255, 255, 120] * 25)
    in_chain, reported = shown(chip, lone, bright)
    assert reported == bright
    assert 140 < sum(in_chain) / 255 * 20 <= 150
    assert list(in_chain) == pytest.approx(
        [v * 150 / 20 * 255 / sum(bright) for v in bright], abs=1
    )


def test_a_cell_without_a_program_shows_that_it_is_alive(chip):
    chip.probe(0, LED_PIN)
    chip.sleep(0.8)
    pictures = led_pictures(chip.edges(0, LED_PIN))
    assert len(set(pictures)) > 3
    assert all(any(picture) for picture in pictures)


def test_the_boards_own_led_shows_life_and_each_signal(chip, lone):
    def flashes_ms(seconds):
        chip.probe(0, STATUS_LED_PIN)
        lone.wait(seconds)
        changes = chip.edges(0, STATUS_LED_PIN)[1:]
        return [(off - on) / 1e6 for (on, level), (off, _) in pairwise(changes) if level]

    assert flashes_ms(1.1)[0] == pytest.approx(62.5, abs=2)
    lone.cells[0].signal(Signal.BLINK)
    assert flashes_ms(0.8) == pytest.approx([250], abs=5)
    lone.cells[0].signal(Signal.FAIL)
    assert flashes_ms(0.6)[:3] == pytest.approx([62.5] * 3, abs=2)
    lone.cells[0].signal(Signal.PASS, 0.6)
    assert flashes_ms(0.2) == []
    assert chip.look(0)["outputs"][STATUS_LED_PIN] == 1
    lone.wait(0.6)
    assert chip.look(0)["outputs"][STATUS_LED_PIN] == 0


def test_another_board_header_moves_the_leds_and_changes_the_build_id(start_chips, image, tmp_path):
    header = default_header().replace(" 5,  6,  7,  8,  9,", " 9,  8,  7,  6,  5,")
    header = header.replace('"GRB"', '"RGB"').replace("WIRING_RELAY 1", "WIRING_RELAY 0")
    optional = "POWER_HOLD|STATUS_LED|SENSOR_OTHER|SENSOR_EAST|SENSOR_NORTH"
    header = re.sub(f"#define WIRING_({optional}).*", "", header)
    chips = start_chips(1, build_variant(tmp_path / "ported", header))

    with Swarm.connect(chips.ports) as swarm:
        in_chain, _ = shown(chips, swarm, DIM)
        assert Ability.RELAY not in swarm.cells[0].status.abilities
        assert swarm.cells[0].status.acceleration == (0, 0, 1)
        assert chips.look(0)["outputs"][STATUS_LED_PIN] is None
        assert (
            swarm.cells[0].firmware.build_id.encode() not in image.with_suffix(".elf").read_bytes()
        )

    rows = np.frombuffer(DIM, np.uint8).reshape(5, 5, 3).copy()
    rows[1] = rows[1, ::-1]
    assert in_chain == rows[..., [1, 0, 2]].tobytes()
