"""A turbine list, in any format and language that readings may be in."""

import logging
import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from windstream.config.farm import MAX_TURBINES, NeighbourSettings, TurbineSettings
from windstream.errors import InputError
from windstream.ingest.checks import RejectedError, quoted
from windstream.ingest.files.cells import as_text
from windstream.ingest.files.formats import open_tables
from windstream.ingest.files.header import Column, Header, find_header
from windstream.ingest.files.labels import Label, parse_label
from windstream.ingest.files.options import NoTableError
from windstream.ingest.files.sheets import Sheet
from windstream.ingest.files.vocabulary import INDIRECT, LIKELY, USUAL, role_of, role_of_name, spellings
from windstream.ingest.numbers import parse_number, possible_marks
from windstream.ingest.units import KW_PER_UNIT, to_kw

_NAMES = spellings(
    {
        "rated_kw": "rated ratedpower rating ratedcapacity capacity installedcapacity installedpower nominalpower "
        "nominal pnom prated nameplate nameplatecapacity maxpower nennleistung installierteleistung puissancenominale "
        "puissanceinstallee potencianominal potenciainstalada",
        "latitude": "latitude lat breite breitengrad latitud",
        "longitude": "longitude lon long lng lange laenge langengrad laengengrad longitud",
        "x": "x easting east utmx rechtswert ostwert",
        "y": "y northing north hochwert nordwert",
    }
)
_TOTALS = re.compile(r"(grand )?(totals?|totale|totaux|sum|summe|gesamt|somme|suma|合计|总计):?", re.IGNORECASE)
_SURELY_MW, _SURELY_W = 30, 50_000
"""A rating with no unit is in MW below the first, and in W above the second."""

Entry = TypeVar("Entry", bound=NeighbourSettings)

log = logging.getLogger(__name__)


def read_turbine_list(path: Path, kind: type[Entry] = TurbineSettings) -> tuple[Entry, ...]:  # type: ignore[assignment]
    """A list of neighbours needs no ratings."""
    understand = partial(_understand, [role for role, field in kind.model_fields.items() if field.is_required()])
    (header, columns), *_ = open_tables([path], lambda cell: bool(_role(cell)), None, understand)[0]
    rows = list(_rows(header, columns))
    if len(rows) > 1 and (_TOTALS.fullmatch(rows[-1][1]["turbine"]) or _is_unnamed_total(rows[-1][1])):
        rows.pop()
    label = parse_label(columns["rated_kw"].label if "rated_kw" in columns else "")
    turbines = tuple(_turbine(kind, f"{header.sheet.name}, line {line}", cells, label) for line, cells in rows)
    if not re.match("UTF|CP1252|an Excel|Parquet", header.sheet.form):
        log.warning("%s was read as %s: if its names come out wrong, save it as UTF-8", path, header.sheet.form)
    return turbines


def _role(name: str) -> tuple[str, int] | None:
    if role := role_of(parse_label(name), _NAMES):
        return role, USUAL
    meaning = role_of_name(name)
    if meaning and meaning.role == "power_kw" and meaning.rank != INDIRECT:
        return "rated_kw", LIKELY
    return (meaning.role, meaning.rank) if meaning and meaning.role == "turbine" else None


def _understand(needed: list[str], sheet: Sheet) -> tuple[Header, dict[str, Column]]:
    header = find_header(sheet, lambda cell: bool(_role(cell)))
    ranked = sorted((found[1], column.place, found[0]) for column in header.columns if (found := _role(column.label)))
    columns = {role: header.columns[place] for _, place, role in reversed(ranked)}
    for role in needed:
        if role not in columns:
            raise NoTableError(
                f"{sheet.name} has no column {role}: a turbine list needs {' and '.join(needed)}. {header}"
            )
    return header, columns


def _rows(header: Header, columns: Mapping[str, Column]) -> Iterator[tuple[int, dict[str, str]]]:
    count = 0
    for block in header.blocks(columns.values()):
        texts = [as_text(block.cells[column.place]).to_pylist() for column in columns.values()]
        for line, is_misshapen, *row in zip(block.lines.tolist(), block.is_misshapen, *texts, strict=True):
            cells = dict(zip(columns, row, strict=True))
            is_remark = cells["turbine"].startswith(("#", "```")) and not possible_marks(cells.get("rated_kw", ""))
            if is_remark or not any(row):
                continue
            if is_misshapen:
                raise InputError(f"{header.sheet.name}, line {line}, has too many cells or too few: match the header")
            if (count := count + 1) > MAX_TURBINES:
                raise InputError(f"{header.sheet.name} has more than the limit of {MAX_TURBINES:,} turbines: split it")
            yield line, cells


def _is_unnamed_total(cells: Mapping[str, str]) -> bool:
    return not any(cell for role, cell in cells.items() if role != "rated_kw")


def _turbine(kind: type[Entry], where: str, cells: Mapping[str, str], label: Label) -> Entry:
    numbers = {}
    for role in cells.keys() - {"turbine"}:
        try:
            numbers[role] = _rating(cells[role], label) if role == "rated_kw" else _number(cells[role], is_whole=False)
        except RejectedError:
            raise InputError(f"{where}: {role} is {quoted(cells[role])}: write a number") from None
    try:
        return kind.model_validate({"turbine": cells["turbine"], **numbers})
    except ValidationError as error:
        fault = error.errors()[0]
        role = str(fault["loc"][0])
        raise InputError(
            f"{where}: {role} is {quoted(cells[role])}, but {fault['msg'].removeprefix('Input ')}"
        ) from None


def _rating(cell: str, label: Label) -> float | None:
    """A rating in kW, from `2050`, `2,050` or `2.05 MW`."""
    if own := re.fullmatch(r"(.*\d) ?([km]?w)", cell, re.IGNORECASE):
        cell, label = own[1], parse_label(own[2])
    rating = _number(cell, is_whole=label.unit != "MW" and label.factor <= 1)
    if rating is None:
        return None
    by_size = "MW" if rating < _SURELY_MW else "W" if rating > _SURELY_W else "kW"
    return float(to_kw(rating * label.factor, label.unit if label.unit in KW_PER_UNIT else by_size))


def _number(cell: str, is_whole: bool) -> float | None:
    """`2,050` and `2.050` are thousands where a whole number is expected, and otherwise fractions."""
    if len(possible_marks(cell)) < 2:
        return parse_number(cell)
    return parse_number(cell, "," if ("," in cell) != is_whole else ".")
