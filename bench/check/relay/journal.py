"""Reads one cell's journal in order, though its pages may come late, twice or never."""

from collections.abc import Sequence
from typing import NamedTuple

from bench.check.relay.pages import Context, Segment, read_page
from bench.protocol.messages import ProtocolError
from bench.protocol.relay import Page, PageFlag

_STARTS_ANYWHERE = PageFlag.BEGINS | PageFlag.SKIPS
_EARLY_PAGES = 256


class Quotes(NamedTuple):
    """Updates that were read before, now with the states that the cell was asked to quote."""

    segment: Segment


class Forgotten(NamedTuple):
    """The cell's archive no longer holds this update."""

    total: int


class JournalReader:
    """For one boot of the cell. Updates are named by their `total`."""

    def __init__(self) -> None:
        self.gap_s: float | None = None
        """Since when a page has been missing."""
        self._expected: int | None = None
        self._announced = 0
        self._has_read = False
        self._context: Context | None = None
        self._early: dict[int, tuple[Page, float]] = {}

    def _starts_with(self, page: Page) -> bool:
        """Whether this is the first page that can be read. A recording that starts late has no key
        to what came before."""
        flags = page.flags & (PageFlag.KEY | PageFlag.SKIPS | PageFlag.RECALLED)
        return not self._has_read and page.size > 0 and flags == PageFlag.KEY

    def has_passed(self, epoch: int, update: int) -> bool:
        """Whether the journal has been read beyond this state, so that no page will bring it."""
        if self._context is None or self.gap_s is not None:
            return False
        last = self._context.last[0]
        newer = (int(last["epoch"]) - epoch + 2**31) % 2**32 - 2**31
        return (newer, int(last["update"])) >= (0, update)

    def gap(self) -> tuple[int, int] | None:
        """The first and the number of the updates to ask for again."""
        if self._expected is None or self.gap_s is None:
            return None
        if self._expected in self._early:  # It is there, but needs a key.
            return self._expected, self._early[self._expected][0].size
        return self._expected, min(self._early, default=self._announced) - self._expected

    def add(self, page: Page, time_s: float) -> Sequence[Segment | Quotes | Forgotten]:
        """Returns what can be read now."""
        flags, first = page.flags, page.first
        if flags & PageFlag.RECALLED:
            if first != self._expected or self.gap_s is None:
                return self._answer(page, time_s)
            if not page.size:
                return self.give_up_gap(time_s)
            self._early[first] = page, time_s
        elif page.size:
            if self._expected is None or flags & _STARTS_ANYWHERE or self._starts_with(page):
                self._skip_to(first)
            if first >= (self._expected or 0) and len(self._early) < _EARLY_PAGES:
                self._early[first] = page, time_s
        elif flags & PageFlag.BEGINS:
            return []  # No journal is running, so it says nothing about one.
        self._announced = max(self._announced, first + page.size)
        return self._read_on(time_s)

    def give_up_gap(self, time_s: float) -> list[Segment]:
        """Go on from the next page that has a key, or else ask for a key to the latest."""
        keyed = [first for first, (page, _) in self._early.items() if page.flags & PageFlag.KEY]
        self._skip_to(min(keyed, default=max(self._early, default=self._announced)))
        self.gap_s = None
        return self._read_on(time_s)

    def _answer(self, page: Page, time_s: float) -> list[Quotes | Forgotten]:
        if not page.size:
            return [Forgotten(page.first)]
        try:
            return [Quotes(read_page(page, None, time_s)[0])]
        except ProtocolError:
            return []

    def _skip_to(self, first: int) -> None:
        if self._expected is None or first > self._expected:
            self._expected, self._context = first, None

    def _read_on(self, time_s: float) -> list[Segment]:
        segments = []
        while self._expected in self._early:
            page, arrived_s = self._early[self._expected]
            if self._context is None and not page.flags & PageFlag.KEY:
                break
            del self._early[page.first]
            try:
                segment, self._context = read_page(page, self._context, arrived_s)
            except ProtocolError:
                break  # As good as lost.
            segments.append(segment)
            self._expected, self.gap_s, self._has_read = segment.end, None, True
        if self._expected is None:
            return segments
        if self._early:
            self._early = {at: early for at, early in self._early.items() if at >= self._expected}
        if not self._early and self._announced <= self._expected:
            self.gap_s = None
        elif self.gap_s is None:
            self.gap_s = time_s
        return segments
