"""Where forecasts leave: first to the disk and then to the broker, so that no tick ever has two versions."""

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np

from windstream.config import Config
from windstream.domain import Forecasts, Quality
from windstream.domain.periods import PeriodClock
from windstream.service.logs import Reminder
from windstream.service.mqtt import MqttClient
from windstream.service.payload import forecast_payloads
from windstream.service.ticks.totals import MeasuredTotals
from windstream.service.timetable import Timetable
from windstream.store import DiskError, ForecastLayout, Mark, Store

log = logging.getLogger(__name__)

PROGRESS_SECONDS = 1.0
"""While the data clock is behind, a tick is still published this often, to show progress."""


class Publisher:
    def __init__(self, store: Store, mqtt: MqttClient, timetable: Timetable, config: Config) -> None:
        settings, self._is_broker_new = config.forecast, config.mqtt.url is None
        self._store, self._mqtt, self._timetable, self._settings = store, mqtt, timetable, settings
        self._farm = farm = timetable.farm
        self.layout = ForecastLayout(
            farm,
            farm.slots_in(settings.horizon_minutes),
            settings.lead_minutes,
            has_wind_speed=settings.wind_speed,
            expiry_seconds=timetable.expiry(0) - farm.end_of(0),
            ramp_kw=round(settings.ramp_share * float(farm.rated_kw[-1]), 2),
            levels=settings.levels,
            period_clock=PeriodClock.of(settings.market) if settings.market else None,
        )
        self.totals = MeasuredTotals(store, mqtt, self.layout)
        self._reminder = Reminder(log)
        self._progress_at = time.monotonic() + PROGRESS_SECONDS
        self._published: int | None = None
        self.disk_problem: str | None = None
        settled = store.slot_of(Mark.SETTLED, farm)
        self.latest = None if settled is None else self._stored(settled)
        """The newest tick that was issued, in this run or the last."""
        self._stored_slot = settled or 0
        """That of the tick in the database which `latest` is, or was carried forward from."""

    def issue(self, forecasts: Forecasts, closed_slot: int | None) -> tuple[Forecasts, int] | None:
        """Store and publish. Return the ticks, those issued before as they were then, and how many are new.

        If the disk refuses them, nothing goes out and there is no answer.
        """
        try:
            self._store.forecasts.save_carried()
            with self._store.transaction():
                self._store.set_mark(Mark.SETTLED, self._farm.end_of(forecasts.last_slot))
                new = self._store.forecasts.save(self.layout, forecasts)
                self.totals.note_ticks(new)
        except DiskError as error:
            self.disk_problem = str(error)
            self._reminder.remind("disk", f"New forecasts wait until they can be stored. {error}")
            return None
        self.disk_problem, slot = None, forecasts.last_slot
        if len(new) < len(forecasts):
            forecasts = self._as_issued(forecasts)
        is_newest = self.latest is None or new or slot > self.latest.last_slot
        if is_newest and (latest := _last_tick(forecasts) if slot in new else self._stored(slot)):
            self.latest, self._stored_slot = latest, slot  # Not one that went out for another farm or other leads.
        if slot in new and self._is_worth_publishing(forecasts, closed_slot):
            self._publish(forecasts)
        self.totals.publish_due()
        return forecasts, len(new)

    def carry_forward(self) -> bool:
        """While the disk is full, issue an overdue tick from the last one's path, if that much can be noted on it."""
        if self.latest is None or not self._timetable.is_superseded(self.latest.last_slot):
            return False
        issued = self._farm.end_of(self._timetable.due_slot())
        try:
            if self._store.forecasts.has(issued):
                return False
            self.latest = self._store.forecasts.carry_forward(self._farm.end_of(self._stored_slot), issued)
        except DiskError as error:
            self._reminder.remind("note", f"No forecast goes out, since none could be kept. {error}")
            return False
        self._publish(self.latest)
        return True

    def repeat_latest(self) -> None:
        """After a start, send the standing tick, unchanged, if it is current and the broker may not hold it."""
        if self.latest is None or self._published is not None or self._timetable.is_superseded(self.latest.last_slot):
            return
        if self._is_broker_new or self._store.slot_of(Mark.PUBLISHED, self._farm) != self.latest.last_slot:
            self._publish(self.latest)

    def note_delivery(self) -> None:
        """The broker has taken all that was published."""
        self.totals.save_progress()
        if self._published is not None:
            self._store.set_mark(Mark.PUBLISHED, self._farm.end_of(self._published))

    def _is_worth_publishing(self, forecasts: Forecasts, closed_slot: int | None) -> bool:
        if self._timetable.is_superseded(forecasts.last_slot):
            return False
        if closed_slot is None or closed_slot <= forecasts.last_slot:
            return True
        is_informed = forecasts.quality[-1, -1] != Quality.STALE
        return is_informed and not self._timetable.on_wall_clock and time.monotonic() >= self._progress_at

    def _publish(self, forecasts: Forecasts) -> None:
        for series, payload in list(forecast_payloads(forecasts, self._timetable, self._settings)):
            self._mqtt.publish_forecast(series, payload)
        self._mqtt.let_send()
        self._published, self._progress_at = forecasts.last_slot, time.monotonic() + PROGRESS_SECONDS

    def _stored(self, slot: int) -> Forecasts | None:
        return next(self._store.forecasts.of(self.layout, slot, slot), None)

    def _as_issued(self, forecasts: Forecasts) -> Forecasts:
        """To be scored. A level or a period that a tick lacked when it was issued stays as it is now."""
        arrays = {
            name: values.copy() for name in self.layout.fields if (values := getattr(forecasts, name)) is not None
        }
        for issued in self._store.forecasts.of(self.layout, forecasts.first_slot, forecasts.last_slot):
            ticks = slice(issued.first_slot - forecasts.first_slot, issued.last_slot - forecasts.first_slot + 1)
            _, now, then = np.intersect1d(forecasts.levels, issued.levels, return_indices=True)
            arrays["quantiles_kw"][ticks, :, :, now] = issued.quantiles_kw[..., then]
            has_same_periods = (issued.levels, issued.period_clock) == (forecasts.levels, forecasts.period_clock)
            for name in arrays.keys() - {"quantiles_kw", *([] if has_same_periods else ["periods"])}:
                arrays[name][ticks] = np.nan if (stored := getattr(issued, name)) is None else stored
        return replace(forecasts, **arrays)


def _last_tick(forecasts: Forecasts) -> Forecasts:
    fields = vars(forecasts).items()
    arrays: dict[str, Any] = {name: values[-1:].copy() for name, values in fields if isinstance(values, np.ndarray)}
    members_kw = {name: values[-1:].copy() for name, values in forecasts.members_kw.items()}
    return replace(forecasts, first_slot=forecasts.last_slot, members_kw=members_kw, **arrays)
