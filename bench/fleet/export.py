"""The inventory as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable

from bench.fleet.inventory import Entry
from bench.text import defused

COLUMNS = ("id", "name", "version", "build_id", "program", "last_seen", "failures", "quarantined")


def to_csv(entries: Iterable[Entry]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, quoting=csv.QUOTE_ALL)
    writer.writerow(COLUMNS)
    writer.writerows([defused(getattr(entry, column)) for column in COLUMNS] for entry in entries)
    return out.getvalue()
