"""Two networks that were trained on other farms: one for the mean change, and one for the quantiles around it.

`pretrained.npz` is made by benchmarks/pretrain.py, from Kelmarsh (Cubico Sustainable Investments, published by
C. Plumley, CC BY 4.0, doi:10.5281/zenodo.5841833) and La Haute Borne (ENGIE, Etalab Open Licence 2.0).
"""

import hashlib
import zipfile
from pathlib import Path
from typing import Self

import numpy as np

from windstream.config.members import PretrainedSettings
from windstream.domain import FloatArray, IntArray
from windstream.errors import InputError
from windstream.forecast.arrays import Arrays, part_of
from windstream.forecast.features.source import Block
from windstream.forecast.members.base import Member
from windstream.forecast.numerics.network import run_network
from windstream.forecast.setup import LARGEST_TURBINE_KW, Leads, Setup
from windstream.forecast.tables import Features

SHIPPED = Path(__file__).with_suffix(".npz")
STEP_MINUTES = range(10, 16)
"""It counts in slots, and has learned how the wind moves over slots of about this length."""
LEADS = 12
_SMALL_FARM_TURBINES = 8
"""It has learned from small farms, whose gusts reach all turbines at once. Over more, their share falls as 1 / n."""

_CHANGES = (
    *("lag_1", "lag_2", "lag_3", "lag_4", "lag_6", "average_2", "average_6", "average_24", "to_farm", "farm_lag_1"),
    *("to_neighbours", "farm_lag_2", "farm_average_3", "farm_average_12", "offset_3", "offset_12", "offset_72"),
    *("curve_now", "curve_at_average", "curve_offset_12", "lately_change_48", "lately_return_48", "lately_to_farm_48"),
)
_SIZES = (
    *("volatility_2", "volatility_8", "volatility_48", "farm_volatility_4", "farm_volatility_24", "gustiness_6"),
    *("change_size", "farm_change_size", "change_spread"),
)
_TURNING = ("veer_lag_1", "veer_2", "veer_6")
_OTHERS = (
    *("level", "is_farm", "farm_average_48", "farm_average_288", "share_idle", "share_full", "burst", "momentum_8"),
    *("momentum_48", "farm_momentum_48", "wind", "wind_to_farm", "wind_lag_1", "wind_lag_2", "farm_wind_lag_1"),
    *("wind_lowest_8", "wind_highest_8", "wind_lowest_24", "wind_highest_24", "wind_average_3", "wind_average_12"),
    *("farm_wind_average_6", "farm_wind_average_72", "curve_bend"),
)
READS = _CHANGES + _SIZES + _TURNING + _OTHERS
"""What means the same on any farm. The hour, the wind's direction and the layout do not."""


class Pretrained(Member):
    """It never learns. At another step, and in the bands of leads after the first, it stands aside.

    It has learned that gusts spring back, but over many turbines they cancel, and changes go on. So on a large farm it
    mostly forecasts how each turbine moves against the others, and for a whole farm's meter only the quantiles.
    """

    reads = READS
    settings: PretrainedSettings

    def __init__(self, leads: Leads, settings: PretrainedSettings, meter_kw: float = 0, turbines: int = 1) -> None:
        suits = leads.first == 1 and leads.grid.step_minutes in STEP_MINUTES
        self._networks = _load(settings.file or SHIPPED) if suits else {}
        self._gives_mean = meter_kw <= LARGEST_TURBINE_KW
        self._cancelled = np.float32(1 - min(_SMALL_FARM_TURBINES / turbines, 1))
        super().__init__(leads, settings)

    @classmethod
    def build(cls, setup: Setup, leads: Leads, settings: PretrainedSettings) -> Self:
        return cls(leads, settings, float(np.median(setup.farm.rated_kw[:-1])), setup.turbines)

    def depends_on(self) -> object:
        arrays = (array for network in self._networks.values() for array in network.values())
        return self.leads, hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()

    @property
    def is_ready(self) -> bool:
        return self.gives_quantiles and self._gives_mean

    @property
    def gives_quantiles(self) -> bool:
        return bool(self._networks)

    def predict(self, features: Features) -> FloatArray:
        change = run_network(self._networks["mean"], inputs(features)) * gain(features)
        if isinstance(features, Block):
            if self._cancelled:
                change[:, :-1] -= self._cancelled * change[:, :-1].mean(axis=1, keepdims=True)
                change[:, -1] *= 1 - self._cancelled
            change *= np.isfinite(features.state.sensed_level)[..., None]  # a level that no sensor shows stands
        return _at(change, self.leads.steps)

    def offsets(self, features: Features) -> FloatArray:
        """How far p10, p50 and p90 lie from the mean, in units of `Features.usual_width`: (…, 3, leads)."""
        outputs = run_network(self._networks["quantiles"], inputs(features))
        return _at(outputs.reshape(*outputs.shape[:-1], -1, LEADS), self.leads.published)


def inputs(features: Features) -> FloatArray:
    level = features.column("level").clip(0, 1)[..., None]
    shapes = np.log(level + 0.003), np.log(1.01 - level), np.sqrt(level * (1 - level))
    changes = features.columns(_CHANGES) / (features.conditional_scale[..., None] + 0.01)
    sizes = np.log(features.columns(_SIZES) + 0.002), np.abs(features.columns(_TURNING))
    return np.concatenate([changes, *sizes, *shapes, features.columns(_OTHERS)], axis=-1)


def gain(features: Features) -> FloatArray:
    """The unit of the mean's outputs: (…, 1)."""
    unit: FloatArray = features.conditional_scale[..., None] + 0.02
    return unit


def _at(outputs: FloatArray, steps: IntArray) -> FloatArray:
    """Past its last lead, that one stands in."""
    return outputs.take(np.minimum(steps, LEADS) - 1, axis=-1)


def _load(path: Path) -> dict[str, Arrays]:
    remedy = "make it with benchmarks/pretrain.py, or leave forecast.pretrained.file unset"
    try:
        with np.load(path) as file:
            arrays = dict(file)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The pretrained model {path} cannot be read ({error}): {remedy}") from error
    if not np.array_equal(arrays.get("reads", ()), READS):
        raise InputError(f"{path} is not a pretrained model for this version of windstream: {remedy}")
    return {name: part_of(arrays, name) for name in ("mean", "quantiles")}
