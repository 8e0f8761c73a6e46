from datetime import timedelta

import pytest

from tests.support.files import HEADER, START, Read, day, expected, save, text
from windstream.errors import InputError

KEY = ("2023-10-28T18:00:00Z", "WTG01")


def with_first_row(folder, cells, header=HEADER):
    return Read(save(folder, text(day()[1:], header) + f"{KEY[0]},WTG01,{cells}\n"))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("0,0,0", (0, 0, 0)),
        ("-12.5,1,10", (-12.5, 1, 10)),
        ("2110,24,-90", (2110, 24, 270)),
        *((f"{cell},7,90", (None, 7, 90)) for cell in ("", "NaN", "null", "n/a", "#DIV/0!", "-9999", "99999")),
        ("800,-9999,90", (800, None, 90)),
        ("800,250,north", (800,)),
        ("800", (800,)),
    ],
)
def test_zero_calm_and_storm_are_kept_and_only_what_is_missing_or_impossible_is_left_out(tmp_path, cells, values):
    read = with_first_row(tmp_path, cells)
    assert (read.values[KEY], read.skipped) == (values, {})


def test_stops_and_limits_are_read(tmp_path):
    assert with_first_row(tmp_path, "0,9,90,FALSE,0.5", f"{HEADER},Available,Power limit (MW)").values[KEY][3:] == (
        0,
        500,
    )


@pytest.mark.parametrize(
    ("row", "why"),
    [
        (f"{KEY[0]},WTG01,inf", "the power is infinite ('inf'"),
        (f"{KEY[0]},WTG01,high", "the power is not a number ('high'"),
        (f"{KEY[0]},WTG01,5000", "the power is impossible for the turbine ('5000'"),
        (f"{KEY[0]},WTG03,800", "the turbine is not in the farm ('WTG03'"),
        (f"{KEY[0]},WTG01,8,5,7,5,90", "it has too many cells"),
        ("1970-01-01T00:00:00Z,WTG01,800", "the time is before 1990"),
        ("2099-01-01T00:00:00Z,WTG01,800", "the time is in the future"),
        ("Total,,123456", "it has no time that can be read ('Total'"),
    ],
)
def test_a_bad_row_is_skipped_and_reported_with_its_line(tmp_path, row, why):
    read = Read(save(tmp_path, f"{text()}{row}\n"))
    assert read.values == expected()
    assert f"skipped 1 row: {why}" in read.text
    assert "on line 122" in read.text


def test_a_later_row_replaces_but_a_missing_value_does_not(tmp_path):
    assert Read(save(tmp_path, f"{text()}{KEY[0]},WTG01,5,,\n")).values[KEY] == (5, *expected()[KEY][1:])


def test_unknown_turbines_do_not_grow_the_report(tmp_path):
    read = Read(save(tmp_path, text(day() + [(START, f"X{number}", 1, 1, 1) for number in range(3000)])))
    assert read.skipped == {"the turbine is not in the farm": 3000}
    assert len(read.text) < 1000


def test_a_file_of_another_farm_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"not in the farm \('T01'.*\n.*ids such as 'WTG01', 'WTG02'"):
        Read(save(tmp_path, text().replace("WTG", "T")))


def test_times_a_little_off_the_grid_count_for_the_nearest_slot(tmp_path):
    rows = [(time + timedelta(seconds=at % 9 - 4), *rest) for at, (time, *rest) in enumerate(day())]
    assert Read(save(tmp_path, text(rows))).values == expected()
