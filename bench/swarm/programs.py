"""Moving programs to cells, and back."""

import struct
from collections.abc import Collection, Sequence
from typing import NamedTuple

from bench.check import CellView
from bench.errors import BenchError, CellError
from bench.events import Notice
from bench.program import Program, shipped_names
from bench.protocol import commands, relay
from bench.swarm.session import Session

_READ_HEAD = struct.Struct("<II")
# A cell passes a piece on once it has all of it, so short ones cross many hops sooner.
_PIECE_BYTES = 256
_FORWARD_BYTES = 1100
_FLOODS = 3
_MAX_PROGRAM_BYTES = 128 * 1024


def load(session: Session, views: Sequence[CellView], program: Program, store: bool) -> None:
    """Every cell has the bytes, and has stopped, before any changes over."""
    session.add_program(program)
    lacking = flood(session, [view for view in views if view.gateway], program)
    if lacking:
        first, *_ = lacking.values()
        named = ", ".join(view.id for view in lacking)
        raise CellError(
            f"no cell was changed, because {program.name} did not reach {named}: {first}"
        )
    session.tell([view for view in views if not view.gateway], *commands.load(program.data))
    session.tell(views, commands.pause(True))
    # The farthest first, since a cell that writes its flash passes nothing on.
    views = sorted(views, key=lambda view: -view.hops)
    session.tell(views, commands.commit(program.id, store=store, paused=True))


class Stored(NamedTuple):
    """`ready` are the cells that had all the bytes, and were told to change over."""

    ready: list[CellView]
    errors: dict[CellView, CellError]


def store_each(session: Session, views: Sequence[CellView], program: Program) -> Stored:
    session.add_program(program)
    errors = flood(session, [view for view in views if view.gateway], program)
    pieces = commands.load(program.data)
    errors |= session.attempt({view: pieces for view in views if not view.gateway})[1]
    ready = sorted((view for view in views if view not in errors), key=lambda view: -view.hops)
    commit = [commands.commit(program.id, store=True, paused=False)]
    return Stored(ready, errors | session.attempt(dict.fromkeys(ready, commit))[1])


def flood(
    session: Session, views: Sequence[CellView], program: Program
) -> dict[CellView, CellError]:
    """Put a program in the spare bank of relayed cells, all at once. Returns those that lack it."""
    pieces = commands.load(program.data, _PIECE_BYTES)
    parcels = [relay.pack_down(relay.EVERY_CELL, piece, 0, quiet=True) for piece in pieces]
    lacking: dict[CellView, CellError] = {}
    for _ in range(_FLOODS):
        gateways = dict.fromkeys(view.gateway for view in views if view.gateway)
        session.attempt({gateway: relay.forward(parcels, _FORWARD_BYTES) for gateway in gateways})
        for view in views:
            lacking.pop(view, None)
        lacking |= session.attempt({view: [commands.check_load(program.id)] for view in views})[1]
        # A new flood starts every cell afresh, so all are asked again.
        if not any(view.present for view in lacking):
            break
    return lacking


def read_back(session: Session, view: CellView) -> Program:
    data, size = b"", 1
    while len(data) < size:
        answer = session.ask(view, commands.read(len(data)))
        if len(answer) <= _READ_HEAD.size or len(data) > _MAX_PROGRAM_BYTES:
            raise CellError(f"cell {view.id} does not give its program back whole")
        _, size = _READ_HEAD.unpack_from(answer)
        data += answer[_READ_HEAD.size :]
    try:
        return Program.from_bytes(data, f"the program in cell {view.id}")
    except BenchError as error:
        raise CellError(str(error)) from None


class Fetcher:
    """Gets the checker the programs that it lacks, asking each cell only once for each."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._tried: set[tuple[CellView, int, bool]] = set()

    def fetch(self, views: Sequence[CellView], leased: Collection[str]) -> None:
        session = self._session
        for view in sorted(views, key=lambda view: view.hops):
            wanted, ours = view.status.program_id, view.cable in leased
            if not wanted or view.program or (view, wanted, ours) in self._tried:
                continue
            self._tried.add((view, wanted, ours))
            try:
                # A cell that is only watched takes no commands, but may run a shipped program.
                found = [read_back(session, view)] if ours else map(Program.load, shipped_names())
            except CellError as error:
                session.feed([Notice(session.rig.now(), str(error))])
                if not view.present:
                    self._tried.remove((view, wanted, ours))  # It may come back.
                continue
            for program in found:
                if program.id == wanted:
                    session.add_program(program)
