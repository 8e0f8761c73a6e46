"""`[compute]`: where refits, searches and backtests run."""

from pydantic import Field, field_validator

from windstream.config.section import Section


class ComputeSettings(Section):
    dask_scheduler: str | None = None
    """The address of a Dask scheduler, such as `tcp://10.0.0.5:8786`. Without it, work runs in local processes."""
    workers: int | None = Field(None, ge=1, le=256)
    """How many local worker processes may run at once. Without it: one for the daemon, else one for each core."""
    timeout_seconds: float = Field(1800, gt=0, le=86_400)
    """How long the daemon lets the refit of one member run before it counts as hung."""

    @field_validator("dask_scheduler")
    @classmethod
    def _is_an_address(cls, address: str | None) -> str | None:
        if not address:
            return None
        scheme, _, place = address.rpartition("://")
        host, _, port = place.rpartition(":")
        if scheme not in ("", "tcp", "tls") or not host or not port.isdecimal() or not 0 < int(port) < 65_536:
            raise ValueError("is not a scheduler's address: write tcp://HOST:PORT, as `dask scheduler` prints it")
        return address
