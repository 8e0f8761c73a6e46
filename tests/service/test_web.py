"""The HTTP side of one daemon that has ticked, with the embedded broker."""

import json
import re
import shutil
import socket
import subprocess
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from tests.support.brokers import Embedded, wait_for
from tests.support.daemon import MARKET, Site, get, heard, metrics
from tests.support.manual import section
from tests.support.sample import sample_observations
from windstream.config import load_config, parse_config
from windstream.errors import InputError, WindstreamError
from windstream.ingest.turbines import load_farm
from windstream.service import web
from windstream.service.metrics import metrics_registry

ROOT = Path(__file__).parents[2]
ODD = 'T "1" é'
DAY = sample_observations(1)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Embedded() as broker:
        turbines = [{"turbine": name, "rated_kw": 2050} for name in (ODD, "B", "C", "D")]
        sections = {"farm": {"turbines": turbines}, "mqtt": {"protocol": "3.1.1"}, "market": MARKET["market"]}
        yield Site(tmp_path_factory.mktemp("site"), broker, **sections)


@pytest.fixture(scope="module")
def daemon(site):
    with site.daemon() as daemon:
        assert get(daemon.url, "/api/v1/forecast/farm")[0] == 404
        assert [get(daemon.url, path)[0] for path in ("/", "/metrics", "/healthz", "/readyz")] == [200] * 4
        site.play(daemon, DAY.between(DAY.first_slot, DAY.first_slot + 50))
        yield daemon


def test_the_api_gives_the_message_that_was_published(site, daemon):
    with site.listener() as listener:
        published = heard(listener, site.farm, daemon.status().ticks.latest.last_slot)
    assert json.loads(get(daemon.url, "/api/v1/forecast/farm")[1]) == published
    assert json.loads(get(daemon.url, f"/api/v1/forecast/{quote(ODD)}")[1])["series"] == ODD
    explanation = json.loads(
        wait_for(lambda: (answer := get(daemon.url, "/api/v1/explain/farm"))[0] == 200 and answer)[1]
    )
    assert explanation["issued"] == published["issued"]
    assert explanation["power_kw"] == pytest.approx(published["power_kw"], abs=0.01)


@pytest.mark.parametrize("path", ["/api/v1/forecast/nobody", "/api/v1/forecast", "/?series=%3Cb%3E", "/config.toml"])
def test_what_does_not_exist_is_not_found(daemon, path):
    status, text = get(daemon.url, path)
    assert status == 404
    assert "<b>" not in text


def test_it_is_read_only(daemon):
    assert [get(daemon.url, "/healthz", method)[0] for method in ("HEAD", "POST", "PUT", "DELETE")] == [200] + [405] * 3


def test_clients_that_never_finish_delay_neither_a_tick_nor_a_health_check(site, daemon):
    slot, port = daemon.status().ticks.latest.last_slot + 1, int(daemon.url.rpartition(":")[2])
    with ExitStack() as stack:
        clients = [
            stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(web.MOST_CLIENTS + 5)
        ]
        for client in clients[10:]:
            client.sendall(b"GET /metrics HTTP/1.1\r\nHost: ")
        site.play(daemon, DAY.between(slot, slot))
        assert get(daemon.url, "/healthz") == (200, "ok\n")
        clients[0].settimeout(60)
        assert clients[0].recv(1) == b""


def test_a_port_in_use_is_refused_with_the_setting(daemon):
    with pytest.raises(WindstreamError, match=r"http\.listen.*set another"):
        web.WebServer(parse_config({"http": {"listen": daemon.url.removeprefix("http://")}}).http)


@pytest.mark.parametrize("listen", ["localhost", "127.0.0.1:99999", "http://127.0.0.1:9108"])
def test_an_address_that_is_none_is_refused_with_an_example(listen):
    with pytest.raises(InputError, match=r"http\.listen: .*HOST:PORT"):
        parse_config({"http": {"listen": listen}})


def test_the_example_configuration_is_complete_and_stays_on_loopback():
    config = load_config(ROOT / "config.toml")
    assert len(load_farm(config.farm).turbines) == 4
    assert config.http.address == parse_config({}).http.address == ("127.0.0.1", 9108)


def test_metrics_keep_an_odd_name_and_leave_out_what_is_not_known(daemon):
    found = metrics(daemon.url)
    assert found["rated_power_watts", ODD] == 2_050_000
    assert "last_refit_timestamp_seconds" not in found
    assert "NaN" not in get(daemon.url, "/metrics")[1]


@pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus is not installed")
def test_promtool_finds_no_fault_in_the_metrics(daemon):
    text = get(daemon.url, "/metrics")[1]
    check = subprocess.run(["promtool", "check", "metrics"], input=text, text=True, capture_output=True, check=False)
    assert check.returncode == 0, check.stderr


def test_the_metrics_page_lists_every_metric_with_its_labels_and_no_other(daemon):
    rows = re.findall(r"`(\w+)(?:\{([\w,]+)\})?`", section("reference.md", "Metrics").partition("\n- ")[2])
    with_a_feed = replace(daemon.status(), weather=SimpleNamespace(issued=None, fetched=0, failed=0))
    served = {
        (family.name.removeprefix("windstream_") + "_total" * (family.type == "counter"), ",".join(labels))
        for family in metrics_registry(lambda: with_a_feed).collect()
        if family.name.startswith("windstream_")
        for labels in [family.samples[-1].labels if family.samples else ()]
    }
    assert sorted(rows) == sorted(served)
    reasons = set(re.findall(r"`(\w+)`", section("inputs.md", "Rejected messages")))
    assert set(daemon.status().intake.rejected) <= reasons
