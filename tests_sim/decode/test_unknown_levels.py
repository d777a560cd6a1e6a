"""What a simulator or an analyser marks as unknown is no evidence against a link."""

import numpy as np
import pytest

from bench.capture import formats
from tests_sim.decode.captures import WORD_S, link, some_frames, vcd, with_gaps

FRAMES = some_frames()
LINK = link(FRAMES)
FOURTH_S = 0.001 + 3 * 0.0050137


@pytest.mark.parametrize(("low", "high"), ["LH", "lh", "0Z"])
def test_weak_levels_are_levels(decode, low, high):
    text = vcd({"a": LINK}).replace("\n0!", f"\n{low}!").replace("\n1!", f"\n{high}!")
    result = decode(text)
    assert (result.status, result.words()) == (0, FRAMES)


@pytest.mark.parametrize("mark", [*"xXuUwW-", "csv"])
def test_a_frame_in_a_gap_is_neither_good_nor_bad(decode, mark):
    gap = (FOURTH_S + 2.3 * WORD_S, FOURTH_S + 5.6 * WORD_S)
    result = decode(with_gaps({"a": LINK}, [gap], mark))
    assert (result.status, result.words()) == (0, FRAMES[:3] + FRAMES[4:])
    assert result.channel["notes"][0].startswith(f"level unknown for {3300 * WORD_S:.3f} ms; the")


def test_wherever_a_gap_falls_only_a_truly_bad_frame_counts(decode, monkeypatch):
    monkeypatch.setattr(formats, "_PIECE_CHARS", 300)
    monkeypatch.setattr("bench.capture.channel._SEARCH_EDGES", 300)
    frames = some_frames()
    frames[5][4] ^= 1
    dice = np.random.default_rng(6)
    for _ in range(25):
        start_s = FOURTH_S + dice.uniform(-2, 10) * WORD_S
        gap = (start_s, start_s + dice.choice([0.03, 1, 10]) * dice.uniform(0.5, 1) * WORD_S)
        result = decode(with_gaps({"a": link(frames)}, [gap]))
        bad = [listed["words"] for listed in result.report["frames"] if not listed["good"]]
        assert (result.status, bad) == (1, [frames[5]]), gap


def test_a_moment_of_doubt_at_each_edge_hides_nothing(decode):
    frames = some_frames()
    frames[5][4] ^= 1
    line = link(frames)
    result = decode(with_gaps({"a": line}, [(at_s - 5e-9, at_s) for at_s in line.edges]))
    assert (result.status, result.words()) == (1, frames)


def test_a_capture_may_begin_and_end_unknown(decode):
    gaps = [(0, 0.001 + 3 * WORD_S), (FOURTH_S + 4.5 * WORD_S, 1)]
    result = decode(with_gaps({"a": LINK}, gaps))
    assert (result.status, result.words()) == (0, FRAMES[1:3])


def test_a_capture_that_knows_nothing_does_not_pass(decode):
    result = decode(with_gaps({"a": LINK}, [(0, 1)]))
    assert (result.status, "unknown" in result.err) == (2, True)
