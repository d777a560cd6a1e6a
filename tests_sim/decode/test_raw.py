"""Bare float32 words, as other firmware sends them."""

import numpy as np
import pytest

from tests_sim.decode.captures import BAUD, IDLE, Line, link, uart, with_gaps

STATES = np.random.default_rng(2).normal(size=(12, 4)).astype("f4")
STATES[1] = [0.0, 1.0, -0.5, 2.0]


def bare(states=STATES, **options):
    return link(states.view("u4").tolist(), **options)


def floats(channel):
    return [burst["floats"] for burst in channel["bursts"]]


def read(decode, capture, status=0):
    result = decode(capture, "--raw")
    assert result.status == status, result.err
    return result.report["channels"]


@pytest.mark.parametrize("baud", [9600, 113_000, BAUD, 460_800, 1_000_000])
@pytest.mark.parametrize("stop_bits", [1, 3])
def test_it_gives_the_baud_rate_and_the_floats(decode, baud, stop_bits):
    line = bare(baud=baud, stop_bits=stop_bits).sampled(8.68 * baud)
    plain, inverted, idle = read(decode, {"a": line, "b": line.inverted(), "c": IDLE})
    assert plain["baud"] == pytest.approx(baud, rel=0.003)
    assert floats(plain) == floats(inverted) == STATES.tolist()
    assert (plain["inverted"], inverted["inverted"], idle["baud"]) == (False, True, None)


@pytest.mark.parametrize("state", [[0.0], [1.0, 0.0], [0.5, 0.5, 0.5]])
def test_plain_states_have_few_edges_and_are_read_too(decode, state):
    states = np.array([state] * 5, "f4")
    (channel,) = read(decode, {"a": bare(states)})
    assert floats(channel) == states.tolist()


def test_a_capture_that_starts_inside_a_word_gives_no_wrong_number(decode):
    for start_s in np.linspace(0.00101, 0.0021, 25):
        (channel,) = read(decode, {"a": bare().since(start_s)})
        assert floats(channel) == STATES[1:].tolist()


def test_a_word_of_unknown_level_is_not_given_as_a_number(decode):
    (channel,) = read(decode, with_gaps({"a": bare()}, [(0.0111, 0.01115)]), status=1)
    assert floats(channel)[2][0] is None
    assert floats(channel)[3:] == STATES[3:].tolist()


TEXT = b"The quick brown fox jumps over the lazy dog. " * 8


@pytest.mark.parametrize(
    "edges",
    [
        np.arange(1, 500) * 5e-4,
        np.cumsum(np.random.default_rng(1).exponential(3e-5, 3000)),
        uart(TEXT, 0.001, 9600, bits=8),
        uart(TEXT, 0.001, BAUD, bits=8),
        uart(TEXT, 0.001, BAUD, bits=8, stop_bits=60),
    ],
    ids=["clock", "noise", "slow text", "text", "typing"],
)
def test_other_signals_give_no_floats(decode, edges):
    result = decode({"a": Line(edges)}, "--raw", as_json=False)
    assert (result.status, result.out) == (2, "")
    assert "has no 32-bit UART words" in result.err


def test_the_plain_command_points_to_it_and_it_prints_the_floats(decode):
    assert "add --raw" in decode({"a": bare(np.tile(STATES, (2, 1)))}, as_json=False).err
    out = decode({"tx\x1b": bare()}, "--raw", as_json=False).out
    assert "tx\\x1b  [0.0 1.0 -0.5 2.0]" in out
    assert "115,200" in out
