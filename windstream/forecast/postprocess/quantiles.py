"""The shape of the uncertainty: quantiles learned from the errors of forecasts that were really issued."""

import numpy as np

from windstream.domain import QUANTILES, FloatArray, IntArray
from windstream.forecast.arrays import Arrays, fill
from windstream.forecast.features.source import Block
from windstream.forecast.members.base import shrinkage
from windstream.forecast.members.pretrained import Pretrained
from windstream.forecast.numerics.network import Training, run_network, train_network
from windstream.forecast.setup import Leads
from windstream.forecast.state.part import Learner
from windstream.forecast.tables import Features, TrainingSet

LEVELS = np.array(list(QUANTILES.values()), dtype=np.float32)[:, None]
USUAL = np.array([-1, 0, 1], dtype=np.float32)[:, None]
_HIDDEN = (64, 32)
_TRAINING = Training(full_rows=80_000, weight_decay=4, noise=1)
_MOST_ROWS = 200_000
_PRIOR_ROWS = 8000
"""A network on this many rows gets half of its say against the pretrained quantiles."""
_STANDSTILL_MARGIN = np.float32(0.002)
"""What turbines draw at standstill differs from farm to farm by about this."""
_PART_ROWS = 2000
"""Inputs are worked out for so many rows at a time, which bounds the memory of a refit."""
_VOLATILITY = (
    *("volatility_2", "volatility_8", "volatility_48", "farm_volatility_4", "farm_volatility_24", "gustiness_6"),
    *("change_size", "farm_change_size", "farm_spread", "change_spread"),
)
_TURNING = ("veer_lag_1", "veer_2", "average_6")
_CIRCUMSTANCES = (
    *("level", "is_farm", "lost_power", "held_for", "hour_sin", "hour_cos", "share_idle", "share_full", "burst"),
    *("lag_1", "farm_lag_1", "average_2", "average_24", "farm_average_3", "farm_average_48", "farm_average_288"),
    *("to_farm", "offset_12", "highest", "lowest", "highest_change", "lowest_change", "upwind_3000"),
    *("momentum_8", "momentum_48", "farm_momentum_48", "steadiness", "wind_east", "wind_north"),
    *("wind", "wind_lag_1", "wind_average_3", "wind_average_12", "farm_wind_average_6", "curve_at_average"),
    *("wind_lowest_8", "wind_highest_8", "wind_lowest_24", "wind_highest_24", "curve_now", "curve_bend"),
)
"""A network given every feature makes worse intervals than one given these."""


