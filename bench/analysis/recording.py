"""`Recording`: what a script or a notebook holds of a finished run."""

import warnings
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import numpy as np

from bench import arguments
from bench.analysis.film import Lights
from bench.analysis.run import Run
from bench.analysis.table import Moment, Table, joined
from bench.check import Finding, Verdict
from bench.errors import InputError
from bench.files import PathLike
from bench.layout import Layout
from bench.program import Program
from bench.text import printable


class Recording:
    """A recorded run. Opening it checks it again, as `cellbench replay` does.

    A damaged file is refused, unless `salvage` asks for the part before the damage. All times are
    seconds on the run's clock. Use it from one thread.
    """

    def __init__(self, path: PathLike, *, salvage: bool = False) -> None:
        self.path = Path(arguments.path(path))
        self._run = Run(path, salvage=salvage)
        self._closer = weakref.finalize(self, self._run.close)
        if self.caveat:
            warnings.warn(f"{path}: the recording is {self.caveat}", stacklevel=2)

    def __repr__(self) -> str:
        names = sorted({program.name for program in self.programs.values()})
        facts = [
            f"cells: {len(self.cells):,} ({self._run.replayed.rig_kind})",
            f"programs: {', '.join(names) or 'none'}",
            f"{self.start_s:g} to {self.end_s:.2f} s",
            f"findings: {len(self.findings):,}",
            *([self.caveat] if self.caveat else []),
        ]
        return printable(f"<Recording {self.path}; {'; '.join(facts)}>")

    @property
    def start_s(self) -> float:
        """The whole second in which the recording began."""
        return self._run.start_s

    @property
    def end_s(self) -> float:
        return self._run.end_s

    @property
    def caveat(self) -> str | None:
        """Why this is not the whole run, if it is not."""
        return self._run.replayed.recording.caveat

    @property
    def cells(self) -> list[str]:
        """The ID of every cell that took part, in reading order."""
        return [view.id for view in self._run.checker.cells]

    @property
    def findings(self) -> list[Finding]:
        return list(self._run.findings)

    @property
    def verdict(self) -> Verdict:
        """ "pass", "fail" or "undecided"."""
        return self._run.checker.verdict

    @property
    def programs(self) -> dict[int, Program]:
        """By the table's `program_id`."""
        return dict(self._run.checker.programs)

    @property
    def layout(self) -> Layout | None:
        """The tiles as they lay at the end. None if no cell was ever heard."""
        return self._run.places.last_layout()

    def table(
        self,
        start_s: float | None = None,
        end_s: float | None = None,
        *,
        cells: Iterable[str] | None = None,
    ) -> Table:
        """Every update, or those of a span and of some cells. Only these take up memory."""
        run = self._open_run()
        span, numbers = run.span(start_s, end_s, ("start_s", "end_s")), None
        if cells is not None:
            names = [cells] if isinstance(cells, str) else cells
            takes = 'some IDs, ends of IDs, or places such as "2,0"'
            numbers = run.numbers(arguments.several(names, "cells", str, takes))
        return joined(run, run.updates.between(*span, numbers))

    def at(self, time_s: float) -> Moment:
        """The last update up to this time of each cell that was there, in reading order."""
        run = self._open_run()
        time_s = run.time(time_s, "time_s")
        latest = run.updates.latest(time_s)
        table = joined(run, latest)
        order = np.lexsort((table["cell"], table["x"], table["y"]))
        order = order[~np.isin(table["cell"][order], list(run.places.gone(time_s)))]
        moment = Moment({name: values[order] for name, values in table.items()})
        moment.scene = Lights(run, latest).scene(time_s)
        return moment

    def close(self) -> None:
        """Delete the temporary file now, rather than when this object goes."""
        self._closer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open_run(self) -> Run:
        if not self._closer.alive:
            raise InputError(f"{self.path}: this Recording is closed")
        return self._run
