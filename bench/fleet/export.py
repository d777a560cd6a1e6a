"""The inventory as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable

from bench.fleet.inventory import Entry, Note
from bench.text import defused

COLUMNS = (
    *("id", "name", "version", "build_id", "program", "last_seen", "failures", "quarantined"),
    *("runs", "failed_runs", "retired"),
)


def to_csv(entries: Iterable[Entry], notes: Iterable[Note] = ()) -> str:
    texts = defaultdict(list)
    for note in notes:
        texts[note.cell].append(f"{note.time[:10]} {note.text}")
    out = io.StringIO()
    writer = csv.writer(out, quoting=csv.QUOTE_ALL)
    writer.writerow([*COLUMNS, "notes"])
    for entry in entries:
        values = [*(getattr(entry, column) for column in COLUMNS), " | ".join(texts[entry.id])]
        writer.writerow(map(defused, values))
    return out.getvalue()
