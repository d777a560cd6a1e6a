"""New firmware for three chips in a row, through one cable, with the real boot ROM."""

import itertools
import json
import random
import re
import struct

import pytest

from bench import Swarm, fleet
from bench.cli.main import run
from bench.explore.programs import mixer
from bench.flash import load_image, uf2
from bench.layout import Port
from bench.protocol import commands
from bench.protocol.seal import DEFAULT_PINS
from bench.swarm.connect import open_rig
from tests_sim.benchmarks import rollout
from tests_sim.chip.chips import HarnessError, build_variant, default_header

pytestmark = pytest.mark.chip

A, B, PROGRAMS, END = 0x2000, 0xD8000, 0x1B0000, 0x1F3000
STACK_BYTES = 4096
PROGRAM = mixer(1, 500)  # Slow, since the emulator's time goes on the chips' work.
# The board's parts include the header, so this wraps their reading of the buttons.
HANG = """
static inline bool planted_gpio_get(uint pin) {
    while (time_us_32() > 400000) for (;;) {}
    return gpio_get(pin);
}
#define gpio_get planted_gpio_get
#endif
"""


@pytest.fixture(autouse=True)
def data_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLBENCH_DATA_DIR", str(tmp_path / "data"))


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    return build_variant(tmp_path_factory.mktemp("second"), f"// Second.\n{default_header()}")


@pytest.fixture
def program(tmp_path):
    PROGRAM.save(tmp_path / "program.nca")
    return tmp_path / "program.nca"


@pytest.fixture
def row(start_chips, capsys, program):
    """Each has had the cable once, and holds a program."""
    chips = start_chips(3)
    ports = [f"--port={port}" for port in chips.ports]
    assert run(["flash", *ports, "--program", str(program), "--yes"]) == 0
    capsys.readouterr()
    for chip in range(3):
        chips.set(chip, leastSleepUs=3000)
    chips.join(0, Port.E, 1, Port.W)
    chips.join(1, Port.E, 2, Port.N)
    return chips


@pytest.fixture
def flash(capsys):
    def flash(port, *options, status=0):
        code = run(["flash", f"--port={port}", "--relay", "--yes", "--json", *map(str, options)])
        report = json.loads(capsys.readouterr().out)
        with capsys.disabled():
            print(
                f"\n{report['seconds']} s:", *(cell["detail"] for cell in report["cells"]), sep="\n"
            )
        assert code == status
        return report["cells"]

    return flash


def after_a_power_cut(chips):
    """For each chip: the slot that the boot ROM starts, its build and its program."""
    for chip in range(3):
        chips.power_cycle(chip)
    chips.wait_for_usb()
    with Swarm(open_rig(chips.ports[:1]), relay=True, judged=False).start() as swarm:
        cells = [swarm.cell(chip_id) for chip_id in chips.ids]
        told = [(cell.firmware.build_id, cell.status.program_id) for cell in cells]
    return [(chips.look(chip)["image_at"], *each) for chip, each in enumerate(told)]


def everywhere(slot, image):
    return [(slot, load_image(image).build_id, PROGRAM.id)] * 3


def with_a_wrong_bit(image, folder):
    """The last bit of ln 2, in the exponential, is flipped."""
    data = bytearray(load_image(image).data)
    data[data.index(struct.pack("<I", 0x3F318000))] ^= 1
    data = re.sub(load_image(image).build_id.encode(), b"badbadbadbad", data)
    (folder / "wrong.uf2").write_bytes(uf2.from_flash(data))
    return folder / "wrong.uf2"


def test_the_boot_rom_tries_keeps_and_gives_up_an_image(chip, flash, image, second, program):
    """On the cable, since a link takes the emulator minutes to carry an image."""
    (cell,) = flash(chip.ports[0], "--firmware", second, "--program", program)
    assert (cell["build_id"], chip.look(0)["image_at"]) == (load_image(second).build_id, B)
    assert chip.look(0)["stack_bytes"] < STACK_BYTES - 1024
    boots = chip.look(0)["boots"]
    chip.hang(0)  # Keeping an image has stopped the watchdog, which must be running again.
    chip.wait_for(lambda: chip.look(0)["boots"] > boots and chip.look(0)["usb"])
    assert chip.look(0)["image_at"] == B

    (cell,) = flash(chip.ports[0], "--rollback")
    chip.power_cycle(0)
    chip.wait_for_usb()
    assert (cell["build_id"], chip.look(0)["image_at"]) == (load_image(image).build_id, A)
    assert [(a.ok, a.program) for a in fleet.Inventory().history()] == [
        (True, PROGRAM.name),
        (True, None),
    ]


