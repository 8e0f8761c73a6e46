"""How changes travel across the farm. Wind takes minutes to cross a large one, so upwind is a look ahead."""

import numpy as np

from windstream.domain import FloatArray
from windstream.forecast.arrays import Arrays, fill, known_mean, ratio
from windstream.forecast.features.layout import BEARINGS, PROBE_METRES
from windstream.forecast.features.operating_state import OperatingState
from windstream.forecast.features.source import FeatureSource, Inputs
from windstream.forecast.numerics import least_squares
from windstream.forecast.setup import Setup
from windstream.forecast.state.history import Ring, Window, at

_HEADING = np.column_stack([np.sin(BEARINGS), np.cos(BEARINGS)]).astype(np.float32)


class Flow(FeatureSource):
    """What lies around each turbine, and above all upwind of it. The farm gets its turbines' mean.

    No vane is needed: upwind is the side whose lead over a turbine has lately predicted that turbine's next change.
    """

    columns = (
        "flow_speed", "advection", "recent_advection", "fetch", "east_slope", "north_slope", "far_east_slope",
        "far_north_slope", "around", "change_around", "downwind", "upwind_1200", "upwind_3000", "upwind_6000",
        "upwind_change_1200", "upwind_change_3000", "upwind_change_6000", "east", "north",
    )  # fmt: skip

    def transform(self, window: Window, inputs: Inputs, earlier: Arrays) -> Arrays:
        layout = inputs.layout
        anomaly = window.write("anomaly", _anomaly(earlier))
        change = fill(anomaly - window.read("anomaly", lag=1), 0)
        if inputs.within:
            change = np.where(inputs.within.is_sampled[:, None], -fill(earlier["lag_1"][:, :-1], 0), change)
        field = fill(anomaly, 0)
        around, changes = layout.probe(field) - field[:, None, :, None], layout.probe(change)

        slope = window.write("slope", _slope(around))
        before = fill(window.read("slope", lag=1), 0)
        if inputs.within:  # the change is that since the middle of the slot, so it is the slope of then that counts
            in_middle = slope - _slope(changes - change[:, None, :, None])
            before = np.where(inputs.within.is_sampled[:, None, None], in_middle, before)
        products = np.concatenate([change[:, None] @ before, before.mT @ before], axis=1) / self.setup.turbines
        recent, usual = fill(window.averages("flow", products, [self.grid.span(4), self.grid.span(24)]), 0)

        velocity = _velocity(usual)
        speed = np.hypot(velocity[:, :1], velocity[:, 1:])
        upwind = fill(ratio(velocity, speed), 0)
        facing = np.clip(_HEADING @ upwind, 0, None) ** 3
        facing = (facing / (facing.sum(axis=1, keepdims=True) + 1e-6))[:, None]
        behind = np.roll(facing, len(BEARINGS) // 2, axis=2)
        far_slope = around[:, -1] @ _HEADING / len(BEARINGS)
        features: Arrays = {
            "flow_speed": np.broadcast_to(speed[:, 0], field.shape),
            "advection": (slope @ velocity)[..., 0],
            "recent_advection": (slope @ _velocity(recent))[..., 0],
            "fetch": (layout.position @ upwind)[..., 0] / 5000,
            "east_slope": slope[..., 0],
            "north_slope": slope[..., 1],
            "far_east_slope": far_slope[..., 0],
            "far_north_slope": far_slope[..., 1],
            "around": around[:, 1].mean(axis=-1),
            "change_around": changes[:, 1].mean(axis=-1),
            "downwind": (around @ behind)[:, 1, :, 0],
        }
        for view, values in {"upwind": around @ facing, "upwind_change": changes @ facing}.items():
            features |= {f"{view}_{metres}": values[:, place, :, 0] for place, metres in enumerate(PROBE_METRES)}
        east, north = np.broadcast_to(layout.position.T[:, None] / 5000, (2, *field.shape))
        features |= {"east": east, "north": north}
        totals = known_mean(np.stack(list(features.values())), weights=self.setup.capacity_share)
        return {name: np.column_stack([features[name], total]) for name, total in zip(features, totals, strict=True)}


def _anomaly(earlier: Arrays) -> FloatArray:
    """Each turbine's level without its usual offset from the farm: (slots, turbines)."""
    anomaly: FloatArray = (earlier["level"][:, -1:] - earlier["offset_72"])[:, :-1]
    return anomaly


def _slope(around: FloatArray) -> FloatArray:
    """From how far each probe lies above its turbine, to the rise toward east and north: (slots, turbines, 2)."""
    slope: FloatArray = (around[:, 0] + around[:, 1]) @ _HEADING / len(BEARINGS)
    return slope


def _velocity(products: FloatArray) -> FloatArray:
    """The least-squares answer to change = slope · velocity, as (slots, 2, 1). It points upwind."""
    velocity: FloatArray = products[:, 0] / (products[:, 1, :1] + products[:, 2, 1:] + 1e-5)
    return velocity[:, :, None]


class ZoneRegression(FeatureSource):
    """Each series' coming change from all the farm's zones, by online least squares with a long and a short memory."""

    columns = ("zone_forecast", "recent_zone_forecast")
    _HALF_LIFE_DAYS = (60, 3)
    _PENALTY = (4.0, 2.0)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._leads = setup.bands[0]
        self.depend_on(self._leads, setup.farm.turbines)

    def transform(self, window: Window, inputs: Inputs, earlier: Arrays) -> Arrays:
        zones = window.write("zones", inputs.layout.zone_means(_anomaly(earlier)))
        middle = known_mean(zones)[:, None]
        slow = window.averages("zone_average", zones, [self.grid.span(6)])[0]
        lags = [window.read("zones", lag=self.grid.span(steps)) - zones for steps in (1, 2)]
        if inputs.within:  # as in `Inputs.recent_level`
            thirds = [inputs.layout.zone_means(earlier[name][:, :-1]) for name in ("lag_1", "lag_2")]
            lags = list(np.where(inputs.within.is_sampled[:, None], thirds, lags))
        regressors = window.write("regressors", fill(np.hstack([zones - middle, *lags, slow - zones]), 0))
        weights = self.learned.get("weights", np.zeros((2, regressors.shape[1], self.setup.turbines + 1), np.float32))
        expected = regressors[:, None, None, :] @ weights
        return {"zone_forecast": expected[:, 0, 0], "recent_zone_forecast": expected[:, 1, 0]}

    def on_new_layout(self) -> None:
        self.learned = {}

    def update(self, past: Ring[OperatingState], window_end: int) -> None:
        slots, level = self._leads.matured(window_end), past.buffers.sensed_level
        changes = at(level, slots + self._leads.steps[:, None]) - past.read(slots).origin  # (depth, slots, series)
        change = known_mean(np.moveaxis(changes, 0, -1), weights=self._leads.window)
        known = np.isfinite(change).all(axis=1)
        if not known.any():
            return
        regressors = self.window(slots).read("regressors")[known]
        forgetting = np.array([self.grid.forgetting(days) for days in self._HALF_LIFE_DAYS])[:, None, None]
        sums = least_squares.accumulate(self.learned, regressors[None], change[None, known], forgetting)
        lasting = least_squares.solve({name: part[0] for name, part in sums.items()}, self._PENALTY[0])
        recent = least_squares.solve({name: part[1] for name, part in sums.items()}, self._PENALTY[1], lasting)
        self.learned = sums | {"weights": np.stack([lasting, recent])}
