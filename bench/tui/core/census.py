"""Who is there, how each is doing, and which links join them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from bench.check import CellView, Checker, Finding, FindingKind
from bench.layout import Port, Pose
from bench.protocol.messages import PEER_DTYPE
from bench.text import printable
from bench.tui.core.snapshot import Census, Health, Link, LinkHealth, Member, Place

_ON_LINKS = (FindingKind.LINK, FindingKind.WIRING)
_OUT_OF_REACH = "No row of tiles leads from it to a cable."
_RATE_WINDOW_US = 2_000_000


@dataclass(frozen=True)
class Ownership:
    """What the rig says about the cells. The mappings are by address, unless they say otherwise."""

    ours: frozenset[str] = frozenset()
    holders: Mapping[str, str] = field(default_factory=dict)
    problems: Mapping[str, str] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)
    """By cell ID."""
    boards: tuple[Member, ...] = ()
    table: Mapping[str, Pose] | None = None
    """Where every tile lies, by cell ID, while the cells are still finding that out."""
    tiles: Mapping[str, Pose] = field(default_factory=dict)
    """Emulated tiles that must stay on the map even if no cable reaches them, by cell ID."""


class CensusTaker:
    def __init__(self, checker: Checker) -> None:
        self._checker = checker
        self._rates: dict[CellView, tuple[int, int, float | None]] = {}
        """The cell's time and update count when its window began, and the last window's rate."""
        self._links: tuple[Link, ...] = ()
        self._links_of: tuple[object, ...] = ()

    def take(self, findings: Sequence[Finding], ownership: Ownership) -> Census:
        checker = self._checker
        counts = Counter(finding.cell for finding in findings)
        cells = checker.cells
        views = [view for view in cells if view.present]
        members = {v.id: self._cell(v, counts[v.id], ownership) for v in views}
        for view in _with_spoiled_frames(views):
            shares = tuple((k.port, k.share) for k in checker.links_of(view) if k.failed)
            members[view.id] = replace(members[view.id], failing=shares)
        # A port may have served several cells; the one that is leased is the last.
        lent = {v.address: v for v in sorted(cells, key=lambda v: v.slot) if not v.present}
        for address in ownership.holders.keys() & lent.keys() - {v.address for v in views}:
            view = lent[address]
            members[view.id] = self._cell(view, counts[view.id], ownership)
        for ghost in checker.ghosts:
            pose = Pose(*ghost.position, ghost.turn)
            name, program = ownership.names.get(ghost.id, ""), self._program(ghost.program_id)
            heard = () if ghost.state is None else tuple(ghost.state.tolist())
            unseen = Member(ghost.id, Health.GHOST, name, program=program, heard=heard)
            members[ghost.id] = replace(members.get(ghost.id, unseen), pose=pose)
        for cell_id in ownership.tiles.keys() - members.keys():
            name, pose = ownership.names.get(cell_id, ""), ownership.tiles[cell_id]
            members[cell_id] = Member(cell_id, Health.GHOST, name, pose, note=_OUT_OF_REACH)
        if (table := ownership.table) is not None:
            members = {i: replace(m, pose=table[i]) for i, m in members.items() if i in table}
        placed = sorted(members.values(), key=lambda m: (m.pose.y, m.pose.x) if m.pose else (0, 0))
        programs = Counter(member.program for member in placed if member.program)
        blamed = {(f.cell, f.port) for f in findings if f.kind in _ON_LINKS}
        failing = {(member.id, port) for member in placed for port, _ in member.failing}
        if self._links_of != (basis := (checker.changes, blamed, failing)):
            self._links_of, self._links = basis, tuple(_links(views, blamed, failing))
        links = self._links if table is None else _still_touching(self._links, table)
        return Census(
            (*placed, *_strangers(ownership, {member.address for member in placed})),
            links,
            len({view.island for view in views}),
            tuple(name for name, _ in programs.most_common()),
        )

    def _cell(self, view: CellView, findings: int, ownership: Ownership) -> Member:
        status, firmware, totals = view.status, view.firmware, view.totals
        holder = ownership.holders.get(view.cable)
        silent = view.present and self._checker.is_missing(view)
        conditions = (
            (Health.SILENT, silent),
            (Health.FAULTY, findings and view.present),
            (Health.LEASED, holder),
            (Health.BLANK, not status.program_id),
            (Health.PAUSED, status.paused),
        )
        return Member(
            view.id,
            next((health for health, holds in conditions if holds), Health.OK),
            ownership.names.get(view.id, ""),
            view.pose,
            view.address,
            firmware=printable(f"{firmware.version} {firmware.build_id}") if firmware else "",
            program=self._program(status.program_id),
            rate_hz=0.0 if silent or status.paused or not view.present else self._rate(view),
            totals=totals,
            note=holder or ("switched off: it lies upside down" if status.powering_off else ""),
            ours=view.present and view.cable in ownership.ours,
            paused=status.paused,
            hops=view.hops,
            onwards=None if view.parent is None else view.pose.beyond(view.parent),
        )

    def _program(self, program_id: int) -> str:
        program = self._checker.programs.get(program_id)
        return printable(program.name) if program else f"{program_id:08X}" if program_id else ""

    def _rate(self, view: CellView) -> float:
        now_us, total = view.status.time_us, view.status.total
        since_us, before, rate = self._rates.setdefault(view, (now_us, total, None))
        fresh = 1e6 * (total - before) / (now_us - since_us) if now_us > since_us else 0.0
        if total < before or now_us < since_us:
            del self._rates[view]
            return 0.0
        if now_us - since_us >= _RATE_WINDOW_US:
            self._rates[view] = (now_us, total, fresh)
            return fresh
        return fresh if rate is None else rate


def _with_spoiled_frames(views: Sequence[CellView]) -> Iterator[CellView]:
    """In bulk, since asking a thousand cells for their links would double a census's time."""
    peers = np.frombuffer(b"".join(view.status.packed_peers for view in views), PEER_DTYPE)
    return compress(views, (peers["bad"] | peers["missed"]).reshape(-1, len(Port)).any(axis=1))


def _links(
    views: Sequence[CellView],
    blamed: set[tuple[str | None, Port | None]],
    failing: set[tuple[str, Port]],
) -> Iterator[Link]:
    tethered = {view.id for view in views}
    worst: dict[tuple[Place, bool], LinkHealth] = {}
    for view in views:
        heard = view.neighbours
        for port in Port:
            if (view.id, port) in blamed:
                health = LinkHealth.FAULTY
            elif port in heard and (view.id, port) in failing:
                health = LinkHealth.MARGINAL
            elif port in heard:
                health = LinkHealth.OK if heard[port] in tethered else LinkHealth.UNCHECKED
            else:
                continue
            near, far = view.position, view.pose.beyond(port)
            key = min(near, far), near[1] == far[1]
            worst[key] = max(health, worst.get(key, health))
    return (Link(*key, health) for key, health in worst.items())


def _still_touching(links: Sequence[Link], table: Mapping[str, Pose]) -> tuple[Link, ...]:
    taken = {(pose.x, pose.y) for pose in table.values()}
    return tuple(link for link in links if taken.issuperset(link.ends))


def _strangers(ownership: Ownership, known: set[str]) -> Iterator[Member]:
    """What is plugged in but has never spoken to us."""
    notes = {Health.LEASED: ownership.holders, Health.UNUSABLE: ownership.problems}
    for health, by_address in notes.items():
        for address in sorted(by_address.keys() - known):
            name = ownership.names.get(address, "")
            yield Member(address, health, name, address=address, note=by_address[address])
    yield from (board for board in ownership.boards if board.address not in known)
