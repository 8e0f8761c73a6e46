"""`windstream check`."""

import errno
import logging
import os
import socket
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from windstream.cli.options import DEFAULT_CONFIG, NumberRange, config_option, required_config
from windstream.config import Config
from windstream.config.service import HttpSettings
from windstream.errors import InputError, WindstreamError
from windstream.wording import counted

if TYPE_CHECKING:
    from windstream.domain import Farm
    from windstream.ingest.payloads import Decoder
    from windstream.service.mqtt.probe import Probe

_COLOURS = {"ok": "green", "note": "yellow", "FAIL": "red"}
_PARTS = {"HTTP": "HTTP address", "Weather": "weather feed"}
REVIEWED_MINUTES = 14 * 24 * 60
TRIAL_BYTES = 2**20
HEAD_BYTES = 500
LEAD_BYTES = 200
LEVEL_BYTES = 25
"""About what a forecast's payload takes for each lead, beyond its head."""


@click.command()
@config_option
@click.option("--seconds", type=NumberRange(min=0), default=5, show_default=True, help="How long to listen.")
def check(config_path: Path | None, seconds: float) -> None:
    """Try the configuration, the store, the broker and any weather feed, and say what to fix.

    It then listens, and shows how each message is understood and which turbines are silent. For a topic that nothing
    reads, it suggests a source. A running daemon is not disturbed, and consumers hear nothing.
    """
    from windstream.ingest.payloads import Decoder
    from windstream.ingest.turbines import load_farm
    from windstream.workers import check_installed

    logging.basicConfig(level=logging.ERROR, format="%(message)s")
    config = required_config(config_path)
    farm = load_farm(config.farm)
    Decoder(farm, config)
    check_installed(config.compute)
    size = f"{counted(len(farm.turbines), 'turbine')}, {farm.rated_kw[-1]:,.0f} kW"
    _say(
        "ok", "Configuration", f"{config_path or DEFAULT_CONFIG}: {farm.name}, {size}, {farm.step_minutes}-minute slots"
    )
    is_running, memory = _is_locked(config.store.path), dict[str, str]()
    trials: dict[str, Callable[[], None]] = {
        "HTTP": lambda: _check_http(config.http, is_running),
        "Store": lambda: memory.update(_check_store(config.store.path, farm, is_running)),
        "Broker": lambda: _check_broker(config, farm, Decoder(farm, config, memory), seconds, is_running),
    }
    if config.weather.provider:
        trials = {"Weather": lambda: _check_weather(config, farm)} | trials
    failures: dict[str, WindstreamError] = {}
    for subject, trial in trials.items():
        try:
            trial()
        except WindstreamError as error:
            _say("FAIL", subject, str(error))
            failures[_PARTS.get(subject, subject.lower())] = error
    if failures:
        kind = InputError if any(isinstance(error, InputError) for error in failures.values()) else WindstreamError
        raise kind(f"Fix the {' and the '.join(failures)} as told above, and check again")


def _say(outcome: str, subject: str, text: str) -> None:
    click.echo(f"{click.style(f'{outcome:<4}', fg=_COLOURS[outcome])}  {subject}: {text}")


def _is_locked(folder: Path) -> bool:
    """Whether a daemon has the store. It then has the ports too."""
    from filelock import FileLock, Timeout

    try:
        if (folder / "lock").exists():
            with FileLock(folder / "lock", timeout=0):
                pass
    except OSError as error:
        return isinstance(error, Timeout)
    return False


def _check_weather(config: Config, farm: "Farm") -> None:
    from windstream.domain import iso_time
    from windstream.ingest.weather import OpenMeteo

    service = OpenMeteo(config, farm)
    weather = service.fetch(time.time())
    place = f"{service.place[0]:.4f}, {service.place[1]:.4f}, at {config.weather.hub_height_metres:g} m"
    _say("ok", "Weather", f"{service.name} gave the wind until {iso_time(max(w.valid for w in weather))} for {place}")


def _check_http(settings: HttpSettings, is_running: bool) -> None:
    """Binding alone keeps no daemon off the address."""
    host, _ = settings.address
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(settings.address)
    except OSError as error:
        if not (is_running and error.errno == errno.EADDRINUSE):
            remedy = "stop what uses it, or set another http.listen"
            raise WindstreamError(f"{settings.listen} cannot be used ({error.strerror}): {remedy}") from None
        _say("ok", "HTTP", f"{settings.listen} is in use, as it is while the daemon runs")
    else:
        _say("ok", "HTTP", f"{settings.listen} is free")


