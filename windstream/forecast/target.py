"""What each target of the engine is made of, and how those parts learn. The engine runs them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from windstream.domain import SIGNALS, FloatArray, Observations
from windstream.domain.statistics import MEASURES
from windstream.forecast.features.limits import PlannedLimits
from windstream.forecast.features.neighbours import Neighbourhood, watched
from windstream.forecast.features.pipeline import FeaturePipeline
from windstream.forecast.features.source import Block
from windstream.forecast.features.weather import NOW, SPEED, WeatherModel, WeatherStore, Wind
from windstream.forecast.features.weather_power import WeatherPower
from windstream.forecast.members.ensemble import Ensemble
from windstream.forecast.postprocess.availability import Recovery
from windstream.forecast.postprocess.bounds import Bounds
from windstream.forecast.postprocess.calibration import Calibration
from windstream.forecast.postprocess.correction import Correction
from windstream.forecast.postprocess.cut_out import CutOut
from windstream.forecast.postprocess.levels import ChosenLevels
from windstream.forecast.postprocess.neighbour_correction import NeighbourCorrection
from windstream.forecast.postprocess.periods import PeriodEnergy
from windstream.forecast.postprocess.quality import STALE_AFTER_SLOTS
from windstream.forecast.postprocess.quantiles import QuantileModel
from windstream.forecast.postprocess.ramps import Ramps
from windstream.forecast.postprocess.reconciling import Reconciler
from windstream.forecast.postprocess.smoothing import Smoother
from windstream.forecast.postprocess.weather_blend import WeatherBlend
from windstream.forecast.postprocess.weather_correction import WeatherCorrection
from windstream.forecast.setup import Leads, Setup
from windstream.forecast.state.history import Ring
from windstream.forecast.state.part import Learner, Part
from windstream.forecast.tables import Issued, TrainingSet
from windstream.forecast.training.buffer import TrainingBuffer

FULL_SCALE = 30
"""The wind speed in m/s that stands for rated power."""
_CATCH_UP_WINDOWS = 120


class Band:
    """The stages that forecast the level over one band of leads."""

    def __init__(self, setup: Setup, leads: Leads) -> None:
        self._setup, self.leads = setup, leads
        self.ensemble = Ensemble(setup, leads)
        self.smoother = Smoother(leads, setup.settings.smoothing)
        self.weather_blend = WeatherBlend(leads, setup.rows_a_slot, is_on=setup.settings.weather.steering)
        self.weather_correction = WeatherCorrection(setup, leads)
        self.neighbour_correction: NeighbourCorrection | None = None
        self.issued = Ring(Issued, setup.history_slots, leads.extent, setup.farm.series, tuple(self.ensemble.members))
        members = tuple(self.ensemble.members) if self.ensemble.combiner.refitted else ()
        self.buffer = TrainingBuffer(leads, setup.settings.training_rows, members)

    @property
    def stages(self) -> dict[str, Learner]:
        return {"ensemble": self.ensemble, "smoother": self.smoother, "weather_blend": self.weather_blend}

    @property
    def parts(self) -> dict[str, Part]:
        parts = {**self.ensemble.parts, **self.stages, "issued": self.issued, "training_buffer": self.buffer}
        return parts | self.corrections

    @property
    def corrections(self) -> dict[str, Correction]:
        named = {"weather_correction": self.weather_correction, "neighbour_correction": self.neighbour_correction}
        return {name: correction for name, correction in named.items() if correction}

    def log(self, block: Block, issued: Issued) -> None:
        """Keep what a stage predicted until it can be scored: (slots, series, …), or the farm's (slots, 1, …)."""
        rows, series = np.arange(len(block.slots))[:, None], self._setup.sampled_series(block.slots)
        sampled = {name: array[rows, series % array.shape[1]] for name, array in issued.arrays().items()}
        for array in sampled.values():
            array[block.state.is_outage] = np.nan
        self.issued.write(block.slots, Issued(**sampled))


