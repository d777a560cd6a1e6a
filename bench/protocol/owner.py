"""The owner's secret, and the keys and signatures made of it. See docs/update-protocol.md."""

import enum
import hashlib
import hmac
import zlib
from dataclasses import dataclass, field

from bench.protocol.commands import Code, Command
from bench.protocol.messages import ProtocolError

SECRET_BYTES = 32
_MARK_BYTES, _NONCE_BYTES, _SIGNATURE_BYTES = 8, 16, 16

CHALLENGE = Command(Code.CHALLENGE)

KEY_OFFSET, KEY_MAGIC = 0x1F_2000, b"\x89KEY"


def key_record(key: bytes) -> bytes:
    """A key as the flash holds it. See docs/flash-format.md."""
    record = KEY_MAGIC + (1).to_bytes(4, "little") + key
    return record + zlib.crc32(record).to_bytes(4, "little")


class Denial(enum.IntEnum):
    """Why a cell will not write its flash for a command."""

    NO_KEY = 1
    UNSIGNED = 2
    SIGNATURE = 3
    NOT_BY_CABLE = 4


@dataclass(frozen=True)
class Challenge:
    """`mark` tells a cell's key from any other, and does not give it away."""

    mark: bytes
    nonce: bytes

    @classmethod
    def parse(cls, answer: bytes) -> "Challenge":
        if len(answer) < _MARK_BYTES + _NONCE_BYTES:
            raise ProtocolError("the answer to CHALLENGE is cut short")
        return cls(answer[:_MARK_BYTES], answer[_MARK_BYTES:][:_NONCE_BYTES])

    @property
    def has_key(self) -> bool:
        return any(self.mark)


@dataclass(frozen=True)
class Owner:
    secret: bytes = field(repr=False)

    def owns(self, chip_id: int, challenge: Challenge) -> bool:
        return challenge.mark == hmac.digest(self._key(chip_id), b"mark", "sha256")[:_MARK_BYTES]

    def claim(self, chip_id: int) -> Command:
        """The command, for its cable only, that makes a cell this owner's."""
        return Command(Code.SET_KEY, self._key(chip_id))

    def sign(
        self, chip_id: int, challenge: Challenge, command: Command, written: bytes = b""
    ) -> Command:
        """The command as this cell takes it over a link, once. `written` is what it stores."""
        text = challenge.nonce + bytes([command.code]) + command.payload
        mac = hmac.digest(self._key(chip_id), text + hashlib.sha256(written).digest(), "sha256")
        return Command(command.code, command.payload + mac[:_SIGNATURE_BYTES])

    def _key(self, chip_id: int) -> bytes:
        return hmac.digest(self.secret, chip_id.to_bytes(8, "little"), "sha256")


EMULATOR_OWNER = Owner(bytes(SECRET_BYTES))
"""Of emulated cells that live inside one process, where nobody else can reach them."""