def _check_store(folder: Path, farm: "Farm", is_running: bool) -> dict[str, str]:
    """Without creating or changing it. Gives what it remembers for the decoder."""
    from windstream.domain import iso_time
    from windstream.plausibility import review
    from windstream.store import DamagedStoreError, read_store
    from windstream.store.errors import disk_error
    from windstream.store.files import DATABASE_FILE

    database = folder.absolute() / DATABASE_FILE
    nearest = next(path for path in (database, *database.parents) if os.access(path, os.F_OK))
    if nearest != database and not nearest.is_dir():
        raise InputError(f"store.path: {nearest} is a file: name a folder")
    if not (os.access(nearest, os.W_OK) and (nearest != database or os.access(folder, os.W_OK))):
        raise WindstreamError(f"{nearest} cannot be written: check as the daemon's user, or set another store.path")
    try:
        with tempfile.TemporaryFile(dir=folder if nearest == database else nearest) as trial:
            trial.write(os.urandom(TRIAL_BYTES))
            trial.flush()
            os.fsync(trial.fileno())
    except OSError as error:
        raise disk_error(folder, error) from None
    if is_running:
        _say("note", "Store", "a daemon is running on it, so another `windstream run` would be refused")
    if nearest != database:
        _say("ok", "Store", f"{folder} will be created. To start trained, load history with `windstream import`")
        return {}
    with read_store(folder) as store:
        if (outcome := store.database.value("PRAGMA quick_check(1)")) != "ok":
            raise DamagedStoreError(database, outcome.splitlines()[-1])
        span = store.readings.span(farm)
        held = f"readings from {iso_time(farm.start_of(span[0]))} to {iso_time(farm.end_of(span[1]))}" if span else ""
        _say("ok", "Store", f"{folder} holds {held or 'no readings yet'}; {store.free_bytes() / 1e9:.1f} GB are free")
        if warning := store.names.unlisted_warning(farm):
            _say("note", "Store", warning)
        recent = store.readings.observations(farm, span[1] - farm.slots_in(REVIEWED_MINUTES)) if span else ()
        for doubt in review(farm, recent):
            _say("note", "Store", doubt.warning())
        return store.samples.aliases()


def _check_broker(config: Config, farm: "Farm", decoder: "Decoder", seconds: float, is_running: bool) -> None:
    from windstream.service.mqtt.credentials import read_password
    from windstream.service.mqtt.embedded import listen
    from windstream.service.mqtt.guest import admits_only_daemon, daemon_client_id, refuse_to_displace_daemon
    from windstream.service.mqtt.probe import Probe
    from windstream.service.mqtt.problems import RefusedError, SharedSessionError, one_client_id
    from windstream.service.mqtt.record import SessionRecord

    address = config.mqtt.address
    read_password(config.mqtt)
    if config.mqtt.url is None and not is_running:
        listen(address.port).close()
        _say("ok", "Broker", f"`windstream run` will embed one at {address}. Check again while it runs to see messages")
        return
    try:
        if is_running:
            refuse_to_displace_daemon(config)
        with Probe(config.mqtt, farm, decoder.topics) as probe:
            faults, notes = probe.try_topics(_message_bytes(config))
            if probe.presence.is_online and not is_running:
                if SessionRecord.read(config.store.path).address == str(address):  # A power cut leaves its own so.
                    notes.append("That daemon has another store. Unless it is gone, `windstream run` will stand back")
                else:
                    faults.append(
                        f"A daemon with another store is online for the farm {farm.name}, so `windstream run` would "
                        "stand back: stop that one, check where it runs, or give this farm its own farm.name"
                    )
            if faults:
                raise WindstreamError(". ".join(faults))
            daemon = "the daemon is online" if probe.presence.is_online else "no daemon is seen online"
            _say("ok", "Broker", f"{address} speaks MQTT {probe.version}, and {daemon}")
            for note in notes:
                _say("note", "Broker", note)
            _listen(probe, config, farm, decoder, seconds)
    except SharedSessionError as error:
        _say("note", "Broker", f"topics and messages were not tried. {error}")
    except RefusedError:
        if not admits_only_daemon(config, farm, is_running):
            raise
        words = one_client_id(config.mqtt, daemon_client_id(config.mqtt, farm))
        _say("note", "Broker", f"topics and messages were not tried. {words}")


def _listen(probe: "Probe", config: Config, farm: "Farm", decoder: "Decoder", seconds: float) -> None:
    from windstream.cli.diagnostics import Diagnostics

    click.echo(f"\nListening for {seconds:g} s to {', '.join(decoder.topics)}")
    diagnostics = Diagnostics(farm, config, decoder)
    with suppress(KeyboardInterrupt):
        for message, is_read in probe.messages(seconds):
            (diagnostics.hear if is_read else diagnostics.overhear)(message)
    click.echo()
    _say("note" if diagnostics.has_rejected else "ok", "Messages", diagnostics.summary())
    for note in diagnostics.notes():
        _say("note", "Messages", note)
    if not probe.hears_all:
        _say("note", "Messages", "The broker refused `#`, so topics that no source reads could not be shown")


def _message_bytes(config: Config) -> int:
    """At most, of a forecast message. A period takes no more than a lead."""
    settings, period_minutes = config.forecast, config.market.period_minutes
    leads = settings.horizon_minutes // config.farm.step_minutes
    periods = settings.horizon_minutes // period_minutes + 1 if period_minutes else 0
    return HEAD_BYTES + LEAD_BYTES * (leads + periods) + LEVEL_BYTES * len(settings.quantiles) * (1 + leads + periods)
