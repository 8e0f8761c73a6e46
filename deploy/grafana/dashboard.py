"""The source of the two files in dashboards/. Run it after a change: python deploy/grafana/dashboard.py"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import bargauge, common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

from windstream.views.concerns import REASONS

OUTPUT = Path(__file__).parent / "dashboards" / "windstream.json"
FLEET_OUTPUT = OUTPUT.with_name("fleet.json")
SOURCE = styles.DataSourceRef(type_val="prometheus", uid="${datasource}")
QUALITIES = {0: ("Good", "green"), 1: ("Warming up", "blue"), 2: ("Degraded", "orange"), 3: ("Stale", "red")}
HEALTH = {
    7: ("Down", "red", 'up{job="windstream"} == 0'),
    6: ("Disk refuses writes", "red", "windstream_store_writable == 0"),
    5: ("No broker", "red", "windstream_broker_connected == 0"),
    4: ("No ticks", "red", "time() - windstream_last_tick_timestamp_seconds > 2 * windstream_step_seconds"),
    **{code: (*QUALITIES[code], f'windstream_forecast_quality{{series="farm"}} == {code}') for code in (3, 2, 1, 0)},
    -1: ("No forecast yet", "blue", 'up{job="windstream"}'),
}
"""A farm's health is the first whose condition holds."""
CODES = {doubt.codes[0]: reason for doubt, reason in REASONS.items()}

Panel = timeseries.Panel | stat.Panel | bargauge.Panel | table.Panel


def query(legend: str, expression: str) -> prometheus.Dataquery:
    """`@name` is the selected farm's `windstream_name`, and `@@name` that of the selected series."""

    def selector(match: re.Match[str]) -> str:
        labels = ['instance="$instance"', 'series="$series"' * (match[1] == "@@"), match[3]]
        return f"windstream_{match[2]}{{{', '.join(filter(None, labels))}}}"

    expression = re.sub(r"(@@?)(\w+)(?:\{([^}]*)\})?", selector, expression)
    return prometheus.Dataquery().datasource(SOURCE).expr(expression).legend_format(legend)


def _describe(panel: Panel, title: str, unit: str, about: str, queries: Mapping[str, str]) -> None:
    panel.title(title).description(about).unit(unit).datasource(SOURCE)
    for place, (legend, expression) in enumerate(queries.items()):
        target = query(legend, expression).ref_id(chr(ord("A") + place))
        panel.with_target(target.range() if isinstance(panel, timeseries.Panel) else target.instant())
    if not isinstance(panel, timeseries.Panel):
        # The dashboard's range ends in the future, where an instant has no value.
        panel.time_from("5m").hide_time_override(True)
        panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))


def chart(title: str, unit: str, about: str, queries: Mapping[str, str]) -> timeseries.Panel:
    panel = timeseries.Panel().span(8).height(8).line_width(2).show_points(styles.VisibilityMode.NEVER)
    _describe(panel, title, unit, about, queries)
    legend = common.VizLegendOptions().show_legend(True).display_mode(styles.LegendDisplayMode.LIST)
    tooltip = common.VizTooltipOptions().mode(styles.TooltipDisplayMode.MULTI).sort(styles.SortOrder.NONE)
    return panel.legend(legend.placement(styles.LegendPlacement.BOTTOM)).tooltip(tooltip)


def bars(title: str, unit: str, about: str, queries: Mapping[str, str]) -> bargauge.Panel:
    panel = bargauge.Panel().span(8).height(8).display_mode(styles.BarGaugeDisplayMode.BASIC)
    _describe(panel, title, unit, about, queries)
    return panel.orientation(styles.VizOrientation.HORIZONTAL).thresholds(_colours("red", {0: "green"}))


def figure(title: str, unit: str, about: str, expression: str) -> stat.Panel:
    panel = stat.Panel().span(3).height(4).graph_mode(styles.BigValueGraphMode.NONE).no_value("–")
    _describe(panel, title, unit, about, {title: expression})
    return panel.thresholds(_colours("text", {}))


def state(title: str, about: str, expression: str, words: Mapping[int, tuple[str, str]]) -> stat.Panel:
    panel = figure(title, "none", about, expression).mappings(_mappings(words))
    return panel.color_mode(styles.BigValueColorMode.BACKGROUND).thresholds(_colours("transparent", {}))


