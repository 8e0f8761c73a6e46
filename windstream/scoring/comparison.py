"""Tables of forecasts scored by the backtest's rules, all over the same cases, with confidence intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from windstream.domain import BoolArray, Farm, FloatArray, IntArray, Observations, iso_time
from windstream.errors import InputError
from windstream.plausibility import WRONG_POWER, PlausibilityCheck
from windstream.scoring.cases import Cases
from windstream.scoring.forecast_table import VALUES, ForecastTable, in_common
from windstream.scoring.scoreboard import PERSISTENCE_MINUTES
from windstream.scoring.scores import GROUPS, Errors, ErrorSums, Group, Scores
from windstream.wording import number, some_of

CONFIDENCE = 0.95
_DAY_SECONDS = 86_400
_CHUNK_CELLS = 200_000
_OWN_BAND = (0.1, 0.9)
_ODD_RATIO = 2.5


class Estimate(NamedTuple):
    """A figure and its confidence interval, which is NaN if there are fewer than three days."""

    value: float
    low: float
    high: float


class Figures(NamedTuple):
    """Of one table and one group. Errors are shares of rated power."""

    errors: Errors
    skill: Estimate
    gain: Estimate
    """Its skill less that of the first table."""


@dataclass(frozen=True)
class Comparison:
    """Sums of each table's errors. Where a method takes no lead, it pools them all."""

    farm: Farm
    period_minutes: int
    leads: Sequence[int]
    """In minutes from the tick to the end of the period."""
    bands: Mapping[str, tuple[float, float] | None]
    by_series: Mapping[str, FloatArray]
    """(`ErrorSums`, leads, series)."""
    by_day: Mapping[str, FloatArray]
    """Squared errors per unit, as ([the forecast's, persistence's], days, leads, `GROUPS`)."""
    warnings: Sequence[str]

    def scores(self, name: str, lead_minutes: int | None) -> Scores:
        return Scores(self.farm, 0, {"errors": self.by_series[name][:, self._at(lead_minutes)].sum(1, keepdims=True)})

    def figures(self, lead_minutes: int | None) -> Iterator[tuple[str, Group, Figures]]:
        """Of each table in each group that has cases."""
        for place, group in enumerate(GROUPS):
            squares = {name: days[..., self._at(lead_minutes), place].sum(-1) for name, days in self.by_day.items()}
            skills = {name: _skills(*each) for name, each in squares.items()}
            first = next(iter(skills.values()))
            for name, skill in skills.items():
                if (errors := self.scores(name, lead_minutes).overall(group)).cases:
                    yield name, group, Figures(errors, _jackknife(skill), _jackknife(skill - first))

    def _at(self, lead_minutes: int | None) -> slice:
        place = None if lead_minutes is None else self.leads.index(lead_minutes)
        return slice(place, None if place is None else place + 1)

    def headline(self, wanted: int | None, usual: int) -> int | None:
        """The lead that was asked for, or else the usual one if there is such, or else all."""
        if wanted is not None and wanted not in self.leads:
            leads = some_of([*map(str, self.leads)], 12)
            raise InputError(f"No forecast {wanted} minutes ahead can be scored: give --lead-minutes one of {leads}")
        return wanted or (usual if usual in self.leads else self.leads[0] if len(self.leads) == 1 else None)


