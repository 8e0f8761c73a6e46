"""How a sheet of readings is read, in words."""

from windstream.domain import SIGNALS
from windstream.ingest.files.header import Header, listed
from windstream.ingest.files.options import FileOptions
from windstream.ingest.files.rows import Signals
from windstream.ingest.files.timing import Timing
from windstream.wording import counted


def describe(header: Header, signals: Signals, timing: Timing, found: FileOptions) -> list[str]:
    layout = signals.layout
    form = f"read as {header.sheet.form}{' and decimal commas' if found.decimal_mark == ',' else ''}"
    sources = [_turbines(signals), *filter(None, (_signal(name, signals, found) for name in SIGNALS))]
    used = {column.place for column in (*timing.clock.columns, *layout.columns)}
    unused = [column for column in header.columns if column.place not in used and column.sample]
    unused = [column for column in unused if not (timing.interval_seconds and column.name == "end")]
    unused_line = [f"not used: {listed(unused)}"] if unused else []
    return [form, describe_times(timing), "; ".join(sources), *unused_line, *header.notes, *layout.notes]


def describe_times(timing: Timing) -> str:
    zone = "with their own offsets" if timing.has_offsets else f"in {timing.zone}"
    if timing.is_zone_assumed:
        zone += " (if they are local, give --timezone)"
    is_sample = timing.is_sampled and not timing.interval_seconds
    marking = "samples" if is_sample else f"the {timing.label} of each interval"
    return f"times from {' and '.join(map(str, timing.clock.columns))}{timing.clock.format}, {zone}, as {marking}"


def _turbines(signals: Signals) -> str:
    if signals.layout.turbine_column:
        return f"turbines from {signals.layout.turbine_column}"
    places = {feed.turbine or 0 for feed in signals.layout.feeds}
    if signals.layout.is_wide:
        return f"columns for {counted(len(places), 'turbine')}"
    return f"all for turbine {signals.farm.turbines[places.pop()].id!r}"


def _signal(name: str, signals: Signals, found: FileOptions) -> str | None:
    if not (feeds := [feed for feed in signals.layout.feeds if feed.signal == name]):
        return None
    units, remarks = {feed.unit for feed in feeds if feed.unit} - {"°"}, []
    if name.startswith("power"):
        places = {feed.turbine for feed in feeds}
        meterings = {m for place, m in enumerate(signals.meterings) if place in places or None in places}
        units = {m.unit if name == "power_kw" else m.limit_unit or m.unit.removesuffix("h") for m in meterings}
        if name == "power_kw":
            remarks += [", judging by the ratings"] if found.power_unit else []
            remarks += [", as a running count"] if any(m.is_counter for m in meterings) else []
            remarks += [", with its sign reversed"] if any(m.is_reversed for m in meterings) else []
    remarks += [f", times {factor:g}" for factor in sorted(set(map(signals.factor, feeds)) - {1})]
    in_units = f" in {' and '.join(sorted(units))}" if units else ""
    return f"{name} from {listed([feed.column for feed in feeds], 3)}{in_units}{''.join(remarks)}"
