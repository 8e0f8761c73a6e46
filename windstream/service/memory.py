"""Reading the turbine list without loading the libraries that read files into the daemon."""

from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from windstream.config import Config
from windstream.domain import Farm
from windstream.ingest.turbines import load_farm
from windstream.service.logs import start_logging
from windstream.workers import WorkerError
from windstream.workers.local import LocalPool


def load_farm_elsewhere(config: Config) -> Farm:
    """A list in a file is read by another process, since that takes Arrow and pandas, which never unload."""
    if any(isinstance(listed, Path) for listed in (config.farm.turbines, config.farm.neighbours)):
        with closing(LocalPool(1)) as pool, suppress(WorkerError):
            farm: Farm = pool.submit(partial(_load_farm, config)).result()
            return farm
    return load_farm(config.farm)


def _load_farm(config: Config) -> Farm:
    start_logging(config.log)
    return load_farm(config.farm)
