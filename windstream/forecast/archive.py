"""The examples that refits train on."""

import numpy as np

from windstream.forecast.arrays import Arrays, nest, part_of
from windstream.forecast.examples import Examples
from windstream.forecast.learner import Stateful
from windstream.forecast.setup import Setup

_USUAL_LEADS = 12


class Archive(Stateful):
    """The latest lessons, at half precision. A lesson can be replaced when late readings change it."""

    def __init__(self, setup: Setup, issued: tuple[str, ...]) -> None:
        """`issued` names what is kept of the forecasts that were made at the time."""
        super().__init__(setup)
        self._issued = issued
        self._lessons: dict[int, Examples] = {}
        self._rows = 0
        # Long horizons make wide rows, so fewer are kept.
        self._most_rows = setup.settings.training_rows * min(1, 4 * _USUAL_LEADS / setup.depth)

    @property
    def lessons(self) -> tuple[Examples, ...]:
        return tuple(self._lessons[end] for end in sorted(self._lessons))

    def put(self, lesson_end: int, examples: Examples) -> None:
        self._rows += len(examples) - len(self._lessons.pop(lesson_end, ()))
        if len(examples):
            self._lessons[lesson_end] = examples.with_issued(self._issued).with_precision(np.float16)
        while self._rows > self._most_rows and len(self._lessons) > 1:
            self._rows -= len(self._lessons.pop(min(self._lessons)))

    def save(self) -> Arrays:
        if not self._lessons:
            return {}
        lessons = self.lessons
        index = {"ends": np.array(sorted(self._lessons)), "sizes": np.array([len(each) for each in lessons])}
        return index | {"names": np.array(lessons[0].names)} | nest({"rows": Examples.join(lessons).arrays()})

    def load(self, arrays: Arrays) -> None:
        if not arrays:
            return
        rows = Examples.from_arrays(tuple(arrays["names"].tolist()), part_of(arrays, "rows"))
        places = np.split(np.arange(len(rows)), np.cumsum(arrays["sizes"])[:-1])
        self._lessons = {int(end): rows.take(place) for end, place in zip(arrays["ends"], places, strict=True)}
        self._rows = len(rows)
