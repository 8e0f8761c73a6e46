"""A paho client that reads and writes its socket in blocks.

Left alone, paho makes three system calls to read a message and one to acknowledge it, and each hands the
interpreter to the thread that stores the readings. It also builds MQTT 5 properties that nobody reads, at more cost
than decoding a reading. This is the only module that reaches below paho's public surface.
"""

import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import MQTTErrorCode

BLOCK_BYTES = 65_536
_PUBACK = struct.Struct("!BBH")


class BufferedClient(Client):
    """`deliver` gets each message's topic, payload, retained flag, and the packet id to acknowledge, if any."""

    def __init__(self, deliver: Callable[[str, bytes, bool, int | None], None], **options: Any) -> None:
        super().__init__(**options)
        self._deliver = deliver
        self.on_message = self._on_qos_2
        self.failure: OSError | None = None
        """What ended the connection, which paho only logs."""
        self._input = b""
        self._read_to = 0
        self._output = bytearray()
        self._sending = b""
        self.on_socket_open = self._send_without_delay

    @property
    def has_buffered_input(self) -> bool:
        """Whether bytes wait here, or in the TLS layer, where a selector cannot see them."""
        return self._read_to < len(self._input) or bool(getattr(self.socket(), "pending", int)())

    @property
    def has_buffered_output(self) -> bool:
        return bool(self._sending or self._output)

    def read_available(self) -> MQTTErrorCode:
        """Handle the packets of one block."""
        while not (outcome := self.loop_read()) and self._read_to < len(self._input):
            pass
        return outcome

    def acknowledge(self, packet_id: int) -> None:
        self._output += _PUBACK.pack(0x40, 2, packet_id)

    def flush(self) -> MQTTErrorCode:
        """Send as much as the socket takes."""
        outcome = self.loop_write() if self.want_write() else MQTTErrorCode.MQTT_ERR_SUCCESS
        return outcome or self._send_output()

    def _handle_publish(self) -> MQTTErrorCode:
        flags, packet = self._in_packet["command"], self._in_packet["packet"]
        qos = flags >> 1 & 3
        if qos > 1:
            return super()._handle_publish()
        topic_end = 2 + int.from_bytes(packet[:2])
        start = topic_end + 2 * qos
        packet_id = int.from_bytes(packet[topic_end:start]) if qos else None
        if self.protocol == MQTTv5:
            start = _past_properties(packet, start)
        if start > len(packet):
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        self._deliver(packet[2:topic_end].decode(errors="replace"), bytes(packet[start:]), bool(flags & 1), packet_id)
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _on_qos_2(self, _: Client, __: Any, message: MQTTMessage) -> None:
        """We never ask for it, but a session that another program left may hold some. paho acknowledges those."""
        self._deliver(message.topic, bytes(message.payload), bool(message.retain), None)

    def _send_output(self) -> MQTTErrorCode:
        try:
            while self.has_buffered_output:
                # TLS and WebSockets must be offered the very same bytes again until they have taken them.
                if not self._sending:
                    self._sending = bytes(self._output[:BLOCK_BYTES])
                    del self._output[:BLOCK_BYTES]
                if not (sent := super()._sock_send(self._sending)):
                    break
                self._sending = self._sending[sent:]
        except BlockingIOError:
            pass
        except OSError as error:
            self.failure = self.failure or error
            return MQTTErrorCode.MQTT_ERR_CONN_LOST
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._read_to >= len(self._input):
            try:
                # paho's WebSocket reader waits for as many bytes of a frame as it is asked for, and no more.
                self._input, self._read_to = super()._sock_recv(BLOCK_BYTES), 0
            except BlockingIOError:
                raise
            except OSError as error:
                self.failure = error
                raise
        start = self._read_to
        self._read_to += bufsize
        return self._input[start : self._read_to]

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self._output += buf
        return len(buf)

    def _sock_close(self) -> None:
        """paho closes the socket as soon as it thinks that a goodbye is written."""
        if self.socket() is not None:
            self._send_output()
        super()._sock_close()

    @staticmethod
    def _send_without_delay(_: Client, __: Any, line: Any) -> None:
        with suppress(OSError):
            getattr(line, "_socket", line).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _past_properties(packet: bytes | bytearray, start: int) -> int:
    """They begin with their length, seven bits to a byte."""
    length = 0
    for count, byte in enumerate(packet[start : start + 4]):
        length |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return start + count + 1 + length
    return len(packet) + 1
