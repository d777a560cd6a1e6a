"""The inventory as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable

from bench.fleet.inventory import Entry
from bench.text import printable

COLUMNS = ("id", "name", "version", "build_id", "program", "last_seen", "failures", "quarantined")
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def to_csv(entries: Iterable[Entry]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, quoting=csv.QUOTE_ALL)
    writer.writerow(COLUMNS)
    writer.writerows([_defused(getattr(entry, column)) for column in COLUMNS] for entry in entries)
    return out.getvalue()


def _defused(value: object) -> str:
    text = printable("" if value is None else str(value))
    parts = text.split(";")  # Some locales split fields there.
    return ";".join("'" + p if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in parts)
