"""What the engine tells of itself: its health, and why its latest forecast is what it is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from windstream.domain import FARM_SERIES
from windstream.forecast.arrays import Arrays, nest
from windstream.forecast.features.operating_state import Mode
from windstream.forecast.features.source import Block
from windstream.forecast.members.knn import Knn
from windstream.forecast.paths import PowerPath
from windstream.forecast.postprocess.bounds import apply_caps
from windstream.forecast.setup import Setup
from windstream.forecast.state.part import Part
from windstream.forecast.target import Power, PowerBand
from windstream.forecast.training.schedule import RefitSchedule

_FLAGS = {Mode.STOPPED: "stopped", Mode.CUT_OUT: "stopped", Mode.CURTAILED: "curtailed", Mode.FROZEN: "frozen"}
_ANALOGUES = 5


@dataclass(frozen=True)
class EngineReport:
    member_rmse: dict[str, float]
    """At the headline lead, as a share of the rating, over about the last week."""
    member_weight: dict[str, float]
    member_failures: dict[str, int]
    instances: int
    """In the kNN store."""
    drifts: int
    refits: dict[str, int]
    """How many models were `adopted`, `refused` and `failed`."""
    refit_pending: bool
    last_refit_slot: int | None
    flagged: dict[str, str]
    """The turbines that are `stopped`, `curtailed` or `frozen`."""


class MemberForecast(NamedTuple):
    name: str
    power_kw: float
    weight: float


class Analogue(NamedTuple):
    """A past situation of `turbine`, or of its zone, and what followed. Power is scaled to the series explained."""

    time: int
    turbine: str
    distance: float
    then_kw: float
    later_kw: float


class NeighbourEffect(NamedTuple):
    """What a neighbour adds to the headline forecast. Power is scaled to the series explained."""

    name: str
    power_kw: float
    usual_kw: float
    """The root mean square of that over the last six hours."""
    age_minutes: float
    """Of its newest reading, counted from the end of that reading's slot. It is missing if none is recent."""


@dataclass(frozen=True)
class Explanation:
    """The headline forecast's way from the last level, through the blend and smoothing, to what was published."""

    series: str
    issued: int
    last_kw: float
    members: tuple[MemberForecast, ...]
    blend_kw: float
    smoothed_kw: float
    power_kw: float
    analogues: tuple[Analogue, ...]
    weather_kw: float = 0.0
    """What the weather forecast added after smoothing."""
    neighbours_kw: float = 0.0
    """And what the neighbours added after that."""
    neighbours: tuple[NeighbourEffect, ...] = ()
    """Those that matter most come first."""


def report(power: Power, slot: int | None, schedule: RefitSchedule, drifts: int) -> EngineReport:
    ensemble, knn, flagged, instances = power.bands[0].ensemble, _knn(power), {}, 0
    if slot is not None:
        modes = zip(power.setup.farm.turbines, power.features.past.read(np.array(slot)).mode.tolist(), strict=True)
        flagged = {turbine.id: _FLAGS[mode] for turbine, mode in modes if mode in _FLAGS}
        instances = int(knn.store.sizes(np.array([slot]))[0]) if knn else 0
    failures = [band.ensemble.failures for band in power.bands]
    return EngineReport(
        member_rmse=ensemble.errors,
        member_weight=ensemble.weights,
        member_failures={name: sum(each[name] for each in failures) for name in ensemble.members},
        instances=instances,
        drifts=drifts,
        refits=dict(schedule.outcomes),
        refit_pending=schedule.effective_slot is not None,
        last_refit_slot=schedule.last_refit_slot,
        flagged=flagged,
    )


