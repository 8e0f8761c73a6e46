"""What the numbers in a sheet's place of power are, and those numbers in kW."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from windstream.config.farm import FarmSettings
from windstream.domain import BoolArray, Farm, FloatArray, IntArray
from windstream.errors import InputError
from windstream.ingest.checks import is_possible_power
from windstream.ingest.files.header import Header
from windstream.ingest.files.labels import parse_label
from windstream.ingest.files.options import AmbiguousError, FileOptions
from windstream.ingest.files.report import IMPOSSIBLE_POWER, FileReport
from windstream.ingest.files.roles import Feed
from windstream.ingest.files.rows import Rows
from windstream.ingest.files.tags import is_unit_column
from windstream.ingest.files.vocabulary import ONLY_ENERGY
from windstream.ingest.markers import is_marker
from windstream.ingest.meters import Meter, Metering
from windstream.ingest.units import KW_PER_UNIT, KWH_PER_UNIT, SHARE_PER_UNIT, to_kw

UNKNOWN = ""
"""The unit of a `Metering` until the ratings settle it."""
_LIVELY_SHARE = 0.05
"""Output above this share of the rating shows a turbine at work."""
_MOST_SHARE = 1.05
_CUT_IN_SPEED = 3.5
_FEWEST_VALUES = 6


def meterings_of(header: Header, feeds: Sequence[Feed], farm: Farm, options: FileOptions) -> list[Metering]:
    """Each turbine's. A flag wins over what the sheet says, and that over the settings, which an export ignores."""
    settings = FarmSettings() if header.is_export else options.settings
    first = {(feed.signal, feed.turbine): feed for feed in reversed(feeds)}
    meterings, stated = [], stated_unit(header)
    for place, turbine in enumerate(farm.turbines):
        default = Metering.of(settings, turbine.id)
        power, limit = (first.get((name, place), first.get((name, None))) for name in ("power_kw", "power_limit_kw"))
        own = settings.per_turbine.get(turbine.id)
        is_set = "power_unit" in settings.model_fields_set or (own and own.power_unit)
        unit = options.power_unit or (power and (power.unit or stated))
        unit = unit or (default.unit if is_set or not power else UNKNOWN)
        is_named_energy = power and not power.unit and ONLY_ENERGY.intersection(parse_label(power.column.label).words)
        if power and is_named_energy and not (options.power_unit or stated or unit in KWH_PER_UNIT):
            raise AmbiguousError(
                "power_unit",
                f"{header.sheet.name}: {power.column} has no unit: say which with --power-unit Wh, kWh or MWh",
            )
        if power and unit not in {UNKNOWN, *KW_PER_UNIT, *KWH_PER_UNIT, *SHARE_PER_UNIT}:
            raise InputError(
                f"{header.sheet.name}: {power.column} is in no unit of power or energy that can be read: name another "
                "column as the power, give its real unit with --power-unit, or call it such as `power (10 kW)`"
            )
        if power and options.power_counter and unit not in KWH_PER_UNIT:
            remedy = "give Wh, kWh or MWh as its unit" if options.power_unit else "give its unit with --power-unit kWh"
            raise InputError(f"{header.sheet.name}: a counter counts energy, but {power.column} may not: {remedy}")
        is_counter = default.is_counter if options.power_counter is None else options.power_counter
        is_reversed = default.is_reversed if options.power_reversed is None else options.power_reversed
        meterings.append(
            Metering(
                unit=unit,
                is_counter=is_counter and unit in KWH_PER_UNIT,
                is_reversed=is_reversed,
                limit_unit=_limit_unit(limit, default, options),
                missing_values=(*default.missing_values, *options.missing_values),
                ignored_signals=default.ignored_signals,
            )
        )
    return meterings


def stated_unit(header: Header) -> str | None:
    """The unit of power in a line such as `Unit: kWh` above the table, or in a column of units."""
    texts = {cell for column in header.columns if is_unit_column(column) for cell in column.sample}
    labels = map(parse_label, texts or [header.stated("units?|einheit|unité|unidad|单位") or ""])
    known = {*KW_PER_UNIT, *KWH_PER_UNIT, *SHARE_PER_UNIT}
    units = {label.with_factor(label.unit) for label in labels if label.unit in known and not label.words}
    if len(units) > 1:
        raise InputError(f"{header.sheet.name} has rows in {' and '.join(sorted(units))}: split it by unit")
    return next(iter(units), None)


def _limit_unit(limit: Feed | None, default: Metering, options: FileOptions) -> str | None:
    """`None` is that of the power. The contract's own name states no unit against a setting, as in a message."""
    if limit is None or limit.unit is None or (limit.column.name == limit.signal and default.limit_unit):
        return default.limit_unit
    is_known = limit.unit in KW_PER_UNIT | SHARE_PER_UNIT
    return limit.unit if is_known and options.power_unit not in KW_PER_UNIT else None


