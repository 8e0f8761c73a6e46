"""What the daemon shows of itself. Each thread replaces its own part whole, so readers need no lock."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from windstream.config import Config
from windstream.domain import Doubt, Farm, FloatArray, Forecasts
from windstream.forecast.explanation import EngineReport
from windstream.scoring import Scores
from windstream.service.last_day import LastDay
from windstream.service.mqtt import MqttState

TICK_BUCKETS_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0, float("inf"))


@dataclass(frozen=True)
class IntakeStatus:
    """Counts are since the process started."""

    readings: int = 0
    repeats: int = 0
    late: int = 0
    rejected: Mapping[str, int] = field(default_factory=dict)
    heard_at: Mapping[str, float] = field(default_factory=dict)
    """When each turbine's latest reading arrived, by the machine's clock."""
    skew_seconds: float | None = None
    """How far the readings' times lie ahead of the machine's clock, or behind it if negative."""
    closed_slot: int | None = None
    disk_problem: str | None = None
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class TickStatus:
    """Counts are since the process started."""

    scores: Scores
    last_day: LastDay
    report: EngineReport
    latest: Forecasts | None = None
    """The newest tick alone."""

    ticked_at: float | None = None
    """When the newest tick ran, by the machine's clock."""
    ticks: int = 0
    lost_kwh: FloatArray | None = None
    """(series, `LOSS_CAUSES`)."""
    durations: tuple[int, ...] = (0,) * len(TICK_BUCKETS_SECONDS)
    """How many ticks took no longer than each of `TICK_BUCKETS_SECONDS`."""
    busy_seconds: float = 0
    rebuilding: bool = False
    rebuilds: Mapping[str, int] = field(default_factory=dict)
    snapshot_at: float | None = None
    disk_problem: str | None = None
    problems: Mapping[str, Doubt | None] = field(default_factory=dict)
    """Each with the reason of the forecasts that it explains, if any."""


@dataclass(frozen=True)
class UpkeepStatus:
    size_bytes: int = 0
    free_bytes: int | None = None
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class WeatherStatus:
    """Of the weather feed. Counts are since the process started."""

    issued: float | None = None
    """When the newest forecast became known."""
    fetched: int = 0
    failed: int = 0
    problem: str | None = None


@dataclass(frozen=True)
class Status:
    """The whole daemon at one instant."""

    farm: Farm
    config: Config
    now: float
    """The machine's time."""
    started: float
    intake: IntakeStatus
    ticks: TickStatus
    upkeep: UpkeepStatus
    mqtt: MqttState
    stall: str | None = None
    """Which thread has died or stopped making progress."""
    cluster_problem: str | None = None
    weather: WeatherStatus | None = None

    @property
    def farm_time(self) -> float:
        """The present as the readings have it: on the data clock, the end of the last closed slot."""
        return self.now if self.config.farm.clock == "wall" else self.farm.end_of(self.intake.closed_slot or -1)

    @property
    def disk_problem(self) -> str | None:
        return self.intake.disk_problem or self.ticks.disk_problem

    @property
    def unhealthy(self) -> str | None:
        """Why the daemon is making no progress, if it is not."""
        return self.stall or self.disk_problem

    @property
    def unready(self) -> str | None:
        """Why the daemon cannot take readings, if it cannot."""
        waiting = self.mqtt.problem or "The broker has not yet granted the subscriptions"
        return self.unhealthy or (None if self.mqtt.subscribed else waiting)

    @property
    def problems(self) -> tuple[str, ...]:
        """Whatever is wrong, in words for an operator, the gravest first."""
        parts = (*self.mqtt.warnings, *self.intake.problems, *self.ticks.problems, *self.upkeep.problems)
        services = (self.cluster_problem, self.weather.problem if self.weather else None)
        return tuple(dict.fromkeys(filter(None, (self.unready, self.mqtt.problem, *parts, *services))))
