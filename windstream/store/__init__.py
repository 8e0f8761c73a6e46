"""What is kept on disk. Readings are the truth; snapshots are a cache."""

from windstream.store.database import DamagedStoreError, DiskError
from windstream.store.issued import Layout
from windstream.store.store import Imported, Mark, Store, StoreInUseError, open_store, read_store

__all__ = [
    "DamagedStoreError",
    "DiskError",
    "Imported",
    "Layout",
    "Mark",
    "Store",
    "StoreInUseError",
    "open_store",
    "read_store",
]
