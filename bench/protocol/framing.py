"""The debug protocol's framing: COBS, a zero byte and a CRC. See docs/debug-protocol.md."""

import struct
from zlib import crc32

from cobs import cobs

MAX_MESSAGE_BYTES = 2048
HEADER = struct.Struct("<BxH")
CRC_BYTES = 4

_MAX_ENCODED_BYTES = MAX_MESSAGE_BYTES + MAX_MESSAGE_BYTES // 254 + 1
_MIN_MESSAGE_BYTES = HEADER.size + CRC_BYTES
# The CRC-32 of any bytes followed by their own CRC.
CRC_RESIDUE = 0x2144DF1C


def encode(kind: int, number: int, payload: bytes = b"") -> bytes:
    """One message as it goes on the wire."""
    body = HEADER.pack(kind, number) + payload
    encoded: bytes = cobs.encode(body + crc32(body).to_bytes(CRC_BYTES, "little"))
    return b"\0" + encoded + b"\0"


class Deframer:
    """Cuts a byte stream into whole messages, header and CRC included, and counts the rest."""

    def __init__(self) -> None:
        self.broken = 0
        self.rest = b""
        """The start of a frame whose end has not come yet."""

    def feed(self, data: bytes) -> list[bytes]:
        frames = (self.rest + data).split(b"\0")
        # One byte over the limit is enough to condemn a frame that never ends.
        self.rest = frames.pop()[: _MAX_ENCODED_BYTES + 1]
        messages = []
        for frame in filter(None, frames):
            try:
                message = cobs.decode(frame)
            except cobs.DecodeError:
                message = b""
            fits = _MIN_MESSAGE_BYTES <= len(message) <= MAX_MESSAGE_BYTES
            if fits and crc32(message) == CRC_RESIDUE:
                messages.append(message)
            else:
                self.broken += 1
        return messages
