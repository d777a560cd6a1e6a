"""Takes in the deliveries of a recording that have been decoded already, and skims routine ones.

A delivery is *routine* if it tells only that its cell has done more updates: its status, if it has
one, comes on time and differs from the last in nothing but time, counts and state. The rules for
statuses can find nothing in such a status, so of several only the last is put to them, and only
when something else is about to look at the cell. Every report and clock reading is still judged.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bench.check.batch import ReportQueue
from bench.check.desk import CellDesk
from bench.check.stream import Stream
from bench.check.view import CellView
from bench.events import Deframed, Piece, Received
from bench.protocol import Status
from bench.protocol.messages import REPORT_STATE_SIZES, ProtocolError


@dataclass(slots=True)
class _Calm:
    """A cell whose routine deliveries may be skimmed, and what its view has yet to hear of them."""

    channel: int
    stream: Stream
    view: CellView
    until_us: int
    time_s: float = 0.0
    status: memoryview | None = None
    reports: memoryview | None = None
    """The reports of the last delivery that had any."""
    report_size: int = 0
    report_bytes: int = 0
    ends_with_report: bool = False


class Skimmer:
    def __init__(
        self,
        streams: Mapping[str, Stream],
        desk: CellDesk,
        queue: ReportQueue,
        *,
        calm_until_us: Callable[[CellView], int],
        received: Callable[[Received], None],
        flush: Callable[[], None],
    ) -> None:
        """`calm_until_us` gives the cell's time up to which routine statuses can be skimmed."""
        self.enabled = False
        self._streams = streams
        self._desk = desk
        self._queue = queue
        self._calm_until_us = calm_until_us
        self._received = received
        self._flush = flush
        self._calm: dict[str, _Calm] = {}
        self._behind: dict[str, _Calm] = {}

    def feed(self, event: Deframed) -> None:
        queue, clock, calm_at, behind = self._queue, self._desk.clock, self._calm.get, self._behind
        addresses, decoded = event.addresses, memoryview(event.decoded)
        for piece in event.pieces:
            channel, _, time_s, stamp_s = piece[:4]
            size, first, split, last, stop, cell_us, status_us, update = piece[6:]
            address = addresses[channel]
            calm = calm_at(address)
            if cell_us and calm and calm.channel == channel and status_us < calm.until_us:
                view, behind[address] = calm.view, calm
                if size:
                    calm.reports, calm.report_size = decoded[first:last], size
                    calm.report_bytes += last - first
                    queue.add(view.slot, calm.reports, size, time_s)
                if last < stop:
                    calm.status, calm.time_s = decoded[last:stop], time_s
                calm.ends_with_report = split < last
                view.update = update  # Which a finding about its clock or its silence would name.
                clock(view, cell_us, time_s, stamp_s)
            else:
                if behind:
                    self.catch_up()
                if calm:
                    del self._calm[address]
                self._read(event, decoded, piece)
            if queue.full:
                self._flush()

    def catch_up(self) -> None:
        """Bring every view up to date."""
        for address, calm in self._behind.items():
            if not calm.ends_with_report:
                self._hear_reports(calm)
            if calm.status:
                status, calm.status = Status.parse(calm.status.tobytes()), None
                calm.view.watch_through(status.time_us)
                self._desk.status(calm.stream, status, address, calm.time_s)
            self._hear_reports(calm)
        self._behind.clear()

    def stop(self) -> None:
        """Catch up, and skim no cell again until a status of its own has been read in full."""
        self.catch_up()
        self._calm.clear()

    def _hear_reports(self, calm: _Calm) -> None:
        if calm.reports:
            size = calm.report_size
            calm.view.hear_reports(calm.reports[-size:].tobytes(), calm.report_bytes // size)
            calm.reports, calm.report_bytes = None, 0

    def _read(self, event: Deframed, rows: memoryview, piece: Piece) -> None:
        """The same as feeding its bytes, but quicker for a cell that is known."""
        channel, _, time_s, stamp_s, start, end, size, first, split, last, stop = piece[:11]
        address, decoded = event.addresses[channel], event.decoded
        stream = self._streams[address]
        view = stream.view
        try:
            status = Status.parse(decoded[last:stop]) if last < stop else None
        except ProtocolError:
            view = None
        if (
            view is None
            or stream.incoming.rest
            or (size and size not in REPORT_STATE_SIZES)
            or (status and status.chip_id != view.chip_id)
        ):
            self._received(Received(time_s, address, event.data[start:end], stamp_s))
            return
        cell_us = 0
        if size:
            self._queue.add(view.slot, rows[first:last], size, time_s)
        if first < split:
            cell_us = view.hear_reports(decoded[split - size : split], (split - first) // size)
        if status:
            self._desk.status(stream, status, address, time_s)
            cell_us = status.time_us or cell_us
        if split < last:
            count = (last - split) // size
            cell_us = view.hear_reports(decoded[last - size : last], count) or cell_us
        if cell_us:
            self._desk.clock(view, cell_us, time_s, stamp_s)
        if self.enabled and status and not status.flags and view.epoch == status.epoch:
            self._calm[address] = _Calm(channel, stream, view, self._calm_until_us(view))
