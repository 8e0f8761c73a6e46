"""The turbines as tiles, and where each goes on a drawing of the site."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from windstream.farm import Farm

SIZE = 300
MOST_LABELS = 12


@dataclass(frozen=True)
class TurbineTile:
    name: str
    href: str
    value: str
    note: str
    share: float
    """How full its bar and how dark its dot is, from 0 to 1."""
    tone: str = ""
    current: bool = False


@dataclass(frozen=True)
class SiteMap:
    """In the units of a square drawing of `size`, with north at the top."""

    points: list[tuple[float, float]]
    radius: float
    labelled: bool
    scale_metres: int
    scale_length: float
    size: int = SIZE


@lru_cache(maxsize=1)
def site_map(farm: Farm) -> SiteMap | None:
    """None where a map would say nothing: a position is missing, or all are the same."""
    positions = np.array([turbine.position or (np.nan, np.nan) for turbine in farm.turbines])
    extent_metres = np.ptp(positions, axis=0).max()
    if not extent_metres >= 1:
        return None
    labelled = len(positions) <= MOST_LABELS
    scale = SIZE * (0.68 if labelled else 0.9) / extent_metres
    points = SIZE / 2 + (positions - (positions.min(axis=0) + positions.max(axis=0)) / 2) * (scale, -scale)
    spacing = np.median(KDTree(points).query(points, k=[2])[0])
    scale_metres = max(m * 10**e for e in range(8) for m in (1, 2, 5) if m * 10**e <= max(SIZE / 5 / scale, 1))
    return SiteMap(
        points=[(x, y) for x, y in points.round(1).tolist()],
        radius=round(float(np.clip(0.46 * spacing, 2, 14)), 1),
        labelled=labelled,
        scale_metres=scale_metres,
        scale_length=round(float(scale_metres * scale), 1),
    )
