"""The feature pipeline: readings in, features out, and a training set once what followed is known."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pkgutil import resolve_name

import numpy as np

from windstream.domain import SIGNALS, FloatArray, IntArray, Observations
from windstream.forecast.arrays import Arrays, fill, reindexed
from windstream.forecast.features import SOURCES
from windstream.forecast.features.layout import Survey
from windstream.forecast.features.limits import PlannedLimits
from windstream.forecast.features.nowcast import Nowcast
from windstream.forecast.features.operating_state import OperatingState
from windstream.forecast.features.power_curve import PowerCurve
from windstream.forecast.features.recurring_limits import RecurringLimits
from windstream.forecast.features.source import Block, FeatureSource, Inputs
from windstream.forecast.features.state_detector import StateDetector
from windstream.forecast.features.weather import WeatherModel, WeatherStore
from windstream.forecast.setup import Leads, Setup
from windstream.forecast.state.history import Channels, Ring, at
from windstream.forecast.state.part import Part
from windstream.forecast.tables import Issued, TrainingSet


class _Readings(Channels):
    """All else in the pipeline can be recomputed from these, so they outlast any change of settings or turbines."""

    def read(self, slots: IntArray) -> Observations:
        statistics = at(self.channels["statistics"], slots) if "statistics" in self.channels else None
        return Observations(int(slots[0]), at(self.channels["values"], slots), statistics=statistics)

    def write(self, readings: Observations) -> None:
        """Statistics have no ring buffer until the first come."""
        window = self.window(np.arange(readings.first_slot, readings.last_slot + 1))
        window.write("values", readings.values)
        if readings.statistics is not None:
            window.write("statistics", readings.statistics)
        elif "statistics" in self.channels:
            window.write("statistics", np.nan * window.read("statistics"))

    def amend(self, late: Observations) -> None:
        known = self.read(np.arange(late.first_slot, late.last_slot + 1))
        statistics = known.statistics
        if late.statistics is not None:
            is_given = np.isfinite(late.statistics).any(axis=-1, keepdims=True)
            statistics = np.where(is_given, late.statistics, np.nan if statistics is None else statistics)
        self.write(Observations(late.first_slot, fill(late.values, known.values), statistics=statistics))

    def reindex(self, places: IntArray) -> None:
        self.channels = {name: reindexed(ring, places, np.nan, axis=1) for name, ring in self.channels.items()}


@dataclass(frozen=True)
class _Rows:
    """Of the sampled series, until their labels have matured."""

    values: FloatArray
    """(slots, rows a slot, features)."""
    level: FloatArray
    """That the labels are measured from: (slots, rows a slot). Missing where no sensor showed it."""


class FeaturePipeline:
    def __init__(
        self,
        setup: Setup,
        limits: PlannedLimits,
        weather: WeatherStore,
        weather_model: WeatherModel,
        own_sources: Mapping[str, FeatureSource],
    ) -> None:
        """`own_sources` are those that members ask for beyond the standard ones."""
        self._setup, self._limits, self._weather, self._weather_model = setup, limits, weather, weather_model
        self._readings = _Readings(setup.history_slots)
        self._readings.channel("values", (setup.turbines, len(SIGNALS)))
        self._detector, self._curve, self.survey = StateDetector(setup), PowerCurve(setup.grid), Survey(setup)
        self._nowcast = Nowcast(setup)
        self._recurring = RecurringLimits(setup)
        self.past = Ring(OperatingState, setup.history_slots, self._detector.key)
        standard = {name: resolve_name(f"{__package__}.{place}")(setup) for name, place in SOURCES.items()}
        self._sources: dict[str, FeatureSource] = standard | dict(own_sources)
        self.names = tuple(column for source in self._sources.values() for column in source.columns)
        self._rows = Ring(_Rows, setup.history_slots, setup.farm.series, self.definition(self.names))

    @property
    def parts(self) -> dict[str, Part]:
        state = {"detector": self._detector, "states": self.past, "power_curve": self._curve, "layout": self.survey}
        state |= {"nowcast": self._nowcast, "recurring_limits": self._recurring}
        sources = {f"features.{name}": source for name, source in self._sources.items()}
        return {"readings": self._readings, **state, **sources, "feature_rows": self._rows}

    def definition(self, columns: tuple[str, ...] | None) -> object:
        """What some features mean, or all the standard ones, for the key of a part that reads them."""
        versions = {column: source.version for source in self._sources.values() for column in source.columns}
        columns = tuple(name for name in self.names if "/" not in name) if columns is None else columns
        return [(name, versions[name], self._detector.version, self._setup.settings.censoring) for name in columns]

    def transform(self, observations: Observations) -> Block:
        """Keep the readings of the slots that are closing, and work out their features."""
        slots = np.arange(observations.first_slot, observations.last_slot + 1)
        self._readings.write(observations)
        block = self._block(slots)
        self._rows.write(slots, self._sampled(block))
        return block

    def add_late(self, late: Observations, last_slot: int) -> None:
        self._readings.amend(late)
        self.recompute(late.first_slot, last_slot)

    def recompute(self, first_slot: int, last_slot: int) -> None:
        """Work some closed slots through again, so that later features build on all that is known now.

        Training keeps the features that forecasts were issued from. Only rows that had no level then are filled in.
        """
        step = self._setup.grid.update_slots
        for start in range(first_slot, last_slot + 1, step):
            slots = np.arange(start, min(start + step, last_slot + 1))
            now = self._sampled(self._block(slots))
            then = now if self._rows.is_empty else self._rows.read(slots)
            values = np.where(np.isfinite(then.level)[..., None], then.values, now.values)
            self._rows.write(slots, _Rows(values, fill(then.level, now.level)))

    def training_set(self, leads: Leads, window_end: int, log: Ring[Issued]) -> TrainingSet:
        """The rows whose labels matured in the update window that ends with a slot."""
        slots = leads.matured(window_end)
        rows, past = self._rows.read(slots), self.past.buffers
        later = (slots[:, None, None] + leads.steps) % self.past.capacity
        series = self._setup.sampled_series(slots)[..., None]
        change = past.sensed_level[later, series] - rows.level[..., None]
        outcome = past.outcome[later[..., : leads.count], series]
        usable = (np.isfinite(change).mean(axis=-1) > 0.5) & (not log.is_empty)
        return TrainingSet(
            self.names,
            values=rows.values[usable],
            slot=np.broadcast_to(slots[:, None], usable.shape)[usable],
            change=_bridge_gaps(change[usable]),
            outcome=outcome[usable],
            issued=Issued(**{name: array[usable] for name, array in log.read(slots).arrays().items()}),
        )

    def update(self, window_end: int) -> None:
        """Let the power curve, the sources and the layout learn from the update window that ends with a slot."""
        slots = self._setup.grid.window(window_end)
        state = self.past.read(slots)
        self._curve.update(state.wind_speed, state.power, state.curve_weight)
        self._nowcast.update(self.past, self._readings.read(slots - 1), self.survey.layout)
        self._recurring.update(self.past, window_end)
        for source in self._sources.values():
            source.update(self.past, window_end)
        if self.survey.update(state.free_power - self.past.read(slots - 1).free_power):
            for source in self._sources.values():
                source.on_new_layout()

    def _block(self, slots: IntArray) -> Block:
        readings = self._readings.read(slots)
        layout = self.survey.layout
        planned = self._limits.in_force(slots)
        means = self._detector.detect(readings, layout, self._curve, planned, self._recurring.believed(slots))
        state, within = self._nowcast.advance(means, readings, layout)
        self.past.write(slots, replace(means, start=state.start))

        models = self._curve, self._recurring, self._weather, self._weather_model
        inputs = Inputs(slots, self._setup.grid, readings, state, within, self.past, layout, *models)
        pace = np.where(within.is_sampled, self._setup.grid.sampled_pace, 1.0) if within else None
        is_forgotten = state.silence.min(axis=1) >= self._setup.grid.memory_slots
        columns: Arrays = {}
        for source in self._sources.values():
            columns |= source.transform(source.window(slots, is_forgotten, pace), inputs, columns)

        table = np.empty((len(self.names), *state.level.shape), dtype=np.float32)
        for place, name in enumerate(self.names):
            table[place] = columns.pop(name)
        if columns:
            raise ValueError(f"no source declares the columns {', '.join(columns)}")
        table[~np.isfinite(table)] = 0
        return Block(**vars(inputs), names=self.names, values=np.ascontiguousarray(np.moveaxis(table, 0, -1)))

    def _sampled(self, block: Block) -> _Rows:
        picked = np.arange(len(block.slots))[:, None], self._setup.sampled_series(block.slots)
        return _Rows(block.values[picked], block.state.origin[picked])


def _bridge_gaps(change: FloatArray) -> FloatArray:
    """Carry the last known change across the few leads that are missing."""
    is_known = np.isfinite(change)
    last_known = np.maximum.accumulate(is_known * np.arange(change.shape[1]), axis=1)
    return fill(np.take_along_axis(change, last_known, axis=1), 0)
