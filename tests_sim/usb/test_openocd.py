"""The SWD boot loader against a scripted OpenOCD. `test_real_tools.py` has the real one."""

import os

import pytest

from bench.boot.openocd import SwdBootLoader


@pytest.mark.skipif(os.name != "posix", reason="the scripted tool is a shell script")
def test_the_probe_is_chosen_by_its_serial_before_anything_connects(tmp_path, monkeypatch):
    tool = tmp_path / "openocd"
    tool.write_text('#!/bin/sh\nprintf "%s\\n" "$@" >"$0.log"\necho "chip id: 0xa1 0xe6600000"\n')
    tool.chmod(0o755)
    monkeypatch.setenv("CELLBENCH_OPENOCD", str(tool))
    (board,) = SwdBootLoader("PR0BE2").survey().boards
    assert board.chip_id == "E6600000000000A1"
    arguments = (tmp_path / "openocd.log").read_text().splitlines()
    assert arguments.index("adapter serial PR0BE2") < arguments.index("init")
