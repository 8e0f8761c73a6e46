from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.support.payloads import MANUAL, NOON, SLOT, TELEMETRY, Gateway, farm_of, reasons
from windstream.domain import Limit, Reading, Weather
from windstream.ingest.payloads import REASONS
from windstream.ingest.payloads.topics import Topics, topic_level

TIME = "2020-03-01T11:50:00Z"
LIMIT, WEATHER = "windstream/farm/limit/", "windstream/farm/weather"


@pytest.mark.parametrize("statistics", [[1, 2, 3], [1e30] * 6, ["x"] * 6, {"latest": 1}, [[1]] * 6])
def test_statistics_that_cannot_be_true_reject_their_reading(statistics):
    payload = {"time": TIME, "power_kw": 1, "power_unit": "kW", "reading_minutes": 10, "statistics": statistics}
    decoded = Gateway().send(TELEMETRY, payload)
    assert (decoded.readings, len(decoded.rejections)) == ([], 1)


def test_a_full_reading_keeps_every_signal():
    signals = {"power_kw": 812.4, "wind_speed": 7.9, "wind_direction": 241, "available": False, "power_limit_kw": 900}
    assert Gateway().send(TELEMETRY, {"time": TIME} | signals).readings == [Reading("T1", SLOT, *signals.values())]


@pytest.mark.parametrize(
    ("field", "power_kw"),
    [("0", 0), ("-8.5", -8.5), ('"812.4"', 812.4), ("2100", 2100), ("null", None), ("NaN", None), ('""', None)],
)
def test_zero_and_a_calm_are_measurements_and_the_blanks_are_missing(field, power_kw):
    decoded = Gateway().send(TELEMETRY, f'{{"time": "{TIME}", "power_kw": {field}}}')
    assert (decoded.readings, decoded.rejections) == ([Reading("T1", SLOT, power_kw)], [])


def test_an_absent_power_is_missing_and_counts_as_delivered():
    assert Gateway().send(TELEMETRY, {"time": TIME, "wind_speed": 7}).readings == [Reading("T1", SLOT, None, 7)]


def test_a_bad_side_signal_is_dropped_and_the_power_kept():
    payload = {"time": TIME, "power_kw": 5, "wind_speed": "calm", "wind_direction": 999, "available": [1]}
    assert Gateway().send(TELEMETRY, payload).readings == [Reading("T1", SLOT, 5)]


BAD_PAYLOADS = {
    "empty": [b"", b" \n"],
    "not_utf8": [b"\xff\xfe{\x00", b'{"power_kw": "\xe9"}'],
    "malformed": [b"{", b"812.4", b"null", b"[]", b"[1, 2]", b'"text"', b'{"power_kw": 1} x'],
    "no_signal": [b"{}", b'{"": 1, "\\u0000": 2}', b'{"time": 1583063400, "Power": 5}'],
    "not_a_number": [b'{"power_kw": [1]}', b'{"power_kw": "high"}', b'{"power_kw": true}', b'{"power_kw": {}}'],
    "infinite": [b'{"power_kw": Infinity}', b'{"power_kw": -1e999}', b'{"power_kw": 1' + b"0" * 400 + b"}"],
    "impossible_power": [b'{"power_kw": 812400}', b'{"power_kw": -1000}'],
    "bad_time": [b'{"time": "soon", "power_kw": 1}', b'{"time": [], "power_kw": 1}', b'{"time": NaN, "power_kw": 1}'],
    "too_old": [b'{"time": 0, "power_kw": 1}', b'{"time": "1970-01-01T00:00:00Z", "power_kw": 1}'],
    "future": [b'{"time": "2020-03-01T12:20:00Z", "power_kw": 1}', b'{"time": "9999-12-31T23:59:59Z", "power_kw": 1}'],
    "too_large": [b'{"power_kw": 1, "x": "' + b"x" * 10_000_000 + b'"}', b"[" + b"{}," * 60_000 + b"{}]"],
    "too_deep": [b"[" * 100_000, b'{"power_kw": 1, "x": ' + b"[" * 40 + b"]" * 40 + b"}"],
}


@pytest.mark.parametrize("reason", BAD_PAYLOADS)
def test_a_bad_message_is_rejected_by_reason_and_the_next_is_handled(reason):
    gateway = Gateway()
    for payload in BAD_PAYLOADS[reason]:
        decoded = gateway.send(TELEMETRY, payload)
        assert (reasons(decoded), decoded.readings) == ([reason], []), payload[:80]
        assert gateway.send(TELEMETRY, {"time": TIME, "power_kw": 1}).readings == [Reading("T1", SLOT, 1)]


def test_a_time_in_the_future_is_told_so_that_the_skew_can_be_measured():
    assert Gateway().send(TELEMETRY, {"time": NOON + 3600, "power_kw": 1}).rejections[0].time == NOON + 3600


