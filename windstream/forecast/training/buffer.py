"""The rows that refits train on."""

from itertools import groupby

import numpy as np

from windstream.forecast.arrays import Arrays, nest, part_of
from windstream.forecast.setup import Leads
from windstream.forecast.state.part import Part
from windstream.forecast.tables import Issued, TrainingSet, absent

_WIDE_LEADS = 48
"""More leads than this make wide rows, so fewer are kept."""
_WINDOWS_A_CHUNK = 32


class TrainingBuffer(Part):
    """The latest update windows of one band, at half precision. A window is replaced when late readings change it.

    It is saved as chunks of joined windows, which are kept, so that saving copies only what is new.
    """

    def __init__(self, leads: Leads, most_rows: int, members: tuple[str, ...]) -> None:
        """`members` are those whose forecasts are kept too, for a combiner that is refitted."""
        super().__init__(leads.extent, members)
        self.leads, self._keeps_members = leads, bool(members)
        self._windows: dict[int, TrainingSet] = {}
        self._chunks: dict[int, Arrays] = {}
        self._rows = 0
        self._most_rows = most_rows * min(1, _WIDE_LEADS / leads.depth)

    @property
    def windows(self) -> tuple[TrainingSet, ...]:
        return tuple(self._windows[end] for end in sorted(self._windows))

    @property
    def is_enough(self) -> bool:
        """For a refit. The labels of far leads overlap for so long that a few hours of them are a single case."""
        return len(self._windows) * self.leads.grid.update_slots > 4 * (self.leads.first - 1)

    def put(self, window_end: int, data: TrainingSet) -> None:
        if not len(data):
            return
        issued = Issued(mean=data.issued.mean, members=data.issued.members if self._keeps_members else absent())
        self._drop(window_end)
        self._windows[window_end] = data.with_issued(issued).with_precision(np.float16)
        self._rows += len(data)
        while self._rows > self._most_rows and len(self._windows) > 1:
            self._drop(min(self._windows))

    def chunks(self) -> list[TrainingSet]:
        """The rows of `windows` in far fewer arrays, which travel to a worker much faster."""
        self._join_chunks()
        return [_rows_of(self._chunks[number]) for number in sorted(self._chunks)]

    def save(self) -> Arrays:
        self._join_chunks()
        return nest({str(number): chunk for number, chunk in self._chunks.items()})

    def load(self, arrays: Arrays) -> None:
        for number in {name.partition("/")[0] for name in arrays}:
            self._keep_chunk(part_of(arrays, number))
        self._rows = sum(map(len, self._windows.values()))

    def _join_chunks(self) -> None:
        for number, group in groupby(sorted(self._windows), key=self._chunk_of):
            if number not in self._chunks:
                ends = list(group)
                windows = [self._windows[end] for end in ends]
                index = {"ends": np.array(ends), "sizes": np.array([len(window) for window in windows])}
                self._keep_chunk(index | {"names": np.array(windows[0].names)} | TrainingSet.join(windows).arrays())

    def _keep_chunk(self, chunk: Arrays) -> None:
        """And make its windows views of it."""
        rows = _rows_of(chunk)
        ends, stops = chunk["ends"].tolist(), np.cumsum(chunk["sizes"]).tolist()
        for end, start, stop in zip(ends, [0, *stops], stops, strict=False):
            self._windows[end] = rows.take(slice(start, stop))
        self._chunks[self._chunk_of(ends[0])] = chunk

    def _drop(self, window_end: int) -> None:
        self._rows -= len(self._windows.pop(window_end, ()))
        self._chunks.pop(self._chunk_of(window_end), None)

    def _chunk_of(self, window_end: int) -> int:
        return window_end // (_WINDOWS_A_CHUNK * self.leads.grid.update_slots)


def _rows_of(chunk: Arrays) -> TrainingSet:
    return TrainingSet.from_arrays(tuple(chunk["names"].tolist()), chunk)
