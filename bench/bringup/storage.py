"""The flash step, and leaving the cell with the programs that it had.

To test the flash, another program must be stored for a few seconds. Signals wait until the first is
back. Against a pulled cable or a killed process there is a copy on disk, which the next run stores.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from bench.bringup import samples
from bench.bringup.results import Result, failed, passed, skipped
from bench.bringup.subject import Subject
from bench.errors import BenchError, CellError
from bench.files import make_folder, write_atomically
from bench.interrupts import uninterrupted
from bench.machine import data_folder
from bench.program import Program
from bench.protocol import commands


def flash(subject: Subject) -> Result:
    cell = subject.cell
    subject.reboot()  # A cell reads back only the program that it runs.
    stored = cell.program
    if cell.status.stored_id != (stored.id if stored else 0):
        return skipped("the stored program does not start, so it could not be saved and put back")
    copy = data_folder() / "bringup" / f"{cell.id}.nca"
    if _is_left_over(stored):
        stored = Program.load(copy) if copy.exists() else None
    elif stored:
        make_folder(copy.parent)
        write_atomically(copy, stored.data)
    else:
        _discard(copy)
    with uninterrupted():
        try:
            result = _write_and_read(subject)
        finally:
            _put_back(subject, stored, copy)
    return result


def _write_and_read(subject: Subject) -> Result:
    sample, began_s = samples.network(), subject.swarm.now
    try:
        subject.swarm.load(sample, store=True, cells=[subject.cell])
        took_s = subject.swarm.now - began_s
        subject.reboot()
        if subject.cell.status.program_id == sample.id and subject.cell.read_program() == sample:
            size = len(sample.data)
            return passed(f"{size:,} bytes stored in {took_s:.2f} s, and read back after a reboot")
        measured = "the program that was stored is not there after a reboot"
    except CellError as error:
        measured = str(error)
    return failed(
        measured,
        "the flash chip is smaller than 2 MiB, write-protected or worn, or the supply sags",
        "none: the flash chip is set in the SDK board file that CMake gets as PICO_BOARD",
    )


def _put_back(subject: Subject, stored: Program | None, copy: Path) -> None:
    try:
        if stored:
            subject.swarm.load(stored, store=True, cells=[subject.cell])
        else:
            subject.cell.unload(erase=True)
    except BenchError as error:
        kept = f"; it is safe in {copy}" if stored else ""
        raise BenchError(
            f"the stored program could not be put back ({error}){kept}. "
            "Run `cellbench bringup` again to restore it"
        ) from None
    _discard(copy)


def _discard(copy: Path) -> None:
    with contextlib.suppress(OSError):  # There may be none, nor a folder that could hold one.
        copy.unlink()


def _is_left_over(program: Program | None) -> bool:
    return program is not None and program.name == samples.NETWORK_NAME


@contextlib.contextmanager
def running_program_kept(subject: Subject) -> Iterator[None]:
    """Afterwards the cell runs what it ran before, from its initial state."""
    swarm, cell = subject.swarm, subject.cell
    program, before = cell.program, cell.status
    try:
        yield
    finally:
        # A cell that has gone loses what is in its RAM anyway.
        with uninterrupted(), contextlib.suppress(BenchError):
            if program and not _is_left_over(program):
                subject.run(program)
            elif before.program_id:
                subject.reboot()
            else:
                cell.unload()
            swarm.ask(cell.view, commands.set_seed(before.seed))
