"""`bench.files` is the one way to write a file, and loses none."""

import ast
import os
import re
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bench import files
from bench.errors import InputError, MachineError

ROOT = Path(__file__).parents[1]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def writes(call):
    name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
    if name not in ("open", "FileIO"):
        return name in ("write_text", "write_bytes", "copyfile", "copy2", "copytree", "rename")
    given = [*call.args, *(keyword.value for keyword in call.keywords)]
    texts = [str(value.value) for value in given if isinstance(value, ast.Constant)]
    harmless = re.search(r"devnull|archive\.open", ast.unparse(call))
    return not harmless and any(re.fullmatch("[wxa][b+]*", text) for text in texts)


def test_nothing_else_writes_a_file():
    writers = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "bench").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and writes(node)
    }
    assert writers == {"bench/files.py"}


def test_writers_that_choose_one_name_at_once_each_get_a_file(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        paths = list(pool.map(lambda n: files.write_new(tmp_path / "r.txt", b"%d" % n), range(24)))
    assert [path.read_bytes() for path in paths] == [b"%d" % n for n in range(24)]
    assert sorted(tmp_path.iterdir()) == sorted(paths)


def test_two_drafts_of_one_file_do_not_mix(tmp_path):
    with files.replacing(tmp_path / "f") as outer:
        outer.write(b"outer")
        files.write_atomically(tmp_path / "f", b"the inner one")
    assert (tmp_path / "f").read_bytes() == b"outer"


@posix_only
def test_a_private_files_successor_is_never_readable_by_others(tmp_path):
    files.write_atomically(tmp_path / "f", b"old", private=True)
    with files.replacing(tmp_path / "f") as file:
        file.write(b"new")
        assert [mode(path) for path in tmp_path.iterdir()] == [0o600, 0o600]
    assert mode(tmp_path / "f") == 0o600


@posix_only
def test_a_new_file_gets_the_usual_permissions_and_a_replaced_one_keeps_its_owner(tmp_path):
    (tmp_path / "usual").touch()
    files.write_atomically(tmp_path / "f", b"old")
    assert mode(tmp_path / "f") == mode(tmp_path / "usual")
    owner = (1234, 5678) if os.getuid() == 0 else (os.getuid(), os.getgid())
    os.chown(tmp_path / "f", *owner)
    os.utime(tmp_path / "f", (0, 0))
    files.write_atomically(tmp_path / "f", b"")
    after = (tmp_path / "f").stat()
    assert (after.st_uid, after.st_gid) == owner
    assert after.st_mtime > 0


def test_the_longest_name_can_be_written(tmp_path):
    files.write_atomically(tmp_path / ("n" * 255), b"x")
    assert (tmp_path / ("n" * 255)).read_bytes() == b"x"


def test_a_published_draft_goes_on_growing(tmp_path):
    with files.Draft(tmp_path / "f") as draft:
        draft.file.write(b"a")
        assert not draft.path.exists()
        draft.publish()
        draft.file.write(b"b")
    assert draft.path.read_bytes() == b"ab"


def test_a_missing_folder_and_a_folder_in_the_files_place_are_named(tmp_path):
    with pytest.raises(MachineError, match="its folder does not exist"):
        files.check_outputs(tmp_path / "none" / "f", overwrite=False)
    with pytest.raises(InputError, match="is a folder"):
        files.check_outputs(tmp_path, overwrite=True)
