"""The payloads of the farm's own topics: telemetry, limits and weather."""

import json
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import get_args

from windstream.config.farm import FarmSettings, PowerUnit
from windstream.domain import FARM_SERIES, SIGNALS, STATISTICS, Farm, Limit, Weather
from windstream.domain.known_future import NO_END
from windstream.ingest.checks import (
    MAX_WIND_SPEED,
    Reason,
    RejectedError,
    check_signal,
    check_time,
    is_possible_statistic,
    quoted,
)
from windstream.ingest.names import TurbineNames
from windstream.ingest.numbers import parse_number
from windstream.ingest.payloads.decoded import MAX_NAME_LENGTH, Arrival, Decoded, Fault, check_count
from windstream.ingest.payloads.documents import Object, objects_in, read_json, read_text
from windstream.ingest.payloads.telemetry import RETAINED_WITHOUT_TIME, Telemetry
from windstream.ingest.payloads.topics import Topics

DEFAULT_SITE = "farm"
MAX_SITES = 100
MAX_WEATHER_LEAD_SECONDS = 46 * 86_400

_LIMIT_VERSIONS = 20
_OTHER_KEYS = ("time", "power_unit", "reading_minutes", "statistics")
_TELEMETRY = '{"time": "2020-03-01T11:50:00Z", "power_kw": 812.4}'
_LIMIT = '{"start": TIME, "end": TIME, "limit_kw": 0}'
_WEATHER = '{"issued": TIME, "valid": TIME, "u": 3.1, "v": -0.4}'
_WEATHER_KEYS = {"issue_time": "issued", "valid_time": "valid", "wind_speed": "speed", "wind_direction": "direction"}

Reader = Callable[[Object, Arrival, Decoded], None]


