"""The thread that looks after what a rig holds: it keeps leases alive, and names intruders."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from bench.devices.leases import Leases
from bench.devices.openers import openers
from bench.errors import BenchError
from bench.rigs.serial.streams import is_url

_ROUND_S = 0.1
_REST_S = 0.5  # After a search, which reads every descriptor of every process.
_RENEW_S = 2.0
_THEFTS_TO_ACCUSE = 5  # One empty read can be innocent.


class LeaseKeeper:
    """A search for intruders is made only on a suspicion. Any thread may call this."""

    def __init__(self, leases: Leases, notify: Callable[[str], None]) -> None:
        self._leases, self._notify = leases, notify
        self._guard = threading.Lock()
        self._ports: dict[str, str] = {}
        self._suspects: set[str] = set()
        self._thefts: Counter[str] = Counter()
        self._told: set[str] = set()
        self._stopping = threading.Event()
        threading.Thread(target=self._run, name="cellbench-leases", daemon=True).start()

    def opened(self, address: str, port: str) -> None:
        """No lock puts out a program that was there first, so each port is looked at once."""
        with self._guard:
            self._told.discard(address)
            del self._thefts[address]
            if not is_url(port):
                self._ports[address] = port
                self._suspects.add(address)

    def released(self, address: str) -> None:
        with self._guard:
            self._ports.pop(address, None)

    def suspect(self, address: str, theft: bool) -> None:
        """A port has fallen silent or, with `theft`, lost bytes that it had announced."""
        with self._guard:
            self._suspects.add(address)
            self._thefts[address] += theft

    def stop(self) -> None:
        self._stopping.set()

    def _run(self) -> None:
        renewed_s = time.monotonic()
        while not self._stopping.wait(_ROUND_S):
            if time.monotonic() - renewed_s > _RENEW_S:
                renewed_s = time.monotonic()
                with suppress(BenchError):  # The folder is unusable for rivals too.
                    for complaint in self._leases.renew():
                        self._notify(complaint)
            with self._guard:
                suspects, self._suspects = self._suspects - self._told, set()
                ports = {a: self._ports[a] for a in sorted(suspects & self._ports.keys())}
                thefts = self._thefts.copy()  # A later thief would be missed, and go unnamed.
            if ports:
                self._search(ports, thefts)
                self._stopping.wait(_REST_S)

    def _search(self, ports: dict[str, str], thefts: Counter[str]) -> None:
        # Twice, because a child that is just being started has copies of our descriptors.
        found = openers(ports.values())
        found = dict(found.items() & openers(found).items()) if found else {}
        for address, port in ports.items():
            with self._guard:
                if address not in self._ports:
                    continue
                if port in found:
                    what = f"{found[port]} also has the port open"
                elif thefts[address] >= _THEFTS_TO_ACCUSE:
                    what = "another program is reading the port"
                else:
                    continue
                self._told.add(address)
            self._notify(
                f"{address}: {what}. What that reads is lost here, and the cell may seem silent; "
                "close that program"
            )
