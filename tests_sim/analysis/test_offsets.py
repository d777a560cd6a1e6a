"""The fit of one clock to another, on made-up delays whose truth is known."""

import numpy as np
import pytest

from bench.analysis.offsets import Samples, fit

SENT_S = np.arange(0, 120, 0.02)


def worst_error_s(true_s, heard_s):
    samples = Samples()
    for sent, heard in zip(SENT_S, heard_s, strict=True):
        samples.add(sent, heard)
    return np.abs(fit(*samples.pairs()).other(SENT_S) - true_s).max()


def jitter_s(mean_s):
    return np.random.default_rng(0).exponential(mean_s, len(SENT_S))


@pytest.mark.parametrize("ppm", [-100, 0, 100])
def test_batches_of_16_ms_and_jitter_are_seen_through(ppm):
    true_s = 5 + SENT_S * (1 + ppm * 1e-6)
    assert worst_error_s(true_s, np.ceil(true_s / 0.0161) * 0.0161 + jitter_s(0.001)) < 0.002


@pytest.mark.parametrize(("start_s", "end_s"), [(0, 1.5), (40, 70), (118.5, 121)])
def test_a_spell_of_long_delays_is_not_taken_for_the_clock(start_s, end_s):
    late = (start_s <= SENT_S) & (end_s > SENT_S)
    heard_s = np.maximum.accumulate(SENT_S + jitter_s(0.001) + late * (0.2 + jitter_s(0.05)))
    assert worst_error_s(SENT_S, heard_s) < (0.007 if end_s - start_s > 10 else 0.002)


@pytest.mark.parametrize("rate", [0.15, -0.15, 0.002])
@pytest.mark.parametrize("healed_s", [31, 60, 999])
def test_a_clock_that_goes_wrong_and_heals_is_followed(rate, healed_s):
    true_s = SENT_S + rate * (SENT_S.clip(30, healed_s) - 30)
    assert worst_error_s(true_s, true_s + jitter_s(0.0003)) < 0.004


def test_a_sample_from_before_the_ones_before_it_is_not_believed():
    heard_s = SENT_S + 10
    heard_s[3000] -= 6
    assert worst_error_s(SENT_S + 10, heard_s) < 1e-6


def test_healthy_clocks_keep_few_samples():
    for delays_s in (0, jitter_s(0.002)):
        samples = Samples()
        for sent, heard in zip(SENT_S, SENT_S * 1.00005 + delays_s, strict=True):
            samples.add(sent, heard)
        assert len(samples.pairs()[0]) < 120


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_few_samples_are_enough(count):
    sent_s = np.arange(count) * 0.25
    assert fit(sent_s, sent_s + 7).other(np.array([0.1])) == pytest.approx(7.1)