class QuantileModel(Learner):
    """Prior quantiles, and a network that learns on the pinball loss by how much they miss on this farm.

    The prior is the pretrained member's. Without that, it is a width that follows the level and the recent volatility.
    """

    version = 2
    refitted = half_precision = True
    reads: tuple[str, ...] = _CIRCUMSTANCES + _VOLATILITY + _TURNING

    def __init__(self, leads: Leads, pretrained: Pretrained | None = None) -> None:
        self.leads, self._pretrained = leads, pretrained if pretrained and pretrained.gives_quantiles else None
        super().__init__(leads, self._pretrained and self._pretrained.key)

    @property
    def is_trained(self) -> bool:
        """On this farm, or on others."""
        return bool(self.learned or self._pretrained)

    def offsets(self, block: Block, mean: FloatArray) -> FloatArray:
        """How far each quantile lies from the (slots, series, leads) mean.

        They widen toward uniform while nothing shows the wind: in a data outage, a frozen feed, or under a limit.
        """
        state = block.state
        unseen = np.maximum(state.frozen_age, state.unseen_age) / self.leads.grid.memory_slots
        unknown = np.maximum(state.outage_share[:, None], unseen)
        widening: FloatArray = np.sqrt(unknown)[..., None, None] * (LEVELS - 0.5)
        return self._predict(_without_limits(block), mean) + widening

    def _predict(self, features: Features, mean: FloatArray) -> FloatArray:
        """From (…, leads) to (…, quantiles, leads)."""
        offsets = self._prior(features)
        if self.learned:
            outputs = run_network(self.learned, self._inputs(features, mean)) * self.learned["size"]
            offsets += outputs.reshape(offsets.shape) * self._width(features)[..., None, :]
        return offsets

    def _prior(self, features: Features) -> FloatArray:
        offsets: FloatArray = USUAL * self._width(features)[..., None, :]
        if self._pretrained:
            usual = features.usual_width(self.leads.published)[..., None, :]
            offsets += (self._pretrained.offsets(features) - USUAL) * usual + USUAL * _STANDSTILL_MARGIN
        return offsets

    def fit(self, data: TrainingSet, rng: np.random.Generator) -> Arrays:
        rows = np.flatnonzero(np.isfinite(data.issued.mean[:, 0]))
        kept = np.sort(rng.permutation(rows)[:_MOST_ROWS])
        if not len(kept):
            return self.learned
        first = self._rows(data.take(kept[:1]))
        inputs, errors = (np.empty((len(kept), *one.shape[1:]), one.dtype) for one in first)
        for start in range(0, len(kept), _PART_ROWS):
            part = slice(start, start + _PART_ROWS)
            inputs[part], errors[part] = self._rows(data.take(kept[part]))
        slots, step_width = data.slot[kept], _step_width(data)[kept]
        del data  # frees the rows
        width = self._at_leads(step_width)
        emphasis = self.leads.window[: self.leads.count] + np.float32(1 / self.leads.count)
        weights = np.isfinite(errors[:, 0]) * np.sqrt(width / width.mean(axis=0)) * emphasis

        levels = LEVELS.repeat(self.leads.count)

        def pinball_gradient(outputs: FloatArray, rows: IntArray) -> FloatArray:
            is_above = outputs > errors.take(rows, axis=0).reshape(outputs.shape)
            gradient: FloatArray = (is_above - levels) * np.tile(weights.take(rows, axis=0), len(LEVELS))
            return gradient

        widths = [*_HIDDEN, len(LEVELS) * self.leads.count]
        network = train_network(inputs, slots, widths, pinball_gradient, _TRAINING, rng)
        return network | {"size": np.array(shrinkage(len(kept), _PRIOR_ROWS if self._pretrained else 0))}

    def _rows(self, data: TrainingSet) -> tuple[FloatArray, FloatArray]:
        """The inputs, and how far the outcome lay above each of the prior's quantiles, in widths.

        Where a limit hid the outcome the level stands in, or else only the lulls would be learned from.
        """
        data = data.with_precision(np.float32)
        level = np.where(data.column("lost_power") == 0, data.column("level"), np.nan)[:, None]
        outcome = fill(data.outcome, level + data.change[:, : self.leads.count])
        errors = ((outcome - data.issued.mean)[:, None] - self._prior(data)) / self._width(data)[:, None]
        return self._inputs(data, data.issued.mean).astype(np.float16), errors

    def loss(self, data: TrainingSet) -> float:
        mean = data.issued.mean
        misses = (data.outcome - mean)[:, None] - self._predict(data, np.nan_to_num(mean))
        return float(np.nansum(np.maximum(LEVELS * misses, (LEVELS - 1) * misses)))

    def _inputs(self, features: Features, mean: FloatArray) -> FloatArray:
        expected = mean[..., [0, self.leads.focus, -1]] - features.output[..., None]
        relative = expected / self._width(features)[..., [0, self.leads.focus, -1]]
        level = features.column("level").clip(0, 1)[..., None]
        shapes = np.log(level + 0.003), np.log(1.01 - level), np.sqrt(level * (1 - level))
        sizes = np.log(features.columns(_VOLATILITY) + 0.002), np.abs(features.columns(_TURNING))
        plain = features.columns(self.reads)
        return np.concatenate([plain, expected, relative, *shapes, *sizes], axis=-1)

    def _width(self, features: Features) -> FloatArray:
        """Roughly the distance from the median to p10 or p90, as (…, leads)."""
        return self._at_leads(_step_width(features))

    def _at_leads(self, step_width: FloatArray) -> FloatArray:
        width: FloatArray = step_width[..., None] * self.leads.published.astype(np.float32) ** 0.45
        return width


def _step_width(features: Features) -> FloatArray:
    width: FloatArray = features.conditional_scale + 0.5 * np.abs(features.column("lost_power"))
    return width


def _without_limits(block: Block) -> Features:
    """Power that is lost to a known limit says nothing of how sure the wind is, so it does not widen the band."""
    if not (is_declared := block.state.is_declared).any():
        return block
    is_limited = np.column_stack([is_declared, is_declared.all(axis=1)])
    is_hidden = is_limited[..., None] & np.isin(block.names, ("lost_power", "held_for"))
    return Features(block.names, np.where(is_hidden, 0, block.values))
