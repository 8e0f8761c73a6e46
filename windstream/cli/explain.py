"""`windstream explain`."""

import difflib
from pathlib import Path
from typing import TYPE_CHECKING

import click

from windstream.cli.options import config_option, required_config
from windstream.errors import InputError

if TYPE_CHECKING:
    from windstream.forecast.explanation import Explanation

_SAME_KW = 0.5


@click.command()
@click.argument("series")
@config_option
def explain(series: str, config_path: Path | None) -> None:
    """Show why the latest forecast is what it is.

    SERIES is a turbine's id, or farm. The answer comes from the store, whether or not the daemon is running.
    """
    from threadpoolctl import threadpool_limits

    from windstream.ingest.turbines import load_farm
    from windstream.service.ticks.checkpointer import latest_engine
    from windstream.store import read_store

    config = required_config(config_path)
    farm, lead_minutes = load_farm(config.farm), config.forecast.lead_minutes
    if series not in farm.series:
        nearest = difflib.get_close_matches(series, farm.series, n=1, cutoff=0)[0]
        raise InputError(f"{series!r} is neither a turbine of this farm nor farm. Did you mean {nearest!r}?")
    place = farm.series.index(series)
    with read_store(config.store.path) as store, threadpool_limits(1):
        if not store.snapshots.newest_first():
            click.echo(
                "The store has no models yet, so they are learned from its readings. That can be slow.", err=True
            )
        engine = latest_engine(store, farm, config.forecast)
        if engine.slot is None:
            raise InputError(f"There is no forecast yet: no slot has closed in {config.store.path}. Wait for readings")
        issued_kw = [
            float(tick.power_kw[0, place, farm.slots_in(lead_minutes) - 1])
            for layout, tick in store.forecasts.blocks(farm.start_of(engine.slot), farm.end_of(engine.slot))
            if (layout.farm.series, layout.lead_minutes) == (farm.series, lead_minutes)
        ]
    explanation = engine.explain(series)
    _print(explanation, lead_minutes, float(farm.rated_kw[place]))
    if issued_kw and abs(issued_kw[0] - explanation.power_kw) > _SAME_KW:
        click.echo(f"The forecast that went out was {issued_kw[0]:,.0f} kW: the settings or models have changed since.")


def _print(told: "Explanation", lead_minutes: int, rated_kw: float) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from windstream.wording import duration, lateness, moment, number, percent, power

    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)

    def table(headings: tuple[str, ...], rows: list[tuple[str, ...]]) -> None:
        shown = Table(*headings, box=box.SIMPLE_HEAD)
        for column in shown.columns[1:]:
            column.justify = "right"
        for row in rows:
            shown.add_row(*row)
        console.print(shown)

    def kw(power_kw: float, signed: bool = False) -> str:
        return power(power_kw, rated_kw, signed=signed)

    lead = duration(lead_minutes)
    console.print(f"{told.series}: {kw(told.power_kw)} in {lead}, issued {moment(told.issued)} UTC")
    if told.members:
        rows: list[tuple[str, ...]] = [
            (name, kw(power_kw), percent(weight, 0)) for name, power_kw, weight in told.members
        ]
        table(("member", "forecast", "weight"), rows)
        console.print("A weight applies to the change that a member expects, so the weights need not add up to 100 %.")
    else:
        console.print("No member has learned enough yet, so the forecast is the last level.")

    steps = {"blend of the members": told.blend_kw, "smoothing": told.smoothed_kw}
    if told.weather_kw:
        steps["weather"] = told.smoothed_kw + told.weather_kw
    if told.neighbours:
        steps["neighbours"] = told.smoothed_kw + told.weather_kw + told.neighbours_kw
    steps["farm total, stops and limits"] = told.power_kw
    changes = zip(steps.items(), [told.last_kw, *steps.values()], strict=False)
    way = [(step, kw(after - before, signed=True), kw(after)) for (step, after), before in changes]
    table(("step", "change", "result"), [("what the wind last allowed", "", kw(told.last_kw)), *way])

    if told.neighbours:
        rows = [(name, kw(now, signed=True), kw(usual), lateness(age)) for name, now, usual, age in told.neighbours]
        table(("neighbour", "adds now", "typically, last 6 h", "newest reading"), rows)

    if told.analogues:
        console.print("The nearest past cases")
        table(
            ("time (UTC)", "at", "distance", "then", f"{lead} later"),
            [
                (moment(each.time), each.turbine, number(each.distance, 2), kw(each.then_kw), kw(each.later_kw))
                for each in told.analogues
            ],
        )
    else:
        console.print(
            "There are no past cases to show: they need the member knn, recent history and a present reading."
        )
