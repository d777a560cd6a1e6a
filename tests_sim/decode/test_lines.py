"""What `cellbench decode` makes of the signal on a line."""

import numpy as np
import pytest

from bench.capture import formats
from tests_sim.decode.captures import (
    BAUD,
    CELL,
    IDLE,
    WORD_S,
    Line,
    frame,
    link,
    some_frames,
    uart,
    vcd,
    write_session,
)

FRAMES = some_frames()
LINK = link(FRAMES)


def counts(result):
    return result.status, result.channel["good"], result.channel["bad"]


def serial_text(baud):
    dice = np.random.default_rng(2)
    starts_s = np.cumsum(dice.uniform(90, 200, 60)) / baud
    parts = [uart(dice.integers(256, size=8).tolist(), s, baud, bits=8) for s in starts_s]
    return Line(np.concatenate(parts))


def test_each_channel_names_its_sender_beside_idle_and_unrelated_ones(decode):
    other = some_frames(5, cell="7FA00001FF800002", port=3)
    clock = Line(np.arange(1, 10_000) * 2e-6)
    lines = {"a": LINK, "b": link(other), "idle": IDLE, "clock": clock, "log": serial_text(BAUD)}
    result = decode(lines)
    keys = ("name", "good", "bad", "cell", "port")
    assert [tuple(channel[key] for key in keys) for channel in result.report["channels"]] == [
        ("a", 8, 0, CELL, "E"),
        ("b", 5, 0, "7FA00001FF800002", "W"),
        *((name, 0, 0, None, None) for name in ("idle", "clock", "log")),
    ]
    assert (result.status, result.words("a"), result.words("b")) == (0, FRAMES, other)
    times_s = [listed["time_s"] for listed in result.report["frames"]]
    assert times_s == sorted(times_s)


@pytest.mark.parametrize("rate_hz", [4e5, 1e6, 24e6])
@pytest.mark.parametrize("ratio", [1, 0.997, 1.003, 0.97, 4 / 3, 1 / 12])
def test_the_baud_rate_is_measured_to_a_thousandth(decode, ratio, rate_hz):
    result = decode({"a": link(FRAMES, baud=BAUD * ratio).sampled(rate_hz * ratio**0.9)})
    assert result.words() == FRAMES
    assert result.channel["baud"] == pytest.approx(BAUD * ratio, rel=0.001)
    wrong_clock = abs(ratio - 1) > 0.01
    assert (result.status, "crystal" in result.out) == (wrong_clock, wrong_clock)


def test_pauses_between_words_and_slow_rising_edges_do_not_bias_the_baud_rate(decode):
    edges = link(FRAMES, stop_bits=2).edges
    edges[1::2] += 0.2 / BAUD
    result = decode({"a": Line(edges).sampled(4e6)})
    assert result.words() == FRAMES
    assert result.channel["baud"] == pytest.approx(BAUD, rel=0.001)


def test_other_types_are_good_and_a_payload_over_64_words_is_not(decode):
    frames = [frame(), frame(range(64), kind=2), frame(kind=15), frame(range(65)), frame(kind=2)]
    capture = {"a": link(frames, 0.001 + 0.03 * np.arange(5))}
    result = decode(capture)
    assert result.channel["types"] == {"1": 1, "2": 2, "15": 1}
    assert (result.status, result.channel["good"], result.channel["bad"] > 0) == (1, 4, True)
    assert ["update" in listed for listed in result.report["frames"][:2]] == [True, False]
    assert "type 15: 1" in " ".join(decode(capture, as_json=False).out.split())


@pytest.mark.parametrize(("word", "bit"), [(0, 31), (0, 5), (0, 0), (1, 3), (7, 0), (9, 31)])
def test_one_wrong_bit_costs_one_frame(decode, word, bit):
    frames = some_frames()
    frames[3][word] ^= 1 << bit
    frames[7][word] ^= 1 << bit
    result = decode(vcd({"a": link(frames)}, end_s=0.05))
    assert (counts(result), result.words()) == ((1, 6, 2), frames)


