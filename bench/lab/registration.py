"""An agent's card in the lab. Its name is its own only while the server accepts that card."""

import asyncio
import math
import time
from collections.abc import Callable

from bench.errors import InputError
from bench.lab.claims import describe_in_lab
from bench.lab.connection import LabConnection, first_of
from bench.lab.host import Host
from bench.lab.messages import Card
from bench.lab.mirror import KEY_LIFE_S, RENEWAL_S


class Registration:
    """One for each connection."""

    def __init__(self, connection: LabConnection, host: Host) -> None:
        self.connection = connection
        self._host = host
        self._accepted = asyncio.Event()
        self._valid_until_s = -math.inf

    @property
    def ours(self) -> bool:
        """An agent that wakes from a long pause may have been replaced, and not heard of it yet."""
        return time.monotonic() < self._valid_until_s and self._rival() is None

    async def confirm(self) -> bool:
        """Whether the name is ours, after a moment for a card that is on its way."""
        if not self.ours and self._rival() is None:
            self._accepted.clear()
            await first_of(asyncio.sleep(RENEWAL_S), self._accepted.wait())
        return self.ours

    async def keep(self, announce: Callable[[Card], None]) -> None:
        """Write the card again and again. `announce` gets each new one that is accepted."""
        host, agents, announced = self._host, self.connection.agents, None
        while True:
            await self._wait_for_name()
            host.offer_changed.clear()
            card = Card(host.run, describe_in_lab(), host.rig.virtual, host.offered)
            sent_s = time.monotonic()
            async with asyncio.timeout(KEY_LIFE_S):
                if not await agents.write(card):
                    continue
            self._valid_until_s = sent_s + KEY_LIFE_S
            self._accepted.set()
            if card != announced:
                announce(announced := card)
            await first_of(
                asyncio.sleep(RENEWAL_S), host.offer_changed.wait(), agents.own_expired.wait()
            )

    def _rival(self) -> Card | None:
        card = self.connection.agents.own
        return card if card and card.run != self._host.run else None

    async def _wait_for_name(self) -> None:
        """The key of an agent that was killed expires; that of a live one does not."""
        deadline = time.monotonic() + KEY_LIFE_S + 2 * RENEWAL_S
        while rival := self._rival():
            if time.monotonic() > deadline:
                name = self.connection.name
                raise InputError(f"{rival.owner} is agent {name}; choose another --name")
            await self.connection.agents.change(RENEWAL_S)
