"""Drift is told apart from a host that stalls or is busy."""

import random

import pytest

from bench import Layout, Program, Swarm
from bench.check.clock import ClockWatch
from tests_sim.check.troubles import LaggingRig


def first_alarm_s(rate, delay_s, seconds):
    """A cell with a clock at `rate` sends every 20 ms; `delay_s(t)` is how late each is read."""
    watch = ClockWatch()
    for n in range(round(seconds / 0.02)):
        true_s = n * 0.02 / rate
        if watch.drifting_scale(1000 + true_s + delay_s(true_s), n * 20_000) is not None:
            return true_s
    return None


@pytest.mark.parametrize(("rate", "within_s"), [(0.85, 2), (1.15, 2), (0.98, 35), (1.02, 35)])
def test_a_wrong_rate_is_found_through_jitter(rate, within_s):
    rng = random.Random(1)
    assert first_alarm_s(rate, lambda _: rng.expovariate(100), 60) < within_s


@pytest.mark.parametrize(
    "delay_s",
    [
        lambda t, rng=random.Random(2): rng.expovariate(20),  # noqa: B008
        lambda t: max(0.0, 6.2 - t) if t > 5 else 0.0,
        lambda t: max(0.0, 4 - t),
        lambda t: 0.3 if t > 5 else 0.0,
    ],
    ids=["busy host", "stall", "backlog at the start", "longer path"],
)
def test_a_good_clock_is_never_blamed_for_the_host(delay_s):
    assert first_alarm_s(1.00005, delay_s, 120) is None


@pytest.mark.parametrize(
    "lag_s",
    [lambda t: 0.4 * t, lambda t: 0.3 * max(0, t - 3), lambda t: max(0, 1 - 0.45 * abs(t - 5))],
    ids=["from the start", "from mid-run", "and catches up"],
)
@pytest.mark.parametrize("poll_s", [0.03, 0.25])
def test_cells_are_not_blamed_when_their_host_falls_behind(lag_s, poll_s):
    rig = LaggingRig(Layout.parse("grid:3x2"), 0, Program.load("firefly"))
    rig.lag_s = lag_s
    with Swarm(rig).start() as swarm:
        while swarm.now < 9:
            swarm.poll(poll_s)
    assert swarm.findings == []


@pytest.mark.parametrize(("apart_s", "is_sign"), [(1.3, True), (0.2, False)])
def test_one_late_reading_is_a_sign_only_where_readings_are_rare(apart_s, is_sign):
    watch = ClockWatch()
    for n in range(4):
        watch.drifting_scale(n * apart_s + (n == 3) * apart_s, round(n * apart_s * 1e6))
    assert watch.scales[0].has_begun_to_drift() == is_sign
