"""A consistent copy of a store, which is itself a store."""

import shutil
import tempfile
from contextlib import closing, suppress
from pathlib import Path

from windstream.errors import InputError
from windstream.store.database import (
    DATABASE_FILE,
    DamagedStoreError,
    check_file,
    disk_error,
    flush_to_disk,
    open_for_reading,
)
from windstream.store.snapshots import SNAPSHOT_FOLDER, Snapshots


def back_up(folder: Path, destination: Path) -> None:
    """Copy a store, running or not, to a new or empty folder. The copy is checked, and its database appears last."""
    if not (folder / DATABASE_FILE).exists():
        raise InputError(f"There is no store in {folder} to back up: check store.path")
    if destination.exists() and not (destination.is_dir() and not any(destination.iterdir())):
        raise InputError(f"{destination} exists and is not an empty folder: name a new one")
    try:
        destination.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=destination, prefix="unfinished-") as draft:
            _copy(folder, Path(draft))
            for name in (SNAPSHOT_FOLDER, DATABASE_FILE):
                (Path(draft) / name).replace(destination / name)
        flush_to_disk(destination)
    except OSError as error:
        raise disk_error(destination, error) from None


def _copy(folder: Path, draft: Path) -> None:
    (draft / SNAPSHOT_FOLDER).mkdir()
    with closing(open_for_reading(folder / DATABASE_FILE)) as database:
        for snapshot in Snapshots(database).newest_first():
            with suppress(FileNotFoundError):  # The daemon has just replaced it. The readings can stand in.
                flush_to_disk(Path(shutil.copy(snapshot.path, draft / SNAPSHOT_FOLDER)))
        database.copy_to(draft / DATABASE_FILE)
    try:
        check_file(draft / DATABASE_FILE)
    except DamagedStoreError as error:
        raise DamagedStoreError(folder / DATABASE_FILE, error.cause) from None
