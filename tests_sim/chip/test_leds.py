"""What the LED pin says, decoded as a WS2812B chain would."""

import numpy as np
import pytest

from bench import Swarm
from tests_sim.chip import sample_programs
from tests_sim.chip.chips import LED_PIN, PROJECT, build_image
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


def test_another_board_header_moves_the_leds_and_changes_the_build_id(start_chips, image, tmp_path):
    header = (PROJECT / "firmware/rp2350/boards/pico2.h").read_text()
    header = header.replace(" 5,  6,  7,  8,  9,", " 9,  8,  7,  6,  5,")
    header = header.replace("#define WIRING_POWER_HOLD_PIN 22\n", "")
    (tmp_path / "other.h").write_text(header)
    ported = build_image(tmp_path / "ported", tmp_path / "other.h")
    chips = start_chips(1, ported)

    with Swarm.connect(chips.ports) as swarm:
        in_chain, _ = shown(chips, swarm, DIM)
        assert (
            swarm.cells[0].firmware.build_id.encode() not in image.with_suffix(".elf").read_bytes()
        )

    rows = np.frombuffer(DIM, np.uint8).reshape(5, 5, 3).copy()
    rows[1] = rows[1, ::-1]
    assert in_chain == rows.tobytes()