class PowerBand(Band):
    """And the stages that go on from the level to the distribution of the power."""

    def __init__(self, setup: Setup, leads: Leads) -> None:
        super().__init__(setup, leads)
        self.reconciler = Reconciler(setup, leads)
        self.recovery = Recovery(leads)
        self.calibration = Calibration(leads, setup.rows_a_slot)
        self.quantile_model = QuantileModel(leads, self.ensemble.pretrained)

    @property
    def stages(self) -> dict[str, Learner]:
        own = {"reconciler": self.reconciler, "quantiles": self.quantile_model, "calibration": self.calibration}
        return {**super().stages, **own}

    @property
    def parts(self) -> dict[str, Part]:
        return {**super().parts, "recovery": self.recovery}


BandT = TypeVar("BandT", bound=Band)


class Target(Generic[BandT]):
    """A quantity that is forecast per unit: its features, and the stages of each band of leads."""

    prefix = ""
    """Of the names of its parts."""

    def __init__(
        self, setup: Setup, band: type[BandT], limits: PlannedLimits, weather: WeatherStore, model: WeatherModel
    ) -> None:
        self.setup = setup
        self.bands = [band(setup, leads) for leads in setup.bands]
        self.features = FeaturePipeline(setup, limits, weather, model, self.bands[0].ensemble.sources(setup))
        for each in self.bands:
            each.buffer.depend_on(self.features.definition(self.features.names))
        for _, _, learner in self.learners():
            learner.depend_on(self.features.definition(learner.reads))

    @property
    def parts(self) -> dict[str, Part]:
        shared = {self.prefix + name: part for name, part in self.features.parts.items()}
        return shared | {name: part for name, _, part in self._band_parts()}

    def learners(self) -> Iterator[tuple[str, BandT, Learner]]:
        """Each with its name and its band."""
        return ((name, band, part) for name, band, part in self._band_parts() if isinstance(part, Learner))

    def per_unit(self, observations: Observations) -> Observations:
        """The readings with this target in the place of the power."""
        return observations

    def update(self, window_end: int) -> TrainingSet:
        """Learn from the update window that ends with a slot. Gives the rows that matured for the first band."""
        matured = [self.features.training_set(band.leads, window_end, band.issued) for band in self.bands]
        for band, data in zip(self.bands, matured, strict=True):
            if len(data):
                self._update_band(band, data, window_end)
        self.features.update(window_end)
        return matured[0]

    def add_late(self, late: Observations, last_slot: int, window_ends: Iterable[int]) -> None:
        """Take late readings into later features, and into the labels of the update windows that have been learned."""
        self.features.add_late(self.per_unit(late), last_slot)
        for window_end in window_ends:
            for band in self.bands:
                band.buffer.put(window_end, self.features.training_set(band.leads, window_end, band.issued))

    def catch_up(self, resets: tuple[str, ...], last_slot: int) -> None:
        """Give the parts that a restore has reset what can be had from those that it kept."""
        if any(self.prefix + name in resets for name in self.features.parts):
            self.features.recompute(last_slot - self.setup.grid.late_slots + 1, last_slot)
        for name, band, learner in self.learners():
            if name in resets and learner in band.ensemble.members.values() and not learner.refitted:
                for data in band.buffer.windows[-_CATCH_UP_WINDOWS:]:
                    learner.update(data.with_precision(np.float32))

    def _update_band(self, band: BandT, data: TrainingSet, window_end: int) -> None:
        for stage in band.stages.values():
            stage.update(data)
        for correction in band.corrections.values():
            correction.update(self.features.past, window_end)
        band.buffer.put(window_end, data)

    def _band_parts(self) -> Iterator[tuple[str, BandT, Part]]:
        for number, band in enumerate(self.bands, start=1):
            prefix = self.prefix + (f"band{number}." if number > 1 else "")
            yield from ((prefix + name, band, part) for name, part in band.parts.items())


