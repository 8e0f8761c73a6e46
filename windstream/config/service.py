"""`[http]` and `[store]`: where the daemon listens, and what it keeps."""

from pathlib import Path

from windstream.config.section import ConfigPath, Section


class HttpSettings(Section):
    listen: str = "127.0.0.1:9108"
    """The address of the status page, the metrics and the health checks."""


class StoreSettings(Section):
    path: ConfigPath = Path("state")
    """The folder that holds the database."""
