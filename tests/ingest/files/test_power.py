from dataclasses import replace
from itertools import accumulate

import pytest

from tests.support.files import FARM, HEADER, Read, day, expected, save, text
from windstream.config.farm import FarmSettings
from windstream.domain import Farm, Turbine
from windstream.errors import InputError
from windstream.ingest.files.turbine_lists import read_turbine_list


def saved(folder, name, scale, rows=None, file="data.csv"):
    rows = [(time, turbine, kw * scale) for time, turbine, kw, *_ in rows or day()]
    return save(folder, text(rows, f"time,turbine,{name}"), file)


@pytest.mark.parametrize(
    ("name", "unit", "scale"),
    [
        ("Power (p.u.)", "share", 1 / 2050),
        ("Power [%]", "%", 100 / 2050),
        ("Ertrag (Wh)", "Wh", 1000 / 6),
        ("energy_kwh", "kWh", 1 / 6),
        ("发电量(MWh)", "MWh", 1 / 6000),
    ],
)
def test_a_unit_comes_from_a_header_a_flag_or_a_setting(tmp_path, name, unit, scale):
    assert Read(saved(tmp_path, name, scale)).values == expected(signals=1)
    assert Read(saved(tmp_path, "power_kw", scale), power_unit=unit).values == expected(signals=1)
    assert Read(saved(tmp_path, "power", scale), settings=FarmSettings(power_unit=unit)).values == expected(signals=1)


def test_a_header_wins_over_the_settings_and_an_export_ignores_them(tmp_path):
    settings = FarmSettings(power_unit="MWh", power_counter=True)
    assert Read(save(tmp_path, text()), settings=settings).values == expected()
    export = text([(*row, "", "", "") for row in day()], f"{HEADER},available,power_limit_kw,end")
    assert Read(save(tmp_path, export), settings=FarmSettings(power_reversed=True)).values == expected()


def test_a_turbine_may_have_a_unit_of_its_own(tmp_path):
    rows = [(time, name, -kw / 1000 if name == "WTG02" else kw) for time, name, kw, *_ in day()]
    settings = FarmSettings(per_turbine={"WTG02": {"power_unit": "MW", "power_reversed": True}})
    assert Read(saved(tmp_path, "power", 1, rows), settings=settings).values == expected(signals=1)


@pytest.mark.parametrize("slots", [2, 30])
def test_an_energy_is_that_of_its_own_row_and_not_of_a_slot(tmp_path, slots):
    rows = [(time, name, 600) for time, name, *_ in day(slots=slots, minutes=15)]
    path = saved(tmp_path, "energy_kwh", 1 / 4, rows)
    assert set(Read(path, farm=replace(FARM, step_minutes=30)).values.values()) == {(600,)}
    with pytest.raises(InputError, match="every 15 minutes"):
        Read(path)
    assert set(Read(path, settings=FarmSettings(reading_minutes=15)).values.values()) == {(600,)}


def test_energy_in_rows_of_two_lengths_is_refused(tmp_path):
    rows = day(slots=40, minutes=5) + day(day()[60][0], slots=30)
    with pytest.raises(InputError, match="5 and 10 minutes apart"):
        Read(saved(tmp_path, "energy_kwh", 1 / 12, rows))


def test_a_sheet_of_energy_beside_one_of_power_is_passed_over(tmp_path):
    save(tmp_path, text(), "all/power.csv")
    saved(tmp_path, "Energy (kWh)", 0.1, file="all/summary.csv")
    read = Read(tmp_path / "all")
    assert read.values == expected()
    assert "has energy or shares but no power" in read.text


@pytest.mark.parametrize("is_daily", [False, True])
def test_a_counter_gives_power_in_any_order_and_across_files(tmp_path, is_daily):
    rows = day()[::2]
    counts = list(accumulate(kw / 6 for _, _, kw, *_ in rows))
    counts = [count - counts[35] * (is_daily and at > 35) + 5e5 * (not is_daily) for at, count in enumerate(counts)]
    counted = [(time, name, count) for (time, name, *_), count in zip(rows, counts, strict=True)]
    paths = [
        saved(tmp_path, "Energy counter (kWh)", 1, part[::-1], f"{len(part)}.csv")
        for part in (counted[:20], counted[20:])
    ]
    assert Read(*paths, power_counter=True).values == expected(rows[1:], signals=1)


