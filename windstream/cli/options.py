"""The options that several commands share."""

from collections.abc import Mapping
from pathlib import Path

import click

from windstream.config import Config, load_config

DEFAULT_CONFIG = Path("config.toml")

config_option = click.option(
    "--config",
    "config_path",
    type=click.Path(dir_okay=False, path_type=Path),
    help=f"The configuration file.  [default: {DEFAULT_CONFIG}]",
)


def required_config(path: Path | None, overrides: Mapping[str, object] | None = None) -> Config:
    """The configuration of a command that cannot work without a file."""
    return load_config(path or DEFAULT_CONFIG, overrides)


def optional_config(path: Path | None, overrides: Mapping[str, object] | None = None) -> Config:
    """The configuration of a command that falls back on the defaults where there is no file."""
    return load_config(path or (DEFAULT_CONFIG if DEFAULT_CONFIG.exists() else None), overrides)