def compare(
    farm: Farm,
    history: Sequence[Observations],
    tables: Mapping[str, ForecastTable],
    issued: tuple[float, float] = (-np.inf, np.inf),
) -> Comparison:
    """Score the forecasts that were `issued` from one time and before another."""
    shared = in_common([table.with_total(len(farm.turbines)) for table in tables.values()], farm.step_seconds)
    if not len(shared[0].key):
        raise InputError(
            f"No period of {shared[0].period_seconds // 60} minutes is covered from one issue time by "
            f"{' and '.join(tables)}: give forecasts with the same issue times and every lead, as --all-leads writes"
        )
    is_wanted = (shared[0].tick >= issued[0]) & (shared[0].tick < issued[1])
    shared = shared if is_wanted.all() else [table.take(is_wanted) for table in shared]
    first, measured = shared[0], _Measured(farm, history)
    leads, lead_of = np.unique(first.lead_minutes, return_inverse=True)
    days, day_of = np.unique((first.end - 1) // _DAY_SECONDS, return_inverse=True)
    by_series = np.zeros((len(shared), len(leads), len(ErrorSums._fields), len(farm.series)))
    by_day = np.zeros((len(shared), len(days), len(leads), 2, len(GROUPS)))
    measured_kw, chunk = 0.0, max(1, _CHUNK_CELLS // len(farm.series))
    for rows in (slice(start, start + chunk) for start in range(0, len(first.key), chunk)):
        parts = [table.take(rows) for table in shared]
        outcome_kw, last_kw = measured.over(parts[0].end, first.period_seconds), measured.last_known(parts[0].tick)
        filled = [_filled(part, last_kw) for part in parts]
        is_reported = np.isfinite(outcome_kw + last_kw)
        is_case = np.all([_is_scorable(each[0], is_reported) for each in filled], axis=0)
        cases = Cases(outcome_kw[None], last_kw[None], is_case[None], farm.rated_kw)
        measured_kw += float(np.where(cases.counted[0, :, -1:] & is_reported, outcome_kw, 0).sum())
        for at, (mean_kw, *band_kw) in enumerate(filled):
            sums = cases.error_sums(mean_kw[None], np.array(band_kw)[:, None])  # (sums, rows, series)
            np.add.at(by_series[at], lead_of[rows], sums.swapaxes(0, 1))
            np.add.at(by_day[at], (day_of[rows], lead_of[rows]), _squares(ErrorSums(*sums), farm))

    is_scored = by_series[0, :, 0].any(axis=-1)
    if not is_scored.any():
        raise InputError(_why_nothing(farm, history, tables, has_rows=bool(len(first.key))))
    by_series = by_series[:, is_scored].swapaxes(1, 2)
    return Comparison(
        farm=farm,
        period_minutes=first.period_seconds // 60,
        leads=leads[is_scored].tolist(),
        bands={name: table.band for name, table in zip(tables, shared, strict=True)},
        by_series={n: _known(sums, t, farm) for n, sums, t in zip(tables, by_series, shared, strict=True)},
        by_day=dict(zip(tables, np.moveaxis(by_day[:, :, is_scored], 3, 1), strict=True)),
        warnings=[*filter(None, (_odd_size(*each, measured_kw) for each in zip(tables, by_series, strict=True)))],
    )


class _Measured:
    """The turbines' power at any times, less what the plausibility check doubts."""

    def __init__(self, farm: Farm, history: Sequence[Observations]) -> None:
        self._step, self._recent_slots = farm.step_seconds, farm.slots_in(PERSISTENCE_MINUTES)
        self._slots = np.concatenate([page.first_slot + np.arange(len(page)) for page in history])
        check = PlausibilityCheck(farm)
        is_doubted = np.concatenate([check.update(page).reasons[:, :-1] & WRONG_POWER != 0 for page in history])
        self._power_kw = np.concatenate([page.signal("power_kw") for page in history])
        self._power_kw[is_doubted] = np.nan

    def over(self, end: IntArray, seconds: int) -> FloatArray:
        """The mean of the slots in each period, by overlap, if all of them were measured: (periods, turbines)."""
        start, mean_kw = end - seconds, np.zeros((len(end), self._power_kw.shape[1]), np.float32)
        for later in range(-(-seconds // self._step) + 1):
            slot = start // self._step + later
            overlap = np.minimum(end, (slot + 1) * self._step) - np.maximum(start, slot * self._step)
            rows = np.flatnonzero(overlap > 0)
            mean_kw[rows] += self._at(slot[rows]) * (overlap[rows, None] / seconds)
        return mean_kw

    def last_known(self, tick: IntArray) -> FloatArray:
        """What persistence repeats."""
        last_kw = self._at(tick // self._step - 1)
        for earlier in range(2, self._recent_slots + 1):
            last_kw = np.where(np.isnan(last_kw), self._at(tick // self._step - earlier), last_kw)
        return last_kw

    def _at(self, slot: IntArray) -> FloatArray:
        rows = np.searchsorted(self._slots, slot).clip(max=len(self._slots) - 1)
        return np.where((self._slots[rows] == slot)[:, None], self._power_kw[rows], np.float32(np.nan))


def _filled(table: ForecastTable, last_kw: FloatArray) -> FloatArray:
    """(`VALUES`, rows, series). A blank mean is persistence, a blank quantile the mean, and what is not given NaN."""
    persistence_kw = np.column_stack([last_kw, last_kw.sum(axis=1)])
    given_kw = np.moveaxis(table.values_kw, -1, 0)
    mean_kw = np.where(np.isnan(given_kw[0]), persistence_kw[:, table.series], given_kw[0])
    values_kw = np.full((len(VALUES), *persistence_kw.shape), np.nan, np.float32)
    values_kw[:, :, table.series] = np.where(table.is_given, np.where(np.isnan(given_kw), mean_kw, given_kw), np.nan)
    return values_kw


def _is_scorable(mean_kw: FloatArray, is_reported: BoolArray) -> BoolArray:
    """A turbine that did not report can be taken out of the farm's forecast only if it has one of its own."""
    is_scorable = np.isfinite(mean_kw)
    is_scorable[:, -1] &= (is_reported | is_scorable[:, :-1]).all(axis=1)
    return is_scorable


def _squares(sums: ErrorSums, farm: Farm) -> FloatArray:
    shares = np.stack([sums.squared, sums.persistence_squared], axis=1) / farm.rated_kw**2
    return np.stack([shares[..., :-1].sum(axis=-1), shares[..., -1]], axis=-1)


def _known(stacked: FloatArray, table: ForecastTable, farm: Farm) -> FloatArray:
    """The sums, with NaN for those that need quantiles which a series lacks."""
    has = np.zeros((len(farm.series), len(VALUES)), dtype=bool)
    has[table.series] = np.isfinite(table.values_kw).any(axis=0)
    has_band = has[:, VALUES.index("low")]
    has_all = has_band & has[:, VALUES.index("median")] & (table.band == _OWN_BAND)
    sums = ErrorSums(*stacked)
    unknown = np.where(sums.cases > 0, np.nan, 0)
    covered, pinball = np.where(has_band, sums.covered, unknown), np.where(has_all, sums.pinball, unknown)
    return np.array(sums._replace(covered=covered, pinball=pinball))


def _skills(squared: FloatArray, persistence_squared: FloatArray) -> FloatArray:
    """From each day's sums, the skill over all days, and then over all but each one that had any change."""
    kept = persistence_squared > 0
    with np.errstate(invalid="ignore", divide="ignore"):
        above, below = (days.sum() - np.r_[0, days[kept]] for days in (squared, persistence_squared))
        return np.asarray(1 - np.sqrt(above / np.where(below > 0, below, np.nan)))


def _jackknife(values: FloatArray) -> Estimate:
    """Errors run on for hours and across turbines, so whole days are left out, and few days widen the interval."""
    from scipy.special import stdtrit

    whole, days = float(values[0]), len(values) - 1
    if days < 3:
        return Estimate(whole, np.nan, np.nan)
    reach = float(stdtrit(days - 1, (1 + CONFIDENCE) / 2) * np.sqrt((days - 1) * np.var(values[1:])))
    return Estimate(whole, whole - reach, whole + reach)


def _odd_size(name: str, stacked: FloatArray, measured_kw: float) -> str | None:
    if measured_kw <= 0:
        return None
    ratio = 1 + ErrorSums(*stacked).error[:, -1].sum() / measured_kw
    if 1 / _ODD_RATIO < ratio < _ODD_RATIO:
        return None
    return f"{name} forecasts {number(ratio, 3)} times the energy that was measured: check its unit, and its farm"


def _why_nothing(
    farm: Farm, history: Sequence[Observations], tables: Mapping[str, ForecastTable], *, has_rows: bool
) -> str:
    spans = {name: (table.tick[0], table.tick[-1]) for name, table in tables.items()}
    said = "; ".join(f"{name} was issued from {iso_time(a)} to {iso_time(b)}" for name, (a, b) in spans.items())
    if not has_rows:
        return f"No forecast is in the period that was asked for ({said}): choose one that overlaps"
    first, last = iso_time(farm.start_of(history[0].first_slot)), iso_time(farm.end_of(history[-1].last_slot))
    return (
        f"No forecast can be scored ({said}; the readings are from {first} to {last}): give readings of the forecast "
        "periods, and of the hour before each issue. A forecast of the farm alone needs those of every turbine"
    )
