"""Keeps each issued forecast until its outcome is measured, and scores it once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windstream.config.forecast import ForecastSettings
from windstream.domain import QUANTILES, Farm, FloatArray, Forecasts, IntArray, Observations
from windstream.plausibility import WRONG_POWER
from windstream.scoring.cases import Cases, ramp_sums
from windstream.scoring.gate import Gate, StandingForecasts
from windstream.scoring.scores import GROUPS, MEMBER_PREFIX, OUTPUT_BANDS, RAMP_BINS, ErrorSums, Scores, total

PATIENCE_MINUTES = 6 * 60
"""How late an outcome may come and still be scored."""
PERSISTENCE_MINUTES = 60
"""Persistence repeats the newest value that was known at the tick, if it is from within this time."""
WINDOW_PARTS = 24
"""A rolling window is kept as this many parts, and moves by one part at a time."""
CHUNK_SLOTS = 36


class Scoreboard:
    """The errors of issued forecasts: of all, or with `window_hours` of those for the latest hours.

    Any cutting of the same ticks into blocks gives the same scores. A power that its tick doubts counts as missing.
    """

    def __init__(self, farm: Farm, settings: ForecastSettings, window_hours: float | None = None) -> None:
        self.farm = farm
        self.slot: int | None = None
        """The last slot whose tick was added."""
        self._leads = farm.slots_in(settings.horizon_minutes)
        self._headline = farm.slots_in(settings.lead_minutes) - 1
        self._ramp_kw = settings.ramp_share * farm.rated_kw[:-1]
        self._window_slots = farm.slots_in(window_hours * 60) if window_hours else 0
        self._part_slots = -(-self._window_slots // WINDOW_PARTS) or 2**62
        self._patience_slots = farm.slots_in(PATIENCE_MINUTES)
        self._rows = self._leads + max(self._patience_slots, CHUNK_SLOTS) + farm.slots_in(PERSISTENCE_MINUTES)
        self._parts: dict[int, dict[str, FloatArray]] = {}
        self._gate = Gate(settings.market, settings.levels) if settings.market else None
        self._standing = StandingForecasts(farm, self._gate) if self._gate else None
        series = len(farm.series)
        self._ring: dict[str, NDArray[Any]] = {
            "measured_kw": self._blank(series - 1),
            "is_doubted": np.zeros((self._rows, series - 1), dtype=bool),
            "last_kw": self._blank(series - 1),
            "mean_kw": self._blank(self._leads, series),
            "quantiles_kw": self._blank(self._leads, series, len(QUANTILES)),
            "ramp_probability": self._blank(2),
            "waiting": np.zeros((self._rows, self._leads, series), dtype=bool),
        }
        """The latest ticks, each in the row of its slot modulo the number of rows."""

    def add(self, forecasts: Forecasts, observations: Observations) -> None:
        """Take some ticks, with observations that cover the slots they closed. Ticks taken before are passed over."""
        first_slot = forecasts.first_slot if self.slot is None else max(forecasts.first_slot, self.slot + 1)
        for start in range(first_slot, forecasts.last_slot + 1, CHUNK_SLOTS):
            slots = np.arange(start, min(start + CHUNK_SLOTS, forecasts.last_slot + 1))
            self._advance(int(slots[-1]))
            reasons = forecasts.reasons[slots - forecasts.first_slot, :-1]
            self._ring["is_doubted"][slots % self._rows] = reasons & WRONG_POWER != 0
            self._measure(observations.between(start, int(slots[-1])))
            self._keep(forecasts, slots)
            self._score(slots)

    def add_late(self, observations: Observations) -> None:
        """Take late readings of closed slots. Forecasts that waited for them are scored; no score is rewritten."""
        if self.slot is not None and len(late := observations.between(self.slot - self._patience_slots + 1, self.slot)):
            self._measure(late)
            self._score(np.arange(late.first_slot, late.last_slot + 1))

    def scores(self) -> Scores:
        nothing = {
            "errors": np.zeros((len(ErrorSums._fields), self._leads, len(self.farm.series))),
            "bands": np.zeros((len(GROUPS), len(OUTPUT_BANDS), 3)),
            "ramps": np.zeros((4, 2, RAMP_BINS)),
        }
        return Scores(self.farm, self._headline, total([nothing, *self._parts.values()]), self._gate)

    def state(self) -> dict[str, NDArray[Any]]:
        """Plain arrays that later ticks do not alter."""
        return {
            "layout": self._layout(),
            "slot": np.array([] if self.slot is None else [self.slot], dtype=np.int64),
            **{f"ring.{name}": values.copy() for name, values in self._ring.items()},
            **{f"{part}.{name}": values for part, sums in self._parts.items() for name, values in sums.items()},
            **({"gate": self._standing.key, "standing": self._standing.waiting} if self._standing else {}),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> bool:
        """Go on from a `state`, if it is of the same farm, leads and window. Says whether it was.

        Under other terms of the market, only the scores at the gate begin anew.
        """
        needed = ["layout", "slot", *(f"ring.{name}" for name in self._ring)]
        if any(key not in state for key in needed) or not np.array_equal(state["layout"], self._layout()):
            return False
        self.slot, self._parts = next(iter(state["slot"].tolist()), None), {}
        has_same_gate = False
        if self._standing and (has_same_gate := np.array_equal(state.get("gate", ""), self._standing.key)):
            self._standing.waiting = state["standing"]
        for key, values in state.items():
            owner, _, name = key.partition(".")
            if name and (name != "gate" or has_same_gate):
                arrays = self._ring if owner == "ring" else self._parts.setdefault(int(owner), {})
                arrays[name] = np.array(values)
        return True

    def _layout(self) -> NDArray[np.str_]:
        sizes = (self.farm.step_minutes, self._leads, self._headline, self._rows, self._window_slots)
        return np.array([*self.farm.series, *map(str, (*sizes, *self._ramp_kw.tolist())), *ErrorSums._fields])

    def _blank(self, *shape: int) -> FloatArray:
        return np.full((self._rows, *shape), np.nan, dtype=np.float32)

    def _advance(self, slot: int) -> None:
        """Free the rows up to a new last slot, and let go of the parts that have left the window."""
        fresh = self._rows if self.slot is None else min(slot - self.slot, self._rows)
        rows = (slot - np.arange(fresh)) % self._rows
        self._ring["measured_kw"][rows], self._ring["waiting"][rows] = np.nan, False
        self._ring["is_doubted"][rows] = False
        self.slot = slot
        self._parts = {part: sums for part, sums in self._parts.items() if self._in_window(part)}

    def _in_window(self, part: int) -> bool:
        last_slot = (part + 1) * self._part_slots - 1
        return not self._window_slots or self.slot is None or last_slot > self.slot - self._window_slots

    def _measure(self, observations: Observations) -> None:
        rows = (observations.first_slot + np.arange(len(observations))) % self._rows
        power_kw, measured_kw = observations.signal("power_kw"), self._ring["measured_kw"]
        measured_kw[rows] = np.where(
            np.isfinite(power_kw) & ~self._ring["is_doubted"][rows], power_kw, measured_kw[rows]
        )

    def _keep(self, forecasts: Forecasts, slots: IntArray) -> None:
        ring, rows, ticks = self._ring, slots % self._rows, slots - forecasts.first_slot
        recent_kw = ring["measured_kw"][
            (slots - np.arange(self.farm.slots_in(PERSISTENCE_MINUTES))[:, None]) % self._rows
        ]
        ring["last_kw"][rows] = np.take_along_axis(recent_kw, np.isfinite(recent_kw).argmax(axis=0)[None], axis=0)[0]
        ring["mean_kw"][rows] = forecasts.power_kw[ticks].swapaxes(1, 2)
        ring["quantiles_kw"][rows] = forecasts.band_kw[ticks].swapaxes(1, 2)
        ring["ramp_probability"][rows] = forecasts.ramp_probability[ticks]
        ring["waiting"][rows] = True
        if self._standing:
            self._standing.keep(forecasts, slots, ring["last_kw"][rows])
        for name in forecasts.members_kw:
            if MEMBER_PREFIX + name not in ring:
                ring[MEMBER_PREFIX + name] = self._blank(len(self.farm.series))
        for key in self._member_keys():
            member_kw = forecasts.members_kw.get(key.removeprefix(MEMBER_PREFIX))
            ring[key][rows] = np.nan if member_kw is None else member_kw[ticks]

    def _member_keys(self) -> list[str]:
        return [key for key in self._ring if key.startswith(MEMBER_PREFIX)]

    def _score(self, slots: IntArray) -> None:
        """Score whatever waits for these slots."""
        parts = slots // self._part_slots
        for part in range(parts[0], parts[-1] + 1):
            self._count(part, self._sums(slots[parts == part]))
        if self._standing and self.slot is not None:
            for slot, sums in self._standing.score(self.slot, self._patience_slots, self._measured_kw):
                self._count(slot // self._part_slots, {"gate": sums})

    def _count(self, part: int, sums: dict[str, FloatArray]) -> None:
        if self._in_window(part):
            self._parts[part] = total([self._parts.get(part, {}), sums])

    def _measured_kw(self, slots: IntArray) -> FloatArray:
        """As (slots, turbines), and missing for slots that have left the ring."""
        is_kept = slots[:, None] > (self.slot or 0) - self._rows
        return np.where(is_kept, self._ring["measured_kw"][slots % self._rows], np.nan)

    def _sums(self, slots: IntArray) -> dict[str, FloatArray]:
        ring, rated_kw, leads = self._ring, self.farm.rated_kw, np.arange(self._leads)
        issued = (slots[:, None] - 1 - leads) % self._rows
        outcome_kw, last_kw = ring["measured_kw"][slots % self._rows, None], ring["last_kw"][issued]
        waiting, mean_kw = ring["waiting"][issued, leads], ring["mean_kw"][issued, leads]
        quantiles_kw = np.moveaxis(ring["quantiles_kw"][issued, leads], -1, 0)
        every = Cases(outcome_kw, last_kw, waiting, rated_kw)
        ring["waiting"][issued, leads] = waiting & ~every.counted

        at = slice(self._headline, self._headline + 1)
        headline = Cases(outcome_kw, last_kw[:, at], waiting[:, at], rated_kw)
        ticks = issued[headline.counted[:, 0, -1], self._headline]
        followed_kw = ring["measured_kw"][(ticks[:, None] + 1 + leads[: at.stop]) % self._rows]
        sums = {
            "errors": every.error_sums(mean_kw, quantiles_kw),
            "bands": headline.band_counts(mean_kw[:, at], quantiles_kw[:, :, at]),
            "ramps": ramp_sums(
                followed_kw - ring["last_kw"][ticks, None], ring["ramp_probability"][ticks], self._ramp_kw
            ),
        }
        if members := self._member_keys():  # all at once, in the place of the leads
            of_members = headline.error_sums(np.concatenate([ring[key][issued[:, at]] for key in members], axis=1))
            sums |= {key: of_members[:, place, None] for place, key in enumerate(members)}
        return sums
