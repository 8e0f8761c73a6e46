"""What needs the running stack. It is one module, so that the stack starts once."""

import json
import math
import os
import re
import subprocess
import sys
import time

import pytest
from jsonschema import Draft202012Validator
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.brokers import Listener, free_port, publish, wait_for
from tests.support.daemon import get, metrics
from tests.support.deploy import DEPLOY, DOCS, alerts, check, dashboard, panels
from windstream import sample
from windstream.store import read_store

DASHBOARD, PANELS, FLEET = dashboard("windstream"), panels("windstream"), panels("fleet")


def expand(text, variables):
    return re.sub(r"\$\{?(\w+)\}?", lambda match: variables[match[1]], text)


def choices(stack, variable, variables):
    """What Grafana would offer for a variable."""
    definition = expand(variable["query"], variables)
    if match := re.fullmatch(r"label_values\((.*), (\w+)\)", definition):
        return stack.ask(f"label/{match[2]}/values", **{"match[]": match[1]})
    results = stack.ask("query", query=re.fullmatch(r"query_result\((.*)\)", definition)[1])["result"]
    lines = [f"{{}} {result['value'][1]} {result['value'][0] * 1000}" for result in results]
    return [re.search(variable["regex"].strip("/"), line)[1] for line in lines]


@pytest.fixture(scope="module")
def offered(stack):
    options = {}
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            options[variable["name"]] = choices(stack, variable, {name: options[name][0] for name in options})
    return options


def values(stack, offered, series, target, at):
    query = expand(target["expr"], {name: offered[name][0] for name in offered} | {"series": series})
    return [float(result["value"][1]) for result in stack.ask("query", query=query, time=at)["result"]]


def test_the_selectors_offer_the_farm_and_its_turbines(stack, offered):
    series = ["R80711", "R80721", "R80736", "R80790", "farm"]
    assert offered == {"farm": [sample.NAME, "north"], "instance": [stack.address], "series": series, "lead": ["1800"]}


@pytest.mark.parametrize("series", ["farm", "R80721"])
def test_every_query_of_every_panel_has_data_or_says_what_it_needs(stack, offered, series):
    found = {
        (title, target["legendFormat"]): values(stack, offered, series, target, time.time())
        for title, panel in PANELS.items()
        for target in panel["targets"]
    }
    assert len(found) > 30
    lacking = {title for (title, _), numbers in found.items() if not numbers or any(map(math.isnan, numbers))}
    assert all(PANELS[title]["fieldConfig"]["defaults"].get("noValue", "").startswith("Needs") for title in lacking)
    assert lacking
    for title in lacking:
        [target] = PANELS[title]["targets"]
        assert values(stack, offered | {"instance": [stack.second]}, series, target, time.time()), title


def test_the_fleet_has_a_row_for_each_farm_that_leads_to_its_dashboard(stack):
    answers = {
        (title, target["legendFormat"]): stack.ask("query", query=target["expr"])["result"]
        for title, panel in FLEET.items()
        for target in panel["targets"]
    }
    assert [key for key, results in answers.items() if not results] == []
    title, rows = "Farms, the worst first", {stack.address: {}, stack.second: {}}
    for heading in (target["legendFormat"] for target in FLEET[title]["targets"]):
        for result in answers[title, heading]:
            row = rows[result["metric"]["instance"]]
            assert heading not in row, "a second sample would make a second row"
            row |= result["metric"] | {heading: float(result["value"][1])}
    first, north = rows.values()
    assert (first["farm"], first["Health"], first["reason"]) == (sample.NAME, 1, "cold_start")
    assert (north["farm"], north["Health"], north["reason"]) == ("north", 2, "power_unit")
    assert north.keys() - first.keys() == {"Age of weather"}
    assert first["Skill"] == metrics(stack.url)["forecast_skill_ratio", "farm"]
    assert float(answers["Need attention", "Need attention"][0]["value"][1]) == 1

    link = re.search(r'"/d/([\w-]+)\?([^"]*)"', json.dumps(FLEET[title]))
    assert link[1] == DASHBOARD["uid"]
    assert set(re.findall(r"var-(\w+)", link[2])) == {"farm", "instance"}
    assert set(re.findall(r"fields\.(\w+)", link[2])) <= set(
        FLEET[title]["transformations"][1]["options"]["renameByName"].values()
    )


def test_forecasts_lie_on_the_time_that_they_are_for(stack, offered, folder):
    with read_store(folder / "farm" / "state") as store:
        headlines = [kw for _, block in store.forecasts.blocks() for kw in block.power_kw[:, -1, 2]]
    [target] = [target for target in PANELS["Power of $series"]["targets"] if target["legendFormat"] == "Forecast"]
    now = time.time()
    assert values(stack, offered, "farm", target, now) == [pytest.approx(headlines[-4] * 1000, abs=100)]
    assert values(stack, offered, "farm", target, now + 1800) == [pytest.approx(headlines[-1] * 1000, abs=100)]