class NativePayloads:
    def __init__(self, farm: Farm, settings: FarmSettings, memory: Mapping[str, str]) -> None:
        self._farm, self._topics = farm, Topics(farm)
        self.telemetry = Telemetry("farm", farm, settings, None, memory)
        self._timing = self.telemetry.timing
        self._limits_taken = {key: versions for key, versions in memory.items() if key.startswith("limit:")}
        self._names = TurbineNames(list(farm.index))
        self._sites: set[str] = set()
        self._routes: dict[str, tuple[Reader, str]] = {self._topics.weather: (self._read_weather, _WEATHER)}
        for name in farm.series:
            for topic in (f"{self._topics.base}limit/{name}", self._topics.limit(name)):
                self._routes[topic] = partial(self._read_limit, name), _LIMIT
        for name in farm.index:
            self._routes.setdefault(f"{self._topics.base}telemetry/{name}", (partial(self._read, name), _TELEMETRY))
            self._routes[self._topics.telemetry(name)] = partial(self._read, name), _TELEMETRY
        if len(farm.turbines) == 1:
            self._routes[self._topics.telemetry(FARM_SERIES)] = partial(self._read, farm.turbines[0].id), _TELEMETRY

    def decode(self, arrival: Arrival, decoded: Decoded) -> None:
        if arrival.topic not in self._routes:
            raise self._unknown(arrival.topic)
        read, example = self._routes[arrival.topic]
        for item in objects_in(read_json(read_text(arrival.payload)), example):
            try:
                read(item, arrival, decoded)
            except RejectedError as error:
                decoded.reject(error)

    def _unknown(self, topic: str) -> RejectedError:
        kind, _, name = topic.removeprefix(self._topics.base).partition("/")
        if topic.startswith(self._topics.base) and kind in ("telemetry", "limit"):
            meant = self._names.place_of(name[:MAX_NAME_LENGTH])
            remedy = "add it there" if meant is None else f"a topic must spell it {quoted(self._names.ids[meant])}"
            if name == FARM_SERIES:
                remedy = "the total is the sum of the turbines. To forecast this meter instead, make it the only row"
            return RejectedError(Reason.UNKNOWN_TURBINE, f"{quoted(name)} is not in farm.turbines: {remedy}")
        remedy = "add one to [[sources]], or change mqtt.client_id to shed the subscriptions of an earlier session"
        return RejectedError(Fault.UNKNOWN_TOPIC, f"no source reads {quoted(topic)}: {remedy}")

    def _read(self, turbine: str, item: Object, arrival: Arrival, decoded: Decoded) -> None:
        signals = {signal: self.telemetry.number(turbine, signal, item[signal]) for signal in SIGNALS if signal in item}
        if not signals and item.keys() != {"time"}:
            remedy = "send power_kw, or map the fields in [[sources]]"
            raise RejectedError(Fault.NO_SIGNAL, f"none of the keys {quoted(list(item))} is a signal: {remedy}")
        if unused := {key: value for key, value in item.items() if key not in signals and key not in _OTHER_KEYS}:
            decoded.unused |= unused
            if "power_kw" not in signals and self._farm.meters[self._farm.index[turbine]].rated_kw:
                self.telemetry.warn(
                    "power_kw",
                    f"Turbine {turbine} sends no power_kw, so its power is missing. "
                    f"If that is among {quoted(list(unused))}, rename it, or map it in [[sources]]",
                )
        if self._timing.readings == "averages" or not signals:
            signals.setdefault("power_kw", None)
        time = self.telemetry.instant(turbine, item.get("time"), arrival.received, decoded)
        if "power_unit" not in item and "reading_minutes" not in item:
            self.telemetry.take(turbine, time, signals, arrival, decoded)
            return
        unit, minutes = item.get("power_unit"), item.get("reading_minutes")
        if time is None or unit not in get_args(PowerUnit) or type(minutes) is not int or minutes < 1 or 60 % minutes:
            example = '"time": TIME, "power_unit": "kW", "reading_minutes": 10'
            raise RejectedError(Fault.MALFORMED, f"a reading that describes itself needs all three of {example}")
        statistics, taken = self._statistics(turbine, item.get("statistics")), len(decoded.readings)
        self.telemetry.take_stated(turbine, time, 60 * minutes, str(unit), signals, arrival, decoded)
        decoded.readings[taken:] = [reading._replace(statistics=statistics) for reading in decoded.readings[taken:]]

    def _statistics(self, turbine: str, numbers: object) -> tuple[float | None, ...] | None:
        if numbers is None:
            return None
        rated_kw = self._farm.meters[self._farm.index[turbine]].rated_kw
        if isinstance(numbers, list) and len(numbers) == len(STATISTICS):
            statistics = tuple(map(parse_number, numbers))
            if all(is_possible_statistic(number or 0.0, rated_kw) for number in statistics):
                return statistics
        raise RejectedError(Fault.MALFORMED, f"statistics must be a list of {', '.join(STATISTICS)}, in kW and m/s")

    def _read_limit(self, series: str, item: Object, arrival: Arrival, decoded: Decoded) -> None:
        if "limit_kw" not in item:
            raise RejectedError(Fault.NO_SIGNAL, f"the limit has no limit_kw: send {_LIMIT}")
        limit_kw = parse_number(item["limit_kw"])
        if limit_kw is not None and not 0 <= limit_kw < math.inf:
            raise RejectedError(Reason.IMPOSSIBLE_POWER, f"a limit cannot be {limit_kw:g} kW: null withdraws one")
        start, end = (self._timing.instant(item.get(key), arrival.received) for key in ("start", "end"))
        if start is None and arrival.retained:
            decoded.ignored = RETAINED_WITHOUT_TIME
            return
        if start is None and limit_kw is None and (running := self._running_limits(series, arrival.received)):
            for its_start in running:
                self._read_limit(series, {"start": its_start, "limit_kw": None}, arrival, decoded)
            return
        start = check_time(arrival.received if start is None else start, NO_END, 0)
        if end is None and limit_kw is None:
            end = start + self._farm.step_seconds
        if end is None or end <= start:
            raise RejectedError(Reason.BAD_TIME, f"the limit needs an end after its start: send {_LIMIT}")
        limit = Limit(series, start, min(end, NO_END), limit_kw, self._farm.slot_at(arrival.received))
        if self._is_taken_before(limit, decoded) and arrival.retained:
            decoded.ignored = "it is retained, and was taken before"
        else:
            decoded.limits.append(limit)

    def _running_limits(self, series: str, now: float) -> list[float]:
        """Their starts."""
        starts = []
        for key, versions in self._limits_taken.items():
            name, _, start = key.removeprefix("limit:").rpartition(":")
            if name == series and any(float(start) <= now < end for end, kw in json.loads(versions) if kw is not None):
                starts.append(float(start))
        return starts

    def _is_taken_before(self, limit: Limit, decoded: Decoded) -> bool:
        """Each version of a limit is remembered, so that a retained one cannot undo those that followed it."""
        key, version = f"limit:{limit.series}:{float(limit.start)}", [limit.end, limit.limit_kw]
        versions = json.loads(self._limits_taken.get(key, "[]"))
        if version in versions:
            return True
        del versions[1:-_LIMIT_VERSIONS]
        self._limits_taken[key] = json.dumps([*versions, version])
        decoded.memory.append((key, self._limits_taken[key]))
        return False

    def _read_weather(self, item: Object, arrival: Arrival, decoded: Decoded) -> None:
        """One forecast, or many under `forecasts`, which share the keys beside that list."""
        shared = {key: item[key] for key in ("site", "issued", "issue_time") if key in item}
        for forecast in objects_in(item.get("forecasts", item), _WEATHER):
            check_count(len(decoded.weather))
            try:
                fields = {_WEATHER_KEYS.get(key, key): value for key, value in (shared | forecast).items()}
                decoded.weather.append(self._weather_of(fields, arrival.received))
            except RejectedError as error:
                decoded.reject(error)

    def _weather_of(self, fields: Object, received: float) -> Weather:
        issued, valid = (self._timing.instant(fields.get(key), received) for key in ("issued", "valid"))
        if issued is None or valid is None:
            raise RejectedError(Reason.BAD_TIME, f"the forecast needs both of its times: send {_WEATHER}")
        check_time(issued, received, self._farm.step_seconds)
        if abs(valid - issued) > MAX_WEATHER_LEAD_SECONDS:
            raise RejectedError(Reason.BAD_TIME, "the forecast is valid over 46 days from its issue: check both times")
        u, v = _wind_of(fields)
        return Weather(self._site_of(fields.get("site")), issued, valid, u, v)

    def _site_of(self, site: object) -> str:
        name = DEFAULT_SITE if site is None or site == "" else str(site)
        if isinstance(site, dict | list) or len(name) > 100:
            raise RejectedError(Fault.MALFORMED, f"{quoted(site)} is no name of a site")
        if name not in self._sites and len(self._sites) >= MAX_SITES:
            raise RejectedError(Fault.TOO_LARGE, f"there are forecasts for {MAX_SITES} sites already: send fewer")
        self._sites.add(name)
        return name


def _wind_of(fields: Object) -> tuple[float, float]:
    """`u` and `v`. A direction is where the wind comes from, as in telemetry."""
    u, v, speed, direction = (parse_number(fields.get(key)) for key in ("u", "v", "speed", "direction"))
    if u is not None and v is not None and math.hypot(u, v) <= MAX_WIND_SPEED:
        return u, v
    speed, direction = check_signal("wind_speed", speed), check_signal("wind_direction", direction)
    if speed is None or direction is None:
        raise RejectedError(Fault.NO_SIGNAL, "the forecast has no possible wind: send u and v, or speed and direction")
    return -speed * math.sin(math.radians(direction)), -speed * math.cos(math.radians(direction))
