"""Readings and forecasts as CSV in the contract's columns. Arrow joins whole columns, for speed."""

import gzip
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windstream.domain import (
    QUANTILES,
    SIGNALS,
    Doubt,
    Farm,
    FloatArray,
    Forecasts,
    IntArray,
    Limit,
    Quality,
    ReadingTable,
    Weather,
    iso_time,
)
from windstream.domain.forecasts import as_stored, period_columns, quantile_names
from windstream.domain.known_future import NO_END, WITHDRAWN
from windstream.domain.statistics import STATISTICS
from windstream.domain.wind import speed_and_direction
from windstream.errors import InputError, WindstreamError
from windstream.ingest.names import as_csv_cell

READING_COLUMNS = ("time", "turbine", *SIGNALS, "end")
"""`end` tells a reader that `time` is the start of an average, so the file reads back the same under any settings."""
FORECAST_COLUMNS = ("issued", "series", "lead_minutes", "power_kw", *QUANTILES)
AUDIT_COLUMNS = (
    *("start", "end", "quality", "reasons", "available_power_kw", "wind_speed", "expires"),
    *("ramp_up_probability", "ramp_down_probability", "ramp_kw"),
)
LIMIT_COLUMNS = ("series", "start", "end", "limit_kw", "announced", "hours", "days", "season", "timezone")


