"""Telling stops, cut-outs, curtailment and frozen sensors from weather, by the readings alone."""

import numpy as np

from windstream.domain import BoolArray, FloatArray, IntArray
from windstream.forecast.arrays import fill, known_mean
from windstream.forecast.features.layout import Layout
from windstream.forecast.features.operating_state import (
    BRISK,
    FLAT,
    FULL,
    IDLE,
    STORM,
    Mode,
)
from windstream.forecast.features.power_curve import PowerCurve
from windstream.forecast.setup import Setup
from windstream.forecast.state.history import Window

_WIND_MARGIN = 1.5
"""How far, in m/s, a reading may lie from the power curve."""


def sound_wind_speed(window: Window, measured: FloatArray, power: FloatArray, curve: PowerCurve) -> FloatArray:
    """Drop a speed that is stuck, or far too slow for the power (Mangalova & Agafonov's first case)."""
    speed = window.write("anemometer", measured)
    is_stuck = window.run_length("anemometer_repeats", speed == window.read("anemometer", lag=1), 4) >= 3
    is_too_slow = power > curve.power_at(speed + 3 * _WIND_MARGIN) + 0.3
    return np.where((is_stuck & (power > IDLE)) | (is_too_slow & (speed < 3)), np.nan, speed)


def infer_mode(
    setup: Setup, window: Window, power: FloatArray, wind_speed: FloatArray, layout: Layout, curve: PowerCurve
) -> tuple[IntArray, BoolArray]:
    """The mode that the readings point to, and whether there was wind enough to see it.

    Low power in a strong wind is Mangalova & Agafonov's second case. Without a wind speed the neighbours judge,
    but not in a portfolio: its parts have their own winds, and hold steady far below their ratings.
    """
    others = np.full_like(power, np.nan) if setup.is_portfolio else known_mean(power[:, layout.neighbours])
    is_idle = power <= IDLE
    by_curve = curve.power_at(wind_speed)
    is_brisk = fill(by_curve, 0.6 * others) >= BRISK
    stopped = window.recur("stopped", ~(power > IDLE), is_idle & is_brisk) > 0
    window.write("stopped", stopped)

    step = np.abs(power - window.read("power", lag=1))
    is_between = (power > 3 * IDLE) & (power < FULL)
    frozen = window.run_length("repeats", is_between & (step == 0), 3) >= 2
    flat_for = window.run_length("flat", is_between & (power > BRISK) & (step <= FLAT), 6)
    if setup.is_portfolio:
        is_all_still = known_mean(np.where(np.isnan(step), np.nan, step == 0)) >= 0.9
        frozen &= window.run_length("all_still", is_all_still, 2)[:, None] == 2
        flat_for = flat_for * np.isfinite(by_curve)
    is_low = power < 0.85 * curve.power_at(wind_speed - _WIND_MARGIN) - 0.03
    is_short = power < fill(by_curve, others) - 0.1
    curtailed = is_low | ((flat_for >= 2) & is_short) | ((flat_for >= 5) & np.isnan(by_curve))
    starting = (window.read("stopped", lag=1) > 0) & (is_low | is_short)

    signs = [stopped, frozen, starting, curtailed]
    modes = [Mode.STOPPED, Mode.FROZEN, Mode.STARTING, Mode.CURTAILED]
    return np.select(signs, modes, Mode.RUNNING), is_brisk | ~stopped


def is_cut_out(window: Window, power: FloatArray, wind_speed: FloatArray) -> BoolArray:
    """From a stop in a storm, until the turbine runs or the wind has fallen well below a storm's."""
    window.last_known("was_running", np.where(np.isfinite(power), power > IDLE, np.nan))
    has_tripped = (power <= IDLE) & (wind_speed >= STORM) & (window.read("was_running", lag=1) != 0)
    has_tripped |= (power <= IDLE) & (wind_speed >= STORM + 5)
    goes_on = ~(power > IDLE) & ~(wind_speed < STORM - 3)
    return (window.recur("cut_out", goes_on, has_tripped) > 0) & np.isfinite(power)
