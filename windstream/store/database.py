"""The SQLite file: checking it before it is touched, migrating it, and transactions that are on disk when they end."""

import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from windstream.errors import WindstreamError
from windstream.store import schema

DATABASE_FILE = "windstream.db"
_WAL_KEPT_BYTES = 16 * 2**20
_DISK_CODES = {getattr(sqlite3, f"SQLITE_{name}") for name in ("FULL", "IOERR", "READONLY", "CANTOPEN", "PERM")}


class DiskError(WindstreamError):
    """The disk is full, read-only or failing. Nothing was changed, and the same work may succeed later."""


class DamagedStoreError(WindstreamError):
    """The database cannot be trusted, and is left as it is."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return (
            f"{self.path} is damaged ({self.cause}) and has been left as it is. Put a backup in place of the folder "
            f"{self.path.parent}, or move the folder away to start anew and load history with `windstream import`"
        )


class Database:
    """One connection, which threads take turns at."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path = path
        self._connection = connection
        self._turn = threading.RLock()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All that the block writes is on disk when it ends, or none of it. An inner block joins the outer one."""
        with self._turn, _explained(self.path):
            if self._connection.in_transaction:
                yield
                return
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.execute("COMMIT")
            finally:
                if self._connection.in_transaction:
                    self._connection.execute("ROLLBACK")

    def query(self, statement: str, *values: object) -> list[Any]:
        with self._turn, _explained(self.path):
            return self._connection.execute(statement, values).fetchall()

    def value(self, statement: str, *values: object) -> Any:
        """The first column of the first row, or `None`."""
        rows = self.query(statement, *values)
        return rows[0][0] if rows else None

    def change(self, statement: str, *values: object) -> int:
        """Run a statement, and say how many rows it changed."""
        with self._turn, _explained(self.path):
            return self._connection.execute(statement, values).rowcount

    def change_each(self, statement: str, rows: Iterable[Sequence[object]]) -> int:
        with self.transaction():
            return self._connection.executemany(statement, rows).rowcount

    def copy_to(self, path: Path) -> None:
        """Write the database, as it stands at one instant, to a new file."""
        with self._turn, _explained(path), closing(sqlite3.connect(path)) as copy:
            self._connection.backup(copy)
        flush_to_disk(path)

    def close(self) -> None:
        with self._turn:
            self._connection.close()


def open_for_writing(path: Path) -> Database:
    """Create or check the file, and bring it to the present format. The caller holds the store's lock."""
    with _explained(path):
        if not path.exists():
            _create(path)
        check_file(path)
        connection = _connect(path, "mode=rw")
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute(f"PRAGMA journal_size_limit = {_WAL_KEPT_BYTES}")
            _migrate(Database(path, connection))
        except BaseException:
            connection.close()
            raise
    return Database(path, connection)


def open_for_reading(path: Path, *, one_instant: bool = True) -> Database:
    """A view which a writer neither disturbs nor waits for."""
    with _explained(path):
        connection = _connect(path, "mode=ro" if os.access(path.parent, os.W_OK) else _without_trace(path))
        try:
            if one_instant:
                connection.execute("BEGIN")
            _check_format(path, connection)
        except BaseException:
            connection.close()
            raise
    return Database(path, connection)


def check_file(path: Path) -> None:
    """Refuse a file that is damaged, foreign or newer, without writing to it. Nobody may start writing meanwhile."""
    with _explained(path), closing(_connect(path, _without_trace(path))) as connection:
        _check_format(path, connection)
        verdict: str = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
    if verdict != "ok":
        raise DamagedStoreError(path, verdict.splitlines()[-1])


def flush_to_disk(path: Path) -> None:
    """Make a file's content, or the names in a folder, last through a power cut."""
    if path.is_dir() and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, timeout=10)


def _without_trace(path: Path) -> str:
    """The mode that reads a database and creates no file beside it."""
    return "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"


def _create(path: Path) -> None:
    """The file appears whole or not at all, so an empty one is always damage."""
    draft = path.with_suffix(".new")
    for leftover in (draft, Path(f"{draft}-journal"), Path(f"{path}-wal"), Path(f"{path}-shm")):
        leftover.unlink(missing_ok=True)
    with closing(_connect(draft, "mode=rwc")) as connection:
        connection.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
        _migrate(Database(draft, connection))
    draft.replace(path)
    flush_to_disk(path.parent)


def _check_format(path: Path, connection: sqlite3.Connection) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
        raise DamagedStoreError(path, "it is empty, or another program's database")
    found = connection.execute("PRAGMA user_version").fetchone()[0]
    if found > len(schema.MIGRATIONS):
        raise WindstreamError(
            f"{path} is from a newer release (format {found}; this release reads up to {len(schema.MIGRATIONS)}) and "
            "has been left as it is. Upgrade windstream, or restore a backup that was made by this release"
        )


def _migrate(database: Database) -> None:
    found = database.value("PRAGMA user_version")
    if found < len(schema.MIGRATIONS):
        with database.transaction():
            for migration in schema.MIGRATIONS[found:]:
                for statement in migration:
                    database.change(statement)
            database.change(f"PRAGMA user_version = {len(schema.MIGRATIONS)}")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Tell a bad disk, which may pass, from a bad file, which will not."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        match getattr(error, "sqlite_errorcode", 0) & 0xFF:
            case sqlite3.SQLITE_CORRUPT | sqlite3.SQLITE_NOTADB:
                raise DamagedStoreError(path, str(error)) from None
            case sqlite3.SQLITE_ERROR if str(error).startswith("no such "):
                raise DamagedStoreError(path, str(error)) from None
            case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
                raise DiskError(f"{path} is held by another program ({error}): close that program") from None
            case code if code in _DISK_CODES:
                raise disk_error(path, error) from None
        raise


def disk_error(path: Path, cause: Exception) -> DiskError:
    words = cause.strerror if isinstance(cause, OSError) and cause.strerror else cause
    return DiskError(f"{path} cannot be written ({words}): free some disk space, or make its folder writable")
