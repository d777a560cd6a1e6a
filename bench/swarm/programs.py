"""Moving programs to cells, and back."""

import struct
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from bench.check import CellView
from bench.check.relay.capacity import most_cells
from bench.errors import BenchError, CellError
from bench.events import Notice
from bench.program import Program, shipped_names
from bench.protocol import commands, relay
from bench.protocol.commands import Command
from bench.protocol.messages import Result
from bench.protocol.update import ImageRefusal
from bench.swarm import lockstep
from bench.swarm.session import RefusedError, Session
from bench.swarm.signer import Signer

_READ_HEAD = struct.Struct("<II")
# A cell passes a piece on once it has all of it, so short ones cross many hops sooner.
_PIECE_BYTES = 256
_FORWARD_BYTES = 1100
_FLOODS = 3
_LOADS_A_STEP = 4
# The longest wait for the next answer, while free links work off a backlog.
_BACKLOG_S = 10.0
_MAX_PROGRAM_BYTES = 128 * 1024


def load(session: Session, views: Sequence[CellView], program: Program, store: bool) -> None:
    """Every cell has stopped, and has the bytes, before any changes over."""
    signer = Signer(session)
    session.add_program(program)
    were_running = pause_each(session, views)
    try:
        if store and (refusals := signer.refusals(views)):
            raise CellError(f"no cell was changed, because {next(iter(refusals.values()))}")
        relayed = [view for view in views if view.gateway]
        if lacking := deliver(session, relayed, program.data, commands.check_load(program.id)):
            first, *_ = lacking.values()
            named = ", ".join(view.id for view in lacking)
            raise CellError(
                f"no cell was changed, because {program.name} did not reach {named}: {first}"
            )
        session.tell([view for view in views if not view.gateway], *commands.load(program.data))
        session.tell([view for view in views if not view.status.paused], commands.pause(True))
    except CellError:
        resume_each(session, were_running)
        raise
    commit = commands.commit(program.id, store=store, paused=True)
    if not store:
        session.tell(_farthest_first(views), commit)
    elif errors := signer.write(views, commit, program.data):
        raise next(iter(errors.values()))
    session.flush()


class Stored(NamedTuple):
    """`ready` are the cells that had all the bytes, and were told to change over."""

    ready: list[CellView]
    errors: dict[CellView, CellError]


def store_each(session: Session, views: Sequence[CellView], program: Program) -> Stored:
    session.add_program(program)
    were_running = pause_each(session, views)
    errors = deliver(session, views, program.data, commands.check_load(program.id))
    ready = _farthest_first(view for view in views if view not in errors)
    commit = commands.commit(program.id, store=True, paused=True)
    errors |= Signer(session).write(ready, commit, program.data)
    # Only now, since the new program may fill the links too.
    resume_each(session, [view for view in views if view in were_running or view not in errors])
    return Stored(ready, errors)


def set_paused(
    session: Session, views: Iterable[CellView], paused: bool
) -> dict[CellView, CellError]:
    """Returns the cells that have not obeyed."""
    # A running cell may fill its links, so that no command passes it.
    others = [view for view in views if view.status.paused != paused]
    others.sort(key=lambda view: view.hops, reverse=not paused)
    # Nor would an answer pass it, so such cells start in turns, each while its way is still free.
    programs = {view.program for view in others if view.gateway and view.program}
    in_turns = not paused and not all(map(most_cells, programs))
    errors: dict[CellView, CellError] = {}
    for _, together in groupby(others, lambda view: in_turns and view.hops):
        errors |= session.attempt({view: [commands.pause(paused)] for view in together})[1]

    # An answer queues behind all the journals that the full links have held up.
    def obeyed() -> list[CellView]:
        return [view for view in errors if view.gateway and view.status.paused == paused]

    while any(view.gateway for view in errors) and session.pump_until(obeyed, _BACKLOG_S):
        for view in obeyed():
            del errors[view]
    return errors


def pause_each(session: Session, views: Sequence[CellView]) -> list[CellView]:
    """Free the links, which the old program may fill. Returns the cells that were running."""
    running = [view for view in views if not view.status.paused]
    set_paused(session, running, True)
    return running


def resume_each(session: Session, views: Sequence[CellView]) -> None:
    lockstep.await_neighbours(session, views)
    present = _farthest_first(view for view in views if view.present)
    session.attempt({view: [commands.pause(False)] for view in present})


def _farthest_first(views: Iterable[CellView]) -> list[CellView]:
    """A cell that writes its flash, or fills its links, passes no command on."""
    return sorted(views, key=lambda view: -view.hops)


def deliver(
    session: Session,
    views: Sequence[CellView],
    data: bytes,
    check: Command,
    on_progress: Callable[[float], None] = lambda _: None,
) -> dict[CellView, CellError]:
    """Put bytes in the spare bank of all these cells at once. Returns those that fail the check."""
    pieces = commands.load(data)
    errors = session.attempt({view: [*pieces, check] for view in views if not view.gateway})[1]
    return errors | _flood(
        session, [view for view in views if view.gateway], data, check, on_progress
    )


def _flood(
    session: Session,
    views: Sequence[CellView],
    data: bytes,
    check: Command,
    on_progress: Callable[[float], None],
) -> dict[CellView, CellError]:
    pieces = commands.load(data, _PIECE_BYTES)
    parcels = [relay.pack_down(relay.EVERY_CELL, piece, 0, quiet=True) for piece in pieces]
    loads = relay.forward(parcels, _FORWARD_BYTES)
    lacking: dict[CellView, CellError] = {}
    for _ in range(_FLOODS):
        gateways = dict.fromkeys(view.gateway for view in views if view.gateway)
        for at in range(0, len(loads), _LOADS_A_STEP):
            on_progress(at / len(loads))
            session.attempt(dict.fromkeys(gateways, loads[at : at + _LOADS_A_STEP]))
        # A new flood starts every cell afresh, so all are asked again.
        lacking = session.attempt({view: [check] for view in views})[1]
        if not any(view.present and has_lost_bytes(lacking[view]) for view in lacking):
            break
    return lacking


def has_lost_bytes(error: CellError) -> bool:
    """Whether the cell's answer, or its silence, may mean only that the load has to be repeated."""
    if not isinstance(error, RefusedError):
        return True
    if error.result == Result.IMAGE_REFUSED:
        return error.detail <= ImageRefusal.DAMAGED
    return error.result in (Result.OUT_OF_ORDER, Result.REFUSED, Result.BAD_ARGUMENT)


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
