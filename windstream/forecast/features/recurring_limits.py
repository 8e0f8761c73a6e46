"""Limits that nobody declared and that recur by the local clock: for noise, bats or shadow flicker."""

from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from windstream.domain import BoolArray, FloatArray, IntArray
from windstream.forecast.arrays import known_mean, reindexed
from windstream.forecast.features.operating_state import BRISK, FLAT, FULL, IDLE, LIMIT_MARGIN, Mode, OperatingState
from windstream.forecast.setup import Setup
from windstream.forecast.state.history import Ring
from windstream.forecast.state.part import Part

_PRIOR_CHANCE = np.array([0, 0, 0.6, 0.9, 0.97, 0.99])
"""That a limit holds again, by its streak: on how many days it has held, less two for each on which it did not."""
_PRIOR_TRIALS = 20
_LEAST_CHANCE = 0.3
_HALF_LIFE_DAYS = 60
_POOLED_STEPS = 13
"""A time of day that has been held once takes the streak of those within two hours that have the same cap."""
_LONGEST_HOLD_DAYS = 0.75


class RecurringLimits(Part):
    """For each slot of the local day and each series, the cap at which it was held, and that cap's streak.

    A day without the wind to reach the cap changes nothing. How often each streak has held again is learned too, so
    on a farm whose stops fall at random they come to count for nothing.
    """

    version = 3

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.farm.timezone, setup.settings.censoring)
        self._setup = setup
        cells = setup.grid.day_slots, setup.turbines + 1
        self.learned = {
            "cap": np.zeros(cells, np.float32),
            "streak": np.zeros(cells, np.int8),
            "pooled": np.zeros(cells, np.int8),
            "chance": np.zeros(cells, np.float32),
            "peak": np.full(cells, 2, np.float32),  # the highest power since the cell was last held
            "last_free": np.zeros(cells[1], np.int64),
            "trials": np.zeros((2, 2, len(_PRIOR_CHANCE))),  # (held and all, turbines and farm, streaks)
        }

    @property
    def is_empty(self) -> bool:
        return not self.learned["chance"].any()

    def at(self, slots: IntArray) -> tuple[FloatArray, FloatArray]:
        """The cap per unit and the chance that it holds, each as (*slots.shape, series)."""
        cells = self._cells(slots)
        return self.learned["cap"][cells], self.learned["chance"][cells]

    def believed(self, slots: IntArray) -> FloatArray:
        """The caps that are more likely to hold than not, and else NaN: (slots, series)."""
        cap, chance = self.at(slots)
        return np.where(chance > 0.5, cap, np.nan)

    def update(self, past: Ring[OperatingState], window_end: int) -> None:
        """It runs two slots behind, so that the first slots of a plateau are seen to be part of it.

        A whole farm's meter is left alone: with turbines out, it is steady below its rating in every strong wind.
        """
        if not self._setup.settings.censoring or self._setup.meters_whole_farms:
            return
        grid, learned = self._setup.grid, {name: array.copy() for name, array in self.learned.items()}
        slots = np.arange(window_end - grid.update_slots - 3, window_end + 1)
        power, is_held = _held(self._setup, past.read(slots))
        slots, cells = slots[2:-2], self._cells(slots[2:-2])

        # An outage or a derating of days comes at every hour. A limit recurs only if it was lifted in between.
        was_lifted = np.fmax(learned["peak"][cells], np.fmax.accumulate(power)) > power + LIMIT_MARGIN
        peak = np.fmax(learned["peak"], np.fmax.reduce(power))
        peak[cells] = np.where(is_held, np.fmax.accumulate(power[::-1])[::-1], peak[cells])

        # Nor does one that has gone on for most of a day repeat a short stop that came before it.
        is_free = ~is_held & (power > IDLE)
        last_free = np.maximum(np.maximum.accumulate(is_free * slots[:, None]), learned["last_free"])
        is_held &= was_lifted & (slots[:, None] - last_free < _LONGEST_HOLD_DAYS * grid.day_slots)

        cap, streak, pooled = (learned[name][cells] for name in ("cap", "streak", "pooled"))
        has_held, was_exceeded = is_held & (np.abs(power - cap) <= LIMIT_MARGIN), power > cap + LIMIT_MARGIN
        streak = (streak + has_held - 2 * was_exceeded - (is_held & ~has_held)).clip(0, len(_PRIOR_CHANCE) - 1)
        is_new = is_held & (streak <= has_held)
        learned["cap"][cells] = np.where(is_new, power, np.where(has_held, cap + (power - cap) / 3, cap))
        learned["streak"][cells] = np.where(is_new, 1, streak)

        is_farm = np.broadcast_to(np.arange(power.shape[1]) == self._setup.turbines, power.shape).astype(np.intp)
        learned["trials"] *= grid.forgetting(_HALF_LIFE_DAYS)
        for counts, counted in zip(learned["trials"], (has_held, has_held | was_exceeded), strict=True):
            np.add.at(counts, (is_farm[counted], pooled[counted]), 1)
        learned["pooled"] = _pooled(learned["cap"], learned["streak"], grid.span(_POOLED_STEPS) - 1)
        chance = _chances(learned["trials"])[is_farm[0], learned["pooled"]]
        self.learned = learned | {"peak": peak, "last_free": last_free[-1], "chance": chance}

    def reindex(self, places: IntArray) -> None:
        series = np.r_[places, self.learned["peak"].shape[1] - 1]
        names = ("cap", "streak", "pooled", "chance", "peak", "last_free")
        self.learned |= {name: reindexed(self.learned[name], series, 0, axis=-1) for name in names}

    def _cells(self, slots: IntArray) -> IntArray:
        farm = self._setup.farm
        if farm.timezone != "UTC":
            quarters, places = np.unique(slots * farm.step_seconds // 900, return_inverse=True)
            offsets = np.array([_utc_offset(farm.timezone, 900 * quarter) for quarter in quarters.tolist()])
            slots = slots + offsets[places.reshape(slots.shape)] // farm.step_seconds
        return slots % self._setup.grid.day_slots


@lru_cache(maxsize=1024)
def _utc_offset(zone: str, time: int) -> int:
    offset = datetime.fromtimestamp(time, ZoneInfo(zone)).utcoffset()
    return round(offset.total_seconds()) if offset else 0


def _held(setup: Setup, state: OperatingState) -> tuple[FloatArray, BoolArray]:
    """The power, and whether it was held below the wind's for no declared reason, without two slots at each end."""
    power = setup.with_farm(state.power)
    is_between = (power > BRISK) & (power < FULL)
    is_between[:, -1] &= known_mean(is_between[:, :-1]) > 0.5
    is_flat = np.abs(np.diff(power, axis=0)) <= FLAT
    is_middle = is_flat[1:] & is_flat[:-1]
    is_held = is_between[2:-2] & (is_middle[:-2] | is_middle[1:-1] | is_middle[2:])

    is_stopped = (state.mode == Mode.STOPPED) & (state.level[:, :-1] > IDLE + LIMIT_MARGIN)
    is_shared = is_held[:, -1:]  # a share in the farm's limit is no cap of the turbine's own
    is_held[:, :-1] |= is_stopped[2:-2] | ((state.mode == Mode.CURTAILED)[2:-2] & ~is_shared)
    is_declared = np.column_stack([state.is_declared, state.is_declared.any(axis=1)])[2:-2]
    return power[2:-2], is_held & ~is_declared & np.isfinite(power[2:-2])


def _pooled(cap: FloatArray, streak: IntArray, reach: int) -> IntArray:
    pooled, series = streak.copy(), np.flatnonzero(streak.max(axis=0) > 1)
    if len(series):
        cap, streak = cap[:, series], streak[:, series]
        around = (np.arange(len(cap)) + np.arange(-reach, reach + 1, max(1, reach // 12))[:, None]) % len(cap)
        alike = streak[around] * (np.abs(cap[around] - cap) <= LIMIT_MARGIN)
        pooled[:, series] = np.maximum(alike.max(axis=0), streak) * (streak > 0)
    return pooled


def _chances(trials: FloatArray) -> FloatArray:
    """(turbines and farm, streaks). One day is never enough."""
    chance = (trials[0] + _PRIOR_TRIALS * _PRIOR_CHANCE) / (trials[1] + _PRIOR_TRIALS)
    return np.where((chance > _LEAST_CHANCE) & (_PRIOR_CHANCE > 0), chance, 0).astype(np.float32)
