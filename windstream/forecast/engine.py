"""The engine: a deterministic function of the readings, the settings and a seed.

It takes one slot or a block of them, and gives the same bits either way, because what it has learned changes only
between update windows and at the slot where a refit takes effect, and a block never spans one of those.
"""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any, Self

import numpy as np

from windstream.config.forecast import ForecastSettings
from windstream.domain import Farm, FloatArray, Forecasts, Limit, Observations, ReadingTable, Weather
from windstream.forecast.arrays import Arrays
from windstream.forecast.explanation import EngineReport, Explainer, Explanation, report
from windstream.forecast.features.limits import PlannedLimits
from windstream.forecast.features.screening import Screening
from windstream.forecast.features.source import Block
from windstream.forecast.features.weather import WeatherStore
from windstream.forecast.paths import LevelPath, PowerPath, to_forecasts
from windstream.forecast.postprocess import quality
from windstream.forecast.postprocess.distribution import Distribution
from windstream.forecast.postprocess.restrictions import judged, restrict, restrictions
from windstream.forecast.setup import Setup, UserRegressor
from windstream.forecast.state import checkpoint
from windstream.forecast.state.checkpoint import UnusableStateError
from windstream.forecast.state.clock import Clock
from windstream.forecast.state.part import Learner, Part
from windstream.forecast.tables import Issued
from windstream.forecast.target import Band, Power, PowerBand, Target, WindSpeed
from windstream.forecast.training.drift import DriftDetector
from windstream.forecast.training.refits import RefitJobs, RefitTask, Submit
from windstream.forecast.training.schedule import RefitSchedule
from windstream.plausibility import Finding

__all__ = ["Engine", "Submit", "UnusableStateError"]

_BLOCK_ROWS = 40_000
"""The most slots times series in a block, which bounds its memory on a very large farm."""