def test_a_byte_order_mark_and_a_closing_nul_do_no_harm():
    assert Gateway().send(TELEMETRY, b'\xef\xbb\xbf{"power_kw": 1}\r\n\0').readings == [Reading("T1", SLOT, 1)]


def test_a_bad_reading_in_a_list_does_not_spoil_the_others():
    decoded = Gateway().send(
        TELEMETRY, [{"time": NOON - 600 * n, "power_kw": kw} for n, kw in enumerate([1, "x", 3], 1)]
    )
    assert decoded.readings == [Reading("T1", SLOT, 1), Reading("T1", SLOT - 2, 3)]
    assert reasons(decoded) == ["not_a_number"]


@pytest.mark.parametrize(("label", "mark"), [("start", NOON - 600), ("end", NOON)])
def test_a_time_off_the_grid_marks_the_nearest_edge_and_halfway_is_the_middle(label, mark):
    gateway = Gateway(interval_label=label, reading_minutes=10)
    for time in (mark, mark - 4, mark + 4, NOON - 300):
        assert gateway.send(TELEMETRY, {"time": time, "power_kw": 1}).readings[0].slot == SLOT


@pytest.mark.parametrize("step_minutes", [1, 5, 10, 15, 60])
def test_an_average_with_no_time_is_of_the_slot_that_has_just_ended(step_minutes):
    gateway, step = Gateway(farm=farm_of(step_minutes=step_minutes)), 60 * step_minutes
    for received in (NOON - 2, NOON, NOON + 0.7 * step):
        assert gateway.send(TELEMETRY, {"power_kw": 1}, received=received).readings[0].slot == NOON // step - 1


@pytest.mark.parametrize("midnight", [1_585_440_000, 1_603_584_000], ids=["spring", "autumn"])
def test_local_times_over_a_daylight_saving_change_lose_and_double_no_slot(midnight):
    gateway, slots = Gateway(timezone="Europe/Paris"), []
    for start in range(midnight - 3600, midnight + 3 * 3600, 600):
        local = datetime.fromtimestamp(start, ZoneInfo("Europe/Paris")).strftime("%Y-%m-%d %H:%M")
        slots += [gateway.send(TELEMETRY, {"time": local, "power_kw": 1}, received=start + 605).readings[0].slot]
    assert slots == list(range(midnight // 600 - 6, midnight // 600 + 18))


@pytest.mark.parametrize("readings", ["averages", "samples"])
def test_a_retained_reading_is_ignored_unless_it_has_a_time(readings):
    gateway = Gateway(readings=readings)
    without = gateway.send(TELEMETRY, {"power_kw": 1}, retained=True)
    dated = gateway.send(TELEMETRY, {"time": TIME, "power_kw": 1}, retained=True)
    assert without.readings + without.samples + without.rejections == []
    assert len(dated.readings + dated.samples) == 1


@pytest.mark.parametrize("every_seconds", [1, 150])
def test_samples_where_averages_are_expected_get_one_warning_that_names_the_setting(every_seconds, caplog):
    gateway = Gateway(interval_label="end")
    for time in range(NOON - 1500, NOON, every_seconds):
        gateway.send(TELEMETRY, {"time": time, "power_kw": 1})
    assert ['farm.readings = "samples"' in message for message in caplog.messages] == [True]
    assert gateway.decoder.warnings == caplog.messages


def test_repeats_and_a_correction_get_no_such_warning():
    gateway = Gateway()
    for time in (NOON - 1200, NOON - 1200, NOON - 1200, NOON - 600, NOON - 598, NOON):
        gateway.send(TELEMETRY, {"time": time, "power_kw": 1})
    assert gateway.decoder.warnings == []


def test_the_rate_limit_stops_a_flood_but_not_a_backlog_that_arrives_at_once():
    gateway = Gateway(farm=farm_of(step_minutes=1), readings="samples")
    backlog = gateway.send(TELEMETRY, [{"time": NOON - n, "power_kw": 1} for n in range(61, 5061)])
    flood = gateway.send(TELEMETRY, [{"time": NOON - n / 100, "power_kw": 1} for n in range(1, 1300)])
    assert (len(backlog.samples), backlog.rejections) == (5000, [])
    assert (len(flood.samples), set(reasons(flood))) == (20 * 60, {"too_fast"})


@pytest.mark.parametrize("topic", ["telemetry/T9", "telemetry/farm", "limit/T9", "telemetry/"])
def test_an_unknown_turbine_is_rejected(topic):
    assert reasons(Gateway().send(f"windstream/farm/{topic}", {"power_kw": 1})) == ["unknown_turbine"]


def test_odd_names_stay_one_level_of_a_topic_and_stay_apart():
    names = ["A/1", "A%2F1", "a+b", "#7", "风机 1", "50%", "=SUM(1)", "x\ty"]
    farm = farm_of(*names)
    gateway, topics = Gateway(farm=farm), Topics(farm)
    assert [topic_level(name) for name in names] == ["A%2F1", "A%252F1", "a%2Bb", "%237", *names[4:7], "x%09y"]
    assert [gateway.send(topics.telemetry(name), {"power_kw": 1}).readings[0].turbine for name in names] == names
    assert gateway.send("windstream/farm/telemetry/A/1", {"power_kw": 1}).readings[0].turbine == "A/1"
    assert "windstream/farm/telemetry/#" in gateway.decoder.topics


def test_a_limit_is_read_and_can_be_withdrawn():
    gateway, period = Gateway(), {"start": NOON + 86400, "end": NOON + 90000}
    assert gateway.send(LIMIT + "T2", period | {"limit_kw": 0}).limits == [Limit("T2", *period.values(), 0, SLOT + 1)]
    withdrawn = gateway.send(LIMIT + "farm", {"start": NOON + 86400, "limit_kw": None}).limits[0]
    assert (withdrawn.series, withdrawn.start, withdrawn.limit_kw) == ("farm", NOON + 86400, None)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ({"start": NOON, "end": NOON + 1}, "no_signal"),
        ({"start": NOON, "end": NOON, "limit_kw": 0}, "bad_time"),
        ({"start": NOON, "limit_kw": 0}, "bad_time"),
        ({"start": NOON, "end": NOON + 1, "limit_kw": -1}, "impossible_power"),
        ({"start": NOON, "end": NOON + 1, "limit_kw": "off"}, "not_a_number"),
    ],
)
def test_a_limit_that_makes_no_sense_is_rejected(payload, reason):
    decoded = Gateway().send(LIMIT + "T1", payload)
    assert (reasons(decoded), decoded.limits) == ([reason], [])


