"""How a task and its outcome travel between processes. Local workers and Dask's share it, so they cannot differ."""

import mmap
import pickle
import traceback
from functools import partial
from io import BufferedReader
from typing import IO, Any

import cloudpickle
from threadpoolctl import threadpool_limits

from windstream.errors import WindstreamError

PROTOCOL = 5
Packed = tuple[bytes, list[pickle.PickleBuffer]]
"""A pickle, and beside it the memory of its arrays, so that neither side holds a second copy of the training rows."""


class WorkerError(WindstreamError):
    """A task has no outcome: it hung, its worker kept dying, or the pool was closed."""

    @classmethod
    def closed(cls) -> "WorkerError":
        return cls("The work was abandoned, because its pool of workers was closed")

    @classmethod
    def hung(cls, timeout_seconds: float | None) -> "WorkerError":
        return cls(f"A task was given up after {timeout_seconds:g} s: if it needs more, raise compute.timeout_seconds")


def pack(value: object) -> Packed:
    """Functions of the user's script travel by value, so that a worker never has to run that script."""
    buffers: list[pickle.PickleBuffer] = []
    return cloudpickle.dumps(value, PROTOCOL, buffer_callback=buffers.append), buffers


def send(packed: Packed, pipe: IO[bytes]) -> None:
    pickle.dump((packed[0], [buffer.raw().nbytes for buffer in packed[1]]), pipe, PROTOCOL)
    pipe.writelines(buffer.raw() for buffer in packed[1])
    pipe.flush()


def receive(pipe: BufferedReader) -> Packed:
    """Each large array gets pages of its own. Unlike the heap's, they go back to the system as soon as it is freed."""
    pickled, sizes = pickle.load(pipe)
    pages = partial(mmap.mmap, -1, access=mmap.ACCESS_COPY)
    buffers = [pages(size) if size > mmap.PAGESIZE else bytearray(size) for size in sizes]
    if [pipe.readinto(buffer) for buffer in buffers] != sizes:
        raise EOFError
    return pickled, list(map(pickle.PickleBuffer, buffers))


def perform(packed: Packed) -> Packed:
    """Run a packed task on one thread, and pack what it returned or raised."""
    try:
        task = pickle.loads(packed[0], buffers=packed[1])
        packed[1].clear()  # the task is now their only owner, and may free them
        threadpool_limits(1)  # after loading, which imports the libraries that it must reach
        return pack((task(), None))
    except (Exception, SystemExit) as error:
        return pack((None, _portable(error)))


def unpack(outcome: Packed) -> Any:
    """Return what the task returned, or raise what it raised."""
    value, error = pickle.loads(outcome[0], buffers=outcome[1])
    if error is not None:
        raise error
    return value


def _portable(error: BaseException) -> Exception:
    """The error with its traceback as a note, or a substitute if it cannot travel or would end the receiver."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = None
    portable = copy if isinstance(copy, Exception) else RuntimeError(f"{type(error).__name__}: {error}")
    portable.add_note("In the worker:\n" + "".join(traceback.format_exception(error)))
    return portable
