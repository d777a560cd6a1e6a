"""A client's leases in a lab: one expiring key that lists all it holds and all it waits for.

The key may grow only by a write that the server accepts if no key has changed since we looked. So
a request gets all of its cells or none, and a renewal costs the same for any number of cells. The
rules of the queue are those of `bench.devices.leases`.
"""

import asyncio
import socket
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from bench.devices.leases import describe_process, lease_refusal
from bench.errors import CellError, LeaseError
from bench.lab.connection import NETWORK_ERRORS, first_of
from bench.lab.messages import Claim
from bench.lab.mirror import GRACE_S, KEY_LIFE_S, RENEWAL_S, Mirror
from bench.text import printable


def describe_in_lab() -> str:
    return f"{describe_process()} on {socket.gethostname()}"


class Claims:
    """`on_change` is called when `granted` may have changed."""

    def __init__(self, on_change: Callable[[], None], notify: Callable[[str], None]) -> None:
        self.held: frozenset[str] = frozenset()
        """What the caller has acquired and not released."""
        self.granted: frozenset[str] = frozenset()
        """Of those, what is ours in the lab: a lease that lapsed may have gone to another."""
        self._on_change = on_change
        self._notify = notify
        self._mirror: Mirror[Claim] | None = None
        self._wanted: frozenset[str] = frozenset()
        self._rank = 0
        self._grace_ends_s = 0.0
        self._writing = asyncio.Lock()

    def connect(self, mirror: Mirror[Claim], *, after_outage: bool) -> None:
        """After an outage, those who held cells get time to claim them before we ask for any."""
        self._mirror = mirror
        self._grace_ends_s = time.monotonic() + GRACE_S * after_outage

    def disconnect(self) -> None:
        self._mirror = None

    async def renew(self) -> None:
        if self._mirror and (self.held or self._wanted or self._mirror.own):
            await self._commit(self._mirror, renewing=bool(self.held or self._wanted))

    async def keep_renewing(self, mirror: Mirror[Claim]) -> None:
        while True:
            await first_of(asyncio.sleep(RENEWAL_S), mirror.own_expired.wait())
            mirror.own_expired.clear()
            await self.renew()

    async def acquire(self, addresses: Iterable[str], timeout_s: float) -> None:
        asked = frozenset(addresses) - self.held
        deadline = time.monotonic() + timeout_s
        try:
            while asked:
                while self._in_doubt():
                    await asyncio.sleep(0.05)
                mirror, obstacle = self._mirror, None
                queues = timeout_s <= 0 or not self._process_holds()
                # Whether a holder in its grace is dead will soon be known, so wait for that.
                lapsed = mirror.lapsed().values() if mirror else ()
                undecided = any(asked & claim.held for claim in lapsed)
                with suppress(*NETWORK_ERRORS):
                    if mirror and not (obstacle := await self._commit(mirror, asked, queues)):
                        return
                if time.monotonic() >= deadline and not undecided:
                    if obstacle:
                        raise lease_refusal(obstacle, timeout_s)
                    raise CellError("the lab's server is out of reach, so no cell can be leased")
                if mirror and not self._wanted:
                    self._wanted, self._rank = asked, mirror.revision
                else:
                    await (mirror.change(0.05) if mirror else asyncio.sleep(0.05))
        finally:
            if self._wanted:
                self._wanted = frozenset()
                await self.release(())

    async def release(self, addresses: Iterable[str]) -> None:
        self.held -= frozenset(addresses)
        self.granted &= self.held
        self._on_change()
        with suppress(*NETWORK_ERRORS):  # Then the key expires, or the next renewal mends it.
            await self.renew()

    def holder(self, address: str) -> str | None:
        return next((printable(c.holder) for c in self._others() if address in c.held), None)

    def wanted(self, address: str) -> bool:
        return any(address in claim.wanted for claim in self._others())

    def _process_holds(self) -> bool:
        """A holder does not queue behind those who may wait for it, not on another rig either."""
        us = describe_in_lab()
        return bool(self.held) or any(c.held for c in self._others() if c.holder == us)

    def _in_doubt(self) -> bool:
        """Whether a cell that seems free may have a holder who is on its way back."""
        mirror = self._mirror
        return time.monotonic() < self._grace_ends_s or bool(mirror and mirror.unsure_s)

    def _others(self) -> list[Claim]:
        mirror = self._mirror
        return mirror.others() if mirror else []

    async def _commit(
        self,
        mirror: Mirror[Claim],
        asked: frozenset[str] = frozenset(),
        queues: bool = True,
        *,
        renewing: bool = False,
    ) -> str | None:
        """Bring our key up to date, with `asked` added unless something is in the way."""
        async with asyncio.timeout(KEY_LIFE_S), self._writing:
            while True:
                if mirror.own is None and not self.held:
                    # Seeing this come back proves that the mirror has caught up.
                    await mirror.write(Claim(describe_in_lab()))
                    continue
                before = mirror.own or Claim(describe_in_lab())
                obstacle = self._obstacle(mirror, asked, queues) if asked else None
                won = frozenset() if obstacle else asked
                held = self.held.difference(*(claim.held for claim in mirror.others())) | won
                if self._in_doubt():
                    held &= self.granted | won
                if mirror.unreadable:
                    held &= before.held
                claim = Claim(before.holder, held, self._wanted - won, self._rank)
                settled = claim == mirror.own and not renewing
                if settled or await mirror.write(claim, alone=not held <= before.held):
                    break
            lost = sorted(self.granted - held)
            self.held |= won
            self.granted = held & self.held  # Some may have been released meanwhile.
            self._wanted -= won
        if lost:
            self._notify(
                f"the lease on {lost[0]} lapsed and went to {self.holder(lost[0]) or 'another'}; "
                f"{len(lost)} lost in all, to be taken back when they are free"
            )
        self._on_change()
        return obstacle

    def _obstacle(self, mirror: Mirror[Claim], asked: frozenset[str], queues: bool) -> str | None:
        for problem in mirror.unreadable.values():
            raise LeaseError(f"another client of the lab {problem}")
        for claim in mirror.others():
            if taken := asked & claim.held:
                return f"{min(taken)} is leased by {printable(claim.holder)}"
        for claim in mirror.others() if queues else ():
            # Of two with the same rank, the first to write wins.
            if (not self._wanted or claim.rank < self._rank) and (due := asked & claim.wanted):
                return f"{min(due)} is promised to {printable(claim.holder)}"
        return None