def test_weather_comes_as_components_or_as_speed_and_direction_alone_or_many():
    gateway, times = Gateway(), {"issued": NOON, "valid": NOON + 3600}
    assert gateway.send(WEATHER, times | {"u": 3, "v": -4}).weather == [Weather("farm", NOON, NOON + 3600, 3, -4)]
    winds = [{"valid": NOON, "speed": 5, "direction": 270}, {"valid": NOON + 1, "speed": 5, "direction": 0}]
    westerly, northerly = gateway.send(WEATHER, {"site": "mast", "issued": NOON, "forecasts": winds}).weather
    assert (westerly.site, westerly.issued, northerly.valid) == ("mast", NOON, NOON + 1)
    assert (westerly.u, westerly.v, northerly.u, northerly.v) == pytest.approx((5, 0, 0, -5))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"issued": None}, "bad_time"),
        ({"issued": NOON + 3600}, "future"),
        ({"u": 1e3}, "no_signal"),
        ({"v": None}, "no_signal"),
    ],
)
def test_weather_that_makes_no_sense_is_rejected(change, reason):
    assert reasons(Gateway().send(WEATHER, {"issued": NOON, "valid": NOON, "u": 1, "v": 1} | change)) == [reason]


def test_weather_sites_cannot_grow_without_bound():
    decoded = Gateway().send(WEATHER, [{"site": n, "issued": NOON, "valid": NOON, "u": 1, "v": 1} for n in range(101)])
    assert (len(decoded.weather), reasons(decoded)) == (100, ["too_large"])


def test_a_single_weather_forecast_needs_no_list_and_no_site():
    payload = {"issued": "2020-03-01T06:00:00Z", "valid": "2020-03-01T18:00:00Z", "u": 3.1, "v": -0.4}
    assert Gateway().send(WEATHER, payload).weather == [Weather("farm", NOON - 6 * 3600, NOON + 6 * 3600, 3.1, -0.4)]


def test_the_manual_names_every_reason():
    assert [reason for reason in REASONS if f"`{reason}`" not in MANUAL] == []


def test_a_turbine_spelled_another_way_is_rejected_with_the_right_spelling():
    gateway = Gateway(farm=farm_of("WTG01", "WTG02"))
    [near], [far] = (
        gateway.send(f"windstream/farm/telemetry/{name}", {"power_kw": 1}).rejections for name in ("wtg-2", "WTG03")
    )
    assert (near.reason, near.detail.endswith("must spell it 'WTG02'")) == ("unknown_turbine", True)
    assert far.detail.endswith("add it there")


def test_power_under_another_key_brings_one_warning_that_names_the_key(caplog):
    gateway = Gateway()
    gateway.send(TELEMETRY, {"wind_speed": 7.9})
    gateway.send(TELEMETRY, {"power_kw": None, "rpm": 14})
    assert not caplog.messages
    for _ in range(2):
        gateway.send(TELEMETRY, {"power": 812.4, "wind_speed": 7.9})
    [warning] = caplog.messages
    assert "no power_kw" in warning
    assert "'power'" in warning
