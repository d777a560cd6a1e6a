"""What agents and clients say to each other: one byte of version, then MessagePack.

A receiver ignores fields that it does not know, so adding one needs no new version. Inside an
agent's own messages an address is the agent's local one; the lab's is `AGENT/ADDRESS`.
"""

import re
from typing import Annotated, TypeVar, cast

import msgspec
from msgspec import Meta, Struct

from bench.boot import Action, Progress, Survey
from bench.errors import BenchError

VERSION = 1
_NAME_PATTERN = r"\A[A-Za-z0-9_-]{1,64}\Z"

Name = Annotated[str, Meta(pattern=_NAME_PATTERN)]
Seconds = Annotated[float, Meta(ge=0, le=1e12)]
Body = TypeVar("Body")


class MessageError(BenchError):
    """A message cannot be read. The text completes a sentence that names its sender."""


def is_name(text: str) -> bool:
    """Whether this can name an agent, and so be part of a subject or a key."""
    return bool(re.match(_NAME_PATTERN, text))


def orders_subject(agent: str) -> str:
    return f"cellbench.orders.{agent}"


def batches_subject(agent: str) -> str:
    return f"cellbench.batches.{agent}"


def refusals_subject(client: str) -> str:
    return f"cellbench.refusals.{client}"


def qualify(agent: str, address: str) -> str:
    return f"{agent}/{address}"


def split(address: str) -> tuple[str, str]:
    agent, _, local = address.partition("/")
    return agent, local


class Card(Struct, frozen=True):
    """An agent's key. `run` differs from one start of the agent to the next."""

    run: Name
    owner: str
    emulated: bool
    addresses: tuple[str, ...]


class Claim(Struct, frozen=True):
    """A client's key: its leases, and what it waits for. The lowest `rank` is served first."""

    holder: str
    held: frozenset[str] = frozenset()
    wanted: frozenset[str] = frozenset()
    rank: int = 0


class Chunk(Struct, frozen=True, array_like=True):
    address: str
    data: bytes
    stamp_s: Seconds | None
    """When the bytes came from the cell; None for bytes that went to it."""


class Batch(Struct, frozen=True):
    """What an agent's cells have said since its last batch, up to `drained_s` on its clock."""

    run: Name
    number: int
    drained_s: Seconds
    streams: dict[str, int]
    """The open streams, before the chunks. The number changes when one is opened again."""
    chunks: list[Chunk] = []
    notices: list[str] = []
    last: bool = False


class Order(Struct, frozen=True, tag=True):
    """From a client. The agent judges it on the leases as of `revision` or later."""

    client: Name
    revision: int


class Send(Order, frozen=True):
    """Answered only if some of it is refused."""

    commands: list[tuple[str, bytes]]


class Sync(Order, frozen=True):
    """Answered when all earlier commands have been passed on, and followed by a batch."""


class AskSurvey(Order, frozen=True):
    pass


class Start(Order, frozen=True):
    """A boot loader's request. Its data lies in the object store as `image`."""

    ticket: int
    action: Action
    location: str
    chip_id: str | None
    offset: int
    size: int
    image: Name | None
    sha256: str


class AskProgress(Order, frozen=True):
    ticket: int


class Cancel(Order, frozen=True):
    ticket: int


AnyOrder = Send | Sync | AskSurvey | Start | AskProgress | Cancel


class Answer(Struct, frozen=True):
    refusal: str | None = None
    survey: Survey | None = None
    progress: Progress | None = None


def encode(message: Struct) -> bytes:
    return bytes([VERSION]) + msgspec.msgpack.encode(message, order="deterministic")


def decode(data: bytes, kind: type[Body]) -> Body:
    if data and data[0] > VERSION:
        raise MessageError(
            f"speaks version {data[0]} of the lab's messages, and this cellbench only {VERSION}; "
            "run the same release on every host"
        )
    try:
        if data[:1] != bytes([VERSION]):
            raise ValueError
        return msgspec.msgpack.decode(memoryview(data)[1:], type=kind)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        raise MessageError("sent a message that cannot be read") from None


def decode_order(data: bytes) -> AnyOrder:
    return decode(data, cast("type[AnyOrder]", AnyOrder))
