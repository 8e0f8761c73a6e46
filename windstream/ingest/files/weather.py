"""Wind forecasts: an issue time, a valid time or a lead, u and v or speed and direction, and perhaps a site."""

import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from windstream.domain import FloatArray, Weather
from windstream.domain.wind import wind_components
from windstream.errors import InputError
from windstream.ingest.checks import MAX_WIND_SPEED, is_too_old
from windstream.ingest.files.cells import as_numbers, as_text, decimal_mark, is_filled
from windstream.ingest.files.clock import Clock
from windstream.ingest.files.formats import open_tables
from windstream.ingest.files.header import Column, Header, find_header
from windstream.ingest.files.labels import parse_label
from windstream.ingest.files.options import FileOptions, NoTableError
from windstream.ingest.files.report import MISSHAPEN, NO_TIME, FileReport
from windstream.ingest.files.sheets import Block, Sheet
from windstream.ingest.files.timing import zone_of
from windstream.ingest.files.vocabulary import height_in, role_of, role_of_name, spellings
from windstream.ingest.files.zones import instants
from windstream.ingest.names import from_cell, without_dates
from windstream.ingest.payloads.native import DEFAULT_SITE, MAX_SITES, MAX_WEATHER_LEAD_SECONDS
from windstream.ingest.units import METRES_PER_SECOND_PER_UNIT

_LEAD_SECONDS = {"hours": 3600, "minutes": 60}
_NAMES = spellings(
    {
        "issued": "issued issue issuetime issuedat issuedate run runtime modelrun init inittime reftime referencetime "
        "forecastreferencetime basetime ausgabe ausgabezeit emission emision",
        "valid": "valid validtime validat validdate target targettime forecasttime gultig gultigkeit validite validez",
        "hours": "lead leadtime leadhours leadh leadtimehours hors horizon horizonhours hours step "
        "forecasthour echeance",
        "minutes": "leadminutes leadtimeminutes horizonminutes minutes",
        "u": "u uwind windu ugrd zonal zonalwind eastwardwind",
        "v": "v vwind windv vgrd meridional meridionalwind northwardwind",
        "site": "site location point farm station standort lieu sitio",
    }
)


def read_weather(
    paths: Iterable[Path], options: FileOptions, on_report: Callable[[FileReport], None] = lambda _: None
) -> list[Weather]:
    """The forecasts in files. Where several have no site column, each is the site that it is named after."""
    sheets, _ = open_tables(
        paths, lambda cell: bool(_role(cell)), options.encoding, lambda s: _WeatherSheet(s, options)
    )
    names = [without_dates(next(iter(sheet.header.sheet.named_after), "")) for sheet in sheets]
    is_one_site = len({name for name, sheet in zip(names, sheets, strict=True) if "site" not in sheet.columns}) == 1
    weather: list[Weather] = []
    for name, sheet in zip(names, sheets, strict=True):
        site = DEFAULT_SITE if is_one_site else name or DEFAULT_SITE
        report = FileReport(sheet.header.sheet.name, sheet.describe(site), "weather forecast")
        for block in sheet.header.blocks(sheet.columns.values()):
            weather += sheet.read(block, site, report)
        if not report.kept:
            raise InputError(f"{report.text()}\nNo weather forecast in it can be used: correct it, or leave it out")
        on_report(report)
    if len({forecast.site for forecast in weather}) > MAX_SITES:
        raise InputError(f"The weather is for more than the limit of {MAX_SITES} sites: keep the nearest")
    return weather


def _role(name: str) -> str | None:
    label = parse_label(name)
    if label.words[-1:] == ("min",) and role_of(label._replace(words=label.words[:-1]), _NAMES) == "hours":
        return "minutes"
    at_any_height = tuple(word for word in label.words if not word.isdecimal() and word != "m")
    meaning = role_of_name(name)
    return role_of(label._replace(words=at_any_height), _NAMES) or (meaning.role if meaning else None)


