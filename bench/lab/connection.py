"""One connection to the lab's server, and the loop that makes another when it ends.

Reconnecting is not left to nats-py. It would deliver stale commands from its buffer, and a
restarted server has lost the buckets, which have to be made and read afresh.
"""

import asyncio
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import nats.errors
import nats.js.errors
from nats.aio.client import Client
from nats.js import api
from nats.js.object_store import ObjectStore

from bench.errors import BenchError, InputError, NoCellsError, cause
from bench.lab.access import TOKEN_VARIABLE, Access
from bench.lab.known_hosts import KnownHosts
from bench.lab.messages import Answer, Card, Claim, Order, decode, encode, orders_subject
from bench.lab.mirror import Mirror
from bench.text import printable

NETWORK_ERRORS = (nats.errors.Error, OSError)
ANSWER_TIMEOUT_S = 5.0
_OPEN_TIMEOUT_S = 10.0
_CLOSE_TIMEOUT_S = 0.5
_RECONNECT_S = 0.25
_CLOSED_CHECK_S = 0.05
_IMAGE_LIFE_S = 120.0
# JetStream's error codes, from the server's errors.json.
_OTHER_CONFIGURATION = 10058
_TOO_MANY_CONSUMERS = 10026
_NOT_ENABLED = (None, 10039, 10076)  # Without JetStream, nobody answers and there is no code.


class LabConnection:
    """`name` is the key that we write, among the agents or among the leases."""

    def __init__(self, access: Access, name: str) -> None:
        self.access = access
        self.name = name
        self.nats = Client()
        self._stream = self.nats.jetstream(timeout=ANSWER_TIMEOUT_S)
        self.agents = Mirror(self.nats, self._stream, "cellbench-agents", Card, name)
        self.leases = Mirror(
            self.nats, self._stream, "cellbench-leases", Claim, name, is_blank=_claims_nothing
        )
        self.known_hosts = KnownHosts(self._stream)
        self._last_error: Exception | None = None

    async def open(self) -> "LabConnection":
        bucket = ""
        try:
            async with asyncio.timeout(_OPEN_TIMEOUT_S):
                await self._connect()
                for mirror in (self.agents, self.leases):
                    bucket = mirror.bucket
                    await mirror.open()
        except Exception as error:  # A stranger on the port makes nats-py raise almost anything.
            failure = self.explain(error, bucket)
            await self.close()
            raise failure from None
        return self

    async def close(self) -> None:
        with suppress(Exception):
            async with asyncio.timeout(_CLOSE_TIMEOUT_S):
                await self.agents.close()
                await self.leases.close()
                # Closing with bytes unread resets the connection, and the server would drop these.
                await self.nats.flush()
        with suppress(Exception):
            await asyncio.wait_for(self.nats.close(), _CLOSE_TIMEOUT_S)

    async def run(self, serve: Callable[["LabConnection"], Awaitable[None]]) -> None:
        """Run `serve` until the connection fails, and close it."""
        work = (serve(self), self.agents.follow(), self.leases.follow(), self._until_closed())
        try:
            with suppress(*NETWORK_ERRORS):
                await first_of(*work)
        finally:
            await self.close()

    async def ask(self, agent: str, order: Order, timeout_s: float = ANSWER_TIMEOUT_S) -> Answer:
        """An agent's answer. Every failure to get one is a refusal too."""
        try:
            reply = await self.nats.request(orders_subject(agent), encode(order), timeout_s)
            return decode(reply.data, Answer)
        except NETWORK_ERRORS:
            return Answer(f"agent {agent} does not answer; is it running?")
        except BenchError as error:
            return Answer(f"agent {agent} {error}")

    async def images(self) -> ObjectStore:
        return await self._stream.create_object_store(
            "cellbench-images", ttl=_IMAGE_LIFE_S, storage=api.StorageType.MEMORY
        )

    async def _until_closed(self) -> None:
        """nats-py skips its callback for this when the connection breaks with bytes unsent."""
        while not self.nats.is_closed:
            await asyncio.sleep(_CLOSED_CHECK_S)

    async def _connect(self) -> None:
        async def on_error(error: Exception) -> None:
            self._last_error = error

        asyncio.get_running_loop().set_exception_handler(_log_unless_network)
        await self.nats.connect(
            name=f"cellbench {self.name}",
            error_cb=on_error,
            allow_reconnect=False,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            connect_timeout=4,
            ping_interval=1,
            max_outstanding_pings=5,
            **self.access.arguments(),
        )

    def explain(self, error: Exception, bucket: str) -> BenchError:
        """In our own words: the library's may quote what was sent."""
        url = self.access.url
        if isinstance(error, nats.errors.NoServersError):
            error = self._last_error or error
        if "authorization" in str(error).lower():
            return InputError(
                f"{url} refused the credentials; set {TOKEN_VARIABLE}, or give them in the URL. "
                "A server that was started without that variable lets in only its own user"
            )
        if isinstance(error, ssl.SSLCertVerificationError):
            return InputError(
                f"{url}: its certificate is not trusted: {error.verify_message}; "
                "set CELLBENCH_LAB_CA to the certificate of its authority"
            )
        if isinstance(error, nats.errors.SecureConnWantedError):
            return InputError(f"{url} offers no TLS; give the server a certificate")
        if isinstance(error, nats.js.errors.Error):
            return _explain_jetstream(error, url, bucket)
        reason = "it does not answer as a NATS server does"
        if isinstance(error, ConnectionRefusedError):
            reason = "connection refused"
        elif isinstance(error, OSError) and not isinstance(error, TimeoutError):
            reason = cause(error) or "it closed the connection"
        return NoCellsError(f"cannot reach the lab at {url}: {reason}; is its server running?")


