"""`[farm]`: the turbines, and how their readings are timed."""

from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Discriminator, Field, Tag, field_validator

from windstream.config.section import ConfigPath, Section


class TurbineSettings(Section):
    """One turbine, with the columns of a turbine list as its keys."""

    turbine: str = Field(coerce_numbers_to_str=True)
    """The id that its readings carry."""
    rated_kw: float = Field(gt=0)
    """Its rated power."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """Degrees north."""
    longitude: float | None = Field(None, ge=-180, le=180)
    """Degrees east."""
    x: float | None = None
    """Metres east, in place of a longitude."""
    y: float | None = None
    """Metres north, in place of a latitude."""


def _form_of(turbines: Any) -> str:
    return "<tables>" if isinstance(turbines, list | tuple) else "<file>"


TurbineList = Annotated[
    Annotated[ConfigPath, Tag("<file>")] | Annotated[tuple[TurbineSettings, ...], Tag("<tables>")],
    Discriminator(_form_of),
]


class FarmSettings(Section):
    name: str = Field("farm", pattern=r"^[^/+#\x00-\x1f]+$", max_length=100, coerce_numbers_to_str=True)
    """The farm's level in every topic: `windstream/<name>/…`. It cannot hold `/`, `+` or `#`."""
    turbines: TurbineList | None = None
    """A turbine list, or a table for each turbine."""
    clock: Literal["wall", "data"] = "wall"
    """What closes a slot that a turbine has missed: the machine's clock, or a reading of a later slot."""
    step_minutes: int = Field(10, ge=1, le=60)
    """The length of a slot. It must divide an hour."""
    grace_seconds: float = Field(120, ge=0)
    """On the wall clock, how long after a slot's end its missing readings are waited for."""
    readings: Literal["averages", "samples"] = "averages"
    """Whether a reading is the average over a slot, or the value at an instant."""
    interval_label: Literal["start", "end"] = "start"
    """Which end of its slot an average's time marks."""
    timezone: str = "UTC"
    """The zone of times that carry no offset."""

    @field_validator("step_minutes")
    @classmethod
    def _divides_an_hour(cls, minutes: int) -> int:
        if 60 % minutes:
            raise ValueError("must divide an hour: use 1, 5, 10, 15, 30 or 60")
        return minutes

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError("is not a time zone: use an IANA name such as Europe/Paris, or UTC") from None
        return name