class _WeatherSheet:
    def __init__(self, sheet: Sheet, options: FileOptions) -> None:
        self.header = find_header(sheet, lambda cell: bool(_role(cell)))
        self.columns = _columns(self.header)
        now = time.time()
        timed = {role: self.columns[role] for role in ("issued", "valid") if role in self.columns}
        self._clocks = {role: Clock([column]).inferred(self.header, options, now) for role, column in timed.items()}
        self._zones = {role: zone_of(self.header, column, options) for role, column in timed.items()}
        winds = {self.columns[role].place: 360.0 for role in self.columns if role in ("u", "v", "wind_speed")}
        self._mark = (
            options.decimal_mark or decimal_mark(sheet, self.header.blocks(self.columns.values()), winds) or "."
        )

    def describe(self, site: str) -> list[str]:
        roles = [
            f"{'lead in ' if role in _LEAD_SECONDS else ''}{role} from {column}"
            for role, column in self.columns.items()
        ]
        where = [] if "site" in self.columns else [f"all for site {site!r}"]
        zone = next(iter(self._zones.values()))
        return [f"read as {self.header.sheet.form}, with times that have no offset in {zone}", "; ".join(roles + where)]

    def read(self, block: Block, site: str, report: FileReport) -> Iterator[Weather]:
        (issued, valid), (u, v) = self._times(block), self._wind(block)
        when = next(iter(self._clocks.values())).dates[0].place
        wind = self.columns.get("u", self.columns.get("wind_speed", self.header.columns[0])).place
        keep = report.skip(MISSHAPEN, is_filled(block), block.is_misshapen, block, when)
        keep = report.skip(NO_TIME, keep, ~np.isfinite(issued + valid), block, when)
        keep = report.skip("it was issued before 1990", keep, is_too_old(issued), block, when)
        is_near = (np.abs(valid - issued) <= MAX_WEATHER_LEAD_SECONDS) & (valid < 2**33)
        keep = report.skip("its valid time is too far from its issue", keep, ~is_near, block, when)
        keep = report.skip("the wind is missing or impossible", keep, ~(np.hypot(u, v) <= MAX_WIND_SPEED), block, wind)
        if not keep.any():
            return iter(())
        report.count(int(keep.sum()), issued[keep].min(), issued[keep].max())
        sites = [site] * int(keep.sum())
        if "site" in self.columns:
            sites = [
                from_cell(cell) or site
                for cell in as_text(block.cells[self.columns["site"].place]).filter(keep).to_pylist()
            ]
        return map(Weather, sites, *(values[keep].tolist() for values in (issued, valid, u, v)))

    def _times(self, block: Block) -> tuple[FloatArray, FloatArray]:
        times = {role: instants(clock.read(block), self._zones[role])[0] for role, clock in self._clocks.items()}
        for unit, seconds in _LEAD_SECONDS.items():
            if unit in self.columns:
                lead = self._numbers(block, unit) * seconds
                return (
                    (times["issued"], times["issued"] + lead)
                    if "issued" in times
                    else (times["valid"] - lead, times["valid"])
                )
        return times["issued"], times["valid"]

    def _wind(self, block: Block) -> tuple[FloatArray, FloatArray]:
        if "u" in self.columns:
            return self._numbers(block, "u"), self._numbers(block, "v")
        speed, direction = self._numbers(block, "wind_speed"), self._numbers(block, "wind_direction")
        speed[(speed < 0) | (np.abs(direction) > 360)] = np.nan
        return wind_components(speed, direction)

    def _numbers(self, block: Block, role: str) -> FloatArray:
        column = self.columns[role]
        values = as_numbers(block.cells[column.place], self._mark)[0]
        label = parse_label(column.label)
        scale = label.factor * METRES_PER_SECOND_PER_UNIT.get(label.unit or "", 1.0)
        return np.where(np.abs(values) < 1e9, values, np.nan) * scale


def _columns(header: Header) -> dict[str, Column]:
    """The columns that are needed, with the highest wind.

    A plain `time` is the issue time beside a lead, and else whichever is lacking.
    """
    by_height = sorted(header.columns, key=lambda column: (height_in(parse_label(column.label).words), -column.place))
    found = {role: column for column in by_height if (role := _role(column.label))}
    if "time" in found:
        found.setdefault("valid" if "issued" in found else "issued", found["time"])
    for when in (("issued", "valid"), *((edge, lead) for edge in ("issued", "valid") for lead in _LEAD_SECONDS)):
        for wind in (("u", "v"), ("wind_speed", "wind_direction")):
            if all(role in found for role in (*when, *wind)):
                return {role: found[role] for role in (*when, *wind, "site") if role in found}
    raise NoTableError(
        f"{header.sheet.name} is no weather forecast: name its columns issued, then valid or lead_hours, then u and v "
        f"or wind_speed and wind_direction. {header}"
    )
