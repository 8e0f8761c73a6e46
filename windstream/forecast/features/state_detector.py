"""Operating-state detection: each turbine's mode and level, from its readings and the limits that bear on it."""

import numpy as np

from windstream.domain import BoolArray, FloatArray, IntArray, Observations
from windstream.forecast.arrays import fill, known_mean
from windstream.forecast.features.inferred_mode import infer_mode, is_cut_out, sound_wind_speed
from windstream.forecast.features.layout import Layout
from windstream.forecast.features.level_estimate import estimate_level, frozen_feed
from windstream.forecast.features.operating_state import (
    IDLE,
    LIMIT_MARGIN,
    Mode,
    OperatingState,
)
from windstream.forecast.features.power_curve import PowerCurve
from windstream.forecast.setup import Setup
from windstream.forecast.state.history import Channels, Window

_TYPICAL_LEVEL = 0.3
_UNSEEN_RISE = 0.75
"""The longer an unseen wind keeps a turbine at its cap, the further above it lies: up to this share of the way."""


class StateDetector(Channels):
    version = 2

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.history_slots, setup.farm.series, setup.settings.censoring)
        self._setup = setup

    def detect(
        self, readings: Observations, layout: Layout, curve: PowerCurve, planned: FloatArray, recurring: FloatArray
    ) -> OperatingState:
        """`planned` and `recurring` are each series' caps per unit, declared and learned: (slots, series)."""
        setup, window = self._setup, self.window(np.arange(readings.first_slot, readings.last_slot + 1))
        rated = setup.farm.rated_kw[:-1].astype(np.float32)
        power = window.write("power", readings.signal("power_kw") / rated)
        heard = np.isfinite(power)
        cap = _declared_cap(window, heard, readings.signal("available"), readings.signal("power_limit_kw") / rated)
        is_declared = _is_declared(setup, power, cap, planned)
        wind_speed = sound_wind_speed(window, readings.signal("wind_speed"), power, curve)
        by_curve = curve.power_at(wind_speed)
        is_recurring, breach = _at_recurring_limit(setup, window, power, by_curve, recurring)

        # A limit counts first, then what the readings show, then the last stop that was known.
        inferred: IntArray = np.zeros(power.shape, dtype=np.intp)
        evident = heard
        if setup.settings.censoring:
            unexplained = np.where(is_declared | is_recurring, np.nan, power)
            inferred, evident = infer_mode(setup, window, unexplained, wind_speed, layout, curve)
        is_recurring &= ~is_declared & ((inferred != Mode.STOPPED) | (power > IDLE))  # an earlier stop goes on
        is_limited = is_declared | is_recurring
        mode = np.where(is_limited, np.where(power > IDLE, Mode.CURTAILED, Mode.STOPPED), inferred)
        if setup.settings.censoring:
            mode = np.where(is_cut_out(window, power, wind_speed), Mode.CUT_OUT, mode)
        is_told = heard | is_declared
        is_stopped = ((mode == Mode.STOPPED) & ~is_recurring) | (mode == Mode.CUT_OUT)
        was_stopped = window.last_known("was_stopped", np.where(is_told, is_stopped, np.nan))
        mode = window.write("mode", np.where(is_told, mode, was_stopped * Mode.STOPPED)).astype(np.int8)

        turbines, sensed = estimate_level(setup, window, power, mode, by_curve, layout)
        frozen_age, carried = frozen_feed(setup, window, power, mode, by_curve)
        is_carried = (frozen_age > 0) & (mode == Mode.FROZEN)
        turbines, sensed = np.where(is_carried, carried, turbines), np.where(is_carried, np.nan, sensed)
        unseen_age = window.run_length("unseen_age", is_recurring & np.isnan(sensed), setup.grid.memory_slots)
        above_cap = power + _UNSEEN_RISE * np.sqrt(unseen_age / setup.grid.memory_slots) * (1 - power) * (power > IDLE)
        turbines = np.where(unseen_age > 0, np.maximum(turbines, above_cap), turbines)
        level = setup.with_farm(turbines)
        outage_share = window.run_length("outage", np.isnan(level[:, -1]), setup.grid.memory_slots)
        outage_share /= setup.grid.memory_slots
        last = window.last_known("start", level)
        output = window.last_known("output", power)
        delivered = fill(power, np.where(mode == Mode.RUNNING, turbines, output))
        return OperatingState(
            power=power,
            level=level,
            sensed_level=np.column_stack([sensed, np.where(np.isfinite(sensed).any(axis=1), level[:, -1], np.nan)]),
            start=fill(level, last + 0.5 * outage_share[:, None] * (_TYPICAL_LEVEL - last)),
            outage_share=outage_share,
            frozen_age=setup.with_farm(frozen_age),
            unseen_age=setup.with_farm(unseen_age),
            outcome=_outcome(setup, power, delivered, is_declared, is_recurring),
            output=output,
            wind_speed=wind_speed,
            curve_weight=_curve_weight(power, wind_speed, mode, is_limited),
            mode=mode,
            age=window.recur("age", mode == window.read("mode", lag=1), evident & (mode > 0)),
            cap=cap,
            is_declared=is_declared,
            is_recurring=is_recurring,
            breach=breach,
            silence=window.run_length("silence", ~heard, setup.grid.memory_slots),
            was_heard=window.recur("was_heard", ~heard, heard) > 0,
        )


