"""Anyone's files of power forecasts, as one table in kW that can be scored."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from windstream.domain import Farm, FloatArray, IntArray
from windstream.errors import InputError
from windstream.ingest.checks import is_possible_power
from windstream.ingest.files.columnar import frame_sheet
from windstream.ingest.files.forecast_columns import MEAN, is_forecast_word, series_names
from windstream.ingest.files.forecast_sheets import ForecastOptions, ForecastRows, ForecastSheet
from windstream.ingest.files.formats import open_tables
from windstream.ingest.files.header import find_header, listed
from windstream.ingest.files.labels import parse_label
from windstream.ingest.files.layout import recogniser
from windstream.ingest.files.power import stated_unit, unit_by_ratings
from windstream.ingest.files.report import UNKNOWN_TURBINE, FileReport
from windstream.ingest.files.sheets import Sheet
from windstream.ingest.files.unpacking import Source
from windstream.ingest.files.vocabulary import ONLY_ENERGY
from windstream.ingest.markers import is_marker
from windstream.ingest.units import KW_PER_UNIT, KWH_PER_UNIT, SHARE_PER_UNIT, to_kw
from windstream.scoring.forecast_table import VALUES, ForecastTable, key_of
from windstream.wording import counted, duration

if TYPE_CHECKING:
    import pandas as pd

_FLAGS = re.compile(r"--(?=timezone|interval-|date-order|first-day|decimal-mark|power-unit|column|encoding)")
"""The flags for readings have twins for forecasts, and the readers that they share advise the former."""
_MOST_LOST_SHARE = 0.2
_MOST_CELLS = 100_000_000
_MEAN, _LOW, _MEDIAN, _HIGH = range(len(VALUES))


def read_forecasts(
    given: "Path | Source | pd.DataFrame", farm: Farm, options: ForecastOptions, on_report: Callable[[FileReport], None]
) -> ForecastTable:
    """A folder, an archive or a workbook may have a file or a sheet for each issue."""
    knows = recogniser(series_names(farm), options.file)

    def recognise(cell: str) -> bool:
        return knows(cell) or is_forecast_word(cell[:200])

    def understand(sheet: Sheet) -> ForecastSheet:
        return ForecastSheet(find_header(sheet, recognise), farm, options)

    try:
        if isinstance(given, Path | Source):
            sheets, passed_over = open_tables([given], recognise, options.file.encoding, understand)
        else:
            sheets, passed_over = [understand(frame_sheet(given))], []
        name = sheets[0].name + (f" and {len(sheets) - 1:,} more" if sheets[1:] else "")
        report = FileReport(name, [], "forecast", notes=[f"passed over: {fault}" for fault in passed_over[:3]])
        table = _table(sheets[0], _rows(sheets, report), report)
    except InputError as error:
        raise InputError(_FLAGS.sub("--forecast-", str(error))) from None
    report.how = [_FLAGS.sub("--forecast-", line) for line in report.how]
    on_report(report)
    return table


def _rows(sheets: Sequence[ForecastSheet], report: FileReport) -> ForecastRows:
    if other := next((sheet for sheet in sheets if sheet.form != sheets[0].form), None):
        raise InputError(f"{sheets[0].name} and {other.name} have other columns or zones: score each by itself")
    parts = [rows for sheet in sheets for rows in sheet.rows(report)]
    kept = sum(len(rows.series) for rows in parts)
    lost = sum(tally.count for why, tally in report.skipped.items() if why != UNKNOWN_TURBINE)
    if not kept or lost > _MOST_LOST_SHARE * (kept + lost):
        remedy = "correct them" if lost else "give its series the turbines' ids, or call the total farm"
        raise InputError(f"{report.text()}\nToo many of its rows cannot be used: {remedy}")
    return ForecastRows.joined(parts)


def _table(sheet: ForecastSheet, rows: ForecastRows, report: FileReport) -> ForecastTable:
    """From the rows of a sheet and of all that are like it."""
    step, period = sheet.farm.step_seconds, _period_seconds(sheet, rows)
    label = sheet.timing.label if sheet.timing else sheet.options.interval_label
    label = label or ("start" if (rows.target == rows.issued).any() else "end")
    end = np.round((rows.target + period * (label == "start")) / 60).astype(np.int64) * 60
    issued = rows.issued if sheet.columns.issued or sheet.columns.lead else end - (rows.target - rows.issued)
    tick = (issued // step * step).astype(np.int64)

    values_kw, units = _in_kw(sheet, rows, period)
    powers = f"{listed([power.column for power in sheet.powers])} in {listed(units)}, over {duration(period / 60)} each"
    report.how = [f"read as {sheet.header.sheet.form}", sheet.describe_times(label)]
    report.how.append(f"{sheet.describe_series()}; {powers}")
    if np.sum(values_kw[:, _LOW] > values_kw[:, _HIGH]) > np.sum(values_kw[:, _LOW] < values_kw[:, _HIGH]):
        values_kw = values_kw[:, [_MEAN, _HIGH, _MEDIAN, _LOW]]
        report.note("its levels are chances of being exceeded, as the lowest has the highest power")
    if not any(power.level == MEAN for power in sheet.powers):
        values_kw[:, _MEAN] = values_kw[:, _MEDIAN]

    is_ahead = end - period >= tick
    if not is_ahead.any():
        raise InputError(f"{sheet.name} forecasts nothing that lay ahead: check its times, read as {report.how[1]}")
    if begun := int((~is_ahead).sum()):
        report.note(f"left out {counted(begun, 'forecast')} of a period that had begun")
    rows = ForecastRows(issued, rows.target, rows.series, values_kw)[is_ahead]
    if blanks := int(np.isnan(rows.values[:, _MEAN]).sum()):
        report.note(f"{counted(blanks, 'blank')} will count as persistence")
    table = _laid_out(sheet, rows, key_of(tick, end)[is_ahead], period)
    report.count(int(table.is_given.sum()), rows.issued.min(), rows.issued.max())
    return table


def _laid_out(sheet: ForecastSheet, rows: ForecastRows, keys: IntArray, period_seconds: int) -> ForecastTable:
    """Of two issues in one slot the earlier stands, and of two rows of one issue the later."""
    key, row = np.unique(keys, return_inverse=True)
    series, column = np.unique(rows.series, return_inverse=True)
    if len(key) * len(series) > _MOST_CELLS:
        raise InputError(f"{sheet.name} has more than the limit of {_MOST_CELLS:,} forecasts: split it")
    order, standing = np.argsort(-rows.issued, kind="stable"), np.full((len(key), len(series)), -1)
    standing[row[order], column[order]] = order
    winner, mean_kw = standing[row, column], rows.values[:, _MEAN]
    if np.mean((rows.issued[winner] == rows.issued) & (np.abs(mean_kw[winner] - mean_kw) > 0)) > _MOST_LOST_SHARE:
        remedy = "" if sheet.columns.series else ", or name the turbines' column with --column series=NAME"
        raise InputError(f"{sheet.name} has several forecasts for each issue, target and series: keep one{remedy}")
    values_kw = rows.values[standing]
    values_kw[standing < 0] = np.nan
    return ForecastTable(key, period_seconds, series, values_kw, standing >= 0, sheet.band)


def _period_seconds(sheet: ForecastSheet, rows: ForecastRows) -> int:
    """What the file or the user says, or else how near one issue's targets are, or else all targets."""
    if stated := (sheet.timing and sheet.timing.interval_seconds) or 60 * (sheet.options.file.interval_minutes or 0):
        return round(stated)
    one = rows[rows.series == rows.series[0]]
    issued, target = (np.round(times / 60).astype(np.int64) * 60 for times in (one.issued, one.target))
    if sheet.is_own:
        leads = np.unique(target - issued).tolist()
        return math.gcd(*leads) if len(leads) > 1 else sheet.farm.step_seconds
    order = np.lexsort((target, issued))
    gaps = np.diff(target[order])[np.diff(issued[order]) == 0]
    gaps = gaps[gaps > 0] if gaps.any() else np.diff(np.unique(target))
    lengths, counts = np.unique(gaps, return_counts=True)
    if (usual := int(lengths[counts >= len(gaps) / 20].min(initial=2**31))) > 3600:
        raise InputError(f"{sheet.name} does not show how long its periods are: say with --interval-minutes")
    return usual


