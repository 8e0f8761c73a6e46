"""The status page. It says whether the daemon works, what the farm will make, how far to trust that, and what to do."""

from collections.abc import Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from windstream.domain import FARM_SERIES, Doubt, Farm, Forecasts, Limit, Quality
from windstream.domain.forecasts import level_name
from windstream.domain.known_future import NO_END, standing
from windstream.forecast.explanation import Explanation
from windstream.ingest.payloads.topics import Topics
from windstream.plausibility import WRONG_POWER
from windstream.service.page.concerns import SCORED_AFTER_MINUTES, concerns, overdue_seconds, turbine_states
from windstream.service.page.periods import period_rows
from windstream.service.page.power_charts import forecast_chart, last_day_chart
from windstream.service.status import Status
from windstream.views import page_template, series_href
from windstream.views.charts import skill_by_lead
from windstream.views.concerns import LEVELS
from windstream.views.limits import limit_cells
from windstream.views.sitemap import TurbineTile, site_map
from windstream.wording import moment, power

__all__ = ["status_page"]

REFRESH_SECONDS = {"wall": 5, "data": 2}
MOST_LIMITS = 200
MOST_TILES = 500
"""Tiles and a map of 10,000 turbines take over a second and 4 MB at each refresh."""
FEWEST_CASES = 6
"""Scores of fewer forecasts are not shown."""
SAME_KW = 0.5


def status_page(
    status: Status, series: str | None, explanation: Explanation | None, limits: Sequence[Limit] = ()
) -> str:
    """The page of a series of the farm, by default its total. `limits` are all versions of the last day and later."""
    farm, latest, now = status.farm, status.ticks.latest, status.farm_time
    place, zone = farm.series_index[series or FARM_SERIES], status.config.farm.timezone
    listed = [limit for limit in standing(limits, now) if not series or limit.series in (series, FARM_SERIES)]
    in_force = _in_force(status, limits)
    forecast: dict[str, Any] = {}
    if latest is not None:
        last_day = status.ticks.last_day
        turbines_kw = np.where(last_day.is_doubted[-1], np.nan, last_day.measured_kw[-1, :-1])
        forecast = {
            "reporting": np.isfinite(turbines_kw).sum(),
            "reported_kw": np.nansum(turbines_kw) if np.isfinite(turbines_kw).any() else np.nan,
            "doubted": last_day.is_doubted[-1].sum(),
            "is_doubted": bool(latest.reasons[-1, place] & WRONG_POWER),
            "ahead": forecast_chart(status, latest, place, limits),
            "last_day": last_day_chart(status, place),
            "periods": period_rows(status, latest, place),
            "level_names": list(map(level_name, latest.levels)),
            "tiles": _tiles(status, latest, place, in_force),
            "quality": "expired" if overdue_seconds(status) else Quality(latest.quality[-1, place]).name.lower(),
            "reasons": Doubt(int(latest.reasons[-1, place])).codes,
        }
    return page_template(__name__, "status").render(
        status=status,
        farm=farm,
        zone=zone,
        place=place,
        latest=latest,
        concerns=concerns(status, series, in_force),
        explanation=None if _explains_another(explanation, status, place) else explanation,
        limit_count=len(listed),
        limits=[_limit_row(limit, farm, now, zone) for limit in listed[:MOST_LIMITS]],
        by_lead=skill_by_lead(status.ticks.scores),
        fewest_cases=FEWEST_CASES,
        settled_cases=farm.slots_in(SCORED_AFTER_MINUTES),
        first_topic=Topics(farm).telemetry(farm.series[0]),
        site=site_map(farm) if len(farm.turbines) <= MOST_TILES else None,
        refresh_seconds=REFRESH_SECONDS[status.config.farm.clock],
        **forecast,
    )


def _explains_another(explanation: Explanation | None, status: Status, place: int) -> bool:
    """After a rebuild, the new models explain what they would have said, and not what went out."""
    latest = status.ticks.latest
    if explanation is None or latest is None or explanation.issued != status.farm.end_of(latest.last_slot):
        return False
    return bool(abs(explanation.power_kw - latest.power_kw[-1, place, status.ticks.scores.headline]) > SAME_KW)


def _limit_row(limit: Limit, farm: Farm, now: float, zone: str) -> tuple[object, ...]:
    """Its id, series and power, whether it is in force, its present or next start and end, and its recurrence."""

    def when(time: float, beside: float) -> str:
        year, day = (moment(time, part, zone) != moment(beside, part, zone) for part in ("%Y", "%F"))
        return moment(time, f"%d %b{' %Y' * year}, %H:%M" if day else "%H:%M", zone)

    start, end = limit.next_span(now) or (limit.start, limit.end)
    most = power(limit.limit_kw, farm.rated_kw[farm.series_index[limit.series]]) if limit.limit_kw else "stop"
    until = f"until {when(end, max(start, now))}" if end < NO_END else "with no end"
    *_, recurs = limit_cells(limit, now, ZoneInfo(zone))
    return limit.id, limit.series, most, start <= now, f"from {when(start, now)}", until, recurs


def _in_force(status: Status, limits: Sequence[Limit]) -> list[Limit]:
    """Those that have held in the last closed slot, or since."""
    since = min(status.farm.start_of(status.ticks.last_day.last_slot), status.farm_time)
    return [limit for limit in standing(limits, since) if any(limit.spans(since, status.farm_time))]


def _tiles(status: Status, latest: Forecasts, current: int, in_force: Sequence[Limit]) -> list[TurbineTile]:
    """In the farm's order. Where not all can be shown, the page's own and those that need attention are."""
    measured_kw = status.ticks.last_day.measured_kw[-1]
    forecast_kw = latest.power_kw[-1, :, status.ticks.scores.headline]
    states, levels = turbine_states(status, in_force), (*LEVELS, "")
    by_need = sorted(range(len(states)), key=lambda place: (place != current, levels.index(states[place][1])))
    shown = [(place, status.farm.turbines[place], *states[place]) for place in sorted(by_need[:MOST_TILES])]
    return [
        TurbineTile(
            name=turbine.id,
            href=series_href(turbine.id),
            value=power(measured_kw[place], turbine.rated_kw),
            note=state or f"then {power(forecast_kw[place], turbine.rated_kw)}",
            share=float(np.clip(np.nan_to_num(measured_kw[place]) / turbine.rated_kw, 0, 1)),
            level=level,
            current=place == current,
        )
        for place, turbine, state, level in shown
    ]
