"""Finding a farm's turbines in cells, column names and file names."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence

from windstream.domain import Farm

_WORD = re.compile(r"\d{1,18}|[\u3040-\u9fff]|[^\W\d_\u3040-\u9fff]+")
"""Chinese and Japanese have no spaces, so each character is a word."""
_DATE = re.compile(
    r"(?<![^\W_])(?:(?:19|20)\d\d(?:[-_.]?[01]\d(?:[-_.]?[0-3]\d)?)?|\d\d[-.]\d\d[-.](?:19|20)\d\d)(?![^\W_])"
)
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20\t\r'")

_Key = tuple[str | int, ...]


def as_cell(name: str) -> str:
    """A name as it is exported: after an apostrophe, if a spreadsheet would take it for a formula."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name


def as_csv_cell(name: str) -> str:
    """The same, quoted if it holds any separator, so that no spreadsheet finds a formula inside it."""
    cell = as_cell(name)
    return '"{}"'.format(cell.replace('"', '""')) if re.search(r'[",;\t|\r\n]', cell) else cell


def from_cell(cell: str) -> str:
    """The name that a cell holds, without the apostrophe that an export put before it."""
    return tidy_name(cell[1:] if as_cell(cell[1:]) == cell else cell)


def tidy_name(cell: str) -> str:
    """A name as a farm keeps it, however its accents and the space around it were typed."""
    return re.sub(r"[\t\r\n]+", " ", unicodedata.normalize("NFC", cell).strip())


def normalised(text: str) -> str:
    """In Unicode's compatible form, in which `10³` would else be 103."""
    return unicodedata.normalize("NFKC", re.sub("(?<=10)(?=[²³⁴⁶])", "^", text))


def is_usable(name: str) -> bool:
    """Whether a name can be an id: MQTT allows no control characters in a topic."""
    return 0 < len(name) <= 200 and not re.search(r"[\x00-\x1f\x7f-\x9f]", name)


def without_dates(name: str) -> str:
    return _DATE.sub(" ", name).strip(" _-.")


class TurbineNames:
    """A farm's ids. Where no other turbine could be meant, `wtg 1` is `WTG01`, and `7.0` is `7`."""

    def __init__(self, ids: Sequence[str], aliases: Mapping[str, int] | None = None) -> None:
        self.ids = ids
        self.masts: set[int] = set()
        """The places of those that have no power."""
        self._exact = {name: place for place, name in enumerate(ids)}
        self._exact |= {as_cell(name): place for place, name in enumerate(ids)}
        self._alike: dict[_Key, list[int]] = defaultdict(list)
        for place, name in enumerate(ids):
            self._alike[_key(name)].append(place)
        for name, place in (aliases or {}).items():
            self._alike.setdefault(_key(name), [place])
        self._lengths = sorted({len(key) for key in self._alike} - {0}, reverse=True)

    @classmethod
    def of(cls, farm: Farm) -> "TurbineNames":
        names = cls(list(farm.index))
        names.masts = {place for place, meter in enumerate(farm.meters) if not meter.rated_kw}
        return names

    def place_of(self, cell: str) -> int | None:
        """The turbine that a whole cell names."""
        if (place := self._exact.get(tidy_name(cell))) is not None:
            return place
        key = _key(re.sub(r"^(\d+)[.,]0+$", r"\1", cell))
        alike = self._alike.get(key, []) if key else []
        return alike[0] if len(alike) == 1 else None

    def find_in(self, text: str) -> tuple[int, str] | None:
        """The one turbine that a text names among other words, and those words."""
        if (place := self.place_of(text)) is not None:
            return place, ""
        text = normalised(text)
        words = list(_WORD.finditer(text))
        key = _key(text)
        for length in self._lengths:
            found = {
                place: f"{text[: words[at].start()]} {text[words[at + length - 1].end() :]}"
                for at in range(len(words) - length + 1)
                for place in self._alike.get(key[at : at + length], [])
            }
            if len(found) > 1:
                found = {place: rest for place, rest in found.items() if self._is_spelled_in(text, place)}
                return found.popitem() if len(found) == 1 else None
            if found:
                return found.popitem()
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
        return self.find_in(spaced) if spaced != text else None

    def _is_spelled_in(self, text: str, place: int) -> bool:
        return bool(re.search(rf"(?<!\d){re.escape(self.ids[place])}(?!\d)", text))


def _key(name: str) -> _Key:
    words = _WORD.findall(normalised(name))
    return tuple(int(word) if word.isdecimal() else word.casefold() for word in words)
