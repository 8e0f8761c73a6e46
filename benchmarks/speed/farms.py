"""The farms that are measured on."""

import gzip
import shutil
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from windstream.config import parse_config
from windstream.domain import Farm, Observations, gather
from windstream.ingest.files import FileOptions, ReadingFiles
from windstream.ingest.turbines import load_farm

SLOTS_A_DAY = 144


@cache
def load(folder: Path) -> tuple[Farm, Observations]:
    farm = load_farm(parse_config({"farm": {"turbines": folder / "turbines.csv"}}).farm)
    pages = list(gather(ReadingFiles([folder / "scada.csv.gz"], farm, FileOptions()).tables(), farm))
    history = Observations.empty(pages[0].first_slot, pages[-1].last_slot - pages[0].first_slot + 1, farm)
    for page in pages:
        history.between(page.first_slot, page.last_slot).values[:] = page.values
    return farm, history


def first_days(folder: Path, days: int, scratch: Path) -> Path:
    """A copy of a farm's folder with only its first days, which is quick to read. The rows are in order of time."""
    copy = scratch / f"{folder.name}-{days}"
    copy.mkdir(exist_ok=True)
    turbines = Path(shutil.copyfile(folder / "turbines.csv", copy / "turbines.csv")).read_text().count("\n") - 1
    with gzip.open(folder / "scada.csv.gz") as whole, gzip.open(copy / "scada.csv.gz", "wb", compresslevel=1) as part:
        part.write(b"".join(islice(whole, 1 + days * SLOTS_A_DAY * turbines)))
    return copy


def days_of(history: Observations, start: float, end: float) -> Observations:
    first = history.first_slot
    return history.between(first + round(start * SLOTS_A_DAY), first + round(end * SLOTS_A_DAY) - 1)


def multiplied(farm: Farm, history: Observations, copies: int) -> tuple[Farm, Observations]:
    """Copies of a farm side by side from west to east. Each gets the wind a slot after the last."""
    east = [turbine.position[0] for turbine in farm.turbines]
    width = 1.1 * (max(east) - min(east))
    turbines = tuple(
        replace(turbine, id=f"{turbine.id}-{copy}", position=(turbine.position[0] + copy * width, turbine.position[1]))
        for copy in range(copies)
        for turbine in farm.turbines
    )
    values = np.concatenate([np.roll(history.values, copy, axis=0) for copy in range(copies)], axis=1)
    return replace(farm, turbines=turbines), Observations(history.first_slot, values)
