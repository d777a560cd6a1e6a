"""Decodes the usual records of a chunk in one call to deframer.c, which lets other threads run."""

import ctypes
import struct
from collections.abc import Iterator
from typing import Any

import wasmtime

from bench.events import Piece
from bench.wasm import loading
from bench.wasm.build import DEFRAMER

MAX_CHUNK_BYTES = 2 << 20

_PIECE = struct.Struct("<HIdd2IH4I2QI")
_COUNTS = ("chunk_bytes", "piece_count", "other_count", "decoded_bytes")
_Buffer = ctypes.c_uint8 * (MAX_CHUNK_BYTES + MAX_CHUNK_BYTES // 16)


class _Job(ctypes.Structure):
    """As in deframer.c."""

    _fields_ = (
        *((name, ctypes.c_uint32) for name in _COUNTS),
        ("chunk", _Buffer),
        ("decoded", _Buffer),
        ("pieces", ctypes.c_uint8 * (MAX_CHUNK_BYTES // 31 * _PIECE.size)),
    )


class ChunkDeframer:
    """It judges nothing: whatever is unusual or damaged is left to the stream's `Deframer`."""

    def __init__(self) -> None:
        self._store = wasmtime.Store(loading.engine())
        module = loading.compiled(loading.own_path(DEFRAMER))
        exports: Any = wasmtime.Instance(self._store, module, []).exports(self._store)
        self._deframe = exports["deframe"]
        # The memory never grows, so it stays where it is.
        memory = exports["memory"].get_buffer_ptr(self._store)
        self._job = _Job.from_buffer(memory, exports["start"](self._store))

    def deframe(self, chunk: bytes) -> tuple[Iterator[Piece], bytes, bool] | None:
        """The `pieces` and `decoded` of `Contents`, and whether the chunk holds other records than
        messages. None if the chunk itself is unusual."""
        job = self._job
        if len(chunk) > MAX_CHUNK_BYTES:
            return None
        job.chunk_bytes = len(chunk)
        _bytes_of(job.chunk)[: len(chunk)] = chunk
        self._deframe(self._store)
        if not job.piece_count:
            return None
        pieces = _bytes_of(job.pieces)[: job.piece_count * _PIECE.size].tobytes()
        decoded = _bytes_of(job.decoded)[: job.decoded_bytes].tobytes()
        return _PIECE.iter_unpack(pieces), decoded, job.other_count > 0


def _bytes_of(array: Any) -> memoryview:
    return memoryview(array).cast("B")
