"""The warning for cells that share a slow USB hub."""

import pytest

from bench import Builder, Swarm
from bench.events import Received
from bench.swarm.hubs import bytes_per_s, crowded_hubs


def wide():
    return Builder("wide", initial=[1.0] * 64, period_ms=20).build()


@pytest.mark.parametrize("tap", [False, True])
@pytest.mark.parametrize("program", ["firefly", wide()], ids=["firefly", "64 channels"])
def test_the_estimate_is_what_an_emulated_cell_sends(program, tap):
    with Swarm.emulate("grid:2x1", program=program) as swarm:
        if tap:
            swarm.tap()
        cell = swarm.cells[0]
        events = swarm.rig.poll(2.0)
        swarm.session.feed(events)
        sent = sum(len(e.data) for e in events if type(e) is Received and e.address == cell.address)
        assert bytes_per_s(cell.view, tap) == pytest.approx(sent / 2, rel=0.1)


@pytest.mark.parametrize(
    ("hubs", "tap", "crowded"),
    [
        ({"1-2": "01", "1-2.1": "01"}, True, ["1-2.1"]),
        ({"1-2": "01", "1-2.1": "01"}, False, []),
        ({"1-2": "01", "1-2.1": "02"}, True, []),
        ({"1-2": "02", "1-2.1": "00"}, True, ["1-2.1"]),
        ({"1-2": "01", "1-2.1": "00"}, True, ["1-2"]),
        ({}, True, []),
    ],
    ids=["single TT", "no tap", "multi-TT", "full speed", "full speed on single TT", "not Linux"],
)
def test_only_a_hub_that_shares_its_channel_is_named(tmp_path, hubs, tap, crowded):
    for hub, protocol in hubs.items():
        (tmp_path / hub).mkdir()
        (tmp_path / hub / "bDeviceProtocol").write_text(f"{protocol}\n")
    with Swarm.emulate("grid:3x2", program=wide()) as swarm:
        locations = {cell.id: f"1-2.1.{port}" for port, cell in enumerate(swarm.cells, 1)}
        warnings = crowded_hubs(swarm.checker.cells, tap, locations, tmp_path)
    assert [warning.split(" share ")[0] for warning in warnings] == [
        f"the 6 cells on USB hub {hub}" for hub in crowded
    ]
