"""What a benchmark is given, and what it finds."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Bench:
    data: Path
    """Holds a folder for each farm, with scada.csv.gz and turbines.csv."""
    scratch: Path
    quick: bool
    """Small sizes, which show that a benchmark works and prove nothing."""
    sets: tuple[str, ...]
    """The farms to backtest."""
    peers_at_once: int
    peer_forecasts: Path | None
    """Where the peers' forecasts are kept."""

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full


@dataclass(frozen=True)
class Finding:
    """Our figure beside another in the same unit, and the bounds on their ratio."""

    work: str
    ours: float
    against: str
    theirs: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    HEADER = "| Work | Measured | Against | Ratio | Target | Met |\n|---|---|---|---|---|---|"

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    @property
    def is_missed(self) -> bool:
        return not (self.at_least or 0) <= self.ratio <= (self.at_most or float("inf"))

    def __str__(self) -> str:
        target = f"≤ {self.at_most:g}" if self.at_most else f"≥ {self.at_least:g}" if self.at_least else ""
        is_met = target and ("**no**" if self.is_missed else "yes")
        ours, theirs = f"{_figure(self.ours)} {self.unit}", f"{self.against}: {_figure(self.theirs)} {self.unit}"
        return f"| {self.work} | {ours} | {theirs} | {_figure(self.ratio)} | {target} | {is_met} |"


def seconds_of(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
