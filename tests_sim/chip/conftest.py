"""Fixtures of the chip tier: the image, and fresh chips for each test."""

import contextlib

import pytest

from bench import Swarm
from tests_sim.chip.chips import Chips, build_image


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    return build_image(tmp_path_factory.mktemp("image"))


@pytest.fixture
def start_chips(image, tmp_path, monkeypatch):
    """Boots some chips, and puts the bench on their clock."""
    with contextlib.ExitStack() as stack:

        def start(count, image=image):
            chips = stack.enter_context(Chips(image, count, tmp_path))
            monkeypatch.setenv("CELLBENCH_CLOCK", str(chips.clock_file))
            chips.wait_for_usb()
            return chips

        yield start


@pytest.fixture
def chip(start_chips):
    return start_chips(1)


@pytest.fixture
def pair(start_chips):
    """Two chips, not yet joined."""
    return start_chips(2)


@pytest.fixture
def lone(chip):
    """The swarm of `chip`."""
    with Swarm.connect(chip.ports) as swarm:
        yield swarm
