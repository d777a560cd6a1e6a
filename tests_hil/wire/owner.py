"""Keys and signatures, written from docs/update-protocol.md with Python's own hashes."""

import hashlib
import hmac
import struct
import zlib

from bench.protocol.commands import Code, Command
from bench.protocol.relay import Kind
from tests_hil.wire.stage import parcels

KEY_AT = 0x1F2000
DENIED = 9
NO_KEY, UNSIGNED, SIGNATURE, NOT_BY_CABLE = ((DENIED, why) for why in (1, 2, 3, 4))
DONE = (0, 0)


def key_of(chip_id, secret=bytes(32)):
    return hmac.digest(secret, struct.pack("<Q", chip_id), "sha256")


def key_sector(key, version=1):
    record = b"\x89KEY" + struct.pack("<I", version) + key
    return (record + struct.pack("<I", zlib.crc32(record))).ljust(4096, b"\xff")


def ask(parent, *sent, wait_ms=0):
    """The reply to the last of some commands from a parent: result and detail, and the answer."""
    parent.command(*sent)
    parent.stage.wait(wait_ms)
    payload = parcels(parent.take() + parent.take(), Kind.REPLY)[-1].payload
    return (payload[2], payload[3]), payload[4:]


def signed(parent, command, written=b"", key=None, nonce=None):
    nonce = nonce or ask(parent, Command(Code.CHALLENGE))[1][8:]
    text = nonce + bytes([command.code]) + command.payload + hashlib.sha256(written).digest()
    mac = hmac.digest(key or key_of(parent.stage.chip_id), text, "sha256")
    return Command(command.code, command.payload + mac[:16])
