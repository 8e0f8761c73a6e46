"""Times as gateways and people write them, to seconds since 1970 in UTC. Written by hand, as libraries guess."""

import math
import re
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Any, Literal

from windstream.ingest.checks import Reason, RejectedError, Values, quoted

DateOrder = Literal["dmy", "mdy", "ymd"]

UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro desember",
)
_MONTHS = {
    name[:letters]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for letters in (3, 4, None)
    if name[:letters] != "jui"
}
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag "
    "sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miércoles jueves viernes sábado domingo"
)
_FILLERS = {day[:letters] for day in _WEEKDAYS.split() for letters in (2, 3, 4, None)} | set(
    "t st nd rd th er de del of at um à uhr 年 月 日 号 년 월 일".split()  # noqa: SIM905
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONE_HOURS |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?:(?P<half_before>上午|下午|午前|午後|오전|오후) ?)?"
    r"(?<!\d)(?P<hour>\d\d?)(?:[:时時点]| ?h ?)(?P<minute>\d\d?)(?!\d)分?"
    r"(?::?(?P<second>\d\d?(?:[.,]\d+)?)秒?)?(?: ?(?P<half>[ap])\.? ?m\b\.?)?"
    rf"(?: ?\(?(?P<zone>{'|'.join(_ZONE_HOURS)})(?![a-z])\)?)?"
    r"(?: ?(?P<sign>[+-])(?P<offset_hours>\d\d?)(?::?(?P<offset_minutes>\d\d))?(?![\d/.-])"
    r"(?: ?(?:utc|\(.*\)|\[.*\]))?)?"
)
_DOTTED_CLOCK = re.compile(r"(?<=\d[ t_])(\d\d?)[.-](\d\d)(?:[.-](\d\d)(?:\.\d+)?)?(?=$| ?[ap]m$)")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[ t_-]?(\d\d)(\d\d)?(\d\d)?)?(z|[+-]\d{4})?")
_COMPACT_DATE = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?=[ t_])")
_COMPACT_OTHER_DATE = re.compile(r"^(\d\d)(\d\d)((?:19|20)?\d\d)(?=[ t_])")
_ALL_NUMBERS = re.compile(
    r"(?P<day>\d{4}[ _:./-]\d\d?[ _:./-]\d\d?|\d\d?[ _:./-]\d\d?[ _:./-]\d{4}|\d\d \d\d \d\d(?= \d{4}$))"
    r"[ _:t-](?P<h>\d\d)(?P<mark>[ _:.-]?)(?P<m>\d\d)(?:(?P=mark)(?P<s>\d\d)(?:[ _:](?P<ms>\d{3}))?)?"
)
"""With a short year, this could as well be a date with none and a time with seconds."""
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?(e[+-]?\d+)?", re.IGNORECASE)


def parse_time(value: object, zone: tzinfo = UTC, time_format: str | None = None, near: float | None = None) -> float:
    """The instant that a number or a text names, or a rejection.

    `time_format` is a key of `UNITS_PER_SECOND`, a `DateOrder` or a `strptime` pattern. With none, a number's unit
    follows from its size, and a date that can be read two ways is rejected. A time with no offset is in `zone`; where
    the clocks go back and it comes twice, it is the one nearer to `near`, or else the first.
    """
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise RejectedError(Reason.BAD_TIME, f"{quoted(value)} is not a time")
    try:
        if time_format and "%" in time_format:
            moment = datetime.strptime(str(value).strip(), time_format)  # noqa: DTZ007
        elif isinstance(value, str) and not _NUMBER.fullmatch(value.strip()):
            moment = parse_date(value, None if time_format in UNITS_PER_SECOND else time_format)
        else:
            if not math.isfinite(count := float(value)):
                raise ValueError("not finite")
            return (
                count / UNITS_PER_SECOND[time_format] if time_format in UNITS_PER_SECOND else float(from_epoch(count))
            )
        first, second = instants_of(moment, zone)
    except RejectedError:
        raise
    except (ValueError, OverflowError, re.error):
        raise RejectedError(Reason.BAD_TIME, f"{quoted(value)} is not a time: write 2020-03-01T11:50:00Z") from None
    return second if near is not None and abs(second - near) < abs(first - near) else first


def from_epoch(count: Values) -> Any:
    """Seconds from a count since 1970. From 1973 to the year 5000, its size tells its unit."""
    return count / 1000.0 ** sum(abs(count) >= 1e11 * size for size in (1, 1e3, 1e6))


