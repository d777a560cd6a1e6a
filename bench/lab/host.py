"""An agent's own cells: holds them all, keeps them in real time, and batches what they say."""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

from bench.boot import Survey
from bench.errors import BenchError
from bench.events import Arrived, Departed, Notice, Received, Sent, Tick
from bench.lab.messages import Batch, Chunk
from bench.protocol import HEARTBEAT
from bench.rigs.base import Rig

_BATCH_BYTES = 256 << 10
_CHUNK_OVERHEAD_BYTES = 20
_LONGEST_STEP_S = 0.25  # An emulator that falls further behind lets the time go.

Result = TypeVar("Result")


class Host:
    """`rig` must leave heartbeats to its caller. With `fixed`, it offers only its named ports."""

    def __init__(self, rig: Rig, notify: Callable[[str], None], *, fixed: bool) -> None:
        self.rig = rig
        self.run = secrets.token_hex(8)
        self.held: dict[str, None] = {}
        """In the order in which they were found."""
        self.offered: tuple[str, ...] = ()
        self.offer_changed = asyncio.Event()
        self._present: set[str] = set()
        self._notify = notify
        self._fixed = fixed
        self._complaints: dict[str, str] = {}
        self._looking = asyncio.Lock()
        self._streams: dict[str, int] = {}
        self._openings = self._batches = 0
        self._drained_s = 0.0
        self._chunks: list[Chunk] = []
        self._notices: list[str] = []
        self._stepped_s = time.monotonic()

    async def open(self) -> None:
        if self._fixed:  # A port that was asked for by name must be there.
            await self._call(partial(self.rig.acquire, self.rig.addresses()))
        await self.look()

    async def look(self) -> None:
        """Take hold of the cells that have appeared."""
        if self.rig.virtual:
            await self.survey()  # An emulated board finishes restarting only when asked about.
        present = await self._call(self.rig.addresses)
        await self._hold(present)
        self._present = set(present)
        self._offer()

    async def survey(self) -> Survey:
        if self._fixed:
            return Survey((), ("it serves named ports, so it flashes no firmware",))
        survey = await self._call(self.rig.boot_loader.survey)
        await self._hold(board.address for board in survey.boards if board.address)
        return survey

    def collect(self) -> Iterator[Batch]:
        """What has come since the last call, but for a remainder that `batch` gives."""
        step_s = 0.0
        if self.rig.virtual:
            now = time.monotonic()
            step_s, self._stepped_s = min(now - self._stepped_s, _LONGEST_STEP_S), now
        size = 0
        for event in self.rig.poll(step_s):
            match event:
                case Received() | Sent() if event.data != HEARTBEAT:
                    stamp_s = event.stamp_s if isinstance(event, Received) else None
                    for start in range(0, len(event.data), _BATCH_BYTES):
                        data = event.data[start : start + _BATCH_BYTES]
                        self._chunks.append(Chunk(event.address, data, stamp_s))
                        size += len(data) + len(event.address) + _CHUNK_OVERHEAD_BYTES
                        if size >= _BATCH_BYTES:
                            size = 0
                            yield self.batch()
                case Arrived() | Departed():
                    if self._chunks:
                        yield self.batch()
                    self._streams.pop(event.address, None)
                    if isinstance(event, Arrived):
                        self._streams[event.address] = self._openings = self._openings + 1
                    self._offer()
                case Notice():
                    self._complain(event.message)
                case Tick():
                    self._drained_s = event.time_s

    @property
    def has_news(self) -> bool:
        return bool(self._chunks or self._notices)

    def batch(self, *, last: bool = False) -> Batch:
        self._batches += 1
        streams, chunks, notices = dict(self._streams), self._chunks, self._notices
        self._chunks, self._notices = [], []
        return Batch(self.run, self._batches, self._drained_s, streams, chunks, notices, last)

    def _offer(self) -> None:
        """A cell that can be heard is offered at once, for the command that follows a flash."""
        offered = tuple(a for a in self.held if a in self._present or a in self._streams)
        if offered != self.offered:
            self.offered = offered
            self.offer_changed.set()

    async def _hold(self, addresses: Iterable[str]) -> None:
        async with self._looking:
            for address in addresses:
                if address in self.held:
                    continue
                try:
                    await self._call(partial(self.rig.acquire, [address]))
                    self.held[address] = None
                except BenchError as error:
                    if self._complaints.get(address) != str(error):
                        self._complaints[address] = str(error)
                        self._complain(str(error))

    async def _call(self, function: Callable[[], Result]) -> Result:
        """Real ports can take seconds to list or open, and must not hold up the others."""
        return function() if self.rig.virtual else await asyncio.to_thread(function)

    def _complain(self, message: str) -> None:
        self._notices.append(message)
        self._notify(message)
