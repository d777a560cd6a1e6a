"""Descriptors that a forked child must not keep.

A lock or a connection lasts as long as any copy of its descriptor. A worker of `multiprocessing`
would so keep its dead parent's cells, or give away those of a live one on its own way out.
"""

import os
import sys

_private: set[int] = set()


def keep_from_children(descriptor: int) -> int:
    _private.add(descriptor)
    return descriptor


def forget(descriptor: int) -> None:
    """Call this before closing the descriptor, since its number is soon used again."""
    _private.discard(descriptor)


def _blank_in_child() -> None:
    """Replace them, since the child's copies of their owners may still close these numbers."""
    if _private:
        nothing = os.open(os.devnull, os.O_RDWR)
        while _private:
            os.dup2(nothing, _private.pop(), inheritable=False)
        os.close(nothing)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_blank_in_child)
