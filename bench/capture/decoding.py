"""Decoding a whole capture in bounded memory. Its frames wait in temporary files."""

import heapq
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np

from bench.capture import causes
from bench.capture.channel import Channel, ChannelDecoder
from bench.capture.formats import read_capture
from bench.capture.frames import Stretch
from bench.capture.signals import Capture, CaptureError, Times
from bench.errors import InputError, cause

_RECORD = struct.Struct("<dd?H")
_SPOOL_BYTES = 1 << 16
_GRID_EDGES = 4096
_start_s = attrgetter("start_s")


@dataclass(frozen=True)
class Decoding:
    """`unfit` says why the capture cannot be judged, if so. `notes` are about the whole file."""

    channels: Sequence[Channel]
    start_s: float
    end_s: float
    sample_rate_hz: float | None
    notes: Sequence[str]
    unfit: str | None
    _spools: Sequence[IO[bytes]]
    _gap_spools: Sequence[IO[bytes]]

    def stretches(self) -> Iterator[Stretch]:
        """The good and bad frames of all channels, by their start. One pass at a time."""
        return _merged(self._spools)

    def stretches_and_gaps(self) -> Iterator[Stretch]:
        """The same, with a bad stretch of no words wherever a channel's level is unknown."""
        return heapq.merge(self.stretches(), _merged(self._gap_spools), key=_start_s)


@contextmanager
def decode(
    path: Path,
    sample_rate_hz: float | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Iterator[Decoding]:
    with opened(path, sample_rate_hz, on_progress) as capture, ExitStack() as stack:
        yield _decode(capture, _spools(capture, stack), _spools(capture, stack))


@contextmanager
def opened(
    path: Path, sample_rate_hz: float | None, on_progress: Callable[[float], None]
) -> Iterator[Capture]:
    """What goes wrong while its blocks are read becomes an error that names the file."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot read the capture: {cause(error)}") from None
        try:
            yield read_capture(file, sample_rate_hz, on_progress, stack)
        except CaptureError as error:
            raise InputError(f"{path}: {error}") from None


def _spools(capture: Capture, stack: ExitStack) -> list[IO[bytes]]:
    return [stack.enter_context(SpooledTemporaryFile(_SPOOL_BYTES)) for _ in capture.names]


def _decode(
    capture: Capture, spools: Sequence[IO[bytes]], gap_spools: Sequence[IO[bytes]]
) -> Decoding:
    decoders = [ChannelDecoder(index, name) for index, name in enumerate(capture.names)]
    start_s, end_s = np.inf, -np.inf
    first_edges: Times = np.empty(0)
    for block in capture.blocks:
        end_s = block.end_s
        sampling = len(first_edges) < _GRID_EDGES
        for index, (decoder, trace) in enumerate(zip(decoders, block.traces, strict=True)):
            start_s = min([start_s, end_s, *trace.times_s[:1].tolist()])
            edges, gaps = decoder.edges_of(trace), decoder.gaps.take(trace)
            if sampling:
                first_edges = np.append(first_edges, np.setdiff1d(edges[:_GRID_EDGES], gaps))
            _write_gaps(gap_spools[index], gaps)
            _write(spools[index], decoder.feed(edges, end_s))
    if start_s > end_s:
        raise CaptureError("is empty: it has a header, but no samples")
    for decoder, spool, gap_spool in zip(decoders, spools, gap_spools, strict=True):
        _write_gaps(gap_spool, decoder.gaps.finish(end_s))
        _write(spool, decoder.feed(np.empty(0), end_s, last=True))

    channels = [decoder.channel for decoder in decoders]
    rate_hz, notes, unfit = capture.sample_rate_hz, list(capture.notes), None
    slow = causes.slow_sampling(channels, rate_hz, causes.grid_rate_hz(first_edges))
    if not any(channel.good or channel.bad for channel in channels):
        unfit = slow or causes.no_frames(channels, end_s - start_s)
    elif slow and any(channel.bad for channel in channels):
        unfit = slow
    elif slow:
        notes.append(slow)
    return Decoding(channels, start_s, end_s, rate_hz, notes, unfit, spools, gap_spools)


def _write(spool: IO[bytes], stretches: Sequence[Stretch]) -> None:
    spool.write(
        b"".join(_RECORD.pack(s.start_s, s.end_s, s.good, len(s.data)) + s.data for s in stretches)
    )


def _write_gaps(spool: IO[bytes], gaps: Times) -> None:
    _write(spool, [Stretch(0, start_s, end_s, False, b"") for start_s, end_s in gaps.tolist()])


def _merged(spools: Sequence[IO[bytes]]) -> Iterator[Stretch]:
    return heapq.merge(*map(_read, range(len(spools)), spools), key=_start_s)


def _read(channel: int, spool: IO[bytes]) -> Iterator[Stretch]:
    spool.seek(0)
    while record := spool.read(_RECORD.size):
        start_s, end_s, good, size = _RECORD.unpack(record)
        yield Stretch(channel, start_s, end_s, good, spool.read(size))
