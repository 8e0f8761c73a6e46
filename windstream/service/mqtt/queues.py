"""The two bounded queues between the thread that talks to the broker and the one that owns the engine."""

import threading
from queue import Empty, SimpleQueue

from windstream.service.mqtt.connection import RECEIVE_WINDOW, Message

INBOX_MESSAGES = RECEIVE_WINDOW + 2_000
INBOX_BYTES = 16 * 2**20


class Inbox:
    """Messages in order of arrival, from one thread to one other. The giver stops reading while it `is_full`."""

    def __init__(self) -> None:
        self._queue = SimpleQueue[Message | None]()
        self._given = self._taken = self._bytes_given = self._bytes_taken = 0

    def __len__(self) -> int:
        return self._given - self._taken

    @property
    def is_full(self) -> bool:
        return len(self) >= INBOX_MESSAGES or self._bytes_given - self._bytes_taken >= INBOX_BYTES

    def put(self, message: Message) -> None:
        self._given += 1
        self._bytes_given += len(message.payload) + len(message.topic)
        self._queue.put(message)

    def wake(self) -> None:
        """End the wait of `take`. It needs no lock, so a signal handler may call it."""
        self._queue.put(None)

    def take(self, timeout_seconds: float | None, most: int) -> list[Message]:
        messages: list[Message] = []
        try:
            message = self._queue.get(timeout=None if timeout_seconds is None else max(timeout_seconds, 0))
            while message is not None:
                messages.append(message)
                message = self._queue.get_nowait() if len(messages) < most else None
        except Empty:
            pass
        self._taken += len(messages)
        self._bytes_taken += sum(len(message.payload) + len(message.topic) for message in messages)
        return messages


class Outbox:
    """The newest payload of each retained topic, and which of them have yet to be sent."""

    def __init__(self) -> None:
        self.skipped = 0
        self._lock = threading.Lock()
        self._newest: dict[str, bytes] = {}
        self._unsent: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._unsent)

    def put(self, topic: str, payload: bytes) -> None:
        with self._lock:
            self.skipped += topic in self._unsent
            self._newest[topic] = payload
            self._unsent[topic] = None

    def take(self) -> tuple[str, bytes]:
        """The topic that has waited longest. Only one thread takes."""
        with self._lock:
            topic = next(iter(self._unsent))
            del self._unsent[topic]
            return topic, self._newest[topic]

    def send_again(self, topics: list[str] | None = None) -> None:
        """Mark some topics as unsent, or all."""
        with self._lock:
            self._unsent |= {topic: None for topic in self._newest if topics is None or topic in topics}
