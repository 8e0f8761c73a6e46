"""When refits are due, and what one is: a value that any process can work out, with the same result."""

from copy import copy
from dataclasses import dataclass
from typing import Literal

import numpy as np

from windstream.forecast.arrays import Arrays
from windstream.forecast.examples import Examples
from windstream.forecast.learner import Learner, Stateful
from windstream.forecast.setup import Setup

Outcome = Literal["adopted", "refused", "failed"]
OUTCOMES: tuple[Outcome, ...] = ("adopted", "refused", "failed")
TOLERANCE = 1.02
"""A refit is refused if its loss is this many times the old one's. A day of wind cannot show a smaller difference."""
_FIRST_DAYS = 2
_GROWTH = 0.3
"""While the history is short, a refit is due each time it has grown by this share."""
_DELAY_MINUTES = 60
_NEVER = -1


@dataclass(frozen=True)
class RefitTask:
    """Calling it gives the learner's new arrays, or `None` if they did worse than its present ones."""

    name: str
    learner: Learner
    lessons: tuple[Examples, ...]
    seed: tuple[int, ...]

    def __call__(self) -> Arrays | None:
        setup = self.learner.setup
        examples = Examples.join(self.lessons, np.float32)
        # The newest day, or tenth, is the judge. The present model did not see it, and nor will the new one.
        cut = max(examples.slot[-1] - setup.day_slots, examples.slot[len(examples) * 9 // 10])
        first_judged, first_unseen = np.searchsorted(examples.slot, [cut, cut - setup.depth])
        training = examples.take(slice(max(first_unseen, len(examples) // 2, 1)))
        judged = examples.take(slice(first_judged, None))
        successor = copy(self.learner)
        successor.learned = self.learner.fit(training, np.random.default_rng(self.seed))
        loss = successor.loss(judged)
        if not (np.isfinite(loss) and all(np.isfinite(array).all() for array in successor.learned.values())):
            raise ArithmeticError("the fitted model is not finite")
        is_worse = self.learner.learned and loss > TOLERANCE * self.learner.loss(judged) + 1e-9
        return None if is_worse else successor.learned


class RefitSchedule(Stateful):
    """It counts in experience, the slots that gave examples, so that a gap brings no refit on the same old data."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.experience = 0
        self.effective_slot: int | None = None
        """The first tick that the pending refit serves, if there is one."""
        self.last_refit_slot: int | None = None
        self.outcomes = dict.fromkeys(OUTCOMES, 0)
        self._last_experience = 0
        self._is_urgent = False

    def hurry(self) -> None:
        """Bring the next refit forward, to a day after the last at the soonest."""
        self._is_urgent = True

    def after_lesson(self, lesson_end: int, examples: Examples) -> None:
        """Count a lesson, and start a refit if one is due."""
        self.experience += examples.slot_count
        day = self.setup.day_slots
        wait = max(day, _GROWTH * self._last_experience * (not self._is_urgent))
        wait = min(wait if self._last_experience else _FIRST_DAYS * day, self.setup.settings.refit_days * day)
        if self.effective_slot is None and self.experience >= self._last_experience + wait:
            delay = min(self.setup.farm.slots_in(_DELAY_MINUTES), self.setup.lesson_slots - 1)
            self.effective_slot = lesson_end + delay
            self._last_experience, self._is_urgent = self.experience, False

    def finish(self, slot: int, outcomes: list[Outcome]) -> None:
        self.effective_slot = None
        for outcome in outcomes:
            self.outcomes[outcome] += 1
        if "adopted" in outcomes:
            self.last_refit_slot = slot
        if "failed" in outcomes:
            self.hurry()

    def save(self) -> Arrays:
        slots = [_NEVER if slot is None else slot for slot in (self.effective_slot, self.last_refit_slot)]
        return {
            "slots": np.array(slots),
            "progress": np.array([self.experience, self._last_experience, self._is_urgent]),
            "outcomes": np.array(list(self.outcomes.values())),
        }

    def load(self, arrays: Arrays) -> None:
        self.effective_slot, self.last_refit_slot = (None if slot == _NEVER else int(slot) for slot in arrays["slots"])
        self.experience, self._last_experience, self._is_urgent = arrays["progress"].tolist()
        self.outcomes = dict(zip(OUTCOMES, arrays["outcomes"].tolist(), strict=True))
