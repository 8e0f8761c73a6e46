"""Where a sheet's table starts, below titles and comments, and what its columns are called."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from windstream.domain import SIGNALS
from windstream.domain.statistics import STATISTICS
from windstream.errors import InputError
from windstream.ingest.checks import quoted
from windstream.ingest.files.labels import parse_label
from windstream.ingest.files.options import NoTableError
from windstream.ingest.files.sheets import Block, ReadBlocks, Recognise, Row, Sheet
from windstream.ingest.numbers import possible_marks

FEWEST_INTERVALS = 20
"""Of a table with a row a day."""
_MOST_ROWS_OF_UNITS = 3
_LONGEST_NAME = 500
"""No more of a cell is looked at, so that patterns take bounded time."""
_CLOCK_LABEL = re.compile(
    r"(?:(?:1899|1900)-\d\d-\d\dT)?\d\d?:\d\d(?::00(?:\.0+)?)?(?: ?[AP]M)?(?: ?[-–~] ?\d\d?:\d\d(?::00)?)?",
    re.IGNORECASE,
)
_VALUE = r"^\d(?!\d? ?-?min)|(?<![+-]\d)(?<![+-])\d:\d\d"
_TIME_OR_FRACTION = re.compile(r"\W*\d+(?:[.,:]\d+|[-/]\d+[-/]\d|\d{7})[\d\sTZAPM:.,+/-]*")


@dataclass(frozen=True)
class Column:
    place: int
    name: str
    label: str
    """The name, then in brackets what the rows of units below it say."""
    group: str
    """The cell above the name, or the nearest to the left of that, as where cells are merged."""
    sample: Sequence[str]
    """Its first cells that are not empty."""

    @cached_property
    def unit_in_cells(self) -> str | None:
        """The unit that follows each value, as in `812.4 kW`."""
        suffix = re.fullmatch(r"[\d\s.,+-]*\d\s*([^\d\s.,]{1,4})", self.sample[0]) if self.sample else None
        return parse_label(suffix[1]).unit if suffix else None

    def __str__(self) -> str:
        return quoted(self.name) if self.name else f"column {self.place + 1}"


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    columns: Sequence[Column]
    preamble: Sequence[str]
    last_line: int
    notes: Sequence[str] = ()
    has_row_per_signal: bool = False

    @property
    def is_export(self) -> bool:
        """Whether `windstream export` wrote it."""
        usual = ["time", "turbine", *SIGNALS, "end"]
        return [column.name for column in self.columns] in (usual, [*usual, *STATISTICS])

    @property
    def statistics(self) -> list[Column]:
        """The columns in which an export keeps what samples showed within each slot: all of `STATISTICS`, or none."""
        return [column for column in self.columns if column.name in STATISTICS] if self.is_export else []

    def reshaped(self, columns: Sequence[Column], blocks: ReadBlocks, shape: str) -> "Header":
        """The same sheet, seen as a table of other columns."""
        return replace(
            self, columns=columns, sheet=replace(self.sheet, blocks=blocks, form=f"{self.sheet.form}, {shape}")
        )

    def blocks(self, columns: Collection[Column]) -> Iterator[Block]:
        blocks = self.sheet.blocks({column.place for column in columns}, self.last_line, len(self.columns))
        return (block for block in blocks if len(block.lines))

    def stated(self, key: str) -> str | None:
        """What a line above the table, such as `# Time zone: UTC`, says. `key` is a regular expression."""
        matches = (re.fullmatch(rf"\W*(?:{key})\s*[:=\uff1a\t]\s*(.+)", line, re.IGNORECASE) for line in self.preamble)
        return next((match[1].strip() for match in matches if match), None)

    def named(self, choice: str) -> list[Column]:
        named = [column for column in self.columns if column.name.casefold() == choice.strip().casefold()]
        return named or [column for column in self.columns if str(column.place + 1) == choice]

    def chosen(self, choices: Mapping[str, str]) -> dict[str, Column]:
        """The columns that the user gave roles to, by name or by number."""
        chosen = {}
        for role, choice in choices.items():
            named = self.named(choice)
            if len(named) != 1:
                fault = "several columns" if named else "no column"
                raise (InputError if named else NoTableError)(
                    f"{self.sheet.name} has {fault} {quoted(choice)}: give --column {role}= a name or a number. {self}"
                )
            chosen[role] = named[0]
        return chosen

    def __str__(self) -> str:
        return f"Its columns are {listed(self.columns, 12)}"


def listed(things: Collection[object], most: int = 5) -> str:
    shown = ", ".join(str(thing) for thing, _ in zip(things, range(most), strict=False))
    return shown if len(things) <= most else f"{shown} and {len(things) - most:,} more"


def find_header(sheet: Sheet, recognise: Recognise) -> Header:
    """Take the row with most known words as the header."""
    head = [Row(row.line, [cell[:_LONGEST_NAME] for cell in row.cells]) for row in sheet.head]
    if not head:
        raise NoTableError(f"{sheet.name} is empty: check that it was saved or copied in full")
    at = max(range(len(head)), key=lambda at: _likeness(head[at], recognise))
    has_times = any(re.search(r"\d:\d\d:\d\d|\d[ T]\d\d?:\d\d", cell) for cell in head[at].cells)
    if has_times and len(head[at].cells) > 1 and not _names_intervals(head[at]):
        raise NoTableError(f"{sheet.name} has no header: add a first line such as time,turbine,power_kw")
    end = at + 1
    while end < min(len(head), at + 1 + _MOST_ROWS_OF_UNITS) and _continues_header(head[end], recognise):
        end += 1
    width = max(len(row.cells) for row in head[at:end])
    above = _padded(head[at - 1], width) if at and head[at - 1].line == head[at].line - 1 else [""] * width
    groups = _merged(above)
    names, *below = (_padded(row, width) for row in head[at:end])
    names[0] = names[0].lstrip("# ") or names[0]
    if below and any(below[0][place] and not names[place] for place in range(1, width)):
        names = _merged(names)
    rows = [_padded(row, width) for row in head[end:]]
    columns = [
        Column(
            place=place,
            name=name or above[place],
            label=" ".join([name or above[place], *(f"({row[place].strip('()[]')})" for row in below if row[place])]),
            group=group,
            sample=[row[place] for row in rows if row[place]],
        )
        for place, (name, group) in enumerate(zip(names, groups, strict=True))
    ]
    preamble = ["\t".join(filter(None, row.cells))[:_LONGEST_NAME] for row in head[:at]]
    last = sheet.head[end - 1]
    return Header(sheet, columns, preamble, last.line + sum(cell.count("\n") for cell in last.cells))


def is_clock_label(name: str) -> bool:
    """Whether a column's name is a time of day, or a range of them."""
    return bool(_CLOCK_LABEL.fullmatch(name))


