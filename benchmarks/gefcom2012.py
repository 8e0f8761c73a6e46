"""The wind track of GEFCom2012, by Mangalova & Agafonov's method and by the best that windstream can do.

    python benchmarks/gefcom2012.py DATA_DIR --output DIR

DATA_DIR holds `windpower.csv` and `windforecasts_wf1.csv` to `wf7`, compressed or not. It writes paper.csv,
paper-past-only.csv and best.csv. As in the competition the models train on every Training row, later ones too, so the
engine's parts are called here one by one. A window's forecast uses the weather issued by its start and the power
before it. The test rows' power is blanked on reading, and comes back only to score the finished files.
"""

import argparse
import sys
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from windstream.config.compute import ComputeSettings
from windstream.config.forecast import ForecastSettings
from windstream.config.papers import WeatherKnnSettings
from windstream.domain import BoolArray, Farm, FloatArray, IntArray, Turbine
from windstream.errors import InputError, WindstreamError
from windstream.evaluation.tuning.searching import Budget
from windstream.evaluation.tuning.weather_knn import WeatherKnnSearch, significant_factors
from windstream.forecast.arrays import Arrays, fill
from windstream.forecast.features import weather_power
from windstream.forecast.features.weather import HOUR, WeatherStore, Wind
from windstream.forecast.members.papers.weather_knn import WeatherAnalogues
from windstream.forecast.postprocess.smoothing import Smoother
from windstream.forecast.postprocess.weather_blend import WeatherBlend, blend_inputs
from windstream.forecast.setup import Setup
from windstream.forecast.tables import Features
from windstream.ingest.files import FileOptions, read_weather
from windstream.workers import open_pool

FARMS = tuple(f"wp{number}" for number in range(1, 8))
WINDOW_HOURS, CYCLE_HOURS, RUN_HOURS = 48, 84, 12
VOTES = 5
"""A factor is used if the trees of so many farms split on it."""
PUBLISHED = {"paper": "0.1472", "paper-past-only": "0.1502", "best": ""}


def setup_of(site: str | None = None) -> Setup:
    settings = {"preset": "mangalova", "lead_minutes": 60, "horizon_minutes": 60 * WINDOW_HOURS}
    farm = Farm("gefcom", (Turbine("all", 1.0),), step_minutes=60)
    return Setup(farm, ForecastSettings.model_validate(settings | {"weather": {"site": site}}))


LEADS = setup_of().bands[0]


@dataclass(frozen=True)
class Site:
    """One farm. A row's date is the end of its slot, and a window is named by the row before its first."""

    name: str
    times: IntArray
    level: FloatArray
    weather: Arrays

    def store(self) -> WeatherStore:
        store = WeatherStore(setup_of(self.name))
        store.load(self.weather)
        store.seat(FARMS)
        return store

    def hours(self) -> tuple[Wind, FloatArray]:
        """Those that can be trained on, each with its latest forecast."""
        wind = self.store().look(self.times - 1, self.times)
        usable = wind.is_known & np.isfinite(self.level)
        return wind.take(usable), self.level[usable]

    def without(self, windows: IntArray) -> "Site":
        level = self.level.copy()
        level[rows_of(windows)] = np.nan
        return Site(self.name, self.times, level, self.weather)

    def knn(self, settings: WeatherKnnSettings, windows: IntArray, *, past_only: bool = False) -> FloatArray:
        """The change from the last known level, smoothed by eq. 17: (windows, leads)."""
        store, analogues = self.store(), WeatherAnalogues(settings)
        analogues.add(*self.hours())

        def from_row(row: int) -> FloatArray:
            known_at = self.times[row if past_only else -1]
            ticks = self.times[[row]] // HOUR - 1
            return store.path(ticks, lambda wind: analogues.predict(wind, np.full(len(wind.time), known_at)), LEADS)[0]

        last = self.level[windows, None]
        before = Features(("lag_1",), fill(self.level[windows - 1, None] - last, 0))
        return Smoother(LEADS, "eq17").smooth(before, fill(np.array([from_row(row)[1:] for row in windows]) - last, 0))

    def boosted(self, windows: IntArray) -> FloatArray:
        """The level that the weather forecast implies less the last known one: (windows, 1 + leads)."""
        store, slots = self.store(), self.times // HOUR - 1
        power = weather_power.WeatherPower(store.setup)
        power.cases.update(store, slots, self.level)
        cases = power.cases.learned
        power.learned = weather_power.fit(cases["features"], cases["level"], np.random.default_rng(0))
        return store.path(slots[windows], power.level, LEADS)[:, : 1 + WINDOW_HOURS] - self.level[windows, None]


@dataclass(frozen=True)
class Result:
    settings: WeatherKnnSettings
    changes: dict[str, FloatArray]
    """In the test windows: `paper`, `paper-past-only`, and the inputs of `blend`."""
    trial: FloatArray
    """The inputs of the blend in the validation windows, from models that did not see those."""


def forecast_site(site: Site, factors: list[str], windows: IntArray, trials: IntArray) -> Result:
    with threadpool_limits(1):
        search = WeatherKnnSearch(*site.hours())
        published = search.run(WeatherKnnSettings(), factors, Budget(), as_published=True)
        extended = search.run(WeatherKnnSettings(), factors, Budget())
        held_out = site.without(trials)
        changes = {
            "paper": site.knn(published, windows),
            "paper-past-only": site.knn(published, windows, past_only=True),
            "blend": blend_inputs(site.knn(extended, windows), site.boosted(windows)),
        }
        return Result(published, changes, blend_inputs(held_out.knn(extended, trials), held_out.boosted(trials)))