def listing(title: str, about: str, columns: Mapping[str, str], labels: Mapping[str, str]) -> table.Panel:
    """A column shows its query's value or, if it is among `labels` too, that label. Further labels come last."""
    panel = table.Panel().title(title).description(about).datasource(SOURCE).span(24).height(9).no_value("–")
    values = {}
    for place, (heading, expression) in enumerate(columns.items()):
        ref = chr(ord("A") + place)
        panel.with_target(query(heading, expression).ref_id(ref).instant().format(PromQueryFormat.TABLE))
        values[heading] = f"Value #{ref}" if len(columns) > 1 else "Value"
    shown = {field: heading for heading, field in (values | dict(labels)).items()}
    options = {
        "excludeByName": {field: True for field in ("Time", *values.values()) if field not in shown},
        "indexByName": {field: place for place, field in enumerate(shown)},
        "renameByName": shown,
    }
    merge = models.DataTransformerConfig(id_val="merge", options={})
    return panel.transformations([merge, models.DataTransformerConfig(id_val="organize", options=options)])


def _mappings(words: Mapping[Any, tuple[str, str | None]]) -> list[models.ValueMap]:
    results = {str(key): models.ValueMappingResult(text=text, color=colour) for key, (text, colour) in words.items()}
    return [models.ValueMap(options=results)]


def _column(cell: str = "auto", **settings: object) -> list[models.DynamicConfigValue]:
    values = settings | {"custom.cellOptions": {"type": cell}}
    return [models.DynamicConfigValue(id_val=name, value=value) for name, value in values.items()]


def _colours(lowest: str, steps: Mapping[float, str]) -> dashboard.ThresholdsConfig:
    thresholds = [models.Threshold(value=value, color=colour) for value, colour in {None: lowest, **steps}.items()]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(thresholds)


def _style(colour: str, **custom: object) -> list[models.DynamicConfigValue]:
    values = {"color": {"mode": "fixed", "fixedColor": colour}} | {f"custom.{key}": custom[key] for key in custom}
    return [models.DynamicConfigValue(id_val=name, value=value) for name, value in values.items()]


def _on_its_slot(metric: str) -> str:
    """What was forecast for each past slot, and beyond the present the latest forecasts, moved on by their lead."""
    return f"max(@@matured_{metric} or @@{metric} offset ${{lead}}s)"


# A farm's dashboard


def at_a_glance() -> Iterator[Panel]:
    up = {0: ("Down", "red"), 1: ("Up", "green")}
    yield state("Daemon", "Whether Prometheus reaches it.", 'up{instance="$instance"}', up)
    yield state("Broker", "Whether the daemon is connected to it.", "@broker_connected", up)
    yield state("Quality", "Of the latest forecast.", "@@forecast_quality", QUALITIES)
    yield figure("Last tick", "s", "How long ago it ran.", "time() - @last_tick_timestamp_seconds")
    yield figure("Measured", "watt", "Over the last closed slot.", "@@measured_power_watts")
    yield figure("Forecast", "watt", "The mean at the headline lead.", "@@forecast_power_watts")
    skill = figure("Skill", "percentunit", "How far RMSE is below that of persistence.", "@@forecast_skill_ratio")
    yield skill.decimals(1).thresholds(_colours("red", {0: "green"}))
    alerts = 'count(ALERTS{instance="$instance", alertstate="firing"}) or vector(0)'
    yield figure("Alerts", "none", "How many are firing.", alerts).thresholds(_colours("green", {1: "red"}))
    power = {
        "p90": _on_its_slot('forecast_quantile_watts{level="p90"}'),
        "p10": _on_its_slot('forecast_quantile_watts{level="p10"}'),
        "Forecast": _on_its_slot("forecast_power_watts"),
        "Measured": "@@measured_power_watts",
    }
    about = "Each forecast lies on the slot that it was for, beside what was measured. A slot is drawn from its end."
    yield (
        chart("Power of $series", "watt", about, power)
        .span(24)
        .height(11)
        .line_interpolation(styles.LineInterpolation.STEP_AFTER)
        .override_by_name("p90", _style("blue", fillBelowTo="p10", fillOpacity=20, lineWidth=0))
        .override_by_name("p10", _style("blue", lineWidth=0))
        .override_by_name("Forecast", _style("blue"))
        .override_by_name("Measured", _style("orange"))
    )


