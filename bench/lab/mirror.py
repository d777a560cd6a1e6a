"""A live copy of a JetStream bucket whose keys expire unless they are written again.

The server does the expiring and tells its watchers, so no two clocks are ever compared. But a
server that stalls, or whose clock steps forward, also expires the keys of those who are alive. So
an expired key still counts for `GRACE_S`, in which its owner can write it again.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from msgspec import Struct
from nats.aio.client import Client
from nats.js import JetStreamContext, api
from nats.js.errors import APIError

from bench.lab.changes import Change, Changes, Kind
from bench.lab.messages import MessageError, decode, encode

KEY_LIFE_S = 5.0
RENEWAL_S = 1.0
GRACE_S = 3.0
_WRONG_LAST_SEQUENCE = (10071, 10164)

Value = TypeVar("Value", bound=Struct)


class Mirror(Generic[Value]):
    """All keys of a bucket, of which we may write one.

    A value that `is_blank` is only a step on its owner's way back, and does not end the grace.
    """

    def __init__(
        self,
        connection: Client,
        stream: JetStreamContext,
        bucket: str,
        kind: type[Value],
        own_key: str,
        is_blank: Callable[[Value], bool] = lambda _: False,
    ) -> None:
        self.bucket = bucket
        self.values: dict[str, Value] = {}
        """Replaced, never changed, so any thread may read it."""
        self.unreadable: dict[str, str] = {}
        self.revision = 0
        """Of the latest change seen."""
        self.own_expired = asyncio.Event()
        self._changes = Changes(connection, stream, bucket)
        self._stream = stream
        self._kind = kind
        self._key = own_key
        self._is_blank = is_blank
        self._own_revision = 0
        self._lapsed: dict[str, tuple[Value, float]] = {}  # With the end of its grace.
        self._unknown: dict[str, float] = {}  # The same, for keys that expired before we came.
        self._changed = asyncio.Event()

    @property
    def own(self) -> Value | None:
        return self.values.get(self._key)

    @property
    def unsure_s(self) -> float:
        """For how long a key may yet come back of which we do not know the value."""
        return max(max(self._unknown.values(), default=0.0) - time.monotonic(), 0.0)

    def lapsed(self) -> dict[str, Value]:
        """What the keys that are in their grace last held."""
        now = time.monotonic()
        return {key: value for key, (value, end_s) in self._lapsed.items() if now < end_s}

    def others(self) -> list[Value]:
        """Those in their grace too."""
        entries = [*self.values.items(), *self.lapsed().items()]
        return [value for key, value in entries if key != self._key]

    async def open(self) -> None:
        """Make the bucket if need be, and read what it holds."""
        await self._stream.create_key_value(
            bucket=self.bucket,
            ttl=KEY_LIFE_S,
            limit_marker_ttl=KEY_LIFE_S,
            storage=api.StorageType.MEMORY,
        )
        first, revision = await self._changes.open()
        for change in first:
            if change.kind is Kind.EXPIRED and change.key not in (*self.values, self._key):
                self._unknown[change.key] = time.monotonic() + GRACE_S - change.age_s
            self._apply(change)
        self.revision = revision

    async def close(self) -> None:
        await self._changes.close()

    async def follow(self) -> None:
        while True:
            self._apply(await self._changes.next())

    async def change(self, timeout_s: float) -> None:
        """Wait for the next change, but no longer than this."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._changed.wait()

    async def reach(self, revision: int) -> None:
        while self.revision < revision:
            await self._changed.wait()

    async def settle(self) -> None:
        """Wait until every key that had just expired when we came is back, or past its grace."""
        while unsure_s := self.unsure_s:
            await self.change(unsure_s)

    async def write(self, value: Value, *, alone: bool = False) -> bool:
        """Write our key unless it differs from our copy; with `alone`, unless any key does."""
        header, expected = api.Header.EXPECTED_LAST_SUBJECT_SEQUENCE, self._own_revision
        if alone:
            header, expected = api.Header.EXPECTED_LAST_SEQUENCE, self.revision
        self.own_expired.clear()
        revision = await self._publish(encode(value), {header: str(expected)})
        if revision is None:
            if not alone and self.own is None and self._own_revision == expected:
                self._own_revision = 0  # The mark of an ended key expires too, unannounced.
            await self.change(0.02)
            return False
        await self.reach(revision)
        return True

    async def delete(self) -> None:
        """As a purge, because a plain deletion is followed by the mark of an expiry."""
        if self.own is not None:
            await self._publish(b"", {"KV-Operation": "PURGE", api.Header.ROLLUP: "sub"})

    async def _publish(self, data: bytes, headers: dict[str, str]) -> int | None:
        """The new revision, or None if the bucket was not as the headers expect."""
        subject = f"$KV.{self.bucket}.{self._key}"
        try:
            return (await self._stream.publish(subject, data, headers=headers)).seq
        except APIError as error:
            if error.err_code not in _WRONG_LAST_SEQUENCE:
                raise
            return None

    def _apply(self, change: Change) -> None:
        key, now = change.key, time.monotonic()
        values = dict(self.values)
        before = values.pop(key, None)
        self.unreadable.pop(key, None)
        if change.kind is Kind.WRITTEN:
            try:
                values[key] = decode(change.data, self._kind)
            except MessageError as error:
                self.unreadable[key] = str(error)
        lapsed = {other: entry for other, entry in self._lapsed.items() if now < entry[1]}
        if change.kind is Kind.EXPIRED:
            if before is not None and not self._is_blank(before):
                lapsed[key] = (before, now + GRACE_S)
        elif key not in values or not self._is_blank(values[key]):
            lapsed.pop(key, None)
            self._unknown.pop(key, None)
        # In this order, so that another thread never finds the key in neither.
        self._lapsed = self._lapsed | lapsed
        self.values, self._lapsed, self.revision = values, lapsed, change.revision
        if key == self._key:
            self._own_revision = self.revision
            if change.kind is Kind.EXPIRED:
                self.own_expired.set()
        self._changed.set()
        self._changed = asyncio.Event()
