"""How a source's values relate to time, and which instant a local time names."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Self
from zoneinfo import ZoneInfo

from windstream.config.farm import FarmSettings
from windstream.config.sources import SourceSettings
from windstream.ingest.checks import RejectedError
from windstream.ingest.payloads.decoded import Decoded
from windstream.ingest.samples import SILENCE_SECONDS
from windstream.ingest.times import parse_time

_HOUR_SECONDS = 3600


@dataclass(frozen=True)
class Timing:
    readings: Literal["averages", "samples", "changes"]
    interval_label: Literal["start", "end"]
    zone: ZoneInfo
    reading_seconds: int | None
    """The length of an average, if it is declared."""
    time_format: str | None = None
    hold_seconds: float = 0.0
    format_setting: str = ""
    """How to name `time_format` to the user."""

    @classmethod
    def of(cls, key: str, farm: FarmSettings, source: SourceSettings | None = None) -> Self:
        format_setting = f"{key}.time_format" if source else "time_format in a source for this topic"
        source = source or SourceSettings(topic="#")
        is_sparkplug = source.format == "sparkplug"
        readings = source.readings or ("changes" if is_sparkplug else farm.readings)
        hold_seconds = 60 * (source.hold_minutes or 0) or (math.inf if is_sparkplug else SILENCE_SECONDS)
        minutes = source.reading_minutes or farm.reading_minutes
        return cls(
            readings=readings,
            interval_label=source.interval_label or farm.interval_label,
            zone=ZoneInfo(source.timezone or farm.timezone),
            reading_seconds=minutes and 60 * minutes,
            time_format=source.time_format,
            hold_seconds=hold_seconds if readings == "changes" else 0.0,
            format_setting=format_setting,
        )

    def instant(self, time: object, near: float | None) -> float | None:
        if time is None or time == "":
            return None
        try:
            return parse_time(time, self.zone, self.time_format, near=near)
        except RejectedError as error:
            raise RejectedError(
                error.reason, f"{error}. Or say how it is written, with {self.format_setting}"
            ) from None


class LocalTimes:
    """Reads a source's times. In the hour that comes twice, a local time is the one that follows on from the last."""

    def __init__(self, key: str, timing: Timing, memory: Mapping[str, str]) -> None:
        self._prefix, self._timing, self._memory = f"time:{key}:", timing, memory
        self._latest: dict[str, float] = {}
        self._instant_of_text = lru_cache(16)(timing.instant)  # every turbine sends the same

    def instant(self, turbine: str, time: object, seconds: float, received: float, decoded: Decoded) -> float | None:
        """`seconds` is how far apart the turbine's times are expected to be."""
        if not isinstance(time, str):
            return self._timing.instant(time, None)
        first = self._instant_of_text(time, None)
        if first is None or self._timing.zone.key == "UTC":
            return first
        second = self._instant_of_text(time, first + _HOUR_SECONDS) or first
        if second == first:
            self._latest[turbine] = first
            return first
        latest = self._latest.get(turbine) or float(self._memory.get(self._prefix + turbine, 0))
        follows_on = any(0 < each - latest <= 1.5 * seconds for each in (first, second))
        is_present = first <= received <= second + _HOUR_SECONDS
        if is_present and not follows_on and not (latest in (first, second) and seconds < _HOUR_SECONDS):
            near = received - seconds / 2
        else:
            near = latest + seconds
        chosen = self._latest[turbine] = second if abs(second - near) < abs(first - near) else first
        decoded.memory.append((self._prefix + turbine, repr(chosen)))
        return chosen
