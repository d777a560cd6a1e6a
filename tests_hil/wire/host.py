"""For the tests of the wire protocols: one cell's cable, with nothing retried or hidden."""

import itertools
from contextlib import closing

import pytest

from bench.events import Received
from bench.protocol import Report, Status, commands, messages
from bench.protocol.framing import Deframer, encode
from bench.protocol.messages import Reply, Result, Tap

_TYPES = {
    Status: messages.STATUS,
    Report: messages.REPORT,
    Reply: messages.REPLY,
    Tap: messages.TAP,
}


class Cable:
    """`data` is all that the cell has said from now on, and `messages` the same, decoded."""

    def __init__(self, swarm, cell):
        self.swarm, self.cell = swarm, cell
        self.messages, self.data = [], bytearray()
        self._tags = itertools.count(0xE000)  # Far from the swarm's own.
        deframer, feed = Deframer(), swarm.session.feed

        def overhear(events):
            for event in events:
                if isinstance(event, Received) and event.address == cell.address:
                    self.data += event.data
                    self.messages += deframer.feed(event.data)
            return feed(events)

        swarm.session.feed, self._feed = overhear, feed

    def close(self):
        """Stop listening, where the swarm outlives the test."""
        self.swarm.session.feed = self._feed

    def heard(self, kind):
        return [kind.parse(message) for message in self.messages if message[0] == _TYPES[kind]]

    def write(self, data):
        self.swarm.rig.send(self.cell.address, data)

    def send(self, *sent):
        """Returns the tag of the last command."""
        for command in sent:
            tag = next(self._tags)
            self.write(encode(command.code, tag, command.payload))
        return tag

    def reply_to(self, tag):
        return next((reply for reply in self.heard(Reply) if reply.tag == tag), None)

    def until(self, condition, timeout_s=5):
        """Wait, and leave paused cells paused."""
        assert self.swarm.session.pump_until(condition, timeout_s), "waited in vain"
        return condition()

    def ask(self, *sent):
        """The reply to the last of these commands. `messages` starts afresh."""
        self.messages.clear()
        tag = self.send(*sent)
        return self.until(lambda: self.reply_to(tag))

    def result(self, *sent):
        return Result(self.ask(*sent).result).name.lower()

    def status(self):
        self.ask(commands.INFO)
        return self.heard(Status)[-1]


def require(cell, ability):
    if ability not in cell.status.abilities:
        pytest.skip(f"this firmware lacks the ability {ability.name}")


def board_of(swarm, cell, to):
    """The emulated world and the cell's index in it. `to` is what a real cell would need."""
    if swarm.rig.tiles is None:
        pytest.skip(f"a connected cell needs {to}")
    return swarm.rig.world, swarm.rig.index_of(cell.id)


@pytest.fixture
def cable(swarm, cell):
    with closing(Cable(swarm, cell)) as cable:
        yield cable
