"""What each column holds: first by its name, then by whether its values bear that out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windstream.domain import FloatArray, IntArray
from windstream.ingest.checks import is_possible_signal
from windstream.ingest.files.cells import as_flags, as_numbers, as_text, distinct
from windstream.ingest.files.header import Column, Header
from windstream.ingest.files.labels import parse_label, word_set
from windstream.ingest.files.options import FileOptions
from windstream.ingest.files.vocabulary import LIKELY, OURS, TOO_GENERAL, USUAL, ColumnRole, height_in, role_of_name

_ENOUGH_VALUES = 500
_FEWEST_VALUES = 8
_HUB = word_set("hub hubheight hh nabe nabenhohe moyeu buje")
_MODELLED = word_set("nwp era merra gfs ecmwf model modelled reanalysis")
_YAW_ERROR_DEGREES = 45


class Feed(NamedTuple):
    """A column that gives a signal. With no `turbine`, each row names its own."""

    signal: str
    column: Column
    unit: str | None
    rank: int
    turbine: int | None = None


def roles_of(header: Header, options: FileOptions) -> dict[str, list[Column]]:
    """The columns that can have each role, likeliest first. The user's choice leaves no other."""
    chosen = header.chosen(options.columns)
    taken = [*chosen.values(), *header.statistics]
    meanings = [(meaning, column) for column in header.columns if (meaning := role_of_column(column))]
    roles: dict[str, list[Column]] = defaultdict(list)
    for meaning, column in sorted(meanings, key=lambda pair: pair[0].rank):
        if meaning.role not in chosen and column not in taken:
            roles[meaning.role].append(column)
    if {"patv", "ndir"} <= {column.name.lower() for column in header.columns}:
        roles.pop("wind_direction", None)  # SDWPF's Wdir is the angle to the nacelle, not to north.
    if "time" in chosen:
        roles.pop("start", None)
    return {**roles, **{role: [column] for role, column in chosen.items()}}


def role_of_column(column: Column) -> ColumnRole | None:
    meaning = role_of_name(column.label)
    return meaning and (meaning._replace(rank=OURS) if column.name == meaning.role else meaning)


def is_sure(column: Column) -> bool:
    """Whether a column's name is a usual one for its role."""
    return (meaning := role_of_column(column)) is not None and meaning.rank < LIKELY


def counts_rows(column: Column) -> bool:
    """Whether a column such as `id` only numbers the rows."""
    return len(column.sample) > 150 and len(set(column.sample)) == len(column.sample)


def choose_feeds(
    header: Header, candidates: Sequence[Feed], options: FileOptions, turbine_column: Column | None = None
) -> tuple[list[Feed], list[str]]:
    """The best for each turbine and signal, and notes on those that their values rule out.

    Equally likely columns of power all stay, and must agree.
    """
    rivals: dict[tuple[int | None, str], list[Feed]] = defaultdict(list)
    for feed in candidates:
        rivals[feed.turbine, feed.signal].append(feed)
    judged = [
        _Values(feed)
        for (_, signal), feeds in rivals.items()
        for feed in feeds
        if not signal.startswith("power") and signal not in options.columns and (feed.column.sample or feeds[1:])
    ]
    columns = [*filter(None, [turbine_column]), *(values.feed.column for values in judged)]
    for block in header.blocks(columns) if judged and not header.is_export else ():
        turbines = distinct(as_text(block.cells[turbine_column.place]))[1] if turbine_column else 0 * block.lines
        undecided = [values for values in judged if values.count < _ENOUGH_VALUES or values.misfit()]
        for values in undecided:
            values.add(block.cells[values.feed.column.place], turbines)
        if not undecided:
            break
    misfits = {values.feed.column.place: why for values in judged if (why := values.misfit())}
    empty = {values.feed.column.place for values in judged if not values.count}
    chosen, notes = list[Feed](), list[str]()
    for (turbine, signal), feeds in rivals.items():
        fitting = [feed for feed in feeds if feed.column.place not in misfits]
        if signal == "power_kw":
            surest = [feed for feed in feeds if feed.rank == min(other.rank for other in feeds)]
            chosen += sorted(surest, key=lambda feed: (feed.unit is None, feed.unit == "MW"))
        elif fitting:
            chosen.append(min(fitting, key=lambda feed: (feed.column.place in empty, preference(feed))))
        elif len(notes) < 3:
            column = feeds[0].column
            remedy = f": if it is, give --column {signal}={column.place + 1}" if turbine is None else ""
            notes.append(f"{column} is not taken as {signal}, since {misfits[column.place]}{remedy}")
    return chosen, notes


