"""Telling a capture's format from its first bytes, whatever the file is called."""

import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain

import webencodings

from bench.capture.session import read_session
from bench.capture.signals import Capture, CaptureError
from bench.capture.table import read_table
from bench.capture.vcd import read_vcd
from bench.files import temporary_copy

_PIECE_CHARS = 1 << 20
_FORMATS = "give a VCD file, a sigrok .sr file, or the CSV of PulseView or Saleae Logic"


def read_capture(
    file: io.BufferedReader,
    sample_rate_hz: float | None,
    on_progress: Callable[[float], None],
    stack: ExitStack,
) -> Capture:
    """`sample_rate_hz` serves a file that states none. `on_progress` gets the share read.

    `stack` gets what must stay open while the blocks are read.
    """
    head = file.peek(4096)[:4096]
    if head.startswith(b"PK"):
        # A ZIP archive is read from its end.
        archive = file if file.seekable() else stack.enter_context(temporary_copy(file))
        return read_session(archive, sample_rate_hz, on_progress)
    if head.startswith(b"\x1f\x8b"):
        raise CaptureError("is compressed with gzip; unpack it first")
    if head.startswith(b"<SALEAE>"):
        raise CaptureError("is Saleae's binary export; export the raw data as CSV instead")
    start, encoding = webencodings.decode(head, "utf-8")  # PowerShell redirects output as UTF-16.
    if "\0" in start:
        raise CaptureError(f"is not a capture; {_FORMATS}")

    text = io.TextIOWrapper(file, encoding.name, errors="replace")
    size = os.fstat(file.fileno()).st_size if file.seekable() else 0
    pieces = _pieces(text, lambda: on_progress(file.tell() / size) if size else None)
    first = next(pieces, "").removeprefix("\ufeff")
    if not first.strip():
        raise CaptureError("is empty")
    if re.match(r"\s*(META .*\s*)?\$", first):
        return read_vcd(chain([first], pieces))
    if capture := read_table(first, pieces, sample_rate_hz):
        return capture
    raise CaptureError(f"is not a capture; {_FORMATS}")


def _pieces(text: io.TextIOWrapper, on_piece: Callable[[], None]) -> Iterator[str]:
    """The text in pieces of whole lines. Only the last can lack its line end."""
    while piece := text.read(_PIECE_CHARS):
        rest = text.readline(_PIECE_CHARS)
        if len(rest) == _PIECE_CHARS:
            raise CaptureError(f"is not a capture: a line is over {_PIECE_CHARS:,} characters long")
        on_piece()
        yield piece + rest
