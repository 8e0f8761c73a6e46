"""Charts as the plain data that charts.js draws."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from windstream.forecast.scoring import Scores
from windstream.study.wording import power_unit

Chart = dict[str, Any]


def plain(values: ArrayLike, digits: int = 2) -> list[float | None]:
    """Rounded for a page's size, with `None` for what is missing."""
    rounded = np.round(np.asarray(values, dtype=np.float64), digits)
    numbers = np.nan_to_num(rounded).astype(np.int64) if digits == 0 else rounded
    return [value if known else None for value, known in zip(numbers.tolist(), np.isfinite(rounded), strict=True)]


def power_axis(rated_kw: float) -> Chart:
    """For values in kW, shown in the unit that suits a series."""
    unit, kw, digits = power_unit(rated_kw)
    return {"unit": unit, "divisor": kw, "digits": digits, "least": rated_kw / 10}


def skill_chart(x: Chart, places: list[Any], turbines: ArrayLike, farm: ArrayLike, mark: str) -> Chart:
    """The turbines' skill beside the farm's."""
    layers = [
        {"mark": mark, "name": name, "tone": tone, "x": places, "y": plain(100 * np.asarray(skill))}
        for name, tone, skill in (("Turbines", "accent", turbines), ("Farm", "second", farm))
    ]
    return {"x": x, "y": {"unit": "%", "digits": 1, "least": 1}, "layers": layers}


def skill_by_lead(scores: Scores) -> Chart:
    x = {"kind": "number", "unit": "min", "from": 0}
    return skill_chart(x, scores.lead_minutes, scores.by_lead("turbines").skill, scores.by_lead("farm").skill, "dots")
