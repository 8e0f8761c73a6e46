"""Ring buffers on the grid: named channels that are a part's own, and typed rings that stages share."""

from typing import Generic, TypeVar

import numba
import numpy as np
from numpy.typing import DTypeLike

from windstream.domain import BoolArray, FloatArray, IntArray
from windstream.forecast.arrays import Arrays, nest, part_of
from windstream.forecast.state.part import Part

Record = TypeVar("Record")
_FADED = 1e-6


def at(ring: FloatArray, slots: IntArray) -> FloatArray:
    """A ring buffer's rows for slots of any shape."""
    return ring.take(slots % len(ring), axis=0)


class Channels(Part):
    """A part that also keeps the last `capacity` slots of some channels. A slot that was never written is a gap."""

    def __init__(self, capacity: int, *depends_on: object) -> None:
        super().__init__(*depends_on)
        self.capacity = capacity
        self.channels: Arrays = {}
        self._newest = 0

    def window(
        self, slots: IntArray, is_forgotten: BoolArray | None = None, pace: FloatArray | None = None
    ) -> "Window":
        """Consecutive slots. At those that are `is_forgotten`, averages drop all that came before.

        `pace` is for how many steps of an average's half-life each slot counts, if not for one.
        """
        self._newest = max(self._newest, int(slots[-1]))
        is_forgotten = np.zeros(len(slots), dtype=bool) if is_forgotten is None else is_forgotten
        return Window(self, slots, is_forgotten, np.ones(len(slots)) if pace is None else pace)

    def channel(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> FloatArray:
        """A ring buffer, (capacity, *shape). It is made when it is first asked for."""
        if name not in self.channels:
            self.channels[name] = np.full((self.capacity, *shape), np.nan if dtype == np.float32 else 0, dtype)
        return self.channels[name]

    def save(self) -> Arrays:
        channels = {name: ring.copy() for name, ring in self.channels.items()}
        return nest({"learned": self.learned, "channels": channels}) | {"newest": np.array(self._newest)}

    def load(self, arrays: Arrays) -> None:
        """They may have been saved with another capacity."""
        self.learned, self.channels, self._newest = part_of(arrays, "learned"), {}, int(arrays["newest"])
        for name, saved in part_of(arrays, "channels").items():
            slots = self._newest - np.arange(min(len(saved), self.capacity))
            self.channel(name, saved.shape[1:], saved.dtype)[slots % self.capacity] = at(saved, slots)


class Ring(Channels, Generic[Record]):
    """The history of a dataclass whose fields are arrays with the slots as their first axis."""

    def __init__(self, record: type[Record], capacity: int, *depends_on: object) -> None:
        super().__init__(capacity, *depends_on)
        self._record = record

    @property
    def is_empty(self) -> bool:
        return not self.channels

    @property
    def buffers(self) -> Record:
        """The ring buffers themselves, to read one field with `at`."""
        return self._record(**self.channels)

    def read(self, slots: IntArray) -> Record:
        return self._record(**{name: at(ring, slots) for name, ring in self.channels.items()})

    def write(self, slots: IntArray, record: Record) -> None:
        """A field without axes is left as it is."""
        self._newest = max(self._newest, int(slots[-1]))
        for name, values in vars(record).items():
            if values.ndim:
                dtype = np.float32 if values.dtype.kind == "f" else values.dtype
                self.channel(name, values.shape[1:], dtype)[slots % self.capacity] = values


class Window:
    """Consecutive slots of a history. Every array that goes in or comes out has them as its first axis.

    Nothing here depends on how many slots there are, down to the last bit, so one tick and a block agree.
    """

    def __init__(self, history: Channels, slots: IntArray, is_forgotten: BoolArray, pace: FloatArray) -> None:
        self._history, self._slots, self._is_forgotten, self._pace = history, slots, is_forgotten, pace
        self._rows = slots % history.capacity

    def __len__(self) -> int:
        return len(self._slots)

    def read(self, name: str, lag: int | IntArray = 0) -> FloatArray:
        """A channel as it was `lag` slots earlier. An array of lags adds a first axis."""
        return at(self._history.channels[name], self._slots - np.asarray(lag)[..., None])

    def write(self, name: str, values: FloatArray | BoolArray | IntArray) -> FloatArray:
        """Keep a channel, and give it back as it was kept."""
        kept = np.ascontiguousarray(values, dtype=np.float32)
        self._history.channel(name, kept.shape[1:])[self._rows] = kept
        return kept

    def recur(self, name: str, keep: FloatArray | BoolArray, add: FloatArray | BoolArray) -> FloatArray:
        """Carry on the channel `y[t] = keep[t] * y[t - 1] + add[t]`, which starts from zero."""
        shape = np.broadcast_shapes(keep.shape, add.shape)
        kept, added = np.empty(shape, np.float32), np.empty(shape, np.float32)
        kept[:], added[:] = keep, add
        previous = self._history.channel(name, shape[1:])[self._rows[0] - 1, ...]
        _recur(kept.reshape(len(self), -1), added.reshape(len(self), -1), previous.reshape(-1))
        return self.write(name, added)

    def run_length(self, name: str, holds: BoolArray, most: int) -> FloatArray:
        """For how many slots in a row something has held, up to `most`."""
        return self.write(name, np.minimum(self.recur(name, holds, holds), most))

    def last_known(self, name: str, values: FloatArray) -> FloatArray:
        """The latest value that was not missing, or zero before the first."""
        known = np.isfinite(values)
        return self.recur(name, ~known, np.where(known, values, 0))

    def tendency(self, name: str, values: FloatArray, half_life: float) -> FloatArray:
        """An exponential average that starts from zero and stands still in a gap."""
        rate = np.isfinite(values) * np.float32(1 - 0.5 ** (1 / half_life))
        return self.recur(name, 1 - rate, np.where(rate > 0, rate * values, 0))

    def averages(self, name: str, values: FloatArray, half_lives: list[int]) -> FloatArray:
        """Exponential averages over time, one for each half-life on a new first axis.

        The past fades during a gap as at any other time.
        """
        columns = np.ascontiguousarray(values, dtype=np.float32).reshape(len(self), -1)
        sums = self._history.channel(name, (len(half_lives), 2, columns.shape[1]))
        means = _average(sums, self._rows, columns, np.array(half_lives), self._is_forgotten, self._pace)
        return means.reshape(len(half_lives), *values.shape)


@numba.njit(cache=True)
def _recur(keep: FloatArray, values: FloatArray, previous: FloatArray) -> None:
    for column in range(values.shape[1]):
        if np.isfinite(previous[column]):
            values[0, column] += keep[0, column] * previous[column]
    for row in range(1, values.shape[0]):
        for column in range(values.shape[1]):
            values[row, column] += keep[row, column] * values[row - 1, column]


@numba.njit(cache=True)
def _average(
    sums: FloatArray,
    rows: IntArray,
    values: FloatArray,
    half_lives: IntArray,
    is_forgotten: BoolArray,
    pace: FloatArray,
) -> FloatArray:
    """`sums` is a channel of the fading total and weight: (capacity, half-lives, 2, columns)."""
    means = np.empty((len(half_lives), len(rows), values.shape[1]), dtype=np.float32)
    for life, half_life in enumerate(half_lives):
        usual = 0.5 ** (1 / half_life)
        for slot, row in enumerate(rows):
            keep = usual if pace[slot] == 1 else usual ** pace[slot]
            before, now = sums[row - 1, life], sums[row, life]
            for column, value in enumerate(values[slot]):
                total = weight = 0.0
                if not is_forgotten[slot] and before[1, column] > _FADED:
                    total, weight = keep * before[0, column], keep * before[1, column]
                if np.isfinite(value):
                    total, weight = total + value, weight + 1
                now[0, column], now[1, column] = total, weight
                means[life, slot, column] = total / weight if weight > 0 else np.nan
    return means
