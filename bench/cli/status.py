"""What each way of ending means: the exit status, and the line that explains it."""

import errno
import signal
import traceback
from dataclasses import dataclass

import click

from bench import interrupts
from bench.cli import stdio
from bench.errors import BenchError, CrashError, MachineError, cause

# As shells report a process that a signal has ended.
_SIGNALLED = 128
_SIGHUP, _SIGPIPE = 1, 13


@dataclass(frozen=True)
class Ending:
    status: int
    message: str = ""


def ending_of(error: BaseException) -> Ending:
    """Status 1 is only for an error that cellbench raises to say that a job failed."""
    match error:
        case click.exceptions.Exit():
            return Ending(error.exit_code)
        case click.ClickException():
            return Ending(2, error.format_message())
        case KeyboardInterrupt() | click.Abort():
            return _stopped(interrupts.received() or signal.SIGINT)
        case BenchError():
            return Ending(error.exit_status, str(error))
        case OSError() if stdio.is_closed_pipe(error):
            return Ending(_SIGNALLED + (interrupts.received() or _SIGPIPE))
        case OSError() if stdio.is_closed_terminal(error):
            return Ending(_SIGNALLED + _SIGHUP)
    if lack := _lack(error):
        return Ending(MachineError.exit_status, lack)
    trace = "".join(traceback.format_exception(error))
    return Ending(CrashError.exit_status, f"internal error; please report this:\n{trace.rstrip()}")


def _stopped(number: int) -> Ending:
    words = (
        "interrupted" if number == signal.SIGINT else f"stopped by {signal.Signals(number).name}"
    )
    return Ending(_SIGNALLED + number, words)


def _lack(error: BaseException) -> str | None:
    """What this computer lacks, if that is the cause."""
    match error:
        case MemoryError() | OSError(errno=errno.ENOMEM):
            return "out of memory; use fewer cells, or raise the limit (`ulimit -v`)"
        case OSError(errno=errno.EMFILE):
            return "too many open files; raise the limit (`ulimit -n`)"
        case OSError(filename=None, errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            return f"output: {cause(error)}"
        case OSError():
            return f"{error.filename}: {cause(error)}" if error.filename else cause(error)
        case RuntimeError(args=("can't start new thread",)):
            return "cannot start a thread; raise the limit on processes or memory (`ulimit -u -v`)"
        case ImportError() if not (error.name or "").startswith("bench."):
            first: BaseException = error
            while isinstance(first.__cause__, ImportError):  # numpy wraps it in a page of advice.
                first = first.__cause__
            return f"a package that this needs is missing, or cannot be loaded: {first}"
    return None
