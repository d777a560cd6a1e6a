"""The inventory's SQLite file: its schema, its migration, and its transactions."""

import contextlib
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path

from bench.errors import InputError, MachineError, cause
from bench.files import PathLike
from bench.machine import data_folder

IN_MEMORY = ":memory:"

_APPLICATION_ID = int.from_bytes(b"cell", "big")
_LOCK_WAIT_S = 30.0
# What turns each version into the next, from an empty file on. Released steps never change.
_STEPS = (
    (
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
    ),
    (
        "ALTER TABLE cells ADD COLUMN program_id INTEGER",
        "ALTER TABLE cells ADD COLUMN runs INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE cells ADD COLUMN failed_runs INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE cells ADD COLUMN retired TEXT",
        "CREATE TABLE notes (cell TEXT NOT NULL, time TEXT NOT NULL, text TEXT NOT NULL)",
        # `builds`, `programs` and `findings` are JSON, and `tiles` holds records of `runs.TILE`.
        """CREATE TABLE runs (
            time TEXT NOT NULL,
            kind TEXT NOT NULL,
            verdict TEXT NOT NULL,
            seconds REAL NOT NULL,
            emulated INTEGER NOT NULL,
            builds TEXT NOT NULL,
            programs TEXT NOT NULL,
            findings TEXT NOT NULL,
            tiles BLOB NOT NULL)""",
    ),
)
SCHEMA_VERSION = len(_STEPS)


class Database:
    """Reading never creates or changes the file. The first write migrates it, all or nothing."""

    def __init__(self, path: PathLike | None) -> None:
        self.path = data_folder() / "inventory.sqlite" if path is None else Path(path)
        self._memory = sqlite3.connect(IN_MEMORY) if path == IN_MEMORY else None
        self._thread = threading.local()

    @contextlib.contextmanager
    def transaction(self, *, write: bool) -> Iterator[sqlite3.Connection]:
        """Inside another that writes, it is part of that."""
        if outer := getattr(self._thread, "writing", None):
            yield outer
            return
        with self._opened(write) as db, db, contextlib.ExitStack() as stack:
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            if (version := self._version(db)) < SCHEMA_VERSION:
                if not write and db is not self._memory:
                    copy = stack.enter_context(contextlib.closing(sqlite3.connect(IN_MEMORY)))
                    db.backup(copy)
                    db = copy
                for statement in (each for step in _STEPS[version:] for each in step):
                    db.execute(statement)
                db.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
            self._thread.writing = db if write else None
            stack.callback(delattr, self._thread, "writing")
            yield db

    def shrink(self) -> None:
        """Give the room of deleted rows back to the disk."""
        with self._opened(write=True) as db:
            db.execute("VACUUM")

    @contextlib.contextmanager
    def _opened(self, write: bool) -> Iterator[sqlite3.Connection]:
        try:
            with contextlib.ExitStack() as stack:
                yield self._memory or stack.enter_context(contextlib.closing(self._connect(write)))
        except InputError:
            raise
        except (sqlite3.Error, OSError, ValueError, TypeError) as error:  # Damage, in the last two.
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

    def _version(self, db: sqlite3.Connection) -> int:
        """0 for an empty database. Refuses any that is not ours to read."""
        (version,) = db.execute("PRAGMA user_version").fetchone()
        (application,) = db.execute("PRAGMA application_id").fetchone()
        if application != _APPLICATION_ID:
            if db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise InputError(f"{self.path}: not a cellbench inventory; move it away")
            return 0
        if not 1 <= version <= SCHEMA_VERSION:
            raise InputError(
                f"{self.path}: inventory version {version}, but this cellbench reads versions "
                f"1 to {SCHEMA_VERSION}; upgrade cellbench"
            )
        return int(version)
