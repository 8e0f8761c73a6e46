"""Each paper's own set-up, as settings of `[forecast]`. What the configuration sets itself wins over them."""

from collections.abc import Mapping
from typing import Any, Literal

PresetName = Literal["heinermann", "heinermann-ens15", "mangalova", "tahir", "shi"]

_ALONE = {"smoothing": "none", "weather": {"steering": False}, "training_rows": 100_000}
_ENS33 = _ALONE | {"members": ["pattern_trees", "pattern_svr"], "combiner": "mean", "farm_total": "direct"}

PRESETS: dict[PresetName, dict[str, Any]] = {
    "heinermann": _ENS33,
    "heinermann-ens15": _ENS33 | {"pattern": {"subspace": 15}},
    "mangalova": _ALONE | {"members": ["weather_knn"], "combiner": "mean", "smoothing": "eq17", "farm_total": "direct"},
    "tahir": _ALONE
    | {
        "members": ["rbf", "random_forest", "pattern_svr"],
        "combiner": "stack",
        "farm_total": "direct",
        "pattern": {"neighbours": 0, "lags": 8},
        "pattern_svr": {"count": 1, "rows": 4000, "c": 30, "gamma": 1e-3},
    },
    "shi": _ALONE
    | {
        "members": [
            *("least_squares", "linear_svr", "elm", "feedforward"),
            *("elman", "layer_recurrent", "pattern_svr", "pattern_knn"),
        ],
        "combiner": "stacked_gate",
        "wind_speed": True,
        "pattern": {"neighbours": 0, "lags": 12},
        "pattern_svr": {"count": 1, "rows": 4000, "c": 30, "gamma": 1e-3},
        "pattern_knn": {"count": 1, "rows": 10_000, "neighbours": 50},
    },
}


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`[forecast]` with some of its keys, and of its tables' keys, replaced."""
    merged = dict(base) | dict(changes)
    for key, table in changes.items():
        if key != "mix" and isinstance(table, Mapping) and isinstance(base.get(key), Mapping):
            merged[key] = {**base[key], **table}
    return merged
