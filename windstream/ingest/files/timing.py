"""Which columns time a sheet's rows, and what the sheet says of its zone and its intervals."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from windstream.errors import InputError
from windstream.ingest.checks import quoted
from windstream.ingest.files.clock import DAY, Clock, date_order, is_time, time_of_day
from windstream.ingest.files.header import Column, Header
from windstream.ingest.files.options import FileOptions, NoTableError
from windstream.ingest.files.sheets import Block
from windstream.ingest.times import DateOrder

TIME_ROLES = ("time", "start", "end", "year", "month", "day", "hour", "minute")
_ZONE_KEY = "time ?zone|zeitzone|fuseau(?: horaire)?|zona horaria|时区"
_NAMED_ZONE = r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/[\w/-]+|\b(?:CET|MEZ|EET|WET)\b"
_FIXED_ZONE = r"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d))?"


@dataclass(frozen=True)
class Timing:
    clock: Clock
    zone: tzinfo
    label: Literal["start", "end"]
    interval_seconds: float | None
    """How long each row's average is, where the sheet or the user says."""
    has_offsets: bool


def timing_of(header: Header, roles: Mapping[str, Sequence[Column]], options: FileOptions) -> Timing:
    """What a sheet says of itself wins over the settings, so an export reads the same under any."""
    clock = _clock(header, roles, options)
    label, interval = options.interval_label, options.interval_minutes and options.interval_minutes * 60
    block = next(header.blocks([*clock.columns, *roles.get("end", [])]), None)
    ends = [column for column in roles.get("end", []) if _mostly_times(column)]
    marking = clock.time_of_day or clock.dates[0]
    if marking in roles.get("end", []):
        label = "end"
    elif stated := ends and block and _interval(block, clock, ends[0]):
        label, interval = "start", interval or stated
    elif marking in roles.get("start", []):
        label = "start"
    has_offsets = block is not None and bool(np.isfinite(clock.read(block).offset).mean() > 0.5)
    zone = zone_of(
        header, clock.dates[0], replace(options, timezone=options.timezone or "UTC") if has_offsets else options
    )
    return Timing(clock, zone, label, interval, has_offsets)


def ordered(header: Header, clock: Clock, options: FileOptions) -> Clock:
    """A clock that knows whether its dates have the day or the month first."""
    column = clock.dates[0]
    pattern = re.search(r"(dd|tt|jj|mm)[./-](?:mm|dd)[./-](?:yy|jj|aa)", column.label.lower())
    stated: DateOrder | None = pattern and ("mdy" if pattern[1] == "mm" else "dmy")
    order = options.date_order or stated or date_order(header.sheet.name, column, lambda: header.blocks([column]))
    return replace(clock, order=order)


def zone_of(header: Header, column: Column, options: FileOptions) -> tzinfo:
    """The zone of times with no offset: that in the column's name, or above the table, or in the settings."""
    if fixed := re.search(_FIXED_ZONE, column.label.lower()):
        return _fixed_zone(fixed)
    if named := re.search(_NAMED_ZONE, column.label):
        stated: str | None = named[0].replace("MEZ", "CET")
    else:
        stated = None if re.search("local|lokal", column.label.lower()) else header.stated(_ZONE_KEY)
    if stated:
        if fixed := re.fullmatch(rf"\(?{_FIXED_ZONE}\)?(?: \(?coordinated universal time\)?)?", stated.lower()):
            return _fixed_zone(fixed)
        try:
            return ZoneInfo(stated)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            if options.timezone is None:
                raise InputError(
                    f"{header.sheet.name} gives its time zone as {quoted(stated)}, which is no IANA name: "
                    "name the zone with --timezone, such as Europe/Paris"
                ) from None
    return UTC if options.timezone in (None, "UTC") else ZoneInfo(options.timezone or "")


def _fixed_zone(match: re.Match[str]) -> tzinfo:
    offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def _clock(header: Header, roles: Mapping[str, Sequence[Column]], options: FileOptions) -> Clock:
    named = [column for role in ("time", "start", "end", "day", "hour") for column in roles.get(role, [])]
    named.sort(key=lambda column: not re.search(_FIXED_ZONE, column.label.lower()))
    dated = [column for column in named if _mostly_times(column)]
    clocks = [column for column in named if column not in dated and _mostly_times_of_day(column)]
    if not dated and all(part in roles for part in ("year", "month", "day")):
        parts = [roles[part][0] for part in ("year", "month", "day", "hour", "minute") if part in roles]
        return Clock(parts[:3], clocks[0]) if clocks else Clock(parts)
    if not dated and clocks and "day" in roles:
        if options.first_day is None:
            raise InputError(f"{header.sheet.name} numbers its days: give the date of day 1 with --first-day")
        return Clock(roles["day"][:1], clocks[0], first_day=options.first_day)
    dated = dated or [column for column in header.columns if _mostly_times(column, numbers=False)]
    dated = dated or [column for column in named if not column.sample or any(map(is_time, column.sample))]
    if not dated:
        cause = f"no dates in {named[0]}, which starts {quoted(named[0].sample[0])}" if named else "no column of times"
        raise NoTableError(f"{header.sheet.name} has {cause}: name one with --column time=NAME. {header}")
    clocks = clocks or [column for column in header.columns if column not in dated and _mostly_times_of_day(column)]
    variety = {column.place: len(set(column.sample)) for column in (*dated, *clocks)}
    finest = next(column for column in dated if 2 * variety[column.place] >= max(variety[c.place] for c in dated))
    if clocks and (variety[clocks[0].place] > variety[finest.place] or not _has_times_of_day(finest)):
        return ordered(header, Clock([finest], clocks[0]), options)
    return ordered(header, Clock([finest]), options)


def _mostly_times(column: Column, numbers: bool = True) -> bool:
    sample = column.sample[:20]
    return 2 * sum(is_time(cell) and (numbers or not re.fullmatch(r"[\d.,e+]+", cell)) for cell in sample) > len(sample)


def _mostly_times_of_day(column: Column) -> bool:
    sample = column.sample[:20]
    is_named = bool(re.search("time|zeit|heure|hora|时", column.name.lower()))
    return 2 * sum((is_named or ":" in cell) and _is_time_of_day(cell) for cell in sample) > len(sample)


def _is_time_of_day(cell: str) -> bool:
    try:
        return time_of_day(cell)[0] <= DAY
    except (ValueError, OverflowError):
        return False


def _has_times_of_day(column: Column) -> bool:
    return any(
        re.search(r"(?<!\d)(?!00:00(?::00)?(?![:\d]))(?<!:)\d\d?:\d\d|^\d{5}[.,]|^\d{9}", cell)
        for cell in column.sample
    )


def _interval(block: Block, clock: Clock, end: Column) -> int | None:
    """The time from each row's start to its end, if that is the same throughout the first block."""
    lengths = Clock([end], order=clock.order).read(block).shown - clock.read(block).shown
    lengths = lengths[np.isfinite(lengths)]
    usual = float(np.median(lengths)) if len(lengths) else 0.0
    return round(usual / 60) * 60 if 59 <= usual <= 3600 and np.mean(lengths == usual) > 0.9 else None
