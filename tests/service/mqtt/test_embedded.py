import socket
import subprocess
import sys

import pytest

from tests.support.brokers import Listener, is_listening, publish, wait_for
from windstream.config.mqtt import MqttSettings
from windstream.errors import WindstreamError
from windstream.service.mqtt import broker_for, embedded_broker


def test_it_listens_on_loopback_alone_says_nothing_and_frees_its_port(capfd):
    with embedded_broker() as broker:
        assert broker.alive
        socket.create_server(("127.0.0.2", broker.port)).close()  # Taken if the broker had bound every address.
    assert (broker.alive, is_listening(broker.port), capfd.readouterr()) == (False, False, ("", ""))


def test_a_port_that_is_taken_gets_an_error_with_the_remedy():
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with (
            pytest.raises(WindstreamError, match=f'in use.*mqtt.url = "mqtt://127.0.0.1:{port}"'),
            embedded_broker(port),
        ):
            pass


def test_it_does_not_outlive_a_parent_that_is_killed():
    program = """
from windstream.service.mqtt import embedded_broker
with embedded_broker() as broker:
    print(broker.port, flush=True)
    input()
"""
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        port = int(parent.stdout.readline())
        assert is_listening(port)
        parent.kill()
    wait_for(lambda: not is_listening(port))


def test_a_crash_of_its_router_ends_it_with_the_known_cause(caplog):
    with embedded_broker() as broker, Listener(broker.port, "#"):
        publish(broker.port, [("风场/T1/P", "1")], qos=0)
        wait_for(lambda: not broker.alive)
    assert "begins with a letter outside ASCII" in caplog.text


def test_the_default_is_the_usual_address_and_a_configured_broker_starts_nothing():
    assert str(MqttSettings().address) == "mqtt://127.0.0.1:1883"
    with broker_for(MqttSettings(url="mqtts://broker.example")) as broker:
        assert (broker.process, broker.port, broker.alive) == (None, 8883, True)