class Power(Target[PowerBand]):
    def __init__(self, setup: Setup, limits: PlannedLimits, weather: WeatherStore) -> None:
        self._weather, self.weather_power = weather, WeatherPower(setup)
        self.cut_out = CutOut(is_on=setup.settings.censoring)
        self.bounds, self.ramps = Bounds(setup), Ramps(setup)
        levels = ChosenLevels(setup) if setup.settings.quantiles else None
        periods = PeriodEnergy(setup, setup.settings.market) if setup.settings.market else None
        self.views: list[ChosenLevels | PeriodEnergy] = [view for view in (levels, periods) if view]
        """Of the distribution, as far as the settings ask for them. Nothing else depends on them."""
        super().__init__(setup, PowerBand, limits, weather, self.weather_power.level)
        self.neighbourhood = Neighbourhood(setup) if watched(setup) else None
        if self.neighbourhood:
            for band in self.bands:
                band.neighbour_correction = NeighbourCorrection(self.neighbourhood, band.leads)

    @property
    def parts(self) -> dict[str, Part]:
        weather = {"weather_power": self.weather_power, "weather_cases": self.weather_power.cases}
        views = {name: part for view in self.views for name, part in view.parts.items()}
        return {
            **super().parts,
            **weather,
            "bounds": self.bounds,
            "cut_out": self.cut_out,
            "ramps": self.ramps,
            **views,
        }

    def update(self, window_end: int) -> TrainingSet:
        for view in self.views:
            view.update(self.features.past, window_end)
        return super().update(window_end)

    def _update_band(self, band: PowerBand, data: TrainingSet, window_end: int) -> None:
        super()._update_band(band, data, window_end)
        band.recovery.update(self.features.past, window_end)
        if band is self.bands[0]:
            slots = self.setup.grid.window(window_end)
            state = self.features.past.read(slots)
            self.ramps.update(data)
            self.bounds.update(state.power)
            self.cut_out.update(state)
            if self._weather.sites and self.setup.settings.weather.steering:
                self.weather_power.cases.update(self._weather, slots, state.sensed_level[:, -1])


class WindSpeed(Target[Band]):
    """As in Shi, Yu & Hu. The farm's speed is its turbines' mean, weighted by capacity."""

    prefix = "wind_speed."

    def __init__(self, setup: Setup, weather: WeatherStore) -> None:
        members = tuple(name for name in setup.settings.members if name != "pretrained") or ("ridge",)  # it knows power
        setup = Setup(setup.farm, setup.settings.model_copy(update={"censoring": False, "members": members}))
        super().__init__(setup, Band, PlannedLimits(setup.farm), weather, _forecast_speed)

    def per_unit(self, observations: Observations) -> Observations:
        is_kept = [name in ("wind_speed", "wind_direction") for name in SIGNALS]
        shown = Observations(observations.first_slot, np.where(is_kept, observations.values, np.nan).astype(np.float32))
        scale = self.setup.farm.rated_kw[:-1] / FULL_SCALE
        shown.signal("power_kw")[:] = shown.signal("wind_speed") * scale
        if observations.statistics is not None:
            shown = replace(shown, statistics=observations.statistics.copy())
            for measure in MEASURES:
                shown.statistic("power_kw", measure)[:] = shown.statistic("wind_speed", measure) * scale
        return shown

    def in_metres_a_second(self, block: Block, level: FloatArray) -> FloatArray:
        """From (slots, series, leads) levels. It is missing where no speed has been measured lately."""
        is_measured = block.state.was_heard & (block.state.silence < STALE_AFTER_SLOTS)
        is_measured = np.column_stack([is_measured, is_measured.any(axis=1)]) & np.isfinite(block.state.level)
        return np.where(is_measured[..., None], FULL_SCALE * level.clip(0).astype(np.float64), np.nan)


def _forecast_speed(wind: Wind) -> FloatArray:
    return wind.around[:, 0, NOW, SPEED] / FULL_SCALE
