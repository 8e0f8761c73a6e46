"""The command line: parse, call, print.

Each command imports what does its work inside its function, so that `--help` answers at once.
"""

import gc
import sys

import click

from windstream.cli.backtest import backtest
from windstream.cli.backup import backup
from windstream.cli.check import check
from windstream.cli.demo import demo
from windstream.cli.explain import explain
from windstream.cli.export import export
from windstream.cli.import_ import import_
from windstream.cli.limits import limits
from windstream.cli.rename import rename
from windstream.cli.replay import replay
from windstream.cli.run import run
from windstream.cli.score import score
from windstream.cli.tune import tune
from windstream.errors import InputError, WindstreamError
from windstream.workers.memory import collect_garbage_seldom


class _Commands(click.Group):
    """What the system refuses is said in words, wherever a command has no better ones."""

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except MemoryError:
            remedy = "use a shorter period or fewer turbines, or lower forecast.training_rows or the horizon"
            raise WindstreamError(f"There is not enough memory: {remedy}") from None
        except OSError as error:
            if error.filename is None:
                raise
            raise WindstreamError(f"{error.filename} cannot be used ({error.strerror}): check the path") from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="windstream")
def commands() -> None:
    """Short-term wind power forecasts for each turbine and the farm, live over MQTT."""


commands.add_command(demo)
commands.add_command(backtest)
commands.add_command(score)
commands.add_command(import_)
commands.add_command(export)
commands.add_command(run)
commands.add_command(check)
commands.add_command(replay)
commands.add_command(limits)
commands.add_command(explain)
commands.add_command(tune)
commands.add_command(backup)
commands.add_command(rename)


def main() -> None:
    collect_garbage_seldom()
    try:
        commands(prog_name="windstream")
    except WindstreamError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # Else the exit spends half a second on walking the libraries' objects.
