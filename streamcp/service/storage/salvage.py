"""A database with a damaged page, made sound again from the rows that can still be read."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from streamcp.service.storage import schema

_NUMBERED = ("changes", "incidents", "notices")


def is_sound(database: sqlite3.Connection) -> bool:
    try:
        return bool(database.execute("PRAGMA quick_check(1)").fetchall() == [("ok",)])
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_CORRUPT:
            raise
        return False


def salvage(path: Path) -> str:
    """Replace the database in one step, and say what was lost. Nothing else may have it open."""
    fresh, hurt = path.with_suffix(".new"), []
    for leftover in path.parent.glob(f"{fresh.name}*"):
        leftover.unlink()
    with closing(schema.connect(path)) as old, closing(schema.connect(fresh)) as new:
        schema.prepare(new, str(fresh))
        new.execute("BEGIN")
        tables = new.execute("SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name")
        for [table] in tables.fetchall():
            if not _copy(old, new, table, "DESC"):
                hurt.append(table)
                # These have no gaps, so those before the damage count as pruned.
                if table not in _NUMBERED:
                    _copy(old, new, table, "ASC")
        emptied = {
            table
            for table in {"changes", "incidents"} & set(hurt)
            if not new.execute(f"SELECT 1 FROM {table}").fetchone()
        }
        if "changes" in emptied:
            new.execute("DELETE FROM last_changes")
        if emptied:
            new.execute("DELETE FROM positions WHERE owner LIKE 'sink %'")
            new.execute("REPLACE INTO facts VALUES ('store_id', lower(hex(randomblob(16))))")
        new.execute("COMMIT")
    # A log that outlived the old database would be played into the new one.
    path.with_name(f"{path.name}-wal").unlink(missing_ok=True)
    fresh.replace(path)
    return f"some rows of {', '.join(hurt)} were lost" if hurt else "every row could be read"


def _copy(old: sqlite3.Connection, new: sqlite3.Connection, table: str, order: str) -> bool:
    """Copy from one end as far as the damage, and say whether that was all."""
    whole = False

    def rows() -> Iterator[Any]:
        nonlocal whole
        with suppress(sqlite3.DatabaseError):
            yield from old.execute(f"SELECT * FROM {table} ORDER BY rowid {order}")
            whole = True

    for row in rows():
        try:
            new.execute(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)
        except sqlite3.IntegrityError:
            return False
    return whole
