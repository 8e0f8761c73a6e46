"""`import` and `export`, which are tested by each other."""

import csv
import gzip
import io
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from click.testing import CliRunner

from tests.support.files import FARM, START, day, expected, save, text
from windstream.cli import commands
from windstream.cli.reading import open_history
from windstream.errors import InputError
from windstream.store import open_store, read_store

CONFIG = '[farm]\nname = "test"\nturbines = "turbines.csv"\n'


@pytest.fixture(autouse=True)
def farm_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path, CONFIG, "config.toml")
    save(tmp_path, "turbine,rated_kw\nWTG01,2050\nWTG02,2050\n", "turbines.csv")


def run(*arguments, **how):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False, **how)


def exported(*flags):
    return run("export", "--output", "-", *flags).stdout


def stored():
    _, *rows = csv.reader(io.StringIO(exported()))
    return {(time, name): tuple(map(float, values[:3])) for time, name, *values in rows}


def test_an_import_says_how_it_read_and_can_be_repeated(tmp_path):
    path = save(tmp_path, text() + "Total,,1,,\n")
    first, again = run("import", path), run("import", path)
    assert "120 readings (120 new or changed)" in first.stdout
    assert "120 readings (0 new or changed)" in again.stdout
    assert "power_kw from 'power_kw' in kW" in first.stderr
    assert "skipped 1 row" in first.stderr
    assert stored() == expected()


def test_an_import_is_all_or_nothing(tmp_path):
    run("import", save(tmp_path, text()))
    later = day(START + timedelta(days=9))
    good, bad = save(tmp_path, text(later), "good.csv"), save(tmp_path, text(later).replace("WTG", "T"), "bad.csv")
    with pytest.raises(InputError, match=r"bad\.csv"):
        run("import", good, bad)
    assert stored() == expected()


def test_an_export_imports_back_unchanged_under_settings_for_local_time(tmp_path):
    def end_in_paris(time):
        return f"{(time + timedelta(minutes=10)).astimezone(ZoneInfo('Europe/Paris')):%Y-%m-%d %H:%M}"

    run("import", save(tmp_path, text(when=end_in_paris)), "--timezone", "Europe/Paris", "--interval-label", "end")
    assert stored() == expected()
    run("export", "--output", "out.csv.gz")
    save(tmp_path, CONFIG + 'timezone = "Europe/Paris"\ninterval_label = "end"\n[store]\npath = "new"', "config.toml")
    run("import", "out.csv.gz")
    assert exported() == gzip.decompress((tmp_path / "out.csv.gz").read_bytes()).decode()


def test_an_export_keeps_what_samples_showed_within_the_slot_but_an_impossible_one_is_dropped(tmp_path):
    def statistics(store):
        with read_store(tmp_path / store) as opened:
            return next(opened.readings.tables(FARM)).statistics

    powers = [1900, 1900, 1800, 1900, 1, 10.1, 33.3, 700, 900, 1000]
    rows = [f"2023-10-28 18:{2 * place:02},WTG01,{power},{5 + place / 3}" for place, power in enumerate(powers)]
    run("import", save(tmp_path, "\n".join(["time,turbine,power_kw,wind_speed", *rows])))
    run("import", save(tmp_path, "time,turbine,power_kw\n2023-10-28 18:20,WTG01,500\n"))
    written, kept = exported(), statistics("state")
    save(tmp_path, CONFIG + '[store]\npath = "new"', "config.toml")

    run("import", save(tmp_path, written))

    assert np.isfinite(kept).sum(axis=1).tolist() == [6, 6, 0]
    np.testing.assert_array_equal(statistics("new"), kept)
    assert "power_kw_latest is impossible" in run("import", save(tmp_path, written.replace("-1499.2", "1e9"))).output
    assert np.isnan(statistics("new")[0, 0])


def test_flags_settle_what_a_file_leaves_open(tmp_path):
    rows = [(time.replace(day=1, month=2), name, "1.200") for time, name, *_ in day(slots=2)]
    flags = "--column power_kw=x --date-order dmy --decimal-mark point --power-unit MW --encoding latin-1"
    run("import", save(tmp_path, text(rows, "time,turbine,x", "%d/%m/%Y %H:%M", ";")), *flags.split())
    assert exported().splitlines()[1].startswith("2023-02-01T18:00:00Z,WTG01,1200,")


def test_weather_is_stored_beside_readings_from_standard_input(tmp_path):
    run("import", "-", "--weather", save(tmp_path, "issued,lead,u,v\n2023-10-28 18:00,1,2,3\n"), input=text())
    with read_store(tmp_path / "state") as store:
        assert [(forecast.u, forecast.v) for forecast in store.known_future.weather()] == [(2, 3)]
    assert stored() == expected()


def test_an_export_keeps_removed_turbines_and_works_while_the_store_is_in_use(tmp_path):
    run("import", save(tmp_path, text()))
    save(tmp_path, "turbine,rated_kw\nWTG02,2050\n", "turbines.csv")
    with open_store(tmp_path / "state"):
        assert stored() == expected()


def test_with_no_configuration_the_files_give_the_turbines_and_a_coarser_step(tmp_path):
    (tmp_path / "config.toml").unlink()
    history = open_history(files=[save(tmp_path, text(day(minutes=15)[::-1]) + "Total,All,1,,\n")], rated_kw=2050)
    assert (history.farm.series, history.farm.step_minutes, history.config.farm.step_minutes) == (FARM.series, 15, 15)
    with pytest.raises(InputError, match="--turbines CSV, --rated-kw KW"):
        open_history(files=[tmp_path / "data.csv"])
