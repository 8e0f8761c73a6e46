import io
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from tests.support.files import FARM, HEADER, Read, day, expected, save, text
from windstream.errors import InputError
from windstream.ingest.files import text as text_files

MAY = datetime(2023, 5, 10, tzinfo=UTC)


def days(count, start=MAY):
    """The first two slots of some days."""
    return [row for later in range(count) for row in day(start + timedelta(days=later), slots=2)]


def swapped(time):
    return time.replace(month=time.day, day=time.month) if time.day <= 12 else time


@settings(max_examples=40)
@given(
    st.dates(date(2001, 1, 1), date(2024, 11, 1)),
    st.sampled_from(["dmY", "mdY", "Ymd", "dmy", "mdy", "ymd", "dbY", "bdy", "ybd"]),
    st.lists(st.sampled_from([*"/.-_ ", ". "]), min_size=2, max_size=2),
    st.sampled_from([" %H:%M", ",%H:%M", "T%H:%M:%S", " %I:%M %p"]),
    st.booleans(),
)
def test_a_few_days_settle_any_order_with_any_marks(tmp_path, first, fields, marks, clock, is_newest_first):
    rows = days(4, datetime(first.year, first.month, first.day, tzinfo=UTC))
    when = f"%{fields[0]}{marks[0]}%{fields[1]}{marks[1]}%{fields[2]}{clock}"
    header = f"date,{HEADER}" if "," in clock else HEADER
    read = Read(save(tmp_path, text(rows[:: -1 if is_newest_first else 1], header, when)))
    assert (read.values, read.skipped) == (expected(rows), {})


@pytest.mark.parametrize("when", ["%y年%m月%d日 %H:%M", "%Y년 %m월 %d일 %H:%M", "%d mei %Y %H:%M", "%d-mag-%y %H:%M"])
def test_other_languages_dates_are_read(tmp_path, when):
    assert Read(save(tmp_path, text(days(5), when=when))).values == expected(days(5))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(text_files, "MAX_LINE_CHARACTERS", 20_000)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("when", ["%d %m %Y %H:%M", "%m_%d_%Y %H:%M"])
def test_the_last_row_of_a_long_file_settles_the_order(tmp_path, when):
    rows = day(datetime(2023, 5, 3, tzinfo=UTC), slots=1400, minutes=1)[::10] * 4 + day(MAY.replace(day=23), slots=1)
    path = save(tmp_path, text(rows, when=when))
    assert {time[:10] for time, _ in Read(path).values} == {"2023-05-03", "2023-05-23"}


@pytest.mark.usefixtures("small_blocks")
def test_a_format_that_changes_after_months_is_not_missed(tmp_path):
    early, late = (day(datetime(2023, month, 1, tzinfo=UTC), 24 * count, 60) for month, count in ((1, 59), (3, 5)))
    path = save(tmp_path, text(early, when="%Y-%m-%d %H:%M") + text(late, "", "%m/%d/%Y %H:%M"))
    with pytest.raises(InputError, match="changes its format part-way: give --date-order mdy"):
        Read(path, interval_minutes=10)
    assert Read(path, interval_minutes=10, date_order="mdy").values == expected(early + late)


def test_one_mistyped_date_does_not_settle_the_order(tmp_path):
    rows = day(datetime(2023, 5, 3, tzinfo=UTC), slots=300)
    read = Read(save(tmp_path, text(rows, when="%d/%m/%Y %H:%M") + "05/13/2023 00:00,WTG01,1,1,1\n"))
    assert (read.values, sum(read.skipped.values())) == (expected(rows), 1)


def test_dates_in_two_orders_are_refused(tmp_path):
    content = text(days(8), when="%d/%m/%Y %H:%M") + text(days(8, MAY.replace(month=6)), "", "%m/%d/%Y %H:%M")
    with pytest.raises(InputError, match=r"'time' has dates such as .* mixed with others"):
        Read(save(tmp_path, content))


