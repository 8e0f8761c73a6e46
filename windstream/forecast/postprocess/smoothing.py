"""Averaging each lead with its neighbours and the last known values: Mangalova & Agafonov (2014), eq. 17."""

import numpy as np

from windstream.domain import FloatArray
from windstream.forecast.arrays import fill
from windstream.forecast.numerics import least_squares
from windstream.forecast.setup import Leads
from windstream.forecast.state.part import Learner
from windstream.forecast.tables import Features, TrainingSet

_HALF_LIFE_DAYS = 90
_PENALTY = 20.0
_HALF_WIDTH = 2


class Smoother(Learner):
    """The path is the slot before the last, the last, and then each lead. A lead's window spans five of these.

    As printed, the equation weighs the five equally, which blurs the first leads. By default the weights are learned
    from matured forecasts, starting from no smoothing at all.
    """

    def __init__(self, leads: Leads, kind: str) -> None:
        """`kind` is `forecast.smoothing`."""
        super().__init__(leads.extent, kind)
        self.leads, self._kind = leads, kind

    def smooth(self, features: Features, change: FloatArray, shift: FloatArray | int = 0) -> FloatArray:
        """From the (…, depth) change to the (…, leads) change. `shift` is that of the nowcast."""
        smoothed: FloatArray = _path(features, change, shift) @ self._matrix()
        return smoothed

    def update(self, data: TrainingSet) -> None:
        if self._kind != "learned":
            return
        data = data.take(np.isfinite(data.issued.ensemble[:, 0]))
        path = _path(data, data.issued.ensemble, fill(data.issued.shift, 0))
        sums = least_squares.accumulate(self.learned, path, data.change, self.leads.grid.forgetting(_HALF_LIFE_DAYS))
        leads = np.arange(self.leads.count)[:, None]
        places = leads + np.arange(2 * _HALF_WIDTH + 1)
        xx, xy = np.pad(sums["xx"], (0, _HALF_WIDTH)), np.pad(sums["xy"], ((0, _HALF_WIDTH), (0, 0)))
        windows = {"xx": xx[places[:, :, None], places[:, None]], "xy": xy[places, leads][..., None]}
        matrix = np.zeros(xy.shape, dtype=np.float32)
        matrix[places, leads] = least_squares.solve(windows, _PENALTY, np.eye(2 * _HALF_WIDTH + 1)[:, [_HALF_WIDTH]])[
            ..., 0
        ]
        self.learned = sums | {"matrix": matrix[:-_HALF_WIDTH].copy()}

    def _matrix(self) -> FloatArray:
        """(path, leads)."""
        if "matrix" in self.learned:
            return self.learned["matrix"]
        offset = np.arange(self.leads.depth + 2)[:, None] - 2 - np.arange(self.leads.count)
        half_width = _HALF_WIDTH if self._kind == "eq17" else 0
        matrix: FloatArray = (np.abs(offset) <= half_width) / np.float32(2 * half_width + 1)
        return matrix


def _path(features: Features, change: FloatArray, shift: FloatArray | int) -> FloatArray:
    """All of it is measured from the nowcast. Without samples that is the last slot's mean, which is then zero.

    With samples the first three lags are thirds of a slot, and the slot before the last is the fourth.
    """
    before = features.column("lag_1")
    if np.any(shift):
        before = np.where(shift != 0, features.column("lag_4"), before)
    last = np.subtract(np.zeros_like(before), shift, dtype=before.dtype)
    return np.concatenate([before[..., None], last[..., None], change], axis=-1)
