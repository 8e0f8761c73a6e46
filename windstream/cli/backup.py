"""`windstream backup`."""

from pathlib import Path

import click

from windstream.cli.options import config_option, required_config


@click.command()
@click.argument("folder", type=click.Path(path_type=Path))
@config_option
def backup(folder: Path, config_path: Path | None) -> None:
    """Copy the store to a new FOLDER, whether or not the daemon runs.

    The copy is itself a store. To restore it, stop the daemon and put the folder in place of store.path.
    """
    from windstream.store.backup import back_up

    store = required_config(config_path).store.path
    back_up(store, folder)
    click.echo(f"Copied {store} to {folder}, and checked the copy.")
