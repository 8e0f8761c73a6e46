"""What the readings say of each turbine's operation, and the thresholds that its modes are told apart by.

The members learn and forecast the *level*: the available power per unit of the rating. It is the measured power
while a turbine runs freely, and an estimate from its wind speed and its neighbours while it does not.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from windstream.domain import BoolArray, FloatArray, IntArray

IDLE = 0.01
"""At or below this share of its rating a turbine produces nothing."""
FULL = 0.95
"""At or above this share a turbine is at its rating, where steady output is natural."""
BRISK = 0.12
"""In a wind that allows this share, a turbine that produces nothing has been stopped."""
FLAT = 0.003
"""A change from slot to slot that is too small for the wind."""
LIMIT_MARGIN = 0.02
"""How far a turbine that is held at a limit may stray from it."""
STORM = 20
"""A turbine that stops in this wind, in m/s, has cut out."""


class Mode(IntEnum):
    RUNNING = 0
    STOPPED = 1
    STARTING = 2
    CURTAILED = 3
    FROZEN = 4
    CUT_OUT = 5


@dataclass(frozen=True)
class OperatingState:
    """The readings of some slots, sorted out. Power is per unit, and arrays are (slots, turbines) unless stated."""

    power: FloatArray
    """As measured."""
    level: FloatArray
    """(slots, series), missing only in a data outage. In a block it is the nowcast; in the past, the mean."""
    sensed_level: FloatArray
    """The slot's mean level where a sensor showed it, which makes the members' labels."""
    start: FloatArray
    """The level that changes are added to, (slots, series). In a data outage it drifts toward a typical one."""
    outage_share: FloatArray
    """How far a data outage has gone toward forgetting the wind, from 0 to 1: (slots,)."""
    frozen_age: FloatArray
    """For how many slots a frozen feed has repeated a series, else 0: (slots, series). The farm's is by capacity."""
    unseen_age: FloatArray
    """Likewise, for how many a recurring limit has hidden the level from every sensor."""
    outcome: FloatArray
    """What a forecast of the power is judged by, (slots, series). It is missing where a limit settled it."""
    output: FloatArray
    """The last power that was measured: what a turbine that is held back is held at."""
    wind_speed: FloatArray
    """Missing where the sensor is frozen or disagrees with the power."""
    curve_weight: FloatArray
    """How much a reading counts toward the power curve."""
    mode: IntArray
    """A silent turbine is taken to be running, unless it was last known to be stopped."""
    age: FloatArray
    """For how many slots the mode has been evident."""
    cap: FloatArray
    """The limit that the turbine itself last declared: zero if it is unavailable, infinite if there is none."""
    is_declared: BoolArray
    """Whether a known limit explains the mode."""
    is_recurring: BoolArray
    """Whether a limit that was learned from the clock does."""
    breach: FloatArray
    """How far the latest readings that could tell have exceeded such limits, from 0 to 1: (slots, series)."""
    silence: FloatArray
    """For how many slots there has been no power reading."""
    was_heard: BoolArray
    """Whether there has ever been one."""

    @property
    def is_outage(self) -> BoolArray:
        """Whether nothing at all is known of the wind: (slots,)."""
        return np.isnan(self.level[:, -1])

    @property
    def origin(self) -> FloatArray:
        """What labels are measured from: the `start`, where a sensor showed it."""
        return np.where(np.isfinite(self.sensed_level), self.start, np.nan)

    @property
    def is_unexplained(self) -> BoolArray:
        """Whether a turbine does not run freely, and no limit says why."""
        is_held: BoolArray = self.mode != Mode.RUNNING
        return is_held & ~self.is_declared & ~self.is_recurring

    @property
    def is_standing(self) -> BoolArray:
        """Whether it is stopped, and no limit says why."""
        is_stopped: BoolArray = (self.mode == Mode.STOPPED) | (self.mode == Mode.CUT_OUT)
        return self.is_unexplained & is_stopped

    @property
    def free_power(self) -> FloatArray:
        return np.where(self.mode == Mode.RUNNING, self.power, np.nan)

    def after(self, change: FloatArray) -> FloatArray:
        """The level after a (slots, series, …) change. In a data outage there is none."""
        level: FloatArray = self.start[..., None] + np.isfinite(self.level)[..., None] * change
        return level
