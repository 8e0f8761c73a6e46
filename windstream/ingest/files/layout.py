"""Which column holds which signal of which turbine: long, wide, or one turbine to a sheet."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from windstream.domain import FARM_SERIES, SIGNALS
from windstream.ingest.files.day_rows import unstacked
from windstream.ingest.files.header import Column, Header, listed
from windstream.ingest.files.labels import DEGREES, parse_label
from windstream.ingest.files.options import FileOptions, NoTableError
from windstream.ingest.files.roles import Feed, choose_feeds, counts_rows, is_sure, role_of_column
from windstream.ingest.files.sheets import Recognise
from windstream.ingest.files.tags import TagTable
from windstream.ingest.files.vocabulary import INDIRECT, LIKELY, OURS, ColumnRole, role_of_name, tag_role
from windstream.ingest.names import TurbineNames, without_dates
from windstream.ingest.numbers import possible_marks
from windstream.ingest.units import SHARE_PER_UNIT

ONE_METER = "If it holds the whole farm's power, list one turbine, with the farm's rating"
TURBINE_KEY = "(?:wind )?turbine(?: name| id)?|wtg|wea|anlage|[ée]olienne|aerogenerador|风机|机组"


@dataclass(frozen=True)
class TableShape:
    turbine_column: Column | None
    feeds: Sequence[Feed]
    """Several for one signal and turbine are equally likely, and must agree."""
    notes: Sequence[str] = ()
    is_wide: bool = False
    quality: Column | None = None
    """A column that says `Good` or `Bad` of each row."""
    statistics: Sequence[Column] = ()

    @property
    def columns(self) -> list[Column]:
        signals = (feed.column for feed in self.feeds)
        return [*filter(None, [self.turbine_column, self.quality]), *signals, *self.statistics]


def recogniser(names: TurbineNames, options: FileOptions) -> Recognise:
    chosen = {name.casefold() for name in options.columns.values() if not name.isdecimal()}

    def recognise(cell: str) -> bool:
        if not 0 < len(cell) <= 200 or (re.fullmatch(r"[\d\s:.,/+TZ-]{5,}", cell) and cell not in names.ids):
            return False
        is_known = role_of_name(cell) is not None or tag_role(cell) in ("tag", "value")
        return is_known or cell.strip().casefold() in chosen or names.place_of(cell) is not None

    return recognise


def with_row_per_time(header: Header, names: TurbineNames, options: FileOptions) -> Header:
    """A table with a row a day or a row for each tag, reshaped. Any other stays as it is."""
    header = unstacked(header)
    return table.pivoted(names, options) if (table := TagTable.of(header, options)) else header


def names_for(header: Header, names: TurbineNames) -> TurbineNames:
    """In a farm with one meter, `farm` names that meter, unless the sheet has the meter's own id too."""
    if len(names.ids) > 1:
        return names
    cells = {cell for column in header.columns for cell in (column.name, *column.sample)}
    is_named = any(names.place_of(cell) is not None for cell in cells if not possible_marks(cell))
    return names if is_named else TurbineNames(names.ids, {FARM_SERIES: 0})


def layout_of(
    header: Header, roles: Mapping[str, Sequence[Column]], names: TurbineNames, options: FileOptions
) -> TableShape:
    feeds = [_feed(signal, column) for signal in SIGNALS for column in roles.get(signal, [])]
    has_power = any(feed.signal == "power_kw" for feed in feeds)
    turbine_column = _turbine_column(header, roles, names, options)
    if turbine_column is None and "power_kw" not in options.columns and not header.has_row_per_signal:
        wide = list(_wide_feeds(header, names, options))
        places = {feed.column.place for feed in wide}
        powered = {feed.turbine for feed in wide if feed.signal == "power_kw"}
        is_plain = any(is_sure(column) for column in roles.get("power_kw", []) if column.place not in places)
        is_one_turbine = is_plain and (len(powered) < 2 or _named_after(header, names) is not None)
        if (powered and not is_one_turbine) or (wide and not has_power):
            return TableShape(None, *choose_feeds(header, wide, options), is_wide=True)
    if not has_power and not header.has_row_per_signal and not (feeds and _is_of_masts(header, turbine_column, names)):
        raise NoTableError(f"{header.sheet.name} has no column of power: {name_the_power(header)}")
    turbine = None
    if turbine_column is None:
        turbine = 0 if len(names.ids) == 1 else _named_after(header, names)
        if turbine is None:
            raise NoTableError(
                f"{header.sheet.name} has no turbine column, and is named after none of {listed(names.ids)}: "
                f"name it after its turbine, or name the column with --column turbine=NAME. {ONE_METER}. {header}"
            )
    feeds, notes = choose_feeds(header, feeds, options, turbine_column)
    qualities = (column for column in header.columns if tag_role(column.name) == "quality" and column.sample)
    quality = next((c for c in qualities if all(re.match("(?i)good|bad|uncertain", x) for x in c.sample)), None)
    feeds = [feed._replace(turbine=turbine) for feed in feeds]
    return TableShape(turbine_column, feeds, notes, quality=quality, statistics=header.statistics)


