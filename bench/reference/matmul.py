"""Matrix products whose sums run in the order that the format fixes, which rules out BLAS.

Nearly all of a check's time is spent here. The last axis of every array is the batch; a constant
has a batch of 1.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

# Tuned by measurement; `python -m tests_sim.benchmarks reference` shows what a change does.
_CACHED_FLOATS = 49_152  # Two arrays of this size stay in a 512 KiB cache.
_LONG_BATCH = 192
_EINSUM_BATCH = 16
_WORTH_A_CALL = 12_000  # From so many floats on, the cost of a numpy call no longer matters.


def ordered_matmul(a: Floats, b: Floats, out: Floats) -> None:
    """`out` (m, n, batch) = `a` (m, k, batch) by `b` (k, n, batch), adding in ascending k."""
    m, n, batch = out.shape
    k = a.shape[1]
    by_weights = m == 1 == b.shape[2] and a.shape[2] >= _EINSUM_BATCH
    if k == 1:
        np.multiply(a, b, out=out)
        out += np.float32(0)  # The sum starts at +0, which turns −0 into +0.
    elif by_weights and _einsum_is_exact(k, n):
        _by_einsum(a, b, out)
    elif batch >= _LONG_BATCH and out.size >= _WORTH_A_CALL:
        parts = min(n, -(-out.size // _CACHED_FLOATS))
        for part in range(parts):
            columns = slice(n * part // parts, n * (part + 1) // parts)
            _term_by_term(a, b[:, columns], out[:, columns])
    else:
        _all_terms_at_once(a, b, out)


def _by_einsum(a: Floats, b: Floats, out: Floats) -> None:
    """A row for each update by constant weights, in under half the time of any other way."""
    np.einsum("kn,kb->nb", b[:, :, 0], a[0], out=out[0])


@cache
def _einsum_is_exact(k: int, n: int) -> bool:
    """Whether this numpy's einsum rounds each product, and adds them in order.

    With the batch innermost it adds one product at a time. But numpy does not promise that, and
    fuses the two steps if it was built for a processor that can, as on ARM. Either changes most
    sums of random numbers. The odd batch reaches both a vector loop and its tail.
    """
    rng = np.random.default_rng(0)
    a, b = (rng.standard_normal(shape, np.float32) for shape in ((1, k, 83), (k, n, 1)))
    fast, plain = np.empty((2, 1, n, 83), np.float32)
    _by_einsum(a, b, fast)
    _term_by_term(a, b, plain)
    return bool((fast == plain).all())


def _term_by_term(a: Floats, b: Floats, out: Floats) -> None:
    term = np.empty(out.shape, np.float32)
    out.fill(0)
    for column, row in zip(a.swapaxes(0, 1)[:, :, None], b, strict=True):
        np.multiply(column, row, term)
        np.add(out, term, out)


def _all_terms_at_once(a: Floats, b: Floats, out: Floats) -> None:
    """For small results: many terms in one call, and their sum in another.

    With no summed index, einsum only rounds each product. numpy adds pairwise along the
    innermost axis alone (see `numpy.sum`), so a reduction over the outermost one is in order.
    """
    m, n, batch = out.shape
    k = a.shape[1]
    if out.size == 1:  # Then k would be the innermost axis.
        out[0, 0] = np.add.accumulate(a[0, :, 0] * b[:, 0, 0])[-1] + np.float32(0)
        return
    if a.shape[2] < batch > b.shape[2]:
        a = np.broadcast_to(a, (m, k, batch))
    # numpy is fastest with the longest axis innermost.
    axes, shape = ("mbn", (m, batch, n)) if n > batch else ("mnb", (m, n, batch))
    chunk = min(k, max(1, 2 * _CACHED_FLOATS // out.size))
    terms = np.empty((1 + chunk, *shape), np.float32)
    total = np.zeros(shape, np.float32)
    for start in range(0, k, chunk):
        stop = min(k, start + chunk)
        used = terms[: 1 + stop - start]
        used[0] = total
        np.einsum(f"mkb,knb->k{axes}", a[:, start:stop], b[start:stop], out=used[1:])
        np.add.reduce(used, axis=0, out=total)
    out[...] = total.swapaxes(1, 2) if n > batch else total
