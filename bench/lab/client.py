"""The part of the lab rig that lives in its event loop: leases, subscriptions and commands."""

import asyncio
import secrets
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress

from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from bench.errors import CellError
from bench.events import Notice
from bench.lab import known_hosts, messages
from bench.lab.access import Access
from bench.lab.claims import Claims
from bench.lab.connection import NETWORK_ERRORS, LabConnection, first_of, stay_connected
from bench.lab.feeds import ROUND_S, Feeds
from bench.lab.messages import Answer, Batch, Card, MessageError, Send, Sync
from bench.rigs.backlog import Backlog

_MAX_SEND_BYTES = 256 << 10
_MAX_UNSENT = 100_000
_PARTING_TIMEOUT_S = 0.5
_REPEAT_AFTER_S = 10.0


class Client:
    def __init__(self, access: Access, backlog: Backlog, now: Callable[[], float]) -> None:
        self.name = secrets.token_hex(8)
        self.connection: LabConnection | None = None
        """None while the server is out of reach."""
        self.missing_hosts: dict[str, str] = {}
        """As of when we connected."""
        self.feeds = Feeds(backlog, now)
        self.claims = Claims(self._refollow, self.notify)
        self._access = access
        self._refusals = messages.refusals_subject(self.name)
        self._backlog = backlog
        self._now = now
        self._watched: set[str] = set()
        self._subscriptions: dict[str, Subscription] = {}
        self._unsent: list[tuple[str, bytes]] = []
        self._sending = asyncio.Lock()
        self._work = asyncio.Event()
        self._said_s: dict[str, float] = {}

    async def connect(self, required: Collection[str]) -> LabConnection:
        connection = self.connection = await LabConnection(self._access, self.name).open()
        self.claims.connect(connection.leases, after_outage=False)
        try:
            await first_of(connection.agents.settle(), connection.agents.follow())
            await self._call_roll(connection, required)
        except BaseException as error:
            await connection.close()
            if isinstance(error, NETWORK_ERRORS):
                raise connection.explain(error, known_hosts.BUCKET) from None
            raise
        return connection

    def cards(self) -> dict[str, Card]:
        """The agents, with those that are in their grace. Any thread may ask."""
        connection = self.connection
        return connection.agents.lapsed() | connection.agents.values if connection else {}

    async def _call_roll(self, connection: LabConnection, required: Collection[str]) -> None:
        cards = self.cards()
        known = set(cards)
        try:
            known |= await connection.known_hosts.names()
        except NETWORK_ERRORS as error:
            if known_hosts.ALL in required:
                raise
            self.notify(
                f"absent hosts cannot be named: {connection.explain(error, known_hosts.BUCKET)}"
            )
        known_hosts.require(required, known, cards)
        self.missing_hosts = known_hosts.shortfalls(known, cards)
        for words in self.missing_hosts.values():
            self.notify(f"the lab is not whole: {words}")
        for agent, card in cards.items():
            if card.emulated:
                self.notify(f"the cells of agent {agent} are emulated")

    async def run(self, connection: LabConnection) -> None:
        await first_of(stay_connected(connection, self._serve, self.notify), self._count_rounds())

    async def acquire(self, addresses: Sequence[str], timeout_s: float) -> None:
        fresh = [address for address in addresses if address not in self.claims.held]
        cards = self.cards()
        for address in fresh:
            if self.connection and messages.split(address)[0] not in cards:
                raise CellError(f"{address}: no agent in the lab offers this cell")
        await self.claims.acquire(fresh, timeout_s)
        try:
            # A stream that we only watched starts again, as that of any new lease does.
            self.feeds.let_go(self._watched.intersection(fresh))
            self._watched.difference_update(fresh)
            self._refollow()
            for answer in await self._sync(fresh):
                if answer.refusal:
                    raise CellError(answer.refusal)
        except BaseException:
            await self.release(fresh)
            raise

    async def release(self, addresses: Sequence[str]) -> None:
        # Commands still on their way would be refused once the lease has gone.
        with suppress(TimeoutError):
            async with asyncio.timeout(_PARTING_TIMEOUT_S):
                await self._sync(self.claims.granted.intersection(addresses))
        self._watched.difference_update(addresses)
        self.feeds.let_go(addresses)
        await self.claims.release(addresses)

    async def leave(self) -> None:
        await self.release([*self.claims.held, *self._watched])
        if self.connection:
            with suppress(*NETWORK_ERRORS):
                await self.connection.leases.delete()

    def watch(self, addresses: Sequence[str]) -> None:
        self._watched.update(set(addresses) - self.claims.held)
        self._refollow()

    def send(self, address: str, data: bytes) -> None:
        if self.connection and len(self._unsent) < _MAX_UNSENT:
            for start in range(0, len(data), _MAX_SEND_BYTES):
                self._unsent.append((address, data[start : start + _MAX_SEND_BYTES]))
            self._work.set()

    def notify(self, message: str) -> None:
        self._backlog.put(Notice(self._now(), message))

    def _notify_rarely(self, message: str) -> None:
        now = self._now()
        self._said_s = {m: t for m, t in self._said_s.items() if now - t < _REPEAT_AFTER_S}
        if message not in self._said_s:
            self._said_s[message] = now
            self.notify(message)

    def _refollow(self) -> None:
        self.feeds.follow(self.claims.granted | self._watched)
        self._work.set()

    async def _count_rounds(self) -> None:
        while True:
            await asyncio.sleep(ROUND_S)
            self.feeds.count_round(connected=self.connection is not None)
            for agent, problem in (
                self.connection.agents.unreadable.items() if self.connection else ()
            ):
                self._notify_rarely(f"agent {agent} {problem}")

    async def _serve(self, connection: LabConnection) -> None:
        try:
            if self.connection is not connection:
                self.claims.connect(connection.leases, after_outage=True)
                await self.claims.renew()
                self.connection = connection
            await connection.nats.subscribe(self._refusals, cb=self._hear_refusal)
            await first_of(self.claims.keep_renewing(connection.leases), self._keep_up(connection))
        finally:
            self.connection = None
            self._subscriptions, self._unsent = {}, []
            self.claims.disconnect()
            self.feeds.lose_all()

    async def _keep_up(self, connection: LabConnection) -> None:
        while True:
            self._work.clear()
            await self._catch_up(connection)
            await self._work.wait()

    async def _catch_up(self, connection: LabConnection) -> None:
        """Subscribe to the agents that we follow, and pass on the waiting commands."""
        async with self._sending:
            for agent in self._subscriptions.keys() - self.feeds.agents:
                await self._subscriptions.pop(agent).unsubscribe()
            for agent in self.feeds.agents - self._subscriptions.keys():
                if messages.is_name(agent):
                    self._subscriptions[agent] = await connection.nats.subscribe(
                        messages.batches_subject(agent), cb=self._hear_batch
                    )
            unsent, self._unsent = self._unsent, []
            for agent, commands in _parcels(unsent):
                order = messages.encode(Send(self.name, connection.leases.revision, commands))
                await connection.nats.publish(messages.orders_subject(agent), order, self._refusals)

    async def _sync(self, addresses: Iterable[str]) -> list[Answer]:
        connection = self.connection
        if connection is None:
            return []
        with suppress(*NETWORK_ERRORS):
            await self._catch_up(connection)
        agents = {messages.split(address)[0] for address in addresses}
        order = Sync(self.name, connection.leases.revision)
        return await asyncio.gather(*(connection.ask(agent, order) for agent in agents))

    async def _hear_batch(self, message: Msg) -> None:
        agent = message.subject.rpartition(".")[2]
        try:
            self.feeds.hear(agent, messages.decode(message.data, Batch))
        except MessageError as error:
            self._notify_rarely(f"agent {agent} {error}")

    async def _hear_refusal(self, message: Msg) -> None:
        with suppress(MessageError):  # The server's "no responders" is empty.
            self._notify_rarely(messages.decode(message.data, Answer).refusal or "")


def _parcels(unsent: list[tuple[str, bytes]]) -> list[tuple[str, list[tuple[str, bytes]]]]:
    """The commands by agent, in order, in lots that fit a message."""
    parcels: list[tuple[str, list[tuple[str, bytes]]]] = []
    filling: dict[str, list[tuple[str, bytes]]] = {}
    sizes: dict[str, int] = {}
    for address, data in unsent:
        agent, local = messages.split(address)
        if agent not in filling or sizes[agent] >= _MAX_SEND_BYTES:
            filling[agent], sizes[agent] = [], 0
            parcels.append((agent, filling[agent]))
        filling[agent].append((local, data))
        sizes[agent] += len(address) + len(data)
    return [(agent, commands) for agent, commands in parcels if messages.is_name(agent)]
