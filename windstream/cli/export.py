"""`windstream export`."""

import math
from collections.abc import Callable, Collection
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

import click

from windstream.cli.options import check_among, config_option, required_config
from windstream.cli.progress import progress_bar
from windstream.cli.times import instant
from windstream.config import Config
from windstream.errors import InputError
from windstream.wording import counted

if TYPE_CHECKING:
    from windstream.store import Store

_NEVER = 2**39
_WEATHER_PAGE_SECONDS = 7 * 86_400


class _Part(NamedTuple):
    """What is asked for: the times from `start` up to but not including `end`, and some series or else all."""

    start: float
    end: float
    series: tuple[str, ...]

    def among(self, known: Collection[str], fault: str) -> set[str] | None:
        """The chosen series. One flag may hold several, with commas between them."""
        from windstream.ingest.names import tidy_name

        names = [tidy_name(name) for text in self.series for name in ([text] if text in known else text.split(","))]
        check_among(names, known, fault)
        return set(names) or None

    @property
    def issued(self) -> tuple[int, int]:
        """The same times as the store takes them: after one, and up to another."""
        return math.ceil(self.start) - 1, math.ceil(self.end) - 1

    def share_done(self, time: float, span: tuple[float, float]) -> float:
        first, last = max(self.start, span[0]), min(self.end, span[1])
        return (time - first) / max(last - first, 1)


@click.command()
@config_option
@click.option(
    "--output",
    required=True,
    metavar="CSV",
    type=click.Path(dir_okay=False, readable=False, allow_dash=True, path_type=Path),
    help="The file to write. A name in .gz is compressed, and - is standard output.",
)
@click.option("--forecasts", is_flag=True, help="Write the forecasts that were issued, not the readings.")
@click.option("--limits", is_flag=True, help="Write the limits that were announced or withdrawn, not the readings.")
@click.option("--weather", is_flag=True, help="Write the weather forecasts, not the readings. --series names a site.")
@click.option("--all-leads", is_flag=True, help="With --forecasts, write every lead, not only the headline.")
@click.option("--periods", is_flag=True, help="Write the market periods that were issued, not the readings.")
@click.option("--from", "start", metavar="TIME", help="Begin with this time of reading or of issue, in farm.timezone.")
@click.option("--to", "end", metavar="TIME", help="Stop before this time. If it equals --from, write that one slot.")
@click.option("--series", multiple=True, metavar="ID", help="Write only this turbine, or farm. It can be repeated.")
def export(
    config_path: Path | None,
    output: Path,
    forecasts: bool,
    limits: bool,
    weather: bool,
    all_leads: bool,
    periods: bool,
    start: str | None,
    end: str | None,
    series: tuple[str, ...],
) -> None:
    """Write the stored readings, forecasts, periods, limits or weather as CSV. It works while the daemon runs."""
    from windstream.evaluation.tables import open_output
    from windstream.store import read_store

    if all_leads and not forecasts:
        raise click.UsageError("--all-leads is for forecasts: add --forecasts")
    if forecasts + periods + limits + weather > 1:
        raise click.UsageError("a file holds one kind: give one of --forecasts, --periods, --limits and --weather")
    config = required_config(config_path)
    if output.resolve().parent == config.store.path.resolve() and output.name.startswith("windstream.db"):
        raise click.UsageError(f"{output} is the store itself: choose another --output")
    part = _Part(*_period(start, end, config), series)
    with read_store(config.store.path) as store, open_output(output) as file, progress_bar("Writing") as advance:
        if forecasts:
            written = counted(_forecasts(store, config, part, file, advance, all_leads), "forecast")
        elif limits:
            written = counted(_limits(store, config, part, file), "limit")
        elif weather:
            written = counted(_weather(store, part, file, advance), "weather forecast")
        elif periods:
            written = counted(_periods(store, config, part, file, advance), "period")
        else:
            written = counted(_readings(store, config, part, file, advance), "reading")
    click.echo(f"Wrote {written} to {'standard output' if str(output) == '-' else output}", err=True)


def _period(start: str | None, end: str | None, config: Config) -> tuple[float, float]:
    zone, step_seconds = config.farm.timezone, 60 * config.farm.step_minutes
    first = 0 if start is None else instant("--from", start, zone)
    last = _NEVER if end is None else instant("--to", end, zone)
    if last < first:
        raise click.UsageError("--to lies before --from: swap them")
    if last == first:
        return first - first % step_seconds, first + 1
    return first, last


