"""Every replication of a study, in one SQLite file that survives being killed.

Only SQLite may open the file: closing it in any other way cancels the process's locks on it.
"""

from __future__ import annotations

import json
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np

from feasopt._running.lock import Lock
from feasopt._simulation.outputs import Record, durations_in, timed
from feasopt_solvers.errors import InputError, StoreError

APPLICATION_ID = 0x46454153  # "FEAS"
FORMAT = 1
# Work waits at most this long for a commit; committing each replication would cost more than it.
_COMMIT_SECONDS = 0.08
# A reader waits this long for a commit to end, and a commit for a reader to take its copy.
_WAIT_SECONDS = 30.0
# SQLite's pages, and so its whole files, are multiples of this many bytes.
_PAGE_BYTES = 512
_STREAMS = ("independent", "common")
_SCHEMA = (
    "CREATE TABLE settings (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE replications (system TEXT NOT NULL, replication INTEGER NOT NULL,"
    " outputs TEXT NOT NULL, PRIMARY KEY (system, replication)) WITHOUT ROWID",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)
_CAUSES = {
    "SQLITE_BUSY": "is in use by another run. Wait for it, close that Study, or use another file",
    "SQLITE_NOTADB": "is not a feasopt store. Choose another file name",
    "SQLITE_FULL": "cannot grow: the disk is full. Free some space, and the same call resumes",
    "SQLITE_IOERR": "cannot be written: the disk may be full. Mend that, and the same call resumes",
    "SQLITE_CORRUPT": "is damaged. Restore a copy, or choose another file name",
    "SQLITE_CANTOPEN": "cannot be opened. Check that its folder exists and can be written",
    "SQLITE_READONLY": "is read-only. Make it writable, or copy it",
}


def is_store(path: Path) -> bool:
    """Tell whether a file is SQLite's."""
    try:
        path = path.expanduser()
        size = path.stat().st_size if path.is_file() else 0
        if not size or (size % _PAGE_BYTES and not Path(f"{path}-journal").exists()):
            return False
        with closing(sqlite3.connect(_address(path, "ro"), timeout=0, uri=True)) as db:
            db.execute("PRAGMA schema_version")
    except (OSError, RuntimeError):
        return False
    except sqlite3.Error as error:
        # It is being written, or was left in the middle of a commit, or is damaged.
        return _code(error) in ("SQLITE_BUSY", "SQLITE_READONLY", "SQLITE_CORRUPT")
    return True


