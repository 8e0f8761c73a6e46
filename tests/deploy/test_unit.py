import os
import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.brokers import Listener, wait_for
from tests.support.deploy import DEPLOY, DOCS, check
from windstream import sample

UNIT = DEPLOY / "systemd" / "windstream@.service"
INSTALLED = UNIT.read_text().replace("/opt/windstream/bin", str(Path(sys.executable).parent))


def test_systemd_accepts_the_unit_without_a_warning(tmp_path):
    (tmp_path / UNIT.name).write_text(INSTALLED)
    assert UNIT.name[:11] not in check("systemd-analyze", "verify", "--recursive-errors=no", tmp_path / UNIT.name)


def test_systemd_rates_the_exposure_below_two_and_a_half():
    verdict = check("systemd-analyze", "security", "--offline=true", UNIT)
    assert float(re.search(r"Overall exposure level .*: ([\d.]+)", verdict)[1]) < 2.5


@pytest.fixture
def service(tmp_path, broker):
    """The unit's command and environment, with the configuration of the docs and the password as a credential."""
    unit = INSTALLED
    for old, new in {"/etc/windstream": tmp_path, "%S": tmp_path, "%C": tmp_path / "cache", "%i": "kelmarsh"}.items():
        unit = unit.replace(old, str(new))
    configuration = re.search(r"```toml\n(.*?)```", (DOCS / "operating.md").read_text(), re.DOTALL)[1]
    configuration = configuration.replace("1883", str(broker.port)).replace("9108", "0")
    (tmp_path / "kelmarsh.toml").write_text(configuration)
    (tmp_path / "kelmarsh.csv").write_text(sample.TURBINES.read_text())
    (tmp_path / re.search(r"^LoadCredential=(.*?):", unit, re.MULTILINE)[1]).write_text(broker.windstream[1])
    environment = dict(re.findall(r"^Environment=(\w+)=(.*)", unit, re.MULTILINE))
    command = shlex.split(re.search(r"^ExecStart=(.*)", unit, re.MULTILINE)[1])
    return command, os.environ | environment | {"CREDENTIALS_DIRECTORY": str(tmp_path)}


def test_the_service_logs_in_reports_to_systemd_and_stops_cleanly(service, broker, tmp_path):
    command, environment = service
    name = f"windstream-{os.getpid()}-{broker.port}"
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        Listener(broker.port, "windstream/kelmarsh/status", broker.consumer) as status,
    ):
        systemd.bind(f"\0{name}")
        systemd.settimeout(120)
        notices = iter(lambda: systemd.recv(1000), None)
        with subprocess.Popen(command, env=environment | {"NOTIFY_SOCKET": f"@{name}"}) as daemon:
            try:
                assert next(notices) == b"READY=1"
                assert b"WATCHDOG=1" in notices
                wait_for(lambda: b"online" in b"".join(status.latest.values()))
            finally:
                daemon.terminate()
            assert b"STOPPING=1" in notices
    assert daemon.returncode == 0
    assert (tmp_path / "windstream" / "kelmarsh" / "windstream.db").exists()
