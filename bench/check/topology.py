"""The map of the swarm, from who hears whom, and what is wrong with it.

While tiles are moved the cells disagree for a moment, since a neighbour's last state holds until
its timeout. So whatever looks wrong is a *doubt* first, and a finding only when every cell
concerned has gone on saying it for longer than that.
"""

import statistics
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from bench.check import attendance
from bench.check.attendance import Attendance
from bench.check.cells import Cells, CellView
from bench.check.declarations import Declarations
from bench.check.settings import Settings
from bench.check.verdict.excuses import Excuse, ExcuseKind
from bench.check.verdict.findings import Finding, FindingKind, FindingLog
from bench.check.verdict.outcome import Cause, Uncertainty, unsettled
from bench.layout import PORTS, Port, Pose
from bench.layout.wiring import End, Island, anchored, cornered, embed, fit, touching
from bench.protocol import Peer
from bench.protocol.link import KEEPALIVE_MS
from bench.protocol.messages import Floats

_DOUBT_US = 700_000
# What a relayed cell says can be this old, besides the quarter of an interval between two of its
# statuses. If its links lag more, the dates of its pages show that.
_RELAYED_US = 700_000
_GAPS_NAMED = 4
_PIECES = "the cells form {:,} separate pieces, which dead links would explain too"
_TURNS = {1: "a quarter clockwise", 2: "half way round", 3: "a quarter anticlockwise"}
_DEAF = "touches cell {}, but neither hears the other"


@dataclass(frozen=True)
class _Doubt:
    kind: FindingKind
    message: str
    cell: CellView | None
    port: Port | None
    witnesses: tuple[CellView, ...] = field(compare=False)
    """It stays the same doubt while some come or go, so a bad contact elsewhere cannot hide it."""
    live_port: tuple[CellView, Port] | None = None
    """A port that must still be hearing frames, rather than holding a last one."""
    unheard: str | None = None
    """The tile that the finding is about, if that has never been heard."""


@dataclass(frozen=True)
class Ghost:
    """A cell that is neither tethered nor relayed, known only from what a neighbour hears."""

    id: str
    position: tuple[int, int]
    turn: int
    island: int
    program_id: int
    state: Floats | None


class _Since(NamedTuple):
    """When a witness first had a doubt: by the rig's clock, and by how long it had been watched."""

    time_s: float
    watched_us: int


class Place(NamedTuple):
    view: CellView
    pose: Pose
    island: int


