from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.files import HEADER, Read, day, expected, save, text
from windstream.errors import InputError

PARIS = ZoneInfo("Europe/Paris")
SPRING = datetime(2023, 3, 25, 22, tzinfo=UTC)


def in_paris(later_minutes=0):
    return lambda time: f"{(time + timedelta(minutes=later_minutes)).astimezone(PARIS):%Y-%m-%d %H:%M}"


def excel_days(time):
    return time.timestamp() / 86_400 + 25_569


@pytest.mark.parametrize(
    ("names", "when"),
    [
        *(("time", form) for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M", "%Y/%m/%d %H:%M")),
        *(("time", form) for form in ("%y-%m-%d %H:%M", "%d-%b-%Y %H:%M", "%Y年%m月%d日 %H:%M", "%Y%m%d%H%M")),
        ("time", lambda time: time.astimezone(PARIS).isoformat()),
        ("time", lambda time: f"{time.astimezone(PARIS):%d/%m/%Y %H:%M %z}"),
        ("time", lambda time: f"{time.timestamp():.0f}"),
        ("time", lambda time: f"{time.timestamp() * 1000:.0f}"),
        ("time", lambda time: f"{excel_days(time):.6f}"),
        ("time", "%d-%b-%y %I.%M.%S.000000 %p"),
        ("time", "%Y-%m-%d_%H-%M-%S"),
        ("Date,Time", "%m/%d/%Y,%I:%M %p"),
        ("Date,Time", "%m/%d/%Y 12:00:00 AM,%H:%M"),
        ("Date,Time", "%Y%m%d,%H%M"),
        ("Date,Time", lambda time: f"{excel_days(time) // 1:.0f},{excel_days(time) % 1:.6f}"),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
        ("Local time,Time (UTC)", lambda time: f"{in_paris()(time)},{time:%Y-%m-%d %H:%M}"),
        ("Time (UTC+8)", lambda time: f"{time + timedelta(hours=8):%Y-%m-%d %H:%M}"),
        ("Time (Europe/Paris)", in_paris()),
        ("# Time zone: Europe/Paris\nInterval end", in_paris(10)),
    ],
)
def test_times_are_read_however_they_are_spelled(tmp_path, names, when):
    read = Read(save(tmp_path, text(header=HEADER.replace("time", names), when=when)))
    assert (read.values, read.skipped) == (expected(), {})


def test_dates_that_can_be_read_two_ways_need_a_flag_or_a_file_that_settles_them(tmp_path):
    first, later = (day(datetime(2020, 2, number, tzinfo=UTC)) for number in (1, 13))
    path = save(tmp_path, text(first, when="%d/%m/%Y %H:%M"))
    with pytest.raises(InputError, match=r"'01/02/2020'.*--date-order"):
        Read(path)
    assert Read(path, date_order="dmy").values == expected(first)
    assert Read(path, save(tmp_path, text(later, when="%d/%m/%Y %H:%M"), "b.csv")).values == expected(first + later)


@pytest.mark.parametrize("when", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_days_that_follow_one_another_settle_their_order(tmp_path, when):
    rows = day(datetime(2020, 2, 3, 20, tzinfo=UTC))
    assert Read(save(tmp_path, text(rows, when=when))).values == expected(rows)


ORDERS = {
    "oldest first": list,
    "newest first": lambda rows: rows[::-1],
    "by turbine": lambda rows: sorted(rows, key=lambda row: row[1]),
    "by local time": lambda rows: sorted(rows, key=lambda row: in_paris()(row[0])),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("rows", [day(), day(SPRING)], ids=["autumn", "spring"])
@pytest.mark.parametrize(("label", "later_minutes"), [("start", 0), ("end", 10)])
def test_no_slot_is_lost_doubled_or_moved_when_the_clocks_change(tmp_path, order, rows, label, later_minutes):
    labelled = ORDERS[order]([(time + timedelta(minutes=later_minutes), *rest) for time, *rest in rows])
    read = Read(save(tmp_path, text(labelled, when=in_paris())), timezone="Europe/Paris", interval_label=label)
    assert (read.values, read.skipped) == (expected(rows), {})


def test_a_turbine_that_misses_the_first_pass_of_an_hour_follows_the_others(tmp_path):
    rows = [row for row in day() if not (row[1] == "WTG02" and row[0].hour == 0)]
    assert Read(save(tmp_path, text(rows, when=in_paris())), timezone="Europe/Paris").values == expected(rows)


def test_a_repeated_hour_in_no_order_is_skipped_and_not_guessed(tmp_path):
    rows = sorted(day(), key=lambda row: row[2] * 100 % 7)
    read = Read(save(tmp_path, text(rows, when=in_paris())), timezone="Europe/Paris")
    assert read.values == expected([row for row in rows if row[0].hour not in (0, 1)])
    assert list(read.skipped.values()) == [24]


def test_local_time_with_no_zone_is_pointed_out(tmp_path):
    assert "the later values stand: if the times are local" in Read(save(tmp_path, text(when=in_paris()))).text


def test_offsets_and_epoch_times_win_over_the_zone(tmp_path):
    for when in ("%Y-%m-%dT%H:%M:%SZ", lambda time: f"{time.timestamp():.0f}"):
        assert Read(save(tmp_path, text(when=when)), timezone="Asia/Tokyo").values == expected()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Time zone: Romance Standard Time\n" + text(when=in_paris()), "--timezone"),
        (text(when="%Y-%m-%d"), "no times of day"),
        (text(when=lambda time: f"{time.timestamp():.5E}"), "times that were rounded"),
        (text(when="%H:%M"), "no dates in 'time'"),
    ],
    ids=["zone", "dates", "rounded", "times"],
)
def test_times_that_cannot_be_placed_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        Read(save(tmp_path, content))