def _readings(store: "Store", config: Config, part: _Part, file: IO[bytes], advance: Callable[[float], None]) -> int:
    """Write the farm's readings, and those of turbines that have left it."""
    from dataclasses import replace

    from windstream.domain import Turbine
    from windstream.evaluation.tables import ReadingWriter
    from windstream.ingest.turbines import load_farm

    farm = load_farm(config.farm)
    names = dict.fromkeys([*farm.index, *store.readings.turbines()])
    chosen = part.among(names, "is no turbine, and only turbines have readings") or names
    farm = replace(farm, turbines=tuple(Turbine(name, 0) for name in names if name in chosen), neighbours=())
    writer = ReadingWriter(file, farm, with_statistics=store.readings.has_statistics(farm))
    first_slot, last_slot = store.readings.span(farm) or (0, 0)
    span = farm.start_of(first_slot), farm.end_of(last_slot)
    slots = (math.ceil(part.start / farm.step_seconds), math.ceil(part.end / farm.step_seconds) - 1)
    for table in store.readings.tables(farm, *slots):
        writer.write(table)
        advance(part.share_done(farm.end_of(int(table.slot[-1])), span))
    return writer.rows


def _forecasts(
    store: "Store", config: Config, part: _Part, file: IO[bytes], advance: Callable[[float], None], all_leads: bool
) -> int:
    from windstream.evaluation.tables import AuditWriter
    from windstream.ingest.turbines import load_farm

    farm = load_farm(config.farm)
    chosen = part.among({*farm.series, *store.readings.turbines()}, "is neither a turbine nor farm")
    levels = store.forecasts.levels(*part.issued) or config.forecast.levels
    writer = AuditWriter(file, farm, config.forecast.lead_minutes, all_leads, chosen, levels)
    span = store.forecasts.span() or (0, 0)
    for layout, block in store.forecasts.blocks(*part.issued):
        writer.lay_out(layout.farm, layout.lead_minutes)
        writer.expiry_seconds, writer.ramp_kw = layout.expiry_seconds, layout.ramp_kw
        writer.write(block)
        advance(part.share_done(layout.farm.end_of(block.last_slot), span))
    return writer.rows


def _limits(store: "Store", config: Config, part: _Part, file: IO[bytes]) -> int:
    """Write every version of the limits that overlap the period."""
    from windstream.evaluation.tables import write_limits
    from windstream.ingest.turbines import load_farm

    farm = load_farm(config.farm)
    chosen = part.among(farm.series, "is neither a turbine nor farm") or farm.series_index
    limits = [
        limit
        for limit in store.known_future.limits(farm, part.start)
        if limit.series in chosen and limit.start < part.end
    ]
    write_limits(file, farm, limits)
    return len(limits)


def _weather(store: "Store", part: _Part, file: IO[bytes], advance: Callable[[float], None]) -> int:
    from windstream.evaluation.tables import WeatherWriter

    chosen = part.among(store.known_future.weather_sites(), "is no site of a weather forecast") if part.series else None
    writer, span = WeatherWriter(file), store.known_future.weather_span() or (0, 0)
    after: float = math.ceil(max(part.start, span[0])) - 1
    last = min(math.ceil(part.end) - 1, span[1])
    while after < last:
        until = min(after + _WEATHER_PAGE_SECONDS, last)
        writer.write([each for each in store.known_future.weather(after, until) if not chosen or each.site in chosen])
        advance(part.share_done(after := until, span))
    return writer.rows


def _periods(store: "Store", config: Config, part: _Part, file: IO[bytes], advance: Callable[[float], None]) -> int:
    from windstream.evaluation.tables import PeriodWriter
    from windstream.ingest.turbines import load_farm

    chosen = part.among({*load_farm(config.farm).series, *store.readings.turbines()}, "is neither a turbine nor farm")
    writer = PeriodWriter(file, store.forecasts.levels(*part.issued) or config.forecast.levels, chosen)
    span = store.forecasts.span() or (0, 0)
    for layout, block in store.forecasts.blocks(*part.issued):
        writer.write(block, layout.farm)
        advance(part.share_done(layout.farm.end_of(block.last_slot), span))
    if not writer.rows and not config.forecast.market:
        raise InputError("No periods were issued: set market.period_minutes, and later ticks will have them")
    return writer.rows
