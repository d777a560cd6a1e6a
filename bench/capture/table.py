"""Reading the CSV that PulseView, sigrok-cli and Saleae Logic export.

Saleae writes a row for each change, with its time first. sigrok writes comments that name the
channels and the sample rate, then a row for each sample, and a column of times only on request.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from bench.capture.signals import (
    Block,
    Capture,
    CaptureError,
    Levels,
    Times,
    Trace,
    left_out,
    parse_rate,
)

Rows = NDArray[np.float64]

_UNITS_S = {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "seconds": 1}
_UNITS_S |= {f"{name}seconds": 1e3**-n for n, name in enumerate(("milli", "micro", "nano"), 1)}
_UNITS_S["picoseconds"] = 1e-12
_ROW = re.compile(r'[ "]*[-+]?\.?\d[-+\d\s.,;:"eETZXx]*|[Xx\d\s,;]*[Xx\d][Xx\d\s,;]*')
_TIME = re.compile(r'[ "]*(time|samples?|[a-z]*seconds) *([\[(",;\t]|$)', re.I)
_BLANK = " \t,;"
_DATE = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d+)?")
# A column with fewer levels than this is analogue. In any other, a stray value is an error.
_LOGIC_SHARE = 0.9
_NO_RATE = "states no sample rate; give it with --sample-rate"


@dataclass(frozen=True)
class _Layout:
    """How to turn lines into numbers. `began` is the first row's time, if times are dates."""

    separator: str
    width: int
    timed: bool
    began: datetime | None

    def rows(self, text: str) -> Rows:
        """Raises ValueError. X, which is Saleae's "no data", becomes NaN."""
        if (digits := self._bare_digits(text)) is not None:
            return digits
        text = text.replace("x", "nan").replace("X", "nan")
        if self.separator != ",":
            text = text.replace(",", ".")
        if not (lines := [kept for line in text.split("\n") if (kept := line.rstrip(_BLANK))]):
            return np.empty((0, self.width))
        rows = np.loadtxt(
            lines,
            delimiter=self.separator,
            quotechar='"',
            comments=None,
            converters={0: self._since_began} if self.began else None,
            ndmin=2,
        )
        if rows.shape[1] != self.width or not np.isfinite(rows[:, : self.timed]).all():
            raise ValueError
        return rows

    def _bare_digits(self, text: str) -> Rows | None:
        """A short cut for sigrok's row for each sample, of which there are millions a second."""
        data = np.frombuffer(f"{text}\n".encode(), np.uint8)
        if len(data) % (2 * self.width):
            return None
        zeros = np.frombuffer(f"{self.separator.join('0' * self.width)}\n".encode(), np.uint8)
        raised = data.reshape(-1, len(zeros)) - zeros
        return None if raised.max() > 1 or raised[:, 1::2].any() else raised[:, ::2].astype(float)

    def _since_began(self, field: str) -> float:
        date = _DATE.match(field)
        if not date or not self.began:
            raise ValueError
        return (datetime.fromisoformat(date[1]) - self.began).total_seconds() + float(date[2] or 0)


def read_table(first: str, pieces: Iterator[str], given_hz: float | None) -> Capture | None:
    """None if the text, of which `first` is the first piece, is no such table."""
    lines = first.split("\n")
    start = _first_row(lines)
    above = "\n".join(lines[:start])
    if start == len(lines):
        if re.match(r'; CSV generated|"?Time ?\[', above):
            raise CaptureError("is empty: it has a header, but no samples")
        return None
    separator = next((mark for mark in "\t;" if mark in lines[start]), ",")
    fields = _split(lines[start], separator)
    headings = [line for line in lines[:start] if re.match(r"(?!META )\s*[^;#,\s]", line)]
    labels = _split(headings[-1], separator) if headings else ["logic"] * len(fields)
    listed = re.search(r"^; Channels \(\d+/\d+\): (.*)", above, re.M)
    channels = [name.strip() for name in listed[1].split(",")] if listed else []
    if not headings and _is_heading(fields, channels) and start + 1 < len(lines):
        labels, start = fields, start + 1
        fields = _split(lines[start], separator)
    timed = bool(_TIME.match(labels[0]))
    if not timed and (len(labels) != len(fields) or not {"0", "1", "X"} & set(fields)):
        return None
    date = _DATE.match(fields[0])
    layout = _Layout(separator, len(labels), timed, _date(date[1]) if date and timed else None)

    notes: list[str] = []
    tables = _tables(chain(["\n".join(lines[start:])], pieces), layout, start + 1, notes)
    sample = next(tables, None)
    if sample is None:
        raise CaptureError("is cut short in its first row")
    stated = re.search(r"^(?:; |META )samplerate: (.*)", above, re.M | re.I)
    rate_hz = (parse_rate(stated[1]) if stated else None) or given_hz
    names = _names(labels, timed, channels)
    logic = {n: name for n, name in names.items() if _is_level(sample[:, n]).mean() > _LOGIC_SHARE}
    analogue = [name for column, name in names.items() if column not in logic]
    notes += left_out(analogue, "their values are not 0 and 1")
    if timed:
        unit_s = _unit_s(labels[0], sample[:, 0], rate_hz, dates=bool(layout.began))
    elif rate_hz:
        unit_s = 1 / rate_hz
    else:
        raise CaptureError(f"has no times in its first column and {_NO_RATE}")
    blocks = _blocks(chain([sample], tables), logic, timed, unit_s)
    return Capture(list(logic.values()), rate_hz, blocks, notes)


