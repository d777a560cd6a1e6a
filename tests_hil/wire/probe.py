"""A bare host for one emulated cell: commands in, messages out, and nothing retried or hidden."""

import itertools
import struct
import zlib

from bench.protocol import Report, Status, commands, messages
from bench.protocol.framing import Deframer
from bench.protocol.messages import Reply, Tap
from bench.rigs.emulator.world import World

_PARSERS = {
    messages.STATUS: Status,
    messages.REPORT: Report,
    messages.REPLY: Reply,
    messages.TAP: Tap,
}
_FLASH_MS = 4000


def _writes_flash(command):
    flags = command.payload[-1] if command.payload else 0
    return command.code in (commands.Code.LOAD_COMMIT, commands.Code.UNLOAD) and flags & 1


def frame(*, program=0, state=(), sequence=0, update=0, kind=1, port=2, chip=0xABCD, epoch=7):
    """A link frame's words, written from docs/link-protocol.md."""
    header = 0xCE << 24 | port << 20 | kind << 16 | sequence << 8 | len(state)
    data = struct.pack(f"<IQIII{len(state)}f", header, chip, program, epoch, update, *state)
    return [*struct.unpack(f"<{len(data) // 4}I", data), zlib.crc32(data)]


class Probe:
    """The only connected cell of its world. `seen` holds every message so far.

    A `neighbour` at that place has lain there from the start, so their contact does not bounce.
    """

    def __init__(self, program=None, seed=0, roughness=1, neighbour=None):
        self.world = World(seed, roughness)
        self.index = self.add(0, 0, program)
        self.neighbour = neighbour and self.add(*neighbour, program)
        self.world.set_host(self.index, True)
        self.deframer = Deframer()
        self.seen, self.numbers = [], []
        self._tag = 0
        self.wait(1)

    def add(self, x, y, program=None, turn=0):
        index = self.world.add(x, y, turn)
        if program:
            self.world.install(index, program.data)
        return index

    def wait(self, ms, kind=object):
        """Let time pass, and return the messages of this kind that came."""
        start = len(self.seen)
        for done in range(0, ms, 100):
            self.world.advance(1000 * min(100, ms - done))
            for _, data, _ in self.world.drain():
                for message in self.deframer.feed(data):
                    self.seen.append(_PARSERS[message[0]].parse(message))
                    self.numbers.append(int.from_bytes(message[2:4], "little"))
        return [message for message in self.seen[start:] if isinstance(message, kind)]

    def heard(self, kind):
        return [message for message in self.seen if isinstance(message, kind)]

    def send(self, *sent):
        for command in sent:
            self._tag += 1
            self.world.write(self.index, command.encode(self._tag))

    def ask(self, *sent, within_ms=2):
        """The reply to the last of these commands, or None."""
        self.send(*sent)
        for ms in [within_ms] + [20] * (_FLASH_MS // 20) * _writes_flash(sent[-1]):
            if reply := next((r for r in self.wait(ms, Reply) if r.tag == self._tag), None):
                return reply
        return None

    def load(self, program, *, store=False, paused=False):
        commit = commands.commit(program.id, store=store, paused=paused)
        return self.ask(*commands.load(program.data), commit)

    def status(self):
        reply = self.ask(commands.INFO)
        assert reply, "the cell does not answer"
        return next(b for a, b in itertools.pairwise(reversed(self.seen)) if a is reply)

    def power_cycle(self):
        self.world.set_power(self.index, False)
        self.world.set_power(self.index, True)
        self.wait(50)

    def hear(self, words, ms=30):
        """Put words on the north wire, and return what that port then says of itself."""
        self.world.send_words(self.index, 0, words)
        self.wait(ms)
        return self.status().ports[0]
