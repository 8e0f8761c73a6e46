import re
import resource
import socket
import time
from itertools import islice

import pytest
from click.testing import CliRunner

from tests.support.brokers import Embedded, Listener, Mosquitto, free_port, one_client_id, publish, wait_for
from tests.support.clients import connected, payloads, take
from tests.support.daemon import Site
from tests.support.payloads import NOON, TELEMETRY
from windstream.cli import commands
from windstream.config import load_config, mqtt
from windstream.errors import InputError, WindstreamError
from windstream.ingest.payloads import Decoder
from windstream.ingest.turbines import load_farm
from windstream.service.mqtt import connector
from windstream.service.mqtt.probe import Probe
from windstream.store.locks import owner_lock

FARM = "[farm]\nturbines = [{turbine = 'T1', rated_kw = 2000}, {turbine = 'T2', rated_kw = 2000}]\n"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def configure(folder, url=None, more="", http_port=0):
    http = f"[http]\nlisten = '127.0.0.1:{http_port}'\n"
    (folder / "config.toml").write_text(FARM + http + (f"[mqtt]\nurl = '{url}'\n" if url else "") + more)
    return folder / "config.toml"


def check(path, seconds=0.3):
    return CliRunner().invoke(commands, ["check", "--config", str(path), "--seconds", str(seconds)])


def test_it_shows_how_messages_are_understood_or_why_not_and_who_is_silent(tmp_path, broker):
    good = {"time": NOON - 600, "power_kw": 812.4, "rpm\x1b[2J": 14}
    publish(broker.port, [(TELEMETRY, good), ("windstream/farm/telemetry/T2", {"power_kw": "high"})], retain=True)
    result = check(configure(tmp_path, broker.url))
    assert result.exit_code == 0
    assert "T1, average of 2020-03-01T11:50:00Z to 12:00:00Z: power_kw 812.4" in result.stdout
    assert "rejected (not_a_number): 'high' is not a number" in result.stdout
    assert "not signals: rpm\\x1b[2J = 14" in result.stdout
    assert "Silent while listening: T2\n" in result.stdout
    assert not (tmp_path / "state").exists()


def test_the_source_that_it_suggests_for_an_unknown_gateway_works_when_copied(tmp_path, broker):
    values = [{"id": f"Farm.{name}.P", "v": 0.8, "q": True, "t": NOON * 1000} for name in ("T1", "T2")]
    publish(broker.port, [("iotgateway", {"values": values}), ("windstream/other/telemetry/T1", {})], retain=True)
    before = check(configure(tmp_path, broker.url), 1).stdout
    assert "See farm.name" in before
    table = re.search(r"\[\[sources\]\].*?(?=it would give)", before, re.DOTALL)[0]
    after = check(configure(tmp_path, broker.url, table)).stdout
    assert "power from 2 of 2 turbines" in after
    assert 'power_unit = "MW"' in after


