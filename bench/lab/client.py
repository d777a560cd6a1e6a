"""The part of the lab rig that lives in its event loop: leases, subscriptions and commands."""

import asyncio
import secrets
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress

from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from bench.errors import CellError
from bench.events import Notice
from bench.lab import messages, roster
from bench.lab.access import Access
from bench.lab.claims import Claims
from bench.lab.feeds import ROUND_S, Feeds
from bench.lab.messages import Answer, Batch, Card, MessageError, Send, Sync
from bench.lab.session import NETWORK_ERRORS, Session, first_of, stay_connected
from bench.rigs.backlog import Backlog

_MAX_SEND_BYTES = 256 << 10
_MAX_UNSENT = 100_000
_PARTING_TIMEOUT_S = 0.5
_REPEAT_AFTER_S = 10.0


class Client:
    def __init__(self, access: Access, backlog: Backlog, now: Callable[[], float]) -> None:
        self.name = secrets.token_hex(8)
        self.session: Session | None = None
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

    async def connect(self, required: Collection[str]) -> Session:
        session = self.session = await Session(self._access, self.name).open()
        self.claims.connect(session.leases, after_outage=False)
        try:
            await first_of(session.agents.settle(), session.agents.follow())
            await self._call_roll(session, required)
        except BaseException as error:
            await session.close()
            if isinstance(error, NETWORK_ERRORS):
                raise session.explain(error, roster.BUCKET) from None
            raise
        return session

    def cards(self) -> dict[str, Card]:
        """The agents, with those that are in their grace. Any thread may ask."""
        session = self.session
        return session.agents.lapsed() | session.agents.values if session else {}

    async def _call_roll(self, session: Session, required: Collection[str]) -> None:
        cards = self.cards()
        known = set(cards)
        try:
            known = await session.roster.update(cards)
        except NETWORK_ERRORS as error:
            if roster.ALL in required:
                raise
            self.notify(f"absent hosts cannot be named: {session.explain(error, roster.BUCKET)}")
        roster.require(required, known, cards)
        self.missing_hosts = roster.shortfalls(known, cards)
        for words in self.missing_hosts.values():
            self.notify(f"the lab is not whole: {words}")
        for agent, card in cards.items():
            if card.emulated:
                self.notify(f"the cells of agent {agent} are emulated")

    async def run(self, session: Session) -> None:
        await first_of(stay_connected(session, self._serve, self.notify), self._count_rounds())

    async def acquire(self, addresses: Sequence[str], timeout_s: float) -> None:
        fresh = [address for address in addresses if address not in self.claims.held]
        cards = self.cards()
        for address in fresh:
            if self.session and messages.split(address)[0] not in cards:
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
        if self.session:
            with suppress(*NETWORK_ERRORS):
                await self.session.leases.delete()

    def watch(self, addresses: Sequence[str]) -> None:
        self._watched.update(set(addresses) - self.claims.held)
        self._refollow()

    def send(self, address: str, data: bytes) -> None:
        if self.session and len(self._unsent) < _MAX_UNSENT:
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
            self.feeds.count_round(connected=self.session is not None)
            for agent, problem in self.session.agents.unreadable.items() if self.session else ():
                self._notify_rarely(f"agent {agent} {problem}")

    async def _serve(self, session: Session) -> None:
        try:
            if self.session is not session:
                self.claims.connect(session.leases, after_outage=True)
                await self.claims.renew()
                self.session = session
            await session.nats.subscribe(self._refusals, cb=self._hear_refusal)
            await first_of(self.claims.keep_renewing(session.leases), self._keep_up(session))
        finally:
            self.session = None
            self._subscriptions, self._unsent = {}, []
            self.claims.disconnect()
            self.feeds.lose_all()

    async def _keep_up(self, session: Session) -> None:
        while True:
            self._work.clear()
            await self._catch_up(session)
            await self._work.wait()

    async def _catch_up(self, session: Session) -> None:
        """Subscribe to the agents that we follow, and pass on the waiting commands."""
        async with self._sending:
            for agent in self._subscriptions.keys() - self.feeds.agents:
                await self._subscriptions.pop(agent).unsubscribe()
            for agent in self.feeds.agents - self._subscriptions.keys():
                if messages.is_name(agent):
                    self._subscriptions[agent] = await session.nats.subscribe(
                        messages.batches_subject(agent), cb=self._hear_batch
                    )
            unsent, self._unsent = self._unsent, []
            for agent, commands in _parcels(unsent):
                order = messages.encode(Send(self.name, session.leases.revision, commands))
                await session.nats.publish(messages.orders_subject(agent), order, self._refusals)

    async def _sync(self, addresses: Iterable[str]) -> list[Answer]:
        session = self.session
        if session is None:
            return []
        with suppress(*NETWORK_ERRORS):
            await self._catch_up(session)
        agents = {messages.split(address)[0] for address in addresses}
        order = Sync(self.name, session.leases.revision)
        return await asyncio.gather(*(session.ask(agent, order) for agent in agents))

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
