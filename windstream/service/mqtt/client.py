"""The daemon's MQTT client: it stays connected, subscribed and truthful about its status."""

import logging
import math
import random
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from windstream.config.mqtt import MqttSettings
from windstream.domain import Farm
from windstream.errors import WindstreamError
from windstream.ingest.payloads.patterns import unshared
from windstream.ingest.payloads.topics import Topics
from windstream.service.mqtt import problems
from windstream.service.mqtt.cleanup import RetainedCleanup
from windstream.service.mqtt.connection import SESSION_SECONDS, Connection, Grants, Message
from windstream.service.mqtt.connector import ANSWER_SECONDS, Connector
from windstream.service.mqtt.credentials import read_password, tls_context
from windstream.service.mqtt.cutoffs import Cutoffs
from windstream.service.mqtt.presence import OFFLINE, ONLINE, QUESTION
from windstream.service.mqtt.problems import SecondDaemonError
from windstream.service.mqtt.queues import Inbox, Outbox
from windstream.service.mqtt.totals import TotalsQueue

log = logging.getLogger(__name__)

FIRST_RETRY_SECONDS = 0.25
LONGEST_RETRY_SECONDS = 10.0
STEADY_SECONDS = 1.0
ASK_AGAIN_SECONDS = 60.0
WITHHELD_SECONDS = 60.0
REMINDER_SECONDS = 600.0
LOSS_SHOWN_SECONDS = 3600.0
GOODBYE_SECONDS = 2.0
GATHER_SECONDS = 0.05
SENDING_SECONDS = 0.05
FEW_MESSAGES = 10


@dataclass(frozen=True)
class MqttState:
    alive: bool
    """The client's thread runs."""
    connected: bool
    subscribed: bool
    """The broker has granted every topic on this connection."""
    problem: str | None
    """What is wrong, and its remedy. It holds no secret."""
    connections: int
    queued: int
    """Messages that wait for `receive`."""
    unsent: int
    published: int
    skipped: int
    """Forecasts that a newer one replaced before they could be sent."""
    warnings: tuple[str, ...] = ()
    """What the broker's limits, or a session that it has lost, cost."""
    fault: str | None = None
    """Why the client has given up for good."""


