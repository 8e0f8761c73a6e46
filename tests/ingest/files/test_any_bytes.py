"""Whatever a file holds, it gives checked readings or a refusal, and never a crash."""

import gzip
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.ingest.files.test_formats import SAVED
from tests.support.files import FARM, NOW, day, save, text
from windstream.errors import InputError
from windstream.ingest.checks import EARLIEST_TIME, is_possible_power
from windstream.ingest.files import FileOptions, ReadingFiles, read_weather, turbines_in_files

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NAMES = (
    "time date Day Hour Minute Year Month end turbine id power Power(MW) WTG01 ws wd available limit issued lead u v"
)
CELLS = (
    "2023-10-29T01:00Z|2023-10-29 02:30|2023-03-26 02:30|01/02/2020|13/2/20 1:00 PM|9999-12-31 24:00|0001-01-01|"
    '12:00|45000.5|1698541200|2023102818|WTG01|WTG02|0|1|800|1.234|"1,5"|-9999|1e308|-1e308|inf|nan|true|kW|"|#|é|\0| |'
)
tables = st.integers(2, 6).flatmap(
    lambda width: st.tuples(
        st.sampled_from(["", "time,turbine,power_kw,", "date,time,WTG02,", "issued,lead,u,v,"]),
        st.lists(st.sampled_from(NAMES.split()), min_size=width, max_size=width),
        st.lists(st.lists(st.sampled_from(CELLS.split("|")), min_size=width, max_size=width + 4), max_size=8),
    )
)
options = st.builds(
    FileOptions,
    timezone=st.sampled_from([None, "Europe/Paris"]),
    interval_label=st.sampled_from(["start", "end"]),
    readings=st.sampled_from(["averages", "samples"]),
    **dict.fromkeys(
        ["date_order", "decimal_mark", "power_unit", "encoding", "interval_minutes", "first_day"], st.none()
    ),
    columns=st.just({}),
)


def check(path, options):
    with suppress(InputError):
        for table in ReadingFiles([path], FARM, options, NOW).tables():
            power_kw = table.values[:, 0]
            assert (np.isnan(power_kw) | is_possible_power(power_kw, 2050)).all()
            assert not np.isinf(table.values).any()
            assert ((table.slot >= FARM.slot_at(EARLIEST_TIME) - 1) & (table.slot <= FARM.slot_at(NOW) + 1)).all()
    with suppress(InputError):
        assert "farm" not in turbines_in_files([path], options)
    with suppress(InputError):
        assert all(np.isfinite(forecast[1:]).all() for forecast in read_weather([path], options))


@given(st.sampled_from([b"", b"\xff\xfe", b"\x1f\x8b", b"PK\3\4", b"PAR1", b"BZh", b"\xfd7zXZ"]), st.binary())
def test_any_bytes(tmp_path, magic, content):
    check(save(tmp_path, magic + content), FileOptions())


@given(tables, options)
def test_any_table_of_likely_cells(tmp_path, table, options):
    start, names, rows = table
    check(save(tmp_path, start + "\n".join(map(",".join, [names, *rows]))), options)


@given(st.lists(st.tuples(st.integers(0, 23), st.integers(0, 4), st.sampled_from(CELLS.split("|")))), options)
def test_a_good_table_with_any_cells_spoiled(tmp_path, spoils, options):
    rows = [line.split(",") for line in text(day(slots=12, minutes=5), when="%d/%m/%Y %H:%M").splitlines()]
    for row, column, cell in spoils:
        rows[row + 1][column] = cell
    check(save(tmp_path, gzip.compress("\n".join(map(",".join, rows)).encode())), options)


@given(st.sampled_from(["xlsx", "parquet", "zip", "xz", "utf-16"]), st.integers(0, 10_000), st.binary(max_size=4))
def test_a_good_file_with_any_bytes_spoiled(tmp_path, form, at, damage):
    content = bytearray(SAVED[form])
    at %= len(content)
    content[at : at + len(damage)] = damage
    check(save(tmp_path, bytes(content)), FileOptions())
