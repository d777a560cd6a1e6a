from contextlib import ExitStack, closing

import pytest

from bench.rigs.serial import SerialRig
from tests_sim.serial.ports import FarEnd


@pytest.fixture(autouse=True)
def _private_leases(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLBENCH_LEASE_DIR", str(tmp_path / "leases"))


@pytest.fixture
def far_end():
    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(FarEnd()))


@pytest.fixture
def make_rig(far_end):
    with ExitStack() as stack:
        yield lambda *ports, **options: stack.enter_context(closing(SerialRig(ports, **options)))
