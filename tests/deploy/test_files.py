import json
import runpy
import stat
import subprocess

import pytest
import yaml

from tests.support.deploy import DEPLOY, DOCS, alerts, check, compose


def test_hadolint_accepts_the_dockerfile():
    check("hadolint", DEPLOY / "Dockerfile")


def test_compose_accepts_its_file(folder):
    assert check("docker-compose", "--file", folder / "compose.yaml", "--profile", "sample", "config", "--quiet") == ""


def test_compose_opens_only_loopback_and_mounts_what_exists():
    services = compose()["services"].values()
    assert {port.split(":")[0] for service in services for port in service.get("ports", [])} == {"127.0.0.1"}
    mounted = [volume.split(":")[0] for service in services for volume in service["volumes"] if volume.startswith(".")]
    assert mounted
    assert [path for path in mounted if not (DEPLOY / path).is_dir()] == []


def test_every_password_is_random_private_and_made_once(folder):
    def passwords():
        return [(folder / secret["file"]).read_text() for secret in compose()["secrets"].values()]

    first = passwords()
    subprocess.run([folder / "make-secrets.sh"], check=True, capture_output=True)
    assert passwords() == first
    assert len(set(first)) == len(first)
    assert min(map(len, first)) >= 32
    assert stat.S_IMODE((folder / "secrets").stat().st_mode) == 0o700


def test_promtool_accepts_the_configuration_and_the_alerts_pass_their_cases():
    check("promtool", "check", "config", DEPLOY / "prometheus" / "prometheus.yml")
    check("promtool", "test", "rules", DEPLOY / "prometheus" / "alerts_test.yml")


def test_each_alert_has_a_case_that_fires_one_that_does_not_and_a_remedy():
    covered = set()
    for case in yaml.safe_load((DEPLOY / "prometheus" / "alerts_test.yml").read_text())["tests"]:
        if any('instance="good"' in given["series"] for given in case["input_series"]):
            covered |= {test["alertname"] for test in case["alert_rule_test"] if test["exp_alerts"]}
    assert covered == set(alerts())
    manual = (DOCS / "operating.md").read_text()
    assert [name for name, rule in alerts().items() if not (rule["annotations"]["action"] and name in manual)] == []


@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")
def test_the_dashboard_is_what_its_source_builds():
    source = runpy.run_path(DEPLOY / "grafana" / "dashboard.py")
    assert json.loads(source["OUTPUT"].read_text()) == json.loads(source["build"]())
