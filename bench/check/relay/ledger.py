"""One cell's journal in order, though its pages may come late, twice or never."""

from collections import deque

from bench.check.relay.pages import Context, Sheet, read_page
from bench.protocol.messages import ProtocolError
from bench.protocol.relay import Page, PageFlag

_STARTS_ANYWHERE = PageFlag.BEGINS | PageFlag.SKIPS
_RECALLED = int(PageFlag.RECALLED)  # An enum is slow to look a member up.
_EARLY_PAGES = 256


class Ledger:
    """For one boot of the cell. Updates are named by their `total`."""

    def __init__(self) -> None:
        self.sheets: deque[Sheet] = deque()
        """Read, and not yet judged."""
        self.settled: int | None = None
        """The last update that has been judged or given up."""
        self.latest = 0
        """The last update that the cell is known to have done."""
        self.gap_s: float | None = None
        """Since when a page has been missing."""
        self._expected: int | None = None
        self._announced = 0
        self._has_read = False
        self._context: Context | None = None
        self._early: dict[int, tuple[Page, float]] = {}

    @property
    def backlog(self) -> int:
        if self.settled is None:
            return sum(map(len, self.sheets))
        return max(0, self.latest - self.settled)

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

    def add(self, page: Page, time_s: float) -> None:
        flags, first, end = page.flags, page.first, page.first + page.size
        if flags & _RECALLED:
            self._recalled(page, time_s)
        elif page.size:
            if end > self.latest:
                self.latest = end - 1
            if not self._has_read and flags & PageFlag.KEY and not flags & PageFlag.SKIPS:
                self.settled = None  # A recording that starts late has no key to what came before.
                self._skip_to(first)
            elif self._expected is None or flags & _STARTS_ANYWHERE:
                self._skip_to(first)
            if first >= (self._expected or 0) and len(self._early) < _EARLY_PAGES:
                self._early[first] = page, time_s
        elif flags & PageFlag.BEGINS:
            return  # No journal is running, so it says nothing about one.
        if end > self._announced:
            self._announced = end
        self._read_on(time_s)

    def give_up_gap(self, time_s: float) -> None:
        """Go on from the next page that has a key, or else ask for a key to the latest."""
        keyed = [first for first, (page, _) in self._early.items() if page.flags & PageFlag.KEY]
        self._skip_to(min(keyed, default=max(self._early, default=self._announced)))
        self.gap_s = None
        self._read_on(time_s)

    def _recalled(self, page: Page, time_s: float) -> None:
        if page.first == self._expected and self.gap_s is not None:
            if page.size:
                self._early[page.first] = page, time_s
            else:
                self.give_up_gap(time_s)
        elif page.size:
            self._patch(read_page(page, None, time_s)[0])
        else:
            for sheet in self.sheets:
                if sheet.first <= page.first < sheet.end:
                    sheet.forgotten = True

    def _patch(self, recalled: Sheet) -> None:
        """Copy quoted states into the sheets that wait for them."""
        for sheet in self.sheets:
            start, end = max(sheet.first + sheet.done, recalled.first), min(sheet.end, recalled.end)
            if start < end and sheet.rows.dtype == recalled.rows.dtype:
                ours = slice(start - sheet.first, end - sheet.first)
                theirs = slice(start - recalled.first, end - recalled.first)
                given = recalled.given[theirs]
                sheet.rows["inputs"][ours][given] = recalled.rows["inputs"][theirs][given]
                sheet.given[ours] |= given
                sheet.missing = sheet.lacking = 0

    def _skip_to(self, first: int) -> None:
        if self._expected is None or first > self._expected:
            self._expected, self._context = first, None

    def _read_on(self, time_s: float) -> None:
        while self._expected in self._early:
            page, arrived_s = self._early[self._expected]
            if self._context is None and not page.flags & PageFlag.KEY:
                break
            del self._early[page.first]
            try:
                sheet, self._context = read_page(page, self._context, arrived_s)
            except ProtocolError:
                break  # As good as lost.
            self.sheets.append(sheet)
            self._expected, self.gap_s, self._has_read = sheet.end, None, True
        if self._expected is None:
            return
        if self._early:
            self._early = {at: early for at, early in self._early.items() if at >= self._expected}
        if not self._early and self._announced <= self._expected:
            self.gap_s = None
        elif self.gap_s is None:
            self.gap_s = time_s