def unit_by_ratings(name: str, blocks: Iterable[tuple[FloatArray, FloatArray, FloatArray]]) -> str:
    """The one unit of power in which blocks of power, ratings and wind speed make sense.

    A turbine that idles at 1 kW looks like one that gives 1 MW, so MW and W need signs of work: kW does not.
    Values up to 1 may be shares of the rating, so MW also needs one above that, or one at the rating.
    """
    possible: Counter[str] = Counter()
    lively: Counter[str] = Counter()
    values = negative = lively_in_a_calm = beyond_shares = 0
    for power, rated_kw, wind_speed in blocks:
        is_telling = np.isfinite(power) & (power != 0)
        values += int(is_telling.sum())
        negative += int((power < 0).sum())
        for unit, scale in KW_PER_UNIT.items():
            is_possible = is_telling & is_possible_power(power, rated_kw / scale)
            possible[unit] += int(is_possible.sum())
            lively[unit] += int((is_possible & (power > _LIVELY_SHARE * rated_kw / scale)).sum())
        lively_in_a_calm += int(((power > _LIVELY_SHARE * rated_kw / 1000) & (wind_speed < _CUT_IN_SPEED)).sum())
        beyond_shares += int(((power > _MOST_SHARE) | (np.isclose(power, rated_kw / 1000, rtol=0.02))).sum())
    if not values:
        return "kW"
    if possible["MW"] >= 0.98 * values:
        if lively["MW"] >= _FEWEST_VALUES and lively_in_a_calm < lively["MW"] / 2 and beyond_shares:
            return "MW"
    elif possible["kW"] >= 0.75 * values:
        return "kW"
    elif possible["kW"] < 0.4 * values and possible["W"] >= 0.9 * values and lively["W"]:
        return "W"
    raise AmbiguousError(
        "power_unit",
        f"{name} gives no unit of power, and the turbines' ratings do not settle it: say which with --power-unit "
        f"W, kW or MW; share or % of the rating; or Wh, kWh or MWh for energy"
        f"{'. Most values are negative, so check their sign too' if negative > values / 2 else ''}",
    )


class Meters:
    """The farm's meters, through all the files of one command: a counter goes on from one file into the next."""

    def __init__(self, farm: Farm) -> None:
        self._rated_kw = farm.as_read.rated_kw
        self._latest = np.full((len(farm.meters), 2), np.nan)
        """(turbine, [end of interval, raw value])"""

    def read(
        self, rows: Rows, ends: FloatArray, seconds: float, groups: Mapping[Metering, BoolArray], zone: tzinfo
    ) -> FloatArray:
        """The power in kW over the `seconds` before each of `ends`. `groups` has a mask of turbines for each kind."""
        raw, power_kw = rows.values[:, 0].copy(), np.full(len(rows), np.nan)
        for metering, is_alike in groups.items():
            own = np.flatnonzero(is_alike[rows.turbine])
            own = own[~np.isin(raw[own], [value for value in metering.missing_values if not isinstance(value, str)])]
            signed = -raw[own] + 0.0 if metering.is_reversed else raw[own]
            power_kw[own] = to_kw(signed, metering.unit, self._rated_kw[rows.turbine[own]], seconds)
            # Only counters and markers depend on the value before them.
            for turbine in np.unique(rows.turbine[own[is_marker(raw[own]) | metering.is_counter]]).tolist():
                its = own[rows.turbine[own] == turbine]
                history = [tuple(self._latest[turbine])] if self._latest[turbine, 0] < ends[its].min() else []
                meter = Meter(metering, self._rated_kw[turbine], zone, history)
                power_kw[its] = meter.read_column(ends[its], raw[its], seconds)
            known = own[~np.isnan(raw[own])]
            self._remember(rows.turbine[known], ends[known], raw[known])
        return power_kw

    def _remember(self, turbine: IntArray, ends: FloatArray, raw: FloatArray) -> None:
        latest = np.full(len(self._latest), -np.inf)
        np.maximum.at(latest, turbine, ends)
        is_latest = ends == latest[turbine]
        self._latest[turbine[is_latest]] = np.c_[ends[is_latest], raw[is_latest]]

    def checked(self, rows: Rows, power_kw: FloatArray, report: FileReport) -> tuple[Rows, BoolArray]:
        """The rows with their power in kW, and which of them are possible."""
        is_infinite = np.isinf(rows.values[:, 0])
        is_impossible = ~np.isnan(power_kw) & ~is_possible_power(power_kw, self._rated_kw[rows.turbine]) & ~is_infinite
        for why, which in {"the power is infinite": is_infinite, IMPOSSIBLE_POWER: is_impossible}.items():
            report.skip_values(why, rows.values[which, 0], rows.line[which])
        values = rows.values.copy()
        values[:, 0] = power_kw
        return replace(rows, values=values), ~(is_infinite | is_impossible)
