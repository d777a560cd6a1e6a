"""The gateways' clocks against the host's, by which the cells behind them are timed too."""

from bisect import bisect_left

from bench.check.cells import CellView
from bench.protocol.relay import Page

_SPACING_US = 100_000
_KEPT = 256


def unwrapped(low_us: int, near_us: int) -> int:
    """The time that is nearest to `near_us`, and has these low 32 bits."""
    return near_us + (low_us - near_us + 2**31) % 2**32 - 2**31


class _Clock:
    def __init__(self) -> None:
        self._cell_us: list[int] = []
        self._times_s: list[tuple[float, float]] = []

    def add(self, cell_us: int, time_s: float, stamp_s: float) -> None:
        if not self._cell_us or cell_us - self._cell_us[-1] >= _SPACING_US:
            if len(self._cell_us) == 2 * _KEPT:
                del self._cell_us[:_KEPT], self._times_s[:_KEPT]
            self._cell_us.append(cell_us)
            self._times_s.append((time_s, stamp_s))

    def at(self, low_us: int) -> tuple[float, float] | None:
        """The rig's time and the stamp that a message sent at this time would have had."""
        if not self._cell_us:
            return None
        cell_us = unwrapped(low_us, self._cell_us[-1])
        after = min(bisect_left(self._cell_us, cell_us), len(self._cell_us) - 1)
        time_s, stamp_s = self._times_s[after]
        earlier_s = (self._cell_us[after] - cell_us) / 1e6
        if abs(earlier_s) > 1:
            return None
        if after > 0 and earlier_s > 0:  # Between two samples, its clock may be off.
            span_s = (self._cell_us[after] - self._cell_us[after - 1]) / 1e6
            earlier_s *= (stamp_s - self._times_s[after - 1][1]) / span_s
        return time_s - earlier_s, stamp_s - earlier_s


class GatewayClocks:
    def __init__(self) -> None:
        self._by_boot: dict[int, _Clock] = {}

    def add(self, gateway: CellView, cell_us: int, time_s: float, stamp_s: float) -> None:
        if gateway.status.boot not in self._by_boot:
            self._by_boot[gateway.status.boot] = _Clock()
        self._by_boot[gateway.status.boot].add(cell_us, time_s, stamp_s)

    def times_of(self, page: Page, root: int) -> tuple[float, float] | None:
        """The rig's time and the stamp when the page's cell, whose route has this root, read its
        clock."""
        # After a change of gateway, a page can come before the status that tells of it.
        clock = self._by_boot.get(root) if root % 256 == page.root else None
        return clock.at(page.root_us) if clock else None