def _is_heading(fields: list[str], channels: list[str]) -> bool:
    """Whether a first row of numbers names the channels. Many analysers only number theirs."""
    numbered = all(map(str.isdecimal, fields)) and len(set(fields)) == len(fields)
    return fields == channels or (numbered and not set(fields) <= {"0", "1"})


def _is_level(values: Rows) -> Levels:
    levels: Levels = (values == 0) | (values == 1) | np.isnan(values)
    return levels


def _first_row(lines: list[str]) -> int:
    """The index of the first line of numbers, or of what stands in its place."""
    timed = False
    for number, line in enumerate(lines):
        if line.strip(_BLANK) and (timed or _ROW.fullmatch(line[:200])):
            return number
        timed = timed or bool(_TIME.match(line))
    return len(lines)


def _split(line: str, separator: str) -> list[str]:
    try:
        fields = next(csv.reader([line.rstrip(_BLANK)], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [field.strip() for field in fields] or [line]


def _date(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None


def _names(labels: list[str], timed: bool, channels: list[str]) -> dict[int, str]:
    """By column. sigrok labels them all `logic` unless asked, and names them in a comment."""
    columns = range(timed, len(labels))
    names = channels + ["Trigger"] * (labels[-1] == "Trigger")
    if len(names) != len(columns):
        names = [f"D{n}" if label == "logic" else label for n, label in enumerate(labels[timed:])]
    return dict(zip(columns, names, strict=True))


def _unit_s(label: str, times: Times, rate_hz: float | None, *, dates: bool) -> float:
    """What 1 in the column of times stands for."""
    label = label.lower()
    if dates:
        return 1
    if bracketed := re.fullmatch(r"time *[\[(](\w+)[\])]", label):
        if bracketed[1] in _UNITS_S:
            return _UNITS_S[bracketed[1]]
    elif label == "time" and (times % 1).any():
        return 1
    if not rate_hz:
        if label in _UNITS_S:
            return _UNITS_S[label]
        raise CaptureError(f"gives its times no unit and {_NO_RATE}")
    if label.startswith("sample"):
        return 1 / rate_hz
    # sigrok counts in the largest of s, ms, µs… that is no longer than a sample. libsigrok 0.5
    # also rounds the sample's length down, so that at 24 MHz its times are 1.6% short.
    per_s: int = next(1000**power for power in range(12) if 1000**power >= rate_hz)
    if label in _UNITS_S:
        per_s = round(1 / _UNITS_S[label])
    step = per_s // rate_hz
    return 1 / rate_hz / step if step and not (times % step).any() else 1 / per_s


def _tables(pieces: Iterator[str], layout: _Layout, line: int, notes: list[str]) -> Iterator[Rows]:
    for piece in pieces:
        whole, _, last = piece.rpartition("\n")
        try:
            rows = layout.rows(whole)
        except ValueError:
            raise _refusal(whole, layout, line) from None
        try:
            rows = np.concatenate([rows, layout.rows(last)])
        except ValueError:
            notes.append("the file is cut short; it was read up to there")
        line += piece.count("\n")
        if len(rows):
            yield rows


def _refusal(text: str, layout: _Layout, line: int) -> CaptureError:
    """Halves the text until its first wrong line is left."""
    lines = text.split("\n")
    while len(lines) > 1:
        half = len(lines) // 2
        try:
            layout.rows("\n".join(lines[:half]))
            lines, line = lines[half:], line + half
        except ValueError:
            lines = lines[:half]
    return CaptureError(
        f"cannot be read at line {line:,}: {lines[0][:40]!r} is not a row of {layout.width} numbers"
    )


def _blocks(
    tables: Iterator[Rows], names: dict[int, str], timed: bool, unit_s: float
) -> Iterator[Block]:
    done, end_s = 0, -np.inf
    for rows in tables:
        times_s = (rows[:, 0] if timed else done + np.arange(len(rows), dtype=float)) * unit_s
        values = rows[:, list(names)].T
        causes = [(np.diff(times_s, prepend=end_s) < 0, "its time is out of order")]
        causes += [
            (wrong, f"{name} is neither 0 nor 1; if it is analogue, export without it")
            for name, wrong in zip(names.values(), ~_is_level(values), strict=True)
        ]
        for wrong, cause in causes:
            if wrong.any():
                row = done + wrong.argmax() + 1
                raise CaptureError(f"cannot be read at data row {row:,}: {cause}")
        done, end_s = done + len(rows), times_s[-1]
        yield Block([Trace(times_s, v == 1, np.isnan(v)) for v in values], float(end_s))
