"""The forecast message. All series of a tick share one template, so 135 of them take a millisecond or two."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from windstream.config.forecast import ForecastSettings
from windstream.farm import FARM_SERIES, QUANTILES, Forecasts, Quality, iso_time
from windstream.service.timetable import Timetable

SCHEMA = 1
_NUMBERS = ",".join(f'"{name}":%.2f' for name in ("power_kw", *QUANTILES, "available_power_kw"))


def forecast_payloads(
    forecasts: Forecasts, timetable: Timetable, settings: ForecastSettings, only: Iterable[str] | None = None
) -> Iterator[tuple[str, bytes]]:
    """Each series, or `only` some, with its message for the last of the ticks. The farm's comes last."""
    farm, slot = timetable.farm, forecasts.last_slot
    headline = farm.slots_in(settings.lead_minutes) - 1
    leads = [
        f'"lead_minutes":{lead * farm.step_minutes},'
        f'"start":"{iso_time(farm.start_of(slot + lead))}","end":"{iso_time(farm.end_of(slot + lead))}",{_NUMBERS}'
        for lead in range(1, forecasts.power_kw.shape[2] + 1)
    ]
    template = (
        f'{{"schema":{SCHEMA},"series":%s,"issued":"{iso_time(farm.end_of(slot))}",'
        f'"expires":"{iso_time(timetable.expiry(slot))}","quality":"%s"%s,{leads[headline]},'
        f'"path":[{{{"},{".join(leads)}}}]}}'
    )
    up, down = forecasts.ramp_probability[-1].tolist()
    ramp_kw = settings.ramp_share * farm.rated_kw[-1]
    ramps = f',"ramp_up_probability":{up:.4f},"ramp_down_probability":{down:.4f},"ramp_kw":{ramp_kw:.2f}'

    path = np.dstack([forecasts.power_kw[-1], forecasts.quantiles_kw[-1], forecasts.available_power_kw[-1]])
    numbers = np.hstack([path[:, headline], path.reshape(len(path), -1)]).astype(np.float64).round(2) + 0.0  # No -0.
    for series in farm.series if only is None else only:
        place = farm.index.get(series, -1)
        words = (json.dumps(series), Quality(forecasts.quality[-1, place]).name.lower())
        yield series, (template % (*words, ramps if series == FARM_SERIES else "", *numbers[place].tolist())).encode()
