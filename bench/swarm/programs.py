"""Moving programs to cells, and back."""

import struct
from collections.abc import Collection, Sequence

from bench.check import CellView
from bench.errors import BenchError, CellError, UnsupportedError
from bench.events import Notice
from bench.program import Program, shipped_names
from bench.protocol import Ability, commands
from bench.swarm.session import Session

_READ_HEAD = struct.Struct("<II")
_MAX_PROGRAM_BYTES = 128 * 1024


def load(session: Session, views: Sequence[CellView], program: Program, store: bool) -> None:
    """Every cell has the bytes, and has stopped, before any changes over."""
    old = [view for view in views if Ability.SENSE not in view.status.abilities]
    if old and program.version > 1:
        others = f" and {len(old) - 1} more" if len(old) > 1 else ""
        raise UnsupportedError(
            f"{program.name!r} needs {', '.join(program.needs) or 'version 2 of the format'}, "
            f"which the firmware of cell {old[0].id}{others} lacks; flash a newer one"
        )
    session.add_program(program)
    session.tell(views, *commands.load(program.data), commands.pause(True))
    session.tell(views, commands.commit(program.id, store=store, paused=True))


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
        for view in views:
            wanted, ours = view.status.program_id, view.address in leased
            if not wanted or view.program or (view, wanted, ours) in self._tried:
                continue
            self._tried.add((view, wanted, ours))
            try:
                # A cell that is only watched takes no commands, but may run a shipped program.
                found = [read_back(session, view)] if ours else map(Program.load, shipped_names())
            except CellError as error:
                session.feed([Notice(session.rig.now(), str(error))])
                continue
            for program in found:
                if program.id == wanted:
                    session.add_program(program)