class Topology:
    def __init__(
        self, cells: Cells, log: FindingLog, settings: Settings, declarations: Declarations
    ) -> None:
        self._cells = cells
        self._log = log
        self._expect = settings.expect
        self._settings = settings
        self._declarations = declarations
        self._shape = [(t.x, t.y) for t in settings.expect.tiles] if settings.expect else None
        self.attendance = Attendance()
        self._absent: dict[str, str] = {}
        """The expected tiles that have never answered, each with the message for that."""
        self._poses: dict[str, Pose] = {}
        self._islands: dict[str, int] = {}
        self._ever_heard: set[str] = set()
        self._ghosts: dict[str, tuple[int, CellView, Port]] = {}
        self._doubts: dict[_Doubt, dict[CellView, _Since] | None] = {}
        """When each witness first said it; None once it is a finding."""

    def ghosts(self) -> list[Ghost]:
        found = []
        for cell_id, (island, view, port) in self._ghosts.items():
            pose, report = self._poses[cell_id], view.report
            program_id = view.status.ports[port].program_id
            used = report and report.ports[port]
            heard = used and used.cell_id == cell_id and program_id == view.status.program_id
            state = report.inputs[1 + port] if report and heard else None
            found.append(Ghost(cell_id, (pose.x, pose.y), pose.turn, island, program_id, state))
        return found

    def tick(self, time_s: float) -> None:
        for doubt, since in self._doubts.items():
            if since is not None and self._lasted(doubt, since):
                self._raise(doubt, time_s)

    def finish(self, time_s: float) -> None:
        """A run too short for doubts to ripen must not pass on the wrong layout."""
        for doubt, since in self._doubts.items():
            if since is not None and not (doubt.cell or doubt.unheard):
                self._raise(doubt, time_s)
        for cell_id, message in self._absent.items():
            self._raise(_Doubt(FindingKind.SILENT, message, None, None, (), None, cell_id), time_s)

    def unsettled(self, is_silent: Callable[[CellView], bool]) -> Iterator[Uncertainty]:
        """The doubts that time would settle."""
        for doubt, since in self._doubts.items():
            cell_id = doubt.cell.id if doubt.cell else doubt.unheard
            if since is not None and cell_id and not any(map(is_silent, doubt.witnesses)):
                message = f"a doubt had only just arisen ({doubt.message})"
                yield unsettled(doubt.kind, message, cell_id, doubt.port)

    def uncertainties(self) -> Iterator[Uncertainty]:
        if self._needs_declaring(pieces := self._undeclared_pieces()):
            yield Uncertainty(Cause.PIECES, _PIECES.format(len(pieces)), might_be=FindingKind.LINK)
        for cell_id in self._declarations.places if self._settings.moving else ():
            beside = self._declarations.beside(cell_id)
            if cell_id not in self._ever_heard and any(map(self._cells.present, beside)):
                message = "it was never heard, so it may have been lifted or be dead"
                yield Uncertainty(Cause.AWAY, message, cell_id, might_be=FindingKind.SILENT)

    def excuses(self) -> Iterator[Excuse]:
        if len(pieces := self._undeclared_pieces()) > 1 and not self._needs_declaring(pieces):
            yield Excuse(ExcuseKind.PIECES, _PIECES.format(len(pieces)))

    def _needs_declaring(self, pieces: list[list[CellView]]) -> bool:
        """Single tiles lie on a tray, and pieces that each have a host lie on several tables."""
        hosts = {piece[0].cable.rpartition("/")[0] for piece in pieces}
        return len(hosts) < len(pieces) < sum(map(len, pieces)) and not self._settings.moving

    def _undeclared_pieces(self) -> list[list[CellView]]:
        views = [view for view in self._cells.by_id.values() if view.present]
        is_known = all(view.id in self._declarations.places for view in views)
        if self._expect or (is_known and not self._settings.moving):
            return []
        pieces: dict[int, list[CellView]] = {}
        for view in views:
            pieces.setdefault(view.island, []).append(view)
        return list(pieces.values())

    def _lasted(self, doubt: _Doubt, since: Mapping[CellView, _Since]) -> bool:
        for view, (start_s, start_us) in since.items():
            if view.gateway and view.heard_s < start_s + _DOUBT_US / 1e6:
                return False
            late_us = _RELAYED_US + 1e6 * view.interval_s / 4 if view.gateway else 0
            if view.watched_us - start_us < _DOUBT_US + late_us:
                return False
        if doubt.live_port is None:
            return bool(doubt.witnesses)
        view, port = doubt.live_port
        return view.status.ports[port].age_ms < 2 * KEEPALIVE_MS

    def _raise(self, doubt: _Doubt, time_s: float) -> None:
        self._doubts[doubt] = None
        if doubt.unheard and self._log.has(doubt.unheard, None, doubt.kind):
            return
        if doubt.cell:
            finding = doubt.cell.finding(doubt.kind, doubt.message, time_s, doubt.port)
        else:
            finding = Finding(
                kind=doubt.kind, message=doubt.message, time_s=time_s, cell=doubt.unheard
            )
        self._log.add("map", finding)

    def survey(self) -> list[Place]:
        """Draw the map anew. Returns where the cells lie on it."""
        cells = {i: view for i, view in self._cells.by_id.items() if view.present}
        heard = {
            (view.id, PORTS[port]): peer
            for view in cells.values()
            for port, peer in enumerate(view.status.ports)
            if peer.cell_id
        }
        links: dict[End, End] = {}
        for near, peer in heard.items():
            far = _far_end(peer)
            agreed = far[0] not in cells or _hears(heard, far, near)
            # A ghost that has just been moved can seem to have two cells on one port.
            if agreed and far[0] != near[0] and far not in links:
                links[near], links[far] = far, near
        wiring = embed(cells.keys() | {cell for cell, _ in links}, links)
        fitted = self._expect and fit(wiring.islands, self._expect)
        declared = self._declared_poses(cells)
        self.attendance = taken = self._take_attendance(wiring.islands, bool(fitted), declared)
        laid = taken.poses if taken.fits or not fitted else fitted
        places = self._place(wiring.islands, cells, {**(laid or fitted or {}), **declared}, links)
        self._note_absent()

        doubts = [
            *_link_doubts(cells, heard),
            *_turn_doubts(places),
            *_grid_doubts(cells, heard, wiring.islands, wiring.misfits),
        ]
        if not self._settings.moving:
            doubts += self._declared_doubts(cells, heard, declared)
        if not (self._settings.relay and self._ghosts):  # Or the relay may yet find more.
            everyone = tuple(cells.values())
            doubts += (
                _Doubt(FindingKind.SILENT, message, None, None, everyone, unheard=cell_id)
                for cell_id, message in self._absent.items()
            )
        if taken.as_written and not (fitted or self._settings.moving):
            doubts += self._parted_doubts(cells, heard, wiring.islands)
        is_explained = taken.fits and any(gap.cell in self._absent for gap in taken.gaps)
        if self._expect and not fitted and not is_explained:
            sizes = " + ".join(str(len(island)) for island in wiring.islands) or "0"
            message = f"the {sizes} cells are not wired as the {len(self._expect)} expected"
            if empty := ["{},{}".format(*gap.position) for gap in taken.gaps if gap.position]:
                more = " and elsewhere" * (len(empty) > _GAPS_NAMED)
                message += f": no tile is heard at {'; '.join(empty[:_GAPS_NAMED])}{more}"
            doubts.append(_Doubt(FindingKind.WIRING, message, None, None, tuple(cells.values())))
        moved_s = max(self._declarations.moved_s.values(), default=0.0)
        self._doubts = {doubt: self._dated(doubt, moved_s) for doubt in doubts}
        return places

    def _dated(self, doubt: _Doubt, moved_s: float) -> dict[CellView, _Since] | None:
        """What a witness said before the last move is no evidence, however late it arrives."""
        if (known := self._doubts.get(doubt, {})) is None:
            return None
        if doubt.live_port:
            # Lifting a tile and putting it back raise the same doubt, with no status in between.
            own_s = max(self._declarations.moved_s.get(v.id, 0.0) for v in doubt.witnesses)
            known = {view: since for view, since in known.items() if since.time_s >= own_s}
        latest_s = max([moved_s, *(view.heard_s for view in doubt.witnesses)])
        return {v: known.get(v) or _Since(latest_s, v.watched_us) for v in doubt.witnesses}

    def _take_attendance(self, islands: list[Island], fitted: bool, declared: Island) -> Attendance:
        """Where tiles are declared to lie, that is the map, and it shows its own gaps."""
        tiles = self._settings.tiles
        if declared:
            return Attendance(gaps=attendance.take(islands, None, tiles).gaps if tiles else ())
        if tiles or (self._shape and not fitted):
            return attendance.take(islands, self._shape, tiles)
        return Attendance()

    def _note_absent(self) -> None:
        # A neighbour goes on naming a tile that has just died, so in a check that is not enough.
        known = self._cells.by_id if self._settings.departures_are_faults else self._ever_heard
        absent = {
            gap.cell: self.attendance.explain(gap)
            for gap in self.attendance.gaps
            if gap.cell and gap.cell not in known
        }
        if self._settings.departures_are_faults:
            how = "the relay does not reach it" if self._settings.relay else "has no cable"
            for cell_id in self._ghosts.keys() & self._settings.tiles.keys():
                if cell_id not in self._cells.by_id:
                    absent[cell_id] = f"is heard by its neighbour, but {how}, and is not checked"
        for cell_id in self._absent.keys() - absent.keys() if self._settings.moving else ():
            self._log.withdraw("map", FindingKind.SILENT, cell_id)  # A hand has brought it.
        self._absent = dict(sorted(absent.items()))

    def _parted_doubts(
        self, cells: Mapping[str, CellView], heard: Mapping[End, Peer], islands: list[Island]
    ) -> Iterator[_Doubt]:
        """Pieces that should touch. A single tile is left out, since its turn is unknown."""
        poses, tiles = self.attendance.poses, self._settings.tiles
        for (cell_id, port), (other, _) in touching(poses, but=heard).items():
            view, island = cells.get(cell_id), self._islands[cell_id]
            is_single = any(len(each) == 1 and cell_id in each for each in islands)
            if view and other in tiles and island != self._islands[other] and not is_single:
                yield _Doubt(FindingKind.LINK, _DEAF.format(other), view, port, (view,))

    def _declared_poses(self, cells: Mapping[str, CellView]) -> Island:
        """With the turn that the test controls add."""
        poses = dict(self._declarations.places)
        for cell_id, view in cells.items():
            if (remap := view.status.controls.turn) and (pose := poses.get(cell_id)):
                poses[cell_id] = replace(pose, turn=(pose.turn + remap) % 4)
        return poses

    def _declared_doubts(
        self, cells: Mapping[str, CellView], heard: Mapping[End, Peer], declared: Island
    ) -> Iterator[_Doubt]:
        """Tiles that are known to touch, and that the links alone do not show to."""
        for (cell_id, port), far in touching(declared, but=heard).items():
            view, other = cells.get(cell_id), self._cells.by_id.get(far[0])
            if view is None or far in heard or port in view.status.controls.mute:
                continue
            if other is None and far[0] not in self._ghosts:
                message = (
                    "lies on the table, but is not heard: it has stopped, or its links are dead"
                )
                yield _Doubt(FindingKind.SILENT, message, None, None, (view,), unheard=far[0])
            elif other is None:
                message = f"touches cell {far[0]}, but does not hear it"
                yield _Doubt(FindingKind.LINK, message, view, port, (view,))
            elif other.present and self._islands[cell_id] != self._islands[other.id]:
                if far[1] in other.status.controls.mute:
                    continue
                yield _Doubt(FindingKind.LINK, _DEAF.format(other.id), view, port, (view, other))

    def _place(
        self,
        islands: list[Island],
        cells: Mapping[str, CellView],
        anchors: Mapping[str, Pose],
        links: Mapping[End, End],
    ) -> list[Place]:
        """Put islands where their anchors are, and the rest side by side, turned as before."""
        islands = sorted(islands, key=len, reverse=True)
        placed = [anchored(island, anchors) for island in islands]
        right = max((p.x + 2 for island in placed if island for p in island.values()), default=0)
        poses: dict[str, Pose] = {}
        places = []
        self._ghosts, self._islands = {}, {}
        for number, (island, laid) in enumerate(zip(islands, placed, strict=True)):
            if laid is None:
                laid = cornered(anchored(island, self._poses) or island, right)
                right = max(pose.x for pose in laid.values()) + 2
            poses.update(laid)
            for cell_id, pose in laid.items():
                self._islands[cell_id] = number
                if view := cells.get(cell_id):
                    places.append(Place(view, pose, number))
                else:
                    near, port = next(links[cell_id, p] for p in PORTS if (cell_id, p) in links)
                    self._ghosts[cell_id] = (number, cells[near], port)
        self._poses = poses
        self._ever_heard.update(poses)
        return places


