"""Examines many tables on all cores, and shrinks those that fail."""

import contextlib
import gc
import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from bench.errors import MachineError
from bench.explore import rollouts, writing
from bench.explore.draw import draw
from bench.explore.oracle import Objection, Wrong, objections
from bench.explore.play import Run, play
from bench.explore.programs import Given, Recipe, Shipped
from bench.explore.shrink import shrink
from bench.explore.table import Table

# Odd, so that no seed comes twice; and far from 1, so that searches from seeds 1 and 2 differ.
_STRIDE = 0x9E3779B1


@dataclass(frozen=True)
class Failure:
    seed: int
    """That of its table as it was drawn."""
    objection: Objection
    cells: int
    test: str
    """The text of a pytest file."""
    is_shrunk: bool = False


@dataclass(frozen=True)
class Examined:
    """What came of one table."""

    seed: int
    cells: int
    verdict: str | None
    """None if the run never got one. A roll-out has "roll-out"."""
    failure: Failure | None
    account: str
    """Its story, the bench's result and every objection, for a person to read."""


def seeds(first: int, count: int) -> Iterator[int]:
    """Those of a search's tables. A search from any of them starts with that table."""
    return ((first + number * _STRIDE) % 2**32 for number in range(count))


def examine(seed: int, recipe: Recipe | None, scratch: Path) -> Examined:
    run = play(draw(seed, recipe), scratch / f"{seed}.mcap")
    found = objections(run)
    failure = _failure(seed, recipe, run, found[0]) if found else None
    verdict = run.live.verdict if run.live else None
    return Examined(seed, len(run.table.poses), verdict, failure, _account(run, found))


def examine_roll_out(seed: int, *, shrinks: bool = False) -> Examined:
    story, wrong = rollouts.examine(seed, shrinks=shrinks)
    objection = Objection(Wrong.ROLL_OUT, "", wrong or "sound")
    failure = Failure(seed, objection, story.cells, story.test, shrinks) if wrong else None
    return Examined(seed, story.cells, Wrong.ROLL_OUT, failure, f"{story}: {objection.message}")


def shrunk(failure: Failure, recipe: Recipe | None, scratch: Path) -> Failure:
    if failure.objection.wrong is Wrong.ROLL_OUT:
        return examine_roll_out(failure.seed, shrinks=True).failure or failure
    smallest, kind = failure, (failure.objection.wrong, failure.objection.topic)

    def fails(table: Table) -> bool:
        nonlocal smallest
        run = play(table, scratch / f"{failure.seed}.mcap")
        alike = [each for each in objections(run) if (each.wrong, each.topic) == kind]
        if alike:
            smallest = _failure(failure.seed, recipe, run, alike[0])
        return bool(alike)

    shrink(draw(failure.seed, recipe), fails)
    return replace(smallest, is_shrunk=True)


def search(
    tables: Iterable[int], roll_outs: Iterable[int], recipe: Recipe | None, *, shrinks: bool
) -> Generator[Examined | Failure, None, None]:
    """Gives each table when it is done, and each failure again once it has been shrunk."""
    cores = _cores()
    with tempfile.TemporaryDirectory(prefix="cellbench-") as name, _workers(cores) as pool:
        scratch = Path(name)
        busy: set[Future[Any]] = set()
        jobs = chain(
            (pool.submit(examine, seed, recipe, scratch) for seed in tables),
            (pool.submit(examine_roll_out, seed) for seed in roll_outs),
        )
        while busy := busy.union(islice(jobs, max(0, 2 * cores - len(busy)))):
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                busy.remove(future)
                yield (result := future.result())
                if shrinks and isinstance(result, Examined) and result.failure:
                    busy.add(pool.submit(shrunk, result.failure, recipe, scratch))


def _failure(seed: int, recipe: Recipe | None, run: Run, objection: Objection) -> Failure:
    origin = f"cellbench explore --seed {seed} --tables 1"
    if isinstance(recipe, Shipped | Given):
        origin += f" --program {recipe.name if isinstance(recipe, Shipped) else 'FILE'}"
    return Failure(seed, objection, len(run.table.poses), writing.as_test(run, objection, origin))


def _account(run: Run, found: Iterable[Objection]) -> str:
    lines = [*writing.story(run)]
    if run.live:
        totals = run.live.totals
        counts = f"{totals.updates} updates, {totals.checked} checked, {totals.lost} lost"
        lines.append(f"# {run.live.verdict}: {counts}. {run.doubt}")
        lines += [f"# {f.time_s:.2f} s: {run.in_words(f)}" for f in run.live.findings]
    lines += [f"# {m.time_s:.2f} s: {run.in_words(m.error)}" for m in run.moments if m.error]
    return "\n".join([*lines, *(f"# OBJECTION, {objection}" for objection in found)])


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def _workers(count: int) -> Iterator[ProcessPoolExecutor]:
    """They are ended on the way out, in the middle of a table if need be."""
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        yield pool
    except BrokenProcessPool:
        raise MachineError("a process of the search died; it may have run out of memory") from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown(cancel_futures=True)


def _prepare_worker() -> None:
    """Ctrl-C is for the parent, and a worker must not outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(50_000)  # As in the command's own process.
    threading.Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
