"""For the tests of the relay's protocol: its frames, and the parcels that a gateway hands over."""

import struct
from collections import namedtuple

import pytest

from bench.protocol import Direction, Report, Signal, Status, commands, relay
from bench.protocol.link import LinkDecoder
from bench.protocol.messages import Reply, Tap
from bench.protocol.relay import Kind, Page, PageFlag
from tests_hil.wire.host import Cable

HELLO, DATA = 2, 3
ROUTED, TO_PARENT, HEARS_YOU, VOUCHES, CLOSED = 1, 2, 4, 8, 16
UP, FIRST, GAP, POLL, UNKNOWN = 1, 2, 4, 8, 16

HELLO_BODY, DATA_HEAD = struct.Struct("<IIIHH4B"), struct.Struct("<HH4B")
Hello = namedtuple("Hello", "tree root root_us wave interval_ms hops round flags zero")
Data = namedtuple("Data", "offset ack credit connection flags data")
Event = namedtuple("Event", "kind port index")


def decode(frame):
    """A relay frame's bytes as a Hello or a Data. It must be no longer than it need be."""
    body = frame[12:-4]
    if frame[2] & 15 == HELLO:
        return Hello(*HELLO_BODY.unpack(body))
    *fields, count = DATA_HEAD.unpack_from(body)
    assert len(body) == max(12, 8 + count + -count % 4)
    return Data(*fields, body[8 : 8 + count])


def events(page, state_size):
    """What a page tells beyond its key."""
    at, found = 20 + 4 * state_size if page.flags & PageFlag.KEY else 0, []
    sizes = {"time": 13, "sense": 7, "peer": 21, "age": 1, "quote": 4 * state_size}
    sizes["steps"] = (page.size + 3) // 4
    while at < len(page.body):
        kind = list(sizes)[page.body[at] // 4]
        found.append(Event(kind, page.body[at] % 4, page.body[at + 1]))
        at += 2 + sizes[kind]
    assert at == len(page.body)
    return found


def require_one_cable(swarm):
    if [cell.hops > 0 for cell in swarm.cells] != [False] + [True] * (len(swarm.cells) - 1):
        pytest.skip("only the first cell of the shape may have a cable")


class Gateway(Cable):
    """The cable of the swarm's first cell, through which all others are relayed."""

    def __init__(self, swarm):
        require_one_cable(swarm)
        super().__init__(swarm, swarm.cells[0])

    def frames(self, kind):
        """The tapped frames of this kind, as those sent and those received."""
        found = {direction: [] for direction in Direction}
        decoders = {direction: LinkDecoder() for direction in Direction}
        for tap in self.heard(Tap):
            for tapped in decoders[tap.direction].feed(tap.words):
                if tapped.frame and tapped.frame.type == kind:
                    found[tap.direction].append(decode(tapped.data))
        return found[Direction.SENT], found[Direction.RECEIVED]

    def parcels(self, cell, kind=None):
        address = relay.address_of(cell.status.chip_id)
        relayed = [relay.unpack_relayed(m)[1] for m in self.messages if m[0] == relay.RELAYED]
        mine = [parcel for parcels in relayed for parcel in parcels if parcel.address == address]
        return [parcel for parcel in mine if kind in (None, parcel.kind)]

    def pages(self, cell):
        return [Page.parse(parcel.payload) for parcel in self.parcels(cell, Kind.JOURNAL)]

    def reports(self, cell):
        return [Report.parse(relay.as_message(p.payload)) for p in self.parcels(cell, Kind.REPORT)]

    def replies(self, cell):
        return [Reply.parse(relay.as_message(p.payload)) for p in self.parcels(cell, Kind.REPLY)]

    def statuses(self, cell):
        """Those from the first whole one on."""
        base, found = None, []
        for parcel in self.parcels(cell, Kind.STATUS):
            if base or relay.is_whole_status(parcel.payload):
                base, payload = relay.apply_changes(base, parcel.payload)
                found.append(Status.parse(relay.as_message(payload)))
        return found

    def post(self, cell, *sent, tag=0, quiet=False):
        """To one cell, or with None to all."""
        address = relay.address_of(cell.status.chip_id) if cell else relay.EVERY_CELL
        parcels = [relay.pack_down(address, command, tag, quiet=quiet) for command in sent]
        self.write(b"".join(command.encode(0) for command in relay.forward(parcels)))

    def recall(self, cell, *sent):
        """Send these commands, and wait until the cell has answered them all."""
        self.messages.clear()
        self.post(cell, *sent)
        self.post(cell, commands.signal(Signal.NONE, 0), tag=0xDFFF)
        self.until(lambda: any(reply.tag == 0xDFFF for reply in self.replies(cell)))
