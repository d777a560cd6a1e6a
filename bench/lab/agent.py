"""The agent: offers one host's cells to a lab, and lets only their lease holders command them.

A message can only pick among the cells and boards that the agent has found for itself. No name in
one is ever opened or run.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from nats.aio.msg import Msg

from bench.errors import BenchError, InputError, LeaseError
from bench.lab import known_hosts, messages
from bench.lab.access import Access
from bench.lab.connection import NETWORK_ERRORS, LabConnection, first_of, stay_connected
from bench.lab.host import Host
from bench.lab.jobs import Jobs
from bench.lab.messages import Answer, AnyOrder, Batch, Card, MessageError
from bench.lab.mirror import KEY_LIFE_S
from bench.lab.registration import Registration
from bench.protocol import HEARTBEAT
from bench.rigs.base import Rig
from bench.text import counted

_BATCH_S = 0.02
_EMPTY_BATCH_S = 0.05  # With nothing to say, a batch still tells how far the agent has read.
_HURRIED_BATCH_S = 0.001
_HURRY_FOR_S = 0.05  # After a command, so that its reply does not wait for the next batch.
_HEARTBEAT_S = 0.5
_LOOK_S = 0.5
_LEASE_LAG_S = 1.0


class Agent:
    def __init__(
        self, rig: Rig, access: Access, name: str, notify: Callable[[str], None], *, fixed: bool
    ) -> None:
        if not messages.is_name(name):
            raise InputError(f"{name!r} cannot name an agent: use up to 64 of A-Z a-z 0-9 _ -")
        self._access = access
        self._name = name
        self._notify = notify
        self._host = Host(rig, notify, fixed=fixed)
        self._jobs = Jobs(self._host, self._holds)
        self._registration: Registration | None = None
        self._slow_orders: set[asyncio.Task[None]] = set()
        self._hurry = asyncio.Event()
        self._batch_due_s = 0.0

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop`. The server must be there at first; later it may come and go."""
        await self._host.open()
        connection = await LabConnection(self._access, self._name).open()
        await first_of(
            stay_connected(connection, self._serve, self._notify),
            self._publish_batches(),
            self._send_heartbeats(),
            self._look_for_cells(),
            self._leave(stop),
        )

    async def _leave(self, stop: asyncio.Event) -> None:
        """Tell the lab that we are going, so that nobody waits for us."""
        await stop.wait()
        registration, self._registration = self._registration, None
        self._jobs.cancel_orphans()
        if registration and registration.ours:
            with suppress(*NETWORK_ERRORS):
                async with asyncio.timeout(1.0):
                    await self._publish(registration.connection, self._host.batch(last=True))
                    await registration.connection.agents.delete()

    def _holds(self, client: str, address: str) -> bool:
        if self._registration is None or address not in self._host.held:
            return False
        leases, cell = self._registration.connection.leases, messages.qualify(self._name, address)
        if (claim := leases.values.get(client)) and cell in claim.held:
            return True
        claim = leases.lapsed().get(client)
        taken = any(cell in other.held for other in leases.values.values())
        return bool(claim and cell in claim.held) and not taken

    async def _serve(self, connection: LabConnection) -> None:
        registration = Registration(connection, self._host)
        subject = messages.orders_subject(self._name)
        await connection.nats.subscribe(subject, cb=partial(self._hear_order, registration))
        with suppress(*NETWORK_ERRORS):  # The lab works without the list, and its clients say so.
            await connection.known_hosts.add(self._name)
        self._registration = registration
        try:
            await registration.keep(self._announce)
        finally:
            self._registration = None

    def _announce(self, card: Card) -> None:
        cells = counted(len(card.addresses), "emulated cell" if card.emulated else "cell")
        self._notify(f"agent {self._name} offers {cells} at {self._access.url}")

    async def _publish_batches(self) -> None:
        hurried_until_s = 0.0
        while True:
            batches = list(self._host.collect())
            now = time.monotonic()
            if self._host.has_news or now >= self._batch_due_s:
                self._batch_due_s = now + _EMPTY_BATCH_S
                batches.append(self._host.batch())
            for batch in batches:
                if self._registration and self._registration.ours:
                    with suppress(*NETWORK_ERRORS):  # The gap in the numbers tells the clients.
                        await self._publish(self._registration.connection, batch)
            self._hurry.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_HURRIED_BATCH_S if now < hurried_until_s else _BATCH_S):
                    await self._hurry.wait()
                    hurried_until_s = time.monotonic() + _HURRY_FOR_S

    async def _publish(self, connection: LabConnection, batch: Batch) -> None:
        async with asyncio.timeout(KEY_LIFE_S):
            await connection.nats.publish(
                messages.batches_subject(self._name), messages.encode(batch)
            )

    async def _send_heartbeats(self) -> None:
        while True:
            registration = self._registration
            claims = (
                registration.connection.leases.values.values()
                if registration and registration.ours
                else ()
            )
            for address in self._host.held:
                if any(messages.qualify(self._name, address) in claim.held for claim in claims):
                    self._host.rig.send(address, HEARTBEAT)
            self._jobs.cancel_orphans()
            await asyncio.sleep(_HEARTBEAT_S)

    async def _look_for_cells(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_S)
            await self._host.look()

    async def _hear_order(self, registration: Registration, message: Msg) -> None:
        if not await registration.confirm():
            return  # The order is for the agent that has our name.
        connection = registration.connection
        try:
            order = messages.decode_order(message.data)
        except MessageError as error:
            await _reply(message, Answer(f"agent {self._name} refuses: its client {error}"))
            return
        with suppress(TimeoutError):  # The order may have overtaken the news of its lease.
            async with asyncio.timeout(_LEASE_LAG_S):
                await connection.leases.reach(order.revision)
        obeying = self._obey(connection, order, message)
        if isinstance(order, messages.Start | messages.AskSurvey):
            task = asyncio.create_task(obeying)
            self._slow_orders.add(task)
            task.add_done_callback(self._slow_orders.discard)
        else:
            await obeying

    async def _obey(self, connection: LabConnection, order: AnyOrder, message: Msg) -> None:
        answer = Answer()
        try:
            match order:
                case messages.Send():
                    self._send(order)
                    return
                case messages.Sync():
                    self._batch_due_s = 0.0
                    self._hurry.set()
                case messages.AskSurvey():
                    answer = Answer(survey=await self._jobs.survey())
                case messages.Start():
                    answer = Answer(progress=await self._jobs.start(connection, order))
                case messages.AskProgress():
                    answer = Answer(progress=self._jobs.progress(order.client, order.ticket))
                case messages.Cancel():
                    self._jobs.cancel(order.client, order.ticket)
        except BenchError as error:
            answer = Answer(f"agent {self._name} refuses: {error}")
        await _reply(message, answer)

    def _send(self, order: messages.Send) -> None:
        refused = []
        for address, data in order.commands:
            if self._holds(order.client, address):
                self._host.rig.send(address, data)
            else:
                refused.append(address)
        self._hurry.set()
        if refused:
            raise LeaseError(f"a command to {refused[0][:200]} needs its lease")


async def forget_host(access: Access, name: str) -> None:
    """Stop the lab from missing a host that has left it for good."""
    connection = await LabConnection(access, "forget").open()
    try:
        if name in connection.agents.values:
            raise InputError(f"agent {name} is still in the lab; stop it first")
        await connection.known_hosts.forget(name)
    except NETWORK_ERRORS as error:
        raise connection.explain(error, known_hosts.BUCKET) from None
    finally:
        await connection.close()


async def _reply(message: Msg, answer: Answer) -> None:
    # An agent must not be made to publish on the server's own subjects, or on another agent's.
    if message.reply.startswith(("_INBOX.", messages.refusals_subject(""))):
        with suppress(*NETWORK_ERRORS):
            await message.respond(messages.encode(answer))
