"""`windstream tune`."""

import json
import re
from collections.abc import Mapping
from typing import Any

import click

from windstream.cli.options import NumberRange
from windstream.cli.progress import progress_bar
from windstream.cli.reading import farm_options, open_history, reading_options
from windstream.config.presets import PRESETS


@click.command()
@reading_options
@farm_options
@click.option("--preset", type=click.Choice(list(PRESETS)), help="Start from a paper's set-up.")
@click.option("--minutes", type=NumberRange(0.1, 10_000), default=5, show_default=True, help="The time budget.")
def tune(preset: str | None, minutes: float, **reading: Any) -> None:
    """Search for settings that suit a farm better.

    It searches the members' settings on FILE..., as the papers do, and tries the result on the latest days, which
    the search did not see. What it prints is TOML: the settings if they did better there, and else only a comment.
    """
    from windstream.domain import gather
    from windstream.evaluation.tuning.tune import tune as search
    from windstream.wording import counted, percent
    from windstream.workers import open_pool

    history = open_history(**reading, overrides={"forecast.preset": preset})
    farm, settings = history.farm, history.config.forecast
    pages = list(gather(history.tables(), farm))
    click.echo(f"Searching for up to {minutes:g} min.", err=True)
    with open_pool(history.config.compute) as pool, progress_bar("Tuning") as advance:
        tuned = search(farm, settings, pages, history.weather, minutes=minutes, pool=pool, on_progress=advance)

    if tuned.was_cut_short:
        click.echo("Warning: the searches ran out of time, so a faster machine may find other settings.", err=True)
    is_default = settings.model_fields_set <= {"lead_minutes", "horizon_minutes", "ramp_share"}
    present = "The defaults" if is_default else "The present settings"
    if not (trial := tuned.comparison):
        click.echo(f"# {present} are as good: the search found nothing better.")
        return
    click.echo(
        f"# RMSE {settings.lead_minutes} minutes ahead, on the last {counted(trial.days, 'day')}, which the search did "
        f"not see:\n# {percent(trial.present_rmse, 2)} of rated power as it is, {percent(trial.found_rmse, 2)} with "
        f"what the search found: a gain of {percent(trial.gain, 2)}."
    )
    if trial.is_better:
        click.echo(fragment(({"preset": preset} if preset else {}) | tuned.changes))
    else:
        click.echo(f"# {present} are as good{': that gain may be chance' if trial.gain > 0 else ''}.")


def fragment(changes: Mapping[str, Any]) -> str:
    """Changes to `[forecast]` as TOML."""
    tables = {f"forecast.{key}": value for key, value in changes.items() if isinstance(value, dict) and key != "mix"}
    own = {key: value for key, value in changes.items() if f"forecast.{key}" not in tables}
    tables = {name: table for name, table in ({"forecast": own} | tables).items() if table}
    return "\n".join("\n".join([f"\n[{name}]", *_pairs(table)]) for name, table in tables.items())


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(table[key])}" for key in table]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
