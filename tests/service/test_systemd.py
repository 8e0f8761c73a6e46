import socket
import uuid

import pytest

from windstream.service.systemd import Notifier


@pytest.fixture(params=["path", "abstract"])
def systemd(request, tmp_path, monkeypatch):
    """A socket such as systemd listens on, and a notifier that finds it as a service would."""
    monkeypatch.chdir(tmp_path)
    name = "notify" if request.param == "path" else f"@windstream-{uuid.uuid4()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name.replace("@", "\0"))
        listener.settimeout(10)
        monkeypatch.setenv("NOTIFY_SOCKET", name)
        yield listener, Notifier()


def test_each_notification_arrives_as_one_line(systemd):
    listener, notifier = systemd
    notifier.ready()
    notifier.watchdog()
    notifier.status("Éole\nREADY=0")
    notifier.stopping()
    received = [listener.recv(1000).decode() for _ in range(4)]
    assert received == ["READY=1", "WATCHDOG=1", "STATUS=Éole READY=0", "STOPPING=1"]


def test_a_supervisor_that_does_not_read_cannot_block_the_daemon(systemd):
    listener, notifier = systemd
    for _ in range(2000):
        notifier.watchdog()
    assert listener.recv(1000) == b"WATCHDOG=1"


def test_a_socket_that_has_gone_is_only_logged(tmp_path, caplog):
    caplog.set_level("DEBUG")
    Notifier({}).ready()
    assert not caplog.records
    Notifier({"NOTIFY_SOCKET": str(tmp_path / "gone")}).ready()
    assert "systemd was not notified" in caplog.text
