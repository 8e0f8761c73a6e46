"""What the daemon knows of its session at the broker, kept beside the store for the next start and for `check`."""

from contextlib import suppress
from pathlib import Path
from typing import Self

from pydantic import BaseModel

RECORD_FILE = "mqtt-session.json"


class SessionRecord(BaseModel, frozen=True):
    """Losing it costs no more than a warning that is not given, so a disk that fails is no error here."""

    address: str = ""
    client_id: str = ""
    login: str = ""
    is_shared: bool = False
    """The broker names the session after the login, so that any other client with this login takes it."""
    refuses_guests: bool = False
    """The broker took the daemon's client id, and refused another with the same login."""

    @classmethod
    def read(cls, folder: Path | None) -> Self:
        with suppress(OSError, ValueError):
            if folder:
                return cls.model_validate_json((folder / RECORD_FILE).read_bytes())
        return cls()

    def write(self, folder: Path | None) -> None:
        with suppress(OSError):
            if folder and self != self.read(folder):
                (folder / RECORD_FILE).write_text(self.model_dump_json(), encoding="utf-8")
