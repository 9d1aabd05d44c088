"""The state folder: its lock, its database and the tables in it.

Every later release must open every earlier folder. So a change to the tables, or to the layout
of a journal entry, is one more step at the end of `STEPS`, and no step is ever edited.
"""

import sqlite3
from pathlib import Path

from streamcp.errors import InputError

DATABASE, LOCK = "streamcp.sqlite", "lock"
_APPLICATION_ID = 0x53435031

# A record's time in seconds, on either clock. Queries must spell it as the indexes do.
TIME = """(CASE WHEN NOT json_valid(json) THEN NULL
    WHEN json_type(json, '$.time') = 'text'
    THEN (julianday(json_extract(json, '$.time')) - 2440587.5) * 86400
    ELSE json_extract(json, '$.time') END)"""

# Step n takes a database from version n to n + 1.
STEPS = (
    """
    CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    INSERT INTO facts VALUES ('store_id', lower(hex(randomblob(16))));
    CREATE TABLE changes (
        seq INTEGER PRIMARY KEY, stream TEXT NOT NULL, id TEXT NOT NULL, json TEXT NOT NULL);
    CREATE INDEX changes_by_stream ON changes (stream, seq);
    CREATE INDEX changes_by_id ON changes (id);
    CREATE TABLE last_changes (
        stream TEXT PRIMARY KEY, seq INTEGER NOT NULL, stored INTEGER NOT NULL);
    CREATE TABLE journal (batch INTEGER PRIMARY KEY, entry BLOB NOT NULL);
    CREATE TABLE streams (
        name TEXT PRIMARY KEY, batch INTEGER NOT NULL, settings TEXT NOT NULL,
        activity TEXT NOT NULL, detector BLOB);
    CREATE TABLE positions (owner TEXT PRIMARY KEY, position TEXT NOT NULL);
    CREATE TABLE rejects (
        number INTEGER PRIMARY KEY, time INTEGER NOT NULL, source TEXT NOT NULL,
        topic TEXT NOT NULL, reason TEXT NOT NULL, payload BLOB NOT NULL);
    """,
    # From here on, entries end with a checksum.
    "CREATE TABLE backlog (number INTEGER PRIMARY KEY, entry BLOB NOT NULL);",
    # From here on, entries hold notes for groups. An incident's `stream` is its group.
    f"""
    CREATE TABLE incidents (
        seq INTEGER PRIMARY KEY, stream TEXT NOT NULL, number INTEGER NOT NULL, id TEXT NOT NULL,
        json TEXT NOT NULL);
    CREATE INDEX incidents_by_group ON incidents (stream, seq);
    CREATE INDEX incidents_by_id ON incidents (id);
    CREATE INDEX incidents_by_time ON incidents ({TIME});
    CREATE INDEX changes_by_time ON changes ({TIME});
    CREATE TABLE open_incidents (
        seq INTEGER PRIMARY KEY, stream TEXT NOT NULL, number INTEGER NOT NULL, id TEXT NOT NULL,
        json TEXT NOT NULL, UNIQUE (stream, number));
    CREATE TABLE notices (seq INTEGER PRIMARY KEY, stream TEXT NOT NULL, json TEXT NOT NULL);
    CREATE TABLE groups (name TEXT PRIMARY KEY, batch INTEGER NOT NULL, state BLOB NOT NULL);
    CREATE TABLE pages (name TEXT PRIMARY KEY, json TEXT NOT NULL);
    """,
    """
    CREATE TABLE tapes (
        stream TEXT PRIMARY KEY, batch INTEGER NOT NULL, last INTEGER NOT NULL,
        samples BLOB NOT NULL);
    CREATE TABLE clips (
        room INTEGER PRIMARY KEY, stream INTEGER NOT NULL, last INTEGER NOT NULL,
        until INTEGER NOT NULL, start INTEGER NOT NULL, stop INTEGER NOT NULL,
        samples BLOB NOT NULL);
    CREATE INDEX clips_by_stream ON clips (stream, last, start, stop);
    """
    + "".join(
        f"""
        CREATE TABLE {table} (
            stream INTEGER NOT NULL, start INTEGER NOT NULL, low REAL NOT NULL, high REAL NOT NULL,
            total REAL NOT NULL, count INTEGER NOT NULL, UNIQUE (stream, start));
        """
        for table in ("minutes", "hours", "days")
    ),
)


def lock(folder: Path) -> sqlite3.Connection:
    """Become the folder's one writer, until the result is closed or the process ends."""
    held = connect(folder / LOCK, timeout=1)
    try:
        held.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        held.close()
        if error.sqlite_errorname != "SQLITE_BUSY":
            raise
        raise InputError(f"the state folder {folder} is in use by another streamcp") from None
    return held


def connect(path: Path | str, timeout: float = 5) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout, isolation_level=None, check_same_thread=False)
    # Otherwise one damaged text fails every query that comes by it.
    database.text_factory = lambda text: text.decode(errors="replace")
    return database


def prepare(database: sqlite3.Connection, shown: str) -> None:
    """Create the tables or bring them up to date. A database that isn't ours stays untouched."""
    [[version]] = database.execute("PRAGMA user_version")
    [[application]] = database.execute("PRAGMA application_id")
    [[tables]] = database.execute("SELECT count(*) FROM sqlite_master")
    if tables and application != _APPLICATION_ID:
        raise InputError(f"{shown} is not a streamcp store")
    if version > len(STEPS):
        raise InputError(
            f"{shown} has format {version}, from a newer streamcp; this one reads up to "
            f"format {len(STEPS)}"
        )
    database.executescript(
        """
        PRAGMA page_size = 16384;
        PRAGMA journal_mode = WAL;
        PRAGMA synchronous = FULL;
        PRAGMA secure_delete = OFF;
        -- Changes wait while the log is folded in, so it is done 2 MiB at a time.
        PRAGMA wal_autocheckpoint = 128;
        PRAGMA journal_size_limit = 100000000;
        """
    )
    for reached, step in enumerate(STEPS[version:], version + 1):
        database.executescript(
            f"BEGIN; {step} PRAGMA application_id = {_APPLICATION_ID};"
            f"PRAGMA user_version = {reached}; COMMIT;"
        )
