"""Reading a journal's pages: each becomes a sheet of reports whose results are still blank."""

import struct
from dataclasses import dataclass, field
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from bench.check.batch import Mask
from bench.protocol.messages import (
    AGE_UNIT_MS,
    LED_BYTES,
    MAX_STATE_SIZE,
    PEER_PRESENT,
    Floats,
    ProtocolError,
    ReportFlag,
    Reports,
    report_dtype,
)
from bench.protocol.relay import Page, PageFlag

_KEY = struct.Struct("<BBH4I")
_TIME, _SENSE, _PEER, _AGE, _QUOTE, _STEPS = range(6)
_TIME_EVENT = struct.Struct("<QIB")
_SENSE_EVENT = struct.Struct("<B3h")
_PEER_EVENT = struct.Struct("<QIIIB")
_USUAL_AGE = 55
_INPUTS_AT = 152
_QUIET_NAN = 0x7FC00000
_SHIFTS = np.arange(0, 8, 2, dtype=np.uint8)

_Quote = tuple[int, int, int, Floats]
"""A neighbour's chip ID, epoch and update number, and that state."""


@dataclass
class Context:
    """Where a journal stands after a page, which the next page takes for granted."""

    last: Reports
    round: int
    period_us: int
    quotes: dict[int, _Quote] = field(default_factory=dict)


