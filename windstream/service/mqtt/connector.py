"""Takes the daemon's session at the broker, unless another daemon serves the farm."""

from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from windstream.config.mqtt import MqttSettings
from windstream.domain import Farm
from windstream.ingest.payloads.topics import Topics
from windstream.service.mqtt import problems
from windstream.service.mqtt.connection import Connection, Message, Session, Will, connect
from windstream.service.mqtt.embedded import DAEMON_ID
from windstream.service.mqtt.guest import connect_as_guest, daemon_client_id, login_of
from windstream.service.mqtt.presence import OFFLINE, Presence
from windstream.service.mqtt.problems import BrokerError, RefusedError, SharedSessionError, UnreachableError
from windstream.service.mqtt.record import SessionRecord

ANSWER_SECONDS = 3.0
"""How long a running daemon has to answer a question, or to come back for its session."""


class Connector:
    """It looks before every connection, since another daemon may have begun while this one was away."""

    def __init__(self, settings: MqttSettings, farm: Farm, on_message: Callable[[Message], None]) -> None:
        self.can_read_status = settings.url is None
        self.has_lost_session = False
        """Whether the latest connection found the session gone that this store's daemon had before."""
        self._settings, self._farm, self._on_message = settings, farm, on_message
        client_id = DAEMON_ID if settings.url is None else daemon_client_id(settings, farm)
        self._session = Session(client_id, is_kept=True, will=Will(Topics(farm).status, OFFLINE, settings.retain))
        self._is_shared = self._refuses_guests = False
        self._folder: Path | None = None
        self._record = SessionRecord()

    def keep_record_in(self, folder: Path) -> None:
        self._folder, self._record = folder, SessionRecord.read(folder)

    def connect(self, *, was_just_connected: bool, suspects_another: bool) -> Connection:
        """Raises `BrokerError`, or `SecondDaemonError`."""
        settings = self._settings
        if settings.url is None:
            return self._take_session()
        presence, guest = Presence(self._farm), None
        if not (self._is_shared and was_just_connected):
            guest = self._connect_guest(presence)
        if guest:
            with closing(guest):
                self._refuse_if_answered(guest, presence, suspects_another)
                connection = self._take_session()
                self._is_shared = bool(login_of(settings)) and self.can_read_status and _is_cut_off(guest, presence)
        else:
            connection = self._take_session()
        self._note_session(connection)
        if presence.state is None and connection.session_present and not was_just_connected:
            return self._refuse_if_reclaimed(connection)
        return connection

    def _take_session(self) -> Connection:
        return connect(self._settings, self._session, self._on_message)

    def _connect_guest(self, presence: Presence) -> Connection | None:
        """`None` where the broker allows this login only the daemon's session or client id."""
        self._refuses_guests = False
        try:
            return connect_as_guest(self._settings, self._farm, presence.hear)
        except UnreachableError:
            raise
        except BrokerError as error:
            self._is_shared = isinstance(error, SharedSessionError)
            self._refuses_guests = isinstance(error, RefusedError)
            return None

    def _refuse_if_answered(self, guest: Connection, presence: Presence, suspects_another: bool) -> None:
        self.can_read_status = False
        with suppress(BrokerError):  # Some brokers cut off a client that asks for a topic which it may not read.
            self.can_read_status = presence.watch(guest)
        is_status_retained = self._settings.retain and guest.limits.retains
        may_be_served = presence.is_online or suspects_another or not is_status_retained
        if self.can_read_status and may_be_served and presence.ask(guest, ANSWER_SECONDS):
            raise problems.second_daemon(self._settings, self._farm.name)

    def _refuse_if_reclaimed(self, connection: Connection) -> Connection:
        """Where no status can be seen: a daemon whose session we have taken comes straight back for it.

        We acknowledge nothing meanwhile, so it loses no reading. It must come twice, as once could be the network.
        """
        if _lasts(connection) or _lasts(connection := self._take_session()):
            return connection
        raise problems.second_daemon(self._settings, self._farm.name)

    def _note_session(self, connection: Connection) -> None:
        address, client_id = str(self._settings.address), self._session.client_id
        had_session = (self._record.address, self._record.client_id) == (address, client_id)
        self.has_lost_session = had_session and not connection.session_present
        login = login_of(self._settings)
        self._record = SessionRecord(
            address=address,
            client_id=client_id,
            login=login,
            is_shared=self._is_shared,
            refuses_guests=self._refuses_guests,
        )
        self._record.write(self._folder)


def _lasts(connection: Connection) -> bool:
    try:
        connection.wait_until(lambda: False, ANSWER_SECONDS)
    except BrokerError:
        connection.abandon()
        return False
    return True


def _is_cut_off(guest: Connection, presence: Presence) -> bool:
    """Whether the broker has ended a guest's connection, which shows at its next request."""
    try:
        grants = guest.subscribe([presence.topic], qos=0)
        guest.wait_until(lambda: grants.are_complete, ANSWER_SECONDS)
    except BrokerError:
        return True
    return False
