"""The errors that cellbench raises on purpose. Each message is one line, written for the user."""


class BenchError(Exception):
    """A job failed. The base of every error here."""

    exit_status = 1


class InputError(BenchError, ValueError):
    """A file, an argument or an option is not acceptable."""

    exit_status = 2


class NoCellsError(BenchError):
    """There is no cell to work on."""

    exit_status = 3


class UndecidedError(BenchError):
    """The bench could not tell whether the swarm is sound. It blames no cell."""

    exit_status = 3


class CellError(BenchError):
    """A cell refused a command, did not answer, or went away."""


class LeaseError(BenchError):
    """Somebody else holds a cell."""

    exit_status = 3


class MachineError(BenchError):
    """This computer lacks something: a folder, a permission, a package, memory or disk space."""

    exit_status = 2


class CrashError(BenchError):
    """cellbench itself has a bug."""

    exit_status = 70  # EX_SOFTWARE of sysexits.h


class UnsupportedError(BenchError):
    """These cells cannot do what was asked: a fault that only the emulator has, say."""

    exit_status = 2


class WaitTimeoutError(BenchError, TimeoutError):
    """A condition did not come true in time."""


def cause(error: Exception) -> str:
    """The system's words for an error, without the number and the path."""
    return getattr(error, "strerror", None) or str(error)
