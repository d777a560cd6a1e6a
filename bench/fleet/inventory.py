"""The inventory: every known cell, its notes, each attempt to flash it, and each run."""

import contextlib
import json
import re
import sqlite3
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bench.errors import InputError
from bench.files import PathLike
from bench.fleet.database import Database
from bench.fleet.runs import TILE, Found, Run, have_failed, ids_of, now
from bench.text import printable

QUARANTINE_FAILURES = 3
MAX_NAME_LENGTH = 40
MAX_NOTE_LENGTH = 1000


@dataclass(frozen=True)
class Entry:
    """One board. `unfinished` is set from before its flash is erased until it is verified."""

    id: str
    name: str | None = None
    version: str | None = None
    build_id: str | None = None
    program: str | None = None
    last_seen: str | None = None
    unfinished: bool = False
    failures: int = 0
    """Attempts to flash it that have failed in a row."""
    runs: int = 0
    failed_runs: int = 0
    """Those in which it, or one of its links, had a finding."""
    retired: str | None = None
    """Since when."""

    @property
    def quarantined(self) -> bool:
        return self.failures >= QUARANTINE_FAILURES


@dataclass(frozen=True)
class Attempt:
    cell: str
    time: str
    ok: bool
    build_id: str | None
    program: str | None
    detail: str


@dataclass(frozen=True)
class Note:
    cell: str
    time: str
    text: str


class Inventory:
    """Each call is one transaction, so any number of processes can share the file.

    Reading never creates it. Times are UTC, in ISO 8601.
    """

    def __init__(self, path: PathLike | None = None) -> None:
        self._database = Database(path)
        self._transaction = self._database.transaction
        self.path = self._database.path

    def at_once(self) -> contextlib.AbstractContextManager[object]:
        """Make one transaction of all the calls inside, which spares the disk a wait for each."""
        return self._transaction(write=True)

    def entries(self) -> list[Entry]:
        return self._entries("ORDER BY id")

    def entry(self, cell_id: str) -> Entry:
        """What is known of a board, which may be nothing."""
        return next(iter(self._entries("WHERE id = ?", cell_id)), Entry(cell_id))

    def history(self, cell_id: str | None = None) -> list[Attempt]:
        """The attempts to flash one cell, or any, oldest first."""
        with self._transaction(write=False) as db:
            rows = db.execute(
                "SELECT cell, time, ok, build_id, program, detail FROM flashes "
                "WHERE cell = coalesce(?, cell) ORDER BY rowid",
                (cell_id,),
            )
            return [Attempt(str(c), str(t), bool(ok), *rest) for c, t, ok, *rest in rows]

    def set_name(self, cell_id: str, name: str | None) -> None:
        """Name a cell, or with None take its name away."""
        name = None if name is None else _checked_name(name)
        with self._changing(cell_id) as db:
            query = "SELECT id FROM cells WHERE name = ? AND id != ?"
            if other := db.execute(query, (name, cell_id)).fetchone():
                raise InputError(f"{name!r} is the name of {other[0]}; choose another")
            db.execute("UPDATE cells SET name = ? WHERE id = ?", (name, cell_id))

    def saw(
        self,
        cell_id: str,
        version: str,
        build_id: str,
        program: str | None,
        program_id: int | None = None,
    ) -> None:
        """Note what a running cell says of itself. If only the ID of its stored program can be
        told, the name stays that was known for that ID."""
        with self._changing(cell_id) as db:
            if program_id and program == f"{program_id:08X}":
                query = "SELECT program FROM cells WHERE id = ? AND program_id = ?"
                known = db.execute(query, (cell_id, program_id)).fetchone()
                program = (known and known[0]) or program
            db.execute(
                "UPDATE cells SET version = ?, build_id = ?, program = ?, program_id = ?, "
                "last_seen = ? WHERE id = ?",
                (version, build_id, program, program_id, now(), cell_id),
            )

    def begin_flash(self, cell_id: str) -> None:
        """Note that a board is about to be erased, so that a later run knows it half-written."""
        with self._changing(cell_id) as db:
            db.execute(
                "UPDATE cells SET unfinished = 1, version = NULL, build_id = NULL, program = NULL, "
                "last_seen = ? WHERE id = ?",
                (now(), cell_id),
            )

    def end_flash(
        self,
        cell_id: str,
        *,
        ok: bool,
        build_id: str | None = None,
        program: str | None = None,
        detail: str = "",
        blame: bool = True,
    ) -> None:
        """Add to the history. A failure counts towards quarantine if the board is to `blame`."""
        with self._changing(cell_id) as db:
            row = (cell_id, now(), ok, build_id, program, detail)
            db.execute("INSERT INTO flashes VALUES (?, ?, ?, ?, ?, ?)", row)
            if ok:
                db.execute("UPDATE cells SET unfinished = 0, failures = 0 WHERE id = ?", (cell_id,))
            elif blame:
                db.execute("UPDATE cells SET failures = failures + 1 WHERE id = ?", (cell_id,))

    def add_note(self, cell_id: str, text: str) -> None:
        text = _checked_note(text)
        with self._changing(cell_id) as db:
            db.execute("INSERT INTO notes VALUES (?, ?, ?)", (cell_id, now(), text))

    def notes(self, cell_id: str | None = None) -> list[Note]:
        """Those on one cell, or on any, oldest first."""
        with self._transaction(write=False) as db:
            query = "SELECT * FROM notes WHERE cell = coalesce(?, cell) ORDER BY rowid"
            return [Note(*map(str, row)) for row in db.execute(query, (cell_id,))]

    def set_retired(self, cell_id: str, retired: bool) -> None:
        with self._changing(cell_id) as db:
            query = "UPDATE cells SET retired = CASE WHEN ? THEN coalesce(retired, ?) END"
            db.execute(f"{query} WHERE id = ?", (retired, now(), cell_id))

    def add_run(self, run: Run) -> None:
        lists = map(json.dumps, (run.builds, run.programs, run.findings))
        row = (run.time, run.kind, run.verdict, run.seconds, run.emulated, *lists)
        ids, seen = ids_of(run.tiles), [None if gone else now() for gone in run.tiles["missing"]]
        with self._transaction(write=True) as db:
            db.execute(f"INSERT INTO runs VALUES ({'?, ' * 8}?)", (*row, run.tiles.tobytes()))
            db.executemany("INSERT OR IGNORE INTO cells (id) VALUES (?)", zip(ids))
            db.executemany(
                "UPDATE cells SET runs = runs + 1, failed_runs = failed_runs + ?, "
                "last_seen = coalesce(?, last_seen) WHERE id = ?",
                zip(have_failed(run.tiles).tolist(), seen, ids, strict=True),
            )

    def runs(self, cell_id: str | None = None) -> list[Run]:
        """Those in which one cell had a part, or all, oldest first."""
        with self._transaction(write=False) as db:
            return [run for _, run in _runs(db, cell_id)]

    def forget(self, cell_id: str) -> None:
        """All that is known of a cell goes. So do the figures of its links, at their other ends,
        which would otherwise take the blame for its faults."""
        chip_id = int(cell_id, 16)
        with self._transaction(write=True) as db:
            for number, run in _runs(db, None):
                tiles = run.tiles[run.tiles["id"] != chip_id]
                facing = tiles["edges"]["partner"] == chip_id
                if facing.any() or len(tiles) < len(run.tiles):
                    tiles["edges"][facing] = 0
                    found = json.dumps([each for each in run.findings if each.cell != cell_id])
                    query = "UPDATE runs SET tiles = ?, findings = ? WHERE rowid = ?"
                    db.execute(query, (tiles.tobytes(), found, number))
            db.execute("DELETE FROM runs WHERE length(tiles) = 0")
            for table, column in (("cells", "id"), ("flashes", "cell"), ("notes", "cell")):
                db.execute(f"DELETE FROM {table} WHERE {column} = ?", (cell_id,))

    def forget_runs(self, before: str) -> int:
        """Delete the runs from before this time, and return how many they were."""
        with self._transaction(write=True) as db:
            count = db.execute("DELETE FROM runs WHERE time < ?", (before,)).rowcount
        self._database.shrink()
        return count

    def _entries(self, clause: str, *values: str) -> list[Entry]:
        with self._transaction(write=False) as db:
            rows = db.execute(
                "SELECT coalesce(CAST(id AS TEXT), ''), CAST(name AS TEXT), version, build_id, "
                "program, last_seen, unfinished, coalesce(CAST(failures AS INTEGER), 0), runs, "
                f"failed_runs, retired FROM cells {clause}",
                values,
            )
            entries = [Entry(*row) for row in rows]
        return [replace(entry, unfinished=bool(entry.unfinished)) for entry in entries]

    @contextlib.contextmanager
    def _changing(self, cell_id: str) -> Iterator[sqlite3.Connection]:
        with self._transaction(write=True) as db:
            db.execute("INSERT OR IGNORE INTO cells (id) VALUES (?)", (cell_id,))
            yield db


