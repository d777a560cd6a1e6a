import io
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import pytest

from bench.errors import CellError, InputError
from bench.events import Received, Tick
from bench.protocol import HEARTBEAT
from bench.rigs.serial.clock import FileClock
from tests_sim.serial.ports import of, until


@pytest.fixture
def set_clock(tmp_path, monkeypatch):
    path = tmp_path / "clock"
    monkeypatch.setenv("CELLBENCH_CLOCK", str(path))

    def set_clock(seconds):
        path.write_bytes(int(seconds * 1e6).to_bytes(8, "little"))
        return path

    return set_clock


def test_stamps_timeouts_and_heartbeats_follow_the_file(set_clock, far_end, make_rig):
    set_clock(100)
    cell = far_end()
    rig = make_rig(cell.path)
    rig.acquire([cell.path])
    set_clock(102)
    cell.read_until(lambda data: HEARTBEAT in data)
    cell.write(b"x")
    events = []
    until(lambda: events.extend(rig.poll(0)) or of(Received, events))
    assert of(Received, events) == [Received(2.0, cell.path, b"x", 2.0)]
    with ThreadPoolExecutor() as pool:
        polling = pool.submit(rig.poll, 0.001)
        assert not wait([polling], 0.1).done
        set_clock(102.25)
        assert isinstance(polling.result(20)[-1], Tick)
    assert rig.now() == 2.25


def test_a_torn_reading_is_never_used(set_clock, monkeypatch):
    clock = FileClock(set_clock(0))
    readings = iter([0x1FF_FFFF, 0x100_0000, 0x100_0000])

    class Changing(io.BytesIO):
        def read(self, size):
            return next(readings).to_bytes(size, "little")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", lambda *_, **__: Changing())
        assert clock.now() == 0x100_0000 / 1e6


def test_time_never_runs_back(set_clock):
    clock = FileClock(set_clock(5))
    times = [(set_clock(seconds), clock.now())[1] for seconds in (7, 0, 1)]
    assert times == [2, 2, 3]


def test_a_clock_that_stands_still_is_an_error(set_clock):
    clock = FileClock(set_clock(1), standstill_limit_s=0.01)
    with pytest.raises(CellError, match="stood still"):
        until(lambda: clock.nap_s(1) <= 0)


def test_a_missing_clock_is_one_line(set_clock, make_rig):
    with pytest.raises(InputError, match="cannot read CELLBENCH_CLOCK: No such file"):
        make_rig("loop://")
