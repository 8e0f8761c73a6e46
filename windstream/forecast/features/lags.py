"""The features that power alone gives: from the series itself, its neighbours and the whole farm.

Power is per unit of the rating, and most features are differences from the series' own level, so that one model can
serve every turbine and the farm. A feature that would reach into a gap is missing here, and becomes zero: no news.
"""

import numpy as np

from windstream.forecast.arrays import Arrays, fill, known_mean
from windstream.forecast.features.operating_state import FULL, IDLE, Mode
from windstream.forecast.features.source import FeatureSource, Inputs
from windstream.forecast.state.history import Window

_WIDER_NEIGHBOURS = 24


class Lags(FeatureSource):
    """Where the series has been, and how volatile it is."""

    columns = (
        "level", "lag_1", "lag_2", "lag_3", "lag_4", "lag_6", "average_2", "average_6", "average_24", "volatility_2",
        "volatility_8", "volatility_48",
    )  # fmt: skip

    def transform(self, window: Window, inputs: Inputs, earlier: Arrays) -> Arrays:
        level = inputs.state.level
        features: Arrays = {"level": level}
        features |= {f"lag_{steps}": inputs.recent_level(steps) - level for steps in (1, 2, 3, 4, 6)}
        features |= self.averages(window, "average", inputs.level_before(0), (2, 6, 24), level)
        movement = self.movement(window, inputs, inputs.level_before(1) - level, "power_kw")
        return features | self.averages(window, "volatility", movement, (2, 8, 48))


class FarmContext(FeatureSource):
    """How the series stands to its neighbours and to the farm."""

    columns = (
        "to_farm", "to_neighbours", "neighbour_change", "farm_spread", "change_spread", "is_farm", "farm_lag_1",
        "farm_lag_2", "farm_lag_3", "farm_average_3", "farm_average_12", "farm_average_48", "farm_average_288",
        "farm_volatility_4", "farm_volatility_24", "offset_3", "offset_12", "offset_72",
    )  # fmt: skip

    def transform(self, window: Window, inputs: Inputs, earlier: Arrays) -> Arrays:
        level, mean = inputs.state.level, inputs.level_before(0)
        farm, turbines = level[:, -1:], level[:, :-1]
        before = [inputs.recent_level(steps) for steps in (1, 2, 3)]
        nearby = self.setup.with_farm(fill(known_mean(turbines[:, inputs.layout.neighbours]), turbines))
        change = level - before[0]
        features: Arrays = {
            "to_farm": farm - level,
            "to_neighbours": nearby - level,
            "neighbour_change": self.setup.with_farm(known_mean(change[:, inputs.layout.neighbours])),
            "farm_spread": known_mean(np.abs(turbines - farm))[:, None],
            "change_spread": known_mean(np.abs(change[:, :-1] - change[:, -1:]))[:, None],
            "is_farm": np.arange(level.shape[1]) == self.setup.turbines,
        }
        features |= {f"farm_lag_{steps + 1}": past[:, -1:] - farm for steps, past in enumerate(before)}
        features |= self.averages(window, "farm_average", mean[:, -1:], (3, 12, 48, 288), farm)
        features |= self.averages(window, "farm_volatility", np.abs(change[:, -1:]), (4, 24))
        return features | self.averages(window, "offset", mean - mean[:, -1:], (3, 12, 72), level - farm)


class Extremes(FeatureSource):
    """A front shows first in the few turbines that it has reached, long before in the mean."""

    columns = (
        "share_idle", "share_full", "share_rising", "highest", "highest_trend", "highest_change",
        "highest_change_nearby", "lowest", "lowest_trend", "lowest_change", "lowest_change_nearby",
    )  # fmt: skip

    def transform(self, window: Window, inputs: Inputs, earlier: Arrays) -> Arrays:
        level = inputs.state.level
        before = inputs.recent_level(1)
        change = level - before
        turbines, changes = level[:, :-1], change[:, :-1]
        wider = np.column_stack([np.arange(self.setup.turbines), inputs.layout.nearest[:, :_WIDER_NEIGHBOURS]])
        changes_nearby = changes[:, wider.T]
        features: Arrays = {
            "share_idle": known_mean(turbines <= IDLE)[:, None],
            "share_full": known_mean(turbines >= FULL)[:, None],
            "share_rising": known_mean(np.sign(changes))[:, None],
        }
        for side, extreme in (("highest", np.max), ("lowest", np.min)):
            edge = extreme(turbines, axis=1, keepdims=True)
            features[side] = edge - level
            features[f"{side}_trend"] = edge - extreme(before[:, :-1], axis=1, keepdims=True)
            features[f"{side}_change"] = extreme(changes, axis=1, keepdims=True) - change[:, -1:]
            features[f"{side}_change_nearby"] = self.setup.with_farm(extreme(changes_nearby, axis=1) - changes)
        return features


