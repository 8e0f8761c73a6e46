"""A column's name as plain words and a unit, in whatever language, case and punctuation it was written."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from windstream.ingest.names import normalised
from windstream.ingest.units import unit_named

OTHER_UNIT = "other"
"""A unit that no signal has: reactive power, a speed of rotation, a temperature."""
DEGREES = "°"


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_CHINESE = {
    "有功功率": "active power",
    "有功": "active power",
    "无功": "reactive",
    "视在": "apparent",
    "因数": "factor",
    "功率": "power",
    "发电量": "energy",
    "电量": "energy",
    "出力": "power",
    "额定": "rated",
    "装机": "installed",
    "容量": "capacity",
    "理论": "theoretical",
    "预测": "forecast",
    "设定": "setpoint",
    "可用": "available",
    "限值": "limit",
    "限": "limit",
    "实际": "actual",
    "风速": "wind speed",
    "风向": "wind direction",
    "轮毂": "hub",
    "高度": "height",
    "机舱": "nacelle",
    "相对": "relative",
    "偏差": "error",
    "误差": "error",
    "夹角": "relative",
    "起报": "issue",
    "时间戳": "time",
    "时间": "time",
    "时刻": "time",
    "日期": "date",
    "开始": "start",
    "结束": "end",
    "风电机组": "turbine",
    "风机": "turbine",
    "机组": "turbine",
    "编号": "id",
    "名称": "name",
    "号": "id",
    "平均值": "mean",
    "平均": "mean",
    "均值": "mean",
    "最大": "max",
    "最小": "min",
    "标准差": "std",
    "纬度": "latitude",
    "经度": "longitude",
    "合计": "total",
    "总计": "total",
    "千瓦时": "kWh",
    "千瓦": "kW",
    "兆瓦时": "MWh",
    "兆瓦": "MW",
    "米/秒": "m/s",
}
_FILLERS = word_set(
    "avg ave average averaged mean mittel mittelwert mittlere moy moyen moyenne media medio promedio value val "
    "wert valeur valor actual measured the of and in de du des del la le l d y et und en der mag f ø"
)
_IEC_POWER = re.compile(r"(?:wtur|mmxu)\d*[\W_]*(?:tot)?w(?![a-z])", re.IGNORECASE)
_PERIOD = re.compile(r"(?<![a-z\d])\d\d? ?-?(?:min(?:ute[sn]?)?|分钟)(?![a-z])|(?<=[a-z)\]])\.\d$", re.IGNORECASE)
_UNIT = re.compile(
    r"(?P<other>(?<![a-z])(?:[km]?var?h?|g[ _]?wh?|rpm|hz|rad(?:ians?)?|ft/s|fps)(?![a-z])|° ?c\b)"
    r"|(?P<energy>(?:[km]wh|(?<![a-z])(?:[km][ _]?)?w[ ·.]?h)(?![a-z]))"
    r"|(?P<percent>%|(?<![a-z])(?:pct|percent)(?![a-z]))"
    r"|(?P<share>(?<![a-z])(?:p\.?u\.?|share)(?![a-z]))"
    r"|(?P<degrees>[°º]|(?<![a-z])(?:deg(?:rees?)?|grad(?:os)?)(?![a-z]))"
    r"|(?:[km]w|(?<![a-z])(?:[km][ _]w|(?:kilo|mega)?watts?|m[/_ ]?s(?:ec|[-−]1)?|mps"
    r"|km[/_ ]?h|kph|mph|knots|kts?|kn))(?![a-z])"
    r"|(?<![a-z])w(?=[\s)\]]*$|[)\]])",
    re.IGNORECASE,
)
_FACTOR = re.compile(
    r"(?:(?:(?:[(\[{*\xd7]|(?<![a-z])(?:x|in|en)) *|^(?=\d)(?=\S+ ?\S+$))"
    r"(?P<stated>10{1,6}|0[.,]0{0,3}1|10\^-?\d|1e[+-]?0?\d|1?[',.]000) ?[*x]?|(?<![^\s_])(?P<joined>10{1,6})(?=[km]?w)"
    r"|(?P<myriad>万)) *(?=(?:[km]?wh?|m/s|deg)(?![a-z])|°)",
    re.IGNORECASE,
)
"""A power of ten before a unit, as in `(10kW)`, `in 0.1 m/s` or `万kW`, but not a sensor's number as in `WTG 10 kW`."""
_FACTOR_AFTER = re.compile(r"(?<![a-z])[km]?wh? ?[*x/\xd7] ?(?:10+|0[.,]0*1)(?![\w.])", re.IGNORECASE)
"""Some who write `kW x10` mean tens of kW, and others tenths."""
_BRACKETED = re.compile(r"[(\[{][^)\]}]*[)\]}]")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+")


class Label(NamedTuple):
    words: tuple[str, ...]
    """In lower case with no accents, and without words such as `mean` that change nothing."""
    main_words: tuple[str, ...]
    """Those outside brackets."""
    unit: str | None
    factor: float = 1.0
    """How many of the unit a value of 1 stands for."""

    def with_factor(self, unit: str | None) -> str:
        """A unit as a name would state it."""
        return f"{self.factor:g} " * (self.factor != 1) + (unit or "")


@lru_cache(maxsize=4096)
def parse_label(text: str) -> Label:
    text = _IEC_POWER.sub(" power ", normalised(text[:200].replace("º", "°").replace("⌀", "Ø")))
    if not text.isascii():
        text = re.sub("|".join(_CHINESE), lambda term: f" {_CHINESE[term[0]]} ", text)
        text = "".join(letter for letter in unicodedata.normalize("NFD", text) if not unicodedata.combining(letter))
    text = _PERIOD.sub(" ", text)
    factor = 1.0
    if found := _FACTOR.search(text):
        start, end = found.span(found.lastgroup or 0)
        factor, text = _factor(text[start:end]), f"{text[:start].removesuffix('x')} {text[found.end() :]}"
    units = [OTHER_UNIT] if _FACTOR_AFTER.search(text) else [_unit(found) for found in _UNIT.finditer(text)]
    text = _UNIT.sub(" ", text)
    return Label(_words(text), _words(_BRACKETED.sub(" ", text)), units[-1] if units else None, factor)


def without_terms(text: str) -> str:
    """A name less the Chinese terms that are run into it."""
    return re.sub("|".join(term for term in _CHINESE if term not in ("号", "风机", "机组", "风电机组")), " ", text)


def _factor(text: str) -> float:
    if text == "万":
        return 1e4
    return 1e3 if re.fullmatch(r"1?\D000", text) else float(text.replace("10^", "1e").replace(",", "."))


def _unit(found: re.Match[str]) -> str | None:
    if found["energy"]:
        return {"k": "kWh", "m": "MWh"}.get(found[0][0].lower(), "Wh")
    kinds = {"other": OTHER_UNIT, "degrees": DEGREES, "percent": "%", "share": "share"}
    return kinds.get(found.lastgroup or "") or unit_named(found[0])


def _words(text: str) -> tuple[str, ...]:
    words = tuple(word.lower() for word in _WORD.findall(text))
    return words if words == ("y",) else tuple(word for word in words if word not in _FILLERS)
