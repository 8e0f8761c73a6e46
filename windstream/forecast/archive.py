"""The examples that refits train on."""

from itertools import groupby

import numpy as np

from windstream.forecast.arrays import Arrays, nest, part_of
from windstream.forecast.examples import Examples
from windstream.forecast.learner import Stateful
from windstream.forecast.setup import Setup

_USUAL_LEADS = 12
_LESSONS_A_SHELF = 32


class Archive(Stateful):
    """The latest lessons, at half precision. A lesson can be replaced when late readings change it.

    It is saved as *shelves* of joined lessons, which are kept, so that saving copies only what is new.
    """

    def __init__(self, setup: Setup, issued: tuple[str, ...]) -> None:
        """`issued` names what is kept of the forecasts that were made at the time."""
        super().__init__(setup)
        self._issued = issued
        self._lessons: dict[int, Examples] = {}
        self._shelves: dict[int, Arrays] = {}
        self._rows = 0
        # Long horizons make wide rows, so fewer are kept.
        self._most_rows = setup.settings.training_rows * min(1, 4 * _USUAL_LEADS / setup.depth)

    @property
    def lessons(self) -> tuple[Examples, ...]:
        return tuple(self._lessons[end] for end in sorted(self._lessons))

    def put(self, lesson_end: int, examples: Examples) -> None:
        self._drop(lesson_end)
        if len(examples):
            self._lessons[lesson_end] = examples.with_issued(self._issued).with_precision(np.float16)
            self._rows += len(examples)
        while self._rows > self._most_rows and len(self._lessons) > 1:
            self._drop(min(self._lessons))

    def save(self) -> Arrays:
        for number, group in groupby(sorted(self._lessons), key=self._shelf_of):
            if number not in self._shelves:
                ends = list(group)
                lessons = [self._lessons[end] for end in ends]
                index = {"ends": np.array(ends), "sizes": np.array([len(lesson) for lesson in lessons])}
                self._shelve(index | {"names": np.array(lessons[0].names)} | Examples.join(lessons).arrays())
        return nest({str(number): shelf for number, shelf in self._shelves.items()})

    def load(self, arrays: Arrays) -> None:
        for number in {name.partition("/")[0] for name in arrays}:
            self._shelve(part_of(arrays, number))
        self._rows = sum(map(len, self._lessons.values()))

    def _shelve(self, shelf: Arrays) -> None:
        """Keep a shelf, and make its lessons views of it."""
        rows = Examples.from_arrays(tuple(shelf["names"].tolist()), shelf)
        ends, stops = shelf["ends"].tolist(), np.cumsum(shelf["sizes"]).tolist()
        for end, start, stop in zip(ends, [0, *stops], stops, strict=False):
            self._lessons[end] = rows.take(slice(start, stop))
        self._shelves[self._shelf_of(ends[0])] = shelf

    def _drop(self, lesson_end: int) -> None:
        self._rows -= len(self._lessons.pop(lesson_end, ()))
        self._shelves.pop(self._shelf_of(lesson_end), None)

    def _shelf_of(self, lesson_end: int) -> int:
        return lesson_end // (_LESSONS_A_SHELF * self.setup.lesson_slots)
