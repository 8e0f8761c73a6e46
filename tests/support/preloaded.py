"""What the server of `forks` loads once for all its processes. It must leave no thread running."""

import gc
from importlib import import_module

LIBRARIES = ("river.drift", "river.linear_model", "sklearn.svm", "sklearn.tree", "lightgbm")

gc.disable()
for name in ("windstream.cli", "windstream.service.daemon", "windstream.api", *LIBRARIES, "distributed"):
    import_module(name)
import_module("numba.core.registry").cpu_target.target_context.refresh()
gc.freeze()
gc.set_threshold(20_000)
gc.enable()
