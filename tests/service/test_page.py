from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np
import pytest

from tests.support.browser import DESKTOP, PHONE
from tests.support.sample import sized_like_sample
from windstream.config import parse_config
from windstream.config.sources import SourceSettings
from windstream.domain import Doubt, Limit
from windstream.forecast.engine import Engine
from windstream.scoring import Scoreboard
from windstream.scoring.scores import ErrorSums
from windstream.service.last_day import LastDay
from windstream.service.mqtt import MqttState
from windstream.service.page import status_page
from windstream.service.page.concerns import concerns
from windstream.service.status import IntakeStatus, Status, TickStatus, UpkeepStatus

CONFIG = parse_config({"forecast": {"members": ["ridge", "knn"]}})
MQTT = MqttState(True, True, True, None, connections=1, queued=0, unsent=0, published=0, skipped=0)
MARKUP = ("</script><b id=x>", "'\"><img id=x src=y>", "a&series=b #/?%20 风机")


def after(farm, observations, config=CONFIG, limits=()):
    """The status of a daemon that has just played these observations, and its engine."""
    engine, board, last_day = Engine(farm, config.forecast), Scoreboard(farm, config.forecast), LastDay.empty(farm, 30)
    last_slot, latest = observations.last_slot, None
    for limit in limits:
        engine.add_limit(limit)
    for part in (observations.between(0, last_slot - 1), observations.between(last_slot, last_slot)):
        for latest in engine.predict(part):
            board.add(latest, observations)
            last_day = last_day.ending_at(last_slot).with_measured(observations).with_forecasts(latest)
    now = farm.end_of(last_slot) + 5
    ticks = TickStatus(scores=board.scores(), last_day=last_day, latest=latest, report=engine.report(), ticked_at=now)
    causes = {finding.warning(): finding.reason for finding in engine.findings(last_slot)}
    ticks = replace(ticks, problems=causes)
    return Status(farm, config, now, now - 3600, IntakeStatus(), ticks, UpkeepStatus(), MQTT), engine


@cache
def of_size(turbines, days=1):
    return after(*sized_like_sample(turbines, days))


@pytest.fixture
def show(browser, tmp_path):
    def show(status, engine=None, series=None, limits=(), **screen):
        page = status_page(status, series, engine and engine.explain(series or "farm"), limits)
        (path := tmp_path / "status.html").write_text(page, encoding="utf-8")
        browser.open(path.as_uri(), **screen)
        return browser.errors()

    return show


def faults(errors):
    """But for the refresh, which a page that was opened from a file cannot make."""
    return [error for error in errors if "fetch" not in error.lower() and "ERR_FAILED" not in error]


@pytest.mark.parametrize("turbines", [1, 134])
@pytest.mark.parametrize(("width", "scheme"), [(DESKTOP, "light"), (PHONE, "dark")])
def test_the_page_suits_any_farm_and_screen(browser, show, turbines, width, scheme):
    assert not faults(show(*of_size(turbines), width=width, scheme=scheme))
    assert min(browser.drawn_widths(".tall :is(path.line, path.band, path.thin)")) > 40
    assert len(browser.texts(".tiles a")) == len(browser.texts(".map circle")) == (turbines if turbines > 1 else 0)
    assert browser.texts(".figure strong")[0].endswith("kW" if turbines == 1 else "MW")
    assert browser.run("return performance.getEntriesByType('resource').length") == 0
    assert not browser.run(
        "return [...document.querySelectorAll('.tiles span')].some(e => e.scrollWidth > e.clientWidth)"
    )
    assert browser.is_dark() == (scheme == "dark")
    assert not browser.overflows()


