"""The level of a turbine whose own power does not show it."""

import numpy as np

from windstream.domain import FloatArray, IntArray
from windstream.forecast.arrays import fill, known_mean
from windstream.forecast.features.layout import Layout
from windstream.forecast.features.operating_state import (
    IDLE,
    Mode,
)
from windstream.forecast.setup import Setup
from windstream.forecast.state.history import Window

_FEED_SHARE = 0.25
"""Where several turbines with this share of the capacity are frozen, it is their feed and not their sensors."""


def frozen_feed(
    setup: Setup, window: Window, power: FloatArray, mode: IntArray, by_curve: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For how long each turbine has been in a frozen feed, and its level then.

    The few that still move may be no guide to its level, least of all in a portfolio. So its last true value stands,
    and follows their changes. A portfolio's parts often hold steady, so there it takes more of them to raise a doubt.
    """
    is_frozen, least_share = mode == Mode.FROZEN, _FEED_SHARE
    if setup.is_portfolio and setup.settings.censoring:
        is_frozen, least_share = window.read("repeats") >= 2, 2 * _FEED_SHARE
    is_frozen &= np.isnan(by_curve)
    is_feed = (is_frozen.sum(axis=1) > 1) & (known_mean(is_frozen, weights=setup.capacity_share) >= least_share)
    free = window.write("free", np.where(mode == Mode.RUNNING, power, np.nan))
    change = fill(known_mean(free - window.read("free", lag=1)), 0)[:, None]
    drift = window.recur("frozen_drift", is_frozen, is_frozen * change)
    age = window.run_length("frozen_age", is_frozen, setup.grid.memory_slots) + 1
    return age * (is_frozen & is_feed[:, None]), (power + drift).clip(0, 1)


def estimate_level(
    setup: Setup, window: Window, power: FloatArray, mode: IntArray, by_curve: FloatArray, layout: Layout
) -> tuple[FloatArray, FloatArray]:
    """The measured power where a turbine runs freely; else what its wind speed and the running turbines say.

    The first array bridges what no sensor shows, and the second is missing there.
    """
    free = np.where(mode == Mode.RUNNING, power, np.nan)
    by_neighbours = _carried_on(setup, window, free) if setup.is_portfolio else _by_nearest(setup, window, free, layout)
    estimate = known_mean(np.stack([by_curve, by_neighbours], axis=-1))
    at_least = np.where(mode == Mode.FROZEN, 0, fill(power, -1))
    sensed = fill(free, np.maximum(estimate, at_least)).astype(np.float32)
    floor = np.where(mode == Mode.FROZEN, power, np.maximum(power, window.last_known("last_level", sensed)))
    level = fill(sensed, floor)
    return fill(level, known_mean(level)[:, None]), sensed


def _by_nearest(setup: Setup, window: Window, free: FloatArray, layout: Layout) -> FloatArray:
    """The level of the running turbines around each, with its usual offset from them."""
    nearby = fill(known_mean(free[:, layout.neighbours]), known_mean(free)[:, None])
    usual = window.tendency("neighbour_offset", np.where(nearby > IDLE, free - nearby, np.nan), setup.grid.span(12))
    level: FloatArray = (nearby + usual * np.clip(8 * nearby * (1 - nearby), 0, 1)).clip(0, 1)
    return level


def _carried_on(setup: Setup, window: Window, free: FloatArray) -> FloatArray:
    """A part's last free output, which follows the changes of those that run, and over days goes to their mean."""
    others = known_mean(free)[:, None]
    change = fill(known_mean(window.write("free", free) - window.read("free", lag=1)), 0)[:, None]
    pull = np.isfinite(others) * np.float32(1 / (2 * setup.grid.day_slots))
    carried = window.recur("carried", np.isnan(free) * (1 - pull), fill(free, change + pull * fill(others, 0)))
    has_run = window.recur("has_run", np.isnan(free), np.isfinite(free)) > 0
    return np.where(has_run & np.isfinite(others), carried.clip(0, 1), others)
