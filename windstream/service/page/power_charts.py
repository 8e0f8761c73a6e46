"""The status page's two charts of power: what is to come, and how the last day's forecasts fared."""

from collections.abc import Sequence

import numpy as np

from windstream.domain import Farm, FloatArray, Forecasts, IntArray, Limit
from windstream.forecast.features.limits import PlannedLimits
from windstream.service.status import Status
from windstream.views.charts import Chart, measured_name, plain, power_axis, with_total
from windstream.wording import duration

HORIZONS_BEHIND = 2
"""The past that is drawn, in horizons. A phone has half of it."""
LEAST_HELD_BACK = 0.02
"""The share of the rating by which the available power must exceed the forecast to be drawn."""


def forecast_chart(status: Status, latest: Forecasts, place: int, limits: Sequence[Limit]) -> Chart:
    """The latest measurements, then the forecast at every lead, under the limits."""
    farm, measured = status.farm, _measured(status, place)
    mean_kw, free_kw = latest.power_kw[-1, place], latest.available_power_kw[-1, place]
    path_kw = np.column_stack([mean_kw, latest.band_kw[-1, place][:, [0, -1]], free_kw])
    ahead = (farm.end_of(latest.last_slot) + farm.step_seconds * np.arange(len(path_kw) + 1)).tolist()
    is_doubted = place < len(farm.turbines) and status.ticks.last_day.is_doubted[-1, place]
    last_kw = None if is_doubted else measured["y"][-1]
    mean, low, high, free = ([last_kw, *plain(values)] for values in path_kw.T)
    onward = {"x": ahead, "tone": "accent", "lead_in": 1}
    layers = [
        measured,
        {**onward, "mark": "line", "name": "Forecast", "y": mean},
        {**onward, "mark": "band", "name": "p10 to p90", "y": low, "high": high},
    ]
    if (free_kw - mean_kw).max() > LEAST_HELD_BACK * farm.rated_kw[place]:
        layers.append({**onward, "mark": "dashes", "name": "What the wind allows", "y": [None, *free[1:]]})
    slots = np.arange(status.ticks.last_day.first_slot, latest.last_slot + len(path_kw) + 1)
    if np.isfinite(caps_kw := _caps_kw(farm, slots, limits)[:, place]).any():
        ends = ((slots + 1) * farm.step_seconds).tolist()
        layers.append({"mark": "ceiling", "tone": "bad", "name": "Limit", "x": ends, "y": plain(caps_kw)})
    now, horizon = ahead[0], ahead[-1] - ahead[0]
    first = max(now - max(HORIZONS_BEHIND * horizon, 12 * farm.step_seconds), measured["x"][0])
    return {
        "x": {"kind": "time", "step": farm.step_seconds, "from": first, "narrow_from": (first + now) // 2},
        "y": power_axis(farm.rated_kw[place]),
        "shade": {"from": now, "to": ahead[-1], "label": f"next {duration(horizon / 60)}"},
        "layers": layers,
    }


def last_day_chart(status: Status, place: int) -> Chart:
    """The measurements over what had been forecast for them."""
    farm, measured = status.farm, _measured(status, place)
    past = measured["x"]
    mean, low, high = map(plain, status.ticks.last_day.forecast_kw[: len(past), place].T)
    earlier = {"x": past, "tone": "accent"}
    name = f"Forecast {duration(status.config.forecast.lead_minutes)} before"
    first = next((time for time, kw in zip(past, measured["y"], strict=True) if kw is not None), past[0])
    return {
        "x": {"kind": "time", "step": farm.step_seconds, "from": first, "narrow_from": past[len(past) // 2]},
        "y": power_axis(farm.rated_kw[place]),
        "layers": [
            measured,
            {**earlier, "mark": "line", "name": name, "y": mean},
            {**earlier, "mark": "band", "name": "p10 to p90", "y": low, "high": high},
        ],
    }


def _measured(status: Status, place: int) -> Chart:
    farm, last_day = status.farm, status.ticks.last_day
    ends = farm.end_of(last_day.first_slot) + farm.step_seconds * np.arange(len(last_day.measured_kw))
    measured_kw = with_total(last_day.measured_kw[:, :-1], last_day.is_doubted, farm)[:, place]
    has_gap = np.isnan(last_day.measured_kw[:, -1]) | last_day.is_doubted.any(axis=1)
    name = measured_name(place == len(farm.turbines) and bool((np.isfinite(measured_kw) & has_gap).any()))
    return {"mark": "thin", "tone": "ink", "name": name, "x": ends.tolist(), "y": plain(measured_kw)}


def _caps_kw(farm: Farm, slots: IntArray, limits: Sequence[Limit]) -> FloatArray:
    """(slots, series), infinite where no limit touches a slot. The farm's counts its turbines' limits."""
    planned = PlannedLimits(farm)
    for limit in limits:
        planned.add(limit)
    caps_kw: FloatArray = planned.caps(slots, np.zeros(1, dtype=int))[..., 0] * farm.rated_kw
    total_kw = np.minimum(caps_kw, farm.rated_kw)[:, :-1].sum(axis=1)
    caps_kw[:, -1] = np.minimum(caps_kw[:, -1], np.where(np.isfinite(caps_kw).any(axis=1), total_kw, np.inf))
    return caps_kw
