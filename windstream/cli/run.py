"""`windstream run`."""

from pathlib import Path

import click

from windstream.cli.options import config_option, required_config


@click.command()
@config_option
def run(config_path: Path | None) -> None:
    """Run the daemon: telemetry in over MQTT, forecasts out at every tick.

    It runs until SIGTERM or Ctrl-C, and the next start goes on where it stopped.
    """
    from windstream.service.process import run_until_signalled

    run_until_signalled(required_config(config_path))
