"""Reading a journal's pages: each becomes a segment of reports whose results are still blank."""

import struct
from dataclasses import dataclass
from functools import lru_cache
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from bench.check.reports.batch import Mask
from bench.protocol.messages import (
    AGE_UNIT_MS,
    LED_BYTES,
    MAX_STATE_SIZE,
    PEER_PRESENT,
    REPORT_PROGRESS,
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
_OFF_SCHEDULE = np.uint8(ReportFlag.OFF_SCHEDULE)
_KNOWN_SIZES = 4
_INPUTS_AT = 152
_QUIET_NAN = 0x7FC00000
_UNPACKED = [bytes(byte >> shift & 3 for shift in (0, 2, 4, 6)) for byte in range(256)]

_Quote = tuple[int, int, int, Floats]
"""A neighbour's chip ID, epoch and update number, and that state."""


@dataclass(slots=True)
class Context:
    """Where a journal stands after a page, which the next page takes for granted."""

    words: NDArray[np.uint32]
    """The last report, as 32-bit words."""
    dtype: np.dtype[np.void]
    round: int
    period_us: int
    quotes: dict[int, _Quote]
    increments: dict[int, tuple[NDArray[np.uint32], Mask]] | None = None
    """Through a run of pages that tell of no event: by size, what such a page adds to the words of
    the last report in each of its rows, and its `given`."""

    @classmethod
    def after(
        cls, rows: Reports, round_: int, period_us: int, quotes: dict[int, _Quote]
    ) -> "Context":
        return cls(np.frombuffer(rows[-1:].tobytes(), "<u4"), rows.dtype, round_, period_us, quotes)

    @property
    def last(self) -> Reports:
        return np.frombuffer(self.words, self.dtype)


@dataclass(eq=False, slots=True)
class Segment:
    """Consecutive updates of one cell. The first `done` have been recomputed.

    Once it has been read, only `judge` changes it.
    """

    rows: Reports
    given: Mask
    """For each row and input, whether its values are in the row, rather than to be looked up."""
    first: int
    digest: int
    flags: int
    round: int
    program_id: int
    arrived_s: float
    told_s: float = 0.0
    """When the cell wrote it, at the earliest."""
    done: int = 0
    missing: int = 0
    """A bit for each input, the cell's own first, that no journal so far will give."""
    lacking: int = 0
    """Those of them that are no longer worth waiting for."""
    forgotten: bool = False
    """Whether the cell has said that its archive no longer holds these updates."""
    hashes: NDArray[np.uint32] | None = None
    """The cell's own, for each row, once they have been recalled."""
    report: Reports | None = None
    """The cell's own of one row, once it has been recalled."""
    digest_so_far: int = 0
    """The host's digest of the rows that are done. Like `digest`, it is void after a `split`."""
    mismatched_s: float | None = None
    """When its digest was found to be wrong."""
    is_origin: bool = False
    """Whether its first row is known to be wrong although all of that row's inputs are right."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def end(self) -> int:
        return self.first + len(self.rows)

    @property
    def is_wrong(self) -> bool:
        return self.done == len(self) and self.digest_so_far != self.digest

    def split(self, count: int) -> None:
        """Take off the first rows."""
        self.rows, self.given = self.rows[count:], self.given[count:]
        self.first, self.done = self.first + count, self.done - count
        self.flags &= ~PageFlag.BEGINS
        if self.hashes is not None:
            self.hashes = self.hashes[count:]


def hashes_of(rows: Reports) -> NDArray[np.uint32]:
    """For each report, the CRC of its inputs, state and LEDs, with all NaNs as one."""
    data, size, count = rows.tobytes(), rows.itemsize, 6 * rows.dtype["state"].shape[0]
    floats = np.ndarray((len(rows), count), "<f4", data, _INPUTS_AT, (size, 4))
    if np.count_nonzero(nans := np.isnan(floats)):
        mended = bytearray(data)
        np.ndarray(nans.shape, "<u4", mended, _INPUTS_AT, (size, 4))[nans] = _QUIET_NAN
        data = bytes(mended)
    length = 4 * count + LED_BYTES
    hashed = np.ndarray(len(rows), f"V{length}", data, _INPUTS_AT, (size,))
    return np.fromiter(map(crc32, hashed.tolist()), "<u4", len(rows))


def read_page(page: Page, context: Context | None, time_s: float) -> tuple[Segment, Context]:
    """The page must have a key, or else follow the page that left `context`."""
    try:
        if context and not (page.body or page.flags & PageFlag.KEY or context.quotes):
            return _read_uneventful(page, context, time_s)
        return _Reader(page, context).read(time_s)
    except (struct.error, IndexError, ValueError, OverflowError):
        raise ProtocolError("a journal's page makes no sense") from None


def _read_uneventful(page: Page, context: Context, time_s: float) -> tuple[Segment, Context]:
    """Nearly all pages of a steady cell only move its counters on, each as the one before did.

    Adding the same again makes a relayed check about a third faster than reading each in full.
    """
    flags, size, first, digest = page[:4]
    words, increments, period_us = context.words, context.increments, context.period_us
    time_us, total, program_id, _, _ = REPORT_PROGRESS.unpack_from(words.data)
    if time_us % 2**32 + size * period_us >= 2**32 or first != total + 1:
        increments = None  # Adding to each word would lose a carry, or count from the wrong total.
    if increments is None or size not in increments:
        segment, after = _Reader(page, context).read(time_s)
        if increments is not None:
            added = np.frombuffer(segment.rows.tobytes(), "<u4").reshape(size, -1) - words
            increments[size] = added, segment.given.copy()
        after.increments = increments if increments and len(increments) <= _KNOWN_SIZES else {}
        return segment, after
    added, given = increments[size]
    block, dtype, round_ = words + added, context.dtype, context.round
    rows: Reports = np.frombuffer(block, dtype)
    segment = Segment(rows, given.copy(), first, digest, flags, round_, program_id, time_s)
    return segment, Context(block[-1].copy(), dtype, round_, period_us, context.quotes, increments)


@lru_cache(maxsize=256)
def _pattern(
    steps: bytes, ports: bytes, late: bytes, period_us: int
) -> tuple[Mask, NDArray[np.uint32], NDArray[np.uint8]]:
    """For each row and port: whether a neighbour is there, how many updates it has moved on, and
    the most that its age can be where the page gives none. Most pages are alike in all three."""
    step, port = (np.frombuffer(data, np.uint8).reshape(-1, 4) for data in (steps, ports))
    present = port >= PEER_PRESENT
    is_new = (step != 0) & (np.frombuffer(late, np.uint8) == 0)[:, None]
    ages = np.where(is_new, min(period_us // (1000 * AGE_UNIT_MS), _USUAL_AGE), _USUAL_AGE)
    return present, step.cumsum(axis=0, dtype=np.uint32), (ages * present).astype(np.uint8)


class _Reader:
    def __init__(self, page: Page, context: Context | None) -> None:
        self._page, self._body, self._at = page, page.body, 0
        own = None
        if page.flags & PageFlag.KEY or context is None:
            context, own = self._key()
        self._context = context
        last, dtype = context.words.tobytes(), context.dtype
        self._rows = rows = np.frombuffer(bytearray(last) * page.size, dtype)
        time_us, _, self._program_id, _, update = REPORT_PROGRESS.unpack_from(last)
        rows["total"] = np.arange(page.first, page.first + page.size)
        rows["update"] = np.arange(update + 1, update + 1 + page.size)
        self._put_times(0, time_us // context.period_us + 1)
        rows["inputs"] = 0
        self._given = np.zeros((page.size, 5), bool)
        if own is not None:
            rows["inputs"][0, 0], self._given[0, 0] = own, True

    def read(self, time_s: float) -> tuple[Segment, Context]:
        page, rows, peers = self._page, self._rows, self._rows["ports"]
        steps = bytearray(b"\1" * (4 * page.size))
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
                packed = self._bytes((page.size + 3) // 4)
                steps[port::4] = b"".join([_UNPACKED[byte] for byte in packed])[: page.size]
            else:
                raise ValueError(kind)

        late = (rows["flags"] & _OFF_SCHEDULE).tobytes()
        present, steps_so_far, usual_ages = _pattern(
            bytes(steps), peers["port"].tobytes(), late, self._context.period_us
        )
        updates = steps_so_far + self._context.last["ports"]["update"]
        peers["age"] = usual_ages
        for index, port, update in jumps:
            updates[index:, port] += np.uint32((update - int(updates[index, port])) % 2**32)
            peers["age"][index, port] = _USUAL_AGE * present[index, port]
        np.multiply(updates, present, peers["update"])
        for index, port, age in ages:
            peers["age"][index, port] = age
        program_id = self._program_id
        self._given[:, 1:] = (peers["program_id"] != program_id) | ~present
        held = self._fill_in(quotes) if quotes or self._context.quotes else {}

        round_ = self._context.round
        segment = Segment(
            rows, self._given, page.first, page.digest, page.flags, round_, program_id, time_s
        )
        return segment, Context.after(rows, round_, self._context.period_us, held)

    def _key(self) -> tuple[Context, Floats]:
        round_, size, period_ms, program_id, epoch, update, seed = self._unpack(_KEY)
        if not (0 < size <= MAX_STATE_SIZE and period_ms):
            raise ValueError(size)
        last = np.zeros(1, report_dtype(size))
        last["program_id"], last["epoch"], last["seed"] = program_id, epoch, seed
        last["update"], last["state_size"] = (update - 1) % 2**32, size
        return Context.after(last, round_, 1000 * period_ms, {}), self._floats(size)

    def _time(self, index: int) -> None:
        time_us, compute_us, flags = self._unpack(_TIME_EVENT)
        self._put_times(index, time_us // self._context.period_us)
        rows = self._rows[index:]
        rows["time_us"][0] = time_us
        rows["compute_us"], rows["flags"] = compute_us, flags | ReportFlag.RECOMPUTED.value

    def _put_times(self, index: int, slot: int) -> None:
        """From this row on, each update starts a period. The first starts period number `slot`."""
        times_us = self._rows["time_us"][index:]
        slots = np.arange(slot, slot + len(times_us), dtype=np.uint64)
        times_us[:] = slots * self._context.period_us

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
