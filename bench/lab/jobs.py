"""An agent's flash jobs: only for the holder of a board that the agent itself has found."""

import asyncio
import hashlib
from collections.abc import Callable
from dataclasses import dataclass

from bench.boot import MAX_TRANSFER_BYTES, Board, Progress, Request, Survey
from bench.errors import BenchError, LeaseError
from bench.lab.connection import NETWORK_ERRORS, LabConnection
from bench.lab.host import Host
from bench.lab.messages import Start

_FETCH_TIMEOUT_S = 20.0


@dataclass
class _Job:
    address: str
    ticket: int | None = None  # The boot loader's, once the image is here.


class Jobs:
    """`holds(client, address)` says whether a client has a live lease on one of our cells."""

    def __init__(self, host: Host, holds: Callable[[str, str], bool]) -> None:
        self._host = host
        self._holds = holds
        self._boards: dict[str, Board] = {}  # As last seen: a board is away while it restarts.
        self._jobs: dict[tuple[str, int], _Job] = {}

    async def survey(self) -> Survey:
        survey = await self._host.survey()
        self._boards.update({board.location: board for board in survey.boards})
        return survey

    async def start(self, connection: LabConnection, order: Start) -> Progress:
        board = self._boards.get(order.location)
        if board is None or board.address is None or board.chip_id != order.chip_id:
            raise BenchError(f"it has seen no such board at {order.location}")
        if not self._holds(order.client, board.address):
            raise LeaseError(f"flashing {board.address} needs its lease")
        key = (order.client, order.ticket)
        self.cancel(*key)
        job = self._jobs[key] = _Job(board.address)
        try:
            data = await _fetch(connection, order.image) if order.image else b""
            if hashlib.sha256(data).hexdigest() != order.sha256:
                raise BenchError("the image does not match its hash")
            request = Request(
                order.action, board.location, board.chip_id, order.offset, order.size, data
            )
            self.cancel_orphans()
            if self._jobs.get(key) is job:
                job.ticket = self._host.rig.boot_loader.start(request)
        finally:
            if job.ticket is None:
                self._jobs.pop(key, None)
        return self.progress(*key)

    def progress(self, client: str, ticket: int) -> Progress:
        job = self._jobs.get((client, ticket))
        if job is None:
            raise BenchError("the request was cancelled, or its lease ended")
        if job.ticket is None:
            return Progress()
        progress = self._host.rig.boot_loader.progress(job.ticket)
        if progress.done:
            del self._jobs[client, ticket]
        return progress

    def cancel(self, client: str, ticket: int) -> None:
        job = self._jobs.pop((client, ticket), None)
        if job and job.ticket is not None:
            self._host.rig.boot_loader.cancel(job.ticket)

    def cancel_orphans(self) -> None:
        for (client, ticket), job in list(self._jobs.items()):
            if not self._holds(client, job.address):
                self.cancel(client, ticket)


async def _fetch(connection: LabConnection, image: str) -> bytes:
    try:
        async with asyncio.timeout(_FETCH_TIMEOUT_S):
            store = await connection.images()
            info = await store.get_info(image)
            if info.is_link() or (info.size or 0) > MAX_TRANSFER_BYTES:
                raise BenchError(f"an image may have at most {MAX_TRANSFER_BYTES:,} bytes")
            return (await store.get(image)).data or b""
    except NETWORK_ERRORS:
        raise BenchError("the image is missing from the object store, or damaged") from None
