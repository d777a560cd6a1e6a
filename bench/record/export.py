"""A run's updates as NPZ and CSV. Reports wait in a temporary file, so memory stays flat."""

import csv
import io
import tempfile
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bench.protocol.messages import Reports, report_dtype

_SCALARS = ("program_id", "epoch", "update", "seed", "time_us", "compute_us")
_STATES = ("own", "north", "east", "south", "west")

Columns = dict[str, NDArray[Any]]


class Export:
    """Give `add` to a checker as `on_reports`. States are padded with NaN to the largest size."""

    def __init__(self) -> None:
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        self._batches = self._rows = 0
        self._state_size = 1

    def close(self) -> None:
        self._spool.close()

    def add(self, cell_ids: NDArray[np.str_], reports: Reports) -> None:
        np.save(self._spool, cell_ids.astype("U16"))
        np.save(self._spool, reports)
        self._batches += 1
        self._rows += len(reports)
        self._state_size = max(self._state_size, reports["state"].shape[1])

    def write_npz(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            for name, empty in self._columns(np.zeros(0, "U16"), self._no_reports()).items():
                header = np.lib.format.header_data_from_array_1_0(empty)
                header["shape"] = (self._rows, *empty.shape[1:])
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    for columns in self._all_columns():
                        member.write(columns[name].tobytes())

    def write_csv(self, file: IO[bytes]) -> None:
        channels = range(self._state_size)
        floats = [f"{state}_{channel}" for state in (*_STATES, "next") for channel in channels]
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        rows = csv.writer(text)
        rows.writerow(["cell", *_SCALARS, *floats])
        for columns in self._all_columns():
            values = np.hstack([*columns["inputs"].swapaxes(0, 1), columns["state"]]).astype(str)
            whole = np.column_stack([columns[name].astype(str) for name in ("cell", *_SCALARS)])
            rows.writerows(np.hstack([whole, values]).tolist())
        text.detach()

    def _all_columns(self) -> Iterator[Columns]:
        self._spool.seek(0)
        for _ in range(self._batches):
            yield self._columns(np.load(self._spool), np.load(self._spool))

    def _no_reports(self) -> Reports:
        return np.zeros(0, report_dtype(self._state_size))

    def _columns(self, cell_ids: NDArray[np.str_], reports: Reports) -> Columns:
        missing = (0, self._state_size - reports["state"].shape[1])
        return {
            "cell": cell_ids,
            **{name: reports[name] for name in _SCALARS},
            "inputs": np.pad(reports["inputs"], [(0, 0), (0, 0), missing], constant_values=np.nan),
            "state": np.pad(reports["state"], [(0, 0), missing], constant_values=np.nan),
            "leds": reports["leds"].reshape(-1, 5, 5, 3),
        }
