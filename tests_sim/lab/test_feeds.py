"""The lab's messages, and how batches become events: no server is needed."""

import random
from types import SimpleNamespace

import pytest

from bench.events import Arrived, Departed, Departure, Notice, Received, Sent
from bench.rigs.backlog import Backlog
from tests_sim.serial.ports import of

pytestmark = pytest.mark.lab


@pytest.fixture
def messages():
    from bench.lab import messages

    return messages


@pytest.fixture
def client(messages):
    from bench.lab.feeds import Feeds

    client = SimpleNamespace(now=0.0, backlog=Backlog())
    client.feeds = Feeds(client.backlog, lambda: client.now)
    client.feeds.follow(["a/x", "b/x"])

    def hear(agent, number, drained_s, streams=None, chunks=(), run="one"):
        streams = {"x": 1, "y": 2} if streams is None else streams
        chunks = [messages.Chunk(*chunk) for chunk in chunks]
        client.feeds.hear(agent, messages.Batch(run, number, drained_s, streams, chunks))
        return client.backlog.take()

    client.hear = hear
    return client


def test_a_version_1_batch_reads_as_it_was_written(messages):
    data = bytes.fromhex(
        "01 85 a372756e a172 a66e756d626572 07 a9647261696e65645f73 cb3ff8000000000000"
        "a773747265616d73 81a17801 a66368756e6b73 91 93 a178 c4026869 cb4000000000000000"
    )
    expected = messages.Batch("r", 7, 1.5, {"x": 1}, [messages.Chunk("x", b"hi", 2.0)])
    assert messages.decode(data, messages.Batch) == expected
    with pytest.raises(messages.MessageError, match=r"speaks version 2 .* same release"):
        messages.decode(b"\2" + data[1:], messages.Batch)


def test_mangled_messages_give_only_our_own_error(messages):
    rng, outcomes = random.Random(4), set()
    samples = [
        messages.Batch("r", 7, 1.5, {"x": 1}, [messages.Chunk("x", b"hi", 2.0)], ["note"]),
        messages.Claim("ann", frozenset(["a/x"]), frozenset(["a/y"]), 3),
        messages.Card("r", "ann", True, ("x",)),
        messages.Send("me", 1, [("x", b"go")]),
        messages.Start("me", 1, 2, "write", "1-2", None, 0, 0, "image", "00"),
        messages.Answer("no", messages.Survey((), ("why",)), messages.Progress(data=b"x")),
    ]
    for sample in samples * 500:
        data = bytearray(messages.encode(sample))
        data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            messages.decode(bytes(data[: rng.randrange(2 * len(data))]), type(sample))
            outcomes.add("read")
        except messages.MessageError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_only_followed_streams_come_through_with_the_agents_stamps(client):
    client.now = 2.0
    events = client.hear(
        "a", 1, 9000.0, chunks=[("x", b"?", None), ("y", b"n", 1), ("x", b"!", 8999)]
    )
    assert events[:-1] == [Arrived(2, "a/x"), Sent(2, "a/x", b"?"), Received(2, "a/x", b"!", 8999)]


def test_ticks_wait_for_the_slowest_agent_whatever_its_clock_says(client):
    client.hear("a", 1, 9000.0)
    client.hear("b", 1, 5.0)
    client.now = 2.0
    assert client.hear("a", 2, 9002.0)[-1].time_s == 0
    # A batch that was long on its way says nothing of the time since.
    assert client.hear("b", 2, 5.05)[-1].time_s < 0.2
    assert client.hear("b", 3, 7.0)[-1].time_s == 2


def test_a_silent_agent_is_announced_before_time_goes_on(client):
    client.feeds.follow(["a/x"])
    client.hear("a", 1, 0.0)
    events = []
    while not of(Departed, events):
        assert not events or events[-1].time_s == 0
        client.now += 0.05
        client.feeds.count_round()
        events = client.backlog.take()
    notice, departure, tick = events
    assert "agent a has said nothing" in notice.message
    assert (departure.cause, tick.time_s) == (Departure.UNREACHABLE, client.now)
    assert of(Arrived, client.hear("a", 99, 4.0))


def test_an_unplugged_cell_is_told_from_a_restarted_agent(client):
    client.hear("a", 1, 0.0)
    replugged = client.hear("a", 5, 0.1, streams={"x": 3})
    assert "3 batches" in of(Notice, replugged)[0].message
    restarted = client.hear("a", 1, 0.0, streams={"x": 3}, run="two")
    for events, cause in [(replugged, Departure.UNPLUGGED), (restarted, Departure.UNREACHABLE)]:
        assert of(Departed | Arrived, events) == [Departed(0, "a/x", cause), Arrived(0, "a/x")]


def test_an_agent_is_unreachable_before_anyone_can_hear_of_that(client, monkeypatch):
    client.hear("a", 1, 0.0)
    marked = []
    monkeypatch.setattr(
        client.backlog, "put", lambda *_, **__: marked.append("a" in client.feeds.unreachable)
    )
    client.feeds._lose("a", "has stopped")
    assert marked == [True, True]  # The notice, and its cell's departure.
