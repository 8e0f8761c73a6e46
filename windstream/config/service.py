"""`[http]`, `[store]` and `[log]`: where the daemon listens, what it keeps, and how it reports."""

from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from windstream.config.section import ConfigPath, Section


class HttpSettings(Section):
    listen: str = Field("127.0.0.1:9108", coerce_numbers_to_str=True)
    """The address of the status page, the metrics and the health checks. `0.0.0.0:9108` opens it to the network."""
    score_window_hours: float = Field(168, ge=1, le=24 * 366)
    """The rolling window of the live error."""

    @property
    def address(self) -> tuple[str, int]:
        return _host_and_port(self.listen)

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, listen: str) -> str:
        _host_and_port(listen)
        return listen


def _host_and_port(listen: str) -> tuple[str, int]:
    host, _, port = listen.rpartition(":")
    if not (port.isdecimal() and int(port) < 2**16) or "/" in host:
        raise ValueError("is not an address: write HOST:PORT, such as 127.0.0.1:9108")
    return host.strip("[]") or "127.0.0.1", int(port)


class StoreSettings(Section):
    path: ConfigPath = Path("state")
    """The folder that holds the database."""
    reading_days: int = Field(1096, ge=7)
    """How many days of readings are kept, counted back from the newest. Days without any do not count."""
    forecast_days: int = Field(90, ge=1)
    """How many days of issued forecasts are kept."""


class LogSettings(Section):
    format: Literal["plain", "json"] = "plain"
    """Lines for people, or one JSON object a line."""
    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least that is logged."""

    @field_validator("format", "level", mode="before")
    @classmethod
    def _in_any_case(cls, word: object) -> object:
        return word.lower() if isinstance(word, str) else word
