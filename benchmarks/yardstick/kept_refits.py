"""A member's refit does not depend on the other members or the later stages, so backtests that vary those share it."""

import hashlib
import os
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

import windstream.forecast
from windstream.forecast.arrays import Arrays
from windstream.forecast.members.base import Member
from windstream.forecast.training.refits import RefitTask
from windstream.workers import Pool


@cache
def engine_code() -> bytes:
    sources = sorted(Path(windstream.forecast.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


@dataclass(frozen=True)
class KeptRefits:
    """Stands in for a pool. It keeps each member's result under a digest of all that went into it."""

    folder: Path
    pool: Pool | None

    def submit(self, task: RefitTask) -> Future[Arrays | None]:
        work = partial(_kept_or_new, task, self.folder / _digest(task)) if isinstance(task.learner, Member) else task
        if self.pool:
            return self.pool.submit(work)
        job: Future[Arrays | None] = Future()
        job.set_result(work())
        return job


def _digest(task: RefitTask) -> str:
    digest = hashlib.sha256(engine_code() + repr((task.name, task.seed, task.learner.key)).encode())
    for chunk in task.chunks:
        digest.update(chunk.values.tobytes() + chunk.change.tobytes())
    for name in sorted(task.learner.learned):
        digest.update(task.learner.learned[name].tobytes())
    return f"{digest.hexdigest()}.npz"


def _kept_or_new(task: RefitTask, path: Path) -> Arrays | None:
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        np.savez(draft := path.with_suffix(f".{os.getpid()}.npz"), **(task() or {}))
        draft.replace(path)
    return dict(np.load(path)) or None
