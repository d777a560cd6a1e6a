"""A live copy of a JetStream bucket whose keys expire unless they are written again.

The server does the expiring and tells its watchers, so no two clocks are ever compared.
"""

import asyncio
from contextlib import suppress
from typing import Generic, TypeVar

from msgspec import Struct
from nats.js import JetStreamContext, api
from nats.js.errors import APIError
from nats.js.kv import KeyValue

from bench.lab.messages import MessageError, decode, encode

KEY_LIFE_S = 5.0
RENEWAL_S = 1.0
_WRONG_LAST_SEQUENCE = (10071, 10164)

Value = TypeVar("Value", bound=Struct)


class Mirror(Generic[Value]):
    """All keys of a bucket, of which we may write one."""

    def __init__(
        self, stream: JetStreamContext, bucket: str, kind: type[Value], own_key: str
    ) -> None:
        self.values: dict[str, Value] = {}
        """Replaced, never changed, so any thread may read it."""
        self.unreadable: dict[str, str] = {}
        self.revision = 0
        """Of the latest change seen."""
        self._stream = stream
        self._bucket = bucket
        self._kind = kind
        self._key = own_key
        self._own_revision = 0
        self._changed = asyncio.Event()

    @property
    def own(self) -> Value | None:
        return self.values.get(self._key)

    def others(self) -> list[Value]:
        return [value for key, value in self.values.items() if key != self._key]

    async def open(self) -> None:
        """Make the bucket if need be, and read what it holds."""
        self._store = await self._stream.create_key_value(
            bucket=self._bucket,
            ttl=KEY_LIFE_S,
            limit_marker_ttl=KEY_LIFE_S,
            storage=api.StorageType.MEMORY,
        )
        self._watcher = await self._store.watchall(inactive_threshold=30)
        # The watcher can signal the end of the first values while they are still on their way.
        unseen = await self._keys()
        while unseen:
            try:
                entry = await self._watcher.updates(0.2)  # type: ignore[no-untyped-call]
            except TimeoutError:
                unseen &= await self._keys()  # The mark of an ended key expires unannounced.
                continue
            if entry:
                self._apply(entry)
                unseen.discard(entry.key)

    async def follow(self) -> None:
        async for entry in self._watcher:
            if entry:
                self._apply(entry)

    async def _keys(self) -> set[str]:
        info = await self._stream.stream_info(f"KV_{self._bucket}", subjects_filter=">")
        return {subject.split(".", 2)[2] for subject in info.state.subjects or ()}

    async def change(self, timeout_s: float) -> None:
        """Wait for the next change, but no longer than this."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._changed.wait()

    async def reach(self, revision: int) -> None:
        while self.revision < revision:
            await self._changed.wait()

    async def write(self, value: Value, *, alone: bool = False) -> bool:
        """Write our key unless it differs from our copy; with `alone`, unless any key does."""
        header, expected = api.Header.EXPECTED_LAST_SUBJECT_SEQUENCE, self._own_revision
        if alone:
            header, expected = api.Header.EXPECTED_LAST_SEQUENCE, self.revision
        try:
            receipt = await self._stream.publish(
                f"$KV.{self._bucket}.{self._key}", encode(value), headers={header: str(expected)}
            )
        except APIError as error:
            if error.err_code not in _WRONG_LAST_SEQUENCE:
                raise
            if self.own is None and self._own_revision == expected:
                self._own_revision = 0  # The mark of an ended key expires too, unannounced.
            await self.change(0.02)
            return False
        await self.reach(receipt.seq)
        return True

    async def delete(self) -> None:
        if self.own is not None:
            await self._store.delete(self._key)

    def _apply(self, entry: KeyValue.Entry) -> None:
        values = {key: value for key, value in self.values.items() if key != entry.key}
        self.unreadable.pop(entry.key, None)
        if entry.operation is None:
            try:
                values[entry.key] = decode(entry.value or b"", self._kind)
            except MessageError as error:
                self.unreadable[entry.key] = str(error)
        self.values, self.revision = values, entry.revision or 0
        if entry.key == self._key:
            self._own_revision = self.revision
        self._changed.set()
        self._changed = asyncio.Event()
