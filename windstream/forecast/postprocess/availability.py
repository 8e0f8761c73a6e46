"""Turbines that are held back for no declared reason, and how soon they come back."""

import numpy as np

from windstream.domain import FloatArray, IntArray
from windstream.forecast.arrays import fill
from windstream.forecast.features.operating_state import Mode, OperatingState
from windstream.forecast.features.source import Block
from windstream.forecast.postprocess.quantiles import USUAL
from windstream.forecast.postprocess.restrictions import Restriction
from windstream.forecast.setup import Leads
from windstream.forecast.state.history import Ring
from windstream.forecast.state.part import Part
from windstream.forecast.tables import Features

_AGES = np.array([1, 2, 4, 8, 18, 48, 144])
_HALF_LIFE_DAYS = 180
_PRIOR_WEIGHT = 1.0


class Recovery(Part):
    """How soon a turbine that is held back for no declared reason comes back: the longer so far, the later."""

    version = 2

    def __init__(self, leads: Leads) -> None:
        super().__init__(leads.extent)
        self.leads = leads

    def expect(self, state: OperatingState, available: FloatArray, leads: slice = slice(None)) -> FloatArray:
        """The mean power of the turbines, (slots, turbines, leads), from their levels."""
        slots, turbines = np.nonzero(state.is_unexplained)
        if not len(slots):
            return available
        recovery = self._table()[_cell(state.mode[slots, turbines], state.age[slots, turbines])][:, leads]
        free = available[slots, turbines]
        held = np.minimum(state.output[slots, turbines, None], free)
        power = available.copy()
        power[slots, turbines] = held + recovery * (free - held)
        return power

    def with_stops(self, block: Block, available: FloatArray, knots: FloatArray) -> FloatArray:
        """The (slots, series, 3, leads) quantiles, where a turbine that stands either stays so or runs again."""
        state = block.state
        if not len((standing := np.nonzero(state.is_standing))[0]):
            return knots
        width = Features(block.names, block.values[standing]).usual_width(self.leads.published)
        free = available[standing][:, None] + USUAL * width[:, None]
        stays = 1 - self._table()[_cell(state.mode[standing], state.age[standing])]
        knots = knots.copy()
        knots[standing] = Restriction(state.output[standing][:, None], stays).knots(free)
        return knots

    def update(self, past: Ring[OperatingState], window_end: int) -> None:
        """Take in what became of the turbines that were held back, once their last lead has been measured."""
        slots = self.leads.matured(window_end)
        then = past.read(slots)
        mode, now = then.mode, then.outcome[:, :-1]
        cases = np.nonzero((mode > Mode.RUNNING) & np.isfinite(now))
        if not len(cases[0]):
            return
        ahead = (slots[cases[0], None] + self.leads.published) % past.capacity, cases[1][:, None]
        free, later = past.buffers.level[ahead], past.buffers.outcome[ahead]  # (cases, leads)
        held = np.minimum(now[cases][:, None], free)
        room, regained = fill(free - held + 0 * later, 0), fill(later - held, 0)
        sums = np.zeros((len(Mode), len(_AGES) + 1, 2, self.leads.count))
        cells = _cell(mode[cases], then.age[cases])
        np.add.at(sums, cells, np.stack([room * regained, room * room], axis=1))
        self.learned = {"sums": sums + self.leads.grid.forgetting(_HALF_LIFE_DAYS) * self.learned.get("sums", 0.0)}

    def _table(self) -> FloatArray:
        """The share of its lost power that a turbine makes up: (modes, ages, leads)."""
        leads, ages = self.leads.published, np.r_[_AGES, 10 * _AGES[-1]][:, None]
        prior = np.tile(0.8 * leads / (leads + 3 * ages), (len(Mode), 1, 1))
        prior[Mode.STARTING] = 0.8
        if not self.learned:
            return prior
        regained, room = np.moveaxis(self.learned["sums"], 2, 0)
        table: FloatArray = (regained + _PRIOR_WEIGHT * prior) / (room + _PRIOR_WEIGHT)
        return table.clip(0, 1)


def _cell(mode: IntArray, age: FloatArray) -> tuple[IntArray, IntArray]:
    return mode, np.searchsorted(_AGES, age)
