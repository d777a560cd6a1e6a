"""One emulated cell among neighbours that the test plays, frame by frame."""

import struct
import zlib

from bench.layout import Port
from bench.protocol import HEARTBEAT, Controls, Status, commands, messages, relay
from bench.protocol.framing import CRC_RESIDUE, Deframer
from bench.protocol.messages import Tap
from bench.rigs.emulator.world import Quirk, World
from tests_hil.probes import weighty
from tests_hil.wire.relay import (
    DATA,
    DATA_HEAD,
    FIRST,
    GAP,
    HEARS_YOU,
    HELLO,
    HELLO_BODY,
    POLL,
    ROUTED,
    TO_PARENT,
    UP,
    VOUCHES,
    Data,
    Hello,
    decode,
)

TREE, ROOT = 0x7EE, 0x2007
OFFER = Hello(TREE, ROOT, 0, 10, 250, 3, 0, ROUTED | HEARS_YOU | VOUCHES, 0)
LARGE = weighty(30)
FILLER = commands.load(bytes(1024))[1]
_BEAT_MS = 100
_PLACES = {Port.N: (0, -1), Port.E: (1, 0), Port.W: (-1, 0)}


class Actor:
    """A neighbour. `heard` holds the cell's relay frames to it, each with its time in ms.

    While it is `present` it sends a state every 100 ms, and while it `waves` a wave every 200.
    """

    def __init__(self, stage, port):
        self.stage, self.port, self.chip_id = stage, port, 0xAC700 + port
        self.heard, self._words = [], b""
        self.present, self.waves = False, False
        self.hello, self.connection, self.up = OFFER, 0, 0
        self.offset = self.ack = 0
        self.sequences = {"state": 0, "relay": 0}
        self.state = bytes(12)

    def frames(self, kind):
        return [frame for _, frame in self.heard if isinstance(frame, kind)]

    def hear(self, words, time_ms):
        self._words += words
        while self._words and len(self._words) >= (size := 4 * (self._words[0] + 7)):
            frame, self._words = self._words[:size], self._words[size:]
            assert (frame[3], zlib.crc32(frame)) == (0xCE, CRC_RESIDUE), "the cell sent no frame"
            if frame[2] & 15 != 1:
                self.heard.append((time_ms, decode(frame)))

    def put(self, kind, body):
        """Returns how many ms the frame takes."""
        counter = "state" if kind == 1 else "relay"
        sequence, self.sequences[counter] = self.sequences[counter], self.sequences[counter] + 1
        body = body.ljust(max(12, len(body) + -len(body) % 4), b"\0")
        header = 0xCE << 24 | kind << 16 | sequence % 256 << 8 | len(body) // 4 - 3
        data = struct.pack("<IQ", header, self.chip_id) + body
        self.stage.put(self.port, [*struct.unpack(f"<{len(data) // 4}I", data), zlib.crc32(data)])
        return 0.3 * (len(data) // 4 + 1)

    def say(self, kind, body, ms=30):
        """Send a frame, with every actor's `heard` starting afresh, and wait for the answers."""
        self.present = True
        self.stage.forget()
        self.stage.wait(self.put(kind, body) + ms)

    def greet(self, ms=30, **changes):
        self.hello = self.hello._replace(**changes)
        self.say(HELLO, HELLO_BODY.pack(*self.hello), ms)

    def send(self, data=b"", ms=30, **changes):
        """The next DATA frame of its stream, but for the changes."""
        head = Data(self.offset, self.ack, 160, self.connection, self.up, data)._replace(**changes)
        self.offset = self.offset if changes.keys() & {"offset"} else self.offset + len(data)
        self.say(DATA, DATA_HEAD.pack(*head[:5], len(data)) + data, ms)

    def stream(self, data):
        for at in range(0, len(data), 250):
            self.send(data[at : at + 250], ms=4)

    def take(self, ms=30):
        """Acknowledge all that the cell has to send, and return it."""
        data = b""
        while True:
            taken = len(data)
            for frame in self.frames(Data):
                if frame.offset == self.ack:
                    data, self.ack = data + frame.data, self.ack + len(frame.data)
            lost = any(frame.offset > self.ack for frame in self.frames(Data))
            polled = not self.frames(Data) and not data
            self.send(ms=ms, flags=self.up | GAP * (lost or polled))
            if len(data) == taken and not any(frame.data for frame in self.frames(Data)):
                return data

    def adopt(self, **changes):
        """Become the cell's parent. Returns the first bytes that the cell sends."""
        self.greet(ms=60, **changes)
        self.connection, self.up = self.frames(Data)[0].connection, 0
        self.offset, self.ack, self.waves = 0, 0, True
        return self.take()

    def join(self, connection=77):
        """Become the cell's child."""
        self.greet(flags=OFFER.flags | TO_PARENT, hops=5)
        self.connection, self.up, self.offset, self.ack = connection, UP, 0, 0
        self.send(flags=UP | FIRST | POLL)

    def command(self, *sent, tag=1, address=None, quiet=False):
        address = self.stage.address if address is None else address
        self.stream(b"".join(relay.pack_down(address, c, tag, quiet=quiet) for c in sent))


class Stage:
    """The actors are at ports N, E and W. `told` is what the cell says over its cable, if any.

    The times in an actor's `heard` are good to `step_ms`. That takes a smooth world.
    """

    def __init__(self, program=None):
        self.world = world = World(1, roughness=0)
        self.north, self.east, self.west = self._actors = [Actor(self, port) for port in _PLACES]
        self._ears = _add_ears(world, self._actors)
        self.index = world.add(0, 0, 0)
        if program:
            world.install(self.index, program.data)
        self.chip_id = world.cell_id(self.index)
        self.address = relay.address_of(self.chip_id)
        self.told, self._deframer = [], Deframer()
        self.step_ms, self._beats, self._began_us = _BEAT_MS, 0, world.now_us
        self.wait(10)

    @property
    def now_ms(self):
        return self.world.now_us / 1000

    def forget(self):
        for actor in self._actors:
            actor.heard.clear()

    def put(self, port, words):
        self.world.send_words(self.index, port, words)

    def wait(self, ms):
        end_us = self.world.now_us + round(1000 * ms)
        while (left_us := end_us - self.world.now_us) > 0:
            if self._to_beat_us() <= 0:
                self._beat()
            self.world.advance(min(left_us, self._to_beat_us(), 1000 * self.step_ms))
            for index, data, stamp_us in self.world.drain():
                self._hear(index, data, stamp_us / 1000)

    def look_away(self, ms):
        """While the cell restarts, which may cut a frame short."""
        self.world.advance(1000 * ms)
        self.world.drain()
        self._beats += ms // _BEAT_MS
        for actor in self._actors:
            actor._words = b""

    def ask(self, *sent):
        """Over the cable, which this plugs in. Returns the cell's status."""
        self.world.set_host(self.index, True)
        self.world.write(self.index, b"".join(c.encode(1) for c in (*sent, commands.INFO)))
        self.wait(2)
        return next(Status.parse(m) for m in reversed(self.told) if m[0] == messages.STATUS)

    def _to_beat_us(self):
        return self._began_us + 1000 * _BEAT_MS * self._beats - self.world.now_us

    def _beat(self):
        self._beats += 1
        if self._beats % 10 == 0:
            self.world.broadcast(HEARTBEAT)
        for actor in self._actors:
            if actor.present:
                actor.put(1, actor.state)
                if actor.waves and self._beats % 2:
                    actor.hello = actor.hello._replace(wave=(actor.hello.wave + 1) % 2**16)
                    actor.put(HELLO, HELLO_BODY.pack(*actor.hello))

    def _hear(self, index, data, time_ms):
        if index == self.index:
            self.told += self._deframer.feed(data)
            return
        actor, deframer = self._ears[index]
        for tap in [Tap.parse(m) for m in deframer.feed(data) if m[0] == messages.TAP]:
            actor.hear(tap.words, time_ms)


def _add_ears(world, actors):
    """Each actor listens through the tap of a cell that sends no frame. By their indices."""
    ears = {world.add(*_PLACES[actor.port], 0): (actor, Deframer()) for actor in actors}
    for ear in ears:
        world.set_quirks(ear, Quirk.NO_RELAY)
        world.inject("reboot", ear)
        world.set_host(ear, True)
    for ear, (actor, _) in ears.items():
        world.write(
            ear, commands.control(Controls(tap={(actor.port + 2) % 4}, drop=(1,) * 4)).encode(1)
        )
    world.advance(50_000)
    return ears


def parcels(data, kind=None):
    """Those in the bytes of a stream to the parent."""
    found = relay.unpack_relayed(bytes(12) + data + bytes(4))[1]
    assert sum(8 + len(parcel.payload) for parcel in found) == len(data)
    return [parcel for parcel in found if kind in (None, parcel.kind)]


def adopted(program=None, **offer):
    """A cell with a parent to the north. Its journal is so rare that only answers come."""
    stage = Stage(program)
    stage.north.adopt(**{"interval_ms": 60_000, **offer})
    return stage, stage.north


def settled():
    """A cell with a parent to the north, whose waves come only when the test says so."""
    stage = Stage()
    stage.north.adopt()
    stage.north.waves = False
    stage.wait(100)
    stage.north.take()
    stage.west.hello = stage.east.hello = stage.north.hello
    return stage


def is_orphan(stage):
    return [hello.flags & ROUTED for hello in stage.east.frames(Hello)[-1:]] == [0]


def takes(actor, **offer):
    actor.greet(**offer)
    return any(hello.flags & TO_PARENT for hello in actor.frames(Hello))


def parcel(address, length):
    """One for a child to send up."""
    return struct.pack("<HBBI", length, relay.Kind.REPLY, 0, address).ljust(
        length, bytes([address])
    )