@pytest.mark.full
def test_a_second_build_is_replaced_by_a_third_and_that_is_rolled_back(
    row, flash, second, tmp_path
):
    third = build_variant(tmp_path / "third", f"// Third.\n{default_header()}")
    flash(row.ports[0], "--firmware", second)
    assert after_a_power_cut(row) == everywhere(B, second)
    flash(row.ports[0], "--firmware", third)
    assert after_a_power_cut(row) == everywhere(A, third)
    flash(row.ports[0], "--rollback")
    assert after_a_power_cut(row) == everywhere(B, second)


@pytest.mark.full
@pytest.mark.parametrize(
    ("bug", "says"), [("wrong", "fails the self-test"), ("hang", "hung"), ("mute", "relay")]
)
def test_a_bad_build_leaves_all_three_on_the_old_one(row, flash, image, tmp_path, bug, says):
    if bug == "wrong":
        bad = with_a_wrong_bit(image, tmp_path)
    else:
        hangs = default_header().removesuffix("#endif\n") + HANG
        mute = default_header().replace("WIRING_RELAY 1", "WIRING_RELAY 0")
        bad = build_variant(tmp_path / bug, hangs if bug == "hang" else mute)
    row.set(2, mayFault=True)
    cells = flash(row.ports[0], "--firmware", bad, status=1)
    assert all(says in cell["detail"] for cell in cells)
    assert {cell["build_id"] for cell in cells} == {load_image(image).build_id}
    assert after_a_power_cut(row) == everywhere(A, image)


@pytest.mark.full
def test_a_power_cut_at_each_flash_operation_leaves_a_cell_that_relays(row, flash, image, second):
    """One update and its rollback are logged on the middle chip. Its flash is then put as each cut
    would have left it: the operations before are whole, and that one has reached random bits."""
    held = bytearray(row.flash(1, 0, END))
    row.flash_operations(1)
    only_it = row.ports[1], "--cell", row.ids[1]
    flash(*only_it, "--firmware", second)
    flash(*only_it, "--rollback")
    operations, dice = row.flash_operations(1), random.Random(1)
    builds = {A: load_image(image).build_id, B: load_image(second).build_id}
    assert len(operations) > load_image(second).size // 256 + 17
    started = []
    row.set_flash(1, 0, held)
    with Swarm(open_rig(row.ports[:1]), relay=True, judged=False).start() as swarm:
        middle, far = (swarm.cell(chip_id) for chip_id in row.ids[1:])
        swarm.pause()

        def cut(at, data):
            row.set_flash(1, at, data)
            boot = middle.status.boot
            row.power_cycle(1)
            assert swarm.poll_until(lambda: middle.status.boot != boot, 5), hex(at)
            swarm.ask(middle.view, commands.INFO)
            assert swarm.poll_until(lambda: far.present, 5)
            swarm.ask(far.view, commands.INFO)
            started.append(row.look(1)["image_at"])
            assert middle.firmware.build_id == builds[started[-1]]
            assert (middle.status.program_id, middle.status.on_trial) == (PROGRAM.id, False)

        for at, page in operations:
            old = held[at : at + (256 if page else 4096)]
            new = bytes(map(int.__and__, old, page)) if page else b"\xff" * 4096
            if not page:  # Only between two sectors is the new image ever whole.
                cut(at, old)
            reached = dice.randbytes(len(old))
            cut(at, bytes(o ^ (o ^ n) & r for o, n, r in zip(old, new, reached, strict=True)))
            held[at : at + len(new)] = new
            row.set_flash(1, at, new)
    print(f"{len(operations)} operations, {len(started)} cuts, {started.count(B)} started the new")
    assert [slot for slot, _ in itertools.groupby(started)] == [A, B, A]


def test_the_build_knows_its_pins_and_refuses_one_that_is_used_twice(image, tmp_path):
    assert load_image(image).pins == DEFAULT_PINS
    assert load_image(image).size <= rollout.IMAGE_BYTES, "the benchmark needs a larger image"
    twice = default_header().replace("WIRING_LED_PIN 16", "WIRING_LED_PIN 19")
    with pytest.raises(HarnessError, match="uses GPIO 19 twice"):
        build_variant(tmp_path, twice)


@pytest.mark.full
def test_a_cell_refuses_a_build_for_other_pins(chip, flash, tmp_path):
    other = default_header().replace("WIRING_LED_PIN 16", "WIRING_LED_PIN 17")
    before = chip.flash(0, 0, PROGRAMS)
    (cell,) = flash(chip.ports[0], "--firmware", build_variant(tmp_path / "other", other), status=1)
    assert "refused the image: it is built for another board" in cell["detail"]
    assert chip.flash(0, 0, PROGRAMS) == before
