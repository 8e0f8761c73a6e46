import pytest

from tests.support.files import Read, day, expected, save, text
from windstream.domain import Farm, Turbine
from windstream.ingest.files import FileOptions, read_weather, turbines_in_files


@pytest.mark.parametrize(
    "names",
    [
        "wind speed 10 m (m/s),wind speed hub height (m/s)",
        "Wind speed (30 m),Wind speed (100 m)",
        "WS10,WS80",
        "Spd40mN,Spd80mN",
        "windspeed_120m,Nacelle wind speed",
        "测风塔70米风速,轮毂高度风速",
        "Wind speed max,Wind speed avg",
        "wind speed 33 ft,wind speed 328 ft",
        "ERA5 wind speed 100m,wind speed sensor 1",
        "Wind speed (ft/s),Mast wind speed",
    ],
)
def test_the_wind_is_the_hubs_or_else_the_highest(tmp_path, names):
    rows = [(time, name, kw, 2, ws) for time, name, kw, ws, _ in day()]
    assert Read(save(tmp_path, text(rows, f"time,turbine,power_kw,{names}"))).values == expected(signals=2)


@pytest.mark.parametrize("first", ["", "1500"], ids=["empty", "rpm"])
def test_a_column_whose_values_are_no_wind_gives_way(tmp_path, first):
    rows = [(time, name, kw, first, ws) for time, name, kw, ws, _ in day()]
    assert Read(save(tmp_path, text(rows, "time,turbine,power_kw,Speed,Mast wind speed"))).values == expected(signals=2)


@pytest.mark.parametrize(
    "name", ["wind_direction_offset", "Wind dir. error", "Nacelle position", "相对风向", "Wind direction"]
)
def test_a_yaw_error_is_no_direction(tmp_path, name):
    rows = [(*row[:4], at % 11 - 5) for at, row in enumerate(day())]
    assert Read(save(tmp_path, text(rows, f"time,turbine,power_kw,ws,{name}"))).values == expected(signals=2)


def test_a_direction_that_starts_near_north_is_judged_by_all_of_its_rows(tmp_path):
    rows = [(*row[:4], at % 11 - 5 if at < 600 else 120) for at, row in enumerate(day(slots=500))]
    assert list(Read(save(tmp_path, text(rows))).values.values())[-1][2] == 120


def test_a_column_of_available_power_is_no_flag(tmp_path):
    rows = [(*row, 0 if at == 3 else 900) for at, row in enumerate(day())]
    assert Read(save(tmp_path, text(rows, "time,turbine,power_kw,ws,wd,Available"))).values == expected()


@pytest.mark.parametrize(
    "name", ["Power SP", "Power demand", "Leistung Sollwert", "Aux power", "Energy (kWh)", "Power (%)"]
)
def test_set_points_and_the_like_do_not_rival_the_power(tmp_path, name):
    rows = [(time, turbine, 5, kw) for time, turbine, kw, *_ in day()]
    assert Read(save(tmp_path, text(rows, f"time,turbine,{name},Grid power"))).values == expected(signals=1)


@pytest.mark.parametrize(
    ("ids", "form"),
    [(["东岭", "东岭二期"], "{}功率(kW)"), (["1号风机", "2号风机"], "{}有功功率"), (["North", "South"], "{}Power")],
)
def test_an_id_that_is_run_into_a_header_is_found(tmp_path, ids, form):
    rows = [(a[0], a[2], b[2]) for a, b in zip(day()[::2], day()[1::2], strict=True)]
    path = save(tmp_path, text(rows, ",".join(["time", *map(form.format, ids)])))
    read = Read(path, farm=Farm("site", tuple(Turbine(name, 2050) for name in ids)))
    assert read.values == expected([(time, ids[name == "WTG02"], kw) for time, name, kw, *_ in day()])
    assert turbines_in_files([path], FileOptions()) == ids


def test_the_highest_forecast_wind_is_taken(tmp_path):
    path = save(tmp_path, "issued,lead,u10,v10,u100,v100\n2023-05-14T00:00Z,1,1,2,3,4\n")
    assert read_weather([path], FileOptions())[0][3:] == (3, 4)


def test_rows_whose_quality_is_bad_are_skipped(tmp_path):
    rows = [(*row, "Good" if at % 5 else "Bad_CommFailure") for at, row in enumerate(day())]
    read = Read(save(tmp_path, text(rows, "time,turbine,power_kw,ws,wd,Quality")))
    assert read.values == expected([row for row in rows if row[-1] == "Good"])


@pytest.mark.parametrize(
    ("header", "tag"), [("NodeId,Value", "ns=2;s={}.ActivePower"), ("entity_id,state", "sensor.{}_power")]
)
def test_a_column_of_tags_is_known_by_its_cells(tmp_path, header, tag):
    rows = [(time, tag.format(name), kw) for time, name, kw, *_ in day()]
    assert Read(save(tmp_path, text(rows, f"time,{header}"))).values == expected(signals=1)


def test_a_yaw_error_from_0_to_360_is_no_direction_but_a_north_wind_is(tmp_path):
    """The two turbines' vanes differ by 10°, so in the order of the rows a north wind is forever crossing 0."""
    yaw = [(*row[:4], (2, -3, 4, 1, -6)[at // 2 % 5] % 360) for at, row in enumerate(day())]
    read = Read(save(tmp_path, text(yaw, "time,turbine,power_kw,ws,Wind direction")))
    assert (read.values, "as a yaw error does" in read.text) == (expected(signals=2), True)
    north = [(*row[:4], (at // 20 - 8 + at % 2 * 10) % 360) for at, row in enumerate(day())]
    assert Read(save(tmp_path, text(north, "time,turbine,power_kw,ws,Wind direction"))).values == expected(north)
    wide = [(*one[:1], one[2], other[2], one[4]) for one, other in zip(yaw[::2], yaw[1::2], strict=True)]
    assert Read(save(tmp_path, text(wide, "time,WTG01 P,WTG02 P,WTG01 wd"))).values == expected(signals=1)
