import math
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from windstream.ingest.checks import RejectedError
from windstream.ingest.times import parse_time

TIME = datetime(2020, 3, 21, 13, 50, tzinfo=UTC).timestamp()
PARIS = ZoneInfo("Europe/Paris")


@pytest.mark.parametrize(
    "value",
    [
        *("2020-03-21T13:50:00Z", "2020-03-21 19:20+0530", "2020-03-21 13:50:00.000 UTC", "20200321T135000Z"),
        *("21/03/2020 13:50", "3/21/20 1:50 PM", "21.03.2020 13.50", "2020/3/21 13:50", "21-Mar-20 14:50 CET"),
        *("Sat, 21 Mar 2020 13:50:00 GMT", "21. März 2020 13:50 Uhr", "21 mars 2020 à 13h50", "13:50 21/03/2020"),
        *("21 de marzo de 2020 13:50", "2020年3月21日 下午1:50", "March 21st, 2020 1:50 p.m."),
        *(TIME, int(TIME) * 10**3, int(TIME) * 10**6, str(int(TIME) * 10**9)),
    ],
)
def test_a_time_is_read_however_it_is_spelled(value):
    assert parse_time(value) == TIME


def test_a_format_settles_what_the_value_cannot():
    with pytest.raises(RejectedError, match="day first or month first"):
        parse_time("01/02/2020 00:00")
    assert parse_time("01/02/2020 00:00", time_format="dmy") == parse_time("2020-02-01")
    assert parse_time("2020|081|13:50", time_format="%Y|%j|%H:%M") == TIME
    assert parse_time(5000, time_format="ms") == 5


def test_midnight_can_be_written_three_ways():
    assert parse_time("2020-03-20 24:00") == parse_time("3/21/2020 12:00 AM") == parse_time("2020-03-21 00:00")


def test_a_repeated_local_time_is_the_one_nearer_to_its_arrival():
    first = datetime(2023, 10, 29, 0, 30, tzinfo=UTC).timestamp()
    assert parse_time("2023-10-29 02:30", PARIS, near=first + 600) == first
    assert parse_time("2023-10-29 02:30", PARIS, near=first + 4200) == first + 3600


@pytest.mark.parametrize(
    "value", [None, True, [], "", "soon", "2020-02-30 10:00", "2020-03-21 25:00", math.inf, 10**400]
)
def test_what_is_no_time_is_rejected(value):
    with pytest.raises(RejectedError):
        parse_time(value)


@settings(max_examples=200)
@given(st.text() | st.text("0129-/.:TZ+ apm") | st.floats() | st.datetimes().map(str))
def test_any_value_gives_a_time_or_a_named_rejection(value):
    try:
        outcome = parse_time(value, PARIS)
    except RejectedError as error:
        outcome = error.reason
    assert outcome == "bad_time" or math.isfinite(outcome)
