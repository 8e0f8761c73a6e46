"""What a report needs of a backtest beyond its final scores, kept within a fixed size."""

from collections import Counter, deque
from itertools import pairwise
from typing import Any

import numpy as np

from windstream.config.forecast import ForecastSettings
from windstream.domain import Doubt, Farm, FloatArray, Forecasts, Observations
from windstream.domain.forecasts import LOSS_CAUSES
from windstream.plausibility import WRONG_POWER
from windstream.scoring import Scoreboard, Scores
from windstream.views.charts import plain, with_total
from windstream.wording import moment

MOST_POINTS = 220_000
"""Slots × series that are drawn, for the turbines and again for the farm: at most about 4 MB of a report for each."""
TRACES = ("measured", "mean", "low", "high")


class _Tail:
    """The latest slots of some series, as blocks of (slots, series, `TRACES`) in kW."""

    def __init__(self, series: int) -> None:
        self._spare_slots = MOST_POINTS // series
        self._blocks: deque[tuple[int, FloatArray]] = deque()

    def add(self, first_slot: int, block: FloatArray) -> None:
        self._blocks.append((first_slot, block.astype(np.float32)))
        self._spare_slots -= len(block)
        while self._spare_slots < 0 and len(self._blocks) > 1:
            self._spare_slots += len(self._blocks.popleft()[1])

    def drawn(self, rated_kw: FloatArray) -> list[dict[str, Any]]:
        """Each series' traces in thousandths of its rated power, and its slots as runs of [first, count]."""
        runs: list[list[int]] = []
        for first_slot, block in self._blocks:
            if not runs or sum(runs[-1]) != first_slot:
                runs.append([first_slot, 0])
            runs[-1][1] += len(block)
        shares = np.concatenate([block for _, block in self._blocks]) * (1000 / rated_kw[:, None])
        return [
            {"runs": runs, **{name: plain(values, 0) for name, values in zip(TRACES, series, strict=True)}}
            for series in shares.transpose(1, 2, 0)
        ]


class Journal:
    """A backtest's listener."""

    def __init__(self, farm: Farm, settings: ForecastSettings) -> None:
        self.farm, self.settings = farm, settings
        self.slots = range(0)
        """From the first slot to the last."""
        self.has_scaled_up = False
        """Whether the farm's measured line holds estimates for turbines that did not report, or were doubted."""
        self.produced_kwh = 0.0
        self.lost_kwh = np.zeros(len(LOSS_CAUSES))
        """The farm's, by cause."""
        self.ticks = self.good_ticks = 0
        self.reason_ticks = Counter[Doubt]()
        """In how many ticks the farm's forecast had each reason."""
        self._turbines, self._total = _Tail(len(farm.turbines)), _Tail(1)
        self._month_ends: dict[str, Scores] = {}

    def __call__(self, forecasts: Forecasts, observations: Observations, board: Scoreboard) -> None:
        self.slots = range(self.slots.start if self.slots else forecasts.first_slot, forecasts.last_slot + 1)
        headline = self.farm.slots_in(self.settings.lead_minutes) - 1
        power_kw, band_kw = observations.signal("power_kw"), forecasts.band_kw[:, :, headline]
        is_doubted = forecasts.reasons[:, :-1] & WRONG_POWER != 0
        measured_kw, step_hours = with_total(power_kw, is_doubted, self.farm), self.farm.step_minutes / 60
        power_kw = np.where(is_doubted, np.nan, power_kw)
        self.produced_kwh += float(np.nansum(power_kw, dtype=np.float64)) * step_hours
        if forecasts.lost_kw is not None:
            self.lost_kwh += forecasts.lost_kw[:, -1].sum(axis=0) * step_hours
        self.has_scaled_up |= bool((np.isnan(power_kw).any(axis=1) & np.isfinite(measured_kw[:, -1])).any())
        block = np.stack([measured_kw, forecasts.power_kw[:, :, headline], band_kw[..., 0], band_kw[..., -1]], axis=-1)
        self._turbines.add(forecasts.first_slot, block[:, :-1])
        self._total.add(forecasts.first_slot, block[:, -1:])
        self.good_ticks += int((forecasts.reasons[:, -1] == 0).sum())
        self.reason_ticks.update(doubt for flags in forecasts.reasons[:, -1].tolist() for doubt in Doubt(flags))
        self.ticks += len(forecasts)
        month = moment(self.farm.start_of(forecasts.first_slot), "%b %Y", self.farm.timezone)
        self._month_ends[month] = board.scores()

    def months(self) -> dict[str, Scores]:
        """Each month's own scores. A block of ticks, which is six hours at most, counts in the month that it begins."""
        ends = list(self._month_ends.values())
        own = [ends[0], *(end.since(earlier) for earlier, end in pairwise(ends))]
        return dict(zip(self._month_ends, own, strict=True))

    def traces(self) -> list[dict[str, Any]]:
        """What was measured at each tick and what it forecast, for each series."""
        return self._turbines.drawn(self.farm.rated_kw[:-1]) + self._total.drawn(self.farm.rated_kw[-1:])
