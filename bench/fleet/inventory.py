"""The inventory: an SQLite file of every known cell and of each attempt to flash it."""

import contextlib
import re
import sqlite3
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from bench.errors import InputError, MachineError
from bench.files import PathLike, cause
from bench.machine import data_folder

SCHEMA_VERSION = 1
QUARANTINE_FAILURES = 3
MAX_NAME_LENGTH = 40
IN_MEMORY = ":memory:"

_APPLICATION_ID = int.from_bytes(b"cell", "big")
_LOCK_WAIT_S = 30.0
_SCHEMA = (
    """CREATE TABLE cells (
        id TEXT PRIMARY KEY,
        name TEXT UNIQUE COLLATE NOCASE,
        version TEXT,
        build_id TEXT,
        program TEXT,
        last_seen TEXT,
        unfinished INTEGER NOT NULL DEFAULT 0,
        failures INTEGER NOT NULL DEFAULT 0)""",
    """CREATE TABLE flashes (
        cell TEXT NOT NULL,
        time TEXT NOT NULL,
        ok INTEGER NOT NULL,
        build_id TEXT,
        program TEXT,
        detail TEXT NOT NULL)""",
    "CREATE INDEX flashes_of_cell ON flashes (cell)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {SCHEMA_VERSION}",
)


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


class Inventory:
    """Each call is one transaction, so any number of processes can share the file.

    Reading never creates it. Times are UTC, in ISO 8601.
    """

    def __init__(self, path: PathLike | None = None) -> None:
        self.path = data_folder() / "inventory.sqlite" if path is None else Path(path)
        self._memory = sqlite3.connect(IN_MEMORY) if path == IN_MEMORY else None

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

    def saw(self, cell_id: str, version: str, build_id: str, program: str | None) -> None:
        """Note what a running cell says of itself."""
        with self._changing(cell_id) as db:
            db.execute(
                "UPDATE cells SET version = ?, build_id = ?, program = ?, last_seen = ? "
                "WHERE id = ?",
                (version, build_id, program, _now(), cell_id),
            )

    def begin_flash(self, cell_id: str) -> None:
        """Note that a board is about to be erased, so that a later run knows it half-written."""
        with self._changing(cell_id) as db:
            db.execute(
                "UPDATE cells SET unfinished = 1, version = NULL, build_id = NULL, program = NULL, "
                "last_seen = ? WHERE id = ?",
                (_now(), cell_id),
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
            row = (cell_id, _now(), ok, build_id, program, detail)
            db.execute("INSERT INTO flashes VALUES (?, ?, ?, ?, ?, ?)", row)
            if ok:
                db.execute("UPDATE cells SET unfinished = 0, failures = 0 WHERE id = ?", (cell_id,))
            elif blame:
                db.execute("UPDATE cells SET failures = failures + 1 WHERE id = ?", (cell_id,))

    def _entries(self, clause: str, *values: str) -> list[Entry]:
        with self._transaction(write=False) as db:
            rows = db.execute(
                "SELECT CAST(id AS TEXT), CAST(name AS TEXT), version, build_id, program, "
                f"last_seen, unfinished, CAST(failures AS INTEGER) FROM cells {clause}",
                values,
            )
            return [
                Entry(cell or "", name, version, build, program, seen, bool(begun), failures or 0)
                for cell, name, version, build, program, seen, begun, failures in rows
            ]

    @contextlib.contextmanager
    def _changing(self, cell_id: str) -> Iterator[sqlite3.Connection]:
        with self._transaction(write=True) as db:
            db.execute("INSERT OR IGNORE INTO cells (id) VALUES (?)", (cell_id,))
            yield db

    @contextlib.contextmanager
    def _transaction(self, *, write: bool) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.ExitStack() as stack:
                db = self._memory or stack.enter_context(contextlib.closing(self._connect(write)))
                with db:
                    db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                    if not self._has_schema(db):
                        if not write and db is not self._memory:
                            db = stack.enter_context(contextlib.closing(sqlite3.connect(IN_MEMORY)))
                        for statement in _SCHEMA:
                            db.execute(statement)
                    yield db
        except (sqlite3.Error, OSError, UnicodeError) as error:
            raise MachineError(
                f"{self.path}: cannot use the inventory: {cause(error)}; "
                "mend or move the file, or set CELLBENCH_DATA_DIR to another folder"
            ) from None

    def _connect(self, write: bool) -> sqlite3.Connection:
        if write:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        elif not self.path.exists():
            return sqlite3.connect(IN_MEMORY)
        return sqlite3.connect(self.path, timeout=_LOCK_WAIT_S)

    def _has_schema(self, db: sqlite3.Connection) -> bool:
        """False for an empty database. Refuses any that is not ours to read."""
        (version,) = db.execute("PRAGMA user_version").fetchone()
        (application,) = db.execute("PRAGMA application_id").fetchone()
        if application != _APPLICATION_ID:
            if db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise InputError(f"{self.path}: not a cellbench inventory; move it away")
            return False
        if version != SCHEMA_VERSION:
            raise InputError(
                f"{self.path}: inventory version {version}, but this cellbench reads version "
                f"{SCHEMA_VERSION}; upgrade cellbench"
            )
        return True


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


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
