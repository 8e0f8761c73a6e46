"""Connects beside the daemon without harming its session.

Some brokers name a session after the user or the certificate, whatever client id is given. There an ordinary
connection with the daemon's login would wipe the daemon's session, and every reading that is queued in it.
"""

import secrets
from collections.abc import Callable

from windstream.config import Config
from windstream.config.mqtt import MqttSettings
from windstream.domain import Farm
from windstream.service.mqtt import problems
from windstream.service.mqtt.connection import Connection, Message, Session, Will, connect
from windstream.service.mqtt.record import SessionRecord


def daemon_client_id(settings: MqttSettings, farm: Farm) -> str:
    return settings.client_id or f"windstream-{farm.name}"


def guest_client_id(settings: MqttSettings, farm: Farm) -> str:
    """It begins as the daemon's does, so that a broker's rules for client ids apply to it too."""
    return f"{daemon_client_id(settings, farm)}-{secrets.token_hex(3)}"


def login_of(settings: MqttSettings) -> str:
    """Empty for a client that is anonymous."""
    return " ".join(str(part) for part in (settings.username, settings.cert_file) if part)


def refuse_to_displace_daemon(config: Config) -> None:
    """Where the daemon has found that its login has only the one session, do not even try."""
    record, settings = SessionRecord.read(config.store.path), config.mqtt
    if record.is_shared and (record.address, record.login) == (str(settings.address), login_of(settings)):
        raise problems.shared_session(settings)


def admits_only_daemon(config: Config, farm: Farm, is_running: bool) -> bool:
    """Once a guest is refused: whether the daemon's own client id is not. A running daemon's record says so."""
    settings, client_id = config.mqtt, daemon_client_id(config.mqtt, farm)
    if is_running:
        record, ours = SessionRecord.read(config.store.path), (str(settings.address), client_id, login_of(settings))
        return record.refuses_guests and (record.address, record.client_id, record.login) == ours
    try:
        trial = connect(settings, Session(client_id, is_kept=True))  # Resuming harms nothing.
        trial.close()
        if not trial.session_present:  # One that was left here would hide from the daemon that its own is lost.
            connect(settings, Session(client_id)).close()
    except problems.BrokerError:
        return False
    return True


def connect_as_guest(
    settings: MqttSettings, farm: Farm, on_message: Callable[[Message], None] = lambda _: None, will: Will | None = None
) -> Connection:
    """A connection that leaves nothing behind. `SharedSessionError` says that this login has only the one session."""
    client_id = guest_client_id(settings, farm)
    if login_of(settings):
        # Resuming harms nothing. A session under an id that was never used is another client's.
        trial = connect(settings, Session(client_id, is_kept=True))
        trial.close()
        if trial.session_present:
            raise problems.shared_session(settings)
    return connect(settings, Session(client_id, will=will), on_message)
