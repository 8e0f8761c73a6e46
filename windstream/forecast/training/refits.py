"""A refit and its validation, as a value that any process can work out with the same result."""

import logging
import zlib
from collections.abc import Callable
from concurrent.futures import Future
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from windstream.forecast.arrays import Arrays
from windstream.forecast.setup import Leads
from windstream.forecast.state.part import Learner
from windstream.forecast.tables import TrainingSet
from windstream.forecast.training.buffer import TrainingBuffer

log = logging.getLogger(__name__)

TOLERANCE = 1.02
"""A challenger is refused if its loss is this many times the present model's. A smaller gap is mostly chance."""
_VALIDATION_ROWS = 2200
"""Enough to decide on. A small farm takes three days to give them, and a large one a day."""

Result = Arrays | Exception | None
Submit = Callable[["RefitTask"], Future[Arrays | None]]


@dataclass(frozen=True)
class RefitTask:
    """Calling it gives the learner's new arrays, or `None` if they fail validation. That uses up its rows."""

    name: str
    learner: Learner
    leads: Leads
    chunks: list[TrainingSet]
    seed: tuple[int, ...]

    @classmethod
    def of(cls, name: str, learner: Learner, buffer: TrainingBuffer, seed: tuple[int, ...]) -> Self:
        return cls(name, copy(learner), buffer.leads, buffer.chunks(), (*seed, zlib.crc32(name.encode())))

    def __call__(self) -> Arrays | None:
        precision = np.float16 if self.learner.half_precision else np.float32
        *training, validation = self._split(_drain(self.chunks, precision))
        challenger = copy(self.learner)
        challenger.learned = self.learner.fit(training.pop(), np.random.default_rng(self.seed))  # It may free them.
        loss = challenger.loss(validation)
        if not (np.isfinite(loss) and all(np.isfinite(array).all() for array in challenger.learned.values())):
            raise ArithmeticError("the fitted model is not finite")
        is_worse = self.learner.learned and loss > TOLERANCE * self.learner.loss(validation) + 1e-9
        return None if is_worse else challenger.learned

    def _split(self, data: TrainingSet) -> tuple[TrainingSet, TrainingSet]:
        """The newest rows validate. The present model did not see them, and nor will the challenger.

        More of them decide better, but a model misses what they would have taught it, and a young one most.
        """
        last, day = data.slot[-1], self.leads.grid.day_slots
        span = np.clip(min((last - data.slot[0]) // 50, last - data.slot[-_VALIDATION_ROWS:][0]), day, 3 * day)
        cut = max(last - span, data.slot[len(data) * 9 // 10])
        first_validated, first_overlapping = np.searchsorted(data.slot, [cut, cut - self.leads.steps[-1]])
        training = data.take(slice(max(first_overlapping, len(data) // 2, 1)))
        return training, data.take(slice(first_validated, None)).with_precision(np.float32)


def _drain(chunks: list[TrainingSet], precision: type[np.floating]) -> TrainingSet:
    """Join the chunks, letting go of each once it is copied, so that a worker holds the rows only once."""
    names, end = chunks[0].names, sum(map(len, chunks))
    dtypes = {"change": np.float32, "slot": np.int64}
    joined: Arrays = {
        name: np.empty((end, *array.shape[1:]), dtypes.get(name, precision))
        for name, array in chunks[0].arrays().items()
    }
    while chunks:
        chunk = chunks.pop()
        for name, array in chunk.arrays().items():
            joined[name][end - len(chunk) : end] = array
        end -= len(chunk)
    return TrainingSet.from_arrays(names, joined)


class RefitJobs:
    """The tasks of the pending refit, while they run."""

    def __init__(self, submit: Submit | None, *, wait: bool) -> None:
        self._submit, self._wait = submit or _run_here, wait
        self._running: dict[str, Future[Arrays | None]] | None = None

    def start(self, tasks: Callable[[], list[RefitTask]]) -> None:
        """Unless they run already."""
        if self._running is None:
            # Local ones last, so that the workers are not kept idle.
            ordered = sorted(tasks(), key=lambda task: (task.learner.is_local, task.learner.loads_library))
            self._running = {
                task.name: (_run_here if task.learner.is_local else self._submit)(task) for task in ordered
            }

    def results(self) -> dict[str, Result] | None:
        """What each task gave or raised, or `None` while they are neither all done nor to be waited for."""
        jobs = self._running or {}
        if not (self._wait or all(job.done() for job in jobs.values())):
            return None
        self._running = None
        return {name: _result(name, job) for name, job in jobs.items()}


def _run_here(task: RefitTask) -> Future[Arrays | None]:
    job: Future[Arrays | None] = Future()
    try:
        job.set_result(task())
    except Exception as error:
        job.set_exception(error)
    return job


def _result(name: str, job: Future[Arrays | None]) -> Result:
    try:
        return job.result()
    except Exception as error:
        log.warning("The refit of %s failed; its old model stays, and it will be tried again: %r", name, error)
        return error
