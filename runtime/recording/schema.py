"""The tables of a recording, and the opening of one to read."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rigsense.errors import InputError

APPLICATION_ID = int.from_bytes(b"rigs")
VERSION = 1

# A section is a stretch of steps under one rig file, and opens with a checkpoint. A chunk holds the steps
# from `first` up to `end`; its `summary` precedes the larger blobs, so that a scan need not read them.
TABLES = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE IF NOT EXISTS sections (
    first INTEGER PRIMARY KEY, run TEXT, origin INTEGER, release TEXT, rig_name TEXT, step_ns INTEGER,
    keep_ns INTEGER, layout TEXT, rig_text TEXT
);
CREATE TABLE IF NOT EXISTS checkpoints (step INTEGER PRIMARY KEY, state BLOB);
CREATE TABLE IF NOT EXISTS chunks (
    first INTEGER PRIMARY KEY, end INTEGER, origin INTEGER, summary BLOB, trend BLOB, readings BLOB
);
CREATE TABLE IF NOT EXISTS commands (kind TEXT, step INTEGER, name TEXT, value REAL, at INTEGER, text TEXT);
CREATE TABLE IF NOT EXISTS events (
    id TEXT, step INTEGER, time INTEGER, kind TEXT, name TEXT, message TEXT, details TEXT
);
CREATE INDEX IF NOT EXISTS commands_by_step ON commands (step);
CREATE INDEX IF NOT EXISTS events_by_step ON events (step);
COMMIT;
"""


class NothingRecorded(InputError):
    """The run stopped before its file took anything, as on a full disk."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} holds no steps: its run stopped as it began. It can be deleted.")


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """A read-only connection. Damage that shows inside the block becomes an InputError.

    Only SQLite may open a recording that this process writes: closing any other handle drops its locks.
    """
    if not path.is_file():
        raise InputError(f"There is no recording at {path}. Check the name.")
    try:
        with closing(_connect(path)) as database:
            if not database.execute("PRAGMA schema_version").fetchone()[0]:
                raise NothingRecorded(path)
            if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise InputError(
                    f"{path} is not a rigsense recording. Give a file that `rigsense run` wrote."
                )
            if database.execute("PRAGMA user_version").fetchone()[0] > VERSION:
                raise InputError(f"{path} was recorded in a newer format. Upgrade rigsense to read it.")
            yield database
    except (sqlite3.Error, zlib.error, ValueError, TypeError, LookupError) as error:
        raise InputError(
            f"{path} is damaged, or is not a recording: {error}. Use another copy of it."
        ) from None


def _connect(path: Path) -> sqlite3.Connection:
    address = f"{path.resolve().as_uri()}?mode=ro"
    database = sqlite3.connect(address, uri=True)
    try:
        database.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        database.close()
        # A file that was never closed wants an index beside it, which a read-only folder cannot take.
        if not isinstance(error, sqlite3.OperationalError) or path.with_name(f"{path.name}-wal").exists():
            raise
        database = sqlite3.connect(f"{address}&immutable=1", uri=True)
    return database
