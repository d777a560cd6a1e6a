"""Firmware from before the relay sends statuses that end with the state."""

import pytest

from bench import CellError, Swarm
from bench.boot import Survey
from bench.flash import Flasher, Order
from bench.protocol import Status
from tests_sim.flash.table import FIREFLY, Table


@pytest.fixture(autouse=True)
def _statuses_end_with_the_state(monkeypatch):
    parse = Status.parse
    monkeypatch.setattr(Status, "parse", lambda message: parse(message)._replace(extras=b""))


def test_one_line_says_to_flash_it():
    with pytest.raises(CellError, match=r"^cell \w{16} has firmware that is too old; flash it .*$"):
        Swarm.emulate("grid:2x1")


def test_it_can_be_flashed():
    assert Table(None).flash() == ["done"]


def test_flashing_learns_its_id_on_a_named_port():
    table = Table(None)
    table.loader.survey = lambda: Survey(())
    with Flasher(table.swarm, Order(program=FIREFLY, cells=(table.ids[0][-4:],))) as flasher:
        assert [row.location for row in flasher.plan()] == table.ids
