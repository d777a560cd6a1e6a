"""A rig that rewrites what emulated cells say, to make faults that no working firmware has.

It does its own framing and uses the offsets of docs/debug-protocol.md, not the bench's parsers.
"""

import struct
import zlib
from dataclasses import replace

from cobs import cobs

from bench import Layout, Program, Swarm
from bench.check import Settings
from bench.events import Received
from bench.rigs.emulator import EmulatedRig

STATUS, REPORT, REPLY, TAP = 0x81, 0x82, 0x83, 0x84
STATUS_CHIP_ID, STATUS_PEERS = 8, 68
REPORT_TIME, REPORT_UPDATE, REPORT_PEERS, REPORT_FLOATS = 4, 24, 40, 152
PEER_BYTES = 28


class TamperingRig(EmulatedRig):
    """`tamper(address, message)` changes the bytearray in place; emptying it loses the message."""

    tamper = None

    def poll(self, timeout_s):
        return [
            replace(event, data=self._rewrite(event))
            if self.tamper and isinstance(event, Received)
            else event
            for event in super().poll(timeout_s)
        ]

    def _rewrite(self, event):
        frames = []
        for frame in filter(None, event.data.split(b"\0")):
            message = bytearray(cobs.decode(frame)[:-4])
            self.tamper(event.address, message)
            if message:
                frames.append(cobs.encode(message + struct.pack("<I", zlib.crc32(message))) + b"\0")
        return b"".join(frames)


def tampered_swarm(layout, program="selftest", seed=0, **settings):
    shape = Layout.from_text(layout, "test") if layout[0] in "#^>v<." else Layout.parse(layout)
    loaded = Program.load(program) if isinstance(program, str) else program
    rig = TamperingRig(shape, seed, loaded)
    return Swarm(rig, settings=Settings(**settings), seed=seed).start()


def update_of(report):
    return struct.unpack_from("<I", report, REPORT_UPDATE)[0]


def add_to_float(report, index, amount):
    """`index` counts through the five input states and on into the next state."""
    at = REPORT_FLOATS + 4 * index
    struct.pack_into("<f", report, at, struct.unpack_from("<f", report, at)[0] + amount)


def set_peer(status, port, cell_id, facing, program_id):
    at = STATUS_PEERS + PEER_BYTES * port
    struct.pack_into("<QI", status, at, int(cell_id, 16), program_id)
    status[at + 20 : at + 22] = bytes([0x80 | facing, 1])


def clear_peer(status, port):
    at = STATUS_PEERS + PEER_BYTES * port
    status[at : at + 22] = bytes(22)


def places(findings):
    return {(f.kind, f.cell, f.port) for f in findings}
