"""`[compute]`: where refits, searches and backtests run."""

from windstream.config.section import Section


class ComputeSettings(Section):
    dask_scheduler: str | None = None
    """The address of a Dask scheduler. Without it, work runs in local processes."""