def live_error() -> Iterator[Panel]:
    errors = {
        "RMSE": "@@forecast_rmse_watts",
        "RMSE of persistence": "@@forecast_persistence_rmse_watts",
        "MAE": "@@forecast_mae_watts",
        "Bias": "@@forecast_bias_watts",
    }
    yield chart("Error against persistence", "watt", "At the headline lead, over the rolling window.", errors)
    skills = {"$series": "@@forecast_skill_ratio", "Mean turbine": 'avg(@forecast_skill_ratio{series!="farm"})'}
    yield chart("Skill", "percentunit", "Above zero it beats repeating the last value.", skills)
    coverage = {"Inside the band": "@@forecast_coverage_ratio"}
    yield chart("Coverage", "percentunit", "The share of outcomes from p10 to p90. The aim is 80 %.", coverage).max(1)


def market() -> Iterator[Panel]:
    by_bid = {
        "Absolute imbalance": ("watth", "Of each bid at the gate.", "@imbalance_absolute_joules / 3600"),
        "Net imbalance": ("watth", "Measured minus bid.", "@imbalance_net_joules / 3600"),
        "Within the tolerance": ("percentunit", "The share of periods.", "@imbalance_within_tolerance_ratio"),
        "Cost of imbalance": ("locale", "At the prices that are set, in their currency.", "@imbalance_cost"),
    }
    for title, (unit, about, expression) in by_bid.items():
        yield chart(title, unit, about, {"{{bid}}": expression}).span(5).no_value("Needs [market]")
    for panel in (
        figure("Energy scored", "watth", "In the window's periods.", "@imbalance_measured_joules / 3600"),
        figure("Periods", "none", "How many the window holds.", "@imbalance_periods"),
    ):
        yield panel.span(2).height(8).no_value("Needs [market]")


def losses_and_weather() -> Iterator[Panel]:
    lost = {"{{cause}}": "increase(@@lost_energy_joules_total[1d]) / 3600"}
    yield chart("Energy lost in the last day", "watth", "What a stop or a limit cost $series.", lost).min(0)
    age, fetches = "@weather_age_seconds", "round(increase(@weather_fetches_total[1h]))"
    for panel in (
        chart("Age of the weather forecast", "s", "It should fall at each fetch.", {"Age": age}),
        chart("Fetches in the last hour", "none", "Of the weather feed.", {"{{outcome}}": fetches}).decimals(0),
    ):
        yield panel.min(0).no_value("Needs [weather]")


def members() -> Iterator[Panel]:
    weights = chart("Weights", "percentunit", "In the blend.", {"{{member}}": "@member_weight_ratio"})
    yield weights.fill_opacity(60).line_width(0).stacking(common.StackingConfig().mode(styles.StackingMode.NORMAL))
    yield chart("Recent RMSE", "percentunit", "As a share of rated power.", {"{{member}}": "@member_rmse_ratio"})
    refits = {
        "Refits {{outcome}}": "round(increase(@refits_total[1d]))",
        "Failures in ticks": "round(sum(increase(@member_failures_total[1d])))",
    }
    yield chart("Refits in the last day", "none", "A refit is refused if it does worse than the old model.", refits)


def data_quality() -> Iterator[Panel]:
    held = {"{{reason}}": "count by (reason) (@forecast_reason == 1)"}
    about = "How many series have each. The status page has the remedies."
    reasons = chart("Why forecasts are not good", "none", about, held).span(24).height(6)
    yield reasons.min(0).decimals(0).no_value("No reason was given")
    turbines = {
        "Filled in": 'sum(@forecast_quality{series!="farm"} == bool 2)',
        "Silent": 'sum(@forecast_quality{series!="farm"} == bool 3)',
        "{{flag}}": "sum by (flag) (@turbine_flagged)",
    }
    yield chart("Turbines in trouble", "none", "How many.", turbines).min(0).decimals(0)
    readings = {
        "Accepted": "increase(@readings_total[1h])",
        "Late": "increase(@late_readings_total[1h])",
        "Rejected": "sum(increase(@rejected_total[1h]))",
    }
    yield chart("Readings in the last hour", "short", "`windstream check` says why any are rejected.", readings).min(0)
    worst = {"{{series}}": 'sort(bottomk(8, @forecast_skill_ratio{series!="farm"}))'}
    yield bars("Turbines with the least skill", "percentunit", "Look here for a bad sensor or rating.", worst)