def test_limits_in_force_and_to_come_are_listed_and_drawn(browser, show):
    status, engine = of_size(4)
    (first, second, *_), now = status.farm.series, status.now - 5
    over, withdrawn = Limit(first, now - 9000, now - 7200, 0, 0), Limit(first, now, now + 600, 0, 0)
    limits = [over, withdrawn, withdrawn._replace(limit_kw=None), Limit(second, now - 600, now + 3600, 900, 0)]
    limits.append(Limit("farm", now + 86_400, now + 90_000, 0, 0))
    assert not faults(show(status, engine, limits=limits, width=PHONE))
    assert browser.texts("#limits tbody :is(th, td):nth-child(-n+3)") == [
        second,
        "900 kW",
        "in force until 01:00",
        "farm",
        "stop",
        "from 27 Jan, 00:00 until 01:00",
    ]
    [drawn] = browser.run("return document.querySelector('.tall').chart.layers.filter(each => each.name == 'Limit')")
    limited = {(x - now) / 600: y for x, y in zip(drawn["x"], drawn["y"], strict=True) if y is not None}
    assert limited == dict.fromkeys(range(-14, -11), 3 * 2050) | dict.fromkeys(range(7), 3 * 2050 + 900)
    assert browser.drawn_widths("path.ceiling")[0] > 20
    assert not browser.overflows()


def test_a_turbines_page_has_its_own_forecast_and_explanation(browser, show):
    status, engine = of_size(4)
    show(status, engine, "T003")
    layers = {layer.get("name"): layer for layer in browser.run("return document.querySelector('.tall').chart.layers")}
    issued, path_kw = status.farm.end_of(status.ticks.latest.last_slot), status.ticks.latest.power_kw[0, 2]
    assert layers["Forecast"]["x"] == [issued + 600 * lead for lead in range(13)]
    assert layers["Forecast"]["y"][1:] == pytest.approx(path_kw, abs=0.01)
    assert layers["Measured"]["x"][-1] == issued
    assert (
        browser.texts(".figure strong")[1] == browser.texts("#explanation .chief td")[0] == f"{path_kw[2]:,.0f}\xa0kW"
    )
    assert {"ridge", "knn"} < set(browser.texts("#explanation th"))


def test_with_a_market_the_next_periods_are_in_mwh_on_the_local_clock(browser, show):
    market = {"period_minutes": 60, "imbalance_price": 10, "currency": "<b id=x>"}
    forecast = {"members": ["ridge"], "quantiles": [0.99]}
    config = parse_config({"farm": {"timezone": "Asia/Kolkata"}, "forecast": forecast, "market": market})
    status, _ = after(*sized_like_sample(4, 0.25), config)
    assert not faults(show(status, width=PHONE))
    assert browser.texts("#periods tbody th") == ["11:00 to 12:00", "12:00 to 13:00"]
    assert browser.texts("#issued") == ["Issued 25 Jan 2014, 11:30 IST"]
    assert browser.texts("#periods thead th")[1:-1] == ["Mean", "p10", "p50", "p90", "p99"]
    running = status.ticks.latest.periods[0, 0]
    energies_kwh = running["energy_kwh"][-1], *running["quantiles_kwh"][-1]
    assert browser.texts("#periods td")[:5] == [f"{kwh / 1000:.2f}" for kwh in energies_kwh]
    assert browser.texts("#imbalance td")[-1].endswith("<b\xa0id=x>")
    assert not browser.overflows()


def test_names_and_problems_stay_text(browser, show):
    farm, observations = sized_like_sample(3, 0.2, MARKUP)
    status, engine = after(replace(farm, name=MARKUP[0]), observations)
    assert not faults(show(replace(status, cluster_problem=MARKUP[1]), engine, MARKUP[1]))
    assert browser.texts(".tiles b") == list(MARKUP)
    assert browser.texts("#concerns li")[0] == MARKUP[1]
    asked = browser.run(
        "return [...document.querySelectorAll('.tiles a')].map(a => new URL(a).searchParams.get('series'))"
    )
    assert asked == list(MARKUP)
    assert not browser.texts("#x")


def test_before_any_reading_the_page_says_where_to_send_one(browser, show):
    assert not faults(show(of_size(2, 0)[0]))
    assert browser.texts(".pill") == ["Waiting for readings"]
    assert "windstream/test-farm/telemetry/T001" in browser.texts("code")


def test_a_farm_that_is_all_silent_shows_no_power_rather_than_zero(browser, show):
    farm, observations = sized_like_sample(2, 0.1)
    observations.values[:] = np.nan
    assert not faults(show(*after(farm, observations)))
    assert browser.texts(".figure strong")[0] == "–"
    assert "nan" not in browser.find("main").text.lower()


