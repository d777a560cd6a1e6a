import json

import pytest

from bench.boot import SECTOR_BYTES, Action, Kind, Request
from bench.boot.contents import CELL_FIRMWARE, Identity
from bench.boot.stand_in import stand_in
from bench.events import Arrived
from bench.flash import uf2
from tests_sim.lab.labs import PATIENCE_S, run
from tests_sim.serial.ports import of, poll_until, until

pytestmark = pytest.mark.lab

SECTOR = bytes(range(256)) * (SECTOR_BYTES // 256)
SPARE_OFFSET = 1 << 20


def outcome(loader, ticket):
    return until(lambda: (progress := loader.progress(ticket)).done and progress, PATIENCE_S)


@pytest.fixture
def in_bootsel(lab):
    """A rig, and the board that it holds in BOOTSEL."""
    lab.agents(a=["--emulate=grid:1x1"])
    rig = lab.rig()
    loader = rig.boot_loader
    (board,) = loader.survey().boards
    rig.acquire([board.address])
    entering = loader.start(Request(Action.ENTER, board.location, board.chip_id))
    assert outcome(loader, entering).error is None
    until(lambda: [board.kind for board in loader.survey().boards] == [Kind.BOOTSEL])
    return rig, board


def read(rig, board, offset, size):
    request = Request(Action.READ, board.location, board.chip_id, offset, size)
    return outcome(rig.boot_loader, rig.boot_loader.start(request)).data


def test_a_flash_job_reaches_the_cells_of_both_agents(lab, tmp_path):
    lab.agents(a=["--emulate=grid:2x1", "--seed=1"], b=["--emulate=grid:2x1", "--seed=2"])
    image = tmp_path / "cell.uf2"
    image.write_bytes(uf2.from_flash(stand_in(Identity(CELL_FIRMWARE, "7.7.7", "feedbeef"))))
    flashed = run("flash", "--lab", lab.url, "--firmware", image, "--program=selftest", "--yes")
    assert flashed.returncode == 0, flashed.stdout + flashed.stderr
    cells = json.loads(run("list", "--lab", lab.url, "--json").stdout)["cells"]
    assert sorted(cell["address"].split("/")[0] for cell in cells) == list("aabb")
    found = {(cell["firmware"]["build_id"], cell["program"], cell["stored"]) for cell in cells}
    assert found == {("feedbeef", "selftest", True)}


def test_a_cell_is_listed_as_soon_as_it_is_back(lab, in_bootsel):
    """Or the command that follows a flash would leave it out, and say nothing."""
    rig, board = in_bootsel
    until(lambda: not rig.addresses())
    rig.poll(0)
    rig.boot_loader.start(Request(Action.BOOT, board.location, board.chip_id))
    poll_until(rig, lambda events: rig.boot_loader.survey() and of(Arrived, events))
    rig.release([board.address])
    assert lab.rig().addresses() == [board.address]


def test_only_the_holder_may_flash_and_only_a_board_that_the_agent_found(lab, in_bootsel, tmp_path):
    rig, board = in_bootsel
    for loader, location, words in [
        (lab.rig().boot_loader, board.location, "needs its lease"),
        (rig.boot_loader, f"a/{tmp_path}/board", "seen no such board"),
        (rig.boot_loader, "b/1-1", "there is no agent b"),
    ]:
        request = Request(Action.WRITE, location, board.chip_id, SPARE_OFFSET, data=SECTOR)
        assert words in outcome(loader, loader.start(request)).error
    assert read(rig, board, SPARE_OFFSET, SECTOR_BYTES) == b"\xff" * SECTOR_BYTES


def test_an_image_that_does_not_match_its_hash_is_not_written(in_bootsel, monkeypatch):
    from nats.js.object_store import ObjectStore

    rig, board = in_bootsel
    put, loader = ObjectStore.put, rig.boot_loader
    request = Request(Action.WRITE, board.location, board.chip_id, SPARE_OFFSET, data=SECTOR)
    with monkeypatch.context() as patch:
        patch.setattr(ObjectStore, "put", lambda store, name, data: put(store, name, data[::-1]))
        assert "does not match its hash" in outcome(loader, loader.start(request)).error
    assert read(rig, board, SPARE_OFFSET, SECTOR_BYTES) == b"\xff" * SECTOR_BYTES
    assert outcome(loader, loader.start(request)).error is None
    assert read(rig, board, SPARE_OFFSET, 512 << 10).rstrip(b"\xff") == SECTOR[:-1]


def test_a_job_ends_with_its_lease(in_bootsel):
    rig, board = in_bootsel
    request = Request(Action.WRITE, board.location, board.chip_id, SPARE_OFFSET, data=SECTOR * 128)
    ticket = rig.boot_loader.start(request)
    until(lambda: rig.boot_loader.progress(ticket).fraction)
    rig.release([board.address])
    assert "its lease ended" in outcome(rig.boot_loader, ticket).error
    rig.acquire([board.address])
    last = read(rig, board, SPARE_OFFSET + 127 * SECTOR_BYTES, SECTOR_BYTES)
    assert last == b"\xff" * SECTOR_BYTES