def health() -> Iterator[Panel]:
    tick = {"Mean": "rate(@tick_duration_seconds_sum[1h]) / rate(@tick_duration_seconds_count[1h])"}
    yield chart("Time of a tick", "s", "To compute, store and publish it.", tick).span(6).min(0)
    backlog = {"Messages": "@queued_messages", "Slots": "@pending_slots"}
    yield chart("Backlog", "none", "Received and not yet worked off.", backlog).span(6).min(0)
    memory = {"Resident": 'process_resident_memory_bytes{instance="$instance"}'}
    yield chart("Memory", "bytes", "Of the daemon, without its refit worker.", memory).span(6).min(0)
    disk = {"Store": "@store_size_bytes", "Free": "@store_free_bytes"}
    logarithmic = common.ScaleDistributionConfig().type(styles.ScaleDistribution.LOG).log(10)
    yield chart("Disk", "bytes", "Retention bounds the store.", disk).span(6).scale_distribution(logarithmic)


# The fleet's dashboard


def _health() -> str:
    return " or ".join(f"0 * max by (instance) ({holds}) + {code}" for code, (_, _, holds) in HEALTH.items())


def _of_farms(metric: str) -> str:
    return f'max by (instance) (windstream_{metric}{{series="farm"}})'


def _named(expression: str) -> str:
    return f"({expression}) * on (instance) group_left (farm) max by (instance, farm) (windstream_info)"


def _measured() -> str:
    """A farm has no total while a turbine is missing, so then those that reported are added up."""
    return f"{_of_farms('measured_power_watts')} or sum by (instance) (windstream_measured_power_watts)"


def fleet_totals() -> Iterator[Panel]:
    yield figure("Farms", "none", "The daemons that Prometheus scrapes.", 'count(up{job="windstream"})').span(4)
    amiss = figure("Need attention", "none", "Farms that are degraded or worse.", f"sum(({_health()}) >= bool 2)")
    yield amiss.span(4).thresholds(_colours("green", {1: "orange"}))
    alerts = 'count(ALERTS{alertname=~"Windstream.*", alertstate="firing"}) or vector(0)'
    yield figure("Alerts", "none", "How many are firing.", alerts).span(4).thresholds(_colours("green", {1: "red"}))
    about = "Of all daemons. One that forecasts a portfolio counts its farms again."
    yield figure("Measured", "watt", about, f"sum({_measured()})").span(6)
    yield figure("Forecast", "watt", about, f"sum({_of_farms('forecast_power_watts')})").span(6)


def farms() -> table.Panel:
    held = "max by (instance, reason) (windstream_forecast_reason{} == 1)"
    # A daemon that is down keeps the name that it had.
    name = "topk by (instance) (1, max by (instance, farm) (last_over_time(windstream_info[7d])))"
    columns = {
        "Farm": f'{name} and on (instance) up{{job="windstream"}}',
        "Health": _health(),
        "Gravest reason": " or on (instance) ".join(held.format(f'{{reason="{code}"}}') for code in CODES),
        "Reasons": f"count by (instance) ({held.format('')})",
        "Measured": _measured(),
        "Forecast": _of_farms("forecast_power_watts"),
        "Skill": _of_farms("forecast_skill_ratio"),
        "Coverage": _of_farms("forecast_coverage_ratio"),
        "Age of data": f"time() - {_of_farms('last_reading_timestamp_seconds')}",
        "Age of weather": "max by (instance) (windstream_weather_age_seconds)",
    }
    labels = {"Farm": "farm", "Gravest reason": "reason", "Daemon": "instance"}
    health = _mappings({code: (words, colour) for code, (words, colour, _) in HEALTH.items()})
    skill, coverage = _colours("red", {0: "green"}).build(), _colours("orange", {0.7: "text", 0.95: "orange"}).build()
    return _linked(
        listing("Farms, the worst first", "Choose a farm for its own dashboard.", columns, labels)
        .sort_by([common.TableSortByFieldState().display_name("Health").desc(True)])
        .override_by_name("Health", _column("color-background", mappings=health))
        .override_by_name("Skill", _column("color-text", unit="percentunit", decimals=1, thresholds=skill))
        .override_by_name("Coverage", _column("color-text", unit="percentunit", decimals=0, thresholds=coverage))
        .override_by_regexp("Measured|Forecast", _column(unit="watt"))
        .override_by_regexp("Age of .*", _column(unit="s"))
    )


