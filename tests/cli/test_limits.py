"""`limits`, from the command to the forecasts, the HTTP API and a backtest."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import windstream
from tests.support.brokers import Mosquitto, wait_for
from tests.support.daemon import Site, get, metrics
from tests.support.manual import blocks, follow, section
from windstream.cli import commands
from windstream.domain import Farm, Observations, Turbine
from windstream.errors import InputError
from windstream.store import Mark, open_store

FARM = Farm("test", (Turbine("T1", 2000), Turbine("T2", 2000), Turbine("=T3", 2000)))
NOON = FARM.slot_at(1_780_308_000)
"""On Monday 1 June 2026, in Paris."""
SETTINGS = {
    "clock": "data",
    "timezone": "Europe/Paris",
    "turbines": [{"turbine": name, "rated_kw": 2000} for name in FARM.index],
}


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Site(tmp_path, Mosquitto(tmp_path), farm=SETTINGS)


def run(line):
    return CliRunner().invoke(commands, line.split(), catch_exceptions=False)


def at_noon(site):
    with open_store(site.store) as store:
        store.set_mark(Mark.CLOSED, FARM.start_of(NOON))


def test_the_manuals_example_works_and_its_file_holds_the_same_limits(site, tmp_path):
    at_noon(site)
    manual = section("forecasts.md", "Maintenance and curtailment")
    follow(manual)
    (tmp_path / "limits.csv").write_text(*blocks(manual, "csv"))
    readings = pd.DataFrame({"time": pd.date_range("2026-06-01 21:00", periods=3, freq="10min")})
    readings = readings.merge(pd.DataFrame({"turbine": list(FARM.index), "power_kw": 1500}), how="cross")
    forecasts = windstream.Stepper(settings=site.path).step(readings, limits="limits.csv")
    assert forecasts.query("lead_minutes == 120").groupby("series")["power_kw"].max().lt(901).to_dict() == {
        "T1": False,
        "T2": True,
        "=T3": False,
        "farm": False,
    }


def test_limits_bear_on_the_next_tick_through_restarts_and_a_backtest_of_their_export_is_the_same(site, tmp_path):
    first = NOON - 52_560  # A year earlier, since readings cannot lie ahead: Sunday 1 June 2025.
    wind = Observations.empty(first, 30, FARM)
    wind.values[..., 0] = 1500 + np.random.default_rng(0).uniform(-50, 50, (30, 3))
    wind.values[12:18, 1, 0], wind.values[20:23, 2, 0] = 900, 0
    run("limits add T2 --limit-kw 900 --hours 14:00-15:00 --days Sat,Sun")
    with site.broker:
        with site.daemon() as daemon:
            site.play(daemon, wind.between(first, first + 9))
            stop = run("limits add =T3 T1 --limit-kw 0 --from 2025-06-01T15:20 --to 2025-06-01T15:50").stdout
            site.play(daemon, wind.between(first + 10, first + 13))
            listed, own = (json.loads(get(daemon.url, f"/api/v1/limits{path}")[1])["limits"] for path in ("", "/T1"))
            assert get(daemon.url, "/api/v1/limits", "POST")[0] == 405
            assert own[0]["id"] in stop
            assert own[0]["id"] in get(daemon.url, "/")[1]
        run(f"limits withdraw {own[0]['id']}")
        with site.daemon() as daemon:
            site.play(daemon, wind.between(first + 14, first + 29))
            wait_for(lambda: daemon.status().ticks.ticks == 16)
            found = metrics(daemon.url)

    assert [(each["series"], each["in_force"], each["start"]) for each in listed] == [
        ("T2", True, "2025-06-01T12:00:00Z"),
        ("=T3", False, "2025-06-01T13:20:00Z"),
        ("T1", False, "2025-06-01T13:20:00Z"),
    ]
    issued = site.issued()
    is_stopped = [issued[slot][0, first + 20 - slot - 1, 0] == 0 for slot in range(first + 8, first + 16)]
    assert is_stopped == [False] * 2 + [True] * 4 + [False] * 2
    assert issued[first + 5][1, 5:7, 0] == pytest.approx([1500, 900], abs=80)
    lost_kwh = [found["lost_energy_joules_total", *labels] / 3.6e6 for labels in (("limit", "T2"), ("stop", "farm"))]
    assert lost_kwh == pytest.approx([4 * 600 / 6, 3 * 1500 / 6], rel=0.08)

    run("export --output readings.csv")
    run("export --limits --output limits.csv")
    run("backtest readings.csv --limits limits.csv --all-leads --output backtest.csv --report report.html")
    live = run("export --forecasts --all-leads --output -").stdout.splitlines()
    assert [",".join(line.split(",")[:7]) for line in live] == (tmp_path / "backtest.csv").read_text().splitlines()
    assert "\n'=T3," in (tmp_path / "limits.csv").read_text()
    assert "Lost to limits<td>0.6\N{NO-BREAK SPACE}MWh" in (tmp_path / "report.html").read_text()
    result = windstream.backtest("readings.csv", settings=site.path, limits=pd.read_csv("limits.csv"), all_leads=True)
    np.testing.assert_allclose(result.forecasts["power_kw"], pd.read_csv("backtest.csv")["power_kw"], atol=0.01)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--limit-kw nan", "0 for a stop"),
        ("--limit-kw 0 --from 2026-10-25T02:30", "twice"),
        ("--limit-kw 0 --hours night", "22:00-06:00"),
    ],
)
def test_unclear_flags_are_refused(site, flags, words):
    assert words in run(f"limits add T1 {flags}").stderr
    assert not site.store.exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("add T11 --limit-kw 0", "Did you mean 'T1'"),
        ("add T1 --limit-kw 0 --from 2026-05-01 --to 2026-05-02", "never hold"),
        ("add T1 --limit-kw 0 --to 2026-06-03 --days Sun", "never hold"),
        ("withdraw 12345678", "limits list"),
    ],
)
def test_what_could_have_no_effect_is_refused(site, line, words):
    at_noon(site)
    with pytest.raises(InputError, match=words):
        run(f"limits {line}")
    assert run("limits list").stdout == "No limit is in force or to come.\n"
