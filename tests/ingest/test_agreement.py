"""The same readings give the same stored values and statistics by `import`, by `replay` and over MQTT."""

import random
from datetime import datetime
from itertools import product
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from click.testing import CliRunner

from tests.support.brokers import Mosquitto, wait_for
from tests.support.daemon import Site
from tests.support.payloads import farm_of
from tests.support.stream import FAR_FUTURE, open_stream
from windstream.cli import commands
from windstream.config import parse_config
from windstream.domain import SIGNALS, ReadingTable, gather, iso_time
from windstream.ingest.files import FileOptions, ReadingFiles, averaging
from windstream.service.mqtt.replaying import telemetry_payload
from windstream.store import open_store, read_store

CHANGES = {"Europe/Berlin": (1_743_296_400, 1_761_440_400), "America/Chicago": (1_741_507_200, 1_762_066_800)}
"""When the clocks went forward, and back, in 2025."""
PER_KW = {"W": 1000, "kW": 1, "MW": 0.001, "share": 1 / 2000, "%": 1 / 20}
PER_KWH = {"Wh": 1000, "kWh": 1, "MWh": 0.001}


class Case(NamedTuple):
    settings: dict
    rows: list
    """Turbine, local time, power as the meter gives it, wind speed and direction."""
    energy_kwh: float | None
    """What T1 truly gave, if every reading tells its share."""


