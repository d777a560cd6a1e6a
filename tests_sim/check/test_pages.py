"""A journal's page that tells of no event is read by adding. It must give the same rows."""

import random
from dataclasses import replace

import pytest

from bench import Swarm
from bench.check.relay import journal
from bench.check.relay.pages import read_page


@pytest.fixture(scope="module")
def steady():
    """A cell's last page and its context, with some neighbours there and some not."""
    seen = []

    def spy(page, context, time_s):
        seen.append((page, context))
        return read_page(page, context, time_s)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(journal, "read_page", spy)
        with Swarm.emulate("grid:2x2", program="firefly", cables=1) as swarm:
            swarm.run(2)
    return [(page, context) for page, context in seen if context and not page.body][-1]


@pytest.mark.parametrize("field", ["time_us", "total", "update"])
def test_pages_read_by_adding_equal_those_read_in_full_while_a_counter_wraps(steady, field):
    (page, context), rng = steady, random.Random(0)
    last = context.last.copy()
    last[field] = 2**32 - (300 * context.period_us + 7 if field == "time_us" else 300)
    context, by_adding = replace(context, words=last.view("<u4"), increments=None), 0
    for _ in range(50):
        first = (int(context.last["total"][0]) + 1) % 2**32
        page = page._replace(first=first, size=rng.choice([12, 13]))
        by_adding += page.size in (context.increments or ())
        expected, _ = read_page(page, replace(context, increments=None), 0.0)
        segment, context = read_page(page, context, 0.0)
        assert segment.rows.tobytes() == expected.rows.tobytes()
        assert (segment.given == expected.given).all()
        segment.rows["state"], segment.given[:] = 1, True
    assert by_adding > 30