def preference(feed: Feed) -> tuple[int, int, int]:
    """Lowest first: the wind at the hub, the turbine's own, that of a mast from its top down, and a model's."""
    words = parse_label(feed.column.label).words
    height = height_in(words) if feed.signal.startswith("wind") else 0
    if _MODELLED.intersection(words) or "".join(words) in TOO_GENERAL - {""}:
        return 3, -height, feed.rank
    if feed.rank == OURS or _HUB.intersection(words):
        return 0, feed.rank, 0
    if not height and (feed.rank == USUAL or re.search("nacelle|gondel|gondola", " ".join(words))):
        return 1, feed.rank, 0
    return 2, -height, feed.rank


@dataclass
class _Values:
    """Counts of what a column's values have been so far."""

    feed: Feed
    count: int = 0
    possible: int = 0
    just_below_zero: int = 0
    just_above_zero: int = 0
    just_below_360: int = 0
    crossings: int = 0
    """How often a turbine's angle is on the other side of 0 than its last."""
    turbines: int = 1

    def add(self, cells: pa.Array, turbines: IntArray) -> None:
        if self.feed.signal == "available":
            values, is_word = as_flags(cells)
            self.count += int(is_word.sum())
        else:
            values, _ = as_numbers(pc.replace_substring(as_text(cells), ",", "."), ".")
        self.count += int(np.isfinite(values).sum())
        self.possible += int(is_possible_signal(self.feed.signal, values).sum())
        if self.feed.signal == "wind_direction":
            self._add_angles(values[np.isfinite(values)], turbines[np.isfinite(values)])

    def _add_angles(self, degrees: FloatArray, turbines: IntArray) -> None:
        self.just_below_zero += int(((degrees < 0) & (degrees > -_YAW_ERROR_DEGREES)).sum())
        self.just_above_zero += int(((degrees >= 0) & (degrees < _YAW_ERROR_DEGREES)).sum())
        self.just_below_360 += int((degrees > 360 - _YAW_ERROR_DEGREES).sum())
        order = np.argsort(turbines, kind="stable")
        self.crossings += int((np.diff(degrees[order] > 180) & (np.diff(turbines[order]) == 0)).sum())
        self.turbines = max(self.turbines, len(np.unique(turbines)))

    def misfit(self) -> str | None:
        """Why the values cannot be those of the signal."""
        if self.count < _FEWEST_VALUES:
            return None
        is_named_wind = self.feed.signal != "available" and (self.feed.rank == OURS or self.feed.unit)
        if self.possible < self.count / 2 and not is_named_wind:
            return "most of its values cannot be"
        sides = (self.just_below_zero, self.just_above_zero)
        if self.feed.signal == "wind_direction" and sum(sides) > 0.85 * self.count and min(sides) > 0.02 * self.count:
            return "it stays on both sides of 0, as a yaw error does"
        # From 0 to 360 a north wind stays there too, but it crosses 0 seldom, except by chance in a short file.
        most_crossings = self.count * (0.15 + 1.5 * (self.turbines / self.count) ** 0.5)
        if self.just_above_zero + self.just_below_360 > 0.85 * self.count and self.crossings > most_crossings:
            return "it keeps crossing 0, as a yaw error does"
        return None
