"""Real brokers on free ports, and plain clients to talk to them."""

import getpass
import hashlib
import json
import os
import secrets
import shutil
import socket
import subprocess
import threading
import time
from base64 import b64encode
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from windstream.service.mqtt import embedded_broker

HOST = "127.0.0.1"


def free_port():
    """Below those that the system hands out, so that no connection takes it while its server is stopped."""
    while True:
        with suppress(OSError), socket.create_server((HOST, 10_000 + secrets.randbelow(22_000))) as probe:
            return probe.getsockname()[1]


def wait_for(condition, timeout=60):
    """The first true value of `condition()`. A costly one is tried less often, or it slows what it waits for."""
    deadline = (asked := time.monotonic()) + timeout
    while not (value := condition()):
        now = time.monotonic()
        assert now < deadline, f"not true after {timeout} s: {condition}"
        time.sleep(min(0.01 + 10 * (now - asked), 0.2))
        asked = time.monotonic()
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


class Broker:
    """It keeps its port over a restart, and may be made before it is started."""

    def __init__(self):
        self.port = free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self._running = ExitStack()

    def stop(self):
        self._running.close()

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


class Embedded(Broker):
    def start(self):
        self._running.enter_context(embedded_broker(self.port))


class Mosquitto(Broker):
    """`settings` are further lines of its configuration, which follow the listener's and win over those before."""

    def __init__(self, folder, persistence=False, settings=""):
        self._program = shutil.which("mosquitto", path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
        if not self._program:
            pytest.skip("Mosquitto is not installed")
        super().__init__()
        self.log = folder / f"mosquitto-{self.port}.log"
        self._configuration = folder / f"mosquitto-{self.port}.conf"
        lines = [
            f"user {getpass.getuser()}",  # As root it would else become a user who cannot read the folder.
            f"persistence {str(persistence).lower()}",
            f"persistence_location {folder}/",
            f"persistence_file mosquitto-{self.port}.db",
            "set_tcp_nodelay true",
            "allow_anonymous true",
            f"listener {self.port} {HOST}",
            settings,
        ]
        self._configuration.write_text("\n".join(lines) + "\n")

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen([self._program, "-c", self._configuration], stdout=log, stderr=log)
        self._running.callback(self.process.wait)
        self._running.callback(self.process.terminate)
        wait_for(lambda: is_listening(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()


def one_client_id(folder, user, password, client_id):
    """Settings for a Mosquitto that binds a user to a client id, as managed brokers do."""
    if not (plugin := next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)):
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    salt = bytes(12)
    secret = {"password": hashlib.pbkdf2_hmac("sha512", password.encode(), salt, 101), "salt": salt}
    client = {"username": user, "clientid": client_id, "iterations": 101}
    client |= {key: b64encode(value).decode() for key, value in secret.items()}
    access = dict.fromkeys(("publishClientSend", "publishClientReceive", "subscribe", "unsubscribe"), True)
    (folder / "security.json").write_text(json.dumps({"defaultACLAccess": access, "clients": [client]}))
    return f"plugin {plugin}\nplugin_opt_config_file {folder}/security.json"


def _client(login):
    client = Client(CallbackAPIVersion.VERSION2)
    client.reconnect_delay_set(0.05, 0.5)
    if login:
        client.username_pw_set(*login)
    return client


def _leave(client):
    client.disconnect()
    client.loop_stop()


class Listener:
    """Collects messages while the block runs. It subscribes again if the broker restarts."""

    def __init__(self, port, topic, login=None):
        self.messages, self.latest = [], {}
        self._port, self._subscribed = port, threading.Event()
        self._client = _client(login)
        self._client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_message = self._collect

    def _collect(self, _client, _data, message):
        self.messages.append(message)
        self.latest[message.topic] = message.payload

    def __enter__(self):
        self._client.connect(HOST, self._port)
        self._client.loop_start()
        wait_for(self._subscribed.is_set)
        return self

    def __exit__(self, *_):
        _leave(self._client)


def publish(port, messages, retain=False, qos=1, login=None):
    """Publish (topic, payload) pairs, and return once the broker has them. A dict or a list is sent as JSON."""
    client = _client(login)
    client.connect(HOST, port)
    client.loop_start()
    try:
        wait_for(client.is_connected)
        unconfirmed = deque()
        for topic, payload in messages:
            body = json.dumps(payload) if isinstance(payload, dict | list) else payload
            unconfirmed.append(client.publish(topic, body, qos, retain))
            if len(unconfirmed) > 1000:
                unconfirmed.popleft().wait_for_publish(60)
        wait_for(lambda: all(message.is_published() for message in unconfirmed))
    finally:
        _leave(client)