def reasons() -> table.Panel:
    held = _named("max by (instance, reason) (windstream_forecast_reason == 1)")
    columns = {"Farm": f'label_join({held}, "remedy", "", "reason")'}
    labels = {"Farm": "farm", "Reason": "reason", "What to do": "remedy", "Daemon": "instance"}
    remedies = _mappings({code: (reason.remedy.replace("`", ""), None) for code, reason in CODES.items()})
    panel = listing("Why forecasts are not good", "Each farm's status page names the turbines.", columns, labels)
    wide = _column(mappings=remedies, **{"custom.minWidth": 700})
    return _linked(panel.height(7).override_by_name("What to do", wide))


def fleet_history() -> Iterator[Panel]:
    power = chart("Measured power", "watt", "Stacked.", {"{{farm}}": _named(_measured())}).span(12).fill_opacity(40)
    yield power.stacking(common.StackingConfig().mode(styles.StackingMode.NORMAL))
    skills = {"{{farm}}": _named(_of_farms("forecast_skill_ratio"))}
    yield chart("Skill", "percentunit", "Above zero it beats repeating the last value.", skills).span(12)


def _linked(panel: table.Panel) -> table.Panel:
    chosen = "var-farm=${__data.fields.Farm:percentencode}&var-instance=${__data.fields.Daemon:percentencode}"
    link = {"title": "The farm's dashboard", "url": f"/d/windstream?${{datasource:queryparam}}&{chosen}"}
    return panel.override_by_name("Farm", _column(links=[link]))


def _board(title: str, uid: str, other: str, other_uid: str) -> dashboard.Dashboard:
    link = dashboard.DashboardLink(other).type(models.DashboardLinkType.LINK).url(f"/d/{other_uid}").icon("dashboard")
    source = dashboard.DatasourceVariable("datasource").label("Source").type("prometheus")
    board = dashboard.Dashboard(title).uid(uid).refresh("30s").tooltip(models.DashboardCursorSync.CROSSHAIR)
    return board.link(link).with_variable(source)


def _encoded(board: dashboard.Dashboard) -> str:
    built = board.build()
    for number, panel in enumerate(built.panels, start=1):
        panel.id_val = number
    for link in built.links:
        link.placement = None  # the library's default hides it in a menu
    return JSONEncoder(sort_keys=True, indent=2).encode(built) + "\n"


def _variable(name: str, label: str, definition: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(label).datasource(SOURCE).query(definition)
    return variable.refresh(models.VariableRefresh.ON_DASHBOARD_LOAD).sort(models.VariableSort.NATURAL_ASC)


def build() -> str:
    hidden, whole_farm = models.VariableHide.HIDE_VARIABLE, models.VariableOption(text="farm", value="farm")
    series = 'label_values(windstream_rated_power_watts{instance="$instance"}, series)'
    lead = 'query_result(max(last_over_time(windstream_forecast_lead_seconds{instance="$instance"}[30d])))'
    board = (
        _board("windstream", "windstream", "Fleet", "windstream-fleet")
        .time("now-12h", "now+30m")
        .with_variable(_variable("farm", "Farm", "label_values(windstream_info, farm)"))
        .with_variable(_variable("instance", "Daemon", 'label_values(windstream_info{farm="$farm"}, instance)'))
        .with_variable(_variable("series", "Turbine", series).current(whole_farm))
        .with_variable(_variable("lead", "Lead", lead).regex(r"/\} (\d+) /").hide(hidden))
    )
    rows = {
        "Now": at_a_glance(),
        "Live error": live_error(),
        "Data quality": data_quality(),
        "Market": market(),
        "Losses and weather": losses_and_weather(),
        "Members": members(),
        "The daemon": health(),
    }
    for title, panels in rows.items():
        board.with_row(dashboard.Row(title))
        for panel in panels:
            board.with_panel(panel)
    return _encoded(board)


def build_fleet() -> str:
    board = _board("windstream fleet", "windstream-fleet", "One farm", "windstream").time("now-12h", "now")
    for panel in (*fleet_totals(), farms(), reasons(), *fleet_history()):
        board.with_panel(panel)
    return _encoded(board)


if __name__ == "__main__":
    OUTPUT.write_text(build(), encoding="utf-8")
    FLEET_OUTPUT.write_text(build_fleet(), encoding="utf-8")
