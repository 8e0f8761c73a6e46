"""A historian's export, with a row for each tag and time, as a table with a column for each signal."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windstream.domain import SIGNALS, BoolArray
from windstream.errors import InputError
from windstream.ingest.checks import quoted
from windstream.ingest.files.cells import as_text, distinct
from windstream.ingest.files.header import Column, Header, listed
from windstream.ingest.files.labels import parse_label
from windstream.ingest.files.options import FileOptions, NoTableError
from windstream.ingest.files.roles import Feed, is_sure, preference, role_of_column
from windstream.ingest.files.sheets import Block
from windstream.ingest.files.vocabulary import OURS, role_of_tag, tag_role
from windstream.ingest.names import TurbineNames
from windstream.wording import counted

MAX_TAGS = 100_000
_PROPERTY = re.compile(r"[./|](?:pv|cv|f_cv|value|val|mag\.f)(?= \(|$)", re.IGNORECASE)
_GOOD = re.compile(r"good.*|ok\b.*|valid|normal|gut|bon(ne)?|buen[ao]|正常|好|19[2-9]|2[01]\d|0x0*c0|0x0+|")
"""OPC's good codes are 192 to 219."""
_MAY_BE_GOOD = ("0", "1", "100", "true", "false")
"""Each is good in some historians and bad in others, so only the commonest is taken as good."""


def is_tag_column(column: Column) -> bool:
    return tag_role(column.name) == "tag" and any(re.search(r"[^\W\d]", cell) for cell in column.sample)


def _names_power(column: Column) -> bool:
    meanings = (role_of_tag(cell[:200]) for cell in set(column.sample) if re.search(r"[^\W\d]{3}", cell))
    return any(meaning and meaning.role == "power_kw" for meaning in meanings)


def is_unit_column(column: Column) -> bool:
    return tag_role(column.name) == "unit" and any(parse_label(cell).unit for cell in set(column.sample))


