"""Where a cell's statuses, replies and clock readings go, by cable or through the relay."""

from collections.abc import Callable, Mapping

from bench.check.findings import FindingKind, FindingLog
from bench.check.frames import FrameWatch
from bench.check.liveness import EXCUSE_S, Liveness
from bench.check.roster import MAX_SLOTS, Roster
from bench.check.stream import Stream
from bench.check.topology import wiring_part
from bench.check.view import CellView
from bench.program import Program
from bench.protocol import Firmware, Status
from bench.protocol.commands import Code
from bench.protocol.messages import Reply, format_id

_REMEMBERED = (Code.INFO, Code.LOAD_COMMIT, Code.UNLOAD, Code.REBOOT)


class CellDesk:
    """Its owner hears of all that passes through the callbacks."""

    def __init__(
        self,
        roster: Roster,
        log: FindingLog,
        liveness: Liveness,
        frames: FrameWatch,
        programs: Mapping[int, Program],
        *,
        rewired: Callable[[float], None],
        on_status: Callable[[CellView, bool, float], None],
        on_reply: Callable[[str, Reply], None],
        on_clock: Callable[[CellView, int, float, float], None],
    ) -> None:
        self._rewired = rewired
        self._roster = roster
        self._log = log
        self._liveness = liveness
        self._frames = frames
        self._programs = programs
        self._on_status = on_status
        self._on_reply = on_reply
        self._on_clock = on_clock

    def rewired(self, time_s: float) -> None:
        self._rewired(time_s)

    def asked(self, stream: Stream, code: int, tag: int, time_s: float) -> None:
        """The cell has been sent a command."""
        if code in _REMEMBERED:
            stream.asked = (tag, code)
            if code == Code.INFO and stream.asked_s is None:
                stream.asked_s = time_s
            if stream.view and code != Code.INFO:
                self._liveness.excuse(stream.view, time_s + EXCUSE_S)

    def reply(self, stream: Stream, reply: Reply, time_s: float) -> None:
        if stream.view is None:
            return
        if stream.asked == (reply.tag, Code.INFO):
            stream.view.firmware = Firmware.parse(reply.answer)
            if stream.asked_s is not None:
                self._liveness.answered(stream.view, stream.asked_s, time_s)
                stream.asked_s = None
        elif stream.asked in ((reply.tag, Code.LOAD_COMMIT), (reply.tag, Code.UNLOAD)):
            self._liveness.excuse(stream.view, 0.0)
        self._on_reply(stream.view.address, reply)

    def clock(self, view: CellView, cell_us: int, time_s: float, stamp_s: float) -> None:
        self._liveness.heard(view, time_s, stamp_s, cell_us)
        self._on_clock(view, cell_us, time_s, stamp_s)

    def status(self, stream: Stream, status: Status, address: str, time_s: float) -> None:
        view = stream.view
        # If another cell has taken the port, the old one will be missed.
        if view is None or view.chip_id != status.chip_id:
            view = stream.view = self._admit(stream, status, address, time_s)
            if view is None:
                return
        got_cable = view.gateway is not None and stream.gateway is None
        before, departure = view.status, view.departure
        view.hear_status(status, stream.gateway)
        self._liveness.status(view, before, departure, time_s)
        steady = status.steady_part()
        changed = steady != stream.steady
        self._frames.status(view, before, changed, time_s)
        if changed:
            stream.steady, view.wiring = steady, status.ports
            if wiring_part(status) != wiring_part(before):
                view.rewired_s = time_s
                self._rewired(time_s)
        self._on_status(view, got_cable, time_s)

    def _admit(
        self, stream: Stream, status: Status, address: str, time_s: float
    ) -> CellView | None:
        view = self._roster.by_id.get(format_id(status.chip_id))
        tethered = view and view.present and not view.gateway
        twin = view if view and tethered and view.address != address else None
        if twin:
            message = f"{twin.address} and {address} have the same ID"
            self._log.add("twin", twin.finding(FindingKind.WIRING, message, time_s))
        if view is None or twin:
            slot = self._roster.slot_for(status.chip_id, duplicate=bool(twin))
            if slot is None:
                stream.refusal = f"is past the limit of {MAX_SLOTS:,} cells in one run"
                return None
            view = CellView(address, status, slot, self._programs)
            self._roster.add(view)
        if stream.gateway or view.gateway or not self._liveness.knows(view):
            self._liveness.arrived(view, time_s)
        view.address, view.rewired_s = address, time_s
        self._rewired(time_s)
        return view