@contextmanager
def open_output(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes its name only once it is whole. `-` is standard output, and a name in `.gz` is compressed."""
    if str(path) == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    is_device = path.exists() and not path.is_file()
    target = path if is_device else path.resolve()
    draft = path if is_device else target.with_name(f".{target.name[:200]}.{os.getpid()}.part")
    try:
        file = draft.open("wb")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}): choose a file in a writable folder") from None
    try:
        with file:
            if path.suffix.lower() == ".gz":
                with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as packed:
                    yield cast("IO[bytes]", packed)
            else:
                yield file
        if not is_device:
            draft.replace(target)
    except OSError as error:
        if isinstance(error, BrokenPipeError):
            raise
        raise WindstreamError(f"{path} could not be written ({error.strerror}): check the disk") from None
    finally:
        if not is_device:
            draft.unlink(missing_ok=True)


class ReadingWriter:
    """Writes readings with every digit that they have, and missing values empty."""

    def __init__(self, file: IO[bytes], farm: Farm, *, with_statistics: bool = False) -> None:
        self._file, self._step_seconds, self._names = file, farm.step_seconds, _names(farm.series)
        self._with_statistics, self.rows = with_statistics, 0
        file.write(f"{','.join(READING_COLUMNS + STATISTICS * with_statistics)}\n".encode())

    def write(self, table: ReadingTable) -> None:
        slots, which = np.unique(table.slot, return_inverse=True)
        signals = [pa.array(table.values[:, place], from_pandas=True) for place in range(len(SIGNALS))]
        flags = SIGNALS.index("available")
        signals[flags] = pc.greater_equal(signals[flags], 0.5)
        starts, ends = (_times((slots + later) * self._step_seconds).take(which) for later in (0, 1))
        statistics = table.statistics_or_missing.T if self._with_statistics else ()
        columns = [*signals, ends, *(pa.array(each, from_pandas=True) for each in statistics)]
        texts = [pc.cast(column, pa.string()).fill_null("") for column in columns]
        _write_rows(self._file, [starts, self._names.take(table.turbine), *texts])
        self.rows += len(table)


class WeatherWriter:
    """Writes weather forecasts so that they read back the same. Times of issue are rounded up to a second."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.rows = file, 0
        file.write(b"issued,valid,site,wind_speed,wind_direction\n")

    def write(self, weather: Sequence[Weather]) -> None:
        if weather:
            issued, valid, u, v = np.array([forecast[1:] for forecast in weather]).T
            times = [_times(seconds.astype(np.int64)) for seconds in (np.ceil(issued), valid.round())]
            wind = [pc.cast(pa.array(values), pa.string()) for values in speed_and_direction(u, v)]
            _write_rows(self._file, [*times, _names([forecast.site for forecast in weather]), *wind])
            self.rows += len(weather)


class ForecastWriter:
    """Writes forecasts to a hundredth of a kW: the headline lead or all, of the `chosen` series or all.

    Levels beyond the usual three come after the `columns`, and are empty for ticks that lacked them.
    """

    columns: tuple[str, ...] = FORECAST_COLUMNS

    def __init__(
        self,
        file: IO[bytes],
        farm: Farm,
        lead_minutes: int,
        all_leads: bool = False,
        chosen: Collection[str] | None = None,
        levels: Iterable[float] = (),
    ) -> None:
        self._file, self._all_leads, self._chosen, self._farm = file, all_leads, chosen, Farm("", ())
        self.rows = 0
        self.lay_out(farm, lead_minutes)
        self._further = {name: level for name, level in quantile_names(levels, "kw").items() if name not in QUANTILES}
        file.write(f"{','.join([*self.columns, *self._further])}\n".encode())

    def lay_out(self, farm: Farm, lead_minutes: int) -> None:
        """Say which farm and headline lead the next forecasts were issued for."""
        self._headline = farm.slots_in(lead_minutes) - 1
        if farm is not self._farm:
            shown = [place for name, place in farm.series_index.items() if not self._chosen or name in self._chosen]
            self._farm, self._names, self._shown = farm, _names(farm.series), np.array(shown, dtype=np.intp)

    def write(self, forecasts: Forecasts) -> None:
        leads = np.arange(forecasts.power_kw.shape[2]) if self._all_leads else np.array([self._headline])
        tick, shown, lead = np.indices((len(forecasts), len(self._shown), len(leads))).reshape(3, -1)
        at = tick, self._shown[shown], leads[lead]
        further = _quantiles(forecasts.quantiles_kw[at], forecasts.levels, self._further.values())
        _write_rows(self._file, [*self._cells(forecasts, *at), *further])
        self.rows += len(tick)

    def _cells(self, forecasts: Forecasts, tick: IntArray, series: IntArray, lead: IntArray) -> list[pa.Array]:
        """The columns of the rows whose places on the three axes are given."""
        minutes = pa.array([str((later + 1) * self._farm.step_minutes) for later in range(forecasts.power_kw.shape[2])])
        powers = [forecasts.power_kw, *np.moveaxis(forecasts.band_kw, -1, 0)]
        texts = [_decimals(power[tick, series, lead]) for power in powers]
        return [self._edges(forecasts).take(tick), self._names.take(series), minutes.take(lead), *texts]

    def _edges(self, forecasts: Forecasts, later_seconds: int = 0) -> pa.Array:
        """The ends of the slots from the first tick's to the last that is forecast."""
        slots = forecasts.first_slot + np.arange(len(forecasts) + forecasts.power_kw.shape[2])
        return _times((slots + 1) * self._farm.step_seconds + later_seconds)


class AuditWriter(ForecastWriter):
    """Writes every field that was published. One that a message lacked, or that 1.0.0 did not store, is empty."""

    columns = FORECAST_COLUMNS + AUDIT_COLUMNS
    expiry_seconds: int | None = None
    """With `ramp_kw`, as they were for the next forecasts."""
    ramp_kw: float | None = None

    def _cells(self, forecasts: Forecasts, tick: IntArray, series: IntArray, lead: IntArray) -> list[pa.Array]:
        edges, empty = self._edges(forecasts), pa.repeat("", len(tick))
        doubts, which = np.unique(forecasts.reasons[tick, series], return_inverse=True)
        ramp_kw = "" if self.ramp_kw is None else f"{self.ramp_kw:.2f}"
        ramps = [*(_decimals(way, 4).take(tick) for way in forecasts.ramp_probability.T), ramp_kw]
        return [
            *super()._cells(forecasts, tick, series, lead),
            edges.take(tick + lead),
            edges.take(tick + lead + 1),
            pa.array([quality.name.lower() for quality in Quality]).take(forecasts.quality[tick, series]),
            pa.array([" ".join(Doubt(flags).codes) for flags in doubts.tolist()], pa.string()).take(which),
            _decimals(forecasts.available_power_kw[tick, series, lead]),
            empty if forecasts.wind_speed is None else _decimals(forecasts.wind_speed[tick, series, lead]),
            empty if self.expiry_seconds is None else self._edges(forecasts, self.expiry_seconds).take(tick),
            *(pc.if_else(series == len(self._farm.turbines), cells, "") for cells in ramps),
        ]


class PeriodWriter:
    """Writes the periods of the `chosen` series or all, to a hundredth of a kWh. A level that one lacked is empty."""

    def __init__(self, file: IO[bytes], levels: Collection[float], chosen: Collection[str] | None) -> None:
        self._file, self._levels, self._chosen = file, list(quantile_names(levels).values()), chosen
        self.rows = 0
        file.write(f"{','.join(period_columns(levels))}\n".encode())

    def write(self, forecasts: Forecasts, farm: Farm) -> None:
        if (periods := forecasts.periods) is None:
            return
        shown = {name: place for name, place in farm.series_index.items() if not self._chosen or name in self._chosen}
        tick, name, place = np.nonzero(np.repeat(periods["end"][:, None] > 0, len(shown), axis=1))
        at = tick, place, np.array(list(shown.values()), dtype=np.intp)[name]
        issued = _times(farm.end_of(forecasts.first_slot) + np.arange(len(forecasts)) * farm.step_seconds)
        spans = [_times(periods[edge].ravel()).take(tick * periods.shape[1] + place) for edge in ("start", "end")]
        quantiles = _quantiles(periods["quantiles_kwh"][at], forecasts.levels, self._levels)
        energy = _decimals(periods["energy_kwh"][at])
        _write_rows(self._file, [issued.take(tick), _names(list(shown)).take(name), *spans, energy, *quantiles])
        self.rows += len(tick)


def _quantiles(values: FloatArray, levels: Sequence[float], wanted: Iterable[float]) -> list[pa.Array]:
    """From (rows, levels)."""
    rows = len(values)
    return [_decimals(values[:, levels.index(level)]) if level in levels else pa.repeat("", rows) for level in wanted]


def write_limits(file: IO[bytes], farm: Farm, limits: Sequence[Limit]) -> None:
    """A limit is `announced` at the issue of the first tick that knew it, so a backtest gives the same forecasts."""
    file.write(f"{','.join(LIMIT_COLUMNS)}\n".encode())
    for name, limit in zip(_names([limit.series for limit in limits]).to_pylist(), limits, strict=True):
        end = iso_time(limit.end) if limit.end < NO_END else ""
        power = WITHDRAWN if limit.limit_kw is None else repr(float(limit.limit_kw))
        parts = [f'"{part}"' if "," in part else part for part in (limit.recurrence or ";;;").split(";")]
        cells = (name, iso_time(limit.start), end, power, iso_time(farm.end_of(limit.known_slot)), *parts)
        file.write(f"{','.join(cells)}\n".encode())


def _names(names: Sequence[str]) -> pa.Array:
    return pa.array([as_csv_cell(name) for name in names], pa.string())


def _times(seconds: IntArray) -> pa.Array:
    return pa.array(np.datetime_as_string(seconds.astype("datetime64[s]"), timezone="UTC").tolist(), pa.string())


def _decimals(values: FloatArray, digits: int = 2) -> pa.Array:
    """Numbers as they are published, with NaN empty. Whole hundredths become text several times as fast as floats."""
    is_known = np.isfinite(values)
    units = np.rint(np.where(is_known, as_stored(values), 0) * 10**digits).astype(np.int64)
    words = np.stack([units, units >> 63], axis=1)
    numbers = pa.Array.from_buffers(pa.decimal128(19, digits), len(units), [None, pa.py_buffer(words)])
    texts = pc.cast(numbers, pa.string())
    return texts if is_known.all() else pc.if_else(is_known, texts, "")


def _write_rows(file: IO[bytes], columns: Sequence[pa.Array]) -> None:
    rows = pc.binary_join_element_wise(*columns[:-1], pc.binary_join_element_wise(columns[-1], "\n", ""), ",")
    if len(rows):
        _, offsets, text = rows.buffers()
        file.write(text[: int(np.frombuffer(offsets, np.int32)[len(rows)])])