class Regime(FeatureSource):
    """Whether changes have lately gone on, as under a front, or sprung back, as in gusts."""

    columns = (
        "burst", "burst_return", "sharp_change", "sharp_farm_change", "sharp_return", "change_size",
        "farm_change_size", "lately_change_8", "lately_return_8", "lately_to_farm_8", "lately_farm_change_8",
        "momentum_8", "farm_momentum_8", "lately_change_48", "lately_return_48", "lately_to_farm_48",
        "lately_farm_change_48", "momentum_48", "farm_momentum_48",
    )  # fmt: skip

    def transform(self, window: Window, inputs: Inputs, earlier: Arrays) -> Arrays:
        change = -earlier["lag_1"]
        farm_change, farm_return = change[:, -1:], earlier["farm_average_3"]
        burst = earlier["farm_volatility_4"] / (earlier["farm_volatility_4"] + earlier["farm_volatility_24"] + 1e-3)
        features: Arrays = {
            "burst": burst,
            "burst_return": burst * farm_return,
            "sharp_change": change * np.abs(change),
            "sharp_farm_change": farm_change * np.abs(farm_change),
            "sharp_return": farm_return * np.abs(farm_return),
            "change_size": np.abs(change),
            "farm_change_size": np.abs(farm_change),
        }
        # Each cue is scaled by how well it has predicted the next change across the farm in the last hours.
        cues = {
            "change": change,
            "return": earlier["average_2"],
            "to_farm": earlier["to_farm"],
            "farm_change": farm_change,
        }
        now = window.write("cues", np.stack([np.broadcast_to(cue, change.shape) for cue in cues.values()], axis=1))
        before = window.read("cues", lag=1)
        if inputs.within:  # the change is that since the middle of the slot, so it is the cues of then that count
            last = earlier["lag_1"] - earlier["lag_2"]
            cues_then = last, cues["return"] + change, cues["to_farm"] + change - farm_change, last[:, -1:]
            in_middle = np.stack(np.broadcast_arrays(*cues_then), axis=1)
            before = np.where(inputs.within.is_sampled[:, None, None], in_middle, before)
        products = known_mean(np.stack([before * change[:, None], before**2], axis=1))
        half_lives = (8, 48)
        means = window.averages("cue_products", products, [self.grid.span(steps) for steps in half_lives])
        for steps, mean in zip(half_lives, means, strict=True):
            slopes = (mean[:, 0] / (mean[:, 1] + 2e-4))[..., None]
            features |= {f"lately_{cue}_{steps}": slopes[:, place] * now[:, place] for place, cue in enumerate(cues)}
            features |= {f"momentum_{steps}": slopes[:, 0], f"farm_momentum_{steps}": slopes[:, -1]}
        return features


class TimeOfDay(FeatureSource):
    columns = ("hour_sin", "hour_cos")

    def transform(self, window: Window, inputs: Inputs, earlier: Arrays) -> Arrays:
        angle = (2 * np.pi * (inputs.slots % self.grid.day_slots) / self.grid.day_slots)[:, None]
        return {"hour_sin": np.sin(angle), "hour_cos": np.cos(angle)}


class LostPower(FeatureSource):
    """How far, and for how long, the series has been held below its level. A recurring limit has its own stage."""

    columns = ("lost_power", "held_for")

    def transform(self, window: Window, inputs: Inputs, earlier: Arrays) -> Arrays:
        state = inputs.state
        is_held = (state.mode != Mode.RUNNING) & ~state.is_recurring
        return {
            "lost_power": self.setup.with_farm(np.where(is_held, state.level[:, :-1] - state.output, 0)),
            "held_for": self.setup.with_farm(is_held * np.log1p(state.age) / 5),
        }
