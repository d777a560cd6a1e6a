"""A sample of each stored format and version gives all that it gave the release."""

import pytest

from tests_sim.compat import samples
from tests_sim.compat.promises import promised

pytestmark = pytest.mark.compat

SAMPLES = promised()["samples"]


@pytest.mark.parametrize("name", SAMPLES)
def test_it_opens_whole(name):
    now = samples.read(name)
    assert {key: now.get(key, "missing") for key in SAMPLES[name]} == SAMPLES[name]


def test_every_kind_of_sample_is_among_them():
    folders = {path.name for path in samples.FIXTURES.iterdir() if path.is_dir()}
    assert {name.partition("/")[0] for name in SAMPLES} == folders - {"links", *samples.UNRELEASED}
