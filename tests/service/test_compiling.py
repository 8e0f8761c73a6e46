import os
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np
from windstream.forecast import arrays
from windstream.service.compiling import compile_in_a_worker
compile_in_a_worker()
{fault}
mean = arrays.known_mean(np.array([1, np.nan, 4]))
print(mean, "loaded" if arrays._known_means.stats.cache_hits else "compiled")
"""


@pytest.mark.parametrize(("fault", "how"), [("", "loaded"), ("import sys; sys.executable = '/missing'", "compiled")])
def test_what_the_cache_lacks_is_compiled_here_only_if_no_worker_starts(tmp_path, fault, how):
    command, empty_cache = [sys.executable, "-c", SCRIPT.format(fault=fault)], {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output(command, env=os.environ | empty_cache, text=True).split() == ["2.5", how]
