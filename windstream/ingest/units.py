"""Units of power and wind speed, and how they become kW and m/s."""

import re
import unicodedata

KW_PER_UNIT = {"W": 0.001, "kW": 1.0, "MW": 1000.0}
METRES_PER_SECOND_PER_UNIT = {"m/s": 1.0, "km/h": 1 / 3.6, "knots": 1852 / 3600, "mph": 0.44704}

_SPELLINGS = {
    "W": ("w", "watt", "watts", "瓦"),
    "kW": ("kw", "kilowatt", "kilowatts", "千瓦"),
    "MW": ("mw", "megawatt", "megawatts", "兆瓦"),
    "m/s": ("ms", "ms1", "mps", "msec", "米秒"),
    "km/h": ("kmh", "kmh1", "kph", "kmph"),
    "knots": ("knots", "knot", "kn", "kt", "kts"),
    "mph": ("mph",),
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}


def unit_named(text: str) -> str | None:
    """The unit that a text such as `[KW]` or `m s-1` names, spelled as in the tables above."""
    return _UNITS.get(re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).lower()))


def to_kw(power: float, unit: str) -> float:
    """Power in kW, without the noise that scaling leaves: 0.79768 MW is 797.68."""
    return power if unit == "kW" else round(power * KW_PER_UNIT[unit], 6)