def _far_end(peer: Peer) -> End:
    return peer.cell_id or "", peer.port


def _hears(heard: Mapping[End, Peer], listener: End, speaker: End) -> bool:
    return listener in heard and _far_end(heard[listener]) == speaker


def _link_doubts(cells: Mapping[str, CellView], heard: Mapping[End, Peer]) -> Iterator[_Doubt]:
    for (cell_id, port), peer in heard.items():
        view, other = cells[cell_id], cells.get(peer.cell_id or "")
        live = (view, port)
        if other is view:
            message = "hears its own ID: a loop-back, or a neighbour with the same ID"
            yield _Doubt(FindingKind.WIRING, message, view, port, (view,), live)
            continue
        if other and not _hears(heard, _far_end(peer), (cell_id, port)):
            if _far_end(peer) in heard:
                kind, what = FindingKind.WIRING, "hears another port than"
            else:
                kind, what = FindingKind.LINK, "goes one way only: it hears nothing from"
            message = f"{what} port {port.name} of cell {cell_id}, which hears it"
            yield _Doubt(kind, message, other, peer.port, (view, other), live)
        own = view.status.program_id
        if own and peer.program_id != own and not view.status.paused:
            theirs = f"program {peer.program_id:08X}" if peer.program_id else "no program"
            if other and other.status.program_id == own:
                message = f"hears {theirs} from cell {other.id}, which runs {own:08X}: a slow link"
                yield _Doubt(FindingKind.LINK, message, view, port, (view, other), live)
            else:
                message = f"runs program {own:08X}, but its neighbour {peer.cell_id} runs {theirs}"
                yield _Doubt(FindingKind.PROGRAM, message, view, port, (view,), live)


