"""A paho client that reads and writes its socket in blocks.

Left alone, paho makes three system calls to read a message and one to acknowledge it, and each hands the
interpreter to the thread that stores the readings. This is the only module that reaches below paho's public surface.
"""

import socket
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode

BLOCK_BYTES = 65_536


class BufferedClient(Client):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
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

    def flush(self) -> MQTTErrorCode:
        """Send as much as the socket takes."""
        outcome = self.loop_write() if self.want_write() else MQTTErrorCode.MQTT_ERR_SUCCESS
        return outcome or self._send_output()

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
