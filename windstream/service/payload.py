"""The forecast message, and a limit as the HTTP API gives it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from itertools import pairwise, repeat
from typing import Any

import numpy as np
from pydantic_core import to_json

from windstream.config.forecast import ForecastSettings
from windstream.domain import FARM_SERIES, Doubt, Farm, Forecasts, Limit, Quality, iso_time, quantile_names
from windstream.domain.forecasts import as_stored, period_columns
from windstream.domain.known_future import NO_END
from windstream.ingest.names import as_csv_cell
from windstream.service.timetable import Timetable

SCHEMA = 1


def forecast_payloads(
    forecasts: Forecasts, timetable: Timetable, settings: ForecastSettings, only: Iterable[str] | None = None
) -> Iterator[tuple[str, bytes]]:
    """Each series, or `only` some, with its message for the last of the ticks. The farm's comes last."""
    farm, slot = timetable.farm, forecasts.last_slot
    edges = [iso_time(farm.end_of(slot + lead)) for lead in range(forecasts.power_kw.shape[2] + 1)]
    leads = [(lead * farm.step_minutes, start, end) for lead, (start, end) in enumerate(pairwise(edges), 1)]
    times = {"issued": edges[0], "expires": iso_time(timetable.expiry(slot))}
    headline = farm.slots_in(settings.lead_minutes) - 1

    powers = ("power_kw", *quantile_names(forecasts.levels, "kw"), "available_power_kw")
    quantiles_kw = forecasts.quantiles_kw[-1][..., forecasts.published_order]
    columns = [forecasts.power_kw[-1], quantiles_kw, forecasts.available_power_kw[-1]]
    if forecasts.wind_speed is not None:
        columns.append(forecasts.wind_speed[-1])
    numbers = as_stored(np.dstack(columns)).round(2) + 0.0  # (series, leads, fields), with no -0.0
    has_wind = np.isfinite(numbers.sum(axis=(1, 2)))
    spans = np.broadcast_to(np.array(leads, object), (len(numbers), len(leads), 3))
    rows, periods = np.dstack([spans, numbers]), latest_periods(forecasts)

    for series in farm.series_index if only is None else only:
        place = farm.series_index[series]
        names = ("lead_minutes", "start", "end", *powers, *(["wind_speed"] if has_wind[place] else []))
        path = list(map(dict, map(zip, repeat(names), rows[place].tolist())))  # a third faster than a comprehension
        message = {"schema": SCHEMA, "series": series, **times}
        message["quality"] = Quality(forecasts.quality[-1, place]).name.lower()
        message["reasons"] = Doubt(int(forecasts.reasons[-1, place])).codes
        if series == FARM_SERIES:
            message |= _ramps(forecasts, settings.ramp_share * float(farm.rated_kw[-1]))
        message |= path[headline] | {"path": path}
        if forecasts.periods is not None:
            message["periods"] = periods(place)
        yield series, to_json(message)


def latest_periods(forecasts: Forecasts) -> Callable[[int], list[dict[str, Any]]]:
    """What gives the last tick's periods as they are published, for the series at a place."""
    if forecasts.periods is None:
        return lambda _: []
    periods = forecasts.periods[-1][forecasts.periods["end"][-1] > 0]
    _, _, *names = period_columns(forecasts.levels)
    spans = [(iso_time(start), iso_time(end)) for start, end in periods[["start", "end"]].tolist()]
    energies = np.dstack([periods["energy_kwh"], periods["quantiles_kwh"][..., forecasts.published_order]])
    numbers = as_stored(energies).round(2) + 0.0  # (periods, series, fields)
    return lambda place: [
        dict(zip(names, (*span, *values), strict=True))
        for span, values in zip(spans, numbers[:, place].tolist(), strict=True)
    ]


def periods_csv(forecasts: Forecasts, farm: Farm, series: str) -> bytes:
    """The last tick's periods, in the columns of `backtest --periods`."""
    lines, issued = [period_columns(forecasts.levels)], iso_time(farm.end_of(forecasts.last_slot))
    for period in latest_periods(forecasts)(farm.series_index[series]):
        start, end, *energies = period.values()
        lines.append([issued, as_csv_cell(series), start, end, *(f"{energy:.2f}" for energy in energies)])
    return "".join(f"{','.join(line)}\n" for line in lines).encode()


def _ramps(forecasts: Forecasts, ramp_kw: float) -> dict[str, Any]:
    up, down = as_stored(forecasts.ramp_probability[-1]).round(4).tolist()
    return {"ramp_up_probability": up, "ramp_down_probability": down, "ramp_kw": round(ramp_kw, 2)}


def limit_fields(limit: Limit, now: float) -> dict[str, Any]:
    """`start` and `end` are of its present or next occurrence, and `recurrence` has its own."""

    def times(start: float, end: float) -> dict[str, str | None]:
        return {"start": iso_time(start), "end": iso_time(end) if end < NO_END else None}

    span = limit.next_span(now) or (limit.start, limit.end)
    fields = {"id": limit.id, "series": limit.series, **times(*span), "limit_kw": limit.limit_kw}
    recurrence = limit.rule and asdict(limit.rule) | times(limit.start, limit.end)
    return fields | {"in_force": span[0] <= now, "recurrence": recurrence}