def _names_intervals(row: Row) -> bool:
    return len(row.cells) > FEWEST_INTERVALS and len(set(filter(is_clock_label, row.cells))) >= FEWEST_INTERVALS


def _merged(cells: Sequence[str]) -> list[str]:
    """A row with each empty cell filled from its left, as merged cells are meant."""
    merged = list(cells)
    for place in range(1, len(merged)):
        merged[place] = merged[place] or merged[place - 1]
    return merged


def _padded(row: Row, width: int) -> list[str]:
    return [*row.cells[:width], *[""] * (width - len(row.cells))]


def _likeness(row: Row, recognise: Recognise) -> tuple[bool, int, int]:
    filled = [cell for cell in row.cells if cell]
    if _names_intervals(row):
        return True, len(filled), len(filled)
    if any(_TIME_OR_FRACTION.fullmatch(cell) and not recognise(cell) for cell in filled[:10]):
        return False, 0, 0
    return len(filled) > 1, sum(map(recognise, set(filled))), len(filled)


def _continues_header(row: Row, recognise: Recognise) -> bool:
    """Whether a row below the names holds units, statistics or more names, rather than values."""
    filled = [cell for cell in row.cells if cell]
    if any(possible_marks(cell) or re.search(_VALUE, cell, re.IGNORECASE) for cell in filled):
        return False
    return any(recognise(cell) or parse_label(cell).unit or not parse_label(cell).words for cell in filled)