def _is_declared(setup: Setup, power: FloatArray, cap: FloatArray, planned: FloatArray) -> BoolArray:
    limit, farm_limit = np.minimum(cap, planned[:, :-1]), planned[:, -1]
    is_limited = (power >= 0.95 * limit - IDLE) & (limit < 1)
    farm_is_limited = (known_mean(power, weights=setup.capacity_share) >= 0.95 * farm_limit) & (farm_limit < 1)
    return is_limited | (limit <= 0) | farm_is_limited[:, None]


def _at_recurring_limit(
    setup: Setup, window: Window, power: FloatArray, by_curve: FloatArray, cap: FloatArray
) -> tuple[BoolArray, FloatArray]:
    """The turbines that are at their own cap or under the farm's, and `OperatingState.breach`."""
    excess = setup.with_farm(power) - cap
    is_at, is_over = (excess > -LIMIT_MARGIN / 2) & (excess <= LIMIT_MARGIN), excess > LIMIT_MARGIN
    is_at[:, :-1] &= (power > IDLE) | ~(by_curve <= IDLE)  # a calm is no stop
    breach = window.tendency("breach", np.where(is_at | is_over, is_over, np.nan), setup.grid.span(2))
    return is_at[:, :-1] | (is_at[:, -1:] & (power > IDLE)), breach


def _outcome(
    setup: Setup, power: FloatArray, delivered: FloatArray, is_declared: BoolArray, is_recurring: BoolArray
) -> FloatArray:
    """The farm's counts once four fifths of its capacity have reported."""
    is_told = known_mean(np.isfinite(power), weights=setup.capacity_share) >= 0.8
    total = np.where(is_told, known_mean(delivered, weights=setup.capacity_share), np.nan)
    is_settled = np.column_stack([is_declared | is_recurring, is_declared.all(axis=1) | is_recurring.any(axis=1)])
    return np.where(is_settled, np.nan, np.column_stack([power, total]))


def _curve_weight(power: FloatArray, wind_speed: FloatArray, mode: IntArray, is_limited: BoolArray) -> FloatArray:
    """An inferred curtailment counts a little, so that a curve that has really moved is followed in the end."""
    is_plausible = (mode == Mode.RUNNING) & ((power > IDLE) | (wind_speed < 5))
    weight: FloatArray = is_plausible + 0.02 * (~is_limited & (mode == Mode.CURTAILED))
    return weight


def _declared_cap(window: Window, heard: BoolArray, available: FloatArray, limit: FloatArray) -> FloatArray:
    """A declared stop or limit holds until the turbine's next reading, however long it is silent."""
    spoke = heard | np.isfinite(available) | np.isfinite(limit)
    withheld = np.where(available == 0, 1, 1 - fill(limit, 1).clip(0, 1))
    withheld = window.last_known("withheld", np.where(spoke, withheld, np.nan))
    return np.where(withheld > 0, 1 - withheld, np.inf)
