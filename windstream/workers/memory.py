"""Keeping a process small: the daemon, and the workers that serve it."""

import ctypes
import gc
import importlib.util
import platform
import sys

_UNUSED_BY_RIVER = ("scipy.stats", "river.proba", "river.stream")
"""Its packages import these for other methods than the two that the engine uses."""
_UNUSED_BY_SCIPY = ("numpy.f2py", "numpy.testing")
"""It imports all of NumPy's names."""
_GLIBC = ctypes.CDLL(None) if sys.platform == "linux" and platform.libc_ver()[0] == "glibc" else None
_YOUNG_OBJECTS = 10_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def keep_heap_small() -> None:
    """Left alone, glibc keeps a heap for each thread, and in each the room of freed arrays of up to 32 MB."""
    if _GLIBC:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)
        _GLIBC.mallopt(_M_MMAP_THRESHOLD, 2 * 2**20)
        _GLIBC.mallopt(_M_TRIM_THRESHOLD, 8 * 2**20)


def collect_garbage_seldom() -> None:
    """By default a quarter of the time that the libraries take to load goes to looking for cycles among them."""
    gc.set_threshold(_YOUNG_OBJECTS)


def release_free_memory() -> None:
    """Give the free pages inside the heap back to the system."""
    if _GLIBC:
        _GLIBC.malloc_trim(0)


def keep_out_unused_libraries() -> None:
    """What river, SciPy and numba would load for nothing is loaded when something in it is first used, if ever."""
    _load_numba_without_blas()
    for name in _UNUSED_BY_SCIPY + _UNUSED_BY_RIVER:
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            package, _, attribute = name.rpartition(".")
            setattr(sys.modules[package], attribute, module)


def _load_numba_without_blas() -> None:
    """numba tries SciPy's BLAS once, to choose how it would compile `np.convolve`, and does without if that fails."""
    if "scipy.linalg" not in sys.modules:
        sys.modules["scipy.linalg"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("numba.np.arraymath")
        except ImportError:
            pass
        finally:
            del sys.modules["scipy.linalg"]