def draw(seed):
    rng = random.Random(seed)
    minutes, step = rng.choice([2, 5, 10, 15, 20, 30, 60]), rng.choice([5, 10, 15, 30, 60])
    unit, zone = rng.choice([*PER_KW, *PER_KWH]), rng.choice(list(CHANGES))
    is_counter, sign, is_end = unit in PER_KWH and rng.random() < 0.5, rng.choice([1, 1, -1]), rng.random() < 0.5
    settings = {"step_minutes": step, "power_unit": unit, "power_counter": is_counter, "power_reversed": sign < 0}
    settings |= {"timezone": zone, "interval_label": "end" if is_end else "start", "reading_minutes": minutes}
    has_markers, first = rng.random() < 0.5, rng.choice(CHANGES[zone]) - 3 * 3600
    rows, counts, energy_kwh = [], dict.fromkeys(("T1", "T2"), 123_456.0), 0
    for at in range(6 * 60 // minutes):
        local = datetime.fromtimestamp(first + 60 * minutes * (at + is_end), ZoneInfo(zone))
        for turbine in counts:
            power_kw = 6 * rng.randrange(330)
            energy_kwh += power_kw * minutes / 60 * (turbine == "T1")
            counts[turbine] += power_kw * minutes / 60
            amount = counts[turbine] if is_counter else power_kw * minutes / 60
            value = round(sign * (power_kw * PER_KW[unit] if unit in PER_KW else amount * PER_KWH[unit]), 9)
            if has_markers and rng.random() < 0.1:
                value = rng.choice([-9999, 65535, None])
            rows.append(
                (turbine, f"{local:%Y-%m-%d %H:%M}", value, rng.randrange(200) / 10, rng.randrange(290, 430) % 360)
            )
    return Case(settings, rows, None if has_markers or is_counter else energy_kwh)


def write(case, path):
    lines = [",".join("" if cell is None else str(cell) for cell in row) for row in case.rows]
    path.write_text("\n".join(["turbine,time,power,wind_speed,wind_direction", *lines, ""]))
    return path


def payload_of(row):
    return dict(zip(("time", *SIGNALS), row[1:], strict=False))


def stored(store, farm):
    tables = list(store.readings.tables(farm))
    table = ReadingTable.join(tables)
    return np.column_stack([table.slot, table.turbine, table.values, table.statistics_or_missing])


def draw_samples(seed):
    """At any times, with gaps, and with values that are missing."""
    rng = random.Random(seed)
    settings = {"step_minutes": rng.choice([5, 10, 30]), "readings": "samples", "interval_label": "start"}
    rows = []
    for turbine in ("T1", "T2"):
        time = 1_743_296_400 + rng.choice([0, 7])
        for _ in range(60):
            power_kw, wind_speed = (rng.randrange(most) if rng.random() < 0.9 else None for most in (2000, 20))
            rows.append((turbine, iso_time(time), power_kw, wind_speed, rng.randrange(290, 430) % 360))
            time += rng.choices([60, rng.randrange(1, 200), rng.randrange(200, 2000)], [10, 5, 1])[0]
    return Case(settings, sorted(rows, key=lambda row: row[1]), None)


@pytest.mark.parametrize(("drawn", "seed"), [*product([draw], range(24)), *product([draw_samples], range(6))])
def test_a_file_a_replay_and_a_stream_store_the_same(tmp_path, monkeypatch, drawn, seed):
    monkeypatch.setattr(averaging, "_PAGE_ROWS", 50)
    case = drawn(seed)
    farm = farm_of("T1", "T2", step_minutes=case.settings["step_minutes"])
    options = FileOptions.of(parse_config({"farm": case.settings}).farm)
    tables = list(ReadingFiles([write(case, tmp_path / "history.csv")], farm, options, FAR_FUTURE).tables())
    with open_store(tmp_path / "import") as store:
        store.import_history(farm, tables)
        imported = stored(store, farm)
    assert np.isfinite(imported[:, -1]).any() == (case.settings.get("reading_minutes", 0) < farm.step_minutes)
    if case.energy_kwh:
        assert imported[::2, 2].sum() * farm.step_minutes / 60 == pytest.approx(case.energy_kwh)

    # Every other stream is left to find the length of its averages.
    settings = case.settings | ({"reading_minutes": None} if seed % 2 else {})
    with open_stream(tmp_path / "stream", farm=farm, **settings) as stream:
        for row in case.rows:
            stream.send(f"windstream/farm/telemetry/{row[0]}", payload_of(row))
        if drawn is draw_samples:
            stream.telemetry("T1", farm.end_of(int(imported[-1, 0])), None)  # It closes the last slot.
        np.testing.assert_allclose(stored(stream.store, farm), imported, rtol=0, atol=2e-6)

    with open_stream(tmp_path / "replay", farm=farm, **settings) as stream:
        for block in gather(tables, farm):
            for slot, values in enumerate(block.values, block.first_slot):
                stamp = iso_time(farm.start_of(slot + (settings["interval_label"] == "end")))
                for place, turbine in enumerate(farm.index):
                    statistics = None if block.statistics is None else block.statistics[slot - block.first_slot, place]
                    if np.isfinite(values[place]).any():
                        payload = telemetry_payload(stamp, farm.step_minutes, values[place], statistics)
                        stream.send(f"windstream/farm/telemetry/{turbine}", payload)
        np.testing.assert_allclose(stored(stream.store, farm), imported, rtol=0, atol=1e-3)


def test_they_store_the_same_through_the_commands_and_a_real_broker(tmp_path):
    wanted = {"reading_minutes": 15, "step_minutes": 10, "power_counter": True}
    case = next(case for case in map(draw, range(10_000)) if wanted.items() <= case.settings.items())
    path, found = write(case, tmp_path / "history.csv"), {}
    turbines = [{"turbine": name, "rated_kw": 2000} for name in ("T1", "T2")]

    def run(command, site):
        result = CliRunner().invoke(commands, [command, str(path), "--config", str(site.path)])
        assert result.exit_code == 0, result.output

    with Mosquitto(tmp_path) as broker:
        for way in ("import", "replay", "stream"):
            site = Site(tmp_path / way, broker, farm=case.settings | {"name": way, "turbines": turbines})
            if way == "import":
                run(way, site)
            else:
                with site.daemon() as daemon:
                    if way == "replay":
                        run(way, site)
                    else:
                        site.publish([(site.topic("telemetry", row[0]), payload_of(row)) for row in case.rows])
                    wait_for(lambda: daemon.status().intake.closed_slot == found["import"][-1, 0])
            with read_store(site.store) as store:
                found[way] = stored(store, site.farm)
    np.testing.assert_allclose(found["stream"], found["import"], rtol=0, atol=2e-6)
    np.testing.assert_allclose(found["replay"], found["import"], rtol=0, atol=1e-3)
