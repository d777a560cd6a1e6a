"""The lab rig: every agent's cells as one swarm."""

import atexit
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial

from bench.errors import MachineError
from bench.events import Event
from bench.lab.access import Access
from bench.lab.boot import LabBootLoader
from bench.lab.client import Client
from bench.lab.loop import BackgroundLoop
from bench.lab.messages import qualify
from bench.rigs.backlog import Backlog

_LEAVE_TIMEOUT_S = 2.0


class LabRig:
    """The cells of the lab whose NATS server is at `url`. An address is `AGENT/ADDRESS`.

    The server must be there at first. After that the rig outlasts it, and any agent: their cells
    depart as unreachable, and arrive again when they can be heard. Each of `required_hosts` must
    offer cells at first; "all" stands for every host that the lab has known.
    """

    kind = "lab"
    virtual = False
    tiles = None

    def __init__(self, url: str, required_hosts: Collection[str] = ()) -> None:
        access = Access.parse(url)
        self._start_s = time.monotonic()
        self._backlog = Backlog()
        self._client = Client(access, self._backlog, self.now)
        self._loop = BackgroundLoop()
        self._closed = False
        try:
            connection = self._loop.wait(self._client.connect(required_hosts))
        except BaseException:
            self._loop.stop()
            raise
        self._running = self._loop.start(self._client.run(connection))
        self.boot_loader = LabBootLoader(self._loop, self._client)
        atexit.register(self.close)

    def now(self) -> float:
        return time.monotonic() - self._start_s

    @property
    def missing_hosts(self) -> Mapping[str, str]:
        """The known hosts that gave no cells when we connected, each with a sentence."""
        return self._client.missing_hosts

    def addresses(self) -> list[str]:
        return [
            qualify(agent, address)
            for agent, card in sorted(self._client.cards().items())
            if agent not in self._client.feeds.unreachable
            for address in card.addresses
        ]

    def acquire(self, addresses: Sequence[str], timeout_s: float = 0.0) -> None:
        self._loop.wait(self._client.acquire(list(addresses), timeout_s))

    def release(self, addresses: Sequence[str]) -> None:
        if not self._closed:
            self._loop.wait(self._client.release(list(addresses)))

    def watch(self, addresses: Sequence[str]) -> None:
        self._loop.call(partial(self._client.watch, list(addresses)))

    def holder(self, address: str) -> str | None:
        return self._client.claims.holder(address)

    def wanted(self, address: str) -> bool:
        return self._client.claims.wanted(address)

    def send(self, address: str, data: bytes) -> None:
        self._loop.call(partial(self._client.send, address, data))

    def poll(self, timeout_s: float) -> list[Event]:
        if not self._closed and self._running.done():
            error = self._running.exception()
            raise MachineError(f"the connection to the lab failed: {error!r}") from error
        self._backlog.wait(timeout_s)
        return self._backlog.take()

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            atexit.unregister(self.close)
            with suppress(TimeoutError):  # Then the leases expire by themselves.
                self._loop.wait(self._client.leave(), _LEAVE_TIMEOUT_S)
            self._loop.stop()
