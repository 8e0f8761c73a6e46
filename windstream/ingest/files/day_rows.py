"""A table with a row for each day and a column for each of its intervals, as one with a row for each interval."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windstream.domain import SIGNALS
from windstream.errors import InputError
from windstream.ingest.files.cells import as_mask, as_text
from windstream.ingest.files.clock import start_of, time_of_day
from windstream.ingest.files.dates import DAY
from windstream.ingest.files.header import FEWEST_INTERVALS, Column, Header, is_clock_label
from windstream.ingest.files.labels import parse_label
from windstream.ingest.files.sheets import Block
from windstream.ingest.files.tags import is_tag_column, is_unit_column
from windstream.ingest.files.vocabulary import role_of_name

PERIODS_A_DAY = (24, 48, 96, 144, 288)
_ORDINAL = re.compile(
    r"(?:h[ber]?|hh|hour(?: ending)?|stunde|hora|heure|period|per[ií]odo|s?p|qh?|[tv]|第|时段)?[ _.-]?(\d{1,4})"
    r"(?:\.0| ?[h时点])?",
    re.IGNORECASE,
)


def unstacked(header: Header) -> Header:
    """The header of the table with a row for each interval, or the same one if its rows are not days."""
    found = _by_clock(header) or _by_number(header)
    if found is None:
        return header
    intervals, edge, times = found
    places = {column.place for column in intervals}
    kept = [column for column in header.columns if column.place not in places and not _is_signal(column.label)]
    time_place, value_place = len(header.columns), len(header.columns) + 1
    values = [cell for column in intervals for cell in column.sample[:2]]
    added = [
        Column(time_place, edge, edge, "", times * 2),
        Column(value_place, "value", _value_label(header, intervals[0], kept), "", values),
    ]

    def blocks(columns: Collection[int], after_line: int, width: int) -> Iterator[Block]:
        repeated = [column for column in kept if column.place in columns]
        for block in header.blocks([*intervals, *repeated]):
            stacked = pa.concat_arrays([as_text(block.cells[column.place]) for column in intervals])
            is_filled = as_mask(pc.not_equal(stacked, "")).reshape(len(intervals), -1)
            row, interval = np.nonzero(is_filled.T)
            cells = {column.place: block.cells[column.place].take(row) for column in repeated}
            cells[time_place] = pa.array(times).take(interval)
            cells[value_place] = stacked.take(interval * len(block.lines) + row)
            yield Block(block.lines[row], cells, block.is_misshapen[row], block.share_read)

    return header.reshaped([*kept, *added], blocks, f"a row a day in {len(intervals)} columns")


def _by_clock(header: Header) -> tuple[list[Column], str, list[str]] | None:
    """Columns named `00:00`, `00:10` and so on. If the day's last is midnight, they mark the ends."""
    intervals = [column for column in header.columns if is_clock_label(column.name)]
    if len(intervals) < FEWEST_INTERVALS:
        return None
    after = header.columns[intervals[-1].place + 1 :][:1]
    intervals += [column for column in after if column.name == "1.0"]  # A workbook's 24:00.
    times = [column.name for column in intervals]
    first, last = (time_of_day(start_of(times[at]))[0] for at in (0, -1))
    if start_of(times[0]) == times[0] and first > 0 and last % DAY == 0:
        return intervals, "end", [*times[:-1], "24:00"]
    seconds = np.array([time_of_day(start_of(time))[0] for time in times])
    if (np.diff(seconds) < -3600).any():
        raise InputError(f"{header.sheet.name} has a row a day, but not from midnight: give it a row for each time")
    return intervals, "time", times


def _by_number(header: Header) -> tuple[list[Column], str, list[str]] | None:
    """Columns numbered `H1` to `H24`, or named `T0015`, beside dates with no time of day, as ids could be too."""
    numbered = [(column, match[1]) for column in header.columns if (match := _ORDINAL.fullmatch(column.name))]
    if len(numbered) < FEWEST_INTERVALS:
        return None
    intervals, numbers = [column for column, _ in numbered], [int(digits) for _, digits in numbered]
    if _has_times_of_day(header, intervals):
        return None
    # A day on which the clocks go back has an hour more, so the numbers count the time since midnight.
    usual = next((count for count in PERIODS_A_DAY if len(numbers) in (count, count + count // 24)), None)
    if usual and numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers))):
        if len(numbers) > usual:
            return intervals, "period", [str(at + 1) for at in range(len(numbers))]
        starts = [at * 24 * 60 // usual for at in range(len(numbers))]
        return intervals, "start", [f"{minutes // 60:02}:{minutes % 60:02}" for minutes in starts]
    if all(len(digits) == 4 for _, digits in numbered):
        clocks = {column.place: replace(column, name=f"{digits[:2]}:{digits[2:]}") for column, digits in numbered}
        return _by_clock(replace(header, columns=[clocks.get(column.place, column) for column in header.columns]))
    return None


def _has_times_of_day(header: Header, intervals: Sequence[Column]) -> bool:
    """Whether the other columns tell a day's rows apart, or give no date at all."""
    places = {column.place for column in intervals}
    others = [column for column in header.columns if column.place not in places]
    cells = [cell for column in others for cell in column.sample]
    is_hour = any((meaning := role_of_name(column.label)) and meaning.role == "hour" for column in others)
    return is_hour or any(re.search(r"(?<![\d:+-])(?!0?0:00)\d\d?:\d\d|^\d{5}[.,]\d*[1-9]|^\d{9}", c) for c in cells)


def _value_label(header: Header, first: Column, kept: Sequence[Column]) -> str:
    """What the cells hold is said by a column of tags, or above the table, or by the sheet's name, or it is power."""
    if any(map(is_tag_column, kept)):
        return "value"
    titles = [first.label.removeprefix(first.name), first.group, *reversed(header.preamble)]
    titles += [name for name in header.sheet.named_after[:1] if name.lower() not in ("wind", "vent", "viento")]
    titles += [column.sample[0] for column in kept if len(set(column.sample)) == 1 and is_unit_column(column)]
    unit = next((label.with_factor(label.unit) for label in map(parse_label, titles) if label.unit), "")
    signal = next((meaning.role for title in titles if _is_signal(title) and (meaning := role_of_name(title))), "power")
    return f"{signal.removesuffix('_kw')} ({unit})"


def _is_signal(label: str) -> bool:
    return (meaning := role_of_name(label)) is not None and meaning.role in SIGNALS
