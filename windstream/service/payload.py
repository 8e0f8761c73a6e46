"""The forecast message. All series of a tick share one template, so 135 of them take a millisecond or two."""

import json
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from windstream.config.forecast import ForecastSettings
from windstream.farm import FARM_SERIES, QUANTILES, Forecasts, Quality, iso_time
from windstream.service.timetable import Timetable

SCHEMA = 1
_POWERS = ("power_kw", *QUANTILES, "available_power_kw")


def forecast_payloads(
    forecasts: Forecasts, timetable: Timetable, settings: ForecastSettings, only: Iterable[str] | None = None
) -> Iterator[tuple[str, bytes]]:
    """Each series, or `only` some, with its message for the last of the ticks. The farm's comes last."""
    farm, slot = timetable.farm, forecasts.last_slot
    headline, leads = farm.slots_in(settings.lead_minutes) - 1, forecasts.power_kw.shape[2]
    columns = [forecasts.power_kw[-1], forecasts.quantiles_kw[-1], forecasts.available_power_kw[-1]]
    winds = [] if forecasts.wind_speed is None else [forecasts.wind_speed[-1]]
    numbers = np.dstack(columns + winds)[:, [headline, *range(leads)]].astype(np.float64).round(2) + 0.0  # No -0.00.
    has_wind = np.isfinite(numbers[:, :, -1]).all(axis=1) & bool(winds)
    templates = {len(_POWERS): _template(timetable, slot, headline, leads, _POWERS)}
    if winds:
        templates[len(_POWERS) + 1] = _template(timetable, slot, headline, leads, (*_POWERS, "wind_speed"))
    up, down = forecasts.ramp_probability[-1].tolist()
    ramp_kw = settings.ramp_share * farm.rated_kw[-1]
    ramps = f',"ramp_up_probability":{up:.4f},"ramp_down_probability":{down:.4f},"ramp_kw":{ramp_kw:.2f}'

    for series in farm.series if only is None else only:
        place = farm.index.get(series, -1)
        quality, width = Quality(forecasts.quality[-1, place]).name.lower(), len(_POWERS) + int(has_wind[place])
        words = (json.dumps(series), quality, ramps if series == FARM_SERIES else "")
        yield series, (templates[width] % (*words, *numbers[place, :, :width].ravel().tolist())).encode()


def _template(timetable: Timetable, slot: int, headline: int, leads: int, names: Iterable[str]) -> str:
    """It takes the series, the quality, any further fields, and the named numbers of the headline and of each lead."""
    farm, numbers = timetable.farm, ",".join(f'"{name}":%.2f' for name in names)
    edges = [iso_time(farm.end_of(slot + lead)) for lead in range(leads + 1)]
    path = [
        f'"lead_minutes":{lead * farm.step_minutes},"start":"{start}","end":"{end}",{numbers}'
        for lead, (start, end) in enumerate(pairwise(edges), 1)
    ]
    return (
        f'{{"schema":{SCHEMA},"series":%s,"issued":"{edges[0]}","expires":"{iso_time(timetable.expiry(slot))}",'
        f'"quality":"%s"%s,{path[headline]},"path":[{{' + "},{".join(path) + "}]}"
    )
