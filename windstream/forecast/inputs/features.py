"""The features of each series: from itself, its neighbours and the whole farm.

Power is a share of the rating, and most features are differences from the series' own level, so that one model can
serve every turbine and the farm. A feature that would reach into a gap is missing here, and becomes zero: no news.
"""

import numpy as np

from windstream.farm import SIGNALS, FloatArray
from windstream.forecast.arrays import Arrays, fill, known_mean
from windstream.forecast.inputs.censoring import Censored, Condition
from windstream.forecast.inputs.history import Window
from windstream.forecast.inputs.layout import Layout
from windstream.forecast.inputs.power_curve import PowerCurve
from windstream.forecast.setup import Setup

LONGEST_LAG = 18
_WIND_SCALE = 10


def with_farm(setup: Setup, values: FloatArray) -> FloatArray:
    """From (slots, turbines) to (slots, series): the farm's is the turbines' mean, weighted by capacity."""
    return np.column_stack([values, known_mean(values, weights=setup.capacity_share)])


def level_features(setup: Setup, window: Window, level: FloatArray) -> Arrays:
    """Where the series has been, and how restless it is. Needs the track `level`."""
    past = window.read_lags("level", np.array([setup.span(steps) for steps in range(1, LONGEST_LAG + 1)])) - level
    features: Arrays = {"level": level}
    features |= {f"lag_{steps}": past[steps - 1] for steps in (1, 2, 3, 4, 6)}
    for steps in (6, LONGEST_LAG):
        features[f"lowest_{steps}"] = np.fmin.reduce(past[:steps], initial=0)
        features[f"highest_{steps}"] = np.fmax.reduce(past[:steps], initial=0)
    features |= _averages(setup, window, "average", level, (2, 6, 24), level)
    features |= _averages(setup, window, "volatility", np.abs(past[0]), (2, 8, 48))
    return features


def farm_features(setup: Setup, window: Window, layout: Layout, level: FloatArray) -> Arrays:
    """How the series stands to its neighbours and to the farm."""
    farm, turbines = level[:, -1:], level[:, :-1]
    before = window.read_lags("level", np.array([setup.span(steps) for steps in (1, 2, 3)]))
    nearby = with_farm(setup, fill(known_mean(turbines[:, layout.neighbours]), turbines))
    change = level - before[0]
    features: Arrays = {
        "to_farm": farm - level,
        "to_neighbours": nearby - level,
        "neighbour_change": with_farm(setup, known_mean(change[:, layout.neighbours])),
        "farm_spread": known_mean(np.abs(turbines - farm))[:, None],
        "change_spread": known_mean(np.abs(change[:, :-1] - change[:, -1:]))[:, None],
        "is_farm": np.arange(level.shape[1]) == setup.turbines,
    }
    features |= {f"farm_lag_{steps + 1}": past[:, -1:] - farm for steps, past in enumerate(before)}
    features |= _averages(setup, window, "farm_average", farm, (3, 12, 48, 288), farm)
    features |= _averages(setup, window, "farm_volatility", np.abs(change[:, -1:]), (4, 24))
    features |= _averages(setup, window, "offset", level - farm, (3, 12, 72), level - farm)
    return features


def wind_features(setup: Setup, window: Window, censored: Censored, curve: PowerCurve) -> Arrays:
    """The wind's speed, its trends and its turning.

    Where no speed is measured a typical turbine's stands in, so that a sensor that fails leaves the models in
    familiar territory.
    """
    typical = 3 + 9 * np.sqrt(censored.level.clip(0))
    measured = fill(censored.wind_speed, known_mean(censored.wind_speed)[:, None])
    speed = window.write("wind", with_farm(setup, fill(measured, typical)) / _WIND_SCALE)
    farm = speed[:, -1:]
    features: Arrays = {"wind": speed, "wind_to_farm": farm - speed}
    features |= {f"wind_lag_{steps}": window.read("wind", setup.span(steps)) - speed for steps in (1, 2)}
    features["farm_wind_lag_1"] = features["wind_lag_1"][:, -1:]
    features |= _averages(setup, window, "wind_average", speed, (3, 12), speed)
    features |= _averages(setup, window, "farm_wind_average", farm, (6, 72), farm)
    features |= _averages(setup, window, "gustiness", np.abs(features["wind_lag_1"]), (6,))

    def allowed(offset: FloatArray | float) -> FloatArray:
        return with_farm(setup, curve.power_at(measured + _WIND_SCALE * offset) - censored.level)

    features["curve_now"] = allowed(0.0)
    features["curve_at_average"] = allowed(features["wind_average_3"][:, :-1])
    features["curve_bend"] = allowed(0.1) + allowed(-0.1) - 2 * features["curve_now"]
    features |= _averages(setup, window, "curve_offset", features["curve_now"], (12,))
    return features | _direction_features(setup, window)


def _direction_features(setup: Setup, window: Window) -> Arrays:
    angle = np.radians(window.read("readings")[..., SIGNALS.index("wind_direction")])
    east = window.write("wind_east", with_farm(setup, np.sin(angle)))
    north = window.write("wind_north", with_farm(setup, np.cos(angle)))
    farm_east, farm_north = east[:, -1:], north[:, -1:]
    features: Arrays = {"wind_east": farm_east, "wind_north": farm_north}
    earlier = {"1": np.stack([window.read("wind_east", 1), window.read("wind_north", 1)], axis=1)[..., -1]}
    means = window.averages("heading", np.hstack([farm_east, farm_north]), [setup.span(3), setup.span(18)])
    for name, then in (earlier | {"3": means[0], "18": means[1]}).items():
        features[f"veer_{name}"] = farm_east * then[:, 1:] - farm_north * then[:, :1]
    features["steadiness"] = np.hypot(means[0][:, :1], means[0][:, 1:])
    yaw = east * farm_north - north * farm_east
    return features | _averages(setup, window, "yaw", yaw, (36,), yaw)


def time_features(setup: Setup, window: Window) -> Arrays:
    """The time of day, as the first two harmonics."""
    angle = (2 * np.pi * (window.slots % setup.day_slots) / setup.day_slots)[:, None]
    return {
        "hour_sin": np.sin(angle),
        "hour_cos": np.cos(angle),
        "half_day_sin": np.sin(2 * angle),
        "half_day_cos": np.cos(2 * angle),
    }


def condition_features(setup: Setup, censored: Censored) -> Arrays:
    """How far, and for how long, the series has been held below its level."""
    is_held = censored.condition != Condition.RUNNING
    return {
        "shortfall": with_farm(setup, np.where(is_held, censored.level - censored.output, 0)),
        "held_for": with_farm(setup, is_held * np.log1p(censored.age) / 5),
    }


def _averages(
    setup: Setup, window: Window, name: str, values: FloatArray, steps: tuple[int, ...], base: FloatArray | float = 0
) -> Arrays:
    """Exponential averages with half-lives of so many 10-minute steps, less `base`."""
    averages = window.averages(name, values, [setup.span(each) for each in steps]) - base
    return {f"{name}_{each}": average for each, average in zip(steps, averages, strict=True)}
