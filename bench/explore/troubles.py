"""What was wrong with the world during a run, who may be blamed for it, and what had to be found.

All of it is read from the world's moments. docs/exploring.md gives the rules and their reasons.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bench.check import Finding, FindingKind
from bench.explore.play import Moment, Run, Tiles
from bench.explore.table import COMMANDS, MOVES, Hands
from bench.layout import Port
from bench.protocol import FaultKind
from bench.protocol.link import KEEPALIVE_MS
from bench.rigs.emulator.truth import Contact

LASTING_S = 2.5
"""A fault that is in sight for this long must be found."""
# How long evidence may take through the relay, so how long its way must stay open.
_TELLING_S = 7.0
_FLAP_S = 2.0
_INCIDENTS = 6
_DELAY_PERIODS = 12
# A dead time that is longer than this empties the port.
_PARTING_S = 0.6
_BREAK_KINDS = (FindingKind.LINK, FindingKind.SILENT, FindingKind.WIRING)
_UPSET_KINDS = (FindingKind.PROGRAM, FindingKind.COMPUTE, FindingKind.DISPLAY)

HOST = "host"
"""The witness of what shows on a cable."""

End = tuple[str, Port]


class Blame(NamedTuple):
    """A kind of finding at a cell. With a port, a finding at its other ports is not meant."""

    kind: FindingKind
    cell: str | None
    port: Port | None = None

    def fits(self, finding: Finding) -> bool:
        ports_agree = None in (self.port, finding.port) or self.port == finding.port
        return (self.kind, self.cell) == (finding.kind, finding.cell) and ports_agree


@dataclass(frozen=True)
class Trouble:
    """Equal from moment to moment while it lasts."""

    what: str
    cell: str
    port: Port | None
    blames: frozenset[Blame] = field(compare=False)
    """A finding that fits one of these has found it."""
    witnesses: frozenset[str] = field(compare=False)
    """It is in sight while one of these has a sound way to a cable."""
    lasting_s: float = field(default=LASTING_S, compare=False)
    breaks: bool = field(default=False, compare=False)
    """Whether it can keep one tile from hearing another."""


def is_overflow(finding: Finding) -> bool:
    """Whether it says that a state is no longer finite."""
    return finding.kind is FindingKind.PROGRAM and finding.channel is not None


def reach(tiles: Tiles, starts: Iterable[str], *, sound: bool = True) -> set[str]:
    """The tiles that are joined to these: by working tiles and faultless links, or else at all."""
    found = {i for i in starts if not sound or tiles[i].works}
    waiting = list(found)
    while waiting:
        for contact in tiles[waiting.pop()].contacts.values():
            other = contact.neighbour
            if other not in found and (not sound or _is_sound(tiles, contact)):
                found.add(other)
                waiting.append(other)
    return found


def _is_sound(tiles: Tiles, contact: Contact) -> bool:
    other = tiles[contact.neighbour]
    return other.works and not contact.faults and not other.contacts[contact.facing].faults


class History:
    """The troubles of one run. Its lists have an item for each of the run's moments."""

    def __init__(self, run: Run) -> None:
        assert run.closed
        self.moments = run.moments
        self.relayed = run.table.cables is not None
        self._hands = run.table.hands
        self._periods_s = {r.program.id: r.program.period_ms / 1000 for r in run.table.recipes}
        self._ever_cabled = {i for m in run.moments for i, tile in m.tiles.items() if tile.cabled}
        self.reached = [self._reached(moment.tiles) for moment in run.moments]
        """The tiles that have a sound way to a cable."""
        self._ever_relayed = {
            cell
            for tiles in (moment.tiles for moment in run.moments if self.relayed)
            for cell in reach(tiles, [i for i in tiles if tiles[i].cabled], sound=False)
            if not tiles[cell].cabled
        }
        self.troubles: list[set[Trouble]] = []
        self._heard: set[tuple[End, End]] = set()
        self._seen: set[str] = set()
        self._marks: set[Trouble] = set()
        self._blames: set[Blame] = set()
        for at in range(len(run.moments)):
            self._take_in(at)
        # A tile that was restarting at the last step has only since begun its stored program.
        self.late = set(self._mixed_programs(run.closed.tiles))
        self._blames.update(*(trouble.blames for trouble in self.late))

    @property
    def is_healthy(self) -> bool:
        return not any(self.troubles) and not self.late

    def explains(self, finding: Finding) -> bool:
        if is_overflow(finding):
            # A state that an upset has made infinite spreads to every tile.
            return any(trouble.what == "upset" for now in self.troubles for trouble in now)
        return any(blame.fits(finding) for blame in self._blames)

    def due(self) -> list[Trouble]:
        """The troubles that were in sight for long enough, in a fixed order."""
        found = {t: t for at, now in enumerate(self.troubles) for t in now if self._is_due(t, at)}
        return sorted(found.values(), key=lambda t: (t.what, t.cell, t.port or 0))

    def _is_due(self, trouble: Trouble, first: int) -> bool:
        """Whether it lasted from this moment on, and its evidence could then get out."""
        start_s = self.moments[first].time_s
        has_lasted = False
        for at in range(first, len(self.moments)):
            moment, passed_s = self.moments[at], self.moments[at].time_s - start_s
            if HOST not in trouble.witnesses and not trouble.witnesses & self.reached[at]:
                return False
            if at > first and not has_lasted:
                # Time that a command took does not count, since the cells may have been paused.
                in_sight = [each for each in self.troubles[at] if each.witnesses]
                if trouble not in in_sight or _disturbs(moment):
                    return False
                has_lasted = passed_s >= trouble.lasting_s
            if has_lasted and passed_s >= _TELLING_S:
                break
        return has_lasted

    def _reached(self, tiles: Tiles) -> set[str]:
        cabled = [i for i, tile in tiles.items() if tile.cabled]
        return reach(tiles, cabled) if self.relayed else {i for i in cabled if tiles[i].works}

    def _take_in(self, at: int) -> None:
        tiles, reached = self.moments[at].tiles, self.reached[at]
        if at == 0 or self.moments[at].time_s - self.moments[at - 1].time_s >= 1:
            self._seen |= reached
            self._heard |= {
                ends
                for ends in _links(tiles)
                if reached & {ends[0][0], ends[1][0]} and _is_sound_link(tiles, *ends)
            }
        if at:
            self._marks |= {*self._restarts(at), *self._undeclared_moves(at)}
        now = {
            *self._marks,
            *self._link_faults(tiles),
            *self._cell_faults(tiles),
            *self._mixed_programs(tiles),
        }
        self.troubles.append(now)
        self._blames.update(*(trouble.blames for trouble in now))
        if any(trouble.breaks for trouble in now):
            self._blames.add(Blame(FindingKind.WIRING, None))
            self._blames |= _break_blames((cell, None) for cell in self._cut_off(at, now))
        if self.relayed and any(trouble.what == "upset" for trouble in now):
            self._blames.add(Blame(FindingKind.COMPUTE, None))

    def _cut_off(self, at: int, troubles: set[Trouble]) -> set[str]:
        """The tiles that a trouble, rather than a declared move, has left without a sound way."""
        tiles = self.moments[at].tiles
        if not self.relayed:
            return set()
        restarted = {trouble.cell for trouble in troubles if trouble.what == "restart"}
        shaken = {i: t._replace(works=False) if i in restarted else t for i, t in tiles.items()}
        joined = reach(tiles, self._ever_cabled & tiles.keys(), sound=False)
        if self._hands is Hands.UNDECLARED and at:
            # A tile that is put elsewhere at once is out of the tree for a while too.
            moved = _rewired(self.moments[at - 1].tiles, tiles)
            shaken |= {i: tiles[i]._replace(works=False) for i in moved & tiles.keys()}
            joined = set(tiles)
        return joined - self._reached(shaken)

    def _link_faults(self, tiles: Tiles) -> Iterator[Trouble]:
        """One for each faulty link: its worst fault, which hides the others."""
        for ends in _links(tiles):
            struck = [(end, tiles[end[0]].contacts[end[1]].faults) for end in ends]
            if not any(faults for _, faults in struck):
                continue
            kind, end, rate = min(
                ((kind, end, rate) for end, faults in struck for kind, rate in faults.items()),
                key=lambda fault: _WORST_FIRST.index(fault[0]),
            )
            deaf = [e for e, faults in struck if _deafens(faults)]
            witnesses = {cell for cell, _ in ends}
            touch = ends[1][0] in reach(tiles, [ends[0][0]])
            was_heard = ends in self._heard and self._hands is not Hands.MOVING
            if kind is FaultKind.CUT or len(deaf) == 2:
                witnesses = witnesses if was_heard or touch else set()
            elif deaf and not was_heard:
                witnesses -= {deaf[0][0]}
            if self._hands is Hands.MOVING and any(FaultKind.FLAP in f for _, f in struck):
                witnesses = set()  # It hides any other fault of this link too.
            if not all(tiles[cell].works for cell, _ in ends):
                witnesses = set()
            if kind is FaultKind.DELAY and any(tiles[cell].paused for cell, _ in ends):
                witnesses = set()
            period_s = max(self._periods_s.get(tiles[cell].program_id, 0.0) for cell, _ in ends)
            lasting_s = _lasting_s(kind, rate, period_s)
            yield Trouble(kind, *end, _break_blames(ends), frozenset(witnesses), lasting_s, True)

    def _cell_faults(self, tiles: Tiles) -> Iterator[Trouble]:
        for cell, tile in tiles.items():
            itself = frozenset([cell])
            if tile.drift:
                yield Trouble("drift", cell, None, _at(cell, [FindingKind.TIMING]), itself)
            if tile.damaged:
                yield Trouble("upset", cell, None, _at(cell, _UPSET_KINDS), itself)
            if not tile.works:
                yield self._gone("stop", cell, tiles, self._witnesses_of_a_stop(cell, tiles))
            elif cell in self._ever_cabled and not tile.cabled:
                witnesses = frozenset(() if cell in self._ever_relayed else [HOST])
                yield Trouble("unplug", cell, None, _at(cell, _BREAK_KINDS), witnesses, breaks=True)

    def _witnesses_of_a_stop(self, cell: str, tiles: Tiles) -> Iterable[str]:
        if cell not in self._seen:
            return ()
        if tiles[cell].cabled:
            return [HOST]
        if self._hands is Hands.MOVING:
            return ()
        return (
            contact.neighbour
            for port, contact in tiles[cell].contacts.items()
            if _ends((cell, port), contact) in self._heard
        )

    def _restarts(self, at: int) -> Iterator[Trouble]:
        """A restart is over in a moment, but the cell can tell of it for ever after."""
        before, tiles = self.moments[at - 1].tiles, self.moments[at].tiles
        for cell in tiles.keys() & before.keys():
            if tiles[cell].boots != before[cell].boots and not tiles[cell].asked_to_restart:
                by_hand = self._hands is Hands.MOVING and not before[cell].works
                is_known = cell in self._seen and not by_hand
                yield self._gone("restart", cell, tiles, [cell] if is_known else [])

    def _undeclared_moves(self, at: int) -> Iterator[Trouble]:
        if self._hands is not Hands.UNDECLARED:
            return
        old, new = set(_links(self.moments[at - 1].tiles)), set(_links(self.moments[at].tiles))
        blames = _break_blames(end for ends in old ^ new for end in ends)
        for ends in old ^ new:
            # Only a link that stays away for long is sure to be missed.
            later = [m for m in self.moments[at:] if m.time_s < self.moments[at].time_s + LASTING_S]
            stays_away = not any(ends in _links(moment.tiles) for moment in later)
            is_sure = (
                stays_away
                and ends in self._heard
                and _is_sound_link(self.moments[at - 1].tiles, *ends)
            )
            witnesses = frozenset(cell for cell, _ in ends if is_sure)
            yield Trouble(f"move {at}", *ends[0], blames, witnesses, breaks=True)

    def _mixed_programs(self, tiles: Tiles) -> Iterator[Trouble]:
        for ends in _links(tiles):
            cells = [cell for cell, _ in ends]
            if len({tiles[cell].program_id for cell in cells} - {0}) > 1:
                blames = frozenset(Blame(FindingKind.PROGRAM, *end) for end in ends)
                witnesses = frozenset(cells if _is_sound_link(tiles, *ends) else ())
                yield Trouble("different programs", *ends[0], blames, witnesses)

    def _gone(self, what: str, cell: str, tiles: Tiles, witnesses: Iterable[str]) -> Trouble:
        facing = [(contact.neighbour, contact.facing) for contact in tiles[cell].contacts.values()]
        blames = _at(cell, _BREAK_KINDS) | {Blame(FindingKind.LINK, *end) for end in facing}
        return Trouble(what, cell, None, blames, frozenset(witnesses), breaks=True)


