"""Makes the standard streams take any text, whatever their encoding and whoever reads them."""

import codecs
import errno
import io
import os
import stat
import sys
from typing import TextIO

# Our own signs get a plain stand-in. Any other character is spelled out, so that none is lost.
_STAND_INS = {"…": "...", "·": ".", "×": "x", "←": "<-", "≤": "<=", "−": "-", "–": "-"}
_HANDLER = "cellbench.stand_in"


class _Remarks(io.TextIOWrapper):
    """Standard error. If nobody reads it any more, the job goes on without its remarks."""

    def write(self, text: str) -> int:
        try:
            return super().write(text)
        except OSError:
            _silence(self)
            return len(text)

    def flush(self) -> None:
        try:
            super().flush()
        except OSError:
            _silence(self)


def prepare() -> None:
    codecs.register_error(_HANDLER, _stand_in)
    if sys.stderr is sys.__stderr__ and isinstance(sys.stderr, io.TextIOWrapper):
        encoding = sys.stderr.encoding
        remarks = _Remarks(sys.stderr.detach(), encoding, line_buffering=True)
        vars(sys).update(stderr=remarks, __stderr__=remarks)  # Textual paints on the second.
    if sys.stdin is None:
        sys.stdin = open(os.devnull, encoding="utf-8")  # noqa: PTH123, SIM115
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # Closed by the shell, or started by pythonw.
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8", errors=_HANDLER))  # noqa: PTH123, SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def is_closed_pipe(error: OSError) -> bool:
    """Windows reports a write to a pipe that nobody reads as an invalid argument."""
    invalid = error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and invalid)


def is_closed_terminal(error: OSError) -> bool:
    if error.errno != errno.EIO or error.filename is not None:
        return False
    return stat.S_ISCHR(os.fstat(sys.stdout.fileno()).st_mode)


def finish() -> None:
    """Python flushes again on its way out, and would print a second error and change the status."""
    try:
        sys.stdout.flush()
    except OSError:
        _silence(sys.stdout)


def _silence(stream: TextIO) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    char = error.object[error.start]
    return _STAND_INS.get(char) or ascii(char)[1:-1], error.start + 1