def test_declared_markers_are_missing_in_every_signal(tmp_path):
    rows = [(*day()[0][:2], 77, 77, 90), (*day()[1][:2], "defekt", 8, 90), *day()[2:]]
    read = Read(save(tmp_path, text(rows)), missing_values=(77.0,), settings=FarmSettings(missing_values=["Defekt"]))
    assert (list(read.values.values())[:2], read.skipped) == ([(None, None, 90), (None, 8, 90)], {})


@pytest.mark.parametrize(
    ("title", "name", "cell"),
    [
        ("Unit: kWh\n", "power", lambda kw: kw / 6),
        ("", "power,unit", lambda kw: f"{kw / 6},kWh"),
        ("", "功率(万kW)", lambda kw: kw / 1e4),
        ("", "Grid export (MW)", lambda kw: kw / 1000),
    ],
)
def test_the_unit_is_taken_from_wherever_the_file_states_it(tmp_path, title, name, cell):
    rows = [(time, turbine, cell(kw)) for time, turbine, kw, *_ in day()]
    assert Read(save(tmp_path, title + text(rows, f"time,turbine,{name}"))).values == expected(signals=1)


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("power (10kW)", 10),
        ("Power [0.1 kW]", 0.1),
        ("Leistung in 100 W", 0.1),
        ("P_10kW", 10),
        ("power (x1000 kW)", 1000),
        ("power (10³ kW)", 1000),
        ("Power ('000 kW)", 1000),
        ("功率/万千瓦", 1e4),
        ("Power (2000kW)", 1),
        ("Power E100 kW", 1),
    ],
)
def test_a_multiple_of_a_unit_is_read_as_that(tmp_path, name, factor):
    rows = [(time, turbine, round(kw / factor, 7), round(10 * ws, 1)) for time, turbine, kw, ws, _ in day()]
    long = text(rows, f"time,turbine,{name},Wind speed (0.1 m/s)")
    assert Read(save(tmp_path, long)).values == expected(signals=2)
    tags = text([(time, f"{turbine}.{name}", value) for time, turbine, value, _ in rows], "time,tag,value")
    assert Read(save(tmp_path, tags)).values == expected(signals=1)


def test_the_rating_in_a_columns_name_is_no_multiple(tmp_path):
    farm = Farm("small", (Turbine("WTG01", 100), Turbine("WTG02", 100)))
    rows = [(time, turbine, round(kw / 20)) for time, turbine, kw, *_ in day()]
    assert Read(save(tmp_path, text(rows, "time,turbine,Power (100 kW)")), farm=farm).values == expected(rows)


@pytest.mark.parametrize(("above", "name"), [("", "power (kW x10)"), ("", "power (kW/10)"), ("Unit: 10 kW\n", "power")])
def test_a_factor_that_cannot_be_applied_is_refused(tmp_path, above, name):
    path = save(tmp_path, above + text([row[:3] for row in day()], f"time,turbine,{name}"))
    with pytest.raises(InputError, match="no unit of power"):
        Read(path, columns={"power_kw": name})


def test_a_multiple_counts_in_a_table_with_a_row_a_day_and_in_a_turbine_list(tmp_path):
    hours = ",".join(f"{hour:02}:00" for hour in range(24))
    path = save(tmp_path, f"功率(万kW)\ndate,turbine,{hours}\n2023-05-14,WTG01{',0.12' * 24}\n")
    assert set(Read(path, farm=Farm("test", FARM.turbines, 60)).values.values()) == {(1200,)}
    [listed] = read_turbine_list(save(tmp_path, "turbine,装机容量(万kW)\nEast,4.950\n"))
    assert listed.rated_kw == 49_500