_WORST_FIRST = tuple(map(FaultKind, ("cut", "oneway", "flap", "delay", "drop", "noise")))


def _lasting_s(kind: FaultKind, rate: float, period_s: float) -> float:
    if kind is FaultKind.FLAP:
        return LASTING_S + _FLAP_S * (1 if rate * _FLAP_S > _PARTING_S else _INCIDENTS)
    if kind is FaultKind.DELAY:
        return max(LASTING_S, _DELAY_PERIODS * period_s)
    return max(LASTING_S, _INCIDENTS * KEEPALIVE_MS / 1000 / rate)


def _deafens(faults: Iterable[FaultKind]) -> bool:
    return FaultKind.ONEWAY in faults


def _disturbs(moment: Moment) -> bool:
    step = moment.step
    return bool(step and (step.action in MOVES or step.action in COMMANDS))


def _at(cell: str, kinds: Sequence[FindingKind]) -> frozenset[Blame]:
    return frozenset(Blame(kind, cell) for kind in kinds)


def _break_blames(ends: Iterable[tuple[str, Port | None]]) -> frozenset[Blame]:
    return frozenset(Blame(kind, *end) for end in ends for kind in _BREAK_KINDS)


def _ends(end: End, contact: Contact) -> tuple[End, End]:
    other = (contact.neighbour, contact.facing)
    return (end, other) if end < other else (other, end)


def _links(tiles: Tiles) -> list[tuple[End, End]]:
    return [
        ((cell, port), (contact.neighbour, contact.facing))
        for cell, tile in tiles.items()
        for port, contact in tile.contacts.items()
        if cell < contact.neighbour
    ]


def _is_sound_link(tiles: Tiles, one: End, other: End) -> bool:
    return all(_is_sound(tiles, tiles[cell].contacts[port]) for cell, port in (one, other))


def _rewired(before: Tiles, after: Tiles) -> set[str]:
    return {cell for ends in set(_links(before)) ^ set(_links(after)) for cell, _ in ends}
