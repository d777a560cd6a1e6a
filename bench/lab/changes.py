"""What a JetStream bucket holds, and then every change to it: none is skipped unnoticed.

nats-py's watcher will not do. It can signal the end of the first values while they are still on
their way, and after a long sleep it drops its buffer and resumes where the marks of expired keys
have gone. Here any gap ends the connection, and the next one reads the bucket afresh.
"""

import asyncio
import secrets
from dataclasses import dataclass
from enum import Enum, auto

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext, api

_HEARTBEAT_S = 1.0
_SILENT_HEARTBEATS = 7
_ABANDONED_S = 5.0  # The server drops the consumer of a killed process after this long.
_LOOK_AGAIN_S = 0.2


class Kind(Enum):
    WRITTEN = auto()
    DELETED = auto()
    EXPIRED = auto()


@dataclass(frozen=True)
class Change:
    key: str
    revision: int
    kind: Kind
    data: bytes
    age_s: float
    """How old it was, on the server's clock, when we began to read."""


async def list_keys(stream: JetStreamContext, bucket: str) -> tuple[set[str], int]:
    """The keys of a bucket, those that have just ended too, and its latest revision."""
    state = (await stream.stream_info(f"KV_{bucket}", subjects_filter=">")).state
    return {_key(subject) for subject in state.subjects or ()}, state.last_seq


class Changes:
    def __init__(self, connection: Client, stream: JetStreamContext, bucket: str) -> None:
        self._connection = connection
        self._stream = stream
        self._bucket = bucket
        self._name = secrets.token_hex(8)
        self._arrived: asyncio.Queue[Msg] = asyncio.Queue()
        self._count = 0

    async def open(self) -> tuple[list[Change], int]:
        """The latest change to every key, and the revision that they bring us to."""
        inbox = self._connection.new_inbox()
        await self._connection.subscribe(inbox, cb=self._arrived.put)
        consumer = await self._stream.add_consumer(
            f"KV_{self._bucket}",
            name=self._name,
            deliver_subject=inbox,
            deliver_policy=api.DeliverPolicy.LAST_PER_SUBJECT,
            filter_subject=f"$KV.{self._bucket}.>",
            ack_policy=api.AckPolicy.NONE,
            idle_heartbeat=_HEARTBEAT_S,
            inactive_threshold=_ABANDONED_S,
            mem_storage=True,
        )
        self._began = consumer.created
        first: list[Change] = []
        unseen, latest = await list_keys(self._stream, self._bucket)
        while unseen:
            if (message := await self._receive(_LOOK_AGAIN_S)) is None:
                # The mark of an ended key expires too, unannounced.
                keys, latest = await list_keys(self._stream, self._bucket)
                unseen &= keys
            elif change := self._read(message):
                first.append(change)
                unseen.discard(change.key)
        return first, first[-1].revision if first else latest

    async def next(self) -> Change:
        silences = 0  # Counted, not timed, so that our own sleep is not held against the server.
        while silences < _SILENT_HEARTBEATS:
            if (message := await self._receive(_HEARTBEAT_S)) is None:
                silences += 1
            elif change := self._read(message):
                return change
            else:
                silences = 0
        raise ConnectionError(f"the server has stopped telling of changes to {self._bucket}")

    async def close(self) -> None:
        """A server allows only so many consumers. We do not wait for its answer."""
        subject = f"{api.DEFAULT_PREFIX}.CONSUMER.DELETE.KV_{self._bucket}.{self._name}"
        await self._connection.publish(subject, reply=self._connection.new_inbox())

    async def _receive(self, timeout_s: float) -> Msg | None:
        try:
            async with asyncio.timeout(timeout_s):
                return await self._arrived.get()
        except TimeoutError:
            return None

    def _read(self, message: Msg) -> Change | None:
        """None for a heartbeat, which says how many changes have been sent."""
        headers = message.headers or {}
        if not message.reply:
            self._expect(int(headers.get(api.Header.LAST_CONSUMER, -1)))
            return None
        facts = message.metadata
        self._count += 1
        self._expect(facts.sequence.consumer)
        kind = Kind.WRITTEN
        if "Nats-Marker-Reason" in headers:
            kind = Kind.EXPIRED
        elif "KV-Operation" in headers:
            kind = Kind.DELETED
        age_s = max((self._began - facts.timestamp).total_seconds(), 0.0)
        return Change(_key(message.subject), facts.sequence.stream, kind, message.data, age_s)

    def _expect(self, sent: int) -> None:
        if sent != self._count:
            raise ConnectionError(f"a change to {self._bucket} was lost on the way")


def _key(subject: str) -> str:
    return subject.split(".", 2)[2]
