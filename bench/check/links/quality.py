"""The quality of every link, from the counters in the cells' statuses."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from bench.check.cells import Cells, CellView
from bench.check.declarations import Declarations
from bench.check.links.port_history import PortHistory, Step
from bench.check.links.tally import percent
from bench.check.settings import Settings
from bench.check.verdict.excuses import Excuse, ExcuseKind
from bench.check.verdict.findings import FindingKind, FindingLog
from bench.check.verdict.outcome import Uncertainty, unsettled
from bench.layout import PORTS, Port
from bench.protocol import Peer, Status
from bench.protocol.link import KEEPALIVE_MS
from bench.protocol.messages import GOOD_FRAMES
from bench.text import counted

# A 16-bit counter wraps in three minutes at the soonest.
_COUNT_EVERY_US = 30_000_000
# A cell that was not heard for longer may have been moved meanwhile. Moving a relayed one is
# what cuts it off.
_UNWATCHED_US = 1_000_000
_RELAYED_UNWATCHED_US = 400_000
_BOUNCE_S = 0.3
_MOST_LIFTS = 10
_FRESH_S = 1.0
_OVERDUE_MS = 1.5 * KEEPALIVE_MS

Counts = tuple[int, int, int]


@dataclass(frozen=True)
class Link:
    """What one port heard during the run. `neighbour` is the last one, if there ever was one."""

    cell: str
    port: Port
    neighbour: str | None
    good: int
    bad: int
    missed: int
    frames: int
    """Those of that neighbour by which the link is judged: none from while a tile was moved."""
    failed: int
    is_dead: bool
    """Whether the port has a finding, and no longer hears its neighbour."""
    neighbour_port: Port | None
    incidents: int
    """The moments at which those frames failed."""

    @property
    def share(self) -> float:
        return self.failed / self.frames if self.frames else 0.0

    def to_dict(self) -> dict[str, object]:
        where = {"cell": self.cell, "port": self.port.name, "neighbour": self.neighbour}
        return {**where, "good": self.good, "bad": self.bad, "missed": self.missed}

    def __str__(self) -> str:
        # A damaged frame also leaves a gap in the sequence numbers, so it is counted as missed too.
        counts = (
            f"{self.good:,} good, {self.bad:,} damaged, {max(0, self.missed - self.bad):,} lost"
        )
        state = "hears nothing now; " if self.is_dead else f"{percent(self.share)} failed; "
        state *= self.is_dead or self.failed > 0
        return f"cell {self.cell}, port {self.port.name}: {state}{counts}"


def in_brief(links: Iterable[Link], most: int = 3) -> list[str]:
    """A line on all the links, and one on each of the worst."""
    if not (links := list(links)):
        return []
    flawed = [link for link in links if link.bad or link.missed or link.is_dead]
    flawed.sort(key=lambda k: (k.good > 0 and not k.is_dead, -k.share, -max(k.bad, k.missed)))
    good = counted(sum(link.good for link in links), "good frame")
    heard = f"{good} on {counted(len(links), 'port')}"
    others = f"frames failed on {len(flawed):,} of them" if flawed else "none bad or missed"
    return [f"{heard}; {others}", *map(str, flawed[:most])]


@dataclass
class _Record:
    """One cell, as of the last status that was counted."""

    status: Status
    peers: tuple[Peer, ...]
    watched_us: int
    ports: list[PortHistory]
    totals: list[Counts] = field(default_factory=lambda: [(0, 0, 0)] * len(PORTS))
    tapped: list[int] = field(default_factory=lambda: [0] * len(PORTS))
    due_us: int = 0
    unwatched_us: int = 0
    blamed: set[Port] = field(default_factory=set)
    lifted: set[Port] = field(default_factory=set)


class LinkWatch:
    def __init__(
        self, cells: Cells, log: FindingLog, settings: Settings, declarations: Declarations
    ) -> None:
        self.edges_heard: set[tuple[str, int]] = set()
        """By physical edge, whatever turn the test controls add."""
        self.cells_heard: set[str] = set()
        self._cells = cells
        self._log = log
        self._settings = settings
        self._declarations = declarations
        self._records: dict[CellView, _Record] = {}

    def status(self, view: CellView, before: Status, changed: bool, time_s: float) -> None:
        """`changed` says that more has happened since `before` than updates and good frames."""
        record = self._records.get(view)
        if record is None:
            peers, limit = view.status.ports, self._settings.max_link_errors
            ports = [PortHistory(peer, limit, self._settings.moving) for peer in peers]
            self._records[view] = record = _Record(view.status, peers, view.watched_us, ports)
            self._note_neighbours(view, record)
            record.due_us = view.watched_us + _COUNT_EVERY_US
            record.unwatched_us = view.status.time_us - view.watched_us
            return
        earlier_us, record.unwatched_us = record.unwatched_us, view.status.time_us - view.watched_us
        longest_us = _RELAYED_UNWATCHED_US if view.gateway else _UNWATCHED_US
        was_away = self._settings.moving and record.unwatched_us - earlier_us > longest_us
        if changed or was_away or view.watched_us >= record.due_us:
            if before is not record.status:
                gap_us = max(0, view.status.time_us - before.time_us)
                self._count(view, before, max(record.watched_us, view.watched_us - gap_us), time_s)
            for history in record.ports if was_away else ():
                history.lose_sight()
            self._count(view, view.status, view.watched_us, time_s)

    def tapped_damage(self, view: CellView, port: Port) -> None:
        self._records[view].tapped[port] += 1
        self._records[view].due_us = 0

    def finish(self, time_s: float) -> None:
        for view, record in self._records.items():
            if not any(history.tally.failed or history.waiting for history in record.ports):
                continue
            if view.status is not record.status:
                self._count(view, view.status, view.watched_us, time_s)
            for port, history in zip(PORTS, record.ports, strict=True):
                if port not in record.blamed and (trouble := history.final_verdict()):
                    self._accuse(view, port, trouble, time_s)

    def of(self, view: CellView) -> Iterator[Link]:
        """The cell's ports that have heard anything."""
        record = self._records[view]
        for port, now in zip(PORTS, GOOD_FRAMES.unpack(view.status.packed_peers), strict=True):
            history, (good, bad, missed) = record.ports[port], record.totals[port]
            fresh = (now - record.peers[port].good) % 2**16
            if good or fresh or bad or history.neighbour:
                neighbour, facing = history.neighbour or (None, None)
                frames, failed = history.standing
                counts = good + fresh, bad, missed, frames + fresh, failed
                is_dead = not history.present and self._log.has(view.id, port, FindingKind.LINK)
                incidents = history.tally.incidents
                yield Link(view.id, port, neighbour, *counts, is_dead, facing, incidents)

    def unsettled(self, view: CellView) -> Iterator[Uncertainty]:
        record = self._records[view]
        for port, peer in zip(PORTS, view.status.ports, strict=True):
            history = record.ports[port]
            if port in record.blamed or self._is_away(history):
                continue
            if history.is_failing(view.watched_us) or history.in_noise(view.watched_us):
                yield unsettled(FindingKind.LINK, "frames had just failed", view.id, port)
            elif peer.cell_id and peer.age_ms > _OVERDUE_MS:
                yield unsettled(FindingKind.LINK, "the neighbour was overdue", view.id, port)
            elif (tally := history.tally).is_suspect and not self._may_be_lifts(view, port):
                message = (
                    f"{tally.failed:,} of {tally.frames:,} frames had failed, too few to judge"
                )
                yield unsettled(FindingKind.LINK, message, view.id, port)
            elif self._seems_one_sided(view, port):
                message = f"{history.in_stays.failed:,} frames had failed in one direction alone"
                yield unsettled(FindingKind.LINK, message, view.id, port)

    def excuses(self, view: CellView) -> Iterator[Excuse]:
        record = self._records[view]
        for port in PORTS:
            if port not in record.blamed:
                for kind, message in self._let_go(view, port, record):
                    yield Excuse(kind, message, view.id, port)

    def _let_go(
        self, view: CellView, port: Port, record: _Record
    ) -> Iterator[tuple[ExcuseKind, str]]:
        history, tally = record.ports[port], record.ports[port].tally
        ends = {view.id, history.neighbour and history.neighbour[0]}
        if self._settings.moving or not ends.isdisjoint(self._declarations.moved_s):
            has_left = history.neighbour and not history.present
            if has_left and not self._left_on_cue(view, port, history):
                yield ExcuseKind.PARTED, _PARTED
            elif history.handled or port in record.lifted:
                yield ExcuseKind.MOVED, _MOVED
        if tally.above_limit and not tally.is_suspect:
            yield ExcuseKind.FEW_FAILURES, f"{tally.failed:,} of {tally.frames:,} {_FEW}"
        if history.noisy:
            yield ExcuseKind.NOISE, _NOISE

    def _left_on_cue(self, view: CellView, port: Port, history: PortHistory) -> bool:
        """Whether a test control or the neighbour's own departure explains an empty port."""
        cell_id, facing = history.neighbour or ("", port)
        other = self._cells.by_id.get(cell_id)
        if other and (not other.present or facing in other.status.controls.mute):
            return True
        return port in view.status.controls.mute

    def _is_away(self, history: PortHistory) -> bool:
        """Whether the neighbour has left USB, as it does to restart or to be flashed. One that the
        relay no longer reaches may be cut off by this very link."""
        if history.present or not history.neighbour:
            return False
        other = self._cells.by_id.get(history.neighbour[0])
        return bool(other and not other.present and not other.gateway)

    def _count(self, view: CellView, status: Status, watched_us: int, time_s: float) -> None:
        record, peers = self._records[view], status.ports
        restarted = status.boot != record.status.boot
        turned = status.controls.turn != record.status.controls.turn
        since_s = view.since_s - _BOUNCE_S
        blur_us = 3000 * route.interval_ms if (route := status.route) else 0
        for port, now, then in zip(PORTS, peers, record.peers, strict=True):
            history, (good, bad, missed) = record.ports[port], record.totals[port]
            grown = (now.good, now.bad, now.missed) if restarted else _growth(then, now)
            record.totals[port] = good + grown[0], bad + grown[1], missed + grown[2]
            if restarted or turned:
                history.forget_neighbour()
            if self._is_away(history):
                history.forget_noise()
            history.blur_us = blur_us
            ends = view.id, now.cell_id, history.neighbour and history.neighbour[0]
            disturbed = any(self._declarations.is_disturbed(end, since_s) for end in ends)
            step = Step(record.watched_us, watched_us, *grown, record.tapped[port], disturbed)
            if trouble := history.advance(now, step):
                self._accuse(view, port, trouble, time_s)
            if trouble := self._one_sided(view, port):
                self._blame(view, port, trouble, time_s)
        record.status, record.peers, record.watched_us = status, peers, watched_us
        record.tapped = [0] * len(PORTS)
        waiting = any(history.waiting for history in record.ports)
        record.due_us = 0 if waiting else watched_us + _COUNT_EVERY_US
        self._note_neighbours(view, record)

    def _note_neighbours(self, view: CellView, record: _Record) -> None:
        turn = record.status.controls.turn
        for port, peer in enumerate(record.peers):
            if peer.cell_id:
                self.edges_heard.add((view.id, (port + turn) % len(PORTS)))
                self.cells_heard.add(peer.cell_id)

    def _far_end(self, view: CellView, port: Port) -> tuple[_Record, Port] | None:
        """The last neighbour and its port, unless that has since had another."""
        other_id, facing = self._records[view].ports[port].neighbour or ("", port)
        far = self._records.get(other) if (other := self._cells.by_id.get(other_id)) else None
        return (far, facing) if far and far.ports[facing].neighbour == (view.id, port) else None

    def _other_way(self, view: CellView, port: Port) -> tuple[CellView, PortHistory] | None:
        """The neighbour and its end of the link, if ours has failures that a hand might explain."""
        history = self._records[view].ports[port]
        if not (self._settings.moving and history.failures_seen and history.neighbour):
            return None
        end = self._far_end(view, port)
        return end and (self._cells.by_id[history.neighbour[0]], end[0].ports[end[1]])

    def _seems_one_sided(self, view: CellView, port: Port) -> bool:
        if not (way := self._other_way(view, port)):
            return False
        other, far = way
        return other.present and self._records[view].ports[port].seems_one_sided(far)

    def _one_sided(self, view: CellView, port: Port) -> str | None:
        record = self._records[view]
        if port in record.blamed or not (way := self._other_way(view, port)):
            return None
        other, far = way
        is_fresh = other.heard_s > view.heard_s - _FRESH_S
        return record.ports[port].one_sided_verdict(far) if is_fresh else None

    def _may_be_lifts(self, view: CellView, port: Port) -> bool:
        """A hand that lifts a tile for a moment spoils frames both ways, but not for ever."""
        record = self._records[view]
        history = record.ports[port]
        end = self._far_end(view, port)
        if not (self._settings.moving and self._settings.max_link_errors and end):
            return False
        far, facing = end
        theirs, ours = far.ports[facing], max(record.totals[port][1:])
        # The far end may be one lift behind in telling.
        is_mutual = ours > 0 and 2 * max(far.totals[facing][1:]) >= ours - history.worst
        # Long lifts empty both ports, and so explain no failure that has counted.
        told = history.standing[1] - history.worst
        is_mutual &= 2 * (theirs.in_stays.failed + theirs.in_brief_gaps) >= told
        return is_mutual and history.incidents <= _MOST_LIFTS

    def _accuse(self, view: CellView, port: Port, message: str, time_s: float) -> None:
        if self._may_be_lifts(view, port):
            self._records[view].lifted.add(port)
        else:
            self._blame(view, port, message, time_s)

    def _blame(self, view: CellView, port: Port, message: str, time_s: float) -> None:
        self._records[view].blamed.add(port)
        self._log.add("frames", view.finding(FindingKind.LINK, message, time_s, port))


def _growth(then: Peer, now: Peer) -> Counts:
    return (
        (now.good - then.good) % 2**16,
        (now.bad - then.bad) % 2**16,
        (now.missed - then.missed) % 2**16,
    )


_PARTED = "its neighbour left, while tiles were declared to move"
_MOVED = "a neighbour came or went while tiles were declared to move"
_FEW = "frames failed, but at one moment only"
_NOISE = "it heard only noise, which was taken for a neighbour that is blank or restarting"