class Explainer(Part):
    """Its memory is the latest tick's way through the stages at the headline lead, per unit, as (series,) arrays.

    It keeps the members and their weights too, so it explains what went out even after they have been changed.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.farm.series, setup.headline)
        self._setup = setup

    def record(self, band: PowerBand, block: Block, path: PowerPath) -> Arrays:
        """Also gives the power that each member alone, and the blend, would have led to: (slots, series)."""
        headline, ensemble = self._setup.headline, path.level.ensemble
        at = slice(headline, headline + 1)
        names, is_silent = [*band.ensemble.members, "blend"], ~np.r_[ensemble.answered, True]
        changes = np.concatenate([ensemble.members[..., headline], ensemble.change[..., at]], axis=-1)
        levels = block.state.after(changes)  # (slots, series, members and the blend)
        expected = band.recovery.expect(block.state, levels[:, :-1], leads=at)
        power = apply_caps(self._setup, expected, path.distribution.low[..., at], path.distribution.high[..., at])
        levels[..., is_silent] = power[..., is_silent] = np.nan

        stages = {"smoothed": path.level.smoothed, "blended": path.level.blended, "mean": path.distribution.mean}
        stages["corrected"] = path.level.corrected
        self.learned = {name: values[-1, :, headline].copy() for name, values in stages.items()}
        self.learned["start"] = block.state.start[-1].copy()
        self.learned |= nest({"alone": dict(zip(names, levels[-1].T.copy(), strict=True))})
        self.learned |= {"members": np.array(names[:-1]), "weights": band.ensemble.weights_among(ensemble.answered)}
        return dict(zip(names, np.moveaxis(power, -1, 0), strict=True))

    def explain(self, series: str, slot: int | None, power: Power) -> Explanation:
        farm = self._setup.farm
        if slot is None or not self.learned or series not in farm.series:
            raise LookupError(f"there is no forecast for {series!r}")
        place = farm.series.index(series)
        levels = dict(self.learned)
        weights = zip(levels.pop("members").tolist(), levels.pop("weights").tolist(), strict=True)
        kw = {name: float(values[place] * farm.rated_kw[place]) for name, values in levels.items()}
        members = [MemberForecast(name, kw[f"alone/{name}"], weight) for name, weight in weights]
        return Explanation(
            series=series,
            issued=farm.end_of(slot),
            last_kw=kw["start"],
            members=tuple(member for member in members if np.isfinite(member.power_kw)),
            blend_kw=kw["alone/blend"],
            smoothed_kw=kw["smoothed"],
            power_kw=kw["mean"],
            analogues=_analogues(power, place, slot),
            weather_kw=kw["blended"] - kw["smoothed"],
            neighbours_kw=kw["corrected"] - kw["blended"],
            neighbours=_neighbours(power, place, slot),
        )


def _neighbours(power: Power, place: int, slot: int) -> tuple[NeighbourEffect, ...]:
    farm, correction = power.setup.farm, power.bands[0].neighbour_correction
    if not (power.neighbourhood and correction):
        return ()
    effects_kw = correction.effects(slot - np.arange(power.setup.grid.day_slots // 4)) * farm.rated_kw[place]
    usual_kw, ages = np.sqrt(np.mean(effects_kw**2, axis=0)), power.neighbourhood.age(slot) * farm.step_minutes
    columns = effects_kw[0].tolist(), usual_kw.tolist(), ages.tolist()
    effects = map(NeighbourEffect, [each.id for each in power.neighbourhood.watched], *columns)
    return tuple(sorted(effects, key=lambda effect: -effect.usual_kw))


def _knn(power: Power) -> Knn | None:
    return next((member for member in power.bands[0].ensemble.members.values() if isinstance(member, Knn)), None)


def _analogues(power: Power, place: int, slot: int) -> tuple[Analogue, ...]:
    farm, zones, knn = power.setup.farm, power.features.survey.layout.zone, _knn(power)
    names = {int(zone): turbine.id for zone, turbine in zip(zones, farm.turbines, strict=True)}
    rated = float(farm.rated_kw[place])
    copies = 2 if len(farm.turbines) == 1 else 1  # a lone turbine's case is also kept as the farm's
    return tuple(
        Analogue(
            time=farm.end_of(each.slot),
            turbine=names.get(each.zone, FARM_SERIES),
            distance=each.distance,
            then_kw=each.level * rated,
            later_kw=(each.level + float(each.change[power.setup.headline])) * rated,
        )
        for each in (knn.neighbours([*zones, -1][place], slot, copies * _ANALOGUES)[::copies] if knn else ())
    )