def instants_of(moment: datetime, zone: tzinfo) -> tuple[float, float]:
    """The first and the second instant at which clocks in a zone show a time: the same, except as they go back.

    For a time that the clocks skip, the first is the later: it is read as if they had not gone forward yet.
    """
    local = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    return local.timestamp(), local.replace(fold=1).timestamp()


def parse_date(text: str, order: str | None = None) -> datetime:
    """A date, with its time of day and offset if it has them. `order` settles `01/02/2020`. Raises `ValueError`."""
    day, within, zone = split_date(text)
    return datetime.combine(parse_day(day, order), time(), zone) + within


def split_date(text: str) -> tuple[str, timedelta, tzinfo | None]:
    """The part of a text that names the day, then the time of day and the offset. Raises `ValueError`."""
    if len(text) > 100:
        raise ValueError("too long for a date")
    if _ISO.match(text):
        try:
            moment = datetime.fromisoformat(text)
            midnight = datetime.combine(date.fromisoformat(text[:10]), time(), moment.tzinfo)  # 24:00 is a day later
            return text[:10], moment - midnight, moment.tzinfo
        except ValueError:
            pass
    plain = " ".join(unicodedata.normalize("NFKC", text).lower().replace("−", "-").split())
    if compact := _COMPACT.fullmatch(plain):
        year, month, day, hour, minute, second, offset = compact.groups("")
        plain = f"{year}-{month}-{day} {hour or 0}:{minute or 0}:{second or 0}{offset}"
    plain = _COMPACT_DATE.sub(r"\1-\2-\3", _COMPACT_OTHER_DATE.sub(r"\1 \2 \3", plain))
    plain = re.sub(r"^(\d\d[a-z]{3}\d\d):", r"\1 ", plain)  # SAS's 14MAY23:06:00
    if cut := _ALL_NUMBERS.fullmatch(plain):
        plain = f"{cut['day'].replace(':', '-')} {cut['h']}:{cut['m']}:{cut['s'] or 0}.{cut['ms'] or 0}"
    if ":" not in plain:
        plain = _DOTTED_CLOCK.sub(lambda clock: ":".join(clock.groups("00")), plain)
    if not (clock := _CLOCK.search(plain)):
        return plain, timedelta(), None
    return f"{plain[: clock.start()]} {plain[clock.end() :]}".strip(), _time_of_day(clock), _offset_of(clock)


def parse_day(text: str, order: str | None = None, first_day: date | None = None) -> date:
    """The day that a text names. One with no year is the next such day from `first_day`. Raises `ValueError`."""
    words = re.findall(r"\d+|[^\W\d_]+", text)
    if any(not (word.isdecimal() or word in _MONTHS or word in _FILLERS) for word in words):
        raise ValueError("a word that is no part of a date")
    numbers = [word for word in words if word.isdecimal()]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    named = {"m": str(months[-1])} if months else {}
    has_year = len(numbers) + len(named) == 3
    if re.search("[月월]", text) or (numbers and len(numbers[0]) == 4):
        orders = ["ymd"]
    elif named and numbers and len(numbers[-1]) == 4:
        orders = ["dmy"]
    else:
        orders = [order] if order else ["dmy", "mdy"]
    days = set()
    for candidate in orders:
        fields = [field for field in candidate if field not in named and (has_year or field != "y")]
        with suppress(ValueError):
            days.add(_day(named | dict(zip(fields, numbers, strict=True)), first_day))
    if len(days) > 1:
        raise RejectedError(Reason.BAD_TIME, f"{quoted(text.strip())} can be read day first or month first: set which")
    (only,) = days
    return only


def _day(fields: dict[str, str], first_day: date | None) -> date:
    if len(fields["m"]) > 2 or len(fields["d"]) > 2:
        raise ValueError("not a month and a day")
    month, day = int(fields["m"]), int(fields["d"])
    if first_day and "y" not in fields:
        return date(first_day.year + ((month, day) < (first_day.month, first_day.day)), month, day)
    if len(fields.get("y", "")) not in (2, 4):
        raise ValueError("no year")
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 2000 if year < 69 else 1900
    return date(year, month, day)


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), float((clock["second"] or "0").replace(",", "."))
    if (half := clock["half"] or clock["half_before"]) and hour <= 12:
        hour = hour % 12 + (12 if half in ("p", "下午", "午後", "오후") else 0)
    if minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0):
        raise ValueError("not a time of day")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _offset_of(clock: re.Match[str]) -> tzinfo | None:
    if clock["sign"]:
        offset = timedelta(hours=int(clock["offset_hours"]), minutes=int(clock["offset_minutes"] or 0))
        return timezone(-offset if clock["sign"] == "-" else offset)
    return timezone(timedelta(hours=_ZONE_HOURS[clock["zone"]])) if clock["zone"] else None