def _turn_doubts(places: list[Place]) -> Iterator[_Doubt]:
    """The tiles whose program needs them upright, and that lie otherwise than most around them."""
    islands: dict[int, list[Place]] = {}
    for place in places:
        if place.view.program and place.view.program.upright:
            islands.setdefault(place.island, []).append(place)
    for island in islands.values():
        up = statistics.mode(sorted(place.pose.turn for place in island))
        for view, pose, _ in island:
            if view.program and (quarters := (up - pose.turn) % 4):
                message = (
                    f"does not lie upright like most tiles, as program {view.program.name} "
                    f"needs; turn it {_TURNS[quarters]}"
                )
                yield _Doubt(FindingKind.WIRING, message, view, None, (view,))


def _grid_doubts(
    cells: Mapping[str, CellView],
    heard: Mapping[End, Peer],
    islands: list[Island],
    misfits: list[End],
) -> Iterator[_Doubt]:
    for island in islands:
        members = tuple(cells[cell_id] for cell_id in sorted(island) if cell_id in cells)
        if wrong := [end for end in misfits if end[0] in island]:
            cell_id, port = next((end for end in wrong if end[0] in cells), (members[0].id, None))
            message = "the links here fit no flat grid"
            yield _Doubt(FindingKind.WIRING, message, cells[cell_id], port, members)
            continue
        for near, far in touching(island, but=heard).items():
            if far in heard or near[0] not in cells or far[0] not in cells:
                continue
            if not any(port in cells[cell].status.controls.mute for cell, port in (near, far)):
                yield _Doubt(
                    FindingKind.LINK, _DEAF.format(far[0]), cells[near[0]], near[1], members
                )
