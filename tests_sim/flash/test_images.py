import contextlib
import random
import zlib

import pytest

from bench.errors import InputError
from bench.flash import load_backup, load_image
from bench.flash.image import parse_image
from tests_sim.flash.samples import ABSOLUTE, E10, FLASH, RISC_V, RP2040, binary, elf, uf2

GOOD = binary()


def rp2040_binary():
    """CRC-32/MPEG-2 is zlib's CRC with the bits of every byte, and of the result, reversed."""
    loader = bytes(range(252))
    crc = zlib.crc32(bytes(int(f"{byte:08b}"[::-1], 2) for byte in loader)) ^ 0xFFFFFFFF
    return loader + int(f"{crc:032b}"[::-1], 2).to_bytes(4, "little") + bytes(4096)


@pytest.mark.parametrize("pack", [bytes, uf2, elf, lambda data: E10 + uf2(data)])
def test_every_file_type_gives_the_same_image_whatever_its_name(pack, tmp_path):
    (tmp_path / "firmware.txt").write_bytes(pack(GOOD))
    image = load_image(tmp_path / "firmware.txt")
    assert (image.name, image.version, image.build_id) == ("cellbench-cell", "2.0", "beef")
    assert image.data == GOOD


def test_an_image_must_fit_a_slot_with_its_seal():
    largest = parse_image(binary(size=(856 << 10) - 220))
    assert len(largest.sealed(1, for_trial=False)) == (856 << 10) - 4
    with pytest.raises(InputError, match="does not fit a firmware slot"):
        parse_image(binary(size=(856 << 10) - 216))


REFUSED = {
    "empty": (b"", "not firmware"),
    "garbage": (random.Random(1).randbytes(8192), "not firmware"),
    "web page": (b"<!DOCTYPE html>404", "not firmware"),
    "UF2 cut in a block": (uf2(GOOD)[:-100], "truncated"),
    "UF2 cut between blocks": (uf2(GOOD)[:-512], "truncated: it has 63 of 64"),
    "UF2 cut after the erratum's block": (E10, "truncated"),
    "UF2 with a block twice": (uf2(GOOD)[:-512] + uf2(GOOD)[:512], "repeated"),
    "two UF2 files joined": (uf2(GOOD) * 2, "(?<!damaged: )its blocks .* files are joined"),
    "UF2 of half an image": (uf2(GOOD[:8192]), "would not boot"),
    "BIN cut": (GOOD[:-4], "truncated"),
    "ELF cut": (elf(GOOD)[:-4], "truncated"),
    "RP2040 UF2": (uf2(GOOD, RP2040), "for the RP2040"),
    "RP2040 BIN": (rp2040_binary(), "for the RP2040"),
    "RP2040 ELF": (elf(rp2040_binary()), "for the RP2040"),
    "two chips": (uf2(GOOD, RP2040) + uf2(GOOD), r"RP2040 and the RP2350 \(Arm\)"),
    "two architectures": (uf2(GOOD) + uf2(GOOD, RISC_V), "RISC-V"),
    "for RAM": (uf2(GOOD, address=0x2000_0000), "outside the flash"),
    "for a bootloader's slot": (uf2(GOOD, address=FLASH + 0x10000), "not firmware"),
    "for a PC": (elf(GOOD, machine=3), "EM_386"),
    "other firmware": (binary(name="blink"), "not cell firmware.*'blink'"),
    "no build ID": (binary(build_id=""), "no build ID"),
    "for one slot": (GOOD.replace(b"pins=", b"nope="), "build it again"),
    "a long version": (binary(version="1" * 48), "too long for a cell"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_file_that_a_cell_could_not_run_is_refused_by_name(case, tmp_path):
    data, words = REFUSED[case]
    (tmp_path / "cell.uf2").write_bytes(data)
    with pytest.raises(InputError, match=rf"cell\.uf2: .*{words}"):
        load_image(tmp_path / "cell.uf2")


@pytest.mark.parametrize("data", [GOOD, uf2(GOOD), uf2(GOOD, ABSOLUTE)[:-512]], ids=range(3))
def test_only_a_whole_backup_is_restored(data, tmp_path):
    (tmp_path / "backup.uf2").write_bytes(data)
    with pytest.raises(InputError, match=r"not a backup|truncated"):
        load_backup(tmp_path / "backup.uf2")


@pytest.mark.parametrize("pack", [bytes, uf2, elf])
def test_damaged_files_give_only_our_own_error(pack):
    rng, whole = random.Random(5), pack(binary(size=1024))
    for _ in range(250):
        data = bytearray(whole)
        for _ in range(rng.randint(1, 6)):
            data[rng.randrange(rng.choice([90, 700, len(data)]))] = rng.choice(
                [0, 255, rng.randrange(256)]
            )
        with contextlib.suppress(InputError):
            assert parse_image(bytes(data)).name == "cellbench-cell"
        with pytest.raises(InputError):
            parse_image(whole[: rng.randrange(len(whole))])
