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

from bench.capture.signals import Block, Capture, CaptureError, Times, Trace, parse_rate

Rows = NDArray[np.float64]

_UNITS_S = {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "seconds": 1}
_UNITS_S |= {f"{name}seconds": 1e3**-n for n, name in enumerate(("milli", "micro", "nano"), 1)}
_UNITS_S["picoseconds"] = 1e-12
_ROW = re.compile(r'[ "]*[-+]?\.?\d[-+\d\s.,;:"eETZXx]*|[Xx\d\s,;]*[Xx\d][Xx\d\s,;]*')
_TIME = re.compile(r'[ "]*(time|samples?|[a-z]*seconds) *([\[(",;\t]|$)', re.I)
_BLANK = " \t,;"
_DATE = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d+)?")
_NO_RATE = "states no sample rate; give it with --sample-rate"


@dataclass(frozen=True)
class _Layout:
    """How to turn lines into numbers. `began` is the first row's time, if times are dates."""

    separator: str
    width: int
    began: datetime | None

    def rows(self, text: str) -> Rows:
        """Raises ValueError. X, which is Saleae's "no data", reads high like an idle line."""
        if (digits := self._bare_digits(text)) is not None:
            return digits
        text = text.replace("X", "1").replace("x", "1")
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
        if rows.shape[1] != self.width or not np.isfinite(rows).all():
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
    timed = bool(_TIME.match(labels[0]))
    if not timed and (len(labels) != len(fields) or not {"0", "1"} & set(fields)):
        return None
    date = _DATE.match(fields[0])
    layout = _Layout(separator, len(labels), _date(date[1]) if date and timed else None)

    notes: list[str] = []
    tables = _tables(chain(["\n".join(lines[start:])], pieces), layout, start + 1, notes)
    sample = next(tables, None)
    if sample is None:
        raise CaptureError("is cut short in its first row")
    stated = re.search(r"^(?:; |META )samplerate: (.*)", above, re.M | re.I)
    rate_hz = (parse_rate(stated[1]) if stated else None) or given_hz
    names = _names(labels, timed, above)
    columns = [column for column in names if np.isin(sample[:, column], (0, 1)).all()]
    notes += [
        f"{name} was left out, as it holds values other than 0 and 1"
        for column, name in names.items()
        if column not in columns
    ]
    if timed:
        unit_s = _unit_s(labels[0], sample[:, 0], rate_hz, dates=bool(layout.began))
    elif rate_hz:
        unit_s = 1 / rate_hz
    else:
        raise CaptureError(f"has no times in its first column and {_NO_RATE}")
    blocks = _blocks(chain([sample], tables), columns, timed, unit_s)
    return Capture([names[column] for column in columns], rate_hz, blocks, notes)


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


def _names(labels: list[str], timed: bool, above: str) -> dict[int, str]:
    """By column. sigrok labels them all `logic` unless asked, and names them in a comment."""
    columns = range(timed, len(labels))
    listed = re.search(r"^; Channels \(\d+/\d+\): (.*)", above, re.M)
    names = [name.strip() for name in listed[1].split(",")] if listed else []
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
        f"is damaged in line {line:,}: {lines[0][:40]!r} is not a row of {layout.width} numbers"
    )


def _blocks(
    tables: Iterator[Rows], columns: list[int], timed: bool, unit_s: float
) -> Iterator[Block]:
    done, end_s = 0, -np.inf
    for rows in tables:
        times_s = (rows[:, 0] if timed else done + np.arange(len(rows), dtype=float)) * unit_s
        values = rows[:, columns]
        for wrong, cause in (
            (np.diff(times_s, prepend=end_s) < 0, "its time is out of order"),
            (((values != 0) & (values != 1)).any(axis=1), "a level is neither 0 nor 1"),
        ):
            if wrong.any():
                raise CaptureError(f"is damaged in data row {done + wrong.argmax() + 1:,}: {cause}")
        done, end_s = done + len(rows), times_s[-1]
        yield Block([Trace(times_s, levels) for levels in values.T == 1], float(end_s))