def test_one_silent_turbine_does_not_blank_the_farms_line(browser, show):
    farm, observations = sized_like_sample(4, 0.1)
    observations.values[:, 0] = np.nan
    show(*after(farm, observations))
    measured = browser.run("return document.querySelector('.tall').chart.layers[0]")
    assert measured["name"] == "Measured, gaps estimated"
    assert measured["y"][-1] == pytest.approx(4 * np.nanmean(observations.signal("power_kw")[-1]), abs=0.01)
    assert browser.texts(".figure p")[0] == "from 3 of 4 turbines"


def test_a_doubted_turbine_is_left_out_of_the_farms_figure_and_line_but_not_out_of_its_own(browser, show):
    farm, observations = sized_like_sample(4, 1)
    observations.values[-20:, 1, 0] /= 1000
    status, _ = after(farm, observations)
    others_kw = observations.signal("power_kw")[-3:, [0, 2, 3]]
    show(status)
    measured = browser.run("return document.querySelector('.tall').chart.layers[0]")
    assert measured["name"] == "Measured, gaps estimated"
    assert measured["y"][-3:] == pytest.approx(4 * others_kw.mean(axis=1), abs=0.01)
    assert browser.texts(".figure p")[0] == "from 3 of 4 turbines; 1 doubted"
    show(status, series="T002")
    assert 0 < browser.run("return document.querySelector('.tall').chart.layers[0].y.at(-1)") < 3


def test_a_lost_broker_is_told_first(browser, show):
    status, engine = of_size(4)
    show(replace(status, now=status.now + 7200, mqtt=replace(MQTT, subscribed=False, problem="It is down")), engine)
    assert browser.texts(".pill") == ["Not working"]
    assert browser.texts("#reasons b") == ["expired"]
    assert browser.texts("#concerns li.bad") == [
        "It is down",
        "There has been no new forecast for 2 hours: the one shown has expired.",
    ]


def test_a_source_that_sends_only_changes_may_seem_silent():
    farm, observations = sized_like_sample(2, 0.1)
    observations.values[-6:, 1] = np.nan
    status = after(farm, observations)[0]
    sends_changes = CONFIG.model_copy(update={"sources": [SourceSettings(topic="a", readings="changes")]})
    assert "hold_minutes" not in concerns(status)[0].remedy
    assert "hold_minutes" in concerns(replace(status, config=sends_changes))[0].remedy


def test_in_a_large_farm_doubts_lead_and_the_turbines_at_fault_come_first(browser, show):
    farm, observations = sized_like_sample(30, 1)
    observations.values[-6:, 10:20] = observations.values[-1, 0] = np.nan
    observations.values[-20:, 25, 0] /= 1000
    status, _ = after(farm, observations)
    assert not faults(show(status, width=PHONE))
    assert browser.run("return document.querySelector('header').nextElementSibling.id") == "concerns"
    unit, silent, missing = browser.texts("#concerns li.warn")
    assert unit.startswith("The power of T026 is too small for kW")
    assert 'set farm.power_unit = "MW"' in unit
    assert "by 10 turbines. Check the gateway" in silent
    assert "missing from turbine T001," in missing
    assert browser.texts("#attention b") == [*farm.series[10:20], "T001", "T026"]
    assert browser.texts("#attention small")[-3:] == ["silent", "missing", "wrong unit"]
    assert len(browser.texts(".map a path")) == 12, "they differ in shape, and not only in colour"
    assert len(browser.texts(".compact a")) == 18
    assert not browser.overflows()
    assert [each.reason for each in concerns(status, "T026") if each.turbines] == ["power_unit"]


def test_a_very_large_farm_shows_a_bounded_number_of_turbines_and_those_at_fault_among_them(browser, show, monkeypatch):
    monkeypatch.setattr("windstream.service.page.MOST_TILES", 30)
    status, _ = of_size(134)
    flags = np.zeros_like(status.ticks.latest.reasons)
    flags[0, 120] = Doubt.NO_RECENT_READING
    status = replace(status, ticks=replace(status.ticks, latest=status.ticks.latest.doubted(flags)))
    assert not faults(show(status, series="T100"))
    assert browser.texts(".tiles b") == ["T121", *status.farm.series[:28], "T100"]
    assert "30 of 134" in browser.texts("#turbines p")[0]
    assert not browser.texts(".map circle")