class MqttClient:
    """One thread of its own talks to the broker. The methods only pass it work, so no network holds them up."""

    def __init__(self, settings: MqttSettings, farm: Farm, topics: Sequence[str]) -> None:
        read_password(settings)
        tls_context(settings)
        self._settings, self._farm, self._topics = settings, farm, Topics(farm)
        self._inputs = tuple(topics if settings.url else map(unshared, topics))  # The embedded broker shares none.
        self._cutoffs = Cutoffs(WITHHELD_SECONDS)
        self._totals = TotalsQueue(self._topics.total)
        self._connector = Connector(settings, farm, self._on_message)
        self._forecast_topics = {series: self._topics.forecast(series) for series in farm.series}
        self._inbox, self._outbox = Inbox(), Outbox()
        self._acknowledgements = deque[tuple[Connection, int]]()
        self._requests = deque[tuple[str, bytes]](maxlen=100)
        self._cleanup = RetainedCleanup(farm, settings.retain)
        self._wake_up, self._waker = socket.socketpair()
        self._wake_up.setblocking(False)
        self._waker.setblocking(False)
        self._is_woken = False
        self._gather_until = 0.0
        self._stopping, self._has_sent = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._stay_connected, name="mqtt", daemon=True)
        self._connected = self._subscribed = False
        self._problem: str | None = None
        self._fault: str | None = None
        self._limitations: tuple[str, ...] = ()
        self._session_lost_at: float | None = None
        self._is_status_due = False
        self._status_grants = Grants([])
        self._echoes_due = 0
        """How often we have said `online` and not yet heard it. To hear it more often is to hear another daemon."""
        self._trusts_echoes = True
        self._logged: dict[str, float] = {}
        self._connections = self._published = 0

    @property
    def state(self) -> MqttState:
        is_loss_recent = self._session_lost_at and time.monotonic() - self._session_lost_at < LOSS_SHOWN_SECONDS
        return MqttState(
            alive=self._thread.is_alive(),
            connected=self._connected,
            subscribed=self._subscribed,
            problem=self._problem,
            connections=self._connections,
            queued=len(self._inbox),
            unsent=len(self._outbox) + len(self._totals),
            published=self._published,
            skipped=self._outbox.skipped,
            warnings=((problems.session_lost(self._settings),) if is_loss_recent else ()) + self._limitations,
            fault=self._fault,
        )

    def resume(self, folder: Path, former_names: Sequence[str], on_cleared: Callable[[str], None]) -> None:
        """Before `start`: name the store's folder, and the farm's former names, under which nothing is to stay."""
        self._connector.keep_record_in(folder)
        self._cleanup = RetainedCleanup(self._farm, self._settings.retain, former_names, on_cleared)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Send what waits, say that we are offline, and leave. A broker that does not answer is not waited for."""
        self._stopping.set()
        self._wake_thread()
        if self._thread.is_alive():
            self._thread.join(GOODBYE_SECONDS + 1)
        if not self._thread.is_alive():
            self._wake_up.close()
            self._waker.close()

    def receive(self, timeout_seconds: float | None, most: int = 1000) -> list[Message]:
        """Wait for a message, and take those behind it too. There are none after the timeout, or after `wake`."""
        was_full = self._inbox.is_full
        messages = self._inbox.take(timeout_seconds, most)
        if was_full:
            self._wake_thread()
        return messages

    def wake(self) -> None:
        """End the current or the next `receive` now. Any thread or signal handler may call this."""
        self._inbox.wake()

    def acknowledge(self, messages: Iterable[Message]) -> None:
        """Let the broker forget messages. Call it in their order, and only once they are on disk."""
        self._acknowledgements.extend([message.acknowledgement for message in messages if message.acknowledgement])
        if self._acknowledgements:
            self._wake_thread()

    def let_gather(self, messages: Sequence[Message]) -> None:
        """Say that a batch held nothing urgent, such as raw samples, so that the next may gather for a moment.

        A commit for each sample would take many times the CPU. After more than a few messages there is no pause, as
        the broker may be waiting for their acknowledgement to send a backlog. Nor is there on the embedded broker
        if a publisher is waiting for it.
        """
        is_awaited = self._settings.url is None and any(message.acknowledgement for message in messages)
        if 0 < len(messages) < FEW_MESSAGES and not is_awaited:
            self._gather_until = time.monotonic() + GATHER_SECONDS

    def publish_forecast(self, series: str, payload: bytes) -> None:
        """Publish retained, in place of any forecast of the series that has not gone out yet."""
        self._outbox.put(self._forecast_topics[series], payload)
        self._wake_thread()

    def let_send(self) -> None:
        """Wait a moment for the forecasts to go out. A busy caller would take the interpreter at every message."""
        self._has_sent.clear()
        self._wake_thread()
        if self._connected:
            self._has_sent.wait(SENDING_SECONDS)

    def publish_totals(self, payloads: Sequence[bytes]) -> None:
        self._totals.put(payloads)
        self._wake_thread()

    @property
    def unconfirmed_totals(self) -> int:
        return len(self._totals)

    def send(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0 if the broker is there."""
        if self._connected:
            self._requests.append((topic, payload))
            self._wake_thread()

    def _wake_thread(self) -> None:
        if not self._is_woken:
            self._is_woken = True
            with suppress(OSError):
                self._waker.send(b"\0")

    def _stay_connected(self) -> None:
        pause_seconds, was_just_connected = FIRST_RETRY_SECONDS, False
        while not self._stopping.is_set():
            suspects_another = self._hears_another
            try:
                connection = self._connector.connect(
                    was_just_connected=was_just_connected, suspects_another=suspects_another
                )
            except SecondDaemonError as error:
                self._problem = self._fault = str(error)
                return
            except WindstreamError as error:
                self._report(str(error))
                was_just_connected = False
            else:
                self._trusts_echoes &= not suspects_another  # Nobody answered: this broker repeats messages.
                began, was_just_connected = time.monotonic(), True
                self._use(connection)
                if time.monotonic() - began > STEADY_SECONDS:
                    pause_seconds = FIRST_RETRY_SECONDS
            self._stopping.wait(pause_seconds * random.uniform(0.5, 1))
            pause_seconds = min(2 * pause_seconds, LONGEST_RETRY_SECONDS)

    @property
    def _hears_another(self) -> bool:
        return self._echoes_due < 0 and self._trusts_echoes and self._settings.url is not None

    def _use(self, connection: Connection) -> None:
        log.info("Connected to %s with MQTT %s", self._settings.address, connection.version)
        self._connections, began = self._connections + 1, time.monotonic()
        self._connected, self._problem, self._echoes_due = True, None, 0
        if not connection.session_present:
            self._outbox.send_again()  # A broker that forgot the session has forgotten the retained forecasts too.
        if self._connector.has_lost_session:
            self._session_lost_at = time.monotonic()
            log.warning("%s", problems.session_lost(self._settings))
        try:
            self._serve(connection)
            if self._stopping.is_set():
                self._say_goodbye(connection)
            else:
                connection.close()
                self._outbox.send_again()
        except WindstreamError as error:
            self._report(f"{error}. Until the daemon is connected again, no forecast goes out")
            unconfirmed = [topic for topic in connection.unconfirmed.values() if topic != self._topics.status]
            if unconfirmed:
                cutoffs = self._totals.cutoffs if unconfirmed[0] == self._topics.total else self._cutoffs
                cutoffs.note_loss(unconfirmed[0], time.monotonic() - began)
            self._outbox.send_again(unconfirmed)
        finally:
            self._connected = self._subscribed = False
            connection.abandon()

    def _serve(self, connection: Connection) -> None:
        grants = connection.subscribe(self._inputs, qos=1)
        # Unless it went unanswered before: some brokers cut off a client that asks for a topic it may not read.
        if self._connector.can_read_status or self._status_grants.are_complete:
            self._status_grants = connection.subscribe([self._topics.status], qos=0)
        self._is_status_due = True
        if self._settings.url is not None and connection.limits.retains:  # The embedded broker starts empty.
            self._cleanup.begin(connection)
        quiet_seconds = min(connection.limits.keepalive_seconds / 4 or math.inf, ANSWER_SECONDS / 2)
        asked = spoke = time.monotonic()
        while not (self._stopping.is_set() or self._hears_another):
            self._hand_over(connection)
            gather_seconds = self._gather_until - time.monotonic()
            reading = gather_seconds <= 0 and not self._inbox.is_full
            connection.step(gather_seconds if gather_seconds > 0 else 0.5, reading=reading, wake_up=self._wake_up)
            if not self._outbox:
                self._has_sent.set()
            self._totals.note_refusal(connection)
            now, refused = time.monotonic(), grants.refused
            if grants.are_complete and not self._subscribed:
                self._note_limitations(limitations(self._settings, connection, grants))
            self._subscribed = grants.are_complete and not refused
            withheld = self._cutoffs.withheld
            unpublished = problems.cut_off(withheld) if withheld else connection.refusal
            self._report(problems.subscription_refused(refused) if refused else unpublished)
            if (refused or connection.refusal) and now - asked > ASK_AGAIN_SECONDS:  # The ACL may have been fixed.
                grants, asked = connection.subscribe(list(refused), qos=1) if refused else grants, now
                self._is_status_due |= self._topics.status in connection.refused_topics
                self._outbox.send_again(connection.refused_topics)
            if reading:
                spoke = now
            elif self._inbox.is_full and now - spoke > quiet_seconds:
                # The answer to a ping, or another daemon's question, would lie unread behind the backlog.
                self._say_online(connection, qos=0)
                spoke = now

    def _note_limitations(self, found: tuple[str, ...]) -> None:
        for limitation in found:
            if limitation not in self._limitations:
                log.warning("%s", limitation)
        self._limitations = found

    def _hand_over(self, connection: Connection) -> None:
        with suppress(BlockingIOError):
            self._wake_up.recv(4096)
        self._is_woken = False
        while self._acknowledgements:
            origin, packet_id = self._acknowledgements.popleft()
            if origin is connection:
                connection.acknowledge(packet_id)
        if self._is_status_due and connection.has_room:
            self._is_status_due = False
            self._say_online(connection, qos=1)
        while self._outbox and connection.has_room and not self._cutoffs.withheld:
            connection.publish(*self._outbox.take(), retain=self._settings.retain)
            self._published += 1
        self._totals.go_on(connection)
        self._cleanup.go_on(connection)
        while self._requests:
            connection.publish(*self._requests.popleft(), qos=0)

    def _say_online(self, connection: Connection, qos: int) -> None:
        connection.publish(self._topics.status, ONLINE, retain=self._settings.retain, qos=qos)
        self._echoes_due += 1

    def _say_goodbye(self, connection: Connection) -> None:
        def all_sent() -> bool:
            self._hand_over(connection)
            return not (self._outbox or self._totals) and connection.has_room

        if not connection.wait_until(all_sent, GOODBYE_SECONDS / 2) and not connection.has_room:
            return  # The will says it.
        connection.publish(self._topics.status, OFFLINE, retain=self._settings.retain)
        if connection.wait_until(lambda: not connection.unconfirmed, GOODBYE_SECONDS / 2):
            connection.close()

    def _on_message(self, message: Message) -> None:
        if not (self._cleanup.hear(message) or self._topics.is_output(message.topic)):
            self._inbox.put(message)
            return
        if message.topic == self._topics.status and not message.retained:
            self._echoes_due -= message.payload == ONLINE
            # An `offline` is the will of an earlier connection, which the broker has only now given up.
            self._is_status_due |= message.payload in (QUESTION, OFFLINE) and not self._stopping.is_set()
        if message.acknowledgement:
            self._inbox.put(message._replace(payload=b""))  # Acknowledgements must keep their order.

    def _report(self, problem: str | None) -> None:
        """Log a problem when it is new, and then only now and again."""
        self._problem, now = problem, time.monotonic()
        if problem and now - self._logged.get(problem, -REMINDER_SECONDS) >= REMINDER_SECONDS:
            self._logged[problem] = now
            log.warning("%s", problem)


def limitations(settings: MqttSettings, connection: Connection, grants: Grants) -> tuple[str, ...]:
    """What the daemon has to do without on this broker, and what that costs."""
    limits, found = connection.limits, []
    if settings.retain and not limits.retains:
        found.append(problems.no_retain())
    if grants.at_qos_0 or not limits.qos:
        found.append(problems.only_qos_0())
    if limits.session_seconds < SESSION_SECONDS:
        found.append(problems.session_shortened(limits.session_seconds))
    return tuple(found)
