"""A broker of our own on loopback, for a farm that has none: rumqttd, in a process that cannot outlive this one."""

import logging
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from windstream.config.mqtt import MqttSettings
from windstream.errors import WindstreamError

log = logging.getLogger(__name__)

HOST = "127.0.0.1"
START_SECONDS = 60.0
PANIC_STATUS = 70

# The queue of each subscribed filter is a ring of segments. Together they hold 16 MB: 100,000 readings.
_SETTINGS = """
id = 0

[router]
max_connections = 1000
max_outgoing_packet_count = 200
max_segment_size = 1048576
max_segment_count = 16

[v4.1]
name = "windstream"
listen = "{host}:{port}"
next_connection_delay_ms = 1

[v4.1.connections]
connection_timeout_ms = 60000
max_payload_size = 33554432
max_inflight_count = 500
dynamic_filters = true
"""

# It ends when its standard input closes, as that does even after kill -9. It ignores the signals that a terminal or
# a supervisor sends to the whole group, so that the daemon can still say that it is offline.
# rumqttd's router can panic and leave the process listening but deaf, so a panic there ends the process too.
_PROGRAM = """
import logging, os, signal, sys, threading
from iotcore.iotcore import IotCoreBroker

def end_on_panic(lines):
    for line in lines:
        if b"'router" in line and b"panicked" in line:
            os._exit({panic_status})

signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGTERM, signal.SIG_IGN)
logging.disable()
errors, to_errors = os.pipe()
os.dup2(to_errors, 2)
threading.Thread(target=end_on_panic, args=[open(errors, "rb")], daemon=True).start()
threading.Thread(target=lambda: (sys.stdin.buffer.read(), os._exit(0)), daemon=True).start()
IotCoreBroker(config_path=sys.argv[1]).run_forever()
os._exit(1)
"""


@dataclass(frozen=True)
class Broker:
    url: str
    port: int
    process: "subprocess.Popen[bytes] | None" = None
    """`None` for a broker that is not ours."""

    @property
    def alive(self) -> bool:
        return self.process is None or self.process.poll() is None


def broker_for(settings: MqttSettings) -> AbstractContextManager[Broker]:
    """The configured broker, or else the embedded one for as long as the block runs."""
    address = settings.address
    return embedded_broker(address.port) if settings.url is None else nullcontext(Broker(str(address), address.port))


@contextmanager
def embedded_broker(port: int = 0) -> Iterator[Broker]:
    """Run a broker while the block runs. Port 0 is any that is free."""
    port = _claim(port)
    with tempfile.TemporaryDirectory(prefix="windstream-broker-") as folder:
        path = Path(folder, "broker.toml")
        path.write_text(_SETTINGS.format(host=HOST, port=port))
        command = [sys.executable, "-P", "-c", _PROGRAM.format(panic_status=PANIC_STATUS), str(path)]
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet) as process:
            try:
                broker = Broker(f"mqtt://{HOST}:{port}", port, process)
                _wait_until_listening(broker)
                path.unlink()
                path.parent.rmdir()
                yield broker
            finally:
                if process.poll() == PANIC_STATUS:
                    log.error(
                        "The embedded broker has crashed. It does so on a topic that begins with a letter outside "
                        "ASCII: rename that topic, or install a broker such as Mosquitto and set mqtt.url"
                    )
                process.kill()


def _claim(port: int) -> int:
    try:
        with socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise WindstreamError(
            f"The embedded broker cannot listen on {HOST}:{port}, as the port is in use or forbidden "
            f'(error {error.errno}). If a broker runs there, use it: set mqtt.url = "mqtt://{HOST}:{port}"'
        ) from None


def _wait_until_listening(broker: Broker) -> None:
    deadline = time.monotonic() + START_SECONDS
    while broker.alive and time.monotonic() < deadline:
        try:
            socket.create_connection((HOST, broker.port), timeout=1).close()
        except OSError:
            time.sleep(0.02)
        else:
            return
    raise WindstreamError("The embedded broker did not start: install one such as Mosquitto, and set mqtt.url")