def name_the_power(header: Header, empty: Sequence[Column] = ()) -> str:
    """Advice for a sheet whose power was not found."""
    numeric = [c for c in header.columns if c not in empty and any(map(possible_marks, c.sample[:20]))]
    if not numeric:
        return f"export it again with the turbines' power. {header}"
    choices = f"Those with numbers are {listed(numeric, 12)}"
    return f"name the right one with --column power_kw=NAME. {header}. {choices}"


def _feed(signal: str, column: Column) -> Feed:
    meaning = role_of_column(column)
    return Feed(
        signal, column, column.unit_in_cells or parse_label(column.label).unit, meaning.rank if meaning else OURS
    )


def _turbine_column(
    header: Header, roles: Mapping[str, Sequence[Column]], names: TurbineNames, options: FileOptions
) -> Column | None:
    """The column whose cells name the farm's turbines, or failing that, one whose name says that they should."""

    def naming(column: Column) -> set[str]:
        return {cell for cell in set(column.sample) if names.place_of(cell) is not None}

    named = roles.get("turbine", [])
    sure = [column for column in named if "turbine" in options.columns or is_sure(column)]
    unnamed = [column for column in header.columns if not role_of_column(column)]
    lettered = [column for column in unnamed if any(re.search(r"[^\W\d]", cell) for cell in naming(column))]
    for candidates in (sure, [column for column in named if not counts_rows(column)], lettered):
        if best := max(filter(naming, candidates), key=lambda column: len(naming(column)), default=None):
            return best
    return sure[0] if sure else None


def _is_of_masts(header: Header, turbine_column: Column | None, names: TurbineNames) -> bool:
    if not names.masts:
        return False
    places = set(map(names.place_of, turbine_column.sample)) if turbine_column else {_named_after(header, names)}
    return places <= names.masts


def _wide_feeds(header: Header, names: TurbineNames, options: FileOptions) -> Iterator[Feed]:
    """The columns that name a turbine. If they name no signal, the title does, or the sheet's name, or it is power."""
    titles = [*reversed(header.preamble), *header.sheet.named_after[:1]]
    titles = [title for title in titles if title.lower() not in ("wind", "vent", "viento")]
    for column in header.columns:
        above = names.place_of(column.group)
        turbine, rest = names.find_in(column.label) or (above, column.label)
        if turbine is None:
            continue
        rest = re.sub(r"^.*[./\\] [./\\]", "", rest)  # The site in a tag such as Hill.WTG01.P.
        label, meaning = parse_label(rest), role_of_name(rest)
        if not set(label.words) - {"wtg", "turbine", "wea", "wt", "t", "wp"}:
            told = next(filter(_is_signal, map(role_of_name, [column.group, *titles])), None)
            if label.unit in SHARE_PER_UNIT and (options.power_unit or (told and told.role == "power_kw")):
                meaning = ColumnRole("power_kw", INDIRECT, label.unit)
            elif label.unit:
                meaning = role_of_name(f"wind {DEGREES}" if label.unit == DEGREES else label.unit)
            else:
                meaning = told or ColumnRole("power_kw", LIKELY, None)
        if meaning and _is_signal(meaning):
            unit = column.unit_in_cells or meaning.unit
            yield Feed(meaning.role, replace(column, label=rest), unit, meaning.rank, turbine)


def _is_signal(meaning: ColumnRole | None) -> bool:
    return meaning is not None and meaning.role in SIGNALS


def _named_after(header: Header, names: TurbineNames) -> int | None:
    """The turbine that a sheet names as a whole. A mere number counts only in its own name, not its folder's."""
    own = [*filter(None, [header.stated(TURBINE_KEY)]), *header.sheet.named_after[:1]]
    for text in (*own, *header.sheet.named_after[1:], *header.preamble):
        if (place := names.place_of(text)) is not None:
            return place
        if (found := names.find_in(without_dates(text))) and (text in own or not names.ids[found[0]].isdecimal()):
            return found[0]
    return None