def choose_blend(trial: FloatArray, change: FloatArray) -> WeatherBlend | None:
    """Fit it on all farms' validation windows, (farms, windows, leads, …), if it helps those that it did not see."""

    def fitted(part: slice) -> WeatherBlend:
        blend, inputs = WeatherBlend(LEADS, rows_a_slot=1), np.concatenate(trial[:, part])
        blend.regress(inputs, np.concatenate(change[:, part]), forgetting=0, weight=1)
        return blend

    misses = [fitted(slice(1 - half, None, 2)).correct(trial[:, half::2]) - change[:, half::2] for half in (0, 1)]
    plain, blended = rmse(trial[..., 0] - change), rmse(np.concatenate(misses, axis=1))
    print(f"Validation on Training rows: kNN {plain:.4f}, blended with the boosted trees {blended:.4f}\n")
    return fitted(slice(None)) if blended < plain else None


def rows_of(windows: IntArray) -> IntArray:
    return windows[:, None] + np.arange(1, WINDOW_HOURS + 1)


def validation_windows(times: IntArray, is_test: BoolArray) -> IntArray:
    """Windows in the Training rows, laid out as those of the test are."""
    first = RUN_HOURS + int(np.argmax(times % (RUN_HOURS * HOUR) == 0))
    windows = np.arange(first, len(times) - WINDOW_HOURS, CYCLE_HOURS)
    return windows[~(is_test[rows_of(windows)].any(axis=1) | is_test[windows])]


def rmse(misses: FloatArray) -> float:
    return float(np.sqrt(np.nanmean(misses**2)))


def find(folder: Path, name: str) -> Path:
    if paths := sorted(folder.glob(f"{name}.csv*")):
        return paths[0]
    raise InputError(f"{folder} has no {name}.csv: name the folder of the GEFCom2012 wind track")


def load_weather(folder: Path) -> Arrays:
    store = WeatherStore(setup_of())
    for number, name in enumerate(FARMS, start=1):
        path = find(folder, f"windforecasts_wf{number}")
        store.add(forecast._replace(site=name) for forecast in read_weather([path], FileOptions()))
    return store.save()


def run(folder: Path, output: Path, workers: int | None) -> None:
    table = pd.read_csv(find(folder, "windpower"), dtype={"date": str})
    times = pd.to_datetime(table["date"], format="%Y%m%d%H").to_numpy("datetime64[s]").astype(np.int64)
    is_test = (table["usage"] != "Training").to_numpy()
    windows, trials = np.flatnonzero(~is_test[:-1] & is_test[1:]), validation_windows(times, is_test)
    if (np.diff(times) != HOUR).any() or not np.array_equal(rows_of(windows).ravel(), np.flatnonzero(is_test)):
        raise InputError(f"windpower.csv must have a row for every hour, and test windows of {WINDOW_HOURS} hours")
    levels = np.where(is_test, np.nan, table[list(FARMS)].to_numpy(np.float32).T)
    weather = load_weather(folder)
    sites = [Site(name, times, level, weather) for name, level in zip(FARMS, levels, strict=True)]

    votes = Counter(factor for site in sites for factor in significant_factors(*site.hours()))
    factors = [factor for factor, count in votes.items() if count >= VOTES]
    print("Farms whose tree splits on each factor:", ", ".join(f"{name} {n}" for name, n in votes.most_common()), "\n")
    with open_pool(ComputeSettings(workers=workers)) as pool:
        jobs = [pool.submit(partial(forecast_site, site, factors, windows, trials)) for site in sites]
        for name, job in zip(FARMS, jobs, strict=True):
            print(f"- {name}: {job.result().settings}", flush=True)
        results = [job.result() for job in jobs]

    print()
    outcomes = levels[:, rows_of(trials)] - levels[:, trials, None]
    blend = choose_blend(np.stack([result.trial for result in results]), outcomes)
    changes = {name: np.stack([result.changes[name] for result in results]) for name in results[0].changes}
    changes["best"] = blend.correct(changes["blend"]) if blend else changes["blend"][..., 0]

    output.mkdir(parents=True, exist_ok=True)
    truth = table.loc[is_test, list(FARMS)].to_numpy(np.float64)
    print("| File | Test RMSE | Published |\n|---|---|---|")
    for name, published in PUBLISHED.items():
        forecast = (levels[:, windows, None] + changes[name]).clip(0, 1).reshape(len(FARMS), -1).T
        frame = pd.DataFrame(forecast, columns=FARMS, index=table.loc[is_test, "date"])
        frame.to_csv(output / f"{name}.csv", float_format="%.4f")
        score = f"{rmse(forecast - truth):.4f}" if np.isfinite(truth).any() else "the test rows are blank"
        print(f"| {name}.csv | {score} | {published} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA_DIR")
    parser.add_argument("--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--workers", type=int, help="how many farms are worked on at once (default: one a core)")
    arguments = parser.parse_args()
    try:
        run(arguments.data, arguments.output, arguments.workers)
    except WindstreamError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