@pytest.mark.parametrize("typed", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_dates_that_a_spreadsheet_swapped_are_changed_back(tmp_path, typed):
    book, content = Workbook(), io.BytesIO()
    book.active.append(HEADER.split(","))
    for time, *rest in days(8):
        book.active.append([swapped(time).replace(tzinfo=None) if time.day <= 12 else time.strftime(typed), *rest])
    book.save(content)
    read = Read(save(tmp_path, content.getvalue(), "data.xlsx"))
    assert read.values == expected(days(8))
    assert "swapped" in read.text


def test_swapped_dates_in_iso_form_are_changed_back_unless_the_order_is_given(tmp_path):
    rows = [(swapped(time), *rest) for time, *rest in days(8)]
    path = save(tmp_path, text(rows))
    assert Read(path).values == expected(days(8))
    assert Read(path, date_order="ymd").values == expected(rows)


def test_half_converted_dates_that_nothing_settles_are_refused(tmp_path):
    content = text(days(1, MAY.replace(day=3)), when="%Y-%d-%m %H:%M") + text(
        days(1, MAY.replace(day=20)), "", "%d/%m/%Y %H:%M"
    )
    with pytest.raises(InputError, match="'time' mixes dates"):
        Read(save(tmp_path, content))


@pytest.mark.parametrize(
    ("names", "when"),
    [
        *(("time", form) for form in ("%b %d %H:%M", "%d/%m %H:%M", "%m-%d %H:%M", "%m月%d日 %H:%M", "%d.%m. %H:%M")),
        ("date,time", "%d-%b,%H:%M"),
        ("Month,Day,Hour,Minute", "%m,%d,%H,%M"),
    ],
)
def test_dates_with_no_year_need_the_first_day_and_run_on_past_new_year(tmp_path, names, when):
    rows = days(5, datetime(2022, 12, 30, tzinfo=UTC))
    path = save(tmp_path, text(rows, HEADER.replace("time", names), when))
    with pytest.raises(InputError, match=r"no year.*--first-day"):
        Read(path)
    with pytest.raises(InputError, match="before --first-day"):
        Read(path, first_day=date(2022, 12, 31))
    assert Read(path, first_day=date(2022, 12, 30)).values == expected(rows)


@pytest.mark.parametrize("first_hour", [0, 1, 9])
def test_a_twelve_hour_clock_needs_its_am_and_pm(tmp_path, first_hour):
    rows = day(MAY.replace(hour=first_hour), slots=36 if first_hour == 9 else 138)
    with pytest.raises(InputError, match="12-hour clock"):
        Read(save(tmp_path, text(rows, when="%Y-%m-%d %I:%M")))
    apart = text(rows, HEADER.replace("time", "date,time,half"), "%Y-%m-%d,%I:%M,%p")
    assert Read(save(tmp_path, apart)).values == expected(rows)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("first_hour", [9, 21])
def test_a_clock_from_0_to_11_is_refused_though_no_rows_collide(tmp_path, first_hour, order):
    rows = day(MAY.replace(hour=first_hour), slots=36)[::order]
    with pytest.raises(InputError, match="12-hour clock"):
        Read(save(tmp_path, text(rows, when=lambda time: f"{time:%F} {time.hour % 12:02}:{time:%M}")))


@pytest.mark.parametrize("order", [None, lambda row: row[1], lambda row: row[2]], ids=["time", "turbine", "none"])
@pytest.mark.parametrize("first_hour", [0, 1])
def test_a_morning_is_no_twelve_hour_clock(tmp_path, first_hour, order):
    rows = sorted(day(MAY.replace(hour=first_hour), slots=72), key=order)
    assert Read(save(tmp_path, text(rows, when="%Y-%m-%d %H:%M"))).values == expected(rows)


@pytest.mark.parametrize("when", ["%Y-%m-%d %I:%M %p", "%Y-%m-%dT%H:%MZ"])
def test_mornings_alone_are_read_if_their_clock_is_beyond_doubt(tmp_path, when):
    rows = [row for row in day(MAY.replace(hour=0), slots=216) if row[0].hour < 12]
    assert Read(save(tmp_path, text(rows, when=when))).values == expected(rows)


@pytest.mark.parametrize(
    ("names", "start", "end"),
    [
        ("period", "%d.%m.%Y %H:%M - ", "%d.%m.%Y %H:%M"),
        ("MTU", "%d/%m/%Y %H:%M:%S - ", "%d/%m/%Y %H:%M:%S (UTC)"),
        ("time", "%Y-%m-%d %H:%M-", "%H:%M"),
        ("time", "%Y-%m-%dT%H:%M:%SZ/", "%Y-%m-%dT%H:%M:%SZ"),
        ("time", "%m/%d/%Y %I:%M %p to ", "%I:%M %p"),
        ("Datum,Zeit", "%d.%m.%Y,%H:%M–", "%H:%M"),
    ],
)
def test_a_range_in_one_cell_marks_its_start_whatever_the_settings_say(tmp_path, names, start, end):
    def when(time):
        return time.strftime(start) + (time + timedelta(minutes=10)).strftime(end)

    read = Read(save(tmp_path, text(header=HEADER.replace("time", names), when=when)), interval_label="end")
    assert (read.values, read.skipped) == (expected(), {})


def test_an_offset_is_not_taken_for_the_end_of_a_range(tmp_path):
    rows = day(MAY.replace(hour=13), slots=5)
    content = text(rows, when=lambda time: f"{time - timedelta(hours=7):%Y-%m-%d %H:%M}-07:00")
    assert Read(save(tmp_path, content)).values == expected(rows)


def two_times(names, minutes):
    def when(time):
        return ",".join(f"{time + timedelta(minutes=later):%Y-%m-%d %H:%M:%S}" for later in minutes)

    return text(header=HEADER.replace("time", names), when=when)


@pytest.mark.parametrize(
    ("names", "minutes"),
    [
        ("timestamp,slot_start_time", (10, 0)),
        ("Period end,Period begin", (10, 0)),
        ("download_time,sample_time", (180, 0)),
        ("server time,turbine time", (3.2, 0)),
        ("time A,time B", (0, 0)),
    ],
)
def test_of_two_columns_of_times_the_measurements_start_wins(tmp_path, names, minutes):
    assert Read(save(tmp_path, two_times(names, minutes))).values == expected()


@pytest.mark.parametrize(
    "when",
    [
        "%d %m %Y %H %M",
        "%Y_%m_%d_%H_%M_%S",
        "%Y:%m:%d %H:%M:%S",
        "%d%m%Y %H%M",
        "%y%m%d %H:%M",
        "%d%b%y:%H:%M",
        "%d/%m/%Y %H:%M:%S:000",
        "%Y-%d-%m %H:%M",
        lambda time: f"{swapped(time):%d/%m/%Y %H:%M}",
    ],
)
def test_dates_with_any_marks_or_none_and_with_days_for_months_are_read(tmp_path, when):
    read = Read(save(tmp_path, text(days(7), when=when)))
    assert (read.values, read.skipped) == (expected(days(7)), {})


def test_the_hour_of_a_date_with_no_year_is_not_taken_for_its_year(tmp_path):
    rows = day(MAY.replace(day=14, hour=6))
    assert Read(save(tmp_path, text(rows, when="%m-%d %H:%M:%S")), first_day=MAY.date()).values == expected(rows)


@pytest.mark.parametrize("is_last", [True, False])
def test_a_midnight_that_ends_a_dates_rows_is_its_24_00(tmp_path, is_last):
    rows = sorted(day(MAY + timedelta(minutes=10 * is_last), slots=288), key=lambda row: (row[1], row[0]))
    content = text(rows, f"date,{HEADER}", lambda time: f"{time - timedelta(minutes=is_last):%F},{time:%R}")
    assert Read(save(tmp_path, content)).values == expected(rows)


@pytest.mark.parametrize(
    ("name", "cell", "minutes"),
    [
        ("Hours", lambda time: f"{time.hour:02} - {time.hour + 1:02}", 60),
        ("Settlement period", lambda time: 2 * time.hour + time.minute // 30 + 1, 30),
        ("download time,time of reading", lambda time: f"{time + timedelta(hours=3):%R},{time:%R}", 30),
    ],
)
def test_the_time_of_day_may_be_a_range_of_hours_a_period_or_one_of_two(tmp_path, name, cell, minutes):
    rows, farm = day(MAY, slots=72, minutes=minutes), replace(FARM, step_minutes=minutes)
    content = text(rows, HEADER.replace("time", f"date,{name}"), lambda time: f"{time:%F},{cell(time)}")
    assert Read(save(tmp_path, content), farm=farm).values == expected(rows)