class Store:
    """An open store. One run at a time may write to it, and others may read it meanwhile."""

    def __init__(
        self, path: str | os.PathLike[str], seed: int | None, insist: bool, common: bool = False
    ) -> None:
        """Open or create it. A new store takes ``seed``; an old one must have it if ``insist``.

        With no seed, it is a copy of the store as it now stands, for reading only.
        """
        if not isinstance(path, str | os.PathLike) or path in ("", ":memory:"):
            raise InputError(f"store must be a file's path, or None; got {path!r}.")
        self.path, self.closed = Path(path).expanduser(), True
        self._waiting: list[tuple[str, int, str]] = []
        self._work, self._since = 0.0, time.monotonic()
        with self._explained(), ExitStack() as held:
            if seed is not None:
                held.enter_context(closing(Lock(self.path)))
            self._db = held.enter_context(closing(self._connect(writing=seed is not None)))
            settings = self._open(seed, insist, common)
            self.common = settings.get("streams") == "common"
            self.seed, self.numpy_version = int(settings["seed"]), settings.get("numpy")
            self._durations = {name for key, name in settings.items() if key == _duration_key(name)}
            if seed is None:
                self._db = held.enter_context(closing(self._copy()))
            else:
                self._db.execute("COMMIT")
            query = "SELECT system, MAX(replication) + 1 FROM replications GROUP BY system"
            self.ends: dict[str, int] = dict(self._db.execute(query))
            self._held, self.closed = held.pop_all(), False

    @classmethod
    def for_reading(cls, path: str | os.PathLike[str]) -> Store:
        return cls(path, None, insist=False)

    def _connect(self, writing: bool) -> sqlite3.Connection:
        return sqlite3.connect(
            _address(self.path, "rwc" if writing else "rw"),
            timeout=_WAIT_SECONDS,
            isolation_level=None,
            check_same_thread=False,
            uri=True,
        )

    def _copy(self) -> sqlite3.Connection:
        """Let go of the file at once, so that a slow reader never holds up a run."""
        copy = sqlite3.connect("")  # A temporary database, which spills to disk if it is large.
        with closing(self._db):
            self._db.backup(copy)
        return copy

    def _open(self, seed: int | None, insist: bool, common: bool) -> dict[str, str]:
        db = self._db
        db.execute("BEGIN" if seed is None else "BEGIN IMMEDIATE")
        kind, version, size = (
            db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "schema_version")
        )
        # SQLite takes a file of one byte for an empty database.
        if (
            (kind, version, size) == (0, 0, 0)
            and self.path.stat().st_size != 1
            and seed is not None
        ):
            for statement in _SCHEMA:
                db.execute(statement)
            new = {"seed": str(seed), "numpy": np.__version__, "streams": _STREAMS[bool(common)]}
            db.executemany("INSERT INTO settings VALUES (?, ?)", new.items())
        elif kind != APPLICATION_ID:
            raise self._error(_CAUSES["SQLITE_NOTADB"])
        elif version > FORMAT:
            raise self._error(
                f"has format {version}, newer than the {FORMAT} that this feasopt reads. "
                "Upgrade feasopt"
            )
        settings = dict(db.execute("SELECT key, value FROM settings"))
        if not settings.get("seed", "").isdigit():
            raise self._error(_CAUSES["SQLITE_CORRUPT"])
        if insist and int(settings["seed"]) != seed:
            raise self._error(
                f"was made with seed {settings['seed']}, not {seed}. Pass that seed or none, or "
                "use another file"
            )
        if (
            seed is not None
            and (kept := settings.get("streams", _STREAMS[0])) != _STREAMS[bool(common)]
        ):
            raise self._error(
                f"holds {kept} random streams, which must not be mixed with others. Pass "
                f"common={not common}{' (--common)' * (not common)}, or use another file"
            )
        return settings

    def read(self, system: str, low: int, high: int) -> list[tuple[int, Record]]:
        """Return the replications in a range that were stored before this run."""
        if low >= self.ends.get(system, 0):
            return []
        query = (
            "SELECT replication, outputs FROM replications"
            " WHERE system = ? AND replication >= ? AND replication < ? ORDER BY replication"
        )
        with self._explained():
            rows = self._db.execute(query, (system, low, min(high, self.ends[system]))).fetchall()
        try:
            return [(j, timed(json.loads(text), self._durations)) for j, text in rows]
        except (ValueError, TypeError):
            raise self._error(_CAUSES["SQLITE_CORRUPT"]) from None

    def write(self, system: str, first: int, records: Iterable[Record], seconds: float = 0) -> None:
        """Add replications that took ``seconds`` to simulate, and commit if it is time."""
        for j, record in enumerate(records, first):
            self._waiting.append((system, j, json.dumps(record)))
            self._durations.update(durations_in(record))
        self._work += seconds
        if max(self._work, time.monotonic() - self._since) >= _COMMIT_SECONDS:
            self.commit()

    def commit(self) -> None:
        """Rows whose commit fails keep waiting, so that closing tries them again."""
        if self._waiting:
            with self._explained(), self._db as db:
                db.execute("BEGIN IMMEDIATE")
                db.executemany("INSERT OR IGNORE INTO replications VALUES (?, ?, ?)", self._waiting)
                units = [(_duration_key(name), name) for name in self._durations]
                db.executemany("INSERT OR IGNORE INTO settings VALUES (?, ?)", units)
            self._waiting = []
        self._work, self._since = 0.0, time.monotonic()

    def close(self) -> None:
        if not self.closed:
            try:
                self.commit()
            finally:
                self._held.close()
                self.closed = True

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._error(_CAUSES.get(_code(error), f"cannot be used: {error}")) from error

    def _error(self, why: str) -> StoreError:
        return StoreError(f"The store {str(self.path)!r} {why}.")


def _address(path: Path, mode: str) -> str:
    # SQLite allows no host in the address, so a Windows share's goes into the path.
    address = path.absolute().as_uri().removeprefix("file://")
    return f"file://{'' if address.startswith('/') else '//'}{address}?mode={mode}"


def _code(error: sqlite3.Error) -> str:
    return "_".join(str(getattr(error, "sqlite_errorname", "")).split("_")[:2])


def _duration_key(output: str) -> str:
    return f"in seconds: {output}"