def test_a_line_with_only_bad_frames_is_still_a_link(decode):
    assert counts(decode({"a": link([[*words[:-1], 0] for words in FRAMES])})) == (1, 0, 8)


def test_frames_are_found_after_a_long_time_of_noise(decode, monkeypatch):
    monkeypatch.setattr(formats, "_PIECE_CHARS", 20_000)
    noise = np.cumsum(np.random.default_rng(3).uniform(1e-6, 3e-5, 20_000))
    result = decode({"a": Line(np.concatenate([noise, noise[-1] + LINK.edges]))})
    assert (result.status, result.channel["good"], result.words()[-8:]) == (1, 8, FRAMES)


@pytest.mark.parametrize("words", np.arange(0.02, 9.9, 0.71))
def test_a_capture_may_start_and_end_inside_a_frame(decode, words):
    line = LINK.since(0.001 + words * WORD_S)
    result = decode(vcd({"a": line}, end_s=7 * 0.0050137))
    assert (counts(result), result.words()) == ((0, 6, 0), FRAMES[1:-1])
    assert "cut short inside a frame" in result.out


@pytest.mark.parametrize("piece_chars", [300, 1 << 20])
def test_glitches_are_counted_and_ignored(decode, monkeypatch, piece_chars):
    monkeypatch.setattr(formats, "_PIECE_CHARS", piece_chars)
    monkeypatch.setattr("bench.capture.channel._SEARCH_EDGES", 400)
    times_s = np.random.default_rng(4).permutation(4000)[:500] * 1e-5 + 1e-6
    result = decode({"a": LINK.with_pulses(times_s, 5e-7)})
    assert (counts(result), result.words()) == ((0, 8, 0), FRAMES)
    assert result.channel["glitches"] == 500


@pytest.mark.parametrize("baud", [BAUD, 57_600])
def test_an_inverted_line_is_read_and_fails(decode, baud):
    capture = {"a": link(FRAMES, baud=baud).inverted()}
    result = decode(capture)
    assert (counts(result), result.words()) == ((1, 8, 0), FRAMES)
    assert "a is inverted" in decode(capture, as_json=False).out


@pytest.mark.parametrize("rate_hz", [20_000, 100_000, 125_000, 200_000])
def test_slow_sampling_is_named_whether_or_not_the_file_states_its_rate(decode, tmp_path, rate_hz):
    line = link(some_frames(30))
    for capture in (
        write_session(tmp_path / "a.sr", {"a": line}, rate_hz),
        {"a": line.sampled(rate_hz)},
    ):
        result = decode(capture)
        assert result.status == 2
        assert "sampled too slowly" in result.err
        assert f"{rate_hz // 1000} kHz" in result.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (IDLE, "no channel ever changes"),
        (serial_text(9600), "it is of something else"),
        (Line(np.arange(1, 500) * 5e-4), "it is of something else"),
        (Line(LINK.edges[:30]), "it is too short"),
    ],
)
def test_a_capture_without_frames_gets_one_line_with_the_cause(decode, line, cause):
    result = decode({"a": line}, as_json=False)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert cause in result.err
    assert "PASS" not in result.out


def test_frames_are_listed_on_request_and_names_stay_text(decode):
    words = frame(np.array([0.5, -2], "f4").view("u4"), sequence=3, update=12)
    capture = {"[bold]\x1b[2J": link([words, [*words[:-1], 0xBAD], frame([0xAB], kind=3)])}
    assert "update" not in decode(capture, as_json=False).out
    out = decode(capture, "--frames", as_json=False).out
    first, second, third = (" ".join(line.split()) for line in out.splitlines()[:3])
    assert first == (
        f"0.001000 s [bold]\\x1b[2J {CELL} E #3 state program 00000007 epoch 9 update 12 [0.5 -2.0]"
    )
    assert "BAD CE110302" in second
    assert third.endswith("type 3 00000007 00000009 00000000 000000AB")
    assert "\x1b" not in out