def _explain_jetstream(error: nats.js.errors.Error, url: str, bucket: str) -> BenchError:
    if not isinstance(error, nats.js.errors.APIError) or error.err_code in _NOT_ENABLED:
        return InputError(f"{url}: a lab needs NATS 2.11 or later, with JetStream enabled")
    if error.err_code == _OTHER_CONFIGURATION:
        return InputError(
            f"{url}: its bucket {bucket} has other settings than a lab needs; "
            "delete the bucket, and cellbench makes it anew"
        )
    if error.err_code == _TOO_MANY_CONSUMERS:
        return NoCellsError(
            f"{url} allows no more readers of its bucket {bucket}; try again in half a minute, "
            "or raise the server's limit on consumers"
        )
    words = printable(error.description or "no reason given")[:200]
    return InputError(f"{url} refuses the bucket {bucket}: {words} (error {error.err_code})")


def _claims_nothing(claim: Claim) -> bool:
    return not (claim.held or claim.wanted)


def _log_unless_network(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """nats-py's own tasks may die of a broken connection, which we report in one line."""
    if not isinstance(context.get("exception"), NETWORK_ERRORS):
        loop.default_exception_handler(context)


async def first_of(*work: Awaitable[object]) -> None:
    """Run these until one ends, end the others, and raise what it raised."""
    tasks = [asyncio.ensure_future(each) for each in work]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        # Before Python 3.12, `wait_for` inside nats-py can swallow a cancellation.
        while running := [task for task in tasks if task.cancel()]:
            await asyncio.wait(running, timeout=0.1)
        errors = [task.exception() for task in tasks if not task.cancelled()]
    for error in filter(None, errors):
        raise error


async def stay_connected(
    connection: LabConnection,
    serve: Callable[[LabConnection], Awaitable[None]],
    notify: Callable[[str], None],
) -> None:
    """Serve on this open connection, and on a new one whenever it is lost, until cancelled."""
    url = connection.access.url
    while True:
        await connection.run(serve)
        notify(f"lost the lab's server at {url}; trying again until it is back")
        complaint = ""
        while True:
            await asyncio.sleep(_RECONNECT_S)
            try:
                connection = await LabConnection(connection.access, connection.name).open()
                break
            except NoCellsError:
                pass
            except InputError as error:
                if complaint != str(error):
                    notify(complaint := str(error))
        notify(f"the lab's server at {url} is back")
