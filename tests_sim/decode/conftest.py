from pathlib import Path

import pytest

from tests_sim.decode.captures import decode_file, vcd


@pytest.fixture
def decode(tmp_path, capsys):
    """Runs the command on a file, on a file's contents, or on named lines written as VCD."""

    def run(capture, *options, as_json=True):
        if isinstance(capture, dict):
            capture = vcd(capture)
        if not isinstance(capture, Path):
            data, capture = capture, tmp_path / "capture"
            capture.write_bytes(data.encode() if isinstance(data, str) else data)
        return decode_file(capsys, capture, *options, as_json=as_json)

    return run