@dataclass(eq=False)
class Sheet:
    """Consecutive updates of one cell. The first `done` have been recomputed."""

    rows: Reports
    given: Mask
    """For each row and input, whether its values are in the row, rather than to be looked up."""
    first: int
    digest: int
    flags: int
    round: int
    program_id: int
    arrived_s: float
    done: int = 0
    missing: int = 0
    """A bit for each input, the cell's own first, that no journal so far will give."""
    lacking: int = 0
    """Those of them that are no longer worth waiting for."""
    forgotten: bool = False
    """Whether the cell has said that its archive no longer holds these updates."""
    hashes: NDArray[np.uint32] | None = None
    """The cell's own, for each row, once they have been recalled."""
    mismatched_s: float | None = None
    is_origin: bool = False
    """Whether its first row is known to be wrong although all of that row's inputs are right."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def end(self) -> int:
        return self.first + len(self.rows)

    def split(self, count: int) -> Reports:
        """Take off the first rows."""
        taken, self.rows, self.given = self.rows[:count], self.rows[count:], self.given[count:]
        self.first, self.done = self.first + count, self.done - count
        self.flags &= ~PageFlag.BEGINS
        if self.hashes is not None:
            self.hashes = self.hashes[count:]
        return taken


def raw(rows: Reports) -> Reports:
    """Rows as opaque bytes, which numpy copies many times faster than field by field."""
    return rows.view(f"V{rows.itemsize}")


def hashes_of(rows: Reports) -> NDArray[np.uint32]:
    """For each report, the CRC of its inputs, state and LEDs, with all NaNs as one."""
    start = rows.dtype["inputs"].itemsize + rows.dtype["state"].itemsize
    data = rows.view(np.uint8).reshape(len(rows), -1)[
        :, _INPUTS_AT : _INPUTS_AT + start + LED_BYTES
    ]
    if np.isnan(rows["inputs"]).any() or np.isnan(rows["state"]).any():
        floats = data[:, :start].copy().view("<f4")
        floats.view("<u4")[np.isnan(floats)] = _QUIET_NAN
        data = np.hstack([floats.view(np.uint8), data[:, start:]])
    return np.array([crc32(row) for row in data], "<u4")


def read_page(page: Page, context: Context | None, time_s: float) -> tuple[Sheet, Context]:
    """The page must have a key, or else follow the page that left `context`."""
    try:
        return _Reader(page, context).read(time_s)
    except (struct.error, IndexError, ValueError, OverflowError):
        raise ProtocolError("a journal's page makes no sense") from None


class _Reader:
    def __init__(self, page: Page, context: Context | None) -> None:
        self._page, self._body, self._at = page, page.body, 0
        own = None
        if page.flags & PageFlag.KEY or context is None:
            context, own = self._key()
        self._context = context
        self._rows = rows = raw(context.last).repeat(page.size).view(context.last.dtype)
        self._counted = np.arange(1, page.size + 1, dtype=np.uint32)
        rows["total"] = self._counted + np.uint32((page.first - 1) % 2**32)
        rows["update"] += self._counted
        slot = int(context.last["time_us"][0]) // context.period_us
        rows["time_us"] = (self._counted + np.uint64(slot)) * np.uint64(context.period_us)
        rows["inputs"] = 0
        self._given = np.zeros((page.size, 5), bool)
        if own is not None:
            rows["inputs"][0, 0], self._given[0, 0] = own, True

    def read(self, time_s: float) -> tuple[Sheet, Context]:
        page, rows, peers = self._page, self._rows, self._rows["ports"]
        steps = np.ones((page.size, 4), np.uint32)
        jumps: list[tuple[int, int, int]] = []
        ages: list[tuple[int, int, int]] = []
        quotes: list[tuple[int, int, Floats]] = []
        while self._at < len(self._body):
            head, index = self._bytes(2)
            kind, port = divmod(head, 4)
            if kind == _TIME:
                self._time(index)
            elif kind == _SENSE:
                buttons, *acceleration = self._unpack(_SENSE_EVENT)
                rows["buttons"][index:], rows["acceleration"][index:] = buttons, acceleration
            elif kind == _PEER:
                chip_id, program_id, epoch, update, facing = self._unpack(_PEER_EVENT)
                peers[index:, port] = (chip_id, program_id, epoch, 0, facing, 0, 0, 0, 0)
                jumps.append((index, port, update))
            elif kind == _AGE:
                ages.append((index, port, self._bytes(1)[0]))
            elif kind == _QUOTE:
                quotes.append((index, port, self._floats(rows["state"].shape[1])))
            elif kind == _STEPS:
                packed = np.frombuffer(self._bytes((page.size + 3) // 4), np.uint8)
                steps[:, port] = (packed[:, None] >> _SHIFTS & 3).ravel()[: page.size]
            else:
                raise ValueError(kind)

        present = peers["port"] >= PEER_PRESENT
        updates = self._context.last["ports"]["update"] + steps.cumsum(axis=0, dtype=np.uint32)
        for index, port, update in jumps:
            updates[index:, port] += np.uint32((update - int(updates[index, port])) % 2**32)
        peers["update"] = updates * present
        peers["age"] = self._usual_ages(steps, jumps) * present
        for index, port, age in ages:
            peers["age"][index, port] = age
        program_id = int(rows["program_id"][0])
        self._given[:, 1:] = ~present | (peers["program_id"] != program_id)
        held = self._fill_in(quotes)

        round_ = self._context.round
        sheet = Sheet(
            rows, self._given, page.first, page.digest, page.flags, round_, program_id, time_s
        )
        last = raw(rows)[-1:].copy().view(rows.dtype)
        return sheet, Context(last, round_, self._context.period_us, held)

    def _key(self) -> tuple[Context, Floats]:
        round_, size, period_ms, program_id, epoch, update, seed = self._unpack(_KEY)
        if not (0 < size <= MAX_STATE_SIZE and period_ms):
            raise ValueError(size)
        last = np.zeros(1, report_dtype(size))
        last["program_id"], last["epoch"], last["seed"] = program_id, epoch, seed
        last["update"], last["state_size"] = (update - 1) % 2**32, size
        return Context(last, round_, 1000 * period_ms), self._floats(size)

    def _time(self, index: int) -> None:
        time_us, compute_us, flags = self._unpack(_TIME_EVENT)
        rows, period_us = self._rows[index:], self._context.period_us
        slots = self._counted[: len(rows)] + np.uint64(time_us // period_us) - np.uint64(1)
        rows["time_us"] = slots * np.uint64(period_us)
        rows["time_us"][0] = time_us
        rows["compute_us"], rows["flags"] = compute_us, flags | ReportFlag.RECOMPUTED

    def _usual_ages(
        self, steps: NDArray[np.uint32], jumps: list[tuple[int, int, int]]
    ) -> NDArray[np.uint8]:
        """The most that an age can be where the page gives none: a period if the state is new."""
        period = min(self._context.period_us // (1000 * AGE_UNIT_MS), _USUAL_AGE)
        ages = np.where(steps == 0, _USUAL_AGE, period).astype(np.uint8)
        ages[self._rows["flags"] & ReportFlag.OFF_SCHEDULE != 0] = _USUAL_AGE
        for index, port, _ in jumps:
            ages[index, port] = _USUAL_AGE
        return ages

    def _fill_in(self, quotes: list[tuple[int, int, Floats]]) -> dict[int, _Quote]:
        """A state is quoted once, and holds for as long as it is used. Returns the last quotes."""
        peers, held = self._rows["ports"], {}
        known = list(self._context.quotes.items())
        for index, port, state in quotes:
            chip_id, _, epoch, update, *_ = peers[index, port].item()
            known.append((port, (chip_id, epoch, update, state)))
        for port, quote in known:
            chip_id, epoch, update, state = quote
            peer = peers[:, port]
            rows = (peer["update"] == update) & (peer["epoch"] == epoch)
            rows &= (peer["chip_id"] == chip_id) & ~self._given[:, 1 + port]
            self._rows["inputs"][rows, 1 + port], self._given[rows, 1 + port] = state, True
            if rows[-1]:
                held[port] = quote
        return held

    def _bytes(self, count: int) -> bytes:
        self._at += count
        if self._at > len(self._body):
            raise ValueError(count)
        return self._body[self._at - count : self._at]

    def _unpack(self, layout: struct.Struct) -> tuple[int, ...]:
        return layout.unpack(self._bytes(layout.size))

    def _floats(self, count: int) -> Floats:
        return np.frombuffer(self._bytes(4 * count), "<f4")
