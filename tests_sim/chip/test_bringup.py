"""`cellbench bringup` on a good board, and on boards with one mistake each."""

import json
import re

import numpy as np
import pytest

from bench import Program, Swarm
from bench.bringup import STEPS, Outcome, Subject, bring_up
from bench.cli.main import run
from bench.layout import Port
from tests_sim.chip.chips import LED_PIN, RX_PINS, STATUS_LED_PIN, TX_PINS
from tests_sim.chip.waveforms import led_pictures

pytestmark = pytest.mark.chip
FULL = pytest.mark.full


class Hands:
    """Does to a chip what it is told, and answers from what the pins show.

    It goes by the board's labels: `tx` and `rx` are the pins behind each edge's contacts, `mount`
    turns the tile's axes into the sensor's, and `colours` is how the LEDs read their bytes.
    """

    def __init__(self, chip, tx=TX_PINS, rx=RX_PINS, mount=None, colours="GRB", buttons=(0, 1)):
        self.chip, self.tx, self.rx, self.colours, self.buttons = chip, tx, rx, colours, buttons
        self.mount = np.eye(3) if mount is None else np.array(mount)
        self.point_up(0, 0, 1)

    def point_up(self, *axis):
        self.chip.tilt(0, *(self.mount @ axis).tolist())

    def do(self, instruction):
        chip = self.chip
        for button in range(2):
            chip.press(0, button, down=False)
        if edges := re.search(r"(\w)'s TX .* to (\w)'s RX", instruction):
            chip.separate()
            chip.sleep(0.005)
            ends = {self.tx[Port[edges[1]]], self.rx[Port[edges[2]]]}
            outputs, inputs = ends & set(TX_PINS), ends & set(RX_PINS)
            if outputs and inputs:
                chip.wire(0, outputs.pop(), 0, inputs.pop())
        elif button := re.search(r"Hold button (\d)", instruction):
            chip.press(0, self.buttons[int(button[1])])
        else:
            poses = {"its E edge": (1, 0, 0), "its N edge": (0, 1, 0), "tile over": (0, 0, -1)}
            self.point_up(*next((up for w, up in poses.items() if w in instruction), (0, 0, 1)))
        chip.sleep(0.005)
        return True

    def choose(self, question, answers):
        chip = self.chip
        if "fitted" in question:
            return "y"
        chip.probe(0, STATUS_LED_PIN)
        chip.probe(0, LED_PIN)
        if "blink" in question:
            chip.sleep(0.8)
            return "y" if len(chip.edges(0, STATUS_LED_PIN)) > 3 else "n"
        chip.sleep(0.16)
        sent = np.frombuffer(led_pictures(chip.edges(0, LED_PIN))[-1], np.uint8).reshape(5, 5, 3)
        if "colour" in question:
            return self.colours[sent[0, 0, [1, 0, 2]].argmax()].lower()
        drawn = [[dot == "#" for dot in row.split()] for row in question.splitlines()[1:]]
        return "y" if sent.any(axis=2).tolist() == drawn else "n"


def results_of(chip, *steps, person=None, require=()):
    results = {}
    with Swarm.connect(chip.ports[:1]) as swarm:
        subject = Subject(swarm, swarm.cells[0], person)
        bring_up(subject, results.__setitem__, skip=set(STEPS) - set(steps), require=require)
    assert "restart" not in results
    return results


def explained(chip, *steps, outcome=Outcome.FAIL, **options):
    """All that is said about the last of these steps."""
    result = results_of(chip, *steps, **options)[steps[-1]]
    assert result.outcome is outcome, result
    return f"{result.measured} | {result.cause} | {result.header}"


def test_a_good_board_passes_every_step_and_keeps_its_programs(chip):
    with Swarm.connect(chip.ports) as swarm:
        swarm.load("firefly", store=True)
        swarm.load("selftest")

    results = results_of(chip, *STEPS, person=Hands(chip))

    assert {name: r for name, r in results.items() if r.outcome is not Outcome.PASS} == {}
    with Swarm.connect(chip.ports) as swarm:
        status = swarm.cells[0].status
    assert status.stored_id == Program.load("firefly").id
    assert (status.program_id, status.paused) == (Program.load("selftest").id, False)


