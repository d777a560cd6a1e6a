"""How a command tunes the garbage collector and the allocator of its process."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# By default Python would go through all that a large swarm holds again and again.
_RARELY = 50_000
# Each picture of an export leaves cycles behind, which would pile up between rare collections.
_OFTEN = 1000


def tune_memory() -> None:
    gc.set_threshold(_RARELY)
    # Once glibc has freed a block this large, it keeps freed memory for the next batch of reports,
    # instead of handing it back and having each page faulted in again. The block is never touched.
    bytes(16 << 20)


@contextmanager
def collecting_often() -> Iterator[None]:
    before = gc.get_threshold()
    gc.set_threshold(_OFTEN)
    try:
        yield
    finally:
        gc.set_threshold(*before)