def test_alerts_watch_metrics_that_exist_and_only_the_daemon_at_fault_raises_one(stack):
    declared = set(re.findall(r"^# TYPE (\w+)", get(stack.url, "/metrics")[1], re.MULTILINE))
    watched = {name for rule in alerts().values() for name in re.findall(r"(?:windstream|process)_\w+", rule["expr"])}
    assert watched <= declared
    [group] = stack.ask("rules")["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}

    def raised(instance):
        labels = (alert["labels"] for alert in stack.ask("alerts")["alerts"])
        return {each["alertname"] for each in labels if each["instance"] == instance}

    wait_for(lambda: "WindstreamReadingsDoubted" in raised(stack.second))
    assert raised(stack.address) <= {"WindstreamDiskLow"}, "only the disk is the machine's own affair"


def test_promtool_accepts_the_metrics(stack):
    check("promtool", "check", "metrics", input=get(stack.url, "/metrics")[1])


def test_the_images_health_check_tells_a_live_daemon_from_none(stack):
    _, *arguments = json.loads(re.search(r"HEALTHCHECK.*\n\s*CMD (.*)", (DEPLOY / "Dockerfile").read_text())[1])

    def exit_status(port):
        command = [sys.executable, *(argument.replace("9108", str(port)) for argument in arguments)]
        return subprocess.run(command, capture_output=True).returncode

    assert (exit_status(stack.address.split(":")[1]), exit_status(free_port())) == (0, 1)


def test_real_messages_fit_their_schemas_which_name_every_field(stack):
    wait_for(lambda: len(stack.heard.latest) == 7)
    for message in list(stack.heard.messages):
        schema = json.loads((DOCS / "schemas" / f"{message.topic.split('/')[2]}.json").read_text())
        closed = Draft202012Validator(schema | {"unevaluatedProperties": False})
        closed.validate(json.loads(message.payload))


def test_the_subscriber_of_the_docs_prints_the_forecast(stack, broker):
    code = re.search(r"```python\n(.*?)```", (DOCS / "forecasts.md").read_text(), re.DOTALL)[1]
    assert len([line for line in code.splitlines() if line]) <= 10
    latest = json.loads(get(stack.url, "/api/v1/forecast/farm")[1])
    wait_for(lambda: json.loads(stack.heard.latest[f"windstream/{sample.NAME}/forecast/farm"]) == latest)
    of_one_farm = code.replace("windstream/+/", f"windstream/{sample.NAME}/")
    command = [sys.executable, "-c", of_one_farm.replace("1883", str(broker.port))]
    environment = os.environ | {"MQTT_PASSWORD": broker.consumer[1]}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as subscriber:
        line = subscriber.stdout.readline()
        subscriber.kill()
    assert line.startswith(f"{latest['power_kw']} kW")


@pytest.mark.parametrize("login", [(None, None), ("consumer", "wrong")])
def test_the_broker_lets_nobody_in_without_a_password(broker, login):
    answers, client = [], Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(*login)
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
    client.connect("127.0.0.1", broker.port)
    wait_for(lambda: client.loop(0.1) is not None and answers)
    assert answers[0].is_failure


def test_each_user_of_the_broker_writes_only_its_own_topics(broker):
    with Listener(broker.port, "windstream/acl/#", broker.windstream) as daemon:
        publish(broker.port, [("windstream/acl/forecast/farm", "{}")], login=broker.gateway)
        publish(broker.port, [("windstream/acl/telemetry/T1", "{}")], login=broker.consumer)
        publish(broker.port, [(total := "windstream/acl/measured/farm", "{}")], login=broker.gateway)
        publish(broker.port, [(total, "{}")], login=broker.windstream)
        allowed = ["windstream/acl/telemetry/T2", "windstream/acl/limit/farm", "windstream/acl/weather"]
        publish(broker.port, [(topic, "{}") for topic in allowed], login=broker.gateway)
        wait_for(lambda: allowed[-1] in daemon.latest)
    assert [message.topic for message in daemon.messages] == [total, *allowed]


def test_the_broker_queues_far_more_than_its_default_for_an_absent_daemon(broker):
    received, client = [], Client(CallbackAPIVersion.VERSION2, "absent", clean_session=False)
    client.username_pw_set(*broker.windstream)
    client.on_subscribe = lambda *_: client.disconnect()
    client.on_message = lambda *arguments: received.append(arguments[-1])
    client.connect("127.0.0.1", broker.port)
    client.subscribe("windstream/queue/telemetry/+", qos=1)
    client.loop_forever()
    publish(broker.port, [("windstream/queue/telemetry/T1", "{}")] * 3000, login=broker.gateway)
    client.reconnect()
    client.loop_start()
    try:
        wait_for(lambda: len(received) == 3000)
    finally:
        client.disconnect()
        client.loop_stop()