def test_a_bare_board_passes_without_questions_and_its_absent_parts_are_named(
    chip, tmp_path, capsys
):
    chip.set_sensor(0, fitted=False)
    report = tmp_path / "report.txt"
    arguments = ["--port", chip.ports[0], "--no-questions", "--report", str(report), "--json"]
    assert run(["bringup", *arguments, "--skip", "clock", "--skip", "flash"]) == 0
    steps = json.loads(capsys.readouterr().out)["steps"]
    passed = [step["name"] for step in steps if step["outcome"] == "pass"]
    assert passed == ["usb", "reboot", "floats", "speed"]
    text = report.read_text()
    assert "board: tx=2,6,10,14 rx=3,7,11,15 buttons=18,19 lamp=25 leds=16" in text
    assert re.search("^SKIP +sensor +no sensor answers", text, re.M)
    assert "not checked: clock, flash, port-N, port-E" in text


def test_tx_and_rx_swapped_on_the_board_pass_a_jumper_but_are_found(chip):
    hands = Hands(chip, tx=(2, 7, 10, 14), rx=(3, 6, 11, 15))
    said = explained(chip, "port-N", "port-E", "port-S", "directions", person=hands)
    assert "TX and RX are swapped on E |" in said
    assert "WIRING_TX_PINS 2, 7, 10, 14 and WIRING_RX_PINS 3, 6, 11, 15" in said


@FULL
def test_tx_and_rx_swapped_towards_a_neighbour(pair):
    pair.wire(1, TX_PINS[Port.W], 0, TX_PINS[Port.E])
    assert "TX and RX are swapped" in explained(pair, "port-E", require=["port-E"])


@FULL
def test_a_jumper_on_an_edge_whose_pins_the_header_has_wrong(chip):
    said = explained(chip, "port-N", person=Hands(chip, tx=(6, 2, 10, 14)))
    assert "N's RX (GPIO 3) hears E's TX (GPIO 6)" in said


@FULL
def test_a_garbled_line(chip):
    chip.noise(0, RX_PINS[Port.S], 1.5)
    assert "garbled" in explained(chip, "port-S")


def test_a_wrong_crystal(chip):
    chip.set_crystal(0, 12.288 / 12)
    said = explained(chip, "clock")
    assert "wrong crystal" in said
    assert float(re.search(r"about ([\d.]+) MHz", said)[1]) == pytest.approx(12.288, abs=0.03)


def test_a_sensor_at_the_other_address_works_and_is_pointed_out(chip):
    chip.set_sensor(0, address=0x19)
    said = explained(chip, "sensor", outcome=Outcome.NOTE)
    assert "at the other address" in said
    assert "WIRING_SENSOR_ADDRESS 0x19" in said


@pytest.mark.parametrize(
    ("sensor", "words"),
    [
        ({"acceleration": [0, 0, -1]}, "upside down.*negate WIRING_SENSOR_Z_UPRIGHT"),
        pytest.param({"acceleration": [0, 0, 0.5]}, "range.*by 0.50", marks=FULL),
        pytest.param({"id": 0x44}, "ID 0x44, not 0x33.*WIRING_SENSOR_ID", marks=FULL),
        ({"heldClocks": 10**6}, r"SDA \(GPIO 20\).*stays low"),
        pytest.param({"address": 0x53}, "nothing answers.*WIRING_SENSOR_ADDRESS", marks=FULL),
    ],
    ids=["upside down", "another range", "another chip", "SDA shorted", "a third address"],
)
def test_a_mistake_with_the_sensor(chip, sensor, words):
    chip.set_sensor(0, **sensor)
    assert re.search(words, explained(chip, "reboot", "sensor", require=["sensor"]))


@FULL
def test_a_sensor_mounted_a_quarter_turn_round(chip):
    hands = Hands(chip, mount=[[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
    assert "quarter-turn" in explained(chip, "tilt", person=hands)


def test_leds_with_another_colour_order(chip):
    said = explained(chip, "colours", person=Hands(chip, colours="BRG"))
    assert 'WIRING_LED_COLOURS "BRG"' in said


@FULL
def test_buttons_that_are_stuck_or_in_the_wrong_order(chip):
    assert "another order" in explained(chip, "buttons", person=Hands(chip, buttons=(1, 0)))
    assert "nobody pressing, the cell sees button 1 (GPIO 19)" in explained(chip, "buttons")


def test_flash_that_takes_no_write_fails_and_keeps_its_program(chip):
    with Swarm.connect(chip.ports) as swarm:
        swarm.load("firefly", store=True)
    chip.set(0, flashIsWorn=True)
    assert "does not hold what is written" in explained(chip, "flash")
    with Swarm.connect(chip.ports) as swarm:
        assert swarm.cells[0].status.stored_id == Program.load("firefly").id