@pytest.mark.parametrize("doubt", Doubt)
def test_every_reason_has_plain_words_and_a_remedy(doubt):
    status, _ = of_size(4)
    latest = status.ticks.latest
    latest = replace(latest, reasons=np.zeros_like(latest.reasons)).doubted(np.array([[0, doubt, 0, 0, doubt]]))
    [concern] = [each for each in concerns(replace(status, ticks=replace(status.ticks, latest=latest))) if each.reason]
    assert doubt.codes[0] in concern.reason
    assert "_" not in concern.what
    assert concern.remedy
    assert concern.turbines in ((), ("T002",))


def test_nobody_is_told_to_import_history_while_it_is_being_learned():
    status, _ = of_size(4)
    latest = status.ticks.latest.doubted(Doubt.COLD_START | Doubt.REBUILDING)
    found = concerns(replace(status, ticks=replace(status.ticks, latest=latest)))
    assert [concern.reason for concern in found if concern.reason] == ["rebuilding"]


def test_between_a_rebuild_and_the_next_tick_the_page_says_so_and_does_not_explain_the_old_forecast(browser, show):
    status, engine = of_size(4)
    simpler = replace(status.ticks.latest.doubted(Doubt.REBUILDING), power_kw=status.ticks.latest.power_kw + 10)
    ticks = replace(status.ticks, latest=simpler, rebuilds={"done": 1})
    show(replace(status, ticks=ticks), engine)
    assert browser.texts("#concerns b") == ["The models have been rebuilt."]
    assert not browser.texts("#explanation")
    assert "being rebuilt" in concerns(replace(status, ticks=replace(ticks, rebuilding=True)))[0].what


def test_a_stop_asks_for_its_end_unless_it_was_planned(browser, show):
    farm, observations = sized_like_sample(4, 1)
    observations.values[-6:, 2, 0] = 0
    now = farm.end_of(observations.last_slot)
    show(status := after(farm, observations)[0])
    assert (browser.texts(".tiles b")[0], browser.texts(".tiles small")[0]) == ("T003", "stopped")
    assert "windstream limits add" in browser.texts("#concerns code")
    plan = [Limit("T003", now - 3600, now + 3600, 0, 0)]
    show(*after(farm, observations, limits=plan), limits=plan)
    assert "windstream limits add" not in browser.texts("#concerns code")
    assert concerns(status, None, [plan[0]._replace(limit_kw=900)]) == concerns(status), "a limit explains no stop"
    assert "What the wind allows" in browser.texts(".tall .legend span")


@pytest.mark.parametrize(
    ("issued", "labels", "first_period"),
    [
        ("2014-03-30T00:00Z", ["23:00", "01:00", "03:00", "04:00"], "01:00 CET to 03:00 CEST"),
        ("2014-10-26T00:00Z", ["01:00", "02:00", "03:00"], "02:00 CEST to 02:00 CET"),
    ],
)
def test_times_follow_the_farms_clock_through_its_changes(browser, show, issued, labels, first_period):
    settings = {
        "farm": {"timezone": "Europe/Paris"},
        "forecast": {"members": ["ridge"]},
        "market": {"period_minutes": 60},
    }
    farm, observations = sized_like_sample(2, 0.1)
    first_slot = farm.slot_at(datetime.fromisoformat(issued).timestamp()) - len(observations)
    show(after(farm, replace(observations, first_slot=first_slot), parse_config(settings))[0], width=PHONE)
    assert browser.texts("#periods tbody th")[0] == first_period
    browser.resize(600, 900)
    browser.run("drawCharts()")
    assert [text for text in browser.texts(".tall text") if text.endswith(":00")] == labels


@pytest.mark.parametrize(("days", "warned"), [(1, False), (4, True)])
def test_poor_scores_are_told_once_they_are_more_than_luck(days, warned):
    status, _ = of_size(4)
    assert {concern.level for concern in concerns(status)} <= {"note"}
    sums = ErrorSums(*days * status.ticks.scores.sums["errors"])
    errors = np.array(sums._replace(squared=4 * sums.persistence_squared))
    scores = replace(status.ticks.scores, sums={"errors": errors, "bands": np.full((2, 4, 3), 1000.0)})
    told = " ".join(each.what for each in concerns(replace(status, ticks=replace(status.ticks, scores=scores))))
    assert ("100.0 % worse than persistence" in told) == ("held 33 % of outcomes" in told) == warned
