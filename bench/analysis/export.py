"""A run's updates as NPZ and CSV, written a batch at a time so that memory stays flat."""

import csv
import io
import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from typing import IO

import numpy as np

from bench.analysis.run import Run
from bench.analysis.table import empty_table, table_of
from bench.text import defused

Span = tuple[float, float]


def write_npz(file: IO[bytes], run: Run, span: Span) -> None:
    """An archive holds one array after another, so each is put together in a file first."""
    empty, count = empty_table(run), 0
    with ExitStack() as stack:
        columns = {name: stack.enter_context(tempfile.TemporaryFile()) for name in empty}
        for rows in run.updates.between(*span):
            count += len(rows)
            for name, values in table_of(run, rows).items():
                columns[name].write(values.tobytes())
        with zipfile.ZipFile(file, "w") as archive:
            for name, column in columns.items():
                header = np.lib.format.header_data_from_array_1_0(empty[name])
                header["shape"] = (count, *empty[name].shape[1:])
                with column, archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    column.seek(0)
                    shutil.copyfileobj(column, member)


def write_csv(file: IO[bytes], run: Run, span: Span) -> None:
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    lines = csv.writer(text)
    lines.writerow(empty_table(run).flat())
    for rows in run.updates.between(*span):
        columns = table_of(run, rows).flat()
        labels, which = np.unique(columns["label"], return_inverse=True)
        columns["label"] = np.array([defused(label) for label in labels.tolist()])[which]
        columns["time_s"] = np.char.mod("%.6f", columns["time_s"])
        lines.writerows(zip(*(c.astype(str).tolist() for c in columns.values()), strict=True))
    text.detach()
