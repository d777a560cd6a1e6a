"""The pins of two emulated chips, written as VCD and converted by the real sigrok-cli."""

import subprocess

import numpy as np
import pytest

from bench import Swarm
from bench.layout import Port
from tests_sim.chip.chips import CHIP_IDS, LED_PIN, TX_PINS, Chips, build_image
from tests_sim.decode.captures import BAUD, Line, vcd

pytestmark = pytest.mark.chip

SLOW = 0.997
PROBES = {"first_E": (0, Port.E), "second_N": (1, Port.N), "second_W": (1, Port.W)}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A VCD file of two joined chips, the second 0.3% slow, and each probed port's tapped words."""
    folder = tmp_path_factory.mktemp("chips")
    with Chips(build_image(folder), 2, folder) as chips, pytest.MonkeyPatch.context() as patch:
        patch.setenv("CELLBENCH_CLOCK", str(chips.clock_file))
        chips.set_crystal(1, SLOW)
        chips.wait_for_usb()
        chips.join(0, Port.E, 1, Port.N)
        pins = {name: (chip, TX_PINS[port]) for name, (chip, port) in PROBES.items()}
        pins["leds"] = (0, LED_PIN)
        with Swarm.connect(chips.ports) as swarm:
            swarm.load("selftest")
            swarm.tap()
            swarm.resume()
            for pin in pins.values():
                chips.probe(*pin)
            swarm.wait(0.6)
            end_ns = chips.now_s * 1e9
            edges = {name: np.array(chips.edges(*pin), float) for name, pin in pins.items()}
            swarm.wait(0.1)
            tapped = {
                name: [list(f.words) for f in swarm.cell(chips.ids[chip]).tapped(port, sent=True)]
                for name, (chip, port) in PROBES.items()
            }
    start_ns = max(changes[0, 0] for changes in edges.values())
    lines = {
        name: Line(changes[1:, 0] / 1e9, int(changes[0, 1])).since(start_ns / 1e9)
        for name, changes in edges.items()
    }
    (folder / "pins.vcd").write_text(vcd(lines, (end_ns - start_ns) / 1e9))
    return folder / "pins.vcd", tapped


def sigrok(*arguments):
    subprocess.run(["sigrok-cli", *map(str, arguments)], check=True)


def converted(source, folder, downsample, output):
    """Samples the nanoseconds of a VCD file into a session, and exports that."""
    session, target = folder / "sampled.sr", folder / "exported"
    sigrok("-I", f"vcd:downsample={downsample}", "-i", source, "-o", session)
    if output == "sr":
        return session
    sigrok("-i", session, "-O", output, "-o", target)
    return target


@pytest.mark.parametrize(
    ("downsample", "output"),
    [
        (None, None),
        (1000, "sr"),
        (42, "sr"),
        (2500, "sr"),
        (42, "vcd"),
        (1000, "csv"),
        (1000, "csv:label=channel:time=true"),
        (625, "csv:time=true"),
        (600, "csv:time=true"),  # 1.666666 MHz: sigrok's times are rounded down.
    ],
)
def test_the_pins_decode_to_the_words_of_the_tap(run, decode, tmp_path, downsample, output):
    source, tapped = run
    result = decode(converted(source, tmp_path, downsample, output) if output else source)
    channels = {channel["name"]: channel for channel in result.report["channels"]}
    assert (result.status, channels["leds"]["cell"]) == (0, None)
    for name, (chip, port) in PROBES.items():
        channel, words = channels[name], result.words(name)
        assert (channel["cell"], channel["port"], channel["bad"]) == (CHIP_IDS[chip], port.name, 0)
        assert channel["baud"] == pytest.approx(BAUD * (1, SLOW)[chip], rel=0.001)
        assert channel["good"] == len(words) >= 28
        first = tapped[name].index(words[0])
        assert words == tapped[name][first : first + len(words)]


def test_the_states_on_the_pins_are_those_of_the_reference(run, decode, tmp_path):
    result = decode(converted(run[0], tmp_path, 1000, "sr"), "--program", "selftest")
    assert (result.status, result.report["findings"]) == (0, [])
    for cell in result.report["cells"]:
        assert cell["explained_by"] == list(set(CHIP_IDS) - {cell["id"]})
        assert cell["passed"]
        assert cell["checked"] >= 25
        assert cell["unchecked"] <= 3


def test_sampling_too_slowly_is_named(run, decode, tmp_path):
    for output in ("sr", "vcd", "csv"):
        result = decode(converted(run[0], tmp_path, 10_000, output))
        assert (result.status, "sampled too slowly" in result.err) == (2, True)
