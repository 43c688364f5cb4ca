"""Every replication of a study, in one SQLite file that survives being killed."""

from __future__ import annotations

import json
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from feasopt._simulation.outputs import Record
from feasopt_solvers.errors import InputError, StoreError

APPLICATION_ID = 0x46454153  # "FEAS"
FORMAT = 1
# Work waits at most this long for a commit; committing each replication would cost more than it.
_COMMIT_SECONDS = 0.08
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


class Store:
    """An open store. It holds the file's lock until it is closed."""

    def __init__(
        self, path: str | os.PathLike[str], seed: int | None, insist: bool, common: bool = False
    ) -> None:
        """Open or create it. A new store takes ``seed``; an old one must have it if ``insist``.

        With no seed, it is opened for reading only.
        """
        if not isinstance(path, str | os.PathLike) or path in ("", ":memory:"):
            raise InputError(f"store must be a file's path, or None; got {path!r}.")
        self.path, self.closed = Path(path).expanduser(), True
        self._waiting: list[tuple[str, int, str]] = []
        self._work, self._since = 0.0, time.monotonic()
        with self._explained():
            self._db = sqlite3.connect(
                self.path.absolute(), timeout=0.5, isolation_level=None, check_same_thread=False
            )
            self.closed = False
            try:
                settings = self._open(seed, insist, common)
                self.common = settings.get("streams") == "common"
                self.seed, self.numpy_version = int(settings["seed"]), settings.get("numpy")
                query = "SELECT system, MAX(replication) + 1 FROM replications GROUP BY system"
                self.ends: dict[str, int] = dict(self._db.execute(query))
            except BaseException:
                self._db.close()
                self.closed = True
                raise

    @classmethod
    def for_reading(cls, path: str | os.PathLike[str]) -> Store:
        return cls(path, None, insist=False)

    def _open(self, seed: int | None, insist: bool, common: bool) -> dict[str, str]:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute("BEGIN" if seed is None else "BEGIN EXCLUSIVE")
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
        db.execute("COMMIT")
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
            return [(j, json.loads(text)) for j, text in rows]
        except (ValueError, TypeError):
            raise self._error(_CAUSES["SQLITE_CORRUPT"]) from None

    def write(self, system: str, first: int, records: Iterable[Record], seconds: float = 0) -> None:
        """Add replications that took ``seconds`` to simulate, and commit if it is time."""
        self._waiting += [
            (system, j, json.dumps(record)) for j, record in enumerate(records, first)
        ]
        self._work += seconds
        if max(self._work, time.monotonic() - self._since) >= _COMMIT_SECONDS:
            self.commit()

    def commit(self) -> None:
        waiting, self._waiting = self._waiting, []
        if waiting:
            with self._explained(), self._db:
                self._db.execute("BEGIN")
                self._db.executemany("INSERT OR IGNORE INTO replications VALUES (?, ?, ?)", waiting)
        self._work, self._since = 0.0, time.monotonic()

    def close(self) -> None:
        if not self.closed:
            try:
                self.commit()
            finally:
                self._db.close()
                self.closed = True

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = "_".join(str(getattr(error, "sqlite_errorname", "")).split("_")[:2])
            raise self._error(_CAUSES.get(code, f"cannot be used: {error}")) from error

    def _error(self, why: str) -> StoreError:
        return StoreError(f"The store {str(self.path)!r} {why}.")
