"""The owner's key as users meet it: in `flash`, in `fleet key`, and never in a recording."""

import os
from pathlib import Path

import pytest

from bench import CellError, Program, Swarm, secret
from bench.cli.main import run
from bench.flash import Order, RelayFlasher, Stage, flash
from bench.flash.holdings import load_backup, save_backup
from bench.layout import Layout
from bench.protocol.framing import Deframer
from bench.rigs.emulator import EmulatedRig
from tests_hil.wire.owner import KEY_AT, key_of, key_sector
from tests_sim.flash.table import NEW

FIREFLY, RIPPLE = Program.load("firefly"), Program.load("ripple")


def table(layout="grid:3x1", cables=1):
    """Cells that are this user's, on a rig that signs with the data folder's key, as real ones."""
    rig = EmulatedRig(Layout.parse(layout), 0, FIREFLY, cables=cables, owner=secret.find_or_make())
    del rig.owner
    return rig


def store(rig, program):
    with (
        Swarm(rig, relay=True, judged=False) as swarm,
        RelayFlasher(swarm, Order(program=program)) as flasher,
    ):
        flasher.plan()
        return flasher.run()


def stored(rig):
    return [RIPPLE.data in rig.world.flash(rig.index_of(cell_id)) for cell_id in rig.poses()]


def test_another_user_stores_nothing_through_the_relay_until_the_key_is_imported(
    tmp_path, monkeypatch
):
    rig, file = table(), tmp_path / "carried.key"
    assert run(["fleet", "key", "export", str(file)]) == 0
    monkeypatch.setenv("CELLBENCH_DATA_DIR", str(tmp_path / "other"))
    with Swarm(rig, relay=True, judged=False).start() as swarm:
        with pytest.raises(CellError, match=r"no cell was changed.*belongs to another owner"):
            swarm.load(RIPPLE, store=True)
        with pytest.raises(CellError, match="belongs to another owner"):
            swarm.cells[2].unload(erase=True)
        swarm.load(RIPPLE)
    assert stored(rig) == [False] * 3

    rows = store(rig, RIPPLE)
    assert [row.stage for row in rows] == [Stage.DONE, Stage.FAILED, Stage.FAILED]
    assert all("belongs to another owner" in row.detail for row in rows[1:])
    assert stored(rig) == [True, False, False], "whoever has the cable has that one cell"

    theirs = secret.own_path().read_bytes()
    assert run(["fleet", "key", "import", str(file)]) == 2
    assert run(["fleet", "key", "import", str(file), "--overwrite"]) == 0
    assert theirs in [path.read_bytes() for path in (tmp_path / "other").glob("owner-*.key")]
    assert {row.stage for row in store(rig, RIPPLE)} == {Stage.DONE}
    assert stored(rig) == [True] * 3


def test_another_user_puts_no_firmware_on_a_relayed_cell(tmp_path, monkeypatch):
    rig = table()
    before = [rig.world.flash(index) for index in (1, 2)]
    monkeypatch.setenv("CELLBENCH_DATA_DIR", str(tmp_path / "other"))
    with Swarm(rig, relay=True, judged=False) as swarm:
        rows = flash(swarm, firmware=NEW)
    assert all("belongs to another owner" in row.detail for row in rows[1:])
    assert [rig.world.flash(index) for index in (1, 2)] == before


def test_a_cell_without_a_key_is_named():
    rig = table()
    rig.world.write_flash(2, KEY_AT, b"\xff" * 4096)
    rows = store(rig, RIPPLE)
    assert [row.ok for row in rows] == [True, True, False]
    assert "plug it in" in rows[2].detail


def test_the_first_flash_makes_the_secret_and_no_key_is_recorded(data_folder, tmp_path):
    rig = EmulatedRig(Layout.parse("grid:2x1"), 0, FIREFLY)
    del rig.owner
    with Swarm(rig, judged=False).start(tmp_path / "run.mcap") as swarm:
        assert not data_folder.exists()
        assert [row.stage for row in flash(swarm, program=FIREFLY)] == [Stage.DONE] * 2
        assert [row.stage for row in flash(swarm, program=FIREFLY)] == [Stage.CURRENT] * 2
    assert os.name != "posix" or secret.own_path().stat().st_mode & 0o777 == 0o600
    made = bytes.fromhex(secret.own_path().read_text().split()[2])
    keys = [key_of(int(cell_id, 16), made) for cell_id in rig.poses()]
    assert [rig.world.read_flash(n, KEY_AT, 4096) for n in (0, 1)] == [*map(key_sector, keys)]
    sent = [m for data in sent_in(tmp_path / "run.mcap") for m in Deframer().feed(data)]
    assert [len(message) for message in sent if message[0] == 0x17] == [8, 8]
    assert not any(key in message for key in keys for message in sent)
    assert keys[0].hex() not in repr(secret.find().claim(int(next(iter(rig.poses())), 16)))


def sent_in(path):
    from mcap.reader import make_reader

    with path.open("rb") as file:
        return [message.data for _, _, message in make_reader(file).iter_messages()]


def test_a_backup_leaves_the_key_out():
    whole = bytearray(b"\x55" * (2 << 20))
    whole[KEY_AT : KEY_AT + 4096] = key_sector(b"k" * 32)
    saved = load_backup(save_backup("board", bytes(whole))).data
    assert saved == whole[:KEY_AT] + b"\xff" * 4096 + whole[KEY_AT + 4096 :]


def test_the_sample_of_the_key_file_opens_as_people_save_it(tmp_path):
    text = (Path(__file__).parents[2] / "fixtures/keys/version-1.key").read_text()
    for data in (text.encode(), text.replace("\n", "\r\n").encode("utf-16"), text.upper().encode()):
        (tmp_path / "key").write_bytes(data)
        assert secret.read(tmp_path / "key").secret == bytes(range(32))


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (lambda text: text[:-12], "damaged or cut short"),
        (lambda text: text[:30] + "01"[text[30] == "0"] + text[31:], "damaged or cut short"),
        (lambda text: text.replace(" 1\n", " 2\n"), "upgrade"),
        (lambda text: "", "not an owner's key"),
        (lambda text: text * 99, "too large"),
    ],
)
def test_a_bad_key_file_changes_nothing(tmp_path, capsys, change, says):
    ours = secret.find_or_make()
    (tmp_path / "bad").write_text(change(secret.own_path().read_text()))
    assert run(["fleet", "key", "import", str(tmp_path / "bad"), "--overwrite"]) == 2
    message = capsys.readouterr().err
    assert says in message
    assert ours.secret.hex()[20:40] not in message
    assert secret.find() == ours


def test_export_needs_a_key_and_replaces_no_file(tmp_path):
    assert run(["fleet", "key", "export", str(tmp_path / "out")]) == 2
    secret.find_or_make()
    (tmp_path / "out").write_text("mine")
    assert run(["fleet", "key", "export", str(tmp_path / "out")]) == 2
    assert (tmp_path / "out").read_text() == "mine"