def _runs(db: sqlite3.Connection, cell_id: str | None) -> list[tuple[int, Run]]:
    """Each with the number of its row."""
    runs = []
    for number, time, kind, verdict, seconds, emulated, *lists, packed in db.execute(
        "SELECT rowid, * FROM runs ORDER BY rowid"
    ):
        tiles = np.frombuffer(packed, TILE)
        if cell_id is None or int(cell_id, 16) in tiles["id"]:
            builds, programs, findings = (tuple(json.loads(text)) for text in lists)
            facts = (str(time), str(kind), str(verdict), float(seconds), bool(emulated))
            found = tuple(Found(*each) for each in findings)
            runs.append((number, Run(*facts, builds, programs, found, tiles)))
    return runs


def _checked_note(text: str) -> str:
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    if not 0 < len(text) <= MAX_NOTE_LENGTH or printable(text) != text:
        raise InputError(f"a note has 1 to {MAX_NOTE_LENGTH:,} printable characters")
    return text


def _checked_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name.strip())
    if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable():
        raise InputError(f"a name has 1 to {MAX_NAME_LENGTH} printable characters")
    if set(name) & set(":@"):
        raise InputError("a name cannot hold ':' or '@', which separate the parts of a fault")
    if len(name) == 16 and set(name.upper()) <= set("0123456789ABCDEF"):
        raise InputError(f"{name!r} looks like a chip ID; choose another name")
    if re.fullmatch(r"(.+/)?\d+-\d+(\.\d+)*", name):  # A lab puts its agent's name in front.
        raise InputError(f"{name!r} looks like a USB location; choose another name")
    return name