def _in_kw(sheet: ForecastSheet, rows: ForecastRows, period_seconds: int) -> tuple[FloatArray, list[str]]:
    """The values, and the units that they were in. A column with no unit has that of the others."""
    rated_kw, values_kw, flag = sheet.farm.rated_kw[rows.series], rows.values.copy(), sheet.options.file.power_unit
    named = {power: flag or parse_label(power.column.label).unit for power in sheet.powers}
    usual = next(filter(None, named.values()), None) or stated_unit(sheet.header) or _unit_by_ratings(sheet, rows)
    for power, place in sheet.powers.items():
        if (unit := named[power] or usual) not in KW_PER_UNIT | KWH_PER_UNIT | SHARE_PER_UNIT:
            raise InputError(f"{sheet.name}: {power.column} is in no unit of power: give one with --power-unit")
        own = slice(None) if power.series is None else rows.series == power.series
        label = parse_label(power.column.label)
        values = rows.values[own, place].astype(np.float64) * (label.factor if unit == label.unit else 1)
        values_kw[own, place] = to_kw(values, unit, rated_kw[own], period_seconds)
    is_impossible = ~is_possible_power(values_kw, rated_kw[:, None]) & ~np.isnan(values_kw)
    values_kw[is_impossible & is_marker(rows.values)] = np.nan
    units = sorted({unit or usual for unit in named.values()})
    if (is_impossible & ~np.isnan(values_kw)).any(axis=1).mean() > _MOST_LOST_SHARE:
        remedy = "whether that is its unit" if flag else "give its unit with --power-unit"
        raise InputError(
            f"{sheet.name} is often beyond what the turbines can give, if it is in {listed(units)}: "
            f"check their ratings, or {remedy}"
        )
    return values_kw, units


def _unit_by_ratings(sheet: ForecastSheet, rows: ForecastRows) -> str:
    """Values up to 100 may be per cent, unless they fit the ratings as MW and could not as shares."""
    values, rated_kw = np.fmax(rows.values[:, _MEAN], rows.values[:, _MEDIAN]), sheet.farm.rated_kw[rows.series]
    values[is_marker(values)] = np.nan
    unit = unit_by_ratings(sheet.name, [(values, rated_kw, values * np.nan)])
    is_energy = any(ONLY_ENERGY.intersection(parse_label(power.column.label).words) for power in sheet.powers)
    if is_energy or (np.nanmax(values, initial=0) <= 100 and (unit == "kW" or rated_kw.max() > 50_000)):
        raise InputError(f"{sheet.name} gives no unit: say which with --power-unit kW, MW, %, kWh or MWh")
    return unit
