"""`[farm]`: the turbines, how their readings are timed, and what their numbers mean."""

from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from windstream.config.section import ConfigPath, Section

MAX_TURBINES = 10_000

PowerUnit = Literal["W", "kW", "MW", "share", "%", "Wh", "kWh", "MWh"]
LimitUnit = Literal["W", "kW", "MW", "share", "%"]
OptionalSignals = tuple[Literal["wind_speed", "wind_direction", "available", "power_limit_kw"], ...]
MissingValues = tuple[float | str, ...]


def check_metering(unit: str, is_counter: bool, readings: str) -> None:
    """Refuse settings under which a value cannot be made a power."""
    if is_counter and not unit.endswith("Wh"):
        raise ValueError('power_counter counts energy: set power_unit to "Wh", "kWh" or "MWh" beside it')
    if unit.endswith("Wh") and not is_counter and readings != "averages":
        raise ValueError('an energy needs an interval: set readings = "averages", or power_counter = true')


class MeterSettings(Section):
    """For a turbine that differs from the rest, as in `per_turbine.T3.power_unit = "MW"`. It overrides sources too."""

    power_unit: PowerUnit | None = None
    """As in `[farm]`."""
    power_counter: bool | None = None
    """As in `[farm]`."""
    power_reversed: bool | None = None
    """As in `[farm]`."""
    power_limit_unit: LimitUnit | None = None
    """As in `[farm]`."""
    missing_values: MissingValues | None = None
    """As in `[farm]`."""
    ignored_signals: OptionalSignals | None = None
    """As in `[farm]`."""


class NeighbourSettings(Section):
    """Another farm or a met mast, with the columns of a turbine list as its keys."""

    turbine: str = Field(coerce_numbers_to_str=True)
    """The id that its readings carry."""
    rated_kw: float | None = Field(None, ge=0, le=10**9)
    """Its rated power. A met mast has none."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """Degrees north."""
    longitude: float | None = Field(None, ge=-180, le=180)
    """Degrees east."""
    x: float | None = Field(None, ge=-(10**9), le=10**9)
    """Metres east, in place of a longitude."""
    y: float | None = Field(None, ge=-(10**9), le=10**9)
    """Metres north, in place of a latitude."""


class TurbineSettings(NeighbourSettings):
    """One turbine, with the columns of a turbine list as its keys."""

    rated_kw: float = Field(ge=0.001, le=10**9)
    """Its rated power."""


def _form_of(turbines: Any) -> str:
    return "<tables>" if isinstance(turbines, list | tuple) else "<file>"


TurbineList = Annotated[
    Annotated[ConfigPath, Tag("<file>")] | Annotated[tuple[TurbineSettings, ...], Tag("<tables>")],
    Discriminator(_form_of),
]
NeighbourList = Annotated[
    Annotated[ConfigPath, Tag("<file>")] | Annotated[tuple[NeighbourSettings, ...], Tag("<tables>")],
    Discriminator(_form_of),
]


class FarmSettings(Section):
    name: str = Field("farm", pattern=r"^[^/+#\x00-\x1f]+$", max_length=100, coerce_numbers_to_str=True)
    """The farm's level in every topic: `windstream/<name>/…`. It cannot hold `/`, `+` or `#`."""
    turbines: TurbineList | None = None
    """A turbine list, or a table for each turbine."""
    neighbours: NeighbourList | None = None
    """Other farms and met masts, in the same form. They are read like turbines, but only as inputs."""
    clock: Literal["wall", "data"] = "wall"
    """What closes a slot that a turbine has missed: the machine's clock, or a reading of a later slot."""
    step_minutes: int = Field(10, ge=1, le=60)
    """The length of a slot. It must divide an hour."""
    grace_seconds: float = Field(120, ge=0, le=10**10)
    """On the wall clock, how long after a slot's end its missing readings are waited for."""
    readings: Literal["averages", "samples"] = "averages"
    """Whether a reading is the average over a slot, or the value at an instant."""
    interval_label: Literal["start", "end"] = "start"
    """Which end of its slot an average's time marks."""
    timezone: str = "UTC"
    """The zone of times that carry no offset."""
    reading_minutes: int | None = Field(None, ge=1, le=60)
    """The length of the averages that arrive, if it is not the step. Unset, it is found from their spacing."""
    power_unit: PowerUnit = "kW"
    """The unit of the power and its limit. `share` and `%` are of the rating, and an energy is that of one reading."""
    power_counter: bool = False
    """Whether the energy is a running count, which may be reset or roll over."""
    power_reversed: bool = False
    """Whether output is negative, as on a meter that counts consumption."""
    power_limit_unit: LimitUnit | None = None
    """The unit of the limit in telemetry, if it is not the power's. Beside kWh, the default is kW."""
    missing_values: MissingValues = ()
    """Numbers or words that mean no value, beside the well-known ones such as -9999."""
    ignored_signals: OptionalSignals = ()
    """Signals that are read as missing, whatever is sent."""
    per_turbine: dict[str, MeterSettings] = Field(default_factory=dict)
    """The last six settings for single turbines, as in `per_turbine.T3.power_unit = "MW"`."""

    @field_validator("turbines", mode="before")
    @classmethod
    def _are_not_too_many(cls, turbines: Any) -> Any:
        if isinstance(turbines, list | tuple) and len(turbines) > MAX_TURBINES:
            raise ValueError(f"has more than the limit of {MAX_TURBINES:,} turbines: split the farm")
        return turbines

    @model_validator(mode="after")
    def _values_can_be_power(self) -> Self:
        check_metering(self.power_unit, self.power_counter, self.readings)
        return self

    @field_validator("step_minutes", "reading_minutes")
    @classmethod
    def _divides_an_hour(cls, minutes: int | None) -> int | None:
        if minutes and 60 % minutes:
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
