"""A run's updates as columns: what `Recording` returns, and what the exports write."""

from collections.abc import Collection, Iterable
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from bench.analysis.run import Run
from bench.analysis.updates import Rows
from bench.check.reports.compare import expected_of
from bench.picture import Scene
from bench.program import Program
from bench.protocol.messages import report_dtype

_SCALARS = ("program_id", "epoch", "update", "seed", "time_us", "compute_us")
_INPUTS = ("own", "north", "east", "south", "west")
_PLACE = ("x", "y", "turn")
_OUTPUT = "output_"


class Table(dict[str, NDArray[Any]]):
    """Equally long arrays by name, with one row for each update."""

    def flat(self) -> dict[str, NDArray[Any]]:
        """The CSV's columns, each of one dimension, for `pandas.DataFrame` and the like."""
        states = {name: self["inputs"][:, n] for n, name in enumerate(_INPUTS)}
        states["next"] = self["state"]
        return {
            **{name: self[name] for name in ("cell", *_SCALARS)},
            **{
                f"{name}_{channel}": values
                for name, state in states.items()
                for channel, values in enumerate(state.T)
            },
            **{name: self[name] for name in ("time_s", *_PLACE, "label")},
            **{
                f"{name}_{index}": values
                for name in self
                if name.startswith(_OUTPUT)
                for index, values in enumerate(self[name].T)
            },
        }


class Moment(Table):
    """A table with one row for each cell, which a notebook shows as a picture."""

    scene: Scene

    def _repr_png_(self) -> bytes | None:
        from bench.picture.painter import for_notebook

        return for_notebook(self.scene)


def table_of(run: Run, rows: Rows) -> Table:
    """Every table of one run has the same types and widths. States are padded with NaN."""
    reports, ids = rows.reports, np.array(run.updates.ids, "U16")
    poses = np.empty((3, len(rows)), np.int32)
    for cell, own in rows.by_cell():
        poses[:, own] = run.places.poses(run.updates.ids[cell], rows.times_s[own]).T
    return Table(
        cell=ids[rows.cells],
        **{name: reports[name].copy() for name in _SCALARS},
        inputs=_padded(reports["inputs"], run.updates.state_size),
        state=_padded(reports["state"], run.updates.state_size),
        leds=reports["leds"].reshape(-1, 5, 5, 3).copy(),
        time_s=rows.times_s.copy(),
        **dict(zip(_PLACE, poses, strict=True)),
        **_outputs(run.checker.programs.values(), rows, run.updates.ids),
    )


def empty_table(run: Run) -> Table:
    nothing = Rows(np.zeros(0, np.intp), np.zeros(0), np.zeros(0, report_dtype(1)))
    return table_of(run, nothing)


def joined(run: Run, parts: Iterable[Rows]) -> Table:
    tables = [table_of(run, rows) for rows in parts] or [empty_table(run)]
    # Each column's parts are dropped once it is whole, so the table is never there twice.
    return Table({name: np.concatenate([t.pop(name) for t in tables]) for name in list(tables[0])})


def _padded(states: NDArray[np.float32], size: int) -> NDArray[np.float32]:
    padded = np.full((*states.shape[:-1], size), np.nan, np.float32)
    padded[..., : states.shape[-1]] = states
    return padded


def _outputs(programs: Collection[Program], rows: Rows, ids: list[str]) -> dict[str, NDArray[Any]]:
    """`label` as `Cell.label` has it, with "" for none, and each named output, padded with NaN.

    Cells report neither, so they are computed.
    """
    width = max((len(label) for p in programs for label in p.labels), default=1)
    columns: dict[str, NDArray[Any]] = {"label": np.zeros(len(rows), f"U{width}")}
    for name, length in sorted({(n, out.length) for p in programs for n, out in p.outputs.items()}):
        columns[_column(name)] = np.full((len(rows), length), np.nan, np.float32)
    for program in programs:
        own = rows.reports["program_id"] == program.id
        fits = rows.reports["state"].shape[1] == program.state_size
        if not (program.outputs and fits and own.any()):
            continue
        part = rows.only(own)
        chip_ids = np.array([int(cell_id, 16) for cell_id in ids], np.uint64)[part.cells]
        outputs = expected_of(program, part.reports, chip_ids).outputs
        for name, values in outputs.items():
            columns[_column(name)][own, : values.shape[1]] = values
        if program.labels and (scores := outputs.get("scores")) is not None:
            best = np.minimum(scores.argmax(axis=1), len(program.labels))
            best[np.isnan(scores).any(axis=1)] = len(program.labels)
            columns["label"][own] = np.array([*program.labels, ""])[best]
    return columns


def _column(output: str) -> str:
    """It also names a file in an NPZ, so it must have no slash."""
    return _OUTPUT + quote(output, safe=" ")