def test_it_tries_the_broker_even_if_the_store_is_damaged_and_leaves_that_as_it_is(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/windstream.db").write_bytes(b"no database" * 100)
    result = check(configure(tmp_path, f"mqtt://me:s3cret@127.0.0.1:{free_port()}"))
    assert type(result.exception) is WindstreamError
    assert re.search(r"FAIL  Store: .* is damaged.*\nFAIL  Broker: .* cannot be reached", result.stdout)
    assert "s3cret" not in result.output
    assert (tmp_path / "state/windstream.db").read_bytes() == b"no database" * 100


def test_a_store_that_is_a_file_is_wrong_input(tmp_path, broker):
    (tmp_path / "state").touch()
    assert isinstance(check(configure(tmp_path, broker.url), 0).exception, InputError)


def test_with_no_broker_configured_and_none_running_all_is_well(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "EMBEDDED_URL", f"mqtt://127.0.0.1:{free_port()}")
    result = check(configure(tmp_path))
    assert (result.exit_code, "will embed one" in result.stdout) == (0, True)


def test_a_running_daemon_is_not_disturbed(tmp_path):
    with Embedded() as broker:
        site = Site(tmp_path, broker)
        with site.daemon() as daemon, Listener(broker.port, "#") as listener:
            result = check(site.path)
            assert (result.exit_code, "the daemon is online" in result.stdout) == (0, True)
            assert daemon.status().mqtt.connections == 1
    assert listener.messages[0].retain
    assert [message.payload for message in listener.messages[1:]] in ([], [b'{"state": "offline"}'])


def test_a_power_under_another_key_is_not_counted_as_heard(tmp_path, broker):
    publish(broker.port, [(TELEMETRY, {"time": NOON, "power": 812.4, "wind_speed": 7.9})], retain=True)
    told = check(configure(tmp_path, broker.url)).stdout
    assert "power from 0 of 2 turbines" in told
    assert "Heard, but with no power: T1\n" in told
    assert "not over yet" not in told


def test_it_tells_what_a_suggested_source_still_lacks_and_what_is_wrong_with_a_misspelled_topic(tmp_path, broker):
    instant = {"timestamp": time.time() + 500, "kW_out": 812.4, "ws": 7.9}
    publish(broker.port, [("gw/T1/data", instant), ("windstream/farm/telemetery/T1", {"power_kw": 1})], retain=True)
    told = check(configure(tmp_path, broker.url), 1).stdout
    assert 'add power = "FIELD"' in told
    assert 'not over yet: for instant values set readings = "samples"' in told
    assert "the daemon reads telemetry/TURBINE" in told
    assert "See farm.name" not in told


def test_it_says_whether_the_http_address_is_free(tmp_path, broker):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        path = configure(tmp_path, broker.url, http_port=port)
        taken = check(path, 0)
    assert (taken.exit_code, f"FAIL  HTTP: 127.0.0.1:{port} cannot be used" in taken.stdout) == (1, True)
    assert f"ok    HTTP: 127.0.0.1:{port} is free" in check(path, 0).stdout


def test_it_fails_if_another_program_has_the_embedded_brokers_port_and_passes_with_the_url_that_it_gives(
    tmp_path, broker, monkeypatch
):
    monkeypatch.setattr(mqtt, "EMBEDDED_URL", broker.url)
    taken = check(configure(tmp_path), 0)
    assert taken.exit_code == 1
    assert check(configure(tmp_path, re.search('mqtt.url = "(.*)"', taken.stdout)[1]), 0).exit_code == 0


def test_it_fails_on_a_disk_that_takes_no_more_and_leaves_no_file(tmp_path, broker):
    path, limits = configure(tmp_path, broker.url), resource.getrlimit(resource.RLIMIT_FSIZE)
    before = set(tmp_path.iterdir())
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        full = check(path, 0)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (full.exit_code, "free some disk space" in full.stdout) == (1, True)
    assert (check(path, 0).exit_code, set(tmp_path.iterdir())) == (0, before)


@pytest.mark.parametrize(
    ("limit", "setting", "advice", "fixed"),
    [
        ("retain_available false", "", "mqtt.retain = false", "retain = false"),
        ("retain_available false", "protocol = '3.1.1'", "mqtt.retain = false", "protocol = '3.1.1'\nretain = false"),
        ("clientid_prefixes site-", "", "set mqtt.client_id", "client_id = 'site-1'"),
        ("clientid_prefixes windstream", "client_id = 'mine'", "set mqtt.client_id", "client_id = 'windstream1'"),
        ("message_size_limit 2000", "", "shorten forecast.horizon_minutes", "[forecast]\nhorizon_minutes = 60"),
        ("max_qos 0", "protocol = '3.1.1'", "remove mqtt.protocol", ""),
        ("max_packet_size 2000", "", "shorten forecast.horizon_minutes", "[forecast]\nhorizon_minutes = 60"),
    ],
)
def test_it_fails_on_a_brokers_rule_and_passes_once_its_advice_is_followed(tmp_path, limit, setting, advice, fixed):
    with Mosquitto(tmp_path, settings=limit) as broker:
        before = check(configure(tmp_path, broker.url, setting), 0)
        assert (before.exit_code, advice in before.stdout) == (1, True)
        assert check(configure(tmp_path, broker.url, fixed), 0).exit_code == 0


def test_it_finds_a_topic_that_may_not_be_written_and_no_consumer_hears_of_any_trial(tmp_path):
    acl = "topic readwrite #\nuser weak\ntopic read #\ntopic write windstream/+/forecast/#\n"
    acl += "user released\ntopic read #\ntopic write windstream/+/forecast/#\ntopic write windstream/+/status\n"
    (tmp_path / "acl").write_text(acl + "user able\ntopic readwrite windstream/#\n")
    with Mosquitto(tmp_path, settings=f"acl_file {tmp_path}/acl") as broker, Listener(broker.port, "#") as consumer:
        weak = check(configure(tmp_path, broker.url, "username = 'weak'"), 0)
        assert (weak.exit_code, "refused a message on windstream/farm/status" in weak.stdout) == (1, True)
        able = check(configure(tmp_path, broker.url, "username = 'able'"), 0)
        assert (able.exit_code, "cannot be tried" in able.stdout, "total" in able.stdout) == (0, False, False)
        released = check(configure(tmp_path, broker.url, "username = 'released'"), 0)
        assert (released.exit_code, "measured total does not go out" in released.stdout) == (0, True)
        older = check(configure(tmp_path, broker.url, "username = 'weak'\nprotocol = '3.1.1'"), 0)
        assert (older.exit_code, "cannot be tried" in older.stdout) == (0, True)
        publish(broker.port, [("end", "end")])
        assert payloads(wait_for(lambda: "end" in consumer.latest and consumer.messages)) == ["end"]


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_where_sessions_are_named_after_the_user_it_neither_ends_nor_empties_the_daemons(
    tmp_path, protocol, monkeypatch
):
    monkeypatch.setattr(connector, "ANSWER_SECONDS", 0.3)
    daemon, queued = {"username": "daemon", "protocol": protocol}, [str(number) for number in range(50)]
    (tmp_path / "state").mkdir()
    with Mosquitto(tmp_path, settings="use_username_as_clientid true") as broker:
        path = configure(tmp_path, broker.url, f"username = 'daemon'\nprotocol = '{protocol}'")
        assert "Listening for" in check(path, 0).stdout
        with (
            owner_lock(tmp_path / "state"),
            connected(broker, resume=(tmp_path / "state", (), None), **daemon) as running,
        ):
            connections = broker.log.read_text().count("New connection")
            assert "another mqtt.username" in check(path, 0).stdout
            assert (broker.log.read_text().count("New connection"), running.state.connections) == (connections, 1)

        publish(broker.port, [(TELEMETRY, payload) for payload in queued], login=["gateway"])
        assert "another mqtt.username" in check(path).stdout
        assert "Listening for" in check(configure(tmp_path, broker.url, "username = 'other'"), 0).stdout
        with connected(broker, **daemon) as restarted:
            assert payloads(take(restarted, len(queued), acknowledge=True)) == queued
    assert "cannot be reached" in check(configure(tmp_path, broker.url, "username = 'daemon'"), 0).stdout


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_it_passes_where_only_the_daemons_client_id_is_allowed_and_harms_no_session(tmp_path, protocol, monkeypatch):
    monkeypatch.setattr(connector, "ANSWER_SECONDS", 0.3)
    (tmp_path / "state").mkdir()
    login = {"username": "daemon", "password": "secret", "protocol": protocol}
    settings = "".join(f"{key} = '{value}'\n" for key, value in login.items())
    with Mosquitto(tmp_path, settings=one_client_id(tmp_path, "daemon", "secret", "windstream-farm")) as broker:
        path = configure(tmp_path, broker.url, settings)
        assert "allows this login only the client id windstream-farm" in check(path, 0).stdout
        with owner_lock(tmp_path / "state"), connected(broker, resume=(tmp_path / "state", (), None), **login) as ours:
            assert (check(path, 0).exit_code, ours.state.connections, ours.state.connected) == (0, 1, True)
        publish(broker.port, [(TELEMETRY, "queued")])
        assert check(path, 0).exit_code == 0
        with connected(broker, **login) as restarted:
            assert payloads(take(restarted, 1)) == ["queued"]
        wrong = check(configure(tmp_path, broker.url, settings.replace("secret", "other")), 0)
        assert (wrong.exit_code, "refused the user name or password" in wrong.stdout) == (1, True)


def test_it_takes_no_reading_from_a_shared_subscription(tmp_path, broker):
    path = configure(tmp_path, broker.url, "[[sources]]\ntopic = '$share/group/plant/{turbine}'")
    config, readings = load_config(path), [str(number) for number in range(20)]
    farm = load_farm(config.farm)
    topics = Decoder(farm, config).topics
    with connected(broker, topics=topics) as daemon, Probe(config.mqtt, farm, topics) as probe:
        probe.try_topics()
        publish(broker.port, [*(("plant/T1", reading) for reading in readings), (TELEMETRY, "end")])
        assert payloads(take(daemon, 1)) == ["0"]
        assert payloads(take(daemon, 10)) == readings[1:11]
        assert payloads(islice((message for message, is_read in probe.messages(60) if is_read), 20)) == readings


def test_it_fails_where_another_daemon_serves_the_farm_but_not_for_what_a_power_cut_left(tmp_path, broker):
    path = configure(tmp_path, broker.url)
    (tmp_path / "state").mkdir()
    with connected(broker):
        assert "would stand back" in wait_for(lambda: (result := check(path, 0)).exit_code == 1 and result).stdout
    with connected(broker, resume=(tmp_path / "state", (), None)):
        pass
    publish(broker.port, [("windstream/farm/status", {"state": "online"})], retain=True)
    assert check(path, 0).exit_code == 0


def test_it_fails_if_the_cluster_needs_what_is_not_installed(tmp_path, broker, monkeypatch):
    monkeypatch.setattr("windstream.workers.find_spec", lambda _: None)
    path = configure(tmp_path, broker.url, "[compute]\ndask_scheduler = 'tcp://127.0.0.1:1'")
    assert "install windstream[dask]" in str(check(path, 0).exception)
