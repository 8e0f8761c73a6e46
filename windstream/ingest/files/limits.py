"""A file of planned limits, each with the time at which it was announced."""

import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from windstream.domain import FARM_SERIES, Farm, Limit
from windstream.domain.known_future import NO_END, WITHDRAWN, recurrence_text
from windstream.errors import InputError
from windstream.ingest.checks import RejectedError, quoted
from windstream.ingest.files.cells import as_text
from windstream.ingest.files.formats import open_tables
from windstream.ingest.files.header import Column, Header, find_header
from windstream.ingest.files.labels import parse_label
from windstream.ingest.files.options import FileOptions, NoTableError
from windstream.ingest.files.sheets import Sheet
from windstream.ingest.files.vocabulary import role_of, spellings
from windstream.ingest.local_time import parse_local
from windstream.ingest.names import TurbineNames
from windstream.ingest.numbers import parse_number
from windstream.ingest.units import KW_PER_UNIT, to_kw
from windstream.wording import some_of

_NAMES = spellings(
    {
        "series": "series turbine",
        "start": "start from",
        "end": "end to until",
        "limit_kw": "limit powerlimit",
        "announced": "announced announcedat known knownat issued",
        "hours": "hours",
        "days": "days weekdays",
        "season": "season",
        "timezone": "timezone",
    }
)
_TIMES = ("start", "end", "announced")

log = logging.getLogger(__name__)

_Row = tuple[str, Mapping[str, str]]
"""Where it stands, and its cells by role."""


def read_limits(paths: Sequence[Path], farm: Farm, options: FileOptions) -> list[Limit]:
    """In the order of their announcement. One with no such time is known only from its start."""
    limits: list[Limit] = []
    for header, columns in open_tables(paths, lambda cell: bool(_role(cell)), options.encoding, _understand)[0]:
        if unused := [quoted(column.name) for column in header.columns if column.name and not _role(column.label)]:
            roles = ", ".join(dict.fromkeys(_NAMES.values()))
            log.warning("%s: %s was passed over. Limits have the columns %s", header.sheet.name, some_of(unused), roles)
        rows = list(_rows(header, columns))
        reader = _Reader(farm, options, parse_label(columns["limit_kw"].label).unit or "kW")
        times = _times(rows, options)
        announced = sorted(zip(times, rows, strict=True), key=lambda row: row[0].get("announced", row[0]["start"]))
        limits += [reader.limit(*row, its_times) for its_times, row in announced]
    return limits


def _role(name: str) -> str | None:
    return role_of(parse_label(name), _NAMES)


def _understand(sheet: Sheet) -> tuple[Header, dict[str, Column]]:
    header = find_header(sheet, lambda cell: bool(_role(cell)))
    columns = {role: column for column in reversed(header.columns) if (role := _role(column.label))}
    for role in ("series", "start", "end", "limit_kw"):
        if role not in columns:
            raise NoTableError(f"{sheet.name} has no column {role}: limits need series,start,end,limit_kw. {header}")
    if (label := parse_label(columns["limit_kw"].label)).unit not in (None, *KW_PER_UNIT) or label.factor != 1:
        raise InputError(f"{sheet.name}: {columns['limit_kw']} is not a power in W, kW or MW: give limit_kw, in kW")
    return header, columns


def _rows(header: Header, columns: Mapping[str, Column]) -> Iterator[_Row]:
    for block in header.blocks(columns.values()):
        texts = [as_text(block.cells[column.place]).to_pylist() for column in columns.values()]
        for line, is_misshapen, *row in zip(block.lines.tolist(), block.is_misshapen, *texts, strict=True):
            where, cells = f"{header.sheet.name}, line {line}", dict(zip(columns, row, strict=True))
            if cells["series"].startswith(("#", "```")) and not cells["limit_kw"]:
                continue
            if is_misshapen:
                raise InputError(f"{where}, has too many cells or too few: match the header")
            if any(row):
                yield where, cells


def _times(rows: Sequence[_Row], options: FileOptions) -> list[dict[str, float]]:
    """Each row's times. Whether days or months come first is settled on the whole file."""
    zone, readings, faults = ZoneInfo(options.timezone or "UTC"), list[list[dict[str, float]]](), {}
    for order in [options.date_order] if options.date_order else ["dmy", "mdy"]:
        times: list[dict[str, float]] = []
        try:
            for where, cells in rows:  # noqa: B007
                roles = (role for role in _TIMES if cells.get(role) or role == "start")
                times.append({role: parse_local(cells[role], zone, order) for role in roles})
            readings.append(times)
        except ValueError as error:
            faults[len(times)] = f"{where}: {error}"
    if not readings:
        raise InputError(faults[max(faults)])
    if readings[0] != readings[-1]:
        raise InputError(f"{rows[0][0]}: the dates can be read day first or month first: say which with --date-order")
    return readings[0]


class _Reader:
    def __init__(self, farm: Farm, options: FileOptions, unit: str) -> None:
        self._farm, self._options, self._unit = farm, options, unit
        self._names = TurbineNames(list(dict.fromkeys(farm.series)))
        self._keys: set[object] = set()

    def limit(self, where: str, cells: Mapping[str, str], times: Mapping[str, float]) -> Limit:
        if (place := self._names.place_of(cells["series"])) is None:
            raise InputError(f"{where}: {quoted(cells['series'])} is no series: name a turbine, or {FARM_SERIES}")
        start, end = times["start"], times.get("end", NO_END)
        if end <= start:
            raise InputError(f"{where}: the end is not after the start: correct it, or leave it empty for no end")
        known_slot = math.ceil(times.get("announced", start) / self._farm.step_seconds) - 1
        zone = cells.get("timezone") or self._options.timezone or "UTC"
        try:
            recurrence = recurrence_text(cells.get("hours", ""), cells.get("days", ""), cells.get("season", ""), zone)
            limit = Limit(self._names.ids[place], start, end, self._power(cells["limit_kw"]), known_slot, recurrence)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
        if not cells["limit_kw"] and limit.key not in self._keys:
            raise InputError(f"{where}: limit_kw is empty, and no earlier limit is withdrawn: write 0 for a stop")
        self._keys.add(limit.key)
        return limit

    def _power(self, cell: str) -> float | None:
        if cell.lower() in ("", WITHDRAWN):
            return None
        try:
            value = parse_number(cell)
        except RejectedError:
            value = None
        may_be_thousands = self._unit != "MW" and re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", cell)
        if value is None or may_be_thousands or not 0 <= value < math.inf:
            raise ValueError(f"limit_kw is {quoted(cell)}: write a plain number, 0 for a stop, or {WITHDRAWN}")
        return float(to_kw(value, self._unit))
