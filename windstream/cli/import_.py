"""`windstream import`."""

from typing import Any

import click

from windstream.cli.reading import open_history, reading_options


@click.command("import")
@reading_options
def import_(**reading: Any) -> None:
    """Load history into the store, so that the daemon starts trained.

    FILE is CSV, TSV, xlsx or Parquet, perhaps compressed, or a zip archive or folder of them. If any of them is
    refused, nothing is stored. Importing the same files again changes nothing.
    """
    from windstream.store import open_store

    history = open_history(needs_config=True, **reading)
    folder = history.config.store.path
    with open_store(folder) as store:
        done = store.import_history(history.farm, history.tables(), history.weather)
    weather = f" and {len(history.weather):,} weather forecasts" if history.weather else ""
    click.echo(f"Imported {done.readings:,} readings ({done.changed:,} new or changed){weather} into {folder}")
