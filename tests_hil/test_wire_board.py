"""What a cell does with its LEDs, its accelerometer and a host that stops reading.

No cable shows these, so the tests look at the emulated board, and skip on connected cells.
"""

import numpy as np
import pytest

from bench import Builder, Port
from bench.protocol import Controls, Signal, Status, commands
from bench.protocol.messages import REPLY, REPORT, STATUS, TAP
from tests_hil.probes import COUNTER, PAIR
from tests_hil.wire.host import Cable, board_of

pytestmark = pytest.mark.cells(program=COUNTER, needs_cables=1)


@pytest.fixture
def leds(swarm, cell):
    world, index = board_of(swarm, cell, "somebody to look at its LEDs")
    return lambda: np.frombuffer(world.leds(index), np.uint8).reshape(5, 5, 3)


def drawn(picture):
    return " ".join("".join(".#"[int(pixel.any())] for pixel in row) for row in picture)


def test_the_leds_show_the_last_update_and_turn_with_the_cell(swarm, cell, leds):
    ramp = np.arange(1, 76).reshape(5, 5, 3)
    b = Builder("ramp", initial=[0.0])
    b.show(b.constant(ramp.ravel() / 255))
    swarm.load(b.build())
    swarm.step()
    assert (leds() == ramp).all()
    for turn in (1, 3):
        cell.control(turn=turn)
        assert (leds() == np.rot90(ramp, -turn)).all()
    swarm.load(COUNTER)
    assert not leds().any()


def test_a_signal_points_at_edges(swarm, cell, leds):
    for ports, picture in {
        (Port.N,): "##### ..... ..#.. ..... .....",
        (Port.E, Port.S): "....# ....# ..#.# ....# #####",
        (Port.W,): "#.... #.... #.#.. #.... #....",
    }.items():
        swarm.ask(cell.view, commands.point_at(ports, 0))
        assert drawn(leds()) == picture
    assert (leds()[0, 0].tolist(), leds()[2, 2].tolist()) == ([255, 0, 0], [255, 255, 255])


def test_a_signal_covers_the_leds_for_its_time(swarm, cell, leds):
    cell.signal(Signal.PASS, 0.13)
    assert drawn(leds()) == "..... ....# ...#. #.#.. .#..."
    assert leds()[1, 4].tolist() == [0, 255, 0]
    swarm.wait(0.12)
    assert leds().any()
    swarm.wait(0.015)
    assert not leds().any()

    cell.signal(Signal.FAIL)
    swarm.wait(0.2)
    assert drawn(leds()) == "#...# .#.#. ..#.. .#.#. #...#"
    assert leds()[0, 0].tolist() == [255, 0, 0]
    cell.signal(Signal.NONE)
    assert not leds().any()

    cell.blink(0.6)
    levels = []
    for seconds in (0.24, 0.02, 0.23, 0.02, 0.1):
        swarm.wait(seconds)
        levels.append(set(leds().ravel().tolist()))
    assert levels == [{255}, {0}, {0}, {255}, {0}]


@pytest.mark.long
@pytest.mark.cells(PAIR, program=None)
def test_a_blank_cell_breathes_and_points_to_its_neighbour(swarm, leds):
    levels = []
    for _ in range(64):
        swarm.wait(0.05)
        assert drawn(leds()) == "..... ..... ..#.# ..... ....."
        levels.append(int(leds()[2, 2, 2]))
    assert (min(levels), max(levels)) == (16, 144)
    assert np.abs(np.diff(levels)).max() <= 8


def test_a_program_reads_the_board_without_the_sensors_noise(swarm, cell):
    world, index = board_of(swarm, cell, "somebody to tilt it")
    b = Builder("level", initial=[0.0] * 4, period_ms=10)
    b.next_state(b.concatenate([b.acceleration, b.buttons[2]]))
    swarm.load(b.build())
    swarm.run(0.12)

    def read(*acceleration, seconds=0.12):
        world.tilt(index, *acceleration)
        swarm.wait(seconds)
        return cell.state[:3].tolist()

    assert read(0.02, -0.02, 1) == [0, 0, 1]
    assert read(0, -0.25, 1) == [0, -0.25, 1]
    assert read(0.5, -0.25, 1, seconds=0.03) == [0.5, -0.25, 1]
    assert read(0.5, 0.25, 0.75, seconds=0.03) == [0.5, -0.25, 1], "one change in 100 ms"
    assert read(0.5, 0.25, 0.75) == [0.5, 0.25, 0.75]
    world.press(index, 0b100)
    cell.control(turn=1)
    swarm.wait(0.03)
    assert cell.state.tolist() == [-0.25, 0.5, 0.75, 1]
    assert (cell.status.acceleration, cell.status.never_upright) == ((0.5, 0.25, 0.75), False)


@pytest.mark.long
@pytest.mark.cells(expect="silent")
def test_only_half_a_second_face_down_after_lying_upright_switches_a_cell_off(swarm, cell):
    world, index = board_of(swarm, cell, "somebody to turn it over")
    cable = Cable(swarm, cell)

    def lie(up, seconds):
        world.tilt(index, 0, 0, up)
        cable.status()
        swarm.wait(seconds)

    for up, seconds in [(-1, 0.4), (1, 0.01), (-1, 0.4), (-0.4, 0.7), (-1, 0)]:
        lie(up, seconds)
    cell.reboot()
    lie(-1, 0.7)
    assert (cell.status.never_upright, cell.status.powering_off) == (True, False)
    lie(1, 0.01)
    lie(-1, 1)
    first, *_, last = cable.heard(Status)
    assert [status for status in cable.heard(Status) if status.powering_off] == [last]
    assert last.time_us - first.time_us == pytest.approx(500_000, abs=3000)
    world.set_power(index, True)  # Which starts only a board that is off.
    cable.until(lambda: cell.status.boot != last.boot, 0.1)


@pytest.mark.long
@pytest.mark.cells(allow=["silent", "continuity"])
def test_a_cell_whose_host_stops_reading_drops_taps_then_reports_and_counts_them(swarm, cell):
    world, index = board_of(swarm, cell, "a host that stops reading")
    cable = Cable(swarm, cell)
    cable.ask(commands.pause(False), commands.control(Controls(tap=frozenset(Port))))
    world.set_reading(index, False)
    swarm.wait(3.6)
    tag = cable.send(commands.set_seed(0))
    swarm.wait(0.01)
    world.set_reading(index, True)
    cable.until(lambda: cable.reply_to(tag))
    last = {message[0]: place for place, message in enumerate(cable.messages)}
    assert last[TAP] < last[REPORT] < last[STATUS] < last[REPLY]
    numbers = [int.from_bytes(message[2:4], "little") for message in cable.messages]
    assert cell.status.dropped == numbers[-1] + 1 - numbers[0] - len(numbers) > 100
