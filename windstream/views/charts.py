"""Charts as the plain data that charts.js draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from windstream.domain import BoolArray, Farm, FloatArray
from windstream.scoring import Scores
from windstream.scoring.scores import Group
from windstream.wording import power_unit

Chart = dict[str, Any]


def plain(values: ArrayLike, digits: int = 2) -> list[float | None]:
    """Rounded for a page's size, with `None` for what is missing."""
    rounded = np.round(np.asarray(values, dtype=np.float64), digits)
    numbers = np.nan_to_num(rounded).astype(np.int64) if digits == 0 else rounded
    return [value if known else None for value, known in zip(numbers.tolist(), np.isfinite(rounded), strict=True)]


def with_total(power_kw: FloatArray, is_doubted: BoolArray, farm: Farm) -> FloatArray:
    """Measurements of (slots, turbines) as (slots, series), so that one silent turbine does not blank the farm's line.

    The total leaves out what is doubted. Where half of the capacity remains, the rest is taken to have run like it.
    """
    believed_kw = np.where(is_doubted, np.nan, power_kw)
    share = np.isfinite(believed_kw) @ farm.rated_kw[:-1] / farm.rated_kw[-1]
    return np.column_stack([power_kw, np.nansum(believed_kw, axis=1) / np.where(share >= 0.5, share, np.nan)])


def measured_name(is_scaled_up: bool) -> str:
    return "Measured, gaps estimated" if is_scaled_up else "Measured"


def power_axis(rated_kw: float) -> Chart:
    """For values in kW, shown in the unit that suits a series."""
    unit, kw, digits = power_unit(rated_kw)
    return {"unit": unit, "divisor": kw, "digits": digits, "least": rated_kw / 10}


def skill_chart(x: Chart, places: list[Any], skill: Callable[[Group], ArrayLike], farm: Farm, mark: str) -> Chart:
    """The farm's skill, and beside it the turbines' if there are several."""
    tones: dict[Group, str] = {"farm": "accent", "turbines": "second"} if len(farm.turbines) > 1 else {"farm": "accent"}
    layers = [
        {
            "mark": mark,
            "name": group.capitalize(),
            "tone": tone,
            "x": places,
            "y": plain(100 * np.asarray(skill(group))),
        }
        for group, tone in tones.items()
    ]
    return {"x": x, "y": {"unit": "%", "digits": 1, "least": 1}, "layers": layers}


def skill_by_lead(scores: Scores) -> Chart:
    unit, minutes = ("h", 60) if scores.lead_minutes[-1] > 4 * 60 else ("min", 1)
    x, leads = {"kind": "number", "unit": unit, "from": 0}, [lead / minutes for lead in scores.lead_minutes]
    return skill_chart(x, leads, lambda group: scores.by_lead(group).skill, scores.farm, "dots")
