"""The right to add to a store, which one run has at a time.

It is a lock on an empty file beside the store. A lock on the store itself would shut readers out,
and POSIX cancels it when any part of the process closes that file, as a backup would. SQLite takes
the lock, since it does so alike on every platform, and between the threads of one process too.
"""

from __future__ import annotations

import os
import sqlite3
import weakref
from contextlib import suppress
from pathlib import Path

# A run that is just closing lets go within this many seconds.
_PATIENCE = 0.5


class Lock:
    """Held until it is closed or dropped. Raises SQLite's error if another run has it."""

    def __init__(self, store: Path) -> None:
        path = Path(f"{os.path.realpath(store)}-lock")
        while (db := _take(path)) is None:
            pass
        self._release = weakref.finalize(self, _release, db, path, os.getpid())

    def close(self) -> None:
        self._release()


def _take(path: Path) -> sqlite3.Connection | None:
    """Return None if the file is new, or was removed by its last holder while we waited."""
    before = _identity(path)
    db = sqlite3.connect(path, timeout=_PATIENCE, isolation_level=None, check_same_thread=False)
    try:
        db.execute("PRAGMA journal_mode = OFF")
        db.execute("BEGIN EXCLUSIVE")
    except BaseException:
        db.close()
        raise
    if before is not None and before == _identity(path):
        return db
    db.close()
    return None


def _identity(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def _release(db: sqlite3.Connection, path: Path, owner: int) -> None:
    if os.getpid() != owner:  # A forked child does not hold its parent's lock.
        return
    # The file goes while it is still held, except on Windows, which removes no open file.
    removed = _remove(path)
    db.close()
    if not removed:
        _remove(path)


def _remove(path: Path) -> bool:
    with suppress(OSError):
        if not path.stat().st_size:
            path.unlink()
        return True
    return False
