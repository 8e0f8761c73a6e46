"""`export`: what a consumer heard, and any part of it."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from tests.support.brokers import Mosquitto, wait_for
from tests.support.daemon import Site, payloads
from tests.support.manual import follow, section
from tests.support.sample import sample_observations
from windstream.cli import commands
from windstream.domain import Farm, Forecasts, Limit, ReadingTable, Turbine, Weather, iso_time
from windstream.errors import InputError
from windstream.ingest.files import FileOptions, read_weather
from windstream.store import ForecastLayout, open_store, readings

FARM = Farm("test", tuple(Turbine(name, 2000) for name in ("=A1", "a,b", *"CDEFGHIJ")))
SLOT = FARM.slot_at(1_698_530_400)
"""Midnight in Paris before the clocks go back, on 29 October 2023."""
SLOTS = 36


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(readings, "_PAGE_ROWS", 10)
    turbines = ", ".join(f'{{turbine = "{name}", rated_kw = 2000}}' for name in FARM.index)
    (tmp_path / "config.toml").write_text(f'[farm]\ntimezone = "Europe/Paris"\nturbines = [{turbines}]')
    random = np.random.default_rng(0)
    later, turbine = np.divmod(np.flatnonzero(random.random(SLOTS * 10) < 0.8), 10)
    powers = [random.uniform(0, 2000, (SLOTS, 11, *shape)) for shape in ((4,), (4, 3), (4,))]
    with open_store(tmp_path / "state") as store:
        store.readings.save_table(FARM, ReadingTable(SLOT + later, turbine, random.random((len(later), 5))))
        ticks = Forecasts(SLOT - 1, *powers, *np.zeros((2, SLOTS, 11), int), np.zeros((SLOTS, 2)))
        store.forecasts.save(ForecastLayout(FARM, 4, 30), ticks)


def run(*flags):
    return CliRunner().invoke(commands, ["export", "--output", "-", *map(str, flags)], catch_exceptions=False)


def exported(*flags):
    return list(csv.DictReader(io.StringIO(run(*flags).stdout)))


def test_every_field_that_a_consumer_heard_is_exported_to_the_last_digit(tmp_path):
    history = sample_observations()
    with Mosquitto(tmp_path) as broker:
        site = Site(tmp_path / "site", broker, forecast={"wind_speed": True}, farm={"grace_seconds": 700})
        with site.daemon() as daemon, site.listener("+") as listener:
            for slot in range(history.first_slot + 216, history.first_slot + 222):
                site.play(daemon, history.between(slot, slot))
            wait_for(lambda: len(payloads(listener)) == 6 * 5)
    site.configure(forecast={"wind_speed": False, "ramp_share": 0.5}, farm={"grace_seconds": 1})
    heard = [message | lead for message in payloads(listener) for lead in message["path"]]
    rows = exported("--config", site.path, "--forecasts", "--all-leads")
    assert ",".join(rows[0]).startswith("issued,series,lead_minutes,power_kw,p10_kw,p50_kw,p90_kw,start,end,quality,")
    assert "wind_speed" in heard[0]
    for row, fields in zip(rows, heard, strict=True):
        fields["reasons"] = " ".join(fields["reasons"])
        wanted = {name: value for name, value in fields.items() if name not in ("schema", "path") and value != ""}
        assert {name: type(wanted[name])(cell) for name, cell in row.items() if cell} == wanted


@pytest.mark.usefixtures("stored")
@pytest.mark.parametrize(("flags", "time", "name"), [((), "time", "turbine"), (("--forecasts",), "issued", "series")])
def test_a_part_is_the_rows_of_the_whole_that_lie_in_it(flags, time, name):
    whole, random = exported(*flags), np.random.default_rng(1)
    for count in (1, 2, 2, 5):
        start, end = map(iso_time, FARM.start_of(SLOT) + np.sort(random.choice(2 * SLOTS, 2, replace=False)) * 300.0)
        chosen = random.choice(list(FARM.index), count, replace=False)
        part = exported(*flags, "--from", start, "--to", end, *(f"--series={each}" for each in chosen))
        assert part == [row for row in whole if start <= row[time] < end and row[name].lstrip("'") in chosen]
    assert {row[name] for row in exported(*flags, "--series", "=A1,C", "--series", "a,b")} == {"'=A1", "a,b", "C"}


@pytest.mark.usefixtures("stored")
def test_one_local_time_gives_the_forecast_that_stood_then():
    [row] = exported("--forecasts", "--series", "farm", "--from", "2023-10-29 01:04", "--to", "2023-10-29 01:04")
    assert (row["issued"], row["lead_minutes"]) == ("2023-10-28T23:00:00Z", "30")
    assert (row["expires"], row["ramp_kw"]) == ("", ""), "what the store did not keep is not made up"


@pytest.mark.usefixtures("stored")
def test_the_manuals_example_gives_one_tick_and_what_led_to_it(tmp_path):
    slot = FARM.slot_at(1_698_148_800) - 1
    with open_store(tmp_path / "state") as store:
        [(layout, ticks)] = store.forecasts.blocks()
        store.forecasts.save(layout, replace(ticks, first_slot=slot - 9))
        store.readings.save_table(FARM, ReadingTable(slot + np.arange(-20, 20), np.zeros(40, int), np.ones((40, 5))))
        store.announce(
            FARM, [Limit("C", FARM.end_of(slot + later), FARM.end_of(slot + later + 2), 0, 0) for later in (-2, 3, 12)]
        )
    follow(section("files.md", "Export"))
    said, measured, limits = (
        (tmp_path / f"{name}.csv").read_text().splitlines()[1:] for name in ("said", "measured", "limits")
    )
    assert [line.split(",")[:3] for line in said] == [["2023-10-24T12:00:00Z", "farm", f"{lead}0"] for lead in "1234"]
    assert (len(measured), len(limits)) == (12, 1)


@pytest.mark.usefixtures("stored")
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--from 2023-10-29T02:30", "write 2023-10-29T02:30+02:00 or 2023-10-29T02:30+01:00"),
        ("--to 2023-03-26T02:30", "skip"),
        ("--from 01/02/2023", "write it as"),
        ("--from 2023-10-30 --to 2023-10-29", "swap them"),
    ],
)
def test_an_unclear_period_is_refused(flags, words):
    result = run(*flags.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


@pytest.mark.usefixtures("stored")
def test_an_unknown_series_is_refused():
    with pytest.raises(InputError, match="Did you mean 'farm'"):
        run("--forecasts", "--series", "farn")


def test_weather_reads_back_the_same_and_can_be_chosen_by_time_of_issue_and_site(stored, tmp_path):
    assert run("--weather").stdout == "issued,valid,site,wind_speed,wind_direction\n"
    winds = np.random.default_rng(0).normal(0, 7, (200, 2)).round(6).tolist()
    winds[:3] = [[0, 0], [0, -5], [0.000001, -5]]
    start = FARM.start_of(SLOT)
    weather = [
        Weather(("=farm", "a,b")[day % 2], start + 86_400 * day, start + 86_400 * day + 3600, *wind)
        for day, wind in enumerate(winds)
    ]
    with open_store(tmp_path / "state") as store:
        store.known_future.save_weather(weather)
    (tmp_path / "weather.csv").write_text(run("--weather").stdout)
    assert read_weather([tmp_path / "weather.csv"], FileOptions(timezone="Europe/Paris")) == weather
    chosen = exported("--weather", "--series", "a,b", "--from", iso_time(weather[1].issued), "--to", "2023-11-02T23:00")
    assert [row["issued"] for row in chosen] == [iso_time(forecast.issued) for forecast in weather[1:5:2]]