class Engine:
    def __init__(
        self,
        farm: Farm,
        settings: ForecastSettings,
        submit: Submit | None = None,
        *,
        wait: bool = True,
        regressors: Mapping[str, UserRegressor] | None = None,
        thread: Executor | None = None,
    ) -> None:
        """`submit` and `wait` are those of `run_refits_with`. In `thread`, a member may work beside the others."""
        self.farm, self._thread = farm, thread
        self._setup = setup = Setup(farm, settings, regressors or {})
        self._clock = Clock()
        self._limits, self._weather = PlannedLimits(farm), WeatherStore(setup)
        self._screening = Screening(farm, self._limits)
        self._power = Power(setup, self._limits, self._weather)
        self._wind_speed = WindSpeed(setup, self._weather) if settings.wind_speed else None
        self._targets: list[Target[Any]] = [self._power, *filter(None, [self._wind_speed])]
        self._drift, self._schedule = DriftDetector(setup.bands[0]), RefitSchedule(setup.grid, settings.refit_days)
        self._explainer = Explainer(setup)
        self._jobs = RefitJobs(submit, wait=wait)
        self.resets: tuple[str, ...] = ()
        """The parts that `restore` could not keep."""
        self.needs_rebuild = False
        """Whether a training buffer was among them. The engine works, but one that replayed history would be better."""

    @property
    def slot(self) -> int | None:
        """The last slot that was closed."""
        return self._clock.slot

    # Predict

    def predict(self, observations: Observations) -> Iterator[Forecasts]:
        """Close the slots of some observations, and give their forecasts. Slots that are closed already are cut off."""
        if self.slot is not None:
            observations = observations.between(self.slot + 1, observations.last_slot)
            if len(observations) and observations.first_slot > self.slot + 1:
                self._cross_gap(self.slot + 1, observations.first_slot - 1)
        while len(observations):
            self.refit()
            last_slot = self._block_end(observations.first_slot)
            yield self.step(observations.between(observations.first_slot, last_slot))
            observations = observations.between(last_slot + 1, observations.last_slot)

    def step(self, observations: Observations) -> Forecasts:
        """One block's way through the diagram in docs/architecture.md. Only `predict` calls it."""
        power = self._power
        assessment = self._screening.assess(observations)
        block = power.features.transform(assessment.believed)
        if power.neighbourhood:
            power.neighbourhood.transform(observations, block)
        paths = [self._power_path(band, block) for band in power.bands]
        distribution = Distribution.join([path.distribution for path in paths])
        ramp_distance = power.ramps.distance(block, distribution)
        power.bands[0].log(block, Issued(ramp_distance=ramp_distance[:, None]))

        has_failures = any(path.level.ensemble.has_failures for path in paths)
        reasons = quality.reasons(block.state, assessment.reasons, is_warm=self._is_warm, has_failures=has_failures)
        members = self._explainer.record(power.bands[0], block, paths[0])
        wind_speed = self._wind_speed_path(assessment.believed)
        self._clock.close(observations.last_slot, self._setup.grid)
        ramps = power.ramps.probability(ramp_distance)
        forecasts = to_forecasts(self.farm, block, paths, distribution, reasons, ramps, members, wind_speed)
        for view in power.views:
            forecasts = view.add_to(forecasts, block, distribution)
        return forecasts

    def _level_path(self, band: Band, block: Block) -> LevelPath:
        ensemble = band.ensemble.predict(block, self._thread, is_burn_in=self._schedule.is_burn_in)
        smoothed = band.smoother.smooth(block, ensemble.change, block.shift)
        blended = band.weather_blend.blend(block, smoothed)
        band.log(block, Issued(shift=block.shift))
        band.log(block, Issued(members=ensemble.members, ensemble=ensemble.change, weather_inputs=blended.inputs))
        level = block.state.after(blended.change)
        if blended.weather.ndim:
            level = band.weather_correction.correct(block, level, blended.weather)
        corrected = band.neighbour_correction.correct(block, level) if band.neighbour_correction else level
        return LevelPath(ensemble, block.state.after(smoothed), level, corrected)

    def _power_path(self, band: PowerBand, block: Block) -> PowerPath:
        power, level = self._power, self._level_path(band, block)
        reconciled = band.reconciler.reconcile(level.corrected)
        available = power.bounds.clip(reconciled.turbines)
        expected = band.recovery.expect(block.state, available)

        caps = power.bounds.caps(block, self._limits, band.leads)
        unlimited = caps.unlimited(expected)
        offsets = band.quantile_model.offsets(block, unlimited)
        knots = band.calibration.quantiles(block, unlimited, offsets)
        knots = caps.reconciled(block, band.recovery.with_stops(block, available, knots))

        cut_out = power.cut_out.chance(block.state, band.leads)
        possible = restrictions(block, band.leads, cut_out)
        for restriction in possible:
            expected, knots = restrict(self._setup, expected, knots, restriction)
        distribution = caps.truncate(expected, knots)

        band.log(block, Issued(turbine_sum=reconciled.turbine_sum, disagreement=reconciled.disagreement))
        band.log(block, judged(block, possible, unlimited, distribution))
        return PowerPath(level, available * (1 - cut_out), distribution)

    def _wind_speed_path(self, observations: Observations) -> FloatArray | None:
        if not (target := self._wind_speed):
            return None
        block = target.features.transform(target.per_unit(observations))
        levels = [self._level_path(band, block).blended for band in target.bands]
        return target.in_metres_a_second(block, np.concatenate(levels, axis=-1))

    def _block_end(self, first_slot: int) -> int:
        ends = [self._setup.grid.window_end(first_slot), first_slot + _BLOCK_ROWS // len(self.farm.series)]
        if (self.refit_effective_slot or first_slot) > first_slot:
            ends.append((self.refit_effective_slot or 0) - 1)
        return min(ends)

    def _cross_gap(self, first_slot: int, last_slot: int) -> None:
        """Close empty slots until more of them would change nothing, and leap over the remainder."""
        slots = min(last_slot - first_slot + 1, self._setup.grid.memory_slots + self._setup.history_slots)
        for _ in self.predict(Observations.empty(first_slot, slots, self.farm)):
            pass
        self.update()
        self._clock.slot = last_slot

    @property
    def _is_warm(self) -> bool:
        """Whether a refitted model has joined the online ones."""
        band = self._power.bands[0]
        members: list[Learner] = [member for member in band.ensemble.members.values() if member.refitted]
        return any(learner.learned for learner in members or [band.quantile_model])

    # Update

    def update(self) -> None:
        """Learn online, if an update window has ended. The next tick would; doing it sooner keeps that tick short."""
        if (slot := self._clock.take_due_update()) is None:
            return
        matured, *_ = [target.update(slot) for target in self._targets]
        if len(matured):
            if self._drift.has_drifted(matured):
                self._schedule.trigger_early()
            self._schedule.count(slot, matured.slot_count)
        self._limits.forget_before(slot - self._setup.history_slots)
        self._weather.revise(self.farm.end_of(slot), self.farm.start_of(slot - self._setup.grid.update_slots + 1))

    @property
    def late_slots(self) -> int:
        """How late a reading may come and still be learned from."""
        return self._setup.grid.late_slots

    def add_late(self, observations: Observations) -> None:
        """Take the turbines' readings of closed slots into the features of later ticks, and the labels of refits."""
        if self.slot is None or not len(late := observations.between(self.slot - self.late_slots + 1, self.slot)):
            return
        grid = self._setup.grid
        learned = range(grid.window_end(late.first_slot), self.slot + (not self._clock.is_due), grid.update_slots)
        believed = self._screening.believed(late)
        for target in self._targets:
            target.add_late(believed, self.slot, learned)

    def add_late_neighbours(self, readings: ReadingTable) -> None:
        """Of some readings, take those that neighbours sent for closed slots. They count from the next tick on."""
        if self._power.neighbourhood and self.slot is not None:
            self._power.neighbourhood.add_late(readings, self.slot)

    def add_limit(self, limit: Limit) -> None:
        self._limits.add(limit)

    def add_weather(self, forecasts: Iterable[Weather]) -> None:
        self._weather.add(forecasts)

    # Refit

    def refit(self) -> None:
        """Update, start a refit that is due, and adopt its models, all at once, when their slot has come."""
        self.update()
        if self.slot is None or self.refit_effective_slot is None:
            return
        self._jobs.start(self.refit_tasks)
        if self.slot + 1 < self.refit_effective_slot or (results := self._jobs.results()) is None:
            return
        parts = self._parts
        untrained = [band for band in self._power.bands if not band.quantile_model.is_trained]
        for name, result in results.items():
            if isinstance(result, dict):
                parts[name].load(result)
        for band in untrained:
            if band.quantile_model.is_trained:
                band.calibration.restart()
        self._schedule.finish(self.slot, results.values())

    def run_refits_with(self, submit: Submit | None, *, wait: bool) -> None:
        """Hand refits to `submit`, or with `None` run them here.

        With `wait` the engine waits for them at their slot, so forecasts depend on the readings alone. Without, the
        old models serve until the new ones have come.
        """
        self._jobs = RefitJobs(submit, wait=wait)

    @property
    def refit_effective_slot(self) -> int | None:
        """The first tick that the pending refit should serve, if one is pending."""
        return self._schedule.effective_slot

    def refit_tasks(self) -> list[RefitTask]:
        """One for each model that is refitted and has rows to train on."""
        seed = self._setup.settings.seed, self._schedule.slots_seen
        learners = [each for target in self._targets for each in target.learners()]
        if self._power.weather_power.cases.learned:
            learners.append(("weather_power", self._power.bands[0], self._power.weather_power))
        return [
            RefitTask.of(name, learner, band.buffer, seed)
            for name, band, learner in learners
            if learner.refitted and band.buffer.is_enough
        ]

    # Explain, save and restore

    def report(self) -> EngineReport:
        return report(self._power, self.slot, self._schedule, self._drift.drifts)

    def findings(self, since_slot: int = 0) -> tuple[Finding, ...]:
        """What the plausibility check has doubted in a slot or after it."""
        return self._screening.findings(since_slot)

    def explain(self, series: str) -> Explanation:
        return self._explainer.explain(series, self.slot, self._power)

    def state(self) -> Arrays:
        """All that the engine knows, as plain arrays that it will not change."""
        return checkpoint.save(self._parts, self.farm)

    @classmethod
    def restore(
        cls, farm: Farm, settings: ForecastSettings, state: Arrays, submit: Submit | None = None, *, wait: bool = True
    ) -> Self:
        """An engine with every part of a state that still fits. The others are in `resets`, and soon learned anew."""
        engine = cls(farm, settings, submit, wait=wait)
        engine.resets = resets = checkpoint.load(engine._parts, farm, state)
        if resets and engine.slot is not None:
            engine.needs_rebuild = any(name.endswith("training_buffer") for name in resets)
            for target in engine._targets:
                target.catch_up(resets, engine.slot)
            if engine._schedule.last_refit_slot and any(task.name in resets for task in engine.refit_tasks()):
                engine._schedule.start(engine.slot + 1)
        return engine

    @property
    def _parts(self) -> dict[str, Part]:
        inputs = {"limits": self._limits, "weather": self._weather, "screening": self._screening}
        neighbours = {"neighbourhood": self._power.neighbourhood} if self._power.neighbourhood else {}
        training = {"drift": self._drift, "schedule": self._schedule}
        targets = {name: part for target in self._targets for name, part in target.parts.items()}
        return {"clock": self._clock, **inputs, **neighbours, **targets, **training, "explainer": self._explainer}