@dataclass(frozen=True)
class TagTable:
    header: Header
    tags: Sequence[Column]
    units: Sequence[Column]
    values: Sequence[Column]
    """Some historians have one for each type of value."""
    qualities: Sequence[Column]

    @classmethod
    def of(cls, header: Header, options: FileOptions) -> Self | None:
        """The table of tags that a header stands for, if it has no column of power."""
        chosen = header.chosen({role: name for role, name in options.columns.items() if role in ("tag", "value")})
        power = options.columns.get("power_kw", "")
        is_power = [(meaning := role_of_column(c)) and meaning.role == "power_kw" for c in header.columns]
        if not chosen and (header.named(power) if power else any(is_power)):
            return None
        named: dict[str | None, list[Column]] = defaultdict(list)
        for column in header.columns:
            named[tag_role(column.name)].append(column)
        values = [chosen["value"]] if "value" in chosen else named["value"] or named["reading"]
        tags = [chosen["tag"]] if "tag" in chosen else list(filter(is_tag_column, named["tag"]))
        if values and not ("tag" in chosen or power or any(map(_names_power, tags))):
            tags += list(filter(_names_power, named[None]))[:1]  # Such as the descriptions of numbered tags.
        units = list(filter(is_unit_column, named["unit"]))[:1]
        return cls(header, tags, units, values, named["quality"]) if tags and values else None

    @property
    def turbine_column(self) -> Column | None:
        others = (column for column in self.header.columns if column not in (*self.tags, *self.units))
        return next((c for c in others if is_sure(c) and (m := role_of_column(c)) and m.role == "turbine"), None)

    def survey(self) -> tuple[dict[str, str], dict[int, Counter[str]]]:
        """Every tag with a value of it, and how often each column of quality holds each code."""
        found: dict[str, str] = {}
        codes: dict[int, Counter[str]] = {column.place: Counter() for column in self.qualities}
        for block in self.header.blocks([*self.tags, *self.units, *self.values, *self.qualities]):
            tags, which = distinct(self._tags_in(block))
            firsts = self._values_in(block).take(np.unique(which, return_index=True)[1])
            found = dict(zip(tags.to_pylist(), firsts.to_pylist(), strict=True)) | found
            if len(found) > MAX_TAGS:
                raise NoTableError(f"{self.header.sheet.name} has more than the limit of {MAX_TAGS:,} tags: split it")
            for place, counts in codes.items():
                words, which = distinct(_quality(block.cells[place]))
                if len(counts) < 1000:
                    counts.update(dict(zip(words.to_pylist(), np.bincount(which).tolist(), strict=True)))
        return found, codes

    def pivoted(self, names: TurbineNames, options: FileOptions) -> Header:
        """Each row keeps its time, and has its value in the column of its signal. Other tags' rows are left out."""
        found, codes = self.survey()
        feeds = self._feeds(found, names, options)
        good = {place: _good_codes(counts) for place, counts in codes.items()}
        turbine_place = max(column.place for column in self.header.columns) + 1
        by_kind: dict[tuple[str, str], list[Feed]] = defaultdict(list)
        for feed in feeds:
            by_kind[feed.signal, parse_label(feed.column.label).with_factor(feed.unit)].append(feed)
        added, place_of, turbine_of = list[Column](), dict[str, int](), dict[str, str]()
        for place, ((signal, unit), alike) in enumerate(by_kind.items(), turbine_place + 1):
            name = options.columns.get(signal, alike[0].column.name)
            sample = [found[feed.column.name] for feed in alike]
            added.append(Column(place, name, f"{signal.removesuffix('_kw')} ({unit})", "", sample))
            place_of |= {feed.column.name: place for feed in alike}
            turbine_of |= {feed.column.name: names.ids[feed.turbine] for feed in alike if feed.turbine is not None}
        if turbine_of:
            added.append(Column(turbine_place, "the tags", "turbine", "", list(turbine_of.values())))
        own = [*self.tags, *self.units, *self.values, *self.qualities]
        kept = [column for column in self.header.columns if column not in own]

        def blocks(columns: Collection[int], after_line: int, width: int) -> Iterator[Block]:
            wanted = [column for column in kept if column.place in columns]
            for block in self.header.blocks([*own, *wanted]):
                tags, which = distinct(self._tags_in(block))
                places = np.array([place_of.get(tag, -1) for tag in tags.to_pylist()])[which]
                rows = np.flatnonzero((places >= 0) & _is_good(block, good))
                values = self._values_in(block).take(rows)
                cells = {column.place: block.cells[column.place].take(rows) for column in wanted}
                cells |= {column.place: pc.if_else(places[rows] == column.place, values, "") for column in added}
                cells[turbine_place] = pa.array([turbine_of.get(tag, "") for tag in tags.to_pylist()]).take(which[rows])
                yield Block(block.lines[rows], cells, block.is_misshapen[rows], block.share_read)

        unused = [quoted(tag) for tag in found if tag not in place_of and tag.strip("/ ()")]
        notes = [f"tags not used: {listed(unused)}"] if unused else []
        for column in self.qualities:
            if bad := {code: rows for code, rows in codes[column.place].items() if code not in good[column.place]}:
                rows = counted(sum(bad.values()), "row")
                notes.append(f"left out {rows} whose {column} is {listed([*map(quoted, bad)])}")
        spent = [replace(column, label="", sample=()) for column in own]
        header = self.header.reshaped([*kept, *added, *spent], blocks, "a row for each tag")
        return replace(header, notes=notes, has_row_per_signal=True)

    def _feeds(self, tags: Collection[str], names: TurbineNames, options: FileOptions) -> list[Feed]:
        """The best tag for each turbine and signal. Each feed's column stands for its tag."""
        has_turbines = "turbine" in options.columns or self.turbine_column is not None
        feeds = [feed for tag in tags if (feed := feed_of(tag, TurbineNames([]) if has_turbines else names, options))]
        rivals: dict[tuple[int | None, str], list[Feed]] = defaultdict(list)
        for feed in [feed for feed in feeds if feed.turbine is not None] or feeds:
            rivals[feed.turbine, feed.signal].append(feed)
        where = f"{self.header.sheet.name} has a row for each tag"
        for (turbine, signal), alike in rivals.items():
            surest = [feed.column for feed in alike if feed.rank == min(other.rank for other in alike)]
            if signal == "power_kw" and len(surest) > 1:
                if turbine is None and not has_turbines and len(names.ids) > 1:
                    raise NoTableError(
                        f"{where}, but {listed(surest, 3)} name none of {listed(names.ids)}: "
                        "give the turbines the ids that the tags have"
                    )
                raise InputError(
                    f"{where}, and both {surest[0]} and {surest[1]} can be the power: "
                    "give the end of the right one with --column power_kw=NAME"
                )
        if not any(signal == "power_kw" for _, signal in rivals) and (not rivals or "power_kw" in options.columns):
            raise NoTableError(
                f"{where}, but none that is known as power: give the end that such tags share with "
                f"--column power_kw=NAME. Its tags are {listed([*map(quoted, tags)], 8)}"
            )
        return [min(alike, key=preference) for alike in rivals.values()]

    def _tags_in(self, block: Block) -> pa.Array:
        tags = pc.binary_join_element_wise(*(as_text(block.cells[column.place]) for column in self.tags), "/")
        for column in self.units:
            tags = pc.binary_join_element_wise(tags, " (", as_text(block.cells[column.place]), ")", "")
        return tags

    def _values_in(self, block: Block) -> pa.Array:
        values, *others = (as_text(block.cells[column.place]) for column in self.values)
        for other in others:
            values = pc.if_else(pc.is_in(pc.utf8_lower(values), pa.array(["", "null"])), other, values)
        return values


def feed_of(tag: str, names: TurbineNames, options: FileOptions) -> Feed | None:
    """The signal that a tag such as `Hill.WTG01.ActivePower.PV` holds, and the turbine that it names."""
    plain = _PROPERTY.sub("", tag[:200])
    turbine, rest = names.find_in(plain) or (None, plain)
    column = Column(0, tag, rest, "", ())
    endings = [text.casefold() for text in (tag, plain, tag.rpartition(" (")[0], plain.rpartition(" (")[0])]
    for signal in SIGNALS:
        ending = re.escape(options.columns.get(signal, "").casefold())
        if ending and any(re.search(rf"(?<![^\W_]){ending}$", text) for text in endings):
            return Feed(signal, column, parse_label(rest).unit, OURS, turbine)
    meaning = role_of_tag(rest)
    if meaning is None or meaning.role not in SIGNALS or meaning.role in options.columns:
        return None
    return Feed(meaning.role, column, meaning.unit, max(meaning.rank, OURS + 1), turbine)


def _quality(cells: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(pc.utf8_lower(as_text(cells)), r"\.0+$", "")


def _good_codes(counts: Counter[str]) -> set[str]:
    good = {code for code in counts if _GOOD.fullmatch(code)}
    commonest = [code for code, _ in counts.most_common() if code in _MAY_BE_GOOD][:1]
    if good - {""} or commonest:
        return good if good - {""} else {*good, *commonest}
    return {code for code in counts if not re.match("bad|uncertain|invalid|questionable|suspect|doubtful", code)}


def _is_good(block: Block, good: Mapping[int, set[str]]) -> BoolArray:
    is_good = np.ones(len(block.lines), dtype=bool)
    for place, codes in good.items():
        words, which = distinct(_quality(block.cells[place]))
        is_good &= np.array([word in codes for word in words.to_pylist()], dtype=bool)[which]
    return is_good
