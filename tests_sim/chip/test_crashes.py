"""Firmware with planted bugs, and what the bench says when they strike."""

import json
import random
import re
import shutil
import subprocess

import pytest

from bench import Swarm
from bench.bringup import STEPS, Subject, bring_up
from bench.cli.main import run
from bench.errors import InputError
from bench.symbols import Symbols
from tests_sim.chip.chips import build_variant, default_header, symbols

pytestmark = pytest.mark.chip

# The board's parts include the header, so this wraps their reading of the buttons.
BUGS = """
static __noinline __unused void planted_bad_pointer(void) {
    (void)*(volatile uint32_t *)0x30000000; // pointer
}
static __noinline __unused void planted_endless_loop(void) {
    for (;;) {} // loop
}
static inline bool planted_gpio_get(uint pin) {
    if (pin == 18 && !gpio_get(pin)) planted_bad_pointer();
    if (pin == 19 && !gpio_get(pin)) planted_endless_loop();
    return gpio_get(pin);
}
#define gpio_get planted_gpio_get
"""
HEADER = default_header().replace("\n#endif", f"{BUGS}\n#endif")


@pytest.fixture(scope="module")
def buggy(tmp_path_factory):
    return build_variant(tmp_path_factory.mktemp("buggy"), HEADER)


def strike(chip, swarm, button):
    """Press a button until the bug has struck, and wait for the restart."""
    cell = swarm.cells[0]
    boot = cell.status.boot
    chip.set(0, mayFault=True)
    chip.press(0, button)
    chip.wait_for(lambda: chip.look(0)["boots"] > 1)
    chip.press(0, button, down=False)
    swarm.wait_for(lambda: cell.status.boot != boot and cell.firmware, timeout=4)


def replayed(capsys, *arguments):
    capsys.readouterr()
    assert run(["replay", *map(str, arguments), "--json"]) == 1
    [finding] = [f for f in json.loads(capsys.readouterr().out)["findings"] if "unasked" in str(f)]
    return finding


@pytest.mark.parametrize(
    ("button", "mark", "function", "words"),
    [
        (0, "// pointer", "planted_bad_pointer", "by a bad pointer"),
        (1, "// loop", "planted_endless_loop", "the firmware hung at"),
    ],
    ids=["bad pointer", "endless loop"],
)
def test_the_finding_names_the_function_and_the_line(
    start_chips, buggy, image, tmp_path, capsys, button, mark, function, words
):
    chip, recording = start_chips(1, buggy), tmp_path / "run.mcap"
    with Swarm.connect(chip.ports, record=recording) as swarm:
        swarm.load("selftest")
        swarm.step(7)
        strike(chip, swarm, button)

    line = next(n for n, text in enumerate(HEADER.splitlines(), 1) if text.endswith(mark))
    finding = replayed(capsys, recording, "--elf", buggy.with_suffix(".elf"))
    assert (finding["kind"], finding["update"]) == ("silent", 7)
    assert words in finding["message"]
    assert f" in {function} (wiring.h:{line})" in finding["message"]
    assert re.search(r"link register \w+ in planted_gpio_get", finding["message"])

    of_another_build = replayed(capsys, recording, "--elf", image.with_suffix(".elf"))["message"]
    assert "the ELF is of build" in of_another_build
    assert function not in of_another_build


@pytest.mark.full
def test_bringup_tells_of_an_earlier_crash_and_a_reboot_forgets_it(start_chips, buggy):
    chip, results = start_chips(1, buggy), {}
    elf = Symbols(buggy.with_suffix(".elf").read_bytes(), "cell.elf")
    with Swarm.connect(chip.ports) as swarm:
        strike(chip, swarm, 0)
        subject = Subject(swarm, swarm.cells[0])
        bring_up(subject, results.__setitem__, skip=set(STEPS) - {"reboot"}, symbols=elf)
        assert swarm.cells[0].status.crash is None
    assert "in planted_bad_pointer" in results["restart"].measured


def test_a_hang_with_interrupts_off_still_gives_its_update(chip, lone):
    lone.load("selftest")
    lone.step(3)
    lone.wait(0.15)
    chip.hang(0)
    lone.wait_for(lambda: lone.findings, timeout=3)
    [finding] = lone.findings
    assert finding.update == 3
    assert finding.message.endswith("hung with interrupts off, so the place is unknown")


def test_places_are_those_that_addr2line_gives(image):
    assert shutil.which("addr2line"), "addr2line is missing. Run: bash .ci/tiers/chip"
    path, starts = image.with_suffix(".elf"), symbols(image)
    names = ("cell_poll", "engine_run", "sensor_poll", "program_open", "leds_poll", "main")
    dice = random.Random(1)
    addresses = [(starts[name] & ~1) + 2 * dice.randrange(20) for name in names * 3]
    command = ["addr2line", "--functions", "--basenames", "-e", path, *map(hex, addresses)]
    lines = subprocess.check_output(command, text=True).splitlines()
    expected = [f"{f} ({at.split()[0]})" for f, at in zip(lines[::2], lines[1::2], strict=True)]
    elf = Symbols(path.read_bytes(), "cell.elf")
    assert [str(elf.place(address)) for address in addresses] == expected
    assert elf.place(0x30000000) is None


def test_a_uf2_or_half_an_elf_is_refused(image):
    for data in (image.read_bytes(), image.with_suffix(".elf").read_bytes()[:100_000]):
        with pytest.raises(InputError, match="not a whole ELF file"):
            Symbols(data, "given")
